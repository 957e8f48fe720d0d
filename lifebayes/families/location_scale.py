"""Families whose log time has a location and a scale, such as the Weibull and the lognormal.

Each gives log H, log(t h) and log(t f) as functions of z = log(t / scale), and the inverse of the
first. A positive parameter's coordinate is its log, so exp(u["shape"]) is the shape.
"""

import numpy as np
from scipy.special import erfcx, gammaln, log_ndtr, ndtri_exp

from lifebayes.families.law import Law, Outline, ScaleLaw, positive
from lifebayes.numerics.arrays import (
    NEGLIGIBLE,
    Array,
    Point,
    log_expm1_exp,
    log_softplus,
    mirror,
    softplus,
)
from lifebayes.numerics.links import REAL

_LOG_2 = float(np.log(2.0))
_NORMAL_LEFT_TAIL = -9.0  # Φ is 1e-19 here, so that further left S is 1 and H is F, to rounding
ONE_TIME = "a single fixed lifetime"


def log_weibull_shape(outline: Outline) -> Array:
    """A start. The last of a few dozen Weibull log times is about 1 to 2 / shape past their mean.

    The factor is not critical: the search goes on from here to the same peak.
    """
    return np.asarray(np.log(1.2 / outline.spread))


def log_logistic_shape(outline: Outline) -> Array:
    """The same for a log-logistic, whose log time spreads further at the same shape."""
    return np.asarray(np.log(1.5 / outline.spread))


class Exponential(Law):
    """H = rate × t."""

    name, title = "exponential", "exponential"
    links = positive("rate")
    scale = power = "rate"
    scale_sign = -1.0
    single_peak = True

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return x + u["rate"]

    def log_hazard(self, x: Array, u: Point) -> Array:
        return np.zeros_like(x) + u["rate"]

    def log_time(self, y: Array, u: Point) -> Array:
        return y - u["rate"]

    def log_mean(self, u: Point) -> Array:
        return -u["rate"]


class Weibull(ScaleLaw):
    """H = (t / scale)^shape, with mean scale × Γ(1 + 1 / shape)."""

    name, title = "weibull", "Weibull"
    links = positive("shape", "scale")
    power = "scale"
    single_peak = location_scale = True
    limits = {(("shape", 1),): ONE_TIME}

    def exponent(self, u: Point) -> Array:
        return -np.exp(u["shape"])

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return np.exp(u["shape"]) * z

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return np.asarray(np.exp(u["shape"]) * z + u["shape"])

    def standard_density(self, z: Array, u: Point) -> Array:
        y = np.exp(u["shape"]) * z
        return np.asarray(y - np.exp(y) + u["shape"])

    def standard_time(self, y: Array, u: Point) -> Array:
        return y * np.exp(-u["shape"])

    def standard_steepness(self, z: Array, u: Point) -> Array:
        """log(d log H / dz)."""
        return u["shape"]

    def standard_mean(self, u: Point) -> Array:
        return np.asarray(gammaln(1 + np.exp(-u["shape"])))

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": log_weibull_shape(outline)}]


