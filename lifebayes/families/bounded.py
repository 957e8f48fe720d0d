"""Laws whose lifetimes have a fixed range, such as (0, 1).

A change of variable takes the range to the half-line, where a `FoundLaw` keeps its digits near both
ends. H is unchanged by it, and h and f are multiplied by its derivative.
"""

import numpy as np

from lifebayes.families.found import FoundLaw
from lifebayes.families.law import Law, Outline
from lifebayes.families.mean import log_survival_integral
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log1mexp, log_rise, softplus


class Bounded(Law):
    """A law on (low, high), from a base law of the odds (t - low) / (high - t).

    With no upper end, the base law is that of t - low. Its log time is called v here.
    """

    def __init__(self, base: FoundLaw) -> None:
        self.base, self.name, self.title, self.links = base, base.name, base.title, base.links
        self.power, self.cdf_power = base.power, base.cdf_power
        self.support = (base.clock.low, base.clock.high)
        self._log_low, self._log_high = np.log(self.support)

    def _inner(self, x: Array) -> tuple[Array, Array]:
        """v, and log(d exp(v) / dt), which is log((high - low) / (high - t)²) with an upper end.

        Times outside the range are moved to a harmless one.
        """
        v = x if self.support[0] == 0 else x + log1mexp(x - self._log_low)
        stretch = np.zeros(())
        if self.support[1] < np.inf:
            log_left = self._log_high + log1mexp(self._log_high - x)
            v, stretch = v - log_left, np.log(self.support[1] - self.support[0]) - 2 * log_left
        outside = (x < self._log_low) | (x >= self._log_high)
        return np.where(outside, 0.0, np.maximum(v, LOG_ZERO)), stretch

    def _extended(self, x: Array, values: Array, after: float) -> Array:
        """Logs that are -inf before the range, and `after` past it."""
        return np.where(x < self._log_low, -np.inf, np.where(x >= self._log_high, after, values))

    def log_cumulative(self, x: Array, u: Point) -> Array:
        y = self.base.log_cumulative(self._inner(x)[0], u)
        return self._extended(x, np.where(x == self._log_low, -np.inf, y), np.inf)

    def log_hazard(self, x: Array, u: Point) -> Array:
        v, stretch = self._inner(x)
        return self._extended(x, self.base.log_hazard(v, u) + stretch, np.inf)

    def log_density(self, x: Array, u: Point) -> Array:
        v, stretch = self._inner(x)
        return self._extended(x, self.base.log_density(v, u) + stretch, -np.inf)

    def log_time(self, y: Array, u: Point) -> Array:
        """t = low + exp(v), or with an upper end, low expit(-v) + high expit(v)."""
        v = self.base.log_time(y, u)
        if self.support[1] == np.inf:
            return np.asarray(np.logaddexp(self._log_low, v))
        return np.asarray(np.logaddexp(self._log_low - softplus(v), self._log_high - softplus(-v)))

    def log_mean(self, u: Point) -> Array:
        """low + ∫ S dw over the wait w = t - low, which keeps its digits however small it is."""
        shape = np.broadcast(*(u[name] for name in self.links)).shape
        flat = {name: np.broadcast_to(u[name], shape).ravel() for name in self.links}
        log_range = np.log(self.support[1] - self.support[0])
        endless = log_range == np.inf

        def log_cumulative(log_wait: Array, u: Point) -> Array:
            v = log_wait if endless else log_wait - log_rise(log_wait, log_range)
            return self.base.log_cumulative(v, u)

        def log_wait(y: Array, u: Point) -> Array:
            v = self.base.log_time(y, u)
            return v if endless else log_range - softplus(-v)

        rest = log_survival_integral(log_cumulative, log_wait, flat, log_range)
        return np.asarray(np.logaddexp(self._log_low, rest.reshape(shape)))

    def starts(self, outline: Outline) -> list[Point]:
        first, middle, last = (self._inner(x)[0] for x in outline[:3])
        starts = self.base.starts(Outline(first, middle, last, outline.spread))
        if scale := self.base.scale:  # a scale of the odds, which the search does not know of
            starts += [{scale: self.base.scale_sign * middle} | start for start in starts]
        return starts
