"""The samplers' own parts: their tuning, their proposals, and the limits at which they warn."""

import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

import lifebayes as lb
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.sampling.importance import Importance
from lifebayes.inference.posteriors.sampling.mcmc import CHAINS, Chains, run_chains, walkers_about
from lifebayes.inference.posteriors.sampling.metropolis import Walkers
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.student import Students

VAGUE = lb.Gamma(0.001, 0.001)


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(scope="module")
def exact():
    """The rate is Gamma(5, 10)."""
    return lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(2, 2))._fit.posterior


def normal_walkers(sd, correlation=0.0):
    def log_density(w):
        x, y = w / sd
        return -(x * x - 2 * correlation * x * y + y * y) / (2 - 2 * correlation**2)

    rng = np.random.default_rng(1)
    return Walkers(log_density, sd * rng.normal(size=(2, CHAINS, 1)), np.eye(2)[None], rng)


def test_untuned_steps_suit_a_standard_normal():
    walkers, moved = normal_walkers(1.0), []
    for _ in range(100):
        before = walkers.w
        walkers.sweep()
        moved.append(walkers.w != before)
    assert np.mean(moved) == approx(2 / np.pi * np.arctan(2 / 2.4), abs=0.02)


@pytest.mark.parametrize("sd", [1e-3, 1e3])
def test_the_warm_up_learns_the_size_and_the_direction_of_the_steps(sd):
    x, _ = run_chains(normal_walkers(sd, 0.99), length=300)[..., 0] / sd
    assert x.std() == approx(1, abs=0.06)
    assert np.mean(x[:, 1:] * x[:, :-1]) < 0.7  # 0.63 is the least that such steps can give


def test_tuning_reaches_the_best_acceptance_from_any_step():
    walkers = normal_walkers(1.0)
    walkers.set_axes = lambda axes: Walkers.set_axes(walkers, 30 * axes)
    x, _ = run_chains(walkers, length=200)[..., 0]
    assert np.mean(x[:, 1:] != x[:, :-1]) == approx(0.44, abs=0.03)


def test_chains_start_more_widely_than_the_posterior(exact):
    rng, peak = np.random.default_rng(1), exact.target.peak()
    starts = [walkers_about(peak, 1, exact.target.log_density, rng).w for _ in range(20)]
    assert np.std(starts) > 1.2 * stats.loggamma.std(5)


