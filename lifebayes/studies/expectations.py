"""Expected duration, failures and Fisher information of a test, before it is run.

In the cumulative hazard e, every family is the unit exponential. With m(e) units expected at risk
and a = ∇ log h, the failures are ∫ m de, the information is ∫ a a' m de, and the duration is
∫ P(still running) dt.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from scipy.stats import beta

from lifebayes.censoring.bartholomew import Bartholomew, count_alone
from lifebayes.censoring.base import Census, Scheme, never_ends
from lifebayes.censoring.inspections import Inspections
from lifebayes.censoring.progressive import MAX_CENSUS, Progressive
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.bounded import Bounded
from lifebayes.families.distribution import Distribution
from lifebayes.inference.likelihood import Likelihood
from lifebayes.models.cure import CURED, CureModel
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import Array, Point, log_time
from lifebayes.numerics.integrals import PANEL_NODES, gauss_panels
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.stencil import (
    MULTIPLES,
    differentiate,
    first_difference,
    read_stencil,
    stencil,
)

_SIMULATED_VALUES = 2_000_000
_EARLIEST = -600.0  # log e, back to which the information about a threshold is summed
_UNSETTLED = 1e-9  # the share of it in the first panel, above which the sum is not converging
_STEP = 1e-4  # in a coordinate; small enough to difference H under a Weibull shape of 100
_NEVER = 1e-12  # a chance that a test never ends, below which it is ignored
_ALL_FAILED = 6.5  # log e, by which every unit that can fail has done so
_LATEST = 600.0  # log e, up to which units that are put back to work are followed
_SAME_TIME = 1e-9  # the relative error of a time that is found from its H
_NUDGE = 1e-13  # a relative change in H that only breaks a tie


class Expectations(NamedTuple):
    duration: float
    failures: float
    information: Array
    """About the free parameters' unconstrained coordinates."""
    method: str


