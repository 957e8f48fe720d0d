"""Increasing maps from the real line onto the range of a parameter or quantity.

Searches and integrals work on the unconstrained *coordinate* u, and `value(u)` is the parameter.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from lifebayes.numerics.arrays import Array, log_cdf, softplus

_WIDE = 1e30  # in a wider range, the share of it that a small value makes could underflow


@dataclass(frozen=True)
class Link:
    """u, low + exp(u), high - exp(-u) or low + (high - low) expit(u), to suit the range."""

    low: float
    high: float

    def end(self, side: int) -> str:
        """The upper (+1) or lower (-1) end of the range, in words."""
        return f"{self.high if side > 0 else self.low:g}".replace("inf", "infinity")

    def value(self, u: Array) -> Array:
        if self.high == math.inf:
            return u if self.low == -math.inf else self.low + np.exp(u)
        if self.low == -math.inf:
            return self.high - np.exp(-u)
        width = self.high - self.low
        if width > _WIDE:
            return np.asarray(self.low + np.exp(math.log(width) - softplus(-u)))
        return np.asarray(self.low + width * expit(u))

    def log_value(self, u: Array) -> Array:
        if self.low != 0:
            return np.log(self.value(u))
        return u if self.high == math.inf else math.log(self.high) - softplus(-u)

    def log_size(self, u: Array) -> Array:
        """log |value|, without overflow for a positive one."""
        return self.log_value(u) if self.low == 0 else np.log(np.abs(self.value(u)))

    def log_slope(self, u: Array) -> Array:
        """log(d value / du), the Jacobian term of a density in u."""
        if self.high == math.inf:
            return np.zeros_like(u) if self.low == -math.inf else u
        if self.low == -math.inf:
            return -u
        return math.log(self.high - self.low) - softplus(u) - softplus(-u)

    def inverse(self, value: Array | float) -> Array:
        value = np.asarray(value, dtype=float)
        if self.high == math.inf:
            return value if self.low == -math.inf else np.log(value - self.low)
        if self.low == -math.inf:
            return -np.log(self.high - value)
        return np.log(value - self.low) - np.log(self.high - value)


class _Survival(Link):
    """S = exp(-exp(-u)), so that u is minus the log cumulative hazard."""

    def value(self, u: Array) -> Array:
        return np.exp(-np.exp(-u))

    def log_value(self, u: Array) -> Array:
        return -np.exp(-u)

    def log_slope(self, u: Array) -> Array:
        return -u - np.exp(-u)

    def inverse(self, value: Array | float) -> Array:
        return np.asarray(-np.log(-np.log(np.asarray(value, dtype=float))))


class _Failure(Link):
    """F = 1 - exp(-exp(u)), so that u is the log cumulative hazard."""

    def value(self, u: Array) -> Array:
        return -np.expm1(-np.exp(u))

    def log_value(self, u: Array) -> Array:
        return log_cdf(u)

    def log_slope(self, u: Array) -> Array:
        return u - np.exp(u)

    def inverse(self, value: Array | float) -> Array:
        return np.asarray(np.log(-np.log1p(-np.asarray(value, dtype=float))))


REAL = Link(-math.inf, math.inf)
POSITIVE = Link(0.0, math.inf)
SURVIVAL = _Survival(0.0, 1.0)
FAILURE = _Failure(0.0, 1.0)
