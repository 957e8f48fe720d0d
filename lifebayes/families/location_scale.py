"""Families whose log time has a location and a scale, such as the Weibull and the lognormal."""

import numpy as np
from scipy.special import erfcx, gammaln, ndtri_exp

from lifebayes.families.law import Law, Outline, ScaleLaw, positive
from lifebayes.families.normal import log_normal_cumulative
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
ONE_TIME = "a single fixed lifetime"


class Exponential(Law):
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
        return [{"shape": np.log(1.2 / outline.spread)}]


class InverseWeibull(ScaleLaw):
    """F = exp(-(t / scale)^-shape), so that log(-log F) = -shape z. Also called the Fréchet."""

    name, title = "inverse_weibull", "inverse Weibull"
    links = positive("shape", "scale")
    single_peak = location_scale = True
    limits = {(("shape", 1),): ONE_TIME}

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return mirror(-np.exp(u["shape"]) * z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        # t h = shape a / expm1(a), with a = -log F.
        y = np.maximum(-np.exp(u["shape"]) * z, -NEGLIGIBLE)
        return np.asarray(u["shape"] + np.where(y < np.inf, y - log_expm1_exp(y), -np.inf))

    def standard_density(self, z: Array, u: Point) -> Array:
        y = -np.exp(u["shape"]) * z
        return np.asarray(y - np.exp(y) + u["shape"])

    def standard_time(self, y: Array, u: Point) -> Array:
        return np.asarray(-mirror(y) * np.exp(-u["shape"]))

    def standard_mean(self, u: Point) -> Array:
        return np.where(u["shape"] > 0, gammaln(-np.expm1(-u["shape"])), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": np.log(1.2 / outline.spread)}]


class Rayleigh(ScaleLaw):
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
        w = -np.exp(u[self._shape]) * np.abs(z)
        return np.asarray(w - 2 * np.log1p(np.exp(w)) + u[self._shape])

    def standard_time(self, y: Array, u: Point) -> Array:
        return log_expm1_exp(y) * np.exp(-u[self._shape])

    def standard_mean(self, u: Point) -> Array:
        return np.where(u["shape"] > 0, -np.log(np.sinc(np.exp(-u["shape"]))), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": np.log(1.5 / outline.spread)}]


class LogNormal(ScaleLaw):
    name, title = "lognormal", "lognormal"
    links = {"mu": REAL, **positive("sigma")}
    scale = "mu"
    single_peak = location_scale = True
    limits = {(("sigma", -1),): ONE_TIME}

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_normal_cumulative(z * np.exp(-u["sigma"]))

    def standard_density(self, z: Array, u: Point) -> Array:
        w = z * (np.exp(-u["sigma"]) / np.sqrt(2))
        return np.asarray((-np.log(2 * np.pi) / 2 - u["sigma"]) - w * w)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        w = z * np.exp(-u["sigma"])
        log_mills = np.where(w < -9, w * w / 2 + _LOG_2, np.log(erfcx(w / np.sqrt(2))))
        return np.asarray(np.log(2 / np.pi) / 2 - log_mills - u["sigma"])

    def standard_time(self, y: Array, u: Point) -> Array:
        return np.asarray(
            np.exp(u["sigma"]) * np.where(y < -NEGLIGIBLE, ndtri_exp(y), -ndtri_exp(-np.exp(y)))
        )

    def standard_mean(self, u: Point) -> Array:
        return np.asarray(np.exp(2 * u["sigma"]) / 2)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"sigma": np.log(outline.spread)}]
