"""A long sample is searched on fewer rows first, which must not change its estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lifebayes as lb


class Bump(lb.Family):
    parameters = ["a", "b"]

    def cdf(self, t, a, b):
        return 1 - 0.92 * np.exp(-t / b) - 0.08 * np.exp(-((t / a) ** 25))


@pytest.mark.parametrize(("seed", "n"), [(4, 400), (14, 400), (2, 400), (4, 10_000)])
def test_a_narrow_feature_of_the_density_is_found(seed, n):
    rng = np.random.default_rng(seed)
    in_bump, shape, place = rng.random(n) < 0.08, rng.weibull(25, n), rng.uniform(0.2, 2)
    times = np.where(in_bump, shape * place, rng.exponential(1, n))

    def loss(u):
        a, b = np.exp(u)
        bump = stats.weibull_min.pdf(times, 25, scale=a)
        return -np.log(0.92 * stats.expon.pdf(times, scale=b) + 0.08 * bump).sum()

    start = min(([log_a, 0.0] for log_a in np.linspace(-3, 1.5, 90)), key=loss)
    best = optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-7)
    assert loss(np.log(lb.fit(times, dist=Bump).params.to_numpy())) < best.fun + 1e-6


def test_a_few_long_survivors_among_many_rows_show_a_cured_share():
    """Three units outlast the scale thirty times over, so they are cured and no others seen are."""
    x, n = np.random.default_rng(0).normal(size=10_000), 10_000
    times = np.random.default_rng(0).weibull(1.5, n) * np.exp(0.3 * x)
    survivors = pd.DataFrame({"t": 0.1, "e": 0, "x": x[:4000]})
    survivors.loc[[1, 3, 5], "t"] = 30.0
    table = pd.concat([pd.DataFrame({"t": times, "e": 1, "x": x}), survivors], ignore_index=True)
    result = lb.fit("Surv(t, e) ~ x", table, dist=lb.Cure("weibull"))
    assert result.params["cured"] == pytest.approx(3 / n, rel=0.03)
