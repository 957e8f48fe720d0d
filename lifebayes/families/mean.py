"""The mean life of many members of a family at once, as the integral of S."""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import NEGLIGIBLE, Array, Point, log_sum
from lifebayes.numerics.links import POSITIVE, Link

LawFunction = Callable[[Array, Point], Array]

_FARTHEST = 1e9  # in log time; a tail that is not dying out by here gives an infinite mean
_INTERVALS = 32
_MOST_HALVINGS = 7
_CONVERGED = 1e-7  # the change on halving the step; the error left is far smaller
_TOLERATED = 1e-5  # the change at the last halving, for an S with a kink
_VAST = 1e4  # a log mean past this overflows whatever its error, so a rough value serves
_EARLY = 1e-4  # plain floats know H down to 1e-5 at least, so an unknown H is smaller still
_IGNORABLE = np.log(1e-6)  # relative to the peak: where S is unknown, it must have fallen this far


class SurvivalIntegral:
    """∫ S dt for flat parameters u, where t = clock.value(x).

    The rule is the trapezoid in s, with x = centre + width sinh s, which converges geometrically
    (Trefethen and Weideman, SIAM Review, 2014). `some` always holds the indices of members.
    """

    def __init__(
        self, log_cumulative: LawFunction, log_time: LawFunction, u: Point, clock: Link = POSITIVE
    ) -> None:
        self._log_cumulative, self._log_time, self._u, self._clock = (
            log_cumulative,
            log_time,
            u,
            clock,
        )
        self._size = len(next(iter(u.values())))
        self._centre, self._width = np.zeros(self._size), np.ones(self._size)

    def _point(self, some: Array) -> Point:
        return {name: each[some] for name, each in self._u.items()}

    def _height(self, x: Array, some: Array) -> Array:
        """log(S dt / dx), for x that rises along its first axis."""
        cumulative = np.exp(self._log_cumulative(x, self._point(some)))
        if (unknown := np.isnan(cumulative)).any():
            # H rises, so it is all but 0 before any time at which it is known to be tiny.
            later = np.fmin.accumulate(cumulative[::-1])[::-1]
            cumulative[unknown & (later < _EARLY)] = 0.0
        return np.asarray(self._clock.log_slope(x) - cumulative)

    def _integrand(self, s: Array, some: Array) -> Array:
        width = self._width[some]
        height = self._height(self._centre[some] + width * np.sinh(s), some)
        return np.asarray(height + np.log(width * np.cosh(s)))

    def logarithm(self) -> Array:
        """+inf where the integral diverges, and NaN where S is not known."""
        result, some = np.full(self._size, np.nan), np.arange(self._size)
        nearer, far = self._height(np.array([[_FARTHEST / 2], [_FARTHEST]]), some)
        result[far > nearer - 1] = np.inf
        some = some[np.isnan(result)]
        cumulative = self._place_centre(some)
        usable = np.isfinite(self._centre[some])
        some, cumulative = some[usable], cumulative[usable]
        # The integrand is at most dt / dx, so nothing earlier than this can count.
        reach = NEGLIGIBLE + cumulative
        if self._clock.high < np.inf:
            reach += np.maximum(self._centre[some], 0.0)
        low = -np.arcsinh(reach / self._width[some])
        result[some] = self._trapezoids(low, self._right_end(some), some)
        return result

    def _place_centre(self, some: Array) -> Array:
        """Climb the quantiles H = 1, e, e², ... towards the integrand's peak. Returns H there."""
        x, following = self._log_time(np.array([[0.0], [1.0]]), self._point(some))
        cumulative, going = np.ones(len(some)), np.arange(len(some))
        for level in range(2, 30):
            before, after = (self._clock.log_slope(each[going]) for each in (x, following))
            going = going[(after - before > (np.e - 1) * cumulative[going]) | (x[going] == -np.inf)]
            if not len(going):
                break
            x[going], cumulative[going] = following[going], np.e * cumulative[going]
            following[going] = self._log_time(np.array(float(level)), self._point(some[going]))
        width = np.clip(np.nan_to_num(following - x, nan=1.0), 1e-12, 1.0)
        if self._clock.high < np.inf:  # past here, dt / dx is negligible whatever S does
            x, width = np.minimum(x, NEGLIGIBLE), np.where(x < NEGLIGIBLE, width, 1.0)
        self._centre[some], self._width[some] = x, width
        return cumulative

    def _right_end(self, some: Array) -> Array:
        """The s past which the integrand is negligible or unknown."""
        top = self._integrand(np.zeros((1, len(some))), some)[0]
        end, going = np.zeros(len(some)), np.arange(len(some))
        while len(going):
            end[going] += 1.0
            value = self._integrand(end[None, going], some[going])[0]
            top[going] = np.fmax(top[going], value)
            going = going[(value > top[going] - NEGLIGIBLE) & (end[going] < 60)]
        # Values far past the end are the costly ones, so the end is drawn back where it can be.
        for back in (0.5, 0.25, 0.125):
            end -= back * (self._integrand(end[None] - back, some)[0] < top - NEGLIGIBLE)
        return end

    def _trapezoids(self, low: Array, high: Array, some: Array) -> Array:
        """The log integral, with the step halved for each member until it settles."""
        result, going = np.full(len(some), np.nan), np.arange(len(some))
        values = self._integrand(np.linspace(low, high, _INTERVALS + 1), some)
        for halving in range(_MOST_HALVINGS + 1):
            terms = np.where(np.isnan(values), -np.inf, values)
            total, last = log_sum(terms), halving == _MOST_HALVINGS
            change = abs(total - log_sum(terms[::2]) - np.log(2)) / np.fmax(1e-4 * abs(total), 1.0)
            done = _gaps_ignorable(values) & (change < (_TOLERATED if last else _CONVERGED))
            done |= last & (total > _VAST)
            result[going[done]] = (total + np.log((high - low) / (len(values) - 1)))[done]
            if last or done.all():
                break
            going, low, high = going[~done], low[~done], high[~done]
            finer = np.empty((2 * len(values) - 1, len(going)))
            finer[::2] = values[:, ~done]
            finer[1::2] = self._integrand(np.linspace(low, high, len(finer))[1::2], some[going])
            values = finer
        return result


def _gaps_ignorable(values: Array) -> Array:
    """Whether every unknown value lies beside only negligible ones."""
    large = values > np.fmax.reduce(values) + _IGNORABLE
    unknown = np.isnan(values)
    return np.asarray(~((unknown[1:] & large[:-1]) | (unknown[:-1] & large[1:])).any(axis=0))
