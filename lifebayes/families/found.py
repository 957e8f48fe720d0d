"""Laws that come from outside: a user's formula, or one of scipy's families.

Such a law may give only a cdf in plain floats, which rounds to 0 or 1 in the tails. So each
function has a list of *routes*, the best first. A route gives NaN where it does not know, and the
next is asked for those values alone.

- log H: the traced formula; plain floats, where rounding does not show; the same at another power
  of S; the integral of the density over the tail.
- log h: a given or traced hazard; f / S; differences of log H.
- log f: a given or traced density; h S.

Whether a parameter is a time scale or a power is found by trial, in `find_structure`.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from lifebayes.families.formulas.traced import Traced, verified
from lifebayes.families.formulas.tracing import Tape
from lifebayes.families.law import Law, Outline
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    Array,
    Point,
    column,
    mirror,
    select_point,
    take_point,
)
from lifebayes.numerics.integrals import log_integral
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Route = Callable[[Array, Point], Array]
"""One way to compute a logarithm from (x, u). It gives NaN where it does not know."""
Compiled = Callable[..., Array]
"""A logarithm, from x and each parameter's coordinate in turn."""

FAR_LOG_TIMES = np.linspace(-24, 24, 17)
"""From 4e-11 to 3e10, which covers the usual units of time."""

# Between these values of log H, a cdf in plain floats is taken to have 11 good digits.
_SAFE_IN_FLOATS = (np.log(1e-5), np.log(-np.log(1e-5)))
_NUDGE = 1e-6  # a step in log time over which log H is straight
# Two unequal steps, and how well the slopes over them must agree: errors of 1e-8 then show.
_PROBES, _SLOPES_AGREE = np.array([-0.618, 0.0, 1.0]) * _NUDGE, 0.003
# A plain cdf shows log H over a range of about 20. The last move serves times in small units.
_POWER_MOVES = (-15.0, 15.0, -30.0)
_LARGEST_EXPONENT = 1e8  # logs beyond this cancel too far to give a slope

_TAIL = np.log(1e-2)  # rounding loses only small tails, so a larger one signals a faulty formula
_DENSITY_STEP = 1e-5  # in log time, for the slope of the log density
# Below this log density, rounding in it would keep the integral of a tail from settling. The
# integral's first approximation, density / slope, then gives log H to about eleven digits.
_FAINT = -1e6

_LOG_MODERATE_CUMULATIVE = np.log(1e5)  # h = f / S has the absolute error of H in its logarithm
# For a hazard by differences: the steps in log time, of which the second serves just beside a kink.
# The rise in log H must be this share of it, to stand clear of rounding, and the differences of
# orders two and four must agree this well, or there is a kink within the stencil.
_DIFFERENCE_STEPS, _LEAST_RISE, _ORDERS_AGREE = (2e-3, 1e-5), 1e-9, 1e-3
_LARGE_LEVEL = 30.0  # past this |log H|, a step changes log H by a fixed share, not a fixed amount

# For the hazard at time 0: two log times at which it has reached its limit if it has one, and the
# change between them that counts as none. Plain floats do not reach so far. For them there are
# levels of log H, each compared with one a little later, and the change that counts as none there.
_NEAR_ZERO, _NO_CHANGE = np.array([-4e3, -8e3]), 1e-8
_EARLY_LEVELS, _LATER = ((-40.0, 1e-6), (-14.0, 1e-2)), 3.0

# For `find_structure`: the levels of log H at which a parameter is tried, its move, and how nearly
# it must act as a scale or a power there and at far times, where log H is noisier.
_TRIAL_LEVELS, _TRIAL_MOVE = np.array([-3.0, -1.0, 0.5]), 0.4
_SAME_AT_QUANTILES, _SAME_IN_TAILS = 1e-9, 1e-5
# Moves of a coordinate that bring far times into the body, where even a plain cdf shows them.
_FAR_MOVES = (-20.0, -10.0, 10.0, 20.0)
_START_MOVE = 1.5  # of each shape's coordinate, both ways, for further starts; found by trial


def first_known(routes: Iterable[Route], x: Array, u: Point) -> Array:
    """The first route's values, with each later route asked only for those still unknown."""
    first, *others = routes
    values = first(x, u)
    if others and (unknown := np.isnan(values)).any():
        values = np.array(values)
        rest = np.broadcast_to(x, values.shape)[unknown], select_point(u, unknown)
        values[unknown] = first_known(others, *rest)
    return values


