"""The life of a unit that fails at the first of several independent lives, its parts.

Cumulative hazards add, so H = Σ H_k and h = Σ h_k. Quantiles come from inverting that sum. The mean
life is ∫ S dt, and the cumulative incidence of part k is ∫ h_k S dt. Both integrals are split at
the kinks of S, where a part's threshold is passed or its range ends.
"""

from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from math import prod

import numpy as np

from lifebayes.families.law import NO_STRETCH, Law, Life
from lifebayes.families.mean import FOREVER
from lifebayes.families.remaining import VANISHED, log_time_lived, smooth_pieces
from lifebayes.inference.blocks import joined, joint_name, own_point
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    NEGLIGIBLE,
    Array,
    Point,
    log1mexp,
    log_rise,
    take_point,
)
from lifebayes.numerics.integrals import log_integral
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import REAL

# Every part has its own arrays, so points go in blocks. For one point and one part, an integral
# takes about 1 kB, and the search for a quantile about 60 bytes. No result depends on these.
_INTEGRALS_TIMES_PARTS, _QUANTILES_TIMES_PARTS, _FEWEST_POINTS = 2**15, 2**19, 512
# Values of log H at which a life begins and must end, and also those between which it falls.
_ENDS, _ENDS_AND_FALL = (-np.inf, np.inf), (-np.inf, 0.0, np.log(NEGLIGIBLE), np.inf)
_LEVELS = np.arange(8.0)[:, None]  # of log H, up to where S underflows

STRETCH = " stretch"
"""A name that no parameter can have, for the log of the factor by which a part's life is longer."""

Cut = Callable[[Array], Array]
"""Takes one flat block from an array that broadcasts to the whole."""