class HazardAxis:
    """Gauss-Legendre nodes in log e, with panels that end wherever the test may change course.

    Under a cured share or a threshold, the nodes are laid in the plain family's own e.
    """

    def __init__(
        self,
        truth: Distribution,
        names: tuple[str, ...],
        units: float,
        clocks: tuple[float, ...] = (),
        renewed: bool = False,
    ) -> None:
        self.truth, self.names = truth, names
        law, point = truth._law, truth._point
        self._threshold = float(np.exp(point[THRESHOLD])) if THRESHOLD in law.boundaries else 0.0
        self._shifting = THRESHOLD in law.boundaries and THRESHOLD in names
        plain = Distribution(law.core, point)
        breaks = np.log(plain._cumulative(np.array(clocks) - self._threshold))
        at_clocks = np.sort(breaks)
        last = np.clip(breaks.max(), _ALL_FAILED, _LATEST) if renewed else _ALL_FAILED
        breaks = breaks[(breaks > _EARLIEST) & (breaks <= last)]
        first = min(-np.log(units), breaks.min(initial=0.0))
        # Among n units, an order statistic is at least 1 / √n wide on this scale.
        step = float(np.clip(2 / np.sqrt(units), 2e-4, 0.25))
        edges: list[Array] = [
            np.arange(_EARLIEST, first - 35, 4.0) if self._shifting else np.zeros(0),
            np.arange(first - 34, first - 3, 1.0),
            np.arange(first - 3, -np.log(units) - 3.25, 0.25),
            np.arange(-np.log(units) - 3, 3.0, step),
            np.linspace(3.0, _ALL_FAILED, 36),
            np.arange(last, _ALL_FAILED, -0.5),
            breaks,
        ]
        ends = np.unique(np.concatenate(edges))
        y, weights = gauss_panels(ends)
        self.cumulative, self.weight = np.exp(y), weights * np.exp(y)
        # Scores are the same on any clock, and a bounded law's own loses no digits near its ends.
        core = law.core
        self._law, clock = (
            (core.base, core.base.clock) if isinstance(core, Bounded) else (core, POSITIVE)
        )
        self._x, self._plain_cumulative = self._law.log_time(y, point), self.cumulative
        self._log_hazard = self._law.log_hazard(self._x, point)
        self._plain_weight = self.weight
        if CURED in law.boundaries:
            self._law = CureModel(self._law)
            self.weight = self.weight * expit(-point[CURED] - self.cumulative)
            self.cumulative = np.exp(self._law.log_cumulative(self._x, point))
        self._log_stretch = clock.log_slope(self._x) - self._x
        self.hazard_score = self._gradient("log_hazard")
        self._usable = np.isfinite(self._log_hazard) & np.isfinite(self.hazard_score).all(axis=1)
        # A cdf in plain floats is unknown far out, where little is left to count. The panels there
        # are dropped whole, and on the left one more, so that the first time is known.
        lost = ~self._usable.reshape(-1, PANEL_NODES).all(axis=1)
        early, late = np.flatnonzero(lost & (ends[1:] < -9)), np.flatnonzero(lost & (ends[1:] > 2))
        begin, end = early.max(initial=-2) + 2, late.min(initial=len(ends) - 1)
        self._usable &= (y > ends[begin]) & (y < ends[end])
        start = np.fmax(plain._time(np.exp(ends[begin : begin + 1])), core.support[0])[0]
        self._end = np.exp(ends[end])
        self.span = self._threshold + np.array([start, plain._time(self._end[None])[0]])
        """The times between which the nodes lie."""
        self.stage = np.searchsorted(at_clocks, y)
        """How many of the clocks have passed at each node."""
        self.hazard_score[~self._usable] = 0.0
        if self._shifting:
            self._refuse_irregular_threshold()

    def _refuse_irregular_threshold(self) -> None:
        """Its information is finite only if the density leaves 0 faster than linearly."""
        score = self.hazard_score[self._usable, self.names.index(THRESHOLD)]
        terms = (score * np.sqrt(self.weight[self._usable])) ** 2
        if not terms[:8].sum() < _UNSETTLED * terms.sum() < np.inf or not score[0] < 0:
            raise LifeBayesError(
                f"The threshold of {self.truth!r} has no finite Fisher information: that needs a"
                " threshold above 0 and a density that leaves it more gently than a straight line"
                " (a Weibull shape above 2). Plan with fixed='threshold', or use simulate."
            )

    def mean_at_risk(self, sample: Sample) -> Array:
        """At each node, over a batch of simulated tests."""
        rows = Rows.join(sample.groups)
        x = log_time(np.maximum(rows.time - self._threshold, 0.0)).ravel()
        passed = np.searchsorted(np.fmax.accumulate(self._x), x)
        gone = np.bincount(passed, rows.weight.ravel(), len(self._x) + 1)
        return np.asarray(np.cumsum(gone[::-1])[::-1][1:] / sample.size)

    def _gradient(self, function: str) -> Array:
        law, point = self._law, self.truth._point
        slope = np.exp(self._log_hazard + self._x - np.log(self._plain_cumulative))
        steps = np.stack(
            [
                1e-3 / np.fmax(slope, 1.0) if name == law.scale else np.full_like(slope, 1e-3)
                for name in self.names
            ],
            axis=1,
        )
        at = np.array([np.full_like(slope, point[name]) for name in self.names])
        axes = steps[:, None] * np.eye(len(self.names))
        gradient = np.asarray(
            differentiate(
                lambda u: getattr(law, function)(
                    self._x, point | dict(zip(self.names, u, strict=True))
                ),
                at,
                axes,
            ).gradient
            / steps
        )
        if self._shifting:  # raising the threshold takes as much off the time since it
            step = 1e-3 / np.fmax(slope, 1.0)
            values = getattr(law, function)(self._x + MULTIPLES[:, None] * step, point)
            pull = first_difference(values) / step * self._threshold * np.exp(-self._x)
            gradient[:, self.names.index(THRESHOLD)] = -pull
        return gradient

    def cumulative_score(self) -> Array:
        """∇ H at each node."""
        return np.where(
            self._usable[:, None], self._gradient("log_cumulative") * self.cumulative[:, None], 0.0
        )

    def outer(self, score: Array, density: Array) -> Array:
        """∫ score score' density de; `density` may have leading axes."""
        score = score * np.sqrt(self.weight)[:, None]
        return np.tensordot(density, score[:, :, None] * score[:, None], 1)

    def _time_terms(self, running: Array) -> Array:
        log_terms = np.log(running * self._plain_weight) + self._log_stretch - self._log_hazard
        return np.where(self._usable, np.exp(log_terms), 0.0)

    def time_within(self, running: Array) -> Array:
        """∫ P(still running) dt over the `span` of the nodes."""
        return np.asarray(self._time_terms(running).sum(axis=-1))

    def time_after(self, running: Array) -> Array:
        """Past the last node the integrand falls exponentially, or the duration has no mean."""
        terms, last = self._time_terms(running), np.flatnonzero(self._usable)[-1]
        end, before = (terms[..., i] / self._plain_weight[i] for i in (last, last - 8))
        e = self._plain_cumulative
        decay = np.log(before / end) / (e[last] - e[last - 8])
        rest = end * np.exp(-decay * (self._end - e[last])) / decay
        return np.where(end > 0, np.where(decay > 1e-9, rest, np.inf), 0.0)

    def duration(self, running: Array) -> Array:
        """Of a test that has no clocks."""
        before = self.span[0] * running[..., 0]
        return np.asarray(before + self.time_within(running) + self.time_after(running))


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
        finite = np.clip(cumulative, np.exp(_EARLIEST - 50), np.exp(_LATEST + 1))
        return np.asarray(finite * (1 + _NUDGE * stage))

    def _cumulative(self, x: ArrayLike, accurate: bool = False) -> Array:
        """A clock itself lies halfway between the stages before and after it."""
        time = np.asarray(x, dtype=float)
        stage = np.searchsorted(self.clocks, time) + np.searchsorted(self.clocks, time, "right")
        return self.nudged(super()._cumulative(time, accurate), stage / 2)


