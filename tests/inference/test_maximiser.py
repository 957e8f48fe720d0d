"""The safeguards of Newton's method, each on a function whose peak, or lack of one, is known."""

import numpy as np
import pytest
from pytest import approx

from lifebayes.inference.maximiser import maximise, newton
from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.stencil import STEP, differentiate

STARTS = np.linspace(-3, 3, 40)


def objective(function):
    return lambda at, axes, lanes: differentiate(lambda u: function(u[0]), at, axes)


@quiet
def climb(function, starts=STARTS, limit=25.0):
    start = np.array(starts, dtype=float)[None]
    return maximise(objective(function), start, np.eye(1), np.ones(1), np.full(1, limit))


@pytest.mark.parametrize("steepness", [0.2, 1, 30])
def test_the_peak_and_its_variance_keep_their_digits(steepness):
    peak = climb(lambda x: steepness * x - np.exp(steepness * x), STARTS / steepness)
    assert peak.found.all()
    assert peak.u[0] * steepness == approx(0, abs=1e-10)
    assert peak.covariance.ravel() == approx(steepness**-2, rel=1e-5)


@pytest.mark.parametrize("steepness", [1e3, 1e9])
def test_a_peak_far_narrower_than_the_stencil(steepness):
    peak = climb(lambda x: steepness * x - np.exp(steepness * x), np.array([-2, 0, 1]) / steepness)
    assert peak.found.all()
    assert peak.covariance.ravel() * steepness**2 == approx(1, rel=1e-3)


def test_a_peak_under_a_large_constant_or_noise():
    assert climb(lambda x: 1e6 + x - np.exp(x)).found.all()
    noisy = climb(lambda x: 1e-9 * np.sin(1e12 * x) - x * x / 2)
    assert noisy.found.mean() > 0.5
    assert noisy.u[0] == approx(0, abs=1e-3)


@quiet
def climb_in_three(function, starts):
    def local(at, axes, lanes):
        return differentiate(function, at, axes)

    return maximise(local, starts, np.eye(3), np.ones(1), np.full(3, 25.0))


def test_steps_that_noise_keeps_from_shrinking():
    def noisy(u):
        return 1e5 + 3e-9 * np.sin(1e12 * u * u).sum(axis=0) - np.tensordot([1, 3, 9], u * u, 1)

    peak = climb_in_three(noisy, np.random.default_rng(0).normal(size=(3, 30)))
    assert peak.found.all()
    assert peak.u == approx(0, abs=1e-5)


@pytest.mark.parametrize(("error", "ending"), [(3e3, Ending.PEAK), (2e4, Ending.LEVEL)])
def test_a_peak_with_a_vast_standard_error_is_a_level_ridge(error, ending):
    assert climb(lambda x: -((x / error) ** 2) / 2, [0.0]).ending == ending


def test_a_ripple_on_a_level_ridge_is_no_peak():
    assert climb(lambda x: 1e-6 * np.cos(30 * x), [0.01]).ending == Ending.LEVEL


def test_a_slope_that_never_ends_and_one_that_meets_unknown_values():
    assert (climb(lambda x: x).ending == Ending.STRAYED).all()
    assert (climb(lambda x: np.where(x < 4, x, np.nan)).ending == Ending.UNKNOWN).all()


def test_a_peak_just_short_of_unknown_values():
    peak = climb(lambda x: np.where(x < 0.02, x - np.exp(x), np.nan), STARTS[:18])
    assert peak.found.all()
    assert peak.u[0] == approx(0, abs=1e-8)


def test_a_start_may_leap_past_the_limits():
    assert climb(lambda x: -x * x, [3.0], limit=1.0).found


@pytest.mark.parametrize(("steepness", "plain"), [(0.05, False), (1, True), (10, False)])
def test_bare_steps_find_only_a_peak_that_the_metric_fits(steepness, plain):
    function = objective(lambda x: steepness * x - np.exp(steepness * x))
    peak = quiet(newton)(function, np.array([[0.1]]), np.eye(1), np.ones(1), STEP, 1e-7)
    assert peak.found == plain


@pytest.mark.parametrize(
    ("values", "best"),
    [([0, -3e-9], 1), ([0, -5e-8], 0), ([-1e6, -1e6 - 3e-7], 1), ([-1e6, -1e6 - 5e-6], 0)],
)
def test_a_peak_is_preferred_to_a_ridge_only_within_rounding(values, best):
    ends = Peak.unfinished(np.array([[0.0, 1.0]]), np.eye(1))
    ends.value[:], ends.ending[:] = values, [Ending.LEVEL, Ending.PEAK]
    assert ends.best_of(2).u == best
