"""Starting values and step sizes for a plain family."""

from functools import cached_property

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.dimensions import dimensions
from lifebayes.families.law import Outline
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.starts.base import (
    EXACT_FARTHEST,
    LEAST_FAILURES,
    LEVEL,
    MIDDLE,
    Place,
    StartingValues,
    before_points,
)
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.roots import solve_increasing

_TIED = 1e-10  # a spread of log times below this is rounding
_SHARP = 20.0  # times the slope of log H amid the failures: the density all but jumps there
_DRAG_STEP = 0.01  # in a shape; the metric needs only two or three digits
_MOVES = np.logspace(-30, 30, 121)  # from which that of a shape of unknown dimension is chosen
_QUARTILES = np.log(-np.log([[0.75], [0.25]]))  # as values of log H


def failure_times(likelihood: Likelihood) -> Rows:
    """Every failure at one log time, weighted by its share of its sample's failures.

    An interval's failures stand at its midpoint. A failure at time 0 has no share.
    """
    parts = [likelihood.rows["hazard"]]
    for kind in ("span", "tally"):
        if (rows := likelihood.rows.get(kind)) is not None:
            start = LOG_ZERO if rows.entry is None else rows.entry
            midpoint = np.logaddexp(rows.time, start) - np.log(2)
            parts.append(Rows(midpoint, rows.weight, None, rows.covariates))
    failed = parts[0] if len(parts) == 1 else Rows.join(parts)
    weight = failed.weight * (failed.time > LOG_ZERO)
    share = weight / np.maximum(weight.sum(axis=0), np.finfo(float).tiny)
    return Rows(failed.time, share, None, failed.covariates)


def _outline(likelihood: Likelihood) -> Outline:
    """The first failure, the mean of the failures, and the last time of any kind, all in logs."""
    failed, exposed = failure_times(likelihood), likelihood.rows["exposure"].time
    x, share = failed.time, failed.weight
    last = np.maximum(exposed.max(axis=0, initial=-np.inf), x.max(axis=0, initial=-np.inf))
    last = np.where(last > LOG_ZERO, last, 0.0)
    middle = np.where(share.any(axis=0), (share * x).sum(axis=0), last)
    first = np.minimum(np.where(share > 0, x, np.inf).min(axis=0, initial=np.inf), middle)
    spread = last - middle
    return Outline(first, middle, last, np.where(spread > _TIED, spread, 1.0))