def _census(scheme: Scheme, axis: HazardAxis) -> tuple[Census, float] | None:
    """The census at the nodes, and the expected duration; None if only simulation can tell.

    Before and after the nodes no unit fails, so there the test changes only at its clocks.
    """
    truth = _Staged(axis.truth, scheme._clocks)
    (begin, end), clocks = axis.span, truth.clocks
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
    return Census(census.at_risk[:nodes], running), float(duration)


def _observed_information(sample: Sample, truth: Distribution, names: tuple[str, ...]) -> Array:
    """Minus the mean Hessian of a batch's log-likelihoods."""
    held: Point = {name: u for name, u in truth._point.items() if name not in names}
    likelihood = Likelihood(truth._law, sample, held)
    offsets = stencil(len(names))
    unit = float(np.ptp(truth._law.core.log_time(np.array([0.0, -1.0]), truth._point)))
    steps = np.array(
        [3e-3 * (min(unit, 1.0) if name == truth._law.scale else 1.0) for name in names]
    )
    centre = np.array([truth._point[name] for name in names])
    values = np.array(
        [
            likelihood(likelihood.point((centre + steps * offset)[:, None])).mean()
            for offset in offsets.T
        ]
    )
    hessian = read_stencil(values[:, None], len(names)).hessian[0]
    return np.asarray(-hessian / np.outer(steps, steps))


def _simulated(scheme: Scheme, axis: HazardAxis, rng: np.random.Generator) -> Expectations:
    truth = axis.truth
    rows = len(scheme._draw(truth, rng, 1))
    reps = int(np.clip(_SIMULATED_VALUES // max(rows, 1), 20, 100_000))
    sample = scheme._simulate(truth, rng, reps)
    if THRESHOLD in truth._law.boundaries:  # a failure just past it would swamp the mean Hessian
        information = axis.outer(axis.hazard_score, axis.mean_at_risk(sample))
    else:
        information = _observed_information(sample, truth, axis.names)
    stops = np.max(
        [
            np.where(each.weight > 0, each.time, 0.0).max(axis=0, initial=0.0)
            for each in sample.groups
        ],
        axis=0,
    )
    error = stops.std() / stops.mean() / np.sqrt(reps)
    return Expectations(
        stops.mean(),
        sample.n_failures.mean(),
        information,
        f"simulated, {reps:,} tests; Monte Carlo error of the duration {error:.1%}",
    )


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
        reps = max(_SIMULATED_VALUES // (10 * len(scheme.times)), 20)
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
    if isinstance(scheme, Inspections):
        return _inspected(scheme, truth, names, rng)
    units = scheme._units
    renewed = isinstance(scheme, Bartholomew)
    if renewed and not truth._cumulative(scheme._clocks[0]) < np.exp(_LATEST):
        raise LifeBayesError(
            f"Under {truth!r}, the units of {scheme!r} would fail without end before the test"
            " stops. Choose an earlier T."
        )
    axis = HazardAxis(truth, names, units, scheme._clocks, renewed)
    if (counted := _census(scheme, axis)) is None:
        return _simulated(scheme, axis, rng)
    census, duration = counted
    failures = float(census.at_risk @ axis.weight)
    information = axis.outer(axis.hazard_score, census.at_risk)
    if count_alone(scheme) is not None:
        mean_score = (census.at_risk * axis.weight) @ axis.hazard_score
        information = np.outer(mean_score, mean_score) / failures
    if isinstance(scheme, Progressive) and (r := scheme.unobserved):
        # The census starts at the first timed failure, which is order statistic r + 1.
        e = axis.cumulative
        score = (
            axis.hazard_score + (r / np.expm1(e) - (units - r))[:, None] * axis.cumulative_score()
        )
        information = information + axis.outer(
            score, beta.pdf(-np.expm1(-e), r + 1, units - r) * np.exp(-e)
        )
        failures += r + 1
    return Expectations(duration, failures, information, "deterministic (quadrature)")
