"""The trapezoid rule and its scan, on integrals that are known in closed form."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import betaln, gammaln, softplus

from lifebayes.numerics.axis import Guess, fails_to_fall, infinite_if_remote, scan
from lifebayes.numerics.trapezoid import lay, rule_error, waves

ONE = np.ones(1)
UNIT_GUESS = Guess(0 * ONE, ONE, ONE, farthest=70.0)


@pytest.fixture(autouse=True)
def far_tails_overflow():
    with np.errstate(all="ignore"):
        yield


def log_gamma_density(a):
    return lambda x: a * x - np.exp(x) - gammaln(a)


def two_normals(x):
    narrow, wide = stats.norm.logpdf(x), stats.norm.logpdf(x, scale=30) - 5
    return np.logaddexp(narrow, wide) - softplus(-5)


# Log densities, with the error allowed a rule of 49 nodes.
DENSITIES = {
    "a tail of thousands of units": (log_gamma_density(0.001), 1e-8),
    "a skewed peak": (log_gamma_density(3), 1e-12),
    "a narrow peak": (log_gamma_density(1000), 1e-10),
    "a vague beta": (lambda x: 0.01 * x - 20.01 * softplus(x) - betaln(0.01, 20), 1e-9),
    "a plateau": (lambda x: -2 * np.exp(-40) * np.cosh(x) - np.log(80 - 2 * np.euler_gamma), 1e-4),
    "a zero": (lambda x: np.log(x * x) + stats.norm.logpdf(x), 1e-8),
    "a faint cliff": (lambda x: x - 2 * softplus(x) - np.exp(8 * (x - 24)), 1e-8),
    "a faint end": (lambda x: np.where(x < 25, x - 2 * softplus(x), -np.inf), 1e-8),
    "two scales": (two_normals, 1e-4),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_a_scan_from_any_guess_gives_an_accurate_rule(name):
    log_f, allowed = DENSITIES[name]
    centres, widths = np.meshgrid(np.linspace(-8, 8, 9), np.geomspace(0.02, 2.5, 5))
    guess = Guess(centres.ravel(), widths.ravel(), ONE)
    nodes, step = lay(scan(lambda x, _: log_f(x), guess, True, True).layout, 49)
    assert (np.exp(log_f(nodes)) * step).sum(axis=0) == approx(1, abs=allowed)


@pytest.mark.parametrize(("centre", "width"), [(5.0, 1e-20), (0.0, 1e200)])
def test_an_absurd_guess_at_the_width_still_gives_finite_and_distinct_nodes(centre, width):
    seen = []
    scan(lambda x, _: seen.append(x) or -(x**2), Guess(centre * ONE, width * ONE, ONE), True, True)
    assert np.isfinite(seen[0] ** 2).all()
    assert (np.diff(seen[0], axis=0) > 0).all()


def test_a_lane_whose_peak_lies_between_nodes_is_not_left_as_negligible():
    centres, sds = np.array([[0.0], [0.3]]), np.array([[1.0], [1e-3]])

    def log_f(x, lanes):
        which = slice(None) if lanes is None else (lanes, 0)
        return stats.norm.logpdf(x, centres[which], sds[which])

    scanned = scan(log_f, Guess(0 * centres, ONE, ONE), True, True)
    assert scanned.log_integral == approx(0, abs=0.01)


def levels_off(height, rate=1.0):
    """A normal peak, and a tail that falls to exp(height) towards +∞."""
    return lambda x: np.logaddexp(-x * x / 2, height - np.exp(-x) + softplus(-rate * x))


def with_hole(x):
    """A finite tail, which rounds to 0 at the last probe but one."""
    return np.where((x > 18) & (x < 24), -np.inf, -x * x / 2)


def with_noise(x):
    """A tail that climbs far off, and whose log is too large to show it."""
    return -1e17 + np.minimum(x, 1e-3) + 16 * (x > 24)


# The log integrand, whether its priors are proper, and the end at which its integral is infinite.
TAILS = {
    "a faint level tail": (levels_off(-100), False, 1),
    "the same downwards": (lambda x: levels_off(-100)(-x), False, -1),
    "a tail that nears its level slowly": (levels_off(-50, rate=0.5), False, 1),
    "a level tail too faint to count": (lambda x: np.maximum(-50 * x * x, -5000), False, 0),
    "a tail like 1 / x": (lambda x: -np.log(np.hypot(1, x)) - np.exp(-x), False, 1),
    "a slow exponential tail": (lambda x: -0.001 * x - np.exp(-x), False, 0),
    "a far peak": (lambda x: -np.abs(x - 60), False, 0),
    "an endless rise": (lambda x: x, False, 1),
    "a hole": (with_hole, False, 0),
    "a rise that is rounding": (with_noise, False, 0),
    "a huge and clear rise": (lambda x: 1e12 * x, False, 1),
    "an unbounded likelihood": (lambda x: 0.2 * x, True, 1),
    "a vague prior's slope": (lambda x: 0.01 * x - np.exp(x - 3000), True, 0),
    "a climb out of nothing": (lambda x: -1e9 * (x - 5000) ** 2, True, 0),
}


@pytest.mark.parametrize("name", TAILS)
def test_which_tails_are_infinite(name):
    log_f, proper, end = TAILS[name]
    assert scan(lambda x, _: log_f(x), UNIT_GUESS, proper, True).infinite_end == [end]


def test_the_probes_reach_far_from_a_narrow_peak():
    guess = UNIT_GUESS._replace(width=0.1 * ONE)
    scanned = scan(lambda x, _: np.maximum(-50 * x * x, x - 900), guess, False, True)
    assert scanned.infinite_end == [1]


def test_a_huge_logarithm_must_rise_by_more_than_its_rounding():
    before = np.array([1e17, 1e17])
    assert list(fails_to_fall(before * [1 + 1e-15, 1.001], before, before)) == [False, True]


def test_a_rise_that_ends_where_it_cannot_be_computed_is_infinite():
    scanned = scan(lambda x, _: np.where(x < 100, x, np.nan), UNIT_GUESS, False, True)
    assert infinite_if_remote(scanned, UNIT_GUESS).infinite_end == [1]


def true_and_estimated_errors(density, step, shifts):
    index = np.arange(-300, 301)
    terms = step * density(step * (index[:, None] + shifts))
    return np.abs(terms.sum(axis=0) - 1), rule_error(waves(index) @ terms)


@pytest.mark.parametrize("density", [stats.logistic.pdf, stats.gumbel_l.pdf])
def test_a_smooth_integrands_error_is_bounded_at_every_phase(density):
    true, estimated = true_and_estimated_errors(density, 0.8, np.linspace(0, 2, 201))
    assert (true < estimated).all()
    assert estimated.max() < 2000 * true.max()


def test_a_kink_beneath_a_smooth_part_is_allowed_for():
    def density(x):
        return (1 - 1e-4) * stats.norm.pdf(x) + 1e-4 * stats.laplace.pdf(x)

    true, estimated = true_and_estimated_errors(density, 0.65, np.zeros(1))
    assert true < 100 * estimated
