"""The life of a unit that fails at the first of several independent lives."""

from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from itertools import pairwise
from math import prod

import numpy as np

from lifebayes.families.law import Law, Life
from lifebayes.families.remaining import Remaining
from lifebayes.numerics.arrays import LOG_ZERO, NEGLIGIBLE, Array, Point, log1mexp, log_sum
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.span import log_integral

FOREVER = 1e9
"""A log time by which every unit that can fail has done so."""
_VANISHED = 700.0  # a cumulative hazard past which S underflows
# Every part has its own arrays, so points go in blocks. For one point and one part, an integral
# takes about 1 kB, and the search for a quantile about 60 bytes.
_INTEGRALS_TIMES_PARTS, _QUANTILES_TIMES_PARTS, _FEWEST_POINTS = 2**15, 2**19, 512
_STOP = " stop"  # a key of a point that no parameter can have


def joint_name(part: str, name: str) -> str:
    return f"{part}:{name}"


def joint_point(points: Mapping[str, Point]) -> Point:
    return {
        joint_name(part, name): each for part, own in points.items() for name, each in own.items()
    }


def log_rise(before: Array, after: Array) -> Array:
    """log(exp(after) - exp(before)), or -inf where there is no rise."""
    return np.where(after > before, after + log1mexp(after - before), np.minimum(after, -np.inf))


def _shape(lives: list[Life], *others: Array) -> tuple[int, ...]:
    arrays = [each for life in lives for each in (*life.u.values(), life.offset)]
    return np.broadcast_shapes(*map(np.shape, [*arrays, *others]))


def _flat(lives: list[Life]) -> tuple[list[Life], tuple[int, ...]]:
    shape = _shape(lives)
    return [life.flat(shape) for life in lives], shape


def _by_block(
    answer: Callable[[Callable[[Array], Array]], Array], shape: tuple[int, ...], at_once: int
) -> Array:
    """An array of this shape. `answer` is given a function that cuts a flat block from an array."""
    result, step = np.empty(prod(shape)), max(at_once, _FEWEST_POINTS)
    for block in (slice(first, first + step) for first in range(0, result.size, step)):
        result[block] = answer(partial(_cut, shape, block))
    return result.reshape(shape)


def _cut(shape: tuple[int, ...], block: slice, array: Array) -> Array:
    if np.size(array) == 1:
        return np.full(len(range(prod(shape))[block]), np.ravel(array)[0])
    return np.asarray(np.broadcast_to(array, shape).flat[block])


def _log_total(logs: list[Array]) -> Array:
    """The log of a sum. `logaddexp` is several times slower, so it serves only at the extremes."""
    total = np.asarray(np.log(sum(map(np.exp, logs))))
    if (extreme := np.abs(total) > _VANISHED).any():
        terms = (np.broadcast_to(each, total.shape)[extreme] for each in logs)
        total[extreme] = reduce(np.logaddexp, terms)
    return total


def _log_cumulative(lives: list[Life], x: Array) -> Array:
    return _log_total([life.log_cumulative(x) for life in lives])


def _log_hazard(lives: list[Life], x: Array) -> Array:
    return _log_total([life.log_hazard(x) for life in lives])


def _log_time(lives: list[Life], y: Array) -> Array:
    """The inverse of `_log_cumulative`, for flat lives."""

    def level_and_slope(x: Array, some: Array) -> tuple[Array, Array]:
        chosen = [life.take(some) for life in lives]
        level = _log_cumulative(chosen, x)
        return level, np.exp(x + _log_hazard(chosen, x) - level)

    # The unit reaches any hazard no later than each of its parts does.
    latest = reduce(np.fmin, (life.log_time(y) for life in lives))
    x = invert_increasing(level_and_slope, y, np.where(np.isfinite(latest), latest, 0.0))
    return np.where(np.isinf(y), latest, x)


def _met(lives: list[Life], begin: Array, x: Array) -> Array:
    """The cumulative hazard that is met between two log times."""
    return np.asarray(
        sum(np.exp(life.log_cumulative(x)) - np.exp(life.log_cumulative(begin)) for life in lives)
    )