class FamilyStarts(StartingValues):
    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self._law = likelihood, likelihood.model.law
        self.failures = np.maximum(likelihood.n_failures, LEAST_FAILURES)
        self.outline, self.scale = _outline(likelihood), self._law.scale
        # What changes with the unit of time, where the family declares no time scale.
        self._carriers = [] if self.scale else list(dimensions(self._law))
        sole_carrier = self._carriers[0] if len(self._carriers) == 1 else None
        self.substitute = None if self.scale else self._law.power or sole_carrier

    # Starting values

    @cached_property
    def _proposals(self) -> list[Point]:
        """The law's starts, without the parameters that are held."""
        names, starts = self.likelihood.names, self._law.starts(self.outline)
        return [{name: u for name, u in start.items() if name in names} for start in starts]

    @property
    def n_proposals(self) -> int:
        return len(self._proposals)

    def leaves_scale(self) -> Array:
        return np.array([[self.scale not in proposal] for proposal in self._proposals])

    def filled(self, given: Point, proposal: int = 0) -> Point:
        # Many formulas are degenerate where a shape of either sign is 0.
        neutral = {
            name: np.full(1, 1.0 if self.scale and self.is_signed_shape(name) else 0.0)
            for name in self.likelihood.names
        }
        return {**neutral, **self._proposals[proposal], **self.likelihood.held, **given}

    def _middle(self, u: Point) -> Array:
        return u.get(MIDDLE, self.outline.middle)

    def _level(self, u: Point) -> Array:
        return u.get(LEVEL, self.middle_level)

    def _standard_time(self, level: Array, u: Point) -> Array:
        """The log time at which log H reaches a level, were the time scale 1."""
        assert self.scale is not None
        return self._law.log_time(level, {**u, self.scale: np.zeros(1)})

    def family_level(self, x: Array, u: Point) -> Array:
        return self._law.log_cumulative(x, u)

    def matching_scale(self, u: Point) -> Array:
        log_scale = self._middle(u) - self._standard_time(self._level(u), u)
        return np.asarray(self._law.scale_sign * log_scale)

    def _matching(self, name: str, u: Point) -> Array:
        """The same for any one coordinate, by a search; NaN if no value of it will do."""
        middle, level = self._middle(u), self._level(u)

        def excess(coordinate: Array) -> Array:
            return np.asarray(self._law.log_cumulative(middle, u | {name: coordinate}) - level)

        sign = np.where(excess(u[name] + 1) < excess(u[name]), -1.0, 1.0)
        start = u[name] + np.zeros(sign.shape)
        doublings = int(np.log2(EXACT_FARTHEST)) + 1
        return solve_increasing(
            lambda v: sign * excess(v), start, tolerance=1e-3, doublings=doublings
        )

    def place(self, name: str, u: Point) -> Place:
        if name == self.scale:
            return self.usual_place(self.matching_scale(u), self.time_unit(u))
        centre = self._matching(name, u) if name == self.substitute else u[name]
        return self.usual_place(centre, np.ones(1))

    # Units of time

    def time_unit(self, u: Point) -> Array:
        if self.scale is None:
            return self.outline.spread
        if self.scale == self._law.power:
            return np.asarray(1 / np.abs(self._law.exponent(u)))
        levels = self._level(u) + before_points(np.array([-0.5, 0.5]), u)
        before, after = self._standard_time(levels, u)
        unit = after - before
        return np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)

    def finest_unit(self, u: Point) -> Array:
        """The unit at a log time x is 1 / (d log H / dx), which is H / (t h)."""
        rows, middle = self.likelihood.rows["hazard"], self.outline.middle[None]
        x = np.where((rows.weight > 0) & (rows.time > LOG_ZERO), rows.time, middle)
        lanes = np.broadcast(middle[0], *u.values()).shape
        x = np.vstack([np.broadcast_to(each, (len(each), *lanes)) for each in (middle, x)])
        units = np.exp(self._law.log_cumulative(x, u) - self._law.log_hazard(x, u) - x)
        least = np.where(units > 0, units, np.inf).min(axis=0)
        unit = np.where(least * _SHARP > units[0], units[0], least)
        return np.where((unit > 0) & (unit < np.inf), unit, 1.0)

    def log_width(self, u: Point) -> Array:
        lower, upper = self._law.log_time(_QUARTILES, u)
        return np.asarray(np.log(upper - lower))

    # Step sizes

    def shape_limit(self, name: str) -> float:
        """In H = λ t^k, log λ moves log t times as far as k does."""
        size = np.abs(self.outline.middle).max() if name in self._carriers else 1.0
        return super().shape_limit(name) * max(size, 1.0)

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        metric = np.zeros((len(unit), len(names), len(names)))
        for j, name in enumerate(names):
            if name == self.scale:
                metric[:, j, j] = unit
            else:
                metric[:, j, j] = self._signed_unit(name, u) if self.is_signed_shape(name) else 1.0
        shapes = {name: j for j, name in enumerate(names) if name != self.scale}
        if drag and self.substitute in names:
            self._drag_substitute(metric, u, shapes)
        if drag and shapes and self.scale in names and self.scale != self._law.power:
            self._drag_scale(metric, u, shapes, names.index(self.scale))
        return metric

    def _drag_scale(self, metric: Array, u: Point, shapes: dict[str, int], row: int) -> None:
        """Add to each shape's move the scale's that keeps the middle quantile where it is."""
        steps = np.kron(np.eye(len(shapes)), [-_DRAG_STEP, _DRAG_STEP])  # each down, and then up
        moved = {
            name: u[name] + step[:, None] * metric[:, j, j]
            for (name, j), step in zip(shapes.items(), steps, strict=True)
        }
        times = self._standard_time(self.middle_level, u | moved)
        shift = self._law.scale_sign * (times[::2] - times[1::2]) / (2 * _DRAG_STEP)
        metric[:, row, list(shapes.values())] = np.where(np.isfinite(shift), shift, 0.0).T

    def _drag_substitute(self, metric: Array, u: Point, shapes: dict[str, int]) -> None:
        """Add to each shape's move the substitute's that cancels its change in the middle log H."""
        assert self.substitute is not None
        middle, row = self.outline.middle, shapes[self.substitute]
        level, rises = self._law.log_cumulative(middle, u), {}
        for name, j in shapes.items():
            moved = u | {name: u[name] + _DRAG_STEP * metric[:, j, j]}
            rises[j] = self._law.log_cumulative(middle, moved) - level
        for j in rises.keys() - {row}:
            shift = -rises[j] / rises[row] * metric[:, row, row]
            metric[:, row, j] = np.where(np.isfinite(shift), shift, 0.0)

    def _signed_unit(self, name: str, u: Point) -> Array:
        """A moderate move in a shape of either sign.

        Beside a time scale it is a pure number. Otherwise it may carry any power of the unit of
        time, so its unit is measured: the longest move that changes log H by less than 1.
        """
        if self.scale is not None:
            return np.maximum(np.abs(u[name]), 1.0)
        moved = {**u, name: u[name] + before_points(np.append(0.0, _MOVES), u)}
        levels = self._law.log_cumulative(self.outline.last, moved)
        moderate = np.logical_and.accumulate(np.abs(levels[1:] - levels[0]) < 1)
        return np.where(moderate[0], _MOVES[moderate.sum(axis=0) - 1], 1.0)