class InverseWeibull(ScaleLaw):
    """F = exp(-(t / scale)^-shape), so that log(-log F) = -shape z. Also called the Fréchet."""

    name, title = "inverse_weibull", "inverse Weibull"
    links = positive("shape", "scale")
    single_peak = location_scale = True
    limits = {(("shape", 1),): ONE_TIME}

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return mirror(-np.exp(u["shape"]) * z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        """t h = shape × a / expm1(a), where a = -log F = exp(y). It levels off as a vanishes."""
        y = np.maximum(-np.exp(u["shape"]) * z, -NEGLIGIBLE)
        return np.asarray(u["shape"] + np.where(y < np.inf, y - log_expm1_exp(y), -np.inf))

    def standard_density(self, z: Array, u: Point) -> Array:
        y = -np.exp(u["shape"]) * z
        return np.asarray(y - np.exp(y) + u["shape"])

    def standard_time(self, y: Array, u: Point) -> Array:
        return np.asarray(-mirror(y) * np.exp(-u["shape"]))

    def standard_mean(self, u: Point) -> Array:
        """Γ(1 - 1 / shape), if the shape exceeds 1."""
        return np.where(u["shape"] > 0, gammaln(-np.expm1(-u["shape"])), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": log_weibull_shape(outline)}]


class Rayleigh(ScaleLaw):
    """H = (t / scale)² / 2, with mean scale × √(π / 2)."""

    name, title = "rayleigh", "Rayleigh"
    links = positive("scale")
    power = "scale"
    single_peak = True

    def exponent(self, u: Point) -> float:
        return -2.0

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return np.asarray(2 * z - _LOG_2)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return 2 * z

    def standard_time(self, y: Array, u: Point) -> Array:
        return (y + _LOG_2) / 2

    def standard_mean(self, u: Point) -> Array:
        return np.array(np.log(np.pi / 2) / 2)


class LogLogistic(ScaleLaw):
    """S = 1 / (1 + (t / scale)^shape), with mean scale × b / sin b for b = π / shape < π."""

    name, title = "loglogistic", "log-logistic"
    links = positive("shape", "scale")
    single_peak = location_scale = True
    limits = {(("shape", 1),): ONE_TIME}
    _shape = "shape"

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_softplus(np.exp(u[self._shape]) * z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return u[self._shape] - softplus(-np.exp(u[self._shape]) * z)

    def standard_density(self, z: Array, u: Point) -> Array:
        """The logistic density is even, so it is taken on the side where exp cannot overflow."""
        w = -np.exp(u[self._shape]) * np.abs(z)
        return np.asarray(w - 2 * np.log1p(np.exp(w)) + u[self._shape])

    def standard_time(self, y: Array, u: Point) -> Array:
        return log_expm1_exp(y) * np.exp(-u[self._shape])

    def standard_mean(self, u: Point) -> Array:
        return np.where(u["shape"] > 0, -np.log(np.sinc(np.exp(-u["shape"]))), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": log_logistic_shape(outline)}]


class LogNormal(ScaleLaw):
    """F = Φ(w) for w = (log t - mu) / sigma, with mean exp(mu + sigma² / 2)."""

    name, title = "lognormal", "lognormal"
    links = {"mu": REAL, **positive("sigma")}
    scale = "mu"
    single_peak = location_scale = True
    limits = {(("sigma", -1),): ONE_TIME}

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        w = z * np.exp(-u["sigma"])
        left = w < _NORMAL_LEFT_TAIL
        log_tail = log_ndtr(np.where(left, w, -w))
        return np.asarray(np.where(left, log_tail, np.log(-log_tail)))

    def standard_density(self, z: Array, u: Point) -> Array:
        w = z * (np.exp(-u["sigma"]) / np.sqrt(2))
        return np.asarray((-np.log(2 * np.pi) / 2 - u["sigma"]) - w * w)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        """φ(w) / Φ(-w) = √(2 / π) / erfcx(w / √2), where erfcx overflows on the left."""
        w = z * np.exp(-u["sigma"])
        left = w < _NORMAL_LEFT_TAIL
        log_erfcx = np.where(left, w * w / 2 + _LOG_2, np.log(erfcx(w / np.sqrt(2))))
        return np.asarray(np.log(2 / np.pi) / 2 - log_erfcx - u["sigma"])

    def standard_time(self, y: Array, u: Point) -> Array:
        """From log F = y where H is tiny, and otherwise from log S = -exp(y)."""
        w = np.where(y < -NEGLIGIBLE, ndtri_exp(y), -ndtri_exp(-np.exp(y)))
        return np.asarray(np.exp(u["sigma"]) * w)

    def standard_mean(self, u: Point) -> Array:
        return np.asarray(np.exp(2 * u["sigma"]) / 2)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"sigma": np.log(outline.spread)}]
