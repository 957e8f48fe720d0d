"""The life that is left to a unit which has survived to some age.

The wait W = T - age, given T > age, has the cumulative hazard H(age + w) - H(age). That difference
loses its digits when the wait is short beside the age, or when the hazard has died away. There it
is found as the integral of the hazard instead.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lifebayes.families.law import Law
from lifebayes.families.mean import log_survival_integral
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    NEGLIGIBLE,
    Array,
    Point,
    log1mexp,
    log_rise,
    log_softplus,
    log_sum,
    select_point,
    take_point,
)
from lifebayes.numerics.integrals import gauss_panels
from lifebayes.numerics.inversion import invert_increasing

VANISHED = 700.0
"""A cumulative hazard past which S underflows."""

_CLOSE = 1e-3  # logarithms nearer than this leave under twelve digits in their difference
# A law gives log H to about 1e-13 of its size. A sum of the hazard that is a thousand times farther
# than that from the plain difference is itself wrong, as it is if the hazard has a jump.
_AGREES = 1e-10
_MODERATE = 5.0  # up to this log H, a difference of H is good to 1e-12 absolutely
_LOST = -20.0  # the log of a share of H that is too small to give even a guess at the wait
_STEEP = 2.0  # the range of log(t h) up to which one panel of the Gauss rule gives twelve digits
# Rules on (0, 1). The second has panels that halve towards 0, for a hazard that dies away early.
_ONE_PANEL = gauss_panels(np.array([0.0, 1.0]))
_GRADED_PANELS = gauss_panels(np.append(0.0, 2.0 ** np.arange(-20, 1)))
# The log age and log H there travel with the parameters, under keys that no parameter can have.
_AGE, _BEFORE = " log age", " log H"


class Remaining:
    """The law of T - age given T > age.

    `x` is the log of the wait. It broadcasts with the parameters and the log age.
    """

    def __init__(self, law: Law, u: Point, log_age: Array) -> None:
        self._law = law
        own = {name: u[name] for name in law.links}
        self._u = {**own, _AGE: log_age, _BEFORE: law.log_cumulative(log_age, own)}

    def log_cumulative(self, x: Array) -> Array:
        """To full relative accuracy, however small the wait is beside the age."""
        return self._increase(x, self._u)

    def log_time(self, y: Array) -> Array:
        """The inverse of `log_cumulative`."""
        return self._wait(y, self._u)

    def log_mean(self) -> Array:
        """The log of the mean residual life, ∫ S(age + w) dw / S(age); +inf where there is none."""
        shape = np.broadcast_shapes(*(np.shape(each) for each in self._u.values()))
        before = np.broadcast_to(self._u[_BEFORE], shape)
        result = np.where(before == np.inf, -np.inf, np.nan)
        # Where nobody fails before the age, it is the mean less the age.
        if (untouched := np.asarray(before < -NEGLIGIBLE)).any():
            u = select_point(self._u, untouched)
            whole = self._law.log_mean(u)
            result[untouched] = whole + log1mexp(whole - u[_AGE])
        if (worn := np.asarray(np.isfinite(before) & ~untouched)).any():
            u = select_point(self._u, worn)
            result[worn] = log_time_lived(self._law, u, u[_AGE])
        return result

    def _log_smooth_mean(self, log_longest: Array) -> Array:
        """log E min(W, longest), for flat arguments under which S has no kink on the way."""

        def log_cumulative(x: Array, u: Point) -> Array:
            return self._increase(x, u, mend_from=_MODERATE)  # S needs only absolute accuracy in H

        return log_survival_integral(log_cumulative, self._wait, self._u, log_longest)

    def _increase(self, x: Array, u: Point, mend_from: float = -np.inf) -> Array:
        """log(H(age + w) - H(age)). Lost digits are made good where log H passes `mend_from`."""
        before = u[_BEFORE]
        if (u[_AGE] <= LOG_ZERO).all():  # a new unit
            return self._law.log_cumulative(x + np.zeros(np.shape(before)), u)
        after = self._law.log_cumulative(np.logaddexp(u[_AGE], x), u)
        gap = np.maximum(after - before, 0.0)
        y = np.where(np.isinf(before) | np.isinf(after), after, after + log1mexp(gap))
        if (close := np.asarray((gap < _CLOSE) & (before > mend_from))).any():
            part = select_point(u, close)
            summed = self._summed_hazard(np.broadcast_to(x, close.shape)[close], part)
            # The two answers are compared as shares of H(age).
            disagreement = np.exp(summed - part[_BEFORE]) - np.expm1(np.asarray(gap)[close])
            size = 1 + np.abs(part[_BEFORE]) + np.abs(part[_AGE])
            y[close] = np.where(np.abs(disagreement) < _AGREES * size, summed, y[close])
        return y

    def _summed_hazard(self, x: Array, u: Point) -> Array:
        """log ∫ t h(t) d log t over the wait, for flat arguments."""
        log_span = log_softplus(x - u[_AGE])  # the range of log t is log(1 + w / age)

        def log_integrand(nodes: Array, lanes: Array) -> Array:
            at = take_point(u, lanes)
            log_t = at[_AGE] + nodes[:, None] * np.exp(log_span[lanes])
            return np.asarray(self._law.log_hazard(log_t, at) + log_t)

        nodes, weights = _ONE_PANEL
        values = log_integrand(nodes, np.arange(len(x)))
        total = log_sum(values + np.log(weights)[:, None])
        if (steep := ~(np.ptp(values, axis=0) < _STEEP)).any():
            nodes, weights = _GRADED_PANELS
            total[steep] = log_sum(log_integrand(nodes, steep) + np.log(weights)[:, None])
        return np.asarray(total + log_span)

    def _wait(self, y: Array, u: Point) -> Array:
        """log(H⁻¹(H(age) + exp(y)) - age), or a search where that difference loses its digits."""
        age, before = u[_AGE], u[_BEFORE]
        end = self._law.log_time(np.logaddexp(before, y), u)
        x = np.where(before == np.inf, -np.inf, end + log1mexp(np.maximum(end - age, 0.0)))
        blurred = (end <= age) | (y - before < np.log(_CLOSE))
        if (close := np.asarray(blurred & np.isfinite(before))).any():
            part, targets = select_point(u, close), np.broadcast_to(y, close.shape)[close]

            def level_and_slope(x: Array, lanes: Array) -> tuple[Array, Array]:
                at = take_point(part, lanes)
                level = self._increase(x, at)
                log_hazard = self._law.log_hazard(np.logaddexp(at[_AGE], x), at)
                return level, np.exp(x + log_hazard - level)

            steady = targets - self._law.log_hazard(part[_AGE], part)  # if h stayed as it is
            rough = x[close]
            guess = np.where(np.isfinite(rough) & (targets - part[_BEFORE] > _LOST), rough, steady)
            found = invert_increasing(level_and_slope, targets, np.nan_to_num(guess))
            x[close] = np.where(found > -np.inf, found, guess)
        return x


def smooth_pieces(
    log_age: Array, log_end: Array, kinks: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """The log times (n,) at which each piece begins and ends, when a range is split at kinks (n,).

    A kink that is outside the range, or NaN, leaves an empty piece.
    """
    log_end = np.maximum(log_end, log_age)
    inside = [np.fmin(np.fmax(each, log_age), log_end) for each in kinks]
    return list(pairwise(np.sort([log_age, *inside, log_end], axis=0)))


def log_time_lived(
    law: Law,
    u: Point,
    log_age: Array | float,
    log_end: Array | float = np.inf,
    kinks: Sequence[Array] = (),
) -> Array:
    """log ∫ S dt / S(age) from an age to an end, for flat parameters (n,).

    This is the mean time that a unit of that age goes on to live before the end, so from age 0
    (`LOG_ZERO`) it is the restricted mean. The integral is split at the earliest time at which a
    unit can fail, and at any other `kinks` (log times) at which S is not smooth.
    """
    shape = next(iter(u.values())).shape
    log_age, log_end = np.broadcast_to(log_age, shape), np.minimum(log_end, np.log(law.support[1]))
    earliest = np.broadcast_to(law.log_time(np.array(-np.inf), u), shape)
    at_age, total = law.log_cumulative(log_age, u), np.full(shape, -np.inf)
    for begin, end in smooth_pieces(log_age, log_end, [earliest, *kinks]):
        if (empty := end <= begin).all():
            continue
        # Each piece is the mean time lived in it by a unit that reaches it, times that chance.
        at_begin = law.log_cumulative(begin, u)
        met = np.exp(log_rise(at_age, at_begin))
        if (counts := ~(empty | (met > VANISHED) | (at_begin == np.inf))).any():
            piece = Remaining(law, take_point(u, counts), begin[counts])
            lived = piece._log_smooth_mean(log_rise(begin, end)[counts])
            total[counts] = np.logaddexp(total[counts], lived - met[counts])
    return total
