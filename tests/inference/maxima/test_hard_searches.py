"""Samples on which a search needs one particular safeguard, each held to plain scipy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import lifebayes as lb

SHARES = (np.arange(20) + 0.5) / 20


class LinearFailureRate(lb.Family):
    parameters = ["a", "b"]

    def cdf(self, t, a, b):
        return 1 - np.exp(-a * t - b * t**2 / 2)


class FlexibleWeibull(lb.Family):
    parameters = ["a", "b"]

    def cdf(self, t, a, b):
        return 1 - np.exp(-np.exp(a * t - b / t))


def simplex_top(log_likelihood, start):
    best = optimize.minimize(lambda u: -log_likelihood(*u), start, method="Nelder-Mead", tol=1e-10)
    return best.x, -best.fun


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_term_that_vanishes_is_said_to_run_to_zero(unit):
    """What is left is a Rayleigh law, whose MLE is 2 n / Σ t²."""
    t = unit * stats.gamma.ppf(SHARES, 5)
    with pytest.raises(lb.NoEstimateError, match="as a runs to 0, while b tends to") as refusal:
        lb.fit(t, dist=LinearFailureRate)
    assert f"{2 * len(t) / (t @ t):.3g}" in str(refusal.value)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_family_with_neither_a_scale_nor_a_power_in_any_unit(unit):
    t = stats.gamma.ppf(SHARES, 5) / 5

    def log_likelihood(a, b):
        z = a * t - b / t
        return np.sum(np.log(a + b / t**2) + z - np.exp(z))

    (a, b), _ = simplex_top(log_likelihood, [1, 1])
    result = lb.fit(t * unit, dist=FlexibleWeibull)
    assert list(result.params) == approx([a / unit, b * unit], rel=1e-5, abs=0)


def test_a_thresholds_peak_that_hides_between_the_places_of_its_scan():
    t = [1.1825, 1.2418, 1.3519, 1.4839, 1.644, 1.7495, 2.1329, 2.198, 2.2965, 2.3056, 2.3521]
    t.append(2.842)
    best, top = simplex_top(lambda *u: stats.weibull_min.logpdf(t, *u).sum(), [1.3, 1.15, 0.8])
    with pytest.warns(lb.LifeBayesWarning, match="nears the first failure"):
        result = lb.fit(t, dist=lb.Threshold("weibull"))
    assert (result.params["threshold"], result.llf) == approx((best[1], top), abs=1e-5)


def test_chains_follow_a_positive_slope_whose_covariate_is_far_from_zero():
    x = np.tile([20.0, 21, 22], 10)
    rows = pd.DataFrame({"t": np.random.default_rng(1).weibull(1.2, 30) * np.exp(0.8 * (x - 20))})
    prior = {"Intercept": stats.norm(0, 500), "x": lb.Gamma(2, 1), "shape": lb.Gamma(2, 1)}
    exact, chains = (
        lb.fit("t ~ x", rows.assign(x=x), dist="weibull", prior=prior, seed=1, **method)
        for method in ({}, {"method": "mcmc"})
    )
    assert list(chains.bse) == approx(list(exact.bse), rel=0.05)


def test_a_distant_rival_within_a_likelihood_ratio_interval_is_announced():
    class LogCauchy(lb.Family):
        parameters = ["scale"]

        def cdf(self, t, scale):
            return 0.5 + np.arctan(np.log(t / scale)) / np.pi

    x = np.array([0, 0.5, 2, 7, 7.2])
    first, second = (
        simplex_top(lambda centre: stats.cauchy.logpdf(x, centre).sum(), [start])[1]
        for start in (0.5, 7)
    )
    with pytest.warns(lb.LifeBayesWarning, match=f"second peak.*lower by {first - second:.2g}"):
        lb.fit(np.exp(x), dist=LogCauchy)


def test_profile_limits_at_next_to_no_confidence_are_those_of_a_parabola():
    result = lb.fit(stats.gamma.ppf(SHARES, 5), dist="weibull")
    with pytest.warns(lb.LifeBayesWarning, match="asks for a 0% interval"):
        limits = result.conf_int(1 - 1e-7, method="profile")
    width = 2 * stats.norm.ppf(0.5 + 5e-8) * result.bse
    assert list(limits["upper"] - limits["lower"]) == approx(list(width), rel=1e-4)


def test_a_coefficient_too_many_leaves_a_level_ridge():
    x, shares = np.tile([0.0, 1, 2], 10), (np.arange(30) * 7 % 30 + 0.5) / 30
    t = (1 + stats.weibull_min.ppf(shares, 2.5)) * np.exp(0.3 * x)
    rows = {"t": t, "x": x, "g": np.repeat(["a", "b"], 15)}
    with (
        pytest.warns(lb.LifeBayesWarning, match="no intercept to remove"),
        pytest.raises(lb.NoEstimateError, match="level along a ridge"),
    ):
        lb.fit("t ~ 0 + g + x", rows, dist=lb.Threshold("weibull"))
