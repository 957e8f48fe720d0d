"""Prentice's generalized gamma: against mpmath, and against the families that it contains."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import lifebayes as lb

TIMES = np.array([0.05, 0.6, 2.0, 9.0, 60.0])


@pytest.mark.parametrize("q", [-3, -0.4, -0.0101, -0.0099, -0.003, 0.003, 0.0099, 0.0101, 0.4, 3])
def test_both_tails_on_both_sides_of_the_expansion(q):
    life = lb.distribution("gengamma", mu=0, sigma=1, Q=q)
    with mp.workdps(30):
        a = 1 / mp.mpf(q) ** 2

        def log_density(w):
            return mp.log(abs(q)) + a * mp.log(a) - mp.loggamma(a) + a * (q * w - mp.exp(q * w))

        for w in [-6.0, -0.3, 1.0, 6.0] if abs(q) < 1 else [-1.0, 0.2, 1.0]:
            top, way = log_density(w), np.sign(w)
            ratio = mp.quad(
                lambda d, w=w, top=top, way=way: mp.exp(log_density(w + way * d) - top),
                [0, 0.3, 2, 12, 120],
                method="gauss-legendre",
                maxdegree=4,
            )
            tail = (life.cdf if w < 0 else life.sf)(np.exp(w))
            assert tail == approx(float(ratio * mp.exp(top)), rel=1e-9, abs=0)
            assert life.pdf(np.exp(w)) == approx(float(mp.exp(top - w)), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("q", "twin"),
    [
        (0, stats.lognorm(0.8, scale=np.e)),
        (1e-12, stats.lognorm(0.8, scale=np.e)),
        (1, stats.weibull_min(1.25, scale=np.e)),
        (-1, stats.invweibull(1.25, scale=np.e)),
        (0.8, stats.gamma(1 / 0.64, scale=0.64 * np.e)),
    ],
)
def test_the_families_within(q, twin):
    life = lb.distribution("gengamma", mu=1, sigma=0.8, Q=q)
    assert life.sf(TIMES) == approx(twin.sf(TIMES), rel=1e-9, abs=0)
    assert life.pdf(TIMES) == approx(twin.pdf(TIMES), rel=1e-9, abs=0)
    assert life.ppf([1e-9, 0.5, 0.999]) == approx(twin.ppf([1e-9, 0.5, 0.999]), rel=1e-9)
    assert life.mean() == approx(twin.mean(), rel=1e-9)


@given(st.floats(-2, 2), st.floats(0.1, 3), st.floats(1e-12, 0.999))
def test_quantiles_invert_the_cdf(q, sigma, p):
    life = lb.distribution("gengamma", mu=2, sigma=sigma, Q=q)
    assert life.cdf(life.ppf(p)) == approx(p, rel=1e-8, abs=0)


def test_a_fit_at_the_lognormal():
    times = np.exp(stats.norm.ppf(np.arange(0.5, 60) / 60))
    result, lognormal = lb.fit(times, dist="gengamma"), lb.fit(times, dist="lognormal")
    assert result.params.tolist() == approx([*lognormal.params, 0], abs=1e-8)
    assert result.compare_lr_test(lognormal) == approx((0, 1, 1), abs=1e-5)
    # In Q, log f = log φ(w) - Q w³ / 6 - Q² (w⁴ / 24 + 1 / 12) + ..., so at Q = 0:
    w = np.log(times) / lognormal.params["sigma"]
    information = (w**4 / 12 + 1 / 6).sum() - (w**2 / 2).sum() ** 2 / len(w)
    assert result.bse["Q"] == approx(information**-0.5, rel=1e-6)


def test_a_censored_fit_is_at_scipys_peak():
    life = lb.distribution("gengamma", mu=5, sigma=0.7, Q=-0.8).rvs(200, seed=3)
    data = {"time": np.minimum(life, 400), "event": life < 400}
    result = lb.fit(data, dist="gengamma")

    def log_likelihood(mu, sigma, q):
        twin = stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))
        return np.where(data["event"], twin.logpdf(life), twin.logsf(400)).sum()

    best = result.params.to_numpy()
    assert result.llf == approx(log_likelihood(*best), rel=1e-12)
    slopes = [log_likelihood(*(best + h)) - log_likelihood(*(best - h)) for h in 1e-5 * np.eye(3)]
    assert np.array(slopes) / 2e-5 == approx(np.zeros(3), abs=1e-5)
