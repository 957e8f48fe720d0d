"""Expected duration, failures and Fisher information of a test, before it is run.

In the cumulative hazard e, every family is the unit exponential. With m(e) units expected at risk
and a = ∇ log h, the failures are ∫ m de, the information is ∫ a a' m de, and the duration is
∫ P(still running) dt. The scheme gives m and that chance, as its *census*, and `HazardAxis` gives
the nodes. A scheme that has no census is simulated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import beta

from lifebayes.censoring.bartholomew import Bartholomew, count_alone
from lifebayes.censoring.base import Scheme, never_ends
from lifebayes.censoring.inspections import Inspections
from lifebayes.censoring.progressive import MAX_CENSUS, Progressive
from lifebayes.data.sample import Rows
from lifebayes.errors import LifeBayesError
from lifebayes.families.distribution import Distribution
from lifebayes.models.cure import CURED
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.stencil import MULTIPLES, first_difference
from lifebayes.studies.hazard_axis import EARLIEST, LATEST, HazardAxis

# Simulated tests hold about this many values in all, and number between these. The Monte Carlo
# error is reported.
_SIMULATED_VALUES, _FEWEST_TESTS, _MOST_TESTS = 2_000_000, 20, 100_000
_STEP = 1e-4  # in a coordinate; small enough to difference H under a Weibull shape of 100
_NEVER = 1e-12  # a chance that a test never ends, below which it is ignored
_SAME_TIME = 1e-9  # the relative error of a time that is found from its H
_NUDGE = 1e-13  # a relative change in H that only breaks a tie
# An H of 0 or infinity cannot be nudged, so these stand for them, just outside all the nodes.
_NUDGEABLE = np.exp(EARLIEST - 50), np.exp(LATEST + 1)


class Expectations(NamedTuple):
    duration: float
    failures: float
    information: Array
    """About the free parameters' unconstrained coordinates."""
    method: str


class _Staged(Distribution):
    """A distribution whose H tells the stages of a test apart, even while it stands still.

    A census knows that a clock has passed only by H. But H stays at 0 before a threshold, and
    levels off under a cured share. So here it rises by a trifle at each clock.
    """

    def __init__(self, truth: Distribution, clocks: tuple[float, ...]) -> None:
        super().__init__(truth._law, truth._point)
        self.clocks = np.sort(clocks)

    @staticmethod
    def nudged(cumulative: Array, stage: Array | float) -> Array:
        finite = np.clip(cumulative, *_NUDGEABLE)
        return np.asarray(finite * (1 + _NUDGE * stage))

    def _cumulative(self, x: ArrayLike, accurate: bool = False) -> Array:
        """A clock itself lies halfway between the stages before and after it."""
        time = np.asarray(x, dtype=float)
        stage = np.searchsorted(self.clocks, time) + np.searchsorted(self.clocks, time, "right")
        return self.nudged(super()._cumulative(time, accurate), stage / 2)


def _census(scheme: Scheme, axis: HazardAxis) -> tuple[Array, float] | None:
    """The units at risk at the nodes, and the expected duration; None if only simulation can tell.

    Before and after the nodes no unit fails, so there the test changes only at its clocks.
    """
    truth = _Staged(axis.truth, scheme._clocks)
    (begin, end), clocks = axis.span, truth.clocks
    # The times that bound the idle stretches, and H just before the end of each.
    early, late = np.r_[0.0, clocks[clocks < begin], begin], np.r_[end, clocks[clocks > end]]
    idle_levels = truth._cumulative(np.nextafter(np.r_[early[1:], late[1:]], 0))
    final_level = truth.nudged(axis.cumulative[-1], len(clocks))  # after every failure and clock
    levels = np.r_[truth.nudged(axis.cumulative, axis.stage), idle_levels, final_level]
    if (census := scheme._census(levels, truth)) is None:
        return None
    endless = census.running[-1] if CURED in truth._law.boundaries else 0.0
    if endless > _NEVER:
        raise never_ends(scheme)
    nodes = len(axis.cumulative)
    running, idle = np.split(np.maximum(census.running[:-1] - endless, 0.0), [nodes])
    duration = axis.time_within(running) + idle @ np.r_[np.diff(early), np.diff(late)]
    if not (clocks >= end * (1 - _SAME_TIME)).any():
        duration = duration + axis.time_after(running)
    return census.at_risk[:nodes], float(duration)


