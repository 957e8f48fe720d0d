"""Maximum likelihood for a batch of samples: the estimates, their errors, and refits."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lifebayes.errors import warn
from lifebayes.inference.blocks import differentiate_by_block, joint_name, sole_term
from lifebayes.inference.compression import sketch, thinned
from lifebayes.inference.entries import in_blocks
from lifebayes.inference.guide import guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import is_charted, widened
from lifebayes.inference.maxima.held import ascend
from lifebayes.inference.maxima.kink import Kink
from lifebayes.inference.maxima.rivals import Survey, survey
from lifebayes.inference.maxima.search import SAME_HEIGHT, highest
from lifebayes.inference.maxima.surface import Surface, can_profile
from lifebayes.inference.maximiser import fitted_steps
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import Array, Point, warm_heap
from lifebayes.numerics.links import REAL
from lifebayes.numerics.stencil import STEP, Local, differentiate, value_and_gradient

_ENOUGH_ROWS = 3000  # of each kind, which put a peak within a few standard errors of its place
_MANY_ROWS = 10_000  # whose temporary arrays are large enough for `warm_heap` to matter
_COARSER = 1.5  # times the stencil's step, which makes its truncation error five times as large
_DELTA_STEP = STEP / 2
_ENTRIES_AT_ONCE = 2048  # whose differences stay in the processor's cache
_ENTRIES_TIMES_BLOCKS = 8192  # whose errors are found at a time, at about 5 kB each
_MOST_FOR_FULL_STENCIL = 12  # parameters; it has 313 points then, and 80,000 for 200
# Relative, for a point on a wall that moves. It is found by its height, to half the digits.
_FACE_ERROR = 1e-6
# A refit stops at this step, which leaves its estimate good to 1e-8 and its covariance to 1e-4.
_REFIT_TOLERANCE = 1e-4
# Refits of a batch that are checked by the full search. That costs ten times as much as a refit for
# a plain family, and thirty times for a model that is made from one.
_AUDITED_IF_PLAIN, _AUDITED = 32, 8
_SAME_PEAK = 1e-6  # two searches whose log-likelihoods agree to this have met the same peak


def delta_method(
    likelihood: Likelihood, u: Array, peak: Peak, quantity: Quantity
) -> tuple[Array, Array]:
    """A quantity's coordinate v at the estimates u (d, batch) of a peak, and √(∇v' Cov ∇v)."""

    def of_entries(entries: Quantity) -> Array:
        v, rises = value_and_gradient(
            lambda near: entries.coordinate(likelihood.point(near)), u, peak.metric * _DELTA_STEP
        )
        gradient = rises / _DELTA_STEP  # (lanes, d), along the metric's columns
        if len(peak.spread) == 1:  # one product of matrices is far faster than many
            weighted = gradient @ peak.spread[0]
        else:
            weighted = (gradient[:, None] @ peak.spread)[:, 0]
        error = np.sqrt((weighted * gradient).sum(axis=1))
        return np.stack(np.broadcast_arrays(v, np.where(np.isinf(v), 0.0, error)))

    at_once = min(_ENTRIES_AT_ONCE, _ENTRIES_TIMES_BLOCKS // max(len(likelihood.blocks), 1))
    v, error = in_blocks(of_entries, quantity, at_once)
    return v, error


def _abridged(likelihood: Likelihood) -> Likelihood:
    """Fewer rows, on which to find where the peaks of a long sample lie."""
    model = likelihood.model
    if likelihood.size > 1:
        return likelihood
    if model.single_peak:  # its few steps on all the rows cost less than a sketch would
        return thinned(likelihood, _ENOUGH_ROWS)
    # A sketch cannot show a narrow feature, which only a charted family is known not to have.
    short = sketch(likelihood) if is_charted(likelihood.under(model.core)) else likelihood
    # Thinning could drop the few rows that place a wall, or that keep a parameter off its boundary.
    return short if model.boundaries or not model.smooth else thinned(short, _ENOUGH_ROWS)


def _on_all_rows(likelihood: Likelihood, rough: Peak) -> Peak:
    """For one sample: the peak near one that was found on fewer rows.

    Whatever was against a wall or at a boundary stays there. The other peaks that were met there
    become starts, for the survey to climb from.
    """
    pairs = zip(likelihood.names, rough.u, rough.pinned[0], strict=True)
    rest = likelihood.holding({name: u for name, u, pinned in pairs if pinned})
    near = ascend(rest, rest.stacked(likelihood.point(rough.u)))
    peak = widened(near, rest, likelihood, {})
    peak.ending[peak.found] = rough.ending[0]
    if (met := rough.others) is not None:
        peak.others = met.take(np.flatnonzero(np.abs(met.value - rough.value) > _SAME_PEAK))
        peak.others.ending[peak.others.found] = Ending.UNFINISHED
    return peak


def _search(likelihood: Likelihood) -> Peak:
    if likelihood.n_rows > _MANY_ROWS:
        warm_heap()
    estimates = (Ending.PEAK, Ending.AT_ZERO)
    if (short := _abridged(likelihood)) is not likelihood:
        rough = highest(short)
        if rough.ending[0] in estimates:
            peak = _on_all_rows(likelihood, rough)
            if peak.ending[0] in estimates:
                return peak
    return highest(likelihood)


class Maximum:
    """The maximum likelihood estimates `u` (d, batch). Members that have none hold NaN.

    `start` adds a starting point (d, batch). Giving the `peak` skips the search. A parameter at its
    boundary of 0 has no standard error, so it counts as an estimate only if `zeros` says so.
    """

    survey: Survey | None = None
    """What else the likelihood has, if that was looked for."""
    blocks: Mapping[str, "Maximum"] = {}
    """The maxima of the likelihood's independent blocks, if it has them."""

    def __init__(
        self,
        likelihood: Likelihood,
        start: Array | None = None,
        *,
        peak: Peak | None = None,
        zeros: bool = False,
    ) -> None:
        self.likelihood, self.peak = likelihood, peak or _search(likelihood)
        if start is not None:
            other = ascend(likelihood, start)
            self.peak.put_where(other.found & (other.value > self.peak.value + SAME_HEIGHT), other)
        reached = self.peak.found | (zeros & (self.peak.ending == Ending.AT_ZERO.value))
        self.found = reached & (likelihood.n_failures > 0)
        self.u = np.where(self.found, self.peak.u, np.nan)

    @classmethod
    def of_blocks(cls, likelihood: Likelihood, blocks: Mapping[str, "Maximum"]) -> "Maximum":
        """For one sample: the blocks' maxima side by side. The information is block diagonal."""
        peaks = [each.peak for each in blocks.values()]
        peak = Peak(
            np.concatenate([each.u for each in peaks]),
            np.sum([each.value for each in peaks], axis=0),
            np.max([each.ending for each in peaks], axis=0),
            block_diag(*(each.spread[0] for each in peaks))[None],
            block_diag(*(each.metric[0] for each in peaks))[None],
        )
        maximum = cls(likelihood, peak=peak)
        maximum.blocks = blocks
        return maximum

    def surveyed(self) -> "Maximum":
        """For a single sample: the maximum with its `survey`, which may have met a higher peak."""
        if not self.found[0]:
            return self
        whole = survey(self.likelihood, self.peak)
        best = self if whole.peak is self.peak else Maximum(self.likelihood, peak=whole.peak)
        best.survey = whole
        return best

    @cached_property
    def starting(self) -> StartingValues:
        return starting_values(self.likelihood)

    @cached_property
    def point(self) -> Point:
        return self.likelihood.point(self.u)

    def value(self, quantity: Quantity) -> Array:
        return np.where(self.found, quantity.value(self.point), np.nan)

    def coordinate(self, quantity: Quantity) -> tuple[Array, Array]:
        """A quantity on its unconstrained scale, and its standard error there."""
        if self.blocks and (sole := sole_term(quantity)):
            block, own = sole
            return self.blocks[block].coordinate(own)
        v, error = delta_method(self.likelihood, self.u, self.peak, quantity)
        # Nothing like a normal law holds for what depends only on estimates that a wall stopped.
        stopped = self.at_wall & (error == 0) & np.isfinite(v)
        if stopped.any():
            moved = (self.point | {n: self.point[n] - _DELTA_STEP} for n in self._stopped_names)
            here = quantity.coordinate(self.point)
            stopped &= np.any([quantity.coordinate(each) != here for each in moved], axis=0)
        for each in self.blocks.values() or [self]:
            wall = guide_of(each.likelihood.model).wall
            if wall is not None and each.likelihood.size == 1 and each.at_wall[0]:
                warn(wall.caution_against(each.likelihood, each._stopped_names))
        return np.where(self.found & ~stopped, v, np.nan), np.where(stopped, np.nan, error)

    def derivatives(self, function: Callable[[Array], Array], at: Array, axes: Array) -> Local:
        """Of a quantity's coordinate, for a profile likelihood."""
        if self.blocks and len(at) > _MOST_FOR_FULL_STENCIL:
            sizes = [len(each.u) for each in self.blocks.values()]
            return differentiate_by_block(function, at, axes, sizes)
        return differentiate(function, at, axes)

    # Beside a wall

    @cached_property
    def _stopped(self) -> Array:
        """(d, batch): the parameters that a wall stops, short of any peak."""
        return np.asarray(self.peak.pinned.T & np.isfinite(self.u))

    @property
    def _stopped_names(self) -> list[str]:
        pairs = zip(self.likelihood.names, self._stopped, strict=True)
        return [name for name, stopped in pairs if stopped.any()]

    @cached_property
    def at_wall(self) -> Array:
        """By member, whether the estimates are against the model's wall."""
        return np.asarray(self._stopped.any(axis=0))

    @cached_property
    def kinks(self) -> list[Kink]:
        """Those that a single fit has estimated."""
        if self.blocks:
            kinks = ((block, kink) for block, each in self.blocks.items() for kink in each.kinks)
            return [kink._replace(name=joint_name(block, kink.name)) for block, kink in kinks]
        likelihood, wall = self.likelihood, guide_of(self.likelihood.model).wall
        if wall is None or wall.parameter not in likelihood.names:
            return []
        if likelihood.size > 1 or not self.found[0]:
            return []
        j, place = likelihood.names.index(wall.parameter), wall.place(likelihood, self.point).item()
        error = np.sqrt(np.nan_to_num(self.peak.covariance[0, j, j]))
        moves, farthest = wall.moves(likelihood), wall.farthest_place(likelihood)
        return [Kink(wall, wall.parameter, self.u[j, 0], error, place, moves, farthest)]

    def near_kink(self, quantity: Quantity) -> Array:
        """The entries, such as R(t) at an early time, that are flat at plausible parameters."""
        near = np.zeros(quantity.size, dtype=bool)
        for kink in self.kinks:
            flat = kink.flattens(quantity, self.point, kink.latest)
            if flat.any() and kink.error > 0:
                flat &= kink.matters(quantity, self.point, self.coordinate(quantity)[1])
            near |= flat
        return near

    def mirrored(self, u: Array) -> Array:
        """Bootstrap estimates θ* (d, ..., batch), with 2 θ̂ - θ* for those that a wall stopped.

        Every replicate's wall lies beyond the fit's, as that lies beyond the truth. So the excess
        is taken off, not added: the basic bootstrap in place of the percentile one.
        """
        u = u.copy()
        for name in self._stopped_names:
            j, link = self.likelihood.names.index(name), self.likelihood.model.links[name]
            mirrored = np.maximum(2 * link.value(self.u[j]) - link.value(u[j]), link.low)
            u[j] = np.where(self._stopped[j], link.inverse(mirrored), u[j])
        return u

    # Accuracy

    def _stencil_axes(self) -> Array:
        """(batch, d, d): steps along the principal axes of the information, fitted to it."""
        variances, directions = np.linalg.eigh(self.peak.spread)
        steps = fitted_steps(1 / variances, self.likelihood.n_failures)
        return np.asarray(self.peak.metric @ (directions * steps[:, None]))

    def numerical_error(self) -> float:
        """For a single sample: the relative step that Newton would take with a coarser stencil."""
        if self.blocks:
            return max(each.numerical_error() for each in self.blocks.values())
        likelihood = self.likelihood
        if self.at_wall[0]:
            stopped, wall = self._stopped_names, guide_of(likelihood.model).wall
            rest = likelihood.holding({name: self.point[name] for name in stopped})
            own = 0.0 if wall is not None and stopped == [wall.parameter] else _FACE_ERROR
            return max(own, Maximum(rest).numerical_error() if rest.names else 0.0)
        axes = _COARSER * self._stencil_axes()
        local = likelihood.local(self.u, axes, self.starting.time_unit(self.point) + np.zeros(1))
        step = axes[0] @ np.linalg.solve(local.hessian[0], local.gradient[0])
        real = [likelihood.model.links[name] == REAL for name in likelihood.names]
        sizes = np.maximum(np.abs(self.u[:, 0]), np.sqrt(self.peak.covariance[0].diagonal()))
        return float(np.abs(step / np.where(real, sizes, 1.0)).max())

    # Refits

    @cached_property
    def _refit_scales(self) -> tuple[Array, Array]:
        """The metric and the time unit, by member, that suit samples drawn from these fits."""
        unit = self.starting.time_unit(self.point) + np.zeros(self.likelihood.size)
        if can_profile(self.likelihood):
            return self.peak.metric, unit
        return self._stencil_axes() / STEP, unit

    def _seldom_has_rivals(self) -> bool:
        """Whether the family has one peak, or is a plain one of two parameters with no ridges."""
        model = self.likelihood.model
        if model.core.single_peak and not self.at_wall.any():
            return True
        return len(self.likelihood.names) <= 2 and not (model.core.limits or model.boundaries)

    def refit(self, likelihood: Likelihood, parents: Array) -> "Maximum":
        """The maxima for samples drawn from the members `parents` of this fit.

        Each climb starts at its parent's estimate, and only those that fail get the full search.
        That could miss a higher peak or ridge elsewhere. So unless the model has only one, the full
        search also audits a part of the batch, and takes over if it ever finds a higher point.
        """
        model = likelihood.model
        if not self._seldom_has_rivals():
            return Maximum(likelihood, zeros=True)
        metric, unit = (each[parents] for each in self._refit_scales)
        start = self.u[:, parents]
        peak = Surface(likelihood, start, unit).climb_directly(metric, _REFIT_TOLERANCE)
        doubtful = ~peak.found
        if not model.single_peak:
            # A rival peak is likeliest where the estimate has moved furthest or is least sure.
            moved = np.abs(np.linalg.solve(metric, (peak.u - start).T[..., None])).sum(axis=(1, 2))
            audited = _AUDITED_IF_PLAIN if model is model.core else _AUDITED
            for suspicion in (moved, peak.spread.trace(axis1=1, axis2=2)):
                doubtful[np.argsort(np.where(doubtful, -np.inf, suspicion))[-audited // 2 :]] = True
        if len(lanes := np.flatnonzero(doubtful)):
            full = Maximum(likelihood.take(lanes)).peak
            if (peak.found[lanes] & (full.value > peak.value[lanes] + _SAME_PEAK)).any():
                return Maximum(likelihood, zeros=True)
            failed = np.flatnonzero(~peak.found[lanes])
            peak.put(lanes[failed], full.take(failed))
        return Maximum(likelihood, peak=peak, zeros=True)
