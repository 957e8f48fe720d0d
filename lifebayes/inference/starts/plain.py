"""A first look at the data: where each parameter lies, and how far it moves per unit of effect."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.dimensions import dimensions
from lifebayes.families.law import Outline
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, column, pick
from lifebayes.numerics.axis import Guess
from lifebayes.numerics.links import REAL
from lifebayes.numerics.roots import solve_increasing

_LEAST_FAILURES = 0.5  # stands in for none, so that a sample without failures still has a scale
_TIED = 1e-10  # a spread of log times below this is rounding
_RIDGE = 1e-3  # added to the normal equations: the failures alone may not determine every slope
_COLLINEAR = 1e-13  # added to the covariates' correlations, which rounding could make singular
_SHARP = 20.0  # times the slope of log H amid the failures, which marks a threshold
_DRAG_STEP = 0.01  # in a shape; the metric needs only two or three digits

# How far a coordinate can go. A shape's effect is lost to rounding as exp(-|u|), but the scale, the
# slopes and the powers enter exactly.
_SHAPE_LIMIT, _POWER_LIMIT = 25.0, 1e5  # from a search's start: a factor of 10^11 in a shape
_SHAPE_FARTHEST, _EXACT_FARTHEST = 70.0, 1e4  # from a posterior's centre

_UNITS = np.logspace(-30, 30, 121)
_SCAN = np.sinh(np.linspace(-4.3, 4.3, 41))  # moves of up to 37 (a factor of 10^16), finest near 0


def _failure_rows(likelihood: Likelihood) -> Rows:
    """Every failure at one log time: an interval's failures stand near its middle."""
    parts = [likelihood.rows["hazard"]]
    for kind in ("span", "tally"):
        if (rows := likelihood.rows.get(kind)) is not None:
            start = LOG_ZERO if rows.entry is None else rows.entry
            middle = np.logaddexp(rows.time, start) - np.log(2)
            parts.append(Rows(middle, rows.weight, None, rows.covariates))
    return parts[0] if len(parts) == 1 else Rows.join(parts)


def _outline(failed: Array, share: Array, exposed: Array) -> Outline:
    """From log times (rows, batch), with each failure's share of its sample's failures."""
    last = np.maximum(exposed.max(axis=0, initial=-np.inf), failed.max(axis=0, initial=-np.inf))
    last = np.where(last > LOG_ZERO, last, 0.0)
    middle = np.where(share.any(axis=0), (share * failed).sum(axis=0), last)
    first = np.minimum(np.where(share > 0, failed, np.inf).min(axis=0, initial=np.inf), middle)
    spread = last - middle
    return Outline(first, middle, last, np.where(spread > _TIED, spread, 1.0))


def _stacked(steps: Array, u: Point) -> Array:
    """Values on a new first axis, so that one call of the law serves them all at the points u."""
    return column(steps, 1 + max(1, *(np.ndim(each) for each in u.values())))


class Landmark(NamedTuple):
    """A log time, log H there, and the change in log time that would add 1 to log H."""

    time: Array
    level: Array
    unit: Array