def _simulated(
    scheme: Scheme, axis: HazardAxis, rng: np.random.Generator
) -> tuple[Array, float, float, str]:
    """Means over simulated tests of m at the nodes, the duration and the failures; and a method."""
    truth = axis.truth
    rows = len(scheme._draw(truth, rng, 1))
    reps = int(np.clip(_SIMULATED_VALUES // max(rows, 1), _FEWEST_TESTS, _MOST_TESTS))
    sample = scheme._simulate(truth, rng, reps)
    units = Rows.join([sample.failures, sample.survivors])
    stops = np.where(units.weight > 0, units.time, 0.0).max(axis=0, initial=0.0)
    if sample.intervals is not None:  # as in a census, all enter at the first timed failure
        units.weight[0] -= units.weight.sum(axis=0)
    error = stops.std() / stops.mean() / np.sqrt(reps)
    method = f"simulated, {reps:,} tests; Monte Carlo error of the duration {error:.1%}"
    return axis.mean_at_risk(units), stops.mean(), sample.n_failures.mean(), method


def _inspected(
    scheme: Inspections, truth: Distribution, names: tuple[str, ...], rng: np.random.Generator
) -> Expectations:
    """Each interval is a binomial trial of the units that begin it.

    With m of them expected, and a rise D in the cumulative hazard, it adds m ∇D ∇D' / (e^D - 1)
    to the information. The test ends at the first inspection that leaves no units.
    """
    if scheme.n <= MAX_CENSUS:
        chances, method = scheme._starting(truth), "deterministic (binomial sums)"
        at_risk, running = chances @ np.arange(scheme.n + 1), chances[:, 1:].sum(axis=1)
    else:
        reps = max(_SIMULATED_VALUES // (10 * len(scheme.times)), _FEWEST_TESTS)
        drawn = scheme._life_table(scheme._simulate(truth, rng, reps))[0]
        at_risk, running = drawn.mean(axis=1), (drawn > 0).mean(axis=1)
        method = f"simulated, {reps:,} tests"
    edges = np.array([0.0, *scheme.times])

    def rise(moved: Point) -> Array:
        return np.diff(Distribution(truth._law, truth._point | moved)._cumulative(edges))

    slopes = np.array(
        [
            first_difference([rise({name: truth._point[name] + _STEP * m}) for m in MULTIPLES])
            for name in names
        ]
    )
    scores = slopes / _STEP * np.sqrt(at_risk / np.expm1(rise({})))
    scores[~np.isfinite(scores)] = 0.0  # an interval in which all units fail, or none, says nothing
    failures = at_risk @ np.nan_to_num(-np.expm1(-rise({})), nan=1.0)
    return Expectations(running @ np.diff(edges), failures, scores @ scores.T, method)


def expectations(
    scheme: Scheme, truth: Distribution, names: tuple[str, ...], rng: np.random.Generator
) -> Expectations:
    """For the named parameters. `rng` is used only if the scheme must be simulated."""
    if isinstance(scheme, Inspections):
        return _inspected(scheme, truth, names, rng)
    units = scheme._units
    renewed = isinstance(scheme, Bartholomew)
    if renewed and not truth._cumulative(scheme._clocks[0]) < np.exp(LATEST):
        raise LifeBayesError(
            f"Under {truth!r}, the units of {scheme!r} would fail without end before the test"
            " stops. Choose an earlier T."
        )
    axis = HazardAxis(truth, names, units, scheme._clocks, renewed)
    r = scheme.unobserved if isinstance(scheme, Progressive) else 0
    if (counted := _census(scheme, axis)) is None:
        at_risk, duration, failures, method = _simulated(scheme, axis, rng)
    else:
        (at_risk, duration), method = counted, "deterministic (quadrature)"
        failures = float(at_risk @ axis.weight) + (r + 1 if r else 0)
    information = axis.outer(axis.hazard_score, at_risk)
    if count_alone(scheme) is not None:
        # Only a Poisson count is seen. With mean μ, its information is ∇μ ∇μ' / μ.
        mean_score = (at_risk * axis.weight) @ axis.hazard_score
        information = np.outer(mean_score, mean_score) / failures
    if r:
        # The census starts at the first timed failure, which is order statistic r + 1. That has the
        # density F^r h S^(n - r), whose own information is added.
        e = axis.cumulative
        by_cumulative = r / np.expm1(e) - (units - r)
        score = axis.hazard_score + by_cumulative[:, None] * axis.cumulative_score()
        density = beta.pdf(-np.expm1(-e), r + 1, units - r) * np.exp(-e)
        information = information + axis.outer(score, density)
    return Expectations(duration, failures, information, method)
