"""The verdicts of the tail probes, where it is known on paper which integrals are finite."""

import numpy as np
import pytest
from combinations.families import RateWeibull
from combinations.requests import labelled
from combinations.trial import Trial
from scipy import stats

import lifebayes as lb
from lifebayes import Gamma, Jeffreys
from lifebayes.inference.posteriors.ladder import Ladder

VAGUE = Gamma(0.001, 0.001)
# Lieblein and Zelen (1956)
BEARINGS = [17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8]
BEARINGS += [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4]
QUANTILES = stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 2.5)


class Reached(Exception):
    pass


@pytest.fixture
def tails_of(monkeypatch):
    """Runs a fit as far as the ladder, and gives the tails of its posterior."""

    def stop(ladder, *_):
        raise Reached(ladder._tails)

    def run(*data, fit=lb.fit, **options):
        with pytest.raises(Reached) as reached:
            fit(*data, **options)
        return reached.value.args[0]

    monkeypatch.setattr(Ladder, "climb", stop)
    with np.errstate(all="ignore"):
        yield run


def is_finite(tails, log_g):
    return not tails.diverges(lambda u, _: (log_g(u), None))[0]


def test_a_gamma_shape_has_the_moments_above_minus_its_own_shape(tails_of):
    tails = tails_of(QUANTILES[:8], dist="ghl", prior=Gamma(1, 1))  # its posterior's shape is 9
    assert is_finite(tails, lambda u: -8.9 * u["shape"])
    assert not is_finite(tails, lambda u: -9 * u["shape"])


def test_a_t_distribution_with_two_degrees_of_freedom_has_a_mean_and_no_variance(tails_of):
    tails = tails_of(np.exp([0.2, 0.9, 1.1]), dist="lognormal", prior=Jeffreys())
    assert not tails.infinite_mass[0]
    assert is_finite(tails, lambda u: np.log(np.abs(u["mu"])))
    assert not is_finite(tails, lambda u: 2 * np.log(np.abs(u["mu"])))


def test_a_wide_normal_prior_gives_the_median_life_a_mean(tails_of):
    prior = {"mu": stats.norm(0, 100), "sigma": VAGUE}
    assert is_finite(tails_of(QUANTILES[:3], dist="lognormal", prior=prior), lambda u: u["mu"])


def test_a_likelihood_that_levels_off_is_improper_under_a_flat_prior(tails_of):
    options = {"dist": "gompertz", "censoring": lb.TypeII(12), "prior": Jeffreys()}
    assert tails_of([0.6, 1.1], **options).infinite_mass[0]


def test_survivors_alone_leave_a_flat_location_improper(tails_of):
    options = {"dist": "lognormal", "censoring": lb.TypeI(10, 2), "fixed": {"sigma": 1}}
    assert tails_of([], **options, prior=Jeffreys()).infinite_mass[0]


def test_equal_times_outgrow_a_proper_prior(tails_of):
    """The marginal density of log σ is σ^(1 - n) × the prior's σ^a."""
    for a, improper in ((1, True), (6, False)):
        prior = {"mu": stats.norm(0, 3), "sigma": Gamma(a, 1)}
        assert tails_of([1.0] * 4, dist="lognormal", prior=prior).infinite_mass[0] == improper


def test_a_prior_that_falls_only_far_out_still_ends_a_tail(tails_of):
    """E[1 / λ | k] grows like (largest t)^k, and the density of k falls faster than that."""
    times = 1e6 * QUANTILES
    assert np.log(times.max()) < np.log(times.max() / times).sum()
    tails = tails_of(times, dist=RateWeibull, prior={"k": VAGUE, "lam": VAGUE})
    assert is_finite(tails, lambda u: -u["lam"])


def test_the_probes_of_a_rate_leave_its_bulk_in_any_unit(tails_of):
    assert not tails_of(1e7 * QUANTILES[::6], dist=RateWeibull, prior=Jeffreys()).infinite_mass[0]


def test_an_infinite_integrand_on_a_ridge_has_no_mean(tails_of):
    """A Lomax mean life is infinite where its shape is at most 1."""
    tails = tails_of(QUANTILES / 9, dist="lomax", fixed={"scale": 1}, prior=Jeffreys())
    assert not is_finite(tails, lambda u: np.where(u["shape"] <= 0, np.inf, 0.0))


def test_a_steep_rise_is_infinite_though_the_farthest_search_fails(tails_of):
    """The median is scale × b^(1 / shape), where b > 1 if the power exceeds 1.52."""
    prior = {"power": Gamma(2, 1), "shape": Gamma(2, 1), "scale": Gamma(2, 0.04)}
    tails = tails_of(BEARINGS, dist="exponentiated_weibull", prior=prior)
    tails._ridges.found[-1] = False

    def log_median(u):
        return u["scale"] + np.log(-np.log1p(-(0.5 ** np.exp(-u["power"])))) / np.exp(u["shape"])

    assert not is_finite(tails, log_median)


def test_a_ridge_is_followed_round_a_bend(tails_of):
    """After late entry, the gamma's likelihood has a positive limit as its shape runs to 0."""
    request = "gamma, number, late entry, few, 1.0, bayes, jeffreys, squared, hazard, 228198"
    assert tails_of(fit=Trial(labelled(request)).fit).infinite_mass[0]
