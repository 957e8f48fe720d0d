"""The life that is left to a unit which has survived to some age."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from lifebayes.families.law import Law
from lifebayes.families.mean import SurvivalIntegral
from lifebayes.numerics.arrays import NEGLIGIBLE, Array, Point, log1mexp, log_softplus, log_sum
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import Link

_CLOSE = 1e-3  # logarithms nearer than this leave under twelve digits in their difference
_ROUNDING = 1e-13  # how well a law knows log H, relative to its size
_MODERATE = 5.0  # up to this log H, a difference of H is good to 1e-12 absolutely
_LOST = -20.0  # the log of a share of H that is too small to give even a guess at the wait
_STEEP = 2.0  # the range of log(t h) up to which one panel of the Gauss rule gives twelve digits
_AGE, _BEFORE = " log age", " log H"  # keys of a point that no parameter can have


def _panels(edges: Array) -> tuple[Array, Array]:
    """Nodes and log weights, as columns, of an 8-point Gauss rule between each pair of edges."""
    nodes, weights = leggauss(8)
    half = np.diff(edges)[:, None] / 2
    places = edges[:-1, None] + half * (nodes + 1)
    return places.reshape(-1, 1), np.log(half * weights).reshape(-1, 1)


_PLAIN = _panels(np.array([0.0, 1.0]))
_GRADED = _panels(np.append(0.0, 2.0 ** np.arange(-20, 1)))  # for a hazard that dies away early


def _chosen(u: Point, where: Array) -> Point:
    return {name: np.broadcast_to(each, where.shape)[where] for name, each in u.items()}


class Remaining:
    """The law of T - age given T > age, whose cumulative hazard is H(age + w) - H(age).

    `x` is the log of the wait w. It broadcasts with the parameters and the log age.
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
        # Where nobody fails before the age, S may have a kink after it, which the law knows of.
        if (untouched := np.asarray(before < -NEGLIGIBLE)).any():
            u = _chosen(self._u, untouched)
            whole = self._law.log_mean(u)
            result[untouched] = whole + log1mexp(whole - u[_AGE])
        if (worn := np.asarray(np.isfinite(before) & ~untouched)).any():
            result[worn] = self._integral(_chosen(self._u, worn)).logarithm()
        return result

    def log_mean_of_smooth(self) -> Array:
        """As `log_mean`, for flat parameters under which S has no kink after the age."""
        return self._integral(self._u).logarithm()

    def _increase(self, x: Array, u: Point, matters_from: float = -np.inf) -> Array:
        """Digits lost in the difference are made good where log H passes `matters_from`."""
        before = u[_BEFORE]
        after = self._law.log_cumulative(np.logaddexp(u[_AGE], x), u)
        gap = np.maximum(after - before, 0.0)
        y = np.where(np.isinf(before) | np.isinf(after), after, after + log1mexp(gap))
        if (close := np.asarray((gap < _CLOSE) & (before > matters_from))).any():
            part = _chosen({**u, " wait": x}, close)
            summed = self._summed_hazard(part[" wait"], part)
            # A hazard with a jump defeats the rule, which then differs by more than rounding.
            doubt = _ROUNDING * (1 + np.abs(part[_BEFORE]) + np.abs(part[_AGE]))
            slip = np.abs(np.exp(summed - part[_BEFORE]) - np.expm1(np.asarray(gap)[close]))
            y[close] = np.where(slip < 1e3 * doubt, summed, y[close])
        return y

    def _summed_hazard(self, x: Array, u: Point) -> Array:
        """log ∫ t h(t) d log t over the wait, for flat arguments."""
        log_span = log_softplus(x - u[_AGE])

        def heights(nodes: Array, u: Point, log_span: Array) -> Array:
            times = u[_AGE] + nodes * np.exp(log_span)
            return np.asarray(self._law.log_hazard(times, u) + times)

        plain = heights(_PLAIN[0], u, log_span)
        total = log_sum(plain + _PLAIN[1])
        if (steep := ~(np.ptp(plain, axis=0) < _STEEP)).any():
            graded = heights(_GRADED[0], _chosen(u, steep), log_span[steep])
            total[steep] = log_sum(graded + _GRADED[1])
        return np.asarray(total + log_span)

    def _wait(self, y: Array, u: Point) -> Array:
        age, before = u[_AGE], u[_BEFORE]
        end = self._law.log_time(np.logaddexp(before, y), u)
        x = np.where(before == np.inf, -np.inf, end + log1mexp(np.maximum(end - age, 0.0)))
        blurred = (end - age < 10 * _CLOSE) | (y - before < np.log(_CLOSE))
        if (close := np.asarray(blurred & np.isfinite(before))).any():
            part, targets = _chosen(u, close), np.broadcast_to(y, close.shape)[close]

            def level_and_slope(x: Array, some: Array) -> tuple[Array, Array]:
                at = {name: each[some] for name, each in part.items()}
                level = self._increase(x, at)
                log_hazard = self._law.log_hazard(np.logaddexp(at[_AGE], x), at)
                return level, np.exp(x + log_hazard - level)

            steady = targets - self._law.log_hazard(part[_AGE], part)  # if h stayed as it is
            rough = x[close]
            guess = np.where(np.isfinite(rough) & (targets - part[_BEFORE] > _LOST), rough, steady)
            found = invert_increasing(level_and_slope, targets, np.nan_to_num(guess))
            x[close] = np.where(found > -np.inf, found, guess)
        return x

    def _integral(self, flat: Point) -> SurvivalIntegral:
        high = self._law.support[1]
        if high == np.inf:
            return SurvivalIntegral(lambda x, u: self._increase(x, u, _MODERATE), self._wait, flat)
        # A bounded law has no covariates, and so one age. The clock is the logit of wait / room.
        clock = Link(0.0, high - float(np.exp(flat[_AGE][0])))

        def log_odds(y: Array, u: Point) -> Array:
            log_share = np.minimum(self._wait(y, u) - np.log(clock.high), 0.0)
            return np.asarray(log_share - log1mexp(-log_share))

        return SurvivalIntegral(
            lambda x, u: self._increase(clock.log_value(x), u, _MODERATE), log_odds, flat, clock
        )
