"""Demonstration tests: their sizes, durations and chances of passing."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats
from support.oracle import TRUTHS

import lifebayes as lb
from lifebayes import demonstration

SHAPE_2 = {"shape": 2}


def test_printed_figures():
    """The first is printed by the R package SMRD; the second is the usual success run."""
    five = demonstration(0.9, 1000, confidence=0.99, fixed=SHAPE_2, n=5)
    assert five.duration == approx(2956.6, abs=0.05)
    run = demonstration(0.999, 50, confidence=0.95)
    assert (run.n, run.duration, run.scheme) == (2995, 50, lb.TypeI(2995, 50))


@pytest.mark.parametrize(("failures", "n"), [(0, 22), (1, 38), (2, 52), (3, 65)])
def test_the_90_90_table(failures, n):
    assert demonstration(0.9, 1, failures=failures).n == n


def test_a_size_that_meets_the_confidence_exactly():
    assert demonstration(0.5, 1, confidence=0.75).n == 2
    assert demonstration(0.9, 1, confidence=1 - 0.9**7).n == 7


@given(
    st.floats(0.5, 0.999999),
    st.floats(0.5, 0.999),
    st.floats(0.3, 8),
    st.integers(1, 5000),
    st.floats(-8, 8),
)
def test_weibull_closed_form_in_any_unit(reliability, confidence, shape, n, log_t):
    t, asked = 10**log_t, {"confidence": confidence, "fixed": {"shape": shape}}
    duration = demonstration(reliability, t, n=n, **asked).duration
    ratio = math.log1p(-confidence) / (n * math.log(reliability))
    assert duration == approx(t * ratio ** (1 / shape), rel=1e-10, abs=0)
    assert demonstration(reliability, t, duration=duration * (1 + 1e-8), **asked).n == n
    assert demonstration(reliability, t, duration=duration * (1 - 1e-8), **asked).n == n + 1


@pytest.mark.parametrize(
    ("dist", "fixed", "member"),
    [
        ("lognormal", {"sigma": 0.7}, lambda s: stats.lognorm(0.7, scale=s)),
        ("gamma", {"shape": 3}, lambda s: stats.gamma(3, scale=s)),
        ("exponential", None, lambda s: stats.expon(scale=s)),
        (stats.invweibull, {"c": 2.5}, lambda s: stats.invweibull(2.5, scale=s)),
        ("lomax", {"scale": 300}, lambda s: stats.lomax(1000 / s, scale=300)),
    ],
)
def test_other_families_with_failures_allowed(dist, fixed, member):
    marginal = member(optimize.brentq(lambda s: member(s).sf(100) - 0.95, 10, 1e5, xtol=1e-11))
    test = demonstration(0.95, 100, dist=dist, fixed=fixed, failures=2, n=20)
    assert stats.binom.cdf(2, 20, marginal.cdf(test.duration)) == approx(0.1, rel=1e-8)
    assert test.pass_probability(marginal) == approx(0.1, rel=1e-8)
    n = demonstration(0.95, 100, dist=dist, fixed=fixed, failures=2, duration=250).n
    short, enough = stats.binom.cdf(2, [n - 1, n], marginal.cdf(250))
    assert short > 0.1 >= enough


@pytest.mark.parametrize("dist", TRUTHS)
def test_every_family_passes_as_often_as_the_risk_at_the_requirement(dist):
    truth = lb.distribution(dist, **TRUTHS[dist])
    shapes = {k: v for k, v in TRUTHS[dist].items() if k not in ("scale", "rate", "mu")}
    test = demonstration(0.9, truth.ppf(0.1), dist=dist, fixed=shapes, failures=1, n=12)
    assert test.pass_probability(truth) == approx(0.1, rel=1e-8)


def test_pass_probability_against_simulated_tests():
    test = demonstration(0.9, 100, fixed=SHAPE_2, failures=1, n=10)
    truth, rng = lb.distribution("lognormal", mu=6, sigma=0.6), np.random.default_rng(1)
    passed = np.mean([len(test.scheme.sample(truth, rng)) <= 1 for _ in range(1500)])
    chance = test.pass_probability(truth)
    assert 0.3 < chance < 0.8
    assert passed == approx(chance, abs=3 * math.sqrt(chance * (1 - chance) / 1500))


def test_summary():
    summary = demonstration(0.9, 100, fixed=SHAPE_2, duration=200).summary()
    table = summary.to_frame()["pass_probability"]
    assert table.to_numpy() == approx(table.index.to_numpy() ** (4 * 6))
    for words in ("R(100) >= 0.9", "shape = 2", "6 units, each run to age 200", "none fails"):
        assert words in str(summary)
    assert "nothing about" in str(demonstration(0.9, 100).summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reliability": 90}, "reliability must be .* below 1"),
        ({"t": 0}, "t must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"failures": -1}, "failures must be at least 0"),
        ({"n": 2.5, "fixed": SHAPE_2}, "n must be a whole number"),
        ({"n": 5, "duration": 10, "fixed": SHAPE_2}, "n or duration, not both"),
        ({"n": 5}, r"Write fixed=\{'shape': \.\.\.\}"),
        ({"duration": 50, "fixed": {"scale": 3}}, "scale must be left"),
        ({"n": 5, "fixed": {"shape": 2, "scale": 3}}, "scale must be left"),
        ({"n": 5, "dist": "ghl"}, r"fixed=\{'shape'"),
        ({"fixed": {"beta": 2}}, "Unknown weibull parameter 'beta'"),
        ({"fixed": 2}, "fixed must be a dict"),
        ({"n": 2, "failures": 2, "fixed": SHAPE_2}, "even if every unit fails"),
        ({"duration": 1e-6, "fixed": SHAPE_2}, "longer duration"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        demonstration(**{"reliability": 0.9, "t": 100} | arguments)


def test_alpha_given_for_the_confidence():
    with pytest.warns(lb.LifeBayesWarning, match="pass confidence=0.95"):
        demonstration(0.9, 100, confidence=0.05)


def test_a_threshold_and_a_cured_share():
    late = {"dist": lb.Threshold("lognormal"), "fixed": {"sigma": 0.5, "threshold": 60}}
    ratio = np.exp(0.5 * (stats.norm.ppf(1 - 0.1 ** (1 / 5)) - stats.norm.ppf(0.1)))
    assert demonstration(0.9, 100, n=5, **late).duration == approx(60 + 40 * ratio)
    cure = {"dist": lb.Cure("exponential"), "fixed": {"cured": 0.8}}
    assert demonstration(0.9, 100, duration=200, **cure).n == math.ceil(math.log(0.1, 0.85))
    for family, arguments, message in [
        (late, {"t": 50, "n": 5}, "settle the matter"),
        (late, {"duration": 50}, "longer duration"),
        (cure, {"reliability": 0.7, "n": 5}, "settle the matter"),
        (cure, {"n": 5}, "Test more units"),
    ]:
        with pytest.raises(lb.LifeBayesError, match=message):
            demonstration(**{"reliability": 0.9, "t": 100} | family | arguments)