def _kinks(lives: list[Life], cliffs: bool) -> list[Array]:
    """The log times at which a flat life begins or must end. S is not smooth there.

    Nor is it, to a rule of integration, where one life is far steeper than the rest: `cliffs` adds
    the times about which each falls.
    """
    levels = (-np.inf, 0.0, np.log(NEGLIGIBLE), np.inf) if cliffs else (-np.inf, np.inf)
    ends = [life.log_time(np.array(y)) for life in lives for y in levels]
    ends = [np.where(np.abs(each) < FOREVER, each, -np.inf) for each in ends]
    return [each for each in ends if np.isfinite(each).any()]


def _landmarks(lives: list[Life], begin: Array) -> Array:
    """(2, members): when the first of the lives has met a further hazard of 1, and of e."""
    levels = np.array([[0.0], [1.0]])
    reached = (life.log_time(np.logaddexp(life.log_cumulative(begin), levels)) for life in lives)
    return np.asarray(reduce(np.fmin, reached))


def _chosen(flat: Point, where: Array) -> Point:
    return {name: each[where] for name, each in flat.items()}


def _log_time_lived(lives: list[Life], age: Array, begin: Array, end: Array) -> Array:
    """log ∫ S dt / S(age) between two log times, with no kink between."""

    def height(log_wait: Array, some: Array) -> Array:
        x = np.logaddexp(begin[some], log_wait)
        return -_met([life.take(some) for life in lives], age[some], x)

    room = np.where(_met(lives, age, begin) > _VANISHED, -np.inf, log_rise(begin, end))
    return log_integral(height, room, log_rise(begin, np.minimum(_landmarks(lives, begin), end)))


def _log_first(lives: list[Life], which: int, begin: Array, end: Array) -> Array:
    """log P(life `which` ends first, and by `end` | all reach `begin`), with no kink between.

    In that life's own further cumulative hazard δ, this is ∫ exp(-δ - the others' hazard) dδ.
    """
    own, others = lives[which], lives[:which] + lives[which + 1 :]
    before = own.log_cumulative(begin)
    spent = np.exp(_log_cumulative(others, begin))

    def height(log_delta: Array, some: Array) -> Array:
        x = own.take(some).log_time(np.logaddexp(before[some], log_delta))
        x = np.clip(x, LOG_ZERO, end[some])
        met = sum(np.exp(life.take(some).log_cumulative(x)) for life in others) - spent[some]
        return np.asarray(-np.exp(log_delta) - met)

    room = log_rise(before, own.log_cumulative(end))
    marks = log_rise(before, own.log_cumulative(np.minimum(_landmarks(lives, begin), end)))
    return log_integral(height, room, marks, np.log(1.5 * NEGLIGIBLE))


