"""A small regression whose lives have a threshold, with and without cured units."""

import numpy as np
import pandas as pd
from scipy import stats

import lifebayes as lb

X = np.tile([0.0, 1, 2], 10)
P = (np.arange(30) * 7 % 30 + 0.5) / 30
ROWS = pd.DataFrame(
    {"t": np.round((1 + stats.weibull_min.ppf(P, 2.5)) * np.exp(0.3 * X), 3), "x": X, "d": 1}
).assign(z=np.arange(30) % 4, w=np.arange(30) % 7)
SOME_CURED = pd.concat([ROWS, ROWS[:9].assign(t=50.0, d=0)], ignore_index=True)
SHIFTED, CURE = lb.Threshold("weibull"), lb.Cure("weibull")


class RateWeibull(lb.Family):
    parameters = ["k", "lam"]

    def cdf(self, t, k, lam):
        return 1 - np.exp(-lam * t**k)


def fit(terms, dist, rows=ROWS, **options):
    return lb.fit(f"Surv(t, d) ~ {terms}", rows, dist=dist, **options)
