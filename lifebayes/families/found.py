"""Laws that come from outside, whose structure is found by trial and whose gaps must be filled."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from lifebayes.families.formulas.traced import Traced, verified
from lifebayes.families.formulas.tracing import Tape
from lifebayes.families.law import Law, Outline
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, column, log1mexp, mirror, take_point
from lifebayes.numerics.integrals import log_integral
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Route = Callable[[Array, Point], Array]
"""One way to compute a logarithm from (x, u). It gives NaN where it does not know."""
Compiled = Callable[..., list[Array]]
"""Logarithms, from x and each parameter's coordinate in turn."""

# Below this log density, rounding in it would keep the integral of a tail from settling. The
# integral's first approximation, density / slope, then gives log H to about eleven digits.
_FAINT = -1e6
_TAIL = np.log(1e-2)  # rounding loses only small tails, so a larger one signals a faulty formula
# h = f / S has the absolute error of H in its logarithm.
_LOG_MODERATE_CUMULATIVE = np.log(1e5)
_SAME_AT_QUANTILES, _SAME_IN_TAILS = 1e-9, 1e-5  # log H is noisier in the tails
_LARGEST_EXPONENT = 1e8  # logs beyond this cancel too far to give a slope
# Between these values of log H, a cdf in plain floats is taken to have 11 good digits.
_SAFE_IN_FLOATS = (np.log(1e-5), np.log(-np.log(1e-5)))
# Steps in log time, and how well the slopes over them must agree: errors of 1e-8 then show.
_PROBES, _SLOPES_AGREE = np.array([-0.618e-6, 0.0, 1e-6]), 0.003
# Steps in log time for a hazard by differences. The second serves just beside a kink.
_DIFFERENCE_STEPS = (2e-3, 1e-5)
# A plain cdf shows log H over a range of about 20. The last move serves times in small units.
_POWER_MOVES = (-15.0, 15.0, -30.0)
FAR_LOG_TIMES = np.linspace(-24, 24, 17)
# Moves of a coordinate that bring far times into the body, where even a plain cdf shows them.
_FAR_MOVES = (-20.0, -10.0, 10.0, 20.0)
# Log times at which a hazard has reached its limit at time 0, if it has one.
_NEAR_ZERO = np.array([-4e3, -8e3])


def first_known(routes: Iterable[Route], x: Array, u: Point) -> Array:
    """The first route's values, with each later route asked only for those still unknown."""
    first, *others = routes
    values = first(x, u)
    if others and (unknown := np.isnan(values)).any():
        values = np.array(values)
        some = {name: np.broadcast_to(each, values.shape)[unknown] for name, each in u.items()}
        values[unknown] = first_known(others, np.broadcast_to(x, values.shape)[unknown], some)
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