class Series(Law):
    """H = Σ H_k. Parameters are named "part:name".

    Each part has its own coefficients, so covariates do not merely stretch the unit's time. They
    are built in instead: one row (covariates,), or rows (rows, covariates) along the first axis.
    """

    title = "Failure modes"

    def __init__(self, laws: Mapping[str, Law], covariates: Array | None = None) -> None:
        self.laws, self.covariates = dict(laws), covariates
        self.name = " + ".join(law.name for law in laws.values())
        self.links = {
            joint_name(part, name): link
            for part, law in laws.items()
            for name, link in law.links.items()
        }
        lows, highs = zip(*(law.support for law in laws.values()), strict=True)
        self.support = min(lows), min(highs)

    @property
    def spares_some(self) -> bool:
        return all(law.spares_some for law in self.laws.values())

    @property
    def has_threshold(self) -> bool:
        return any(law.has_threshold for law in self.laws.values())

    def at(self, covariates: Array | None) -> "Series":
        return Series(self.laws, covariates)

    def life(self, u: Point, covariates: Array | None) -> Life:
        return Life(self if covariates is None else self.at(covariates), u, np.zeros(()))

    def own(self, part: str, u: Point) -> Point:
        """A part's parameters under their own names."""
        return {name: u[joint_name(part, name)] for name in self.laws[part].links}

    def lives(self, u: Point) -> list[Life]:
        return [law.life(self.own(part, u), self.covariates) for part, law in self.laws.items()]

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return _log_cumulative(self.lives(u), x)

    def log_hazard(self, x: Array, u: Point) -> Array:
        return _log_hazard(self.lives(u), x)

    def log_time(self, y: Array, u: Point) -> Array:
        lives = self.lives(u)
        if len(lives) == 1:
            return lives[0].log_time(y)

        def of_block(cut: Callable[[Array], Array]) -> Array:
            some = [
                Life(law, {name: cut(each) for name, each in own.items()}, cut(offset))
                for law, own, offset in lives
            ]
            return _log_time(some, cut(y))

        return _by_block(of_block, _shape(lives, y), _QUANTILES_TIMES_PARTS // len(lives))

    def log_mean(self, u: Point) -> Array:
        return self.log_mean_left(LOG_ZERO, u)

    def _settled(self, integral: Callable[[Point, bool], Array], u: Point) -> Array:
        """An integral of flat points. Those for which it fails are tried again, split at cliffs."""

        def of_block(cut: Callable[[Array], Array]) -> Array:
            flat = {name: cut(each) for name, each in u.items()}
            result = integral(flat, False)
            if (again := np.isnan(result) & ~np.isnan(list(flat.values())).any(axis=0)).any():
                result[again] = integral(_chosen(flat, again), True)
            return result

        shape = np.broadcast_shapes(*map(np.shape, u.values()))
        return _by_block(of_block, shape, _INTEGRALS_TIMES_PARTS // len(self.laws))

    def log_mean_left(self, log_age: float, u: Point) -> Array:
        """log ∫ S dt / S(age), from an age on: piece by piece up to the last kink, then whole."""
        return self._settled(partial(self._log_mean_left, log_age), u)

    def _log_mean_left(self, log_age: float, u: Point, cliffs: bool) -> Array:
        lives, shape = _flat(self.lives(u))
        age, terms = np.full(shape, log_age), []
        edges = np.sort(np.maximum([age, *_kinks(lives, cliffs)], age), axis=0)
        for begin, end in pairwise(edges):
            terms.append(_log_time_lived(lives, age, begin, end))
        last, rest = edges[-1], np.full(shape, -np.inf)
        reaching = -_met(lives, age, last)
        if (new := last <= LOG_ZERO).any():
            rest[new] = super().log_mean(_chosen(u, new))
        ended = (reaching < -_VANISHED) | (last >= np.log(self.support[1]))
        if (old := ~new & ~ended).any():
            remaining = Remaining(self, _chosen(u, old), last[old])
            rest[old] = reaching[old] + remaining.log_mean_of_smooth()
        return log_sum(np.array([*terms, rest]))

    def log_incidence(self, parts: Collection[str], log_age: float, x: Array, u: Point) -> Array:
        """log P(one of these parts fails first, and by log time x | the unit reached an age).

        That is the sum over those parts of ∫ h_k S dt / S(age).
        """
        return self._settled(partial(self._log_incidence, parts, log_age), u | {_STOP: x})

    def _log_incidence(
        self, parts: Collection[str], log_age: float, u: Point, cliffs: bool
    ) -> Array:
        lives, shape = _flat(self.lives(u))
        age, stop = np.full(shape, log_age), u[_STOP]
        if len(lives) == 1:
            return log1mexp(_met(lives, age, stop))
        edges = np.sort(np.clip([age, stop, *_kinks(lives, cliffs)], age, stop), axis=0)
        terms = []
        for begin, end in pairwise(edges):
            reaching = -_met(lives, age, begin)
            some = np.flatnonzero(~(reaching < -_VANISHED) & ~(end <= begin))
            chosen = [life.take(some) for life in lives]
            for part in parts:
                term, which = np.full(shape, -np.inf), list(self.laws).index(part)
                if len(some):
                    term[some] = reaching[some] + _log_first(chosen, which, begin[some], end[some])
                terms.append(term)
        return np.asarray(np.minimum(log_sum(np.array(terms)), 0.0))
