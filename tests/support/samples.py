"""Small samples that several test files share, as arguments of `fit`."""

import numpy as np
from scipy import stats

from lifebayes import Gamma, Progressive, TypeII, datasets

SMALL_TIMES = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.50, 7.35]
SMALL_REMOVALS = [0, 0, 3, 0, 3, 0, 0, 5]
SMALL = {"data": SMALL_TIMES, "censoring": Progressive(SMALL_REMOVALS)}
SMALL_ROWS = {
    "failures": SMALL_TIMES,
    "survivors": list(zip(SMALL_TIMES, SMALL_REMOVALS, strict=True)),
}
WEIBULL_PRIOR = {"shape": Gamma(2, 2), "scale": Gamma(2, 0.2)}

KIM = {"data": datasets.load_nelson_progressive(), "dist": "ghl"}

JANG = {
    "data": [0.42, 0.55, 0.61, 0.70, 0.78, 0.86, 0.97, 1.12, 1.31, 1.68],
    "dist": "burr12",
    "censoring": Progressive([0, 2, 0, 0, 3, 0, 0, 2, 0, 2], unobserved=1, n=20),
}
JANG_PRIOR = {"k": Gamma(0.1, rate="c"), "c": Gamma(1, 0.1)}

NELSON_12 = datasets.load_nelson()["time"].to_numpy()[:12]
CHATURVEDI = {"data": NELSON_12, "dist": "ghl", "censoring": TypeII(16)}


STRENGTHS = stats.gumbel_r(3, 0.25).ppf(np.arange(1, 41) / 41)


EXPOSURE = 72.69  # SMALL's total time on test, with 8 failures
