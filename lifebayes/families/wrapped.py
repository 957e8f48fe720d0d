"""Laws made from another law: with a share of units that never fail, or with a threshold."""

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Law, Outline
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    NEGLIGIBLE,
    Array,
    Point,
    log1mexp,
    log_cdf,
    softplus,
)
from lifebayes.numerics.links import POSITIVE, Link

CURED, THRESHOLD = "cured", "threshold"

# Entries by which a point can place its threshold nearer to a failure than rounding would allow:
# the log time of that failure, and the log of the gap between the two.
EDGE, LOG_GAP = " edge", " log gap"

_LOG_HALF = float(np.log(0.5))
_MODERATE = 300.0  # the product of two exponentials of this neither overflows nor underflows


def _level(log_failed: Array, log_surviving: Array) -> Array:
    """log H, from whichever of log F and log S has the digits."""
    early = np.where(log_failed < -NEGLIGIBLE, log_failed, np.log(-np.log1p(-np.exp(log_failed))))
    return np.where(log_failed < _LOG_HALF, early, np.log(-log_surviving))


class Wrapper(Law):
    """A law with one more parameter than its base, which it equals where that parameter is 0."""

    def __init__(self, base: Law, parameter: str, link: Link) -> None:
        if parameter in base.links:
            raise LifeBayesError(
                f"{base.name} already has a parameter named {parameter!r}. Wrap a family only once"
                " in each way, or rename that parameter."
            )
        self.base, self.added = base, (*base.added, parameter)
        self.links = {**base.links, parameter: link}
        self.held, self.costly_tails = base.held, base.costly_tails

    @property
    def core(self) -> Law:
        return self.base.core

    def starts(self, outline: Outline) -> list[Point]:
        return self.base.starts(outline)


class CureLaw(Wrapper):
    """S = c + (1 - c) S0: the limited failure population of Meeker (1987)."""

    def __init__(self, base: Law) -> None:
        super().__init__(base, CURED, Link(0.0, 1.0))
        self.name, self.title = f"Cure({base.name})", f"{base.title} with a cured share"
        self.scale, self.scale_sign = base.scale, base.scale_sign
        self.support = (base.support[0], np.inf)

    @staticmethod
    def _log_shares(u: Point) -> tuple[Array, Array]:
        """Of the units that are cured, and of those that can fail."""
        return -softplus(-u[CURED]), -softplus(u[CURED])

    def log_cumulative(self, x: Array, u: Point) -> Array:
        y = self.base.log_cumulative(x, u)
        if np.abs(u[CURED]).max(initial=0.0) < _MODERATE:
            # H = log(1 + F / S), where F / S = F0 / (S0 + the odds of being cured).
            inside = np.maximum(y, -_MODERATE)
            minus = -np.exp(inside)
            ratio = np.expm1(minus) / (-np.exp(u[CURED]) - np.exp(minus))
            return np.asarray(np.log(np.log1p(ratio)) + np.fmin(y - inside, 0.0))
        cured, liable = self._log_shares(u)
        level = _level(liable + log_cdf(y), np.logaddexp(cured, liable - np.exp(y)))
        return level if np.isfinite(cured).all() else np.where(cured == -np.inf, y, level)

    def log_hazard(self, x: Array, u: Point) -> Array:
        """The base's hazard, times the chance that a survivor is one that can fail."""
        odds = u[CURED] + np.exp(self.base.log_cumulative(x, u))
        odds = np.where(u[CURED] == -np.inf, -np.inf, odds)
        return np.where(odds == np.inf, -np.inf, self.base.log_hazard(x, u) - softplus(odds))

    def log_density(self, x: Array, u: Point) -> Array:
        return np.asarray(self.base.log_density(x, u) - softplus(u[CURED]))

    def log_time(self, y: Array, u: Point) -> Array:
        """+inf past the share that can fail."""
        cured, liable = self._log_shares(u)
        failed, surviving = log_cdf(y) - liable, -np.exp(y)
        room = np.where(cured == -np.inf, np.inf, surviving - cured)
        level = _level(failed, surviving + log1mexp(room) - liable)
        reached = (room > 0) & (level < np.inf)
        x = self.base.log_time(np.where(reached, level, 0.0), u)
        return np.where(reached, x, np.where(np.isnan(room), np.nan, np.inf))

    def log_mean(self, u: Point) -> Array:
        cured = u[CURED] + np.zeros(np.broadcast(*(u[name] for name in self.links)).shape)
        endless = np.where(np.isnan(cured), np.nan, np.inf)
        if (plain := cured == -np.inf).any():
            return np.where(plain, self.base.log_mean(u), endless)
        return endless

    def final_cumulative(self, u: Point) -> Array:
        return softplus(-u[CURED])


def log_excess(x: Array, log_threshold: Array) -> Array:
    """log(t - threshold): LOG_ZERO at the threshold, and NaN before it."""
    return np.asarray(np.maximum(x + np.log(-np.expm1(log_threshold - x)), LOG_ZERO))


class ThresholdLaw(Wrapper):
    """S(t) = S0(t - threshold). The base's scale stretches only part of a life, so it has none."""

    def __init__(self, base: Law) -> None:
        super().__init__(base, THRESHOLD, POSITIVE)
        low, high = base.core.support
        if (low, high) != (0, np.inf):
            raise LifeBayesError(
                f"A threshold moves every lifetime, so it cannot be added to {base.name}, whose"
                f" lifetimes lie in the fixed range ({low:g}, {high:g}). Choose a family on"
                " (0, inf)."
            )
        self.name, self.title = f"Threshold({base.name})", f"{base.title} with a threshold"
        if CURED in base.added:
            self.title = f"{base.title} and a threshold"
        self.power, self.cdf_power = base.power, base.cdf_power

    @property
    def multiplier(self) -> str | None:
        return self.base.multiplier

    def exponent(self, u: Point) -> Array | float:
        return self.base.exponent(u)

    @staticmethod
    def _excess(x: Array, u: Point) -> tuple[Array, Array]:
        """log(t - threshold), and whether t comes before the threshold, where 0 stands in."""
        v, early = log_excess(x, u[THRESHOLD]), x < u[THRESHOLD]
        if EDGE in u:
            first = x == u[EDGE]
            v, early = np.where(first, u[LOG_GAP], v), early & ~first
        return np.where(early, 0.0, v), early

    def log_cumulative(self, x: Array, u: Point) -> Array:
        v, early = self._excess(x, u)
        return np.where(early | (v == LOG_ZERO), -np.inf, self.base.log_cumulative(v, u))

    def log_hazard(self, x: Array, u: Point) -> Array:
        v, early = self._excess(x, u)
        return np.where(early, -np.inf, self.base.log_hazard(v, u))

    def log_density(self, x: Array, u: Point) -> Array:
        v, early = self._excess(x, u)
        return np.where(early, -np.inf, self.base.log_density(v, u))

    def log_time(self, y: Array, u: Point) -> Array:
        return np.asarray(np.logaddexp(u[THRESHOLD], self.base.log_time(y, u)))

    def log_mean(self, u: Point) -> Array:
        return np.asarray(np.logaddexp(u[THRESHOLD], self.base.log_mean(u)))

    def final_cumulative(self, u: Point) -> Array:
        return self.base.final_cumulative(u)


def with_cure(base: Law) -> Law:
    """The two ways of wrapping commute, and the search wants the threshold outermost."""
    outer = CureLaw(base)
    if not isinstance(base, ThresholdLaw):
        return outer
    law = ThresholdLaw(CureLaw(base.base))
    law.name, law.links = outer.name, outer.links
    return law