def chains_of(exact, length=200, shift=0.0, spread=1.0, offsets=0.0, correlation=0.0):
    """Chains of the log rate, which are wrong as the arguments say, in sds."""
    rng, truth = np.random.default_rng(1), stats.loggamma(5, -np.log(10))
    noise = np.sqrt(1 - correlation**2) * rng.normal(size=(CHAINS, 2 * length))
    z = signal.lfilter([1], [1, -correlation], noise)[:, length:]
    z = shift + spread * z + offsets * np.linspace(-1, 1, CHAINS)[:, None]
    chains = (truth.mean() + truth.std() * z)[None, :, :, None]
    return Chains(exact.target, chains, exact, exact.exists, exact.log_evidence)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"shift": 0.15, "spread": 0.9, "offsets": 0.2}, None),
        ({"offsets": 0.5}, "mixed poorly"),
        ({"shift": 0.4}, "missed part"),
        ({"spread": 0.7}, "missed part"),
    ],
)
def test_faulty_chains_draw_a_warning(exact, fault, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        chains_of(exact, **fault).checked_against(exact)
    assert [words in str(each.message) for each in caught] == ([True] if words else [])


def test_few_draws_are_poor_however_well_they_agree(exact):
    alike = np.tile(np.random.default_rng(1).normal(size=4), 2 * CHAINS).reshape(1, CHAINS, 8, 1)
    few = alike[:, :8]
    with pytest.warns(lb.LifeBayesWarning, match="mixed poorly"):
        chains = Chains(exact.target, few, exact, exact.exists, exact.log_evidence)
    assert chains.diagnostics[0] < 1


class Even(Draws):
    def describe(self):
        return "evenly spaced quantiles", []


def draws_of(exact, count):
    w = stats.loggamma.ppf((np.arange(count) + 0.5) / count, 5, -np.log(10))[None, :, None]
    draws = Even(exact.target, w, np.full((1, 1), -np.log(count)), exact, exact.exists)
    return draws, Quantities(exact.target.model).parameter("rate")


def test_a_monte_carlo_error_of_some_percent_draws_a_warning(exact):
    draws, rate = draws_of(exact, 600)
    with pytest.warns(lb.LifeBayesWarning, match="reaches 4%"):
        draws.covariance(rate, rate)


def test_an_expectation_that_rests_on_few_draws_draws_a_warning(exact):
    draws, rate = draws_of(exact, 2000)
    assert draws.log_moment(rate, 2.0) == approx(np.log(0.3), abs=0.01)
    with pytest.warns(lb.LifeBayesWarning, match="fewer than 50 draws"):
        draws.log_moment(rate, 8.0)


def test_t_mixtures_draw_from_their_own_density():
    factors = np.array([[[1, 0], [0.5, 2]], [[0.3, 0], [0, 0.3]]])
    centres = np.array([[[0.0], [1]], [[4], [-2]]])
    mixture = Students(np.array([0.7, 0.3]), centres, factors, 6)
    parts = [stats.multivariate_t(centres[k, :, 0], factors[k] @ factors[k].T, 6) for k in (0, 1)]
    x = mixture.draw(2**14, np.random.default_rng(1))
    density = 0.7 * parts[0].pdf(x.T) + 0.3 * parts[1].pdf(x.T)
    assert mixture.log_density(x) == approx(np.log(density))
    levels = np.array([-5, -1, 2, 4.2])
    below = 0.7 * stats.t.cdf(levels, 6) + 0.3 * stats.t.cdf(levels, 6, 4, 0.3)
    assert (x[0] < levels[:, None]).mean(axis=1) == approx(below, abs=1e-3)
    fitted = Students(np.full(2, 0.5), centres + 0.5, np.array([np.eye(2)] * 2), 6)
    for _ in range(12):
        fitted = fitted.refitted(x[:, :4096], np.ones(4096))
    assert fitted.shares == approx(mixture.shares, abs=0.01)
    assert fitted.factors == approx(factors, abs=0.03)


def sampled_beside_integrated(times, seed=1, **model):
    integrated = lb.fit(times, **model, loss=lb.AbsoluteError())._fit.posterior
    target, peak = integrated.target, integrated.target.peak()
    rng = np.random.default_rng(seed)
    return Importance(Standardised(target, peak), [peak], Tails(target, peak), rng), integrated


@pytest.mark.parametrize("seed", range(3))
def test_importance_sampling_finds_a_plateau_thousands_of_units_long(seed):
    times = lb.distribution("ghl", shape=1.5, scale=1000).rvs(12, seed=1)
    prior = {"shape": VAGUE, "scale": VAGUE}
    sampled, integrated = sampled_beside_integrated(times, seed, dist="ghl", prior=prior)
    assert sampled.log_evidence == approx(integrated.log_evidence, abs=0.01)
    assert sampled.effective > 10_000


def test_importance_sampling_reaches_its_goal_in_a_long_tail():
    prior = {"shape": lb.Gamma(2, 2), "scale": stats.lognorm(2, scale=5)}
    sampled, integrated = sampled_beside_integrated([0.4, 3, 9], dist="weibull", prior=prior)
    scale = Quantities(sampled.target.model).parameter("scale")
    variance = sampled.covariance(scale, scale)
    assert np.sqrt(variance) == approx(np.sqrt(integrated.covariance(scale, scale)), rel=0.02)
    assert sampled._worst_error < 0.01
    assert 40_000 < sampled.effective < sampled.w.shape[1] <= 2**16
