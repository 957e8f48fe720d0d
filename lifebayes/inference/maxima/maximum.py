"""Maximum likelihood for a batch of samples."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lifebayes.errors import warn
from lifebayes.families.wrapped import THRESHOLD
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.ancillary import ancillary_search
from lifebayes.inference.maxima.feasible import BOUNDARY_ERROR, Polytope
from lifebayes.inference.maxima.onset import Onset
from lifebayes.inference.maxima.rivals import Survey, survey
from lifebayes.inference.maxima.search import polish, search
from lifebayes.inference.maxima.surface import Surface, can_profile
from lifebayes.inference.maxima.wrapped import wrapped_search
from lifebayes.inference.maximiser import fitted_steps, principal_axes
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.starts.plain import StartingValues
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, Point, warm_heap
from lifebayes.numerics.links import REAL
from lifebayes.numerics.stencil import STEP, Local, differentiate, value_and_gradient

_THIN = 3000  # rows of each kind that are enough to find the neighbourhood of the maximum
_COARSER = 1.5  # times the stencil's step, which makes its truncation error five times as large
_DELTA_STEP = STEP / 2
_ENTRIES_AT_ONCE = 2048  # whose differences stay in the processor's cache

# A refit stops at this step, which leaves its estimate good to 1e-8 and its covariance to 1e-4.
_REFIT_TOLERANCE = 1e-4
_AUDITED = 32  # refits of a batch that are checked by the full search; it costs ten times as much
_AUDITED_IF_WRAPPED = 8  # and with a cured share, a threshold or ancillary covariates, thirty
_SAME_HEIGHT = 1e-6  # two searches whose log-likelihoods agree to this have met the same peak

_AT_FIRST_FAILURE = (
    "The threshold's estimate is the first failure itself, so it is too high and has no standard"
    " error. Other errors and limits take it as known; method='bootstrap' or a Bayes fit allows for"
    " it."
)
_AT_A_BOUNDARY = (
    "The estimates put a unit's threshold at its very failure, so there is no standard error for"
    " {}. Other errors and limits take those as known; method='bootstrap' or a Bayes fit allows for"
    " them."
)


def delta_method(
    likelihood: Likelihood, u: Array, peak: Peak, quantity: Quantity
) -> tuple[Array, Array]:
    """A quantity's coordinate v at the estimates u (d, batch) of a peak, and √(∇v' Cov ∇v)."""
    if quantity.size > _ENTRIES_AT_ONCE:
        starts = range(0, quantity.size, _ENTRIES_AT_ONCE)
        blocks = (quantity.take(slice(i, i + _ENTRIES_AT_ONCE)) for i in starts)
        v, error = np.hstack([delta_method(likelihood, u, peak, block) for block in blocks])
        return v, error
    v, gradient = value_and_gradient(
        lambda near: quantity.coordinate(likelihood.point(near)), u, peak.metric * _DELTA_STEP
    )
    gradient = gradient / _DELTA_STEP
    if len(peak.spread) == 1:
        weighted = gradient @ peak.spread[0]
    else:
        weighted = (gradient[:, None] @ peak.spread)[:, 0]
    return v, np.where(np.isinf(v), 0.0, np.sqrt((weighted * gradient).sum(axis=1)))


class Maximum:
    """The maximum likelihood estimates `u` (d, batch). Members that have none hold NaN.

    `start` adds a starting point (d, batch). Giving the `peak` skips the search. A cured share or
    a threshold of 0 has no standard error, so it counts as an estimate only if `zeros` says so.
    """

    survey: Survey | None = None
    """What else the likelihood has, if that was looked for."""

    def __init__(
        self,
        likelihood: Likelihood,
        start: Array | None = None,
        *,
        peak: Peak | None = None,
        zeros: bool = False,
    ) -> None:
        self.likelihood = likelihood
        self.peak = self._search(start) if peak is None else peak
        reached = self.peak.found | (zeros & (self.peak.ending == Ending.AT_ZERO.value))
        self.found = reached & (likelihood.n_failures > 0)
        self.u = np.where(self.found, self.peak.u, np.nan)

    def _search(self, start: Array | None) -> Peak:
        """A long sample is searched on a subset of its rows first."""
        likelihood, law = self.likelihood, self.likelihood.law
        if law.added:  # these shorten a long sample in their own way
            return (ancillary_search if law.ancillary else wrapped_search)(likelihood, start)

        def find(starting: StartingValues) -> Peak:
            if law.ancillary:
                return ancillary_search(starting.likelihood, start)
            return search(starting, start)

        if max(len(rows) for rows in likelihood.rows.values()) > 4 * _THIN:
            warm_heap()
            if start is None:
                rough = starting_values(likelihood.thinned(_THIN))
                if (near := find(rough)).found.all():
                    peak = polish(likelihood, rough, near.u)
                    if peak.found.all():
                        self.starting = rough
                        return peak
        return find(self.starting)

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
        v, error = delta_method(self.likelihood, self.u, self.peak, quantity)
        # Nothing like a normal law holds for a threshold at the first failure.
        alone = self.at_first_failure & (error == 0) & np.isfinite(v)
        if alone.any():
            moved = (self.point | {n: self.point[n] - _DELTA_STEP} for n in self._boundary_names)
            here = quantity.coordinate(self.point)
            alone &= np.any([quantity.coordinate(each) != here for each in moved], axis=0)
        if self.likelihood.size == 1 and self.at_first_failure[0]:
            names = " or ".join(self._boundary_names)
            warn(_AT_A_BOUNDARY.format(names) if self.likelihood.law.slopes else _AT_FIRST_FAILURE)
        error = np.where(alone, np.nan, error)
        return np.where(self.found & ~alone, v, np.nan), error

    def derivatives(self, function: Callable[[Array], Array], at: Array, axes: Array) -> Local:
        """Of a quantity's coordinate, for a profile likelihood."""
        return differentiate(function, at, axes)

    @cached_property
    def at_first_failure(self) -> Array:
        """By member, whether the estimates put a unit's threshold at its very failure."""
        return np.asarray(self._on_boundary.any(axis=0))

    @cached_property
    def _on_boundary(self) -> Array:
        """(d, batch): the thresholds and slopes that a failure stops, short of any peak."""
        return np.asarray(self.peak.pinned.T & np.isfinite(self.u))

    @property
    def _boundary_names(self) -> list[str]:
        pairs = zip(self.likelihood.names, self._on_boundary, strict=True)
        return [name for name, stopped in pairs if stopped.any()]

    @cached_property
    def onsets(self) -> list[Onset]:
        """The thresholds that a single fit has estimated."""
        likelihood, names = self.likelihood, self.likelihood.names
        free = likelihood.estimates_added(THRESHOLD)
        if not free or likelihood.size > 1 or not self.found[0]:
            return []
        j, first = names.index(THRESHOLD), self.starting.first_failure(self.point)
        error = np.sqrt(np.nan_to_num(self.peak.covariance[0, j, j]))
        stretched = bool(likelihood.law.slopes)
        ceiling = Polytope(likelihood).latest_threshold() if stretched else first.item()
        return [Onset(THRESHOLD, self.u[j, 0], error, first.item(), stretched, ceiling)]

    def near_threshold(self, quantity: Quantity) -> Array:
        """The entries, such as R(t) at an early time, that a plausible threshold would silence."""
        near = np.zeros(quantity.size, dtype=bool)
        for onset in self.onsets:
            silent = onset.silences(quantity, self.point, onset.latest)
            if silent.any() and onset.error > 0:
                silent &= onset.matters(quantity, self.point, self.coordinate(quantity)[1])
            near |= silent
        return near

    def mirrored(self, u: Array) -> Array:
        """Bootstrap estimates (d, ..., batch), corrected for a threshold at the first failure.

        Every replicate's first failure comes after the fit's, as that comes after the truth. So
        the excess is taken off, not added, and so is the error of a slope that moves with it.
        """
        u = u.copy()
        for name in self._boundary_names:
            j, link = self.likelihood.names.index(name), self.likelihood.law.links[name]
            mirrored = np.maximum(2 * link.value(self.u[j]) - link.value(u[j]), link.low)
            u[j] = np.where(self._on_boundary[j], link.inverse(mirrored), u[j])
        return u

    def _stencil_axes(self) -> Array:
        """(batch, d, d): steps along the principal axes of the information, fitted to it."""
        variances, directions = principal_axes(self.peak.spread)
        steps = fitted_steps(1 / variances, self.likelihood.n_failures)
        return np.asarray(self.peak.metric @ (directions * steps[:, None]))

    def numerical_error(self) -> float:
        """For a single sample: the relative step that Newton would take with a coarser stencil."""
        if self.at_first_failure[0]:
            rest = self.likelihood.holding({n: self.point[n] for n in self._boundary_names})
            own = 0.0 if self._boundary_names == [THRESHOLD] else BOUNDARY_ERROR
            return max(own, Maximum(rest).numerical_error() if rest.names else 0.0)
        likelihood, axes = self.likelihood, _COARSER * self._stencil_axes()
        local = likelihood.local(self.u, axes, self.starting.time_unit(self.point) + np.zeros(1))
        step = axes[0] @ np.linalg.solve(local.hessian[0], local.gradient[0])
        real = [likelihood.law.links[name] == REAL for name in likelihood.names]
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

    def refit(self, likelihood: Likelihood, parents: Array) -> "Maximum":
        """The maxima for samples drawn from the members `parents` of this fit.

        Each search starts at its parent's estimate, and only those that fail get the full search.
        That could miss a higher peak or ridge elsewhere, so it is done only where there is at most
        one peak, or where the full search agrees on a part of the batch: for a family of two
        parameters, and for one with a single peak that has been given a cured share or a threshold.
        """
        law = likelihood.law
        plain = law.core.single_peak and not self.at_first_failure.any()
        if not plain and (len(likelihood.names) > 2 or law.plain.limits or law.added):
            return Maximum(likelihood, zeros=True)
        metric, unit = (each[parents] for each in self._refit_scales)
        start = self.u[:, parents]
        peak = Surface(likelihood, start, unit).climb_directly(metric, 2, _REFIT_TOLERANCE)
        doubtful = ~peak.found
        if not law.single_peak:
            # A rival peak is likeliest where the estimate has moved furthest or is least sure.
            moved = np.abs(np.linalg.solve(metric, (peak.u - start).T[..., None])).sum(axis=(1, 2))
            audited = _AUDITED_IF_WRAPPED if law.added or law.ancillary else _AUDITED
            for suspicion in (moved, peak.spread.trace(axis1=1, axis2=2)):
                doubtful[np.argsort(np.where(doubtful, -np.inf, suspicion))[-audited // 2 :]] = True
        if len(lanes := np.flatnonzero(doubtful)):
            full = Maximum(likelihood.take(lanes)).peak
            if (peak.found[lanes] & (full.value > peak.value[lanes] + _SAME_HEIGHT)).any():
                return Maximum(likelihood, zeros=True)
            failed = np.flatnonzero(~peak.found[lanes])
            peak.put(lanes[failed], full.take(failed))
        return Maximum(likelihood, peak=peak, zeros=True)