def unrounded(plain: Route, x: Array, u: Point) -> Array:
    """log H from plain floats, with NaN in the tails wherever rounding shows.

    Over two unequal steps, so short that log H is straight, its slopes must agree.
    """
    y = plain(x, u)

    def if_smooth(x: Array, u: Point) -> Array:
        before, y, after = plain(x + column(_PROBES, np.broadcast(x, *u.values()).ndim + 1), u)
        rise, fall = (after - y) / _PROBES[2], (before - y) / _PROBES[0]
        return np.where(abs(rise - fall) < _SLOPES_AGREE * rise, y, np.nan)

    safe = np.where((y > _SAFE_IN_FLOATS[0]) & (y < _SAFE_IN_FLOATS[1]), y, np.nan)
    return first_known([lambda *_: safe, if_smooth], x, u)


def _limit(value: Array, change: Array, no_change: float) -> Array:
    """The limit of a sequence with this value and latest change: the value itself, or ±inf."""
    return np.where((abs(change) < no_change) | np.isinf(value), value, np.inf * change)


class FoundLaw(Law):
    """A law on the whole half-line. For a bounded family, `clock` maps x to the family's time."""

    costly_tails = True
    start: Point
    clock: Link = POSITIVE

    cumulative_routes: list[Route]
    hazard_routes: list[Route]
    density_routes: list[Route]
    """The direct ways to each function, the best first. Only the first list is never empty."""

    _traced_hazard: Route | None = None
    _analytic = False

    def run(self, program: Compiled, x: Array, u: Point) -> Array:
        return program(np.asarray(x), *[np.asarray(u[name]) for name in self.links])

    def traced(self, tape: Tape | None, method: str, plain: Route) -> Traced | None:
        """A method's rearranged formula, if it has one that agrees with its plain route."""
        if tape is None:
            return None
        return verified(
            tape,
            method,
            (self.clock, *self.links.values()),
            tuple(map(float, self.trial_point().values())),
            lambda x, *u: plain(x, dict(zip(self.links, u, strict=True))),
        )

    def adopt(self, formula: Traced) -> None:
        """Put a traced cdf or cumulative hazard, and its derivatives, ahead of the other routes."""
        self.cumulative_routes.insert(0, partial(self.run, formula))
        self._analytic = formula.analytic
        _, hazard, density = formula.programs
        if hazard and density:
            self._traced_hazard = partial(self.run, partial(formula.derived, hazard))
            self.hazard_routes.insert(0, self._traced_hazard)
            self.density_routes.insert(0, partial(self.run, partial(formula.derived, density)))

    @abstractmethod
    def plain_level(self, x: Array, u: Point) -> Array:
        """log H in plain floats, whatever rounding has done to it."""

    def level_and_slope(self, x: Array, u: Point) -> tuple[Array, Array]:
        if self._traced_hazard is None:
            return super().level_and_slope(x, u)
        y, log_hazard = self.log_cumulative(x, u), self._traced_hazard(x, u)
        sound = abs(x) + abs(y) < _LARGEST_EXPONENT
        return y, np.where(sound, np.exp(log_hazard + x - y), np.nan)

    def first_guess(self, y: Array, u: Point) -> Array:
        if self._traced_hazard is not None:
            return super().first_guess(y, u)

        # A cdf that has rounded to 0 or 1 is unknown, but it still shows which way to go.
        def plain(x: Array, lanes: Array) -> tuple[Array, Array]:
            level, later = self.plain_level(np.stack([x, x + _NUDGE]), take_point(u, lanes))
            return level, (later - level) / _NUDGE

        guess = invert_increasing(plain, np.clip(y, *_SAFE_IN_FLOATS), np.zeros(len(y)))
        return np.where(np.isfinite(guess), guess, 0.0)

    def values(self, u: Point) -> dict[str, Array]:
        return {name: link.value(u[name]) for name, link in self.links.items()}

    def _own(self, u: Point) -> Point:
        return {name: u[name] for name in self.links}

    def direct_cumulative(self, x: Array, u: Point) -> Array:
        """log H from the family's own cdf or cumulative hazard alone."""
        return first_known(self.cumulative_routes, x, self._own(u))

    def accurate_cumulative(self, x: Array, u: Point) -> Array:
        """log H, or NaN where H is not known to a small relative error."""
        routes = list(self.cumulative_routes)
        if self.power and not self._analytic:
            routes += [partial(self._at_other_power, self.power, move) for move in _POWER_MOVES]
        return first_known([*routes, self._integrated_cumulative], x, self._own(u))

    def _at_other_power(self, power: str, move: float, x: Array, u: Point) -> Array:
        """log H, from a value of the power of S at which this time is not so far in a tail."""
        return self.direct_cumulative(x, u | {power: u[power] + move}) - move

    def rounded_cumulative(self, x: Array, u: Point) -> Array:
        """log H in either tail, from plain floats: it gives F and S to a small absolute error."""
        if self._analytic:  # such a formula is unknown only where plain floats are far wrong
            return np.full(np.broadcast(x, *u.values()).shape, np.nan)
        y = self.plain_level(x, u)
        return np.where((y < _SAFE_IN_FLOATS[0]) | (y > _SAFE_IN_FLOATS[1]), y, np.nan)

    def log_cumulative(self, x: Array, u: Point) -> Array:
        """A tiny H may be rounded, since a unit that survives so short a time needs no more."""

        def early(x: Array, u: Point) -> Array:
            y = self.rounded_cumulative(x, u)
            return np.where(y < 0, y, np.nan)

        return first_known([self.accurate_cumulative, early], x, self._own(u))

    def log_hazard(self, x: Array, u: Point) -> Array:
        routes = [*self.hazard_routes, self._density_over_survival]
        routes += [partial(self._differenced_hazard, step) for step in _DIFFERENCE_STEPS]
        if not np.count_nonzero(at_zero := x <= LOG_ZERO):
            return first_known(routes, x, self._own(u))
        later = first_known(routes, np.where(at_zero, 0.0, x), self._own(u))
        return np.where(at_zero, self._first_hazard(routes, self._own(u)), later)

    def log_density(self, x: Array, u: Point) -> Array:
        if np.count_nonzero(x <= LOG_ZERO):
            return super().log_density(x, u)
        return first_known([*self.density_routes, self._hazard_times_survival], x, self._own(u))

    def _hazard_times_survival(self, x: Array, u: Point) -> Array:
        cumulative = np.exp(self.log_cumulative(x, u))
        return np.where(cumulative == np.inf, -np.inf, self.log_hazard(x, u) - cumulative)

    def _density_over_survival(self, x: Array, u: Point) -> Array:
        if not self.density_routes:
            return np.full(np.broadcast(x, *u.values()).shape, np.nan)
        y = self.log_cumulative(x, u)
        log_hazard = first_known(self.density_routes, x, u) + np.exp(y)
        return np.where(y < _LOG_MODERATE_CUMULATIVE, log_hazard, np.nan)

    def _differenced_hazard(self, longest: float, x: Array, u: Point) -> Array:
        """h = (H / t) d log H / d log t, with a step that shrinks where log H is steep."""
        centre = self.accurate_cumulative(x, u)
        steepness = (centre - self.accurate_cumulative(x - _NUDGE, u)) / _NUDGE
        natural_change = np.fmax(abs(centre) / _LARGE_LEVEL, 1.0)
        step = longest / np.fmax(steepness / natural_change, 1.0)
        around = self.accurate_cumulative(x + step * column(MULTIPLES, step.ndim + 1), u)
        rise, over_two_steps = first_difference(around), around[2] - around[1]
        smooth = abs(over_two_steps - 2 * rise) < _ORDERS_AGREE * rise
        sound = smooth & (rise > _LEAST_RISE * abs(centre))
        log_hazard = np.where(sound, centre - x + np.log(rise / step), np.nan)
        return np.where(centre == -np.inf, -np.inf, log_hazard)

    def _integrated_cumulative(self, x: Array, u: Point) -> Array:
        """log H from the integral of the density over the nearer tail. All arrays are flat.

        With g the density of log time and b the slope of log g at x, that tail is
        g(x) / |b| × ∫ g(x - s / b) / g(x) ds over s > 0, and the integral is near 1.
        """
        y = np.where(x <= LOG_ZERO, -np.inf, np.where(x == np.inf, np.inf, np.nan))
        if not self.density_routes:
            return y

        def log_g(at: Array, u: Point) -> Array:
            return np.asarray(first_known(self.density_routes, at, u) + at)

        height, further = log_g(x + np.array([[0.0], [_DENSITY_STEP]]), u)
        slope = (further - height) / _DENSITY_STEP
        if not (able := np.isfinite(slope) & np.isnan(y)).any():
            return y
        x, u, height, slope = x[able], take_point(u, able), height[able], slope[able]

        def log_decay(log_s: Array, lanes: Array) -> Array:
            at = x[lanes] - np.exp(log_s) / slope[lanes]
            return np.asarray(log_g(at, take_point(u, lanes)) - height[lanes])

        faint = height < _FAINT
        marks = np.broadcast_to([[0.0], [1.0]], (2, len(x)))
        correction = log_integral(log_decay, np.where(faint, -np.inf, np.inf), marks)
        tail = height - np.log(abs(slope)) + np.where(faint, 0.0, correction)
        level = np.log(-tail)  # log H if the tail is S, and its mirror image if it is F
        y[able] = np.where(tail < _TAIL, np.where(slope > 0, mirror(level), level), np.nan)
        return y

    def _first_hazard(self, routes: list[Route], u: Point) -> Array:
        """The limit of the log hazard at time 0: a constant, or ±inf."""
        ndim = 1 + max(map(np.ndim, u.values()))
        near, nearer = first_known(routes, column(_NEAR_ZERO, ndim), u)
        limit = _limit(near, nearer - near, _NO_CHANGE)
        for level, no_change in _EARLY_LEVELS:
            if not (lost := np.isnan(limit)).any():
                break
            x = self.log_time(column(np.array([level + _LATER, level]), ndim), u)
            early, earlier = first_known(routes, x, u)
            at_zero = earlier + (earlier - early) / np.expm1(_LATER)  # if log h is linear in H
            limit = np.where(lost, _limit(at_zero, earlier - early, no_change), limit)
        return limit

    def trial_point(self) -> Point:
        """An unremarkable point: at round numbers many families collapse into simpler ones."""
        return {
            name: self.start.get(name, np.zeros(())) + 0.31 + 0.17 * i
            for i, name in enumerate(self.links)
        }

    def find_structure(self, far_moves: tuple[float, ...] = _FAR_MOVES) -> None:
        """Find any parameter that is a time scale, or a power of S or of F.

        A parameter has such a role if it plays it at three quantiles. Far times and far values of
        the parameters can only refute that, as they do for a formula that changes beyond the body.
        """
        u = self.trial_point()
        quantiles = self.log_time(_TRIAL_LEVELS, u)
        x = np.concatenate([quantiles, FAR_LOG_TIMES])
        for name, link in self.links.items():
            near, far = np.split(self._departures(name, x, u), [len(quantiles)], axis=1)
            holds = (near < _SAME_AT_QUANTILES).all(axis=1) & ~(far > _SAME_IN_TAILS).any(axis=1)
            if holds.any() and far_moves:
                # The parameter is moved alone, and then with all the others.
                own = np.array([*far_moves, *far_moves])[:, None]
                others = np.array([*np.zeros(len(far_moves)), *far_moves])[:, None]
                moved = {key: u[key] + (own if key == name else others) for key in u}
                gaps = self._departures(name, FAR_LOG_TIMES, moved)
                holds &= ~(gaps > _SAME_IN_TAILS).any(axis=(1, 2))
            stretches, shrinks, is_power, is_cdf_power = np.asarray(holds)
            if stretches or shrinks:
                self.scale, self.scale_sign = name, 1.0 if stretches else -1.0
            if is_power and link == POSITIVE:
                self.power = name
            if is_cdf_power and link == POSITIVE:
                self.cdf_power = name

    def _departures(self, name: str, x: Array, u: Point) -> Array:
        """(4, ...): how far a parameter is from being a scale, a rate, a power of S and one of F.

        Moving a scale's coordinate is undone by moving log time as much, and a rate's by moving it
        back. Moving a power's adds as much to log(-log S), or to log(-log F).
        """
        shift, ndim = _TRIAL_MOVE, np.broadcast(x, *u.values()).ndim + 1
        moved = u | {name: u[name] + shift * column(np.array([0.0, 1, 1, 1]), ndim)}
        times = x + shift * column(np.array([0.0, 1, -1, 0]), ndim)
        base, later, earlier, still = self.direct_cumulative(times, moved)
        found = np.array([later, earlier, still, mirror(still)])
        expected = np.array([base, base, base + shift, mirror(base) + shift])
        return np.asarray(abs(found - expected) / np.maximum(abs(found), 1.0))

    def starts(self, outline: Outline) -> list[Point]:
        """The family's own start, and each shape moved from it in turn: up, down, and to the data.

        A family with both a scale and a power can peak with its scale at either end of the data.
        """
        shapes = [name for name in self.links if name not in (self.scale, self.power)]
        moves: list[Point] = [{}]
        moves += [{name: np.array(by)} for name in shapes for by in (_START_MOVE, -_START_MOVE)]
        moves += [{name: -np.log(outline.spread)} for name in shapes]
        starts = [
            self.start | {k: self.start.get(k, 0.0) + by for k, by in move.items()}
            for move in moves
        ]
        if self.scale and self.power and self.scale != self.power:
            starts += [
                self.start | {self.scale: self.scale_sign * x}
                for x in (outline.first, outline.last)
            ]
        return starts