class StartingValues:
    """Starting values and step sizes for a batch of samples, from their log times in brief.

    `outline` summarises the log times, after least-squares `slopes` have taken out the covariates.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.law = likelihood, likelihood.law
        self.failures = np.maximum(likelihood.n_failures, _LEAST_FAILURES)
        self._free_slopes = [name for name in likelihood.names if name in self.law.slopes]
        failed, exposed = _failure_rows(likelihood), likelihood.rows["exposure"]
        x, ends, weight = failed.time, exposed.time, failed.weight * (failed.time > LOG_ZERO)
        share = weight / np.maximum(weight.sum(axis=0), 1e-300)
        self.slopes: Point = {}
        if failed.covariates is not None and exposed.covariates is not None:
            self._failures_covariates = failed.covariates.T @ share
            self.slopes = self._least_squares(failed.covariates, x, share)
            effects = self._effects(self.slopes)
            x, ends = x - failed.covariates @ effects, ends - exposed.covariates @ effects
        self.outline = _outline(x, share, ends)

    def take(self, lanes: Array) -> "StartingValues":
        return StartingValues(self.likelihood.take(lanes))

    def time_like(self, name: str) -> bool:
        """Whether the coordinate shifts log time: the scale's and the slopes' do."""
        return name == self.law.scale or name in self.law.slopes

    def is_signed_shape(self, name: str) -> bool:
        """Whether it is a shape of either sign, whose coordinate is therefore no logarithm."""
        return not self.time_like(name) and self.law.links[name] == REAL

    def stride(self, name: str) -> float:
        """A moderate move in a coordinate that does not shift log time."""
        return 1.0

    @cached_property
    def stand_in(self) -> str | None:
        """In a family with no time scale, the parameter that sets the general length of life.

        That is its power, or else the only parameter that changes with the unit of time.
        """
        core = self.likelihood.law.core
        if core.scale is not None:
            return None
        if core.power is not None:
            return core.power
        carriers = list(dimensions(core))
        return carriers[0] if len(carriers) == 1 else None

    def typical(self, u: Point) -> Point:
        """The point for `law.plain` that describes a typical unit."""
        return u

    def first_failure(self, u: Point) -> Array:
        """The log time by which a unit is first known to have failed, or else the last time."""
        return np.minimum(self.likelihood.first_failure(), self.outline.last)

    # Covariates

    @property
    def _has_constant(self) -> bool:
        """Whether a free parameter other than the slopes sets the general length of life."""
        law = self.likelihood.law
        if law.scale is None and law.core.scale is None:
            return len(self.likelihood.names) > len(self._free_slopes)
        return (law.scale or law.core.scale) in self.likelihood.names

    def _free_columns(self, covariates: Array) -> Array:
        return covariates[:, [self.law.slopes.index(name) for name in self._free_slopes]]

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The mean m of the free slopes' covariates X, and W that makes (X - m) W orthonormal."""
        groups = [
            rows.covariates
            for kind, rows in self.likelihood.rows.items()
            if rows.covariates is not None and kind != "hazard"
        ]
        design = self._free_columns(np.concatenate(groups))
        if len(design) == 0:
            return np.zeros(design.shape[1]), np.eye(design.shape[1])
        mean = design.mean(axis=0) * self._has_constant
        centred = design - mean
        size = np.sqrt((centred**2).mean(axis=0))
        size = np.where(size > 0, size, 1.0)
        correlation = centred.T @ centred / (len(design) * np.outer(size, size))
        factor = np.linalg.cholesky(correlation + _COLLINEAR * np.eye(len(size)))
        return mean, np.linalg.inv(factor).T / size[:, None]

    def mean_covariate(self, name: str) -> float:
        return float(self._whitening[0][self._free_slopes.index(name)])

    def _effects(self, slopes: Point) -> Array:
        return self.law.effects({**slopes, **self.likelihood.held})

    def _least_squares(self, covariates: Array, x: Array, share: Array) -> Point:
        """The free slopes of a weighted regression of the failures' log times x (rows, batch)."""
        if not self._free_slopes:
            return {}
        held_effect = covariates @ self._effects(dict.fromkeys(self._free_slopes, np.zeros(1)))
        law = self.likelihood.law
        for each in (law, law.core):  # a time scale that is held is an offset too
            if each.scale in self.likelihood.held:
                held_effect = held_effect + each.scale_sign * self.likelihood.held[each.scale]
                break
        x = np.where(share > 0, x - held_effect, 0.0)
        mean, whiten = self._whitening
        design = (self._free_columns(covariates) - mean) @ whiten
        design = design - (share.T @ design)[:, None] * self._has_constant
        weighted = design.mT * share.T[:, None]
        normal = weighted @ design + _RIDGE * np.eye(len(whiten))
        solution = np.linalg.solve(normal, weighted @ x.T[..., None])
        return dict(zip(self._free_slopes, whiten @ solution[..., 0].T, strict=True))

    # Units of time

    def level(self, failures: Array) -> Array:
        """log H at which this many of the units are expected to have failed."""
        units = np.maximum(self.likelihood.n_units, _LEAST_FAILURES)
        return np.asarray(np.log(-np.log1p(-failures / units)))

    @cached_property
    def middle_level(self) -> Array:
        return self.level(self.failures / 2)

    def _standard_time(self, level: Array, u: Point) -> Array:
        """The log time at which log H reaches a level, were the time scale 1."""
        assert self.law.scale is not None
        return self.law.log_time(level, {**u, self.law.scale: np.zeros(1)})

    def time_unit(self, u: Point) -> Array:
        """The change in log time that multiplies the cumulative hazard by e, amid the failures."""
        if self.law.scale is None:
            return self._measured_unit(u) if self.law.slopes else self.outline.spread
        if self.law.scale == self.law.power:
            return np.asarray(1 / np.abs(self.law.exponent(u)))
        before, after = self._standard_time(
            self.middle_level + _stacked(np.array([-0.5, 0.5]), u), u
        )
        unit = after - before
        return np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)

    def _measured_unit(self, u: Point) -> Array:
        """For a law with no time scale: the spread of the data, widened as log H grows flatter.

        A coefficient's plausible range grows without limit as a shape falls to 0. The root mean
        square of 1 and the widening follows that smoothly, and stays put as the shape rises.
        """
        _, middle, _, spread = self.outline
        before, after = (self.law.log_cumulative(middle + by * spread, u) for by in (-0.5, 0.5))
        widening = np.where(after > before, 1 / (after - before), 1.0)
        return np.asarray(spread * np.sqrt((1 + widening**2) / 2))

    def steepest(self, u: Point) -> Landmark:
        """The middle of the failures or, if log H rises far faster at one of them, that failure."""
        rows, middle = self.likelihood.rows["hazard"], self.outline.middle[None]
        x = np.where((rows.weight > 0) & (rows.time > LOG_ZERO), rows.time, np.nan)
        if rows.covariates is not None:
            x = x - rows.covariates @ self.law.effects(u)
        lanes = np.broadcast(middle[0], *u.values()).shape
        x = np.vstack([np.broadcast_to(each, (len(each), *lanes)) for each in (middle, x)])
        x = np.where(np.isnan(x), middle, x)
        level = self.law.log_cumulative(x, u)
        unit = np.exp(level - self.law.log_hazard(x, u) - x)
        row = np.where(unit > 0, unit, np.inf).argmin(axis=0)
        row = np.where(pick(unit, row) * _SHARP > unit[0], 0, row)
        unit = np.where((unit > 0) & (unit < np.inf), unit, 1.0)
        return Landmark(pick(x, row), pick(level, row), pick(unit, row))

    # Starting values

    @cached_property
    def _proposals(self) -> list[Point]:
        """The law's distinct starts, without the parameters that are held."""
        distinct: list[Point] = []
        for start in self.law.starts(self.outline)[: 1 if self.law.single_peak else None]:
            free = {name: u for name, u in start.items() if name in self.likelihood.names}
            if not any(
                free.keys() == other.keys() and all(np.array_equal(free[k], other[k]) for k in free)
                for other in distinct
            ):
                distinct.append(free)
        return distinct

    def filled(self, given: Point, proposal: int = 0) -> Point:
        """A whole point: what is given, and the law's starting values for the rest."""
        # Many formulas are degenerate where a shape of either sign is 0.
        signed = self.law.scale is not None
        plain = {
            name: np.full(1, 1.0 if signed and self.is_signed_shape(name) else 0.0)
            for name in self.likelihood.names
        }
        return {
            **plain,
            **self.slopes,
            **self._proposals[proposal],
            **self.likelihood.held,
            **given,
        }

    def matching_scale(self, u: Point, target: tuple[Array, Array] | None = None) -> Array:
        """The scale's coordinate at which a log time has a given log H: by default, the middle."""
        middle, level = target or (self.outline.middle, self.middle_level)
        if self.slopes:
            for covariate, name in zip(self._failures_covariates, self.law.slopes, strict=True):
                middle = middle + covariate * (self.slopes.get(name, u[name]) - u[name])
        return np.asarray(self.law.scale_sign * (middle - self._standard_time(level, u)))

    def _landmark(self, u: Point) -> tuple[Array, Array]:
        """The middle failure's log time, and the log H that the data suggest there."""
        return self.outline.middle, self.middle_level

    def _matching(self, name: str, u: Point) -> Array:
        """The coordinate at which the law has that log H; NaN if there is none."""
        middle, level = self._landmark(u)

        def excess(coordinate: Array) -> Array:
            return np.asarray(self.law.log_cumulative(middle, u | {name: coordinate}) - level)

        sign = np.where(excess(u[name] + 1) < excess(u[name]), -1.0, 1.0)
        start = u[name] + np.zeros(sign.shape)
        doublings = int(np.log2(_EXACT_FARTHEST)) + 1
        return solve_increasing(
            lambda v: sign * excess(v), start, tolerance=1e-3, doublings=doublings
        )

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        """Where the likelihood puts one coordinate, given some of the others."""
        u, unit = self.filled(given), np.ones(1)
        centre = u[name]
        if name == self.law.power:
            power = power or PowerSlice(self.likelihood, u)
            centre, unit = power.best(self.failures), unit / np.abs(power.exponent)
        elif name == self.law.scale:
            centre, unit = self.matching_scale(u), self.time_unit(u)
        elif name == self.stand_in:
            centre = self._matching(name, u)
        elif name in self._free_slopes:
            whitened = self._whitening[1][self._free_slopes.index(name)]
            unit = self.time_unit(u) * np.linalg.norm(whitened)
        exact = name in (self.law.power, self.law.cdf_power, self.stand_in) or self.time_like(name)
        farthest = _EXACT_FARTHEST * np.maximum(unit, 1.0) if exact else _SHAPE_FARTHEST
        centre = np.where(np.isfinite(centre), centre, u[name])
        return Guess(centre, unit / np.sqrt(self.failures), unit, farthest)

    def proposed(self) -> Array:
        """The law's starts (parameters, starts, batch), before anything is fitted to the data."""
        names = self.likelihood.names
        starts = np.empty((len(names), len(self._proposals), self.likelihood.size))
        for i in range(len(self._proposals)):
            u = self.filled({}, i)
            for j, name in enumerate(names):
                starts[j, i] = u[name]
        return starts

    def starts(self) -> Array:
        """The same, with the scale and the power fitted to the data."""
        names, scale, power = self.likelihood.names, self.law.scale, self.law.power
        starts = self.proposed()

        def put(name: str, values: Array, chosen: Array | bool = True) -> None:
            np.copyto(starts[names.index(name)], values, where=np.isfinite(values) & chosen)

        if scale in names and scale != power:
            unset = np.array([[scale not in proposal] for proposal in self._proposals])
            if unset.any():
                put(scale, self.matching_scale(self.likelihood.point(starts)), unset)
        if power in names:
            put(
                power,
                PowerSlice(self.likelihood, self.likelihood.point(starts)).best(self.failures),
            )
        elif scale is None:
            for name in names * 2:
                put(name, self._best_along(name, self.likelihood.point(starts)))
        return starts

    def _best_along(self, name: str, u: Point) -> Array:
        """With no structure to lean on, the best value on a wide grid for one coordinate."""
        values = np.fmax(self.likelihood({**u, name: u[name] + _stacked(_SCAN, u)}), -np.inf)
        moves = np.where(np.isfinite(values.max(axis=0)), _SCAN[values.argmax(axis=0)], 0.0)
        return np.asarray(u[name] + moves)

    # Step sizes

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """Matrices (lanes, d, d) whose columns are moves of similar, moderate effect.

        A shape moves by 1 and the scale by the time `unit` (lanes,). Slopes move along the whitened
        covariates. With `drag`, a shape takes the scale with it, or else its stand-in, so that
        the failures stay in place.
        """
        law, metric = self.law, np.eye(len(names))
        if self._free_slopes:
            mean, whiten = self._whitening
            where = [names.index(name) for name in self._free_slopes]
            metric[np.ix_(where, where)] = whiten
            if law.scale in names:
                metric[names.index(law.scale), where] = -law.scale_sign * mean @ whiten
        metric = metric * np.where([self.time_like(n) for n in names], unit[:, None, None], 1.0)
        shapes = [j for j, name in enumerate(names) if not self.time_like(name)]
        for j in shapes:
            if self.is_signed_shape(names[j]):
                metric[:, j, j] = self._real_unit(names[j], u)
        if drag and self.stand_in in names:
            self._drag_stand_in(metric, u, {names[j]: j for j in shapes})
        if drag and shapes and law.scale in names and law.scale != law.power:
            moves = np.kron(np.eye(len(shapes)), [-_DRAG_STEP, _DRAG_STEP])
            moved = {
                names[j]: u[names[j]] + move[:, None] * metric[:, j, j]
                for j, move in zip(shapes, moves, strict=True)
            }
            times = self._standard_time(self.middle_level, u | moved)
            shift = law.scale_sign * (times[::2] - times[1::2]) / (2 * _DRAG_STEP)
            metric[:, names.index(law.scale), shapes] = np.where(np.isfinite(shift), shift, 0.0).T
        return metric

    def _drag_stand_in(self, metric: Array, u: Point, places: dict[str, int]) -> None:
        """Add to each shape's move the stand-in's that cancels its change in the middle log H."""
        assert self.stand_in is not None
        middle, own = self.outline.middle, places[self.stand_in]
        level, rises = self.law.log_cumulative(middle, u), {}
        for name, j in places.items():
            moved = u | {name: u[name] + _DRAG_STEP * metric[:, j, j]}
            rises[j] = self.law.log_cumulative(middle, moved) - level
        for j in rises.keys() - {own}:
            shift = -rises[j] / rises[own] * metric[:, own, own]
            metric[:, own, j] = np.where(np.isfinite(shift), shift, 0.0)

    def _real_unit(self, name: str, u: Point) -> Array:
        """A moderate move in a shape of either sign.

        Beside a time scale it is a pure number. Otherwise it may carry any power of the unit of
        time, so its unit is measured: the longest move that changes log H by less than 1.
        """
        if self.law.scale is not None:
            return np.maximum(np.abs(u[name]), 1.0)
        moved = {**u, name: u[name] + _stacked(np.append(0.0, _UNITS), u)}
        levels = self.law.log_cumulative(self.outline.last, moved)
        moderate = np.logical_and.accumulate(np.abs(levels[1:] - levels[0]) < 1)
        return np.where(moderate[0], _UNITS[moderate.sum(axis=0) - 1], 1.0)

    def limits(self, names: tuple[str, ...]) -> Array:
        """How far each coordinate may stray from its start before it is said to run away."""
        powers = (self.law.power, self.law.cdf_power)
        limits = np.array([_POWER_LIMIT if name in powers else _SHAPE_LIMIT for name in names])
        core, size = self.likelihood.law.core, np.abs(self.outline.middle).max()
        if core.scale is None and size > 1:  # in λ t^k, log λ moves log t times as far as k does
            carried = np.isin(names, [name for name in dimensions(core) if name not in powers])
            limits = np.where(carried, limits * size, limits)
        return np.where([self.time_like(name) for name in names], np.inf, limits)
