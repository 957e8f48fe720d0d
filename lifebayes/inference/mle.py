"""Maximum likelihood for a batch of samples, and the reason where there is no maximum."""

from functools import cached_property

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import Ending, Peak, fitted_steps, principal_axes
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.search import is_charted, polish, search
from lifebayes.inference.starting import StartingValues
from lifebayes.inference.surface import Surface, can_profile
from lifebayes.numerics.arrays import Array, Point, warm_heap
from lifebayes.numerics.links import REAL
from lifebayes.numerics.stencil import STEP, differentiate

_THIN = 3000  # rows of each kind that are enough to find the neighbourhood of the maximum
_COARSER = 1.5  # times the stencil's step, which makes its truncation error five times as large
_RUNNING = 2.5  # a coordinate that drifts this many units of the metric is named as running away

# A refit stops at this step, which leaves its estimate good to 1e-8 and its covariance to 1e-4.
_REFIT_TOLERANCE = 1e-4
_AUDITED = 32  # refits of a batch that are checked by the full search; it costs ten times as much
_SAME_HEIGHT = 1e-6  # two searches whose log-likelihoods agree to this have met the same peak


class Maximum:
    """The maximum likelihood estimates `u` (d, batch). Members that have none hold NaN.

    `start` adds a starting point (d, batch). Giving the `peak` skips the search.
    """

    def __init__(
        self, likelihood: Likelihood, start: Array | None = None, *, peak: Peak | None = None
    ) -> None:
        self.likelihood = likelihood
        self.peak = self._search(start) if peak is None else peak
        self.found = self.peak.found & (likelihood.n_failures > 0)
        self.u = np.where(self.found, self.peak.u, np.nan)

    def _search(self, start: Array | None) -> Peak:
        """A long sample is searched on a subset of its rows first."""
        if max(len(rows) for rows in self.likelihood.rows.values()) > 4 * _THIN:
            warm_heap()
            if start is None:
                rough = StartingValues(self.likelihood.thinned(_THIN))
                if (near := search(rough)).found.all():
                    peak = polish(self.likelihood, rough, near.u)
                    if peak.found.all():
                        self.starting = rough
                        return peak
        return search(self.starting, start)

    @cached_property
    def starting(self) -> StartingValues:
        return StartingValues(self.likelihood)

    @cached_property
    def point(self) -> Point:
        return self.likelihood.point(self.u)

    def value(self, quantity: Quantity) -> Array:
        return np.where(self.found, quantity.value(self.point), np.nan)

    def coordinate(self, quantity: Quantity) -> tuple[Array, Array]:
        """A quantity v on its unconstrained scale, and the delta method's √(∇v' Cov ∇v)."""
        step = STEP / 2
        local = differentiate(
            lambda u: quantity.coordinate(self.likelihood.point(u)), self.u, self.peak.metric * step
        )
        gradient = local.gradient / step
        variance = ((gradient[:, None] @ self.peak.spread)[:, 0] * gradient).sum(axis=1)
        error = np.where(np.isinf(local.value), 0.0, np.sqrt(variance))
        return np.where(self.found, local.value, np.nan), error

    def _stencil_axes(self) -> Array:
        """(batch, d, d): steps along the principal axes of the information, fitted to it."""
        variances, directions = principal_axes(self.peak.spread)
        steps = fitted_steps(1 / variances, self.likelihood.n_failures)
        return np.asarray(self.peak.metric @ (directions * steps[:, None]))

    def numerical_error(self) -> float:
        """For a single sample: the relative step that Newton would take with a coarser stencil."""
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
        one peak, or for a family of two parameters on which the full search agrees.
        """
        law = likelihood.law
        if not law.single_peak and (len(likelihood.names) > 2 or law.limits):
            return Maximum(likelihood)
        metric, unit = (each[parents] for each in self._refit_scales)
        start = self.u[:, parents]
        peak = Surface(likelihood, start, unit).climb_directly(metric, 2, _REFIT_TOLERANCE)
        doubtful = ~peak.found
        if not law.single_peak:
            # A rival peak is likeliest where the estimate has moved furthest or is least sure.
            moved = np.abs(np.linalg.solve(metric, (peak.u - start).T[..., None])).sum(axis=(1, 2))
            for suspicion in (moved, peak.spread.trace(axis1=1, axis2=2)):
                doubtful[np.argsort(np.where(doubtful, -np.inf, suspicion))[-_AUDITED // 2 :]] = (
                    True
                )
        if len(lanes := np.flatnonzero(doubtful)):
            full = Maximum(likelihood.take(lanes)).peak
            if (peak.found[lanes] & (full.value > peak.value[lanes] + _SAME_HEIGHT)).any():
                return Maximum(likelihood)
            failed = np.flatnonzero(~peak.found[lanes])
            peak.put(lanes[failed], full.take(failed))
        return Maximum(likelihood, peak=peak)

    # Reasons

    @property
    def undecided(self) -> bool:
        """Whether rounding stopped the first sample's search, so that an MLE may yet exist."""
        # A built-in law is exact until it overflows, which is far along a ridge that it names.
        return bool(self.peak.ending[0] == Ending.UNKNOWN) and not is_charted(self.likelihood)

    def _drift(self) -> list[tuple[str, int]]:
        """The parameters that went far up (+1) or down (-1) in the first sample's search."""
        names, start = self.likelihood.names, self.starting.starts()[:, 0, :1]
        point = self.likelihood.point(start)
        unit = np.atleast_1d(self.starting.time_unit(point))
        sizes = np.abs(self.starting.metric(point, unit, names)[0]).diagonal()
        drift = zip(names, (self.peak.u - start)[:, 0] / sizes, strict=True)
        return [(name, int(np.sign(by))) for name, by in drift if abs(by) > _RUNNING]

    def why_none(self) -> str:
        """Which parameters run away in the first sample and to what limit, or what is amiss."""
        law = self.likelihood.law
        if not np.isfinite(self.peak.value[0]):
            return "the likelihood is zero or undefined at every starting point"
        if self.undecided:
            ends = zip(self.likelihood.names, self.peak.u[:, 0], strict=True)
            place = ", ".join(f"{name}={law.links[name].value(u):.3g}" for name, u in ends)
            return (
                f"rounding stopped the search at {place}, beyond which the family's formula"
                " overflows or loses all its digits, so a maximum may lie there unseen. Give the"
                " times in a unit that brings them near 1, or define the family by a"
                " cumulative_hazard written with np.expm1 and np.log1p"
            )
        if not (moving := self._drift()):
            return (
                "the likelihood is level along a ridge, so these data cannot tell the parameters"
                " apart"
            )
        limit = ""
        for way, family in law.limits.items():
            if set(way) <= set(moving):
                moving, limit = list(way), f", towards {family} as its limit"
                break
        runs = [f"{name} runs to {law.links[name].end(side)}" for name, side in moving]
        return f"the likelihood keeps rising as {' and '.join(runs)}{limit}"
