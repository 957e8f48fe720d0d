"""The function that a search for the MLE climbs: the log-likelihood, or a profile of it."""

from functools import partial

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import SHALLOW, Objective, maximise, newton
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.chebyshev import NODES, interpolated_peak
from lifebayes.numerics.stencil import STEPS, Local, Order, differentiate

_FARTHEST_ORIGIN = 300.0  # of log λ; a baseline beyond this could overflow a user's formula
_DRAG_STEP = 1e-5  # balances the errors of a second-order first difference, each near 1e-10


def can_profile(likelihood: Likelihood) -> bool:
    """Whether the power is maximised out in closed form.

    With covariates that would cost a model its own shortcut to the derivatives.
    """
    plain = not likelihood.has_covariates and "span" not in likelihood.rows
    return plain and likelihood.model.power in likelihood.names


class Surface:
    """The log-likelihood about a start (d, n) for each member of a batch.

    A parameter that multiplies the hazard is profiled out. That saves a dimension, and straightens
    the curved ridge along which it trades against the shapes (Ross, 1990, "Nonlinear Estimation").
    Arguments and results are in all d coordinates. `time_unit` is as in `StartingValues`.
    """

    def __init__(self, likelihood: Likelihood, start: Array, time_unit: Array) -> None:
        self._likelihood, self._time_unit = likelihood, time_unit
        names, power = likelihood.names, likelihood.model.power
        self._power = names.index(power) if power and can_profile(likelihood) else None
        self._searched = [i for i in range(len(names)) if i != self._power]
        self._start, self._lanes = start[self._searched], np.arange(start.shape[1])
        if self._power is not None:
            origin = np.fmin(start[self._power], _FARTHEST_ORIGIN)
            self._origin = np.maximum(origin, -_FARTHEST_ORIGIN)

    def climb(self, metric: Array, limits: Array, iterations: int) -> Peak:
        """By the safeguarded search."""
        if not self._searched:
            return self._closed_form()
        peak = maximise(
            self._objective(order=4),
            self._start,
            self._reduced(metric),
            self._likelihood.n_failures,
            limits[self._searched],
            iterations=iterations,
        )
        return self._with_power(peak)

    def climb_directly(self, metric: Array, tolerance: float) -> Peak:
        """By bare Newton steps on a small stencil, which find only a plain peak near the start."""
        if not self._searched:
            return self._closed_form()
        failures = self._likelihood.n_failures + np.zeros(len(self._lanes))
        objective, metric = self._objective(order=2), self._reduced(metric)
        peak = newton(objective, self._start, metric, failures, STEPS[2], tolerance)
        return self._with_power(peak)

    def interpolate(self, metric: Array) -> Peak | None:
        """For one sample whose profile has one coordinate: a plain peak within a move of the start.

        It takes one call of the law where a climb takes six, which makes a small fit over twice as
        quick. None if the peak is further off, or too shallow to be sure of.
        """
        move = self._reduced(metric)
        power = self._slice(self._start[:, None] + move * NODES[:, None])
        found = interpolated_peak(np.hstack([power.profile(), power.best(power.count)]))
        if found is None:
            return None
        x, (value, slope, curvature) = found  # each is of the profile, and then of the best power
        if not curvature[0] * SHALLOW < -1:
            return None
        ending, spread = np.array([Ending.PEAK.value]), np.full((1, 1, 1), -1 / curvature[0])
        peak = Peak(self._start + x * move[0], value[:1], ending, spread, move)
        return self._joined(peak, value[1:], slope[1:])

    def _reduced(self, metric: Array) -> Array:
        if self._power is None:
            return metric
        return metric.take(self._searched, axis=1).take(self._searched, axis=2)

    def _point(self, part: Likelihood, lanes: Array, u: Array) -> Point:
        """The searched coordinates by name, with what is held, and a profiled power's origin."""
        point = part.held | {part.names[i]: x for i, x in zip(self._searched, u, strict=True)}
        if self._power is not None:
            point[part.names[self._power]] = self._origin[lanes]
        return point

    def _height(self, part: Likelihood, lanes: Array, u: Array) -> Array:
        point = self._point(part, lanes, u)
        if self._power is None:
            return part(point)
        return PowerSlice(part, point, self._origin[lanes]).profile()

    def _objective(self, order: Order) -> Objective:
        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            whole = len(lanes) == len(self._lanes)
            part = self._likelihood if whole else self._likelihood.take(lanes)
            if part.has_covariates:
                return part.local(at, axes, self._time_unit[lanes])
            return differentiate(partial(self._height, part, lanes), at, axes, order)

        return objective

    def _slice(self, u: Array) -> PowerSlice:
        point = self._point(self._likelihood, self._lanes, u)
        return PowerSlice(self._likelihood, point, self._origin)

    def _closed_form(self) -> Peak:
        """The peak when the power is the only free parameter. The information about log λ is r."""
        power = self._slice(self._start)
        ones = np.ones((len(self._lanes), 1, 1))
        u, value = power.best(power.count) * ones[:, 0].T, power.profile() * ones[:, 0, 0]
        ending = np.where(np.isfinite(value), Ending.PEAK, Ending.UNFINISHED)
        unit = np.reshape(1 / np.abs(power.exponent), (-1, 1, 1))
        return Peak(u, value, ending, ones / power.count[:, None, None], ones * unit)

    def _with_power(self, peak: Peak) -> Peak:
        """A peak of the profile, with the power put back."""
        if self._power is None:
            return peak

        def best_power(u: Array) -> Array:
            return self._slice(u).best(self._likelihood.n_failures)

        power = differentiate(best_power, peak.u, peak.metric * _DRAG_STEP, order=2)
        return self._joined(peak, power.value, power.gradient / _DRAG_STEP)

    def _joined(self, peak: Peak, power: Array, drag: Array) -> Peak:
        """The same, given the best power (n,) and its slopes (n, d - 1) along the peak's metric.

        Each column of the metric drags the power along its best value, and one more column moves
        log λ alone. The information in those coordinates is block diagonal: the profile's
        curvature, and the number of failures (Seber and Wild, 1989).
        """
        likelihood, searched, p = self._likelihood, self._searched, self._power
        d, n = len(likelihood.names), len(self._lanes)
        u, metric, spread = np.empty((d, n)), np.zeros((n, d, d)), np.zeros((n, d, d))
        block = (slice(None), np.array(searched)[:, None], searched)
        u[searched], metric[block], spread[block] = peak.u, peak.metric, peak.spread
        u[p], metric[:, p, searched] = power, drag
        exponent = likelihood.model.exponent(self._point(likelihood, self._lanes, peak.u))
        metric[:, p, p], spread[:, p, p] = 1 / np.abs(exponent), 1 / likelihood.n_failures
        return Peak(u, peak.value, peak.ending, spread, metric)