class FoundLaw(Law):
    """A law on the whole half-line. For a bounded family, `clock` maps x to the family's time."""

    costly_tails = True
    start: Point
    clock: Link = POSITIVE

    cumulative_routes: list[Route]
    hazard_routes: list[Route]
    density_routes: list[Route]
    """The direct ways to each function, the best first. Only the first list is never empty."""

    _joint: Compiled | None = None
    _analytic = False

    def run(self, program: Compiled, x: Array, u: Point) -> Array:
        return program(np.asarray(x), *[np.asarray(u[name]) for name in self.links])[0]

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
        _, hazard, density, joint = formula.programs
        if hazard and density and joint:
            self.hazard_routes.insert(0, partial(self.run, partial(formula.derived, hazard)))
            self.density_routes.insert(0, partial(self.run, partial(formula.derived, density)))
            self._joint = partial(formula.derived, joint)

    @abstractmethod
    def plain_level(self, x: Array, u: Point) -> Array:
        """log H in plain floats, whatever rounding has done to it."""

    def level_and_slope(self, x: Array, u: Point) -> tuple[Array, Array]:
        if self._joint is None:
            return super().level_and_slope(x, u)
        direct, log_hazard = self._joint(x, *[u[name] for name in self.links])
        y = first_known([lambda *_: direct, self.log_cumulative], x, u)
        sound = abs(x) + abs(y) < _LARGEST_EXPONENT
        return y, np.where(sound, np.exp(log_hazard + x - y), np.nan)

    def first_guess(self, y: Array, u: Point) -> Array:
        if self._joint is not None:
            return super().first_guess(y, u)

        # A cdf that has rounded to 0 or 1 is unknown, but it still shows which way to go.
        def plain(x: Array, some: Array) -> tuple[Array, Array]:
            level, later = self.plain_level(
                np.stack([x, x + 1e-6]), {k: v[some] for k, v in u.items()}
            )
            return level, (later - level) / 1e-6

        guess = invert_increasing(plain, np.clip(y, *_SAFE_IN_FLOATS), np.zeros(len(y)))
        return np.where(np.isfinite(guess), guess, 0.0)

    def values(self, u: Point) -> dict[str, Array]:
        return {name: link.value(u[name]) for name, link in self.links.items()}

    def _own(self, u: Point) -> Point:
        return {name: u[name] for name in self.links}

    def direct_cumulative(self, x: Array, u: Point) -> Array:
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
        steepness = (centre - self.accurate_cumulative(x - 1e-6, u)) / 1e-6
        step = longest / np.fmax(steepness / np.fmax(abs(centre) / 30, 1.0), 1.0)
        around = self.accurate_cumulative(x + step * column(MULTIPLES, step.ndim + 1), u)
        rise = first_difference(around)
        # The rise must stand clear of rounding, and the two central differences must agree.
        sound = (rise > 1e-9 * abs(centre)) & (abs(around[2] - around[1] - 2 * rise) < 1e-3 * rise)
        log_hazard = np.where(sound, centre - x + np.log(rise / step), np.nan)
        return np.where(centre == -np.inf, -np.inf, log_hazard)

    def _integrated_cumulative(self, x: Array, u: Point) -> Array:
        """log H from the integral of the density over the nearer tail. All arrays are flat."""
        y = np.where(x <= LOG_ZERO, -np.inf, np.where(x == np.inf, np.inf, np.nan))
        if not self.density_routes:
            return y

        def log_mass(at: Array, u: Point) -> Array:
            return np.asarray(first_known(self.density_routes, at, u) + at)

        height, further = log_mass(x + np.array([[0.0], [1e-5]]), u)
        slope = (further - height) / 1e-5
        if not (able := np.isfinite(slope) & np.isnan(y)).any():
            return y
        x, u, height, slope = x[able], take_point(u, able), height[able], slope[able]

        def log_decay(log_s: Array, lanes: Array) -> Array:
            """s is the distance into the tail, in units over which the density first falls by e."""
            at = x[lanes] - np.exp(log_s) / slope[lanes]
            return np.asarray(log_mass(at, take_point(u, lanes)) - height[lanes])

        faint = height < _FAINT
        marks = np.broadcast_to([[0.0], [1.0]], (2, len(x)))
        correction = log_integral(log_decay, np.where(faint, -np.inf, np.inf), marks)
        tail = height - np.log(abs(slope)) + np.where(faint, 0.0, correction)
        left = np.where(tail < -40, tail, np.log(-log1mexp(-tail)))
        y[able] = np.where(tail < _TAIL, np.where(slope > 0, left, np.log(-tail)), np.nan)
        return y

    def _first_hazard(self, routes: list[Route], u: Point) -> Array:
        """The limit of the log hazard at time 0: a constant, or ±inf."""
        ndim = 1 + max(map(np.ndim, u.values()))
        near, nearer = first_known(routes, column(_NEAR_ZERO, ndim), u)
        change, level = nearer - near, 1e-8
        if (lost := np.isnan(near) | np.isnan(nearer)).any():
            # Plain floats do not reach so far, and can show the limit only roughly.
            for depth, flat in ((-40.0, 1e-6), (-14.0, 1e-2)):
                x = self.log_time(column(np.array([depth + 3, depth]), ndim), u)
                early, earlier = first_known(routes, x, u)
                limit = earlier + (earlier - early) / np.expm1(3.0)
                near = np.where(lost, limit, near)
                change = np.where(lost, (earlier - early) * level / flat, change)
                lost = lost & np.isnan(change)
        return np.asarray(np.where((abs(change) < level) | np.isinf(near), near, np.inf * change))

    def trial_point(self) -> Point:
        """An unremarkable point: at round numbers many families collapse into simpler ones."""
        return {
            name: self.start.get(name, np.zeros(())) + 0.31 + 0.17 * i
            for i, name in enumerate(self.links)
        }

    def find_structure(self, far_moves: tuple[float, ...] = _FAR_MOVES) -> None:
        """Find any parameter that is a time scale, or a power of S or of F."""
        u = self.trial_point()
        # The quantiles decide. The far times catch a formula that changes beyond them.
        quantiles = self.log_time(np.array([-3.0, -1.0, 0.5]), u)
        x = np.concatenate([quantiles, FAR_LOG_TIMES])
        for name, link in self.links.items():
            gaps = self._departures(name, x, u)
            near, far = np.split(gaps, [len(quantiles)], axis=1)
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
        """How far a parameter is from acting as a scale, a rate, a power of S and one of F."""
        shift, ndim = 0.4, np.broadcast(x, *u.values()).ndim + 1
        moved = u | {name: u[name] + shift * column(np.array([0.0, 1, 1, 1]), ndim)}
        times = x + shift * column(np.array([0.0, 1, -1, 0]), ndim)
        base, later, earlier, still = self.direct_cumulative(times, moved)
        found = np.array([later, earlier, still, mirror(still)])
        expected = np.array([base, base, base + shift, mirror(base) + shift])
        return np.asarray(abs(found - expected) / np.maximum(abs(found), 1.0))

    def starts(self, outline: Outline) -> list[Point]:
        shapes = [name for name in self.links if name not in (self.scale, self.power)]
        moves: list[Point] = [{}]
        moves += [{name: np.array(by)} for name, by in itertools.product(shapes, (1.5, -1.5))]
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
