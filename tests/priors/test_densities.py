"""Priors from an interval or from moments, and scipy's, however wide or bounded."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from support.samples import SMALL

import lifebayes as lb
from lifebayes import Gamma, fit


def test_a_bounded_or_partly_negative_prior():
    for prior in (
        stats.uniform(0.05, 0.1),
        stats.norm(0.05, 0.1),
        stats.Normal(mu=0.05, sigma=0.1),
    ):
        low, high = max(prior.support()[0], 0), min(prior.support()[1], 3)
        total, first = (
            integrate.quad(
                lambda x, k=k, p=prior: x ** (8 + k) * np.exp(-72.69 * x) * p.pdf(x),
                low,
                high,
                epsabs=0,
            )[0]
            for k in (0, 1)
        )
        result = fit(**SMALL, dist="exponential", prior=prior)
        assert result.params["rate"] == approx(first / total)
        assert result.log_evidence == approx(np.log(total / (1 - prior.cdf(0))))


def test_priors_from_what_an_engineer_knows():
    prior = Gamma.from_interval(800, 5000, prob=0.9)
    assert stats.gamma.cdf([800, 5000], prior.shape, scale=1 / prior.rate) == approx([0.05, 0.95])
    assert Gamma.from_moments(6, 2) == Gamma(9, 1.5)
    with pytest.raises(lb.LifeBayesError, match="upper"):
        Gamma.from_interval(5, 1)


def test_a_prior_across_hundreds_of_orders_of_magnitude():
    prior = stats.loguniform(1e-200, 1e200)
    res = fit([2, 3, 7, 8], dist="weibull", fixed={"shape": 1}, prior=prior)
    assert res.params["scale"] == approx(20 / 3, rel=1e-6)
    assert res.log_evidence == approx(np.log(6 / 20**4 / (400 * np.log(10))), abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "unit"),
    [
        (stats.loguniform(1, 1e10), 1),
        (stats.loguniform(3e-12, 1), 1e-12),
        (stats.pareto(2, scale=3e-12), 1e-12),
    ],
)
def test_data_near_the_lower_end_of_a_wide_prior(prior, unit):
    def moment(k):
        return integrate.quad(
            lambda s: s ** (k - 4) * np.exp(-20 / s) * unit * prior.pdf(s * unit),
            prior.support()[0] / unit,
            np.inf,
            epsabs=0,
        )[0]

    res = fit(unit * np.array([2, 3, 7, 8]), dist="weibull", fixed={"shape": 1}, prior=prior)
    assert res.params["scale"] / unit == approx(moment(1) / moment(0), rel=1e-6)
