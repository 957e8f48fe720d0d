"""Posterior means, modes and credible limits of parameters and of functions of them."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import digamma, gammaln
from support.conjugate import BOTH_WAYS, POSTERIOR, A, B
from support.oracle import BruteForce, loglik
from support.samples import SMALL, SMALL_ROWS, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit


@BOTH_WAYS
def test_derived_quantities(prior):
    result = fit(**SMALL, dist="exponential", prior=prior)
    assert result.mean_life() == approx(B / (A - 1))
    assert result.quantile(0.1) == approx(-np.log(0.9) * B / (A - 1))
    assert result.mean_life(lb.ZeroOne()) == approx(B / (A + 1), rel=1e-6)
    assert result.estimate(lambda rate: np.log(rate)) == approx(digamma(A) - np.log(B))
    assert result.estimate(lambda rate: max(rate, 0.0) ** 2) == approx(A * (A + 1) / B**2)
    mean, square = ((B / (B + k * 4)) ** A for k in (1, 2))
    assert result.predict(4).iloc[0].to_numpy() == approx(
        [mean, np.sqrt(square - mean**2), *np.exp(-4 * POSTERIOR.ppf([0.975, 0.025]))]
    )
    assert result.log_evidence == approx(2 * np.log(3) + gammaln(A) - A * np.log(B))
    assert result.reliability(0) == approx(1, abs=1e-12)


def test_a_function_that_is_not_monotone():
    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3))
    half = optimize.brentq(lambda d: POSTERIOR.cdf(0.12 + d) - POSTERIOR.cdf(0.12 - d) - 0.5, 0, 1)
    assert result.estimate(lambda rate: (rate - 0.12) ** 2, lb.AbsoluteError()) == approx(
        half**2, rel=1e-5
    )


@BOTH_WAYS
def test_hpd(prior):
    best = optimize.minimize_scalar(
        lambda p: np.ptp(POSTERIOR.ppf([p, p + 0.9])), bounds=(0, 0.1), options={"xatol": 1e-10}
    ).x
    limits = fit(**SMALL, dist="exponential", prior=prior).conf_int(0.1, "hpd")
    assert limits.iloc[0].to_numpy() == approx(POSTERIOR.ppf([best, best + 0.9]), rel=1e-5)


@pytest.mark.parametrize("shape", [1, 0.01])
def test_hpd_and_mode_on_the_boundary(shape):
    result = fit(
        [], dist="exponential", censoring=lb.TypeI(5, 2), prior=Gamma(shape, 1), loss=lb.ZeroOne()
    )
    assert result.params["rate"] == 0
    assert list(result.conf_int(method="hpd").iloc[0]) == approx(
        [0, stats.gamma.ppf(0.95, shape) / 11]
    )


def test_interval_of_reliability_with_two_parameters():
    lower = fit(**SMALL, dist="weibull", prior=WEIBULL_PRIOR).predict(2)["lower"].item()

    def in_terms_of_hazard(shape, cumulative):
        scale = 2 / cumulative ** (1 / shape)
        prior = stats.gamma.logpdf(shape, 2, scale=0.5) + stats.gamma.logpdf(scale, 2, scale=5)
        return (
            loglik("weibull", {"shape": shape, "scale": scale}, **SMALL_ROWS)
            + prior
            + np.log(scale / (shape * cumulative))
        )

    brute = BruteForce(in_terms_of_hazard, {"shape": (-4, 2), "cumulative": (-8, 2)})
    assert brute.cdf("cumulative", -np.log(lower)) == approx(0.975, abs=2e-6)


def test_modes_and_shortest_intervals_stay_within_a_bounded_prior():
    result = fit(**SMALL, dist="exponential", prior=stats.uniform(0.02, 0.06), loss=lb.ZeroOne())
    free = stats.gamma(9, scale=1 / 72.69)
    lower = free.ppf(free.cdf(0.02) + 0.05 * np.ptp(free.cdf([0.02, 0.08])))
    assert list(result.conf_int(method="hpd").iloc[0]) == approx([lower, 0.08])
    assert [result.params["rate"], result.mean_life()] == approx([0.08, 12.5])


def test_a_function_that_reduces_over_a_list():
    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3))
    average = result.estimate(lambda rate: np.mean([np.exp(-rate * t) for t in (1, 4)]))
    assert average == approx(np.mean([(B / (B + t)) ** A for t in (1, 4)]))
