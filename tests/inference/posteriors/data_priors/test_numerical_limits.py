"""Contaminated, empirical and E-Bayes priors at their numerical limits."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import lifebayes as lb

NO_FAILURES = {"data": [], "dist": "exponential", "censoring": lb.TypeI(5, 2)}


def test_with_no_failures_the_contaminant_is_a_point_mass():
    result = lb.fit(**NO_FAILURES, prior=lb.Contaminated(lb.Gamma(2, 10), 0.2))
    base = 0.8 / 4 / (0.8 / 4 + 0.2)  # the base's evidence is (10 / 20)²
    assert (result.contamination.rate, result.contamination.weight) == approx((np.inf, base))
    assert result.params["rate"] == approx(base * 2 / 20, rel=1e-12)
    upper = stats.gamma.isf(0.025 / base, 2, scale=1 / 20)
    assert result.conf_int().iloc[0].tolist() == [0, approx(upper)]
    assert result.hazard(1, lb.ZeroOne()) == 0
    with pytest.warns(lb.LifeBayesWarning, match="does not exist"):
        assert np.isnan(result.mean_life())


@pytest.mark.parametrize("rate", [1e-8, 1e-3, 50])
def test_the_search_for_the_ml_ii_rate(rate):
    y = stats.norm.ppf((np.arange(6) + 0.5) / 6)
    prior = {"sigma": lb.Contaminated(lb.Gamma(3, rate), 0.5)}
    result = lb.fit(np.exp(y), dist="lognormal", fixed={"mu": 0}, prior=prior)
    sigma = np.exp(np.linspace(-4, 6, 2000))

    def excess(mu):
        mass = np.exp(-3 * np.log(sigma) - y @ y / (2 * sigma**2) - mu * sigma)
        return mu * (mass @ sigma) / mass.sum() - 3

    expected = max(rate, optimize.brentq(excess, 0.1, 20, xtol=1e-13))
    assert result.contamination.rate == approx(expected, rel=5e-8)


def test_the_search_reaches_a_point_mass_where_the_evidence_levels_off():
    prior = {"shape": lb.Contaminated(lb.Gamma(2, 1), 0.3), "scale": lb.Gamma(20, 2)}
    result = lb.fit(**NO_FAILURES | {"dist": "ghl"}, prior=prior)
    assert result.contamination.rate == np.inf


def test_empirical_bayes_adds_the_error_of_the_peak():
    """Given σ, the posterior of μ and the marginal distribution of the data are both normal."""
    y = np.array([0.3, -1.2, 0.8, 2.1, -0.4, 1.0]) + 4
    prior = {"mu": stats.norm(0, 1), "sigma": lb.EmpiricalBayes()}
    result = lb.fit(np.exp(y), dist="lognormal", prior=prior)

    def deviance(u):
        return -stats.multivariate_normal.logpdf(y, cov=1 + np.exp(2 * u) * np.eye(6))

    u = optimize.minimize_scalar(deviance, (0, 2), tol=1e-12).x
    curvature = (deviance(u + 1e-3) - 2 * deviance(u) + deviance(u - 1e-3)) / 1e-6
    s2 = np.exp(2 * u)
    mean, slope = y.sum() / (6 + s2), -2 * s2 * y.sum() / (6 + s2) ** 2
    widened = stats.norm(mean, np.sqrt(s2 / (6 + s2) + slope**2 / curvature))
    assert result.bse["mu"] == approx(widened.std(), rel=2e-6)
    for method in ("equal-tailed", "hpd"):
        limits = result.conf_int(method=method).loc["mu"].to_numpy()
        assert limits == approx(widened.interval(0.95), abs=1e-5)


def test_an_e_bayes_interval_needs_a_finer_rule_than_its_moments():
    prior = lb.EBayes(2, stats.uniform(0, 150))
    limits = lb.fit(np.linspace(0.5, 1.5, 200), dist="exponential", prior=prior).conf_int().iloc[0]
    rates = 200 + 150 * (np.arange(2000) + 0.5) / 2000
    levels = [stats.gamma.cdf(limit * rates, 202).mean() for limit in limits]
    assert levels == approx([0.025, 0.975], abs=1e-4)


def test_an_e_bayes_limit_far_to_the_left_under_small_shapes():
    shapes = stats.beta(2, 3).ppf((np.arange(2000) + 0.5) / 2000)
    result = lb.fit(**NO_FAILURES, prior=lb.EBayes(stats.beta(2, 3), 1))
    lower = result.conf_int(0.01).iloc[0, 0]
    assert stats.gamma.cdf(11 * lower, shapes).mean() == approx(0.005, abs=1e-4)


def test_an_e_bayes_average_that_does_not_settle_draws_a_warning():
    times = lb.distribution("exponential", rate=1).rvs(3000, seed=1)
    with pytest.warns(lb.LifeBayesWarning, match="has not settled"):
        lb.fit(times, dist="exponential", prior=lb.EBayes(2, stats.uniform(0, 8000)))
