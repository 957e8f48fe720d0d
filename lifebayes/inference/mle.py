"""Maximum likelihood for a batch of samples, and the reason where there is no maximum."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import Objective, Peak, maximise
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.survey import Survey
from lifebayes.numerics.arrays import Array, Point, take_lanes, warm_heap
from lifebayes.numerics.links import REAL
from lifebayes.numerics.stencil import STEP, Local, differentiate

_THIN = 3000  # rows of each kind that are enough to find the neighbourhood of the maximum


def likelihood_objective(likelihood: Likelihood, members: Array, width: Array) -> Objective:
    """The log-likelihood for searches whose lanes belong to the given members of the batch."""

    def objective(at: Array, axes: Array, lanes: Array) -> Local:
        whole = len(lanes) == len(members) == likelihood.size
        part = likelihood if whole else likelihood.take(members[lanes])
        return part.local(
            at,
            axes,
            (
                np.broadcast_to(take_lanes(width, lanes), lanes.shape)
                if likelihood.law.slopes
                else width
            ),
        )

    return objective


def _climb(likelihood: Likelihood, starts: Array, survey: Survey) -> Peak:
    names, count = likelihood.names, starts.shape[1]
    members = np.tile(np.arange(likelihood.size), count)
    tiled = survey if count == 1 else survey.take(members)

    def search(survey: Survey, start: Array, unit: Array, members: Array) -> Peak:
        metric = survey.metric(survey.likelihood.point(start), unit, names)
        objective = likelihood_objective(likelihood, members, unit)
        failures = take_lanes(likelihood.n_failures, members)
        return maximise(objective, start, metric, failures, survey.limits(names))

    def by_lane(measure: Callable[[Point], Array], u: Array) -> Array:
        return measure(tiled.likelihood.point(u)) + np.zeros(len(members))

    start = starts.reshape(len(names), -1)
    unit = by_lane(tiled.time_unit, start)
    peak = search(tiled, start, unit, members)
    if likelihood.law.single_peak or likelihood.law.scale not in names:
        return peak.best_of(count)
    # Along a ridge that keeps narrowing, a stencil made for the start at last sees a false peak.
    # A true one stands when it is sought again with a stencil made for it.
    final = by_lane(tiled.finest_unit, peak.u)
    if len(narrow := np.flatnonzero(peak.found & (final < unit / 200))):
        again = search(tiled.take(narrow), peak.u[:, narrow], final[narrow], members[narrow])
        peak.put(narrow, again)
        peak.found[narrow] &= by_lane(tiled.finest_unit, peak.u)[narrow] > final[narrow] / 1.1
    return peak.best_of(count)


class Maximum:
    """The maximum likelihood estimates. Members of the batch that have none hold NaN."""

    def __init__(self, likelihood: Likelihood, start: Array | None = None) -> None:
        self.likelihood = likelihood
        long = max(len(rows) for rows in likelihood.rows.values()) > 4 * _THIN
        if long:
            warm_heap()
        rough = likelihood.thinned(_THIN) if long and start is None else likelihood
        self.survey = Survey(rough)
        starts = self.survey.starts()
        if start is not None:
            starts = np.concatenate([starts, start[:, None]], axis=1)
        self.peak = _climb(rough, starts, self.survey)
        if rough is not likelihood:
            if not self.peak.found.all():
                self.survey = Survey(likelihood)
            starts = self.peak.u[:, None] if self.peak.found.all() else self.survey.starts()
            self.peak = _climb(likelihood, starts, self.survey)
        self.found = self.peak.found & (likelihood.n_failures > 0)
        self.u = np.where(self.found, self.peak.u, np.nan)

    @cached_property
    def point(self) -> Point:
        return self.likelihood.point(self.u)

    def value(self, quantity: Quantity) -> Array:
        return np.where(self.found, quantity.value(self.point), np.nan)

    def coordinate(self, quantity: Quantity) -> tuple[Array, Array]:
        """A quantity on its unconstrained scale, with its standard error by the delta method."""
        local = differentiate(
            lambda u: quantity.coordinate(self.likelihood.point(u)),
            self.u,
            self.peak.metric * (STEP / 2),
        )
        gradient = local.gradient / (STEP / 2)
        variance = ((gradient[:, None] @ self.peak.spread)[:, 0] * gradient).sum(axis=1)
        error = np.where(np.isinf(local.value), 0.0, np.sqrt(variance))
        return np.where(self.found, local.value, np.nan), error

    def numerical_error(self) -> float:
        """For a single sample: the relative step that Newton would take with a coarser stencil."""
        likelihood, peak = self.likelihood, self.peak
        variances, directions = np.linalg.eigh(peak.spread)
        lengths = 1.5 * STEP * np.sqrt(np.minimum(1.0, likelihood.n_failures[:, None] * variances))
        axes = peak.metric @ (directions * lengths[:, None])
        local = likelihood.local(self.u, axes, self.survey.time_unit(self.point) + np.zeros(1))
        step = axes[0] @ np.linalg.solve(local.hessian[0], local.gradient[0])
        real = [likelihood.law.links[name] == REAL for name in likelihood.names]
        sizes = np.maximum(np.abs(self.u[:, 0]), np.sqrt(peak.covariance[0].diagonal()))
        return float(np.abs(step / np.where(real, sizes, 1.0)).max())

    def why_none(self) -> str:
        """Which parameters run away in the first sample, and to what limit."""
        law, names = self.likelihood.law, self.likelihood.names
        if not np.isfinite(self.peak.value[0]):
            return "the likelihood is zero or undefined at every starting point"
        start = self.survey.starts()[:, 0, :1]
        unit = np.atleast_1d(self.survey.time_unit(self.likelihood.point(start)))
        sizes = np.abs(self.survey.metric(self.likelihood.point(start), unit, names)[0]).diagonal()
        drift = (self.peak.u - start)[:, 0] / sizes
        moving = [
            (name, int(np.sign(by))) for name, by in zip(names, drift, strict=True) if abs(by) > 2.5
        ]
        if not moving:
            return (
                "the likelihood is level along a ridge, so these data cannot tell the parameters"
                " apart"
            )
        limit = ""
        for way, family in law.limits.items():
            if set(way) <= set(moving) and not limit:
                moving, limit = list(way), f", towards {family} as its limit"
        ends = [f"{name} runs to {law.links[name].end(side)}" for name, side in moving]
        return f"the likelihood keeps rising as {' and '.join(ends)}{limit}"