def _in_blocks(answer: Callable[[Cut], Array], arrays: list[Array], at_once: int) -> Array:
    """An answer of the shape to which the arrays broadcast, found a flat block at a time."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))

    def cut(block: slice, array: Array) -> Array:
        if np.size(array) == 1:
            return np.full(len(result[block]), np.ravel(array)[0])
        return np.asarray(np.broadcast_to(array, shape).flat[block])

    result, step = np.empty(prod(shape)), max(at_once, _FEWEST_POINTS)
    for first in range(0, result.size, step):
        block = slice(first, first + step)
        result[block] = answer(partial(cut, block))
    return result.reshape(shape)


def _log_total(logs: list[Array]) -> Array:
    """The log of a sum. `logaddexp` is several times slower, so it serves only at the extremes."""
    total = np.asarray(np.log(sum(map(np.exp, logs))))
    if (extreme := np.abs(total) > VANISHED).any():
        terms = (np.broadcast_to(each, total.shape)[extreme] for each in logs)
        total[extreme] = reduce(np.logaddexp, terms)
    return total


def _log_cumulative(lives: list[Life], x: Array) -> Array:
    return _log_total([life.log_cumulative(x) for life in lives])


def _log_hazard(lives: list[Life], x: Array) -> Array:
    return _log_total([life.log_hazard(x) for life in lives])


def _log_time(lives: list[Life], y: Array) -> Array:
    """The inverse of `_log_cumulative`, for flat lives."""

    def level_and_slope(x: Array, lanes: Array) -> tuple[Array, Array]:
        chosen = [life.take(lanes) for life in lives]
        level = _log_cumulative(chosen, x)
        return level, np.exp(x + _log_hazard(chosen, x) - level)

    # The unit reaches any hazard no later than each of its parts does.
    latest = reduce(np.fmin, (life.log_time(y) for life in lives))
    x = invert_increasing(level_and_slope, y, np.where(np.isfinite(latest), latest, 0.0))
    return np.where(np.isinf(y), latest, x)


def _met(lives: list[Life], begin: Array, end: Array) -> Array:
    """The cumulative hazard that is met between two log times."""
    total = np.zeros(())
    for life in lives:
        total = total + (np.exp(life.log_cumulative(end)) - np.exp(life.log_cumulative(begin)))
    return total


def _kinks(lives: list[Life], levels: tuple[float, ...]) -> list[Array]:
    """The log times (n,) at which each flat life reaches each level of log H, where it does."""
    times = [life.log_time(np.array(y)) for life in lives for y in levels]
    times = [np.where(np.abs(each) < FOREVER, each, -np.inf) for each in times]
    return [each for each in times if np.isfinite(each).any()]


def _log_fails_first(lives: list[Life], which: int, begin: Array, end: Array) -> Array:
    """log P(life `which` ends first, and by `end` | all reach `begin`), with no kink between.

    This is ∫ h_k S dt / S(begin). In that life's own further cumulative hazard δ it becomes
    ∫ exp(-δ - the others' further hazard) dδ, whose integrand falls from 1 even if h_k has a pole.
    """
    own, others = lives[which], lives[:which] + lives[which + 1 :]
    before = own.log_cumulative(begin)
    others_before = np.exp(_log_cumulative(others, begin))

    def log_integrand(log_delta: Array, lanes: Array) -> Array:
        x = own.take(lanes).log_time(np.logaddexp(before[lanes], log_delta))
        x = np.clip(x, LOG_ZERO, end[lanes])
        others_now = sum(np.exp(life.take(lanes).log_cumulative(x)) for life in others)
        return np.asarray(-np.exp(log_delta) - (others_now - others_before[lanes]))

    # Of the times when any life has met a further hazard of 1, e, e², ..., the marks are that at
    # which δ × the integrand is greatest, and the next.
    times = (life.log_time(np.logaddexp(life.log_cumulative(begin), _LEVELS)) for life in lives)
    falling = np.minimum(reduce(np.fmin, times), end)
    marks = log_rise(before, own.log_cumulative(falling))
    peak = np.fmax(marks - np.exp(_LEVELS), -np.inf)[:-1].argmax(axis=0)
    marks = np.take_along_axis(marks, np.array([peak, peak + 1]), axis=0)
    log_end = log_rise(before, own.log_cumulative(end))
    # Past an end so late exp(-δ) is negligible, and an endless range takes fewer nodes.
    log_end = np.where(log_end > np.log(NEGLIGIBLE), np.inf, log_end)
    # A life with no hazard to speak of before the others fall still needs a place for the nodes.
    marks = np.where(np.isfinite(marks[0]), marks, np.minimum(log_end, 0.0) + _LEVELS[:2])
    return log_integral(log_integrand, log_end, marks)


class Series(Law):
    """H = Σ H_k. Parameters are named "part:name", and the `stretched` parts have a `STRETCH`."""

    title = "Failure modes"

    def __init__(self, laws: Mapping[str, Law], stretched: Collection[str] = ()) -> None:
        self.laws, self.name = dict(laws), " + ".join(law.name for law in laws.values())
        self.links = joined({part: law.links for part, law in laws.items()})
        self.links |= {joint_name(part, STRETCH): REAL for part in stretched}
        lows, highs = zip(*(law.support for law in laws.values()), strict=True)
        self.support = min(lows), min(highs)
        self.spares_some = all(law.spares_some for law in laws.values())
        self.smooth = all(law.smooth for law in laws.values())

    def lives(self, u: Point) -> list[Life]:
        return [
            Life(law, own_point(part, law.links, u), u.get(joint_name(part, STRETCH), NO_STRETCH))
            for part, law in self.laws.items()
        ]

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return _log_cumulative(self.lives(u), x)

    def log_hazard(self, x: Array, u: Point) -> Array:
        return _log_hazard(self.lives(u), x)

    def log_time(self, y: Array, u: Point) -> Array:
        lives = self.lives(u)
        if len(lives) == 1:
            return lives[0].log_time(y)

        def of_block(cut: Cut) -> Array:
            flat = [
                Life(law, {name: cut(each) for name, each in own.items()}, cut(offset))
                for law, own, offset in lives
            ]
            return _log_time(flat, cut(y))

        arrays = [each for life in lives for each in (*life.u.values(), life.offset)]
        return _in_blocks(of_block, [*arrays, y], _QUANTILES_TIMES_PARTS // len(lives))

    def log_mean(self, u: Point) -> Array:
        return self.log_mean_left(LOG_ZERO, u)

    def log_mean_left(self, log_age: float, u: Point, log_end: Array | float = np.inf) -> Array:
        """log ∫ S dt / S(age) from an age to an end: the mean residual life, if there is no end."""

        def integral(u: Point, log_end: Array, kinks: list[Array]) -> Array:
            return log_time_lived(self, u, log_age, log_end, kinks)

        return self._split_integral(integral, u, np.asarray(log_end))

    def log_incidence(self, parts: Collection[str], log_age: float, x: Array, u: Point) -> Array:
        """log P(one of these parts fails first, and by log time x | the unit reached an age).

        That is the sum over those parts of ∫ h_k S dt / S(age).
        """
        chosen = [list(self.laws).index(part) for part in parts]

        def integral(u: Point, log_end: Array, kinks: list[Array]) -> Array:
            lives, age = self._flat_lives(u), np.full(len(log_end), log_age)
            if len(lives) == 1:
                return log1mexp(_met(lives, age, log_end))
            total = np.full(len(log_end), -np.inf)
            for begin, end in smooth_pieces(age, log_end, kinks):
                met = _met(lives, age, begin)
                if (counts := ~(met > VANISHED) & ~(end <= begin)).any():
                    reaching = [life.take(counts) for life in lives]
                    for which in chosen:
                        first = _log_fails_first(reaching, which, begin[counts], end[counts])
                        total[counts] = np.logaddexp(total[counts], first - met[counts])
            return np.asarray(np.minimum(total, 0.0))

        return self._split_integral(integral, u, x)

    def _flat_lives(self, u: Point) -> list[Life]:
        shape = next(iter(u.values())).shape
        return [life.flat(shape) for life in self.lives(u)]

    def _split_integral(
        self, integral: Callable[[Point, Array, list[Array]], Array], u: Point, log_end: Array
    ) -> Array:
        """`integral(flat point, log ends, kinks)` at every point.

        A life that is far steeper than the rest is as bad as a kink to a rule of integration. So
        an integral that does not settle is tried again, split also where each life falls.
        """

        def of_block(cut: Cut) -> Array:
            flat, ends = {name: cut(each) for name, each in u.items()}, cut(log_end)
            result = integral(flat, ends, _kinks(self._flat_lives(flat), _ENDS))
            if (again := np.isnan(result) & ~np.isnan(list(flat.values())).any(axis=0)).any():
                flat = take_point(flat, again)
                kinks = _kinks(self._flat_lives(flat), _ENDS_AND_FALL)
                result[again] = integral(flat, ends[again], kinks)
            return result

        u = {name: u[name] for name in self.links}
        at_once = _INTEGRALS_TIMES_PARTS // len(self.laws)
        return _in_blocks(of_block, [*u.values(), log_end], at_once)
