"""The built-in families against mpmath and scipy, in both tails."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats
from support.oracle import TRUTHS, member

import lifebayes as lb
from lifebayes import distribution

SURVIVAL = {
    "ghl": lambda z, shape: (2 / (1 + mp.exp(z))) ** shape,
    "exhl": lambda z, shape: 1 - mp.tanh(z / 2) ** shape,
    "burr12": lambda z, c, k: (1 + z**c) ** -k,
    "halflogistic": lambda z: 2 / (1 + mp.exp(z)),
    "weibull": lambda z, shape: mp.exp(-(z**shape)),
    "loglogistic": lambda z, shape: 1 / (1 + z**shape),
    "gamma": lambda z, shape: mp.gammainc(shape, z, regularized=True),
    "gompertz": lambda z, shape: mp.exp(-shape * mp.expm1(z)),
    "lomax": lambda z, shape: (1 + z) ** -shape,
    "rayleigh": lambda z: mp.exp(-z * z / 2),
    "exponentiated_weibull": lambda z, power, shape: 1 - (1 - mp.exp(-(z**shape))) ** power,
    "inverse_weibull": lambda z, shape: -mp.expm1(-(z**-shape)),
    "exponential": lambda z, rate: mp.exp(-rate * z),
    "lognormal": lambda z, mu, sigma: mp.ncdf((mu - mp.log(z)) / sigma),
}

TIMES = np.array([0.4, 0.9, 1.1, 1.3, 1.8, 2.0, 2.6, 3.1, 5.2, 9.0])


@pytest.mark.parametrize("dist", TRUTHS)
def test_both_tails_against_mpmath(dist):
    shapes = {name: value for name, value in TRUTHS[dist].items() if name != "scale"}
    ours = distribution(dist, **shapes, **({"scale": 1} if "scale" in TRUTHS[dist] else {}))
    with mp.workdps(1500 if "ex" in dist else 300):
        for t in (1e-9, 1e-3, 0.7, 30.0, 500.0 if dist == "gompertz" else 800.0):
            step = mp.mpf(t) / 10**25
            before, log_sf, after = (
                mp.log(SURVIVAL[dist](t + k * step, **shapes)) for k in (-1, 0, 1)
            )
            assert ours.logsf(t) == approx(float(log_sf), rel=1e-11, abs=0)
            assert ours.cdf(t) == approx(float(-mp.expm1(log_sf)), rel=1e-11, abs=0)
            assert ours.hazard(t) == approx(float((before - after) / (2 * step)), rel=1e-10, abs=0)


def test_gamma_left_tail_past_underflow():
    expected = 400 * mp.log(5) - 5 - mp.loggamma(400) - mp.log(5)
    assert distribution("gamma", shape=400, scale=1).logpdf(5) == approx(float(expected))


def test_half_logistic_far_tail():
    assert distribution("halflogistic", scale=1).logsf(800) == approx(-799.3069, abs=5e-5)


@pytest.mark.parametrize("dist", TRUTHS)
def test_density_mean_and_draws(dist):
    ours, theirs = distribution(dist, **TRUTHS[dist]), member(dist, TRUTHS[dist])
    t = np.array([0.05, 1.0, 4.0])
    assert ours.logpdf(t) == approx(theirs.logpdf(t))
    assert ours.pdf(t) == approx(np.exp(theirs.logpdf(t)))
    with np.errstate(all="ignore"):
        assert ours.mean() == approx(
            integrate.quad(lambda x: np.exp(theirs.logsf(x)), 0, np.inf)[0], rel=1e-8
        )
    assert stats.kstest(ours.rvs(2000, seed=1), lambda x: -np.expm1(theirs.logsf(x))).pvalue > 0.01
    assert [ours.sf(-1), ours.pdf(-1), ours.sf(0), ours.sf(np.inf), ours.ppf(0), ours.ppf(1)] == [
        1,
        0,
        1,
        0,
        0,
        np.inf,
    ]


@pytest.mark.parametrize("dist", TRUTHS)
@given(log_p=st.floats(-40, -1e-6), stretch=st.floats(0.2, 5))
def test_ppf_inverts_cdf(dist, log_p, stretch):
    ours = distribution(dist, **{name: value * stretch for name, value in TRUTHS[dist].items()})
    assert np.log(ours.cdf(ours.ppf(np.exp(log_p)))) == approx(log_p, rel=1e-8)


def test_hazard_at_time_zero():
    assert [distribution("weibull", shape=k, scale=2).hazard(0) for k in (0.5, 1, 2)] == [
        np.inf,
        approx(0.5),
        0,
    ]
    assert distribution("ghl", shape=3, scale=2).hazard(0) == approx(0.75)


def test_the_reciprocal_of_an_inverse_weibull_life_is_weibull():
    inverse, plain = lb.fit(TIMES, dist="inverse_weibull"), lb.fit(1 / TIMES, dist="weibull")
    assert list(inverse.params) == approx([plain.params["shape"], 1 / plain.params["scale"]])
    assert inverse.llf == approx(plain.llf - 2 * np.log(TIMES).sum())
