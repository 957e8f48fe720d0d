"""The gamma family, with continued fractions where scipy's incomplete gamma underflows."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, gammaln

from lifebayes.families.law import Outline, ScaleLaw, positive
from lifebayes.numerics.arrays import Array, Point

_UNDERFLOW = 1e-280
_TERMS = 20


def _log_density(a: Array, z: Array) -> Array:
    """Of log time. For a large shape the plain form cancels, so Stirling's series is taken out."""
    plain = a * z - np.exp(z) - gammaln(a)
    if not (large := a > 50).any():
        return np.asarray(plain)
    d, inverse = z - np.log(a), 1 / a
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    return np.asarray(
        np.where(large, a * (d - np.expm1(d)) + np.log(a / (2 * np.pi)) / 2 - series, plain)
    )


def _right_tail_hazard(a: Array, time: Array) -> Array:
    fraction = np.zeros_like(time)
    for j in range(_TERMS, 0, -1):
        fraction = j * (a - j) / (time - a + 2 * j + 1 + fraction)
    return np.asarray(time + 1 - a + fraction)


def _left_tail_denominator(a: Array, time: Array) -> Array:
    fraction = a + 2 * _TERMS
    for j in range(_TERMS - 1, -1, -1):
        fraction = a + 2 * j - (a + j) * time / (a + 2 * j + 1 + (j + 1) * time / fraction)
    return fraction


class GammaLaw(ScaleLaw):
    name, title = "gamma", "gamma"
    links = positive("shape", "scale")
    single_peak = True
    limits = {(("shape", 1),): "a single fixed lifetime"}

    def _both(self, z: Array, u: Point) -> tuple[Array, Array]:
        """log H and log(dH / dz)."""
        shape = np.broadcast_shapes(np.shape(z), np.shape(u["shape"]))
        a, z = (np.broadcast_to(each, shape).ravel() for each in (np.exp(u["shape"]), z))
        time = np.exp(z)
        log_density = _log_density(a, z)
        lower = gammainc(a, time)
        cumulative = -np.log1p(-lower)
        late = lower > 0.9
        cumulative[late] = -np.log(gammaincc(a[late], time[late]))
        log_cumulative, log_hazard = np.log(cumulative), log_density + cumulative
        if (far := cumulative > -np.log(_UNDERFLOW)).any():
            log_hazard[far] = np.log(_right_tail_hazard(a[far], time[far]))
            log_cumulative[far] = np.log(log_hazard[far] - log_density[far])
        if (far := (lower < _UNDERFLOW) | (time < _UNDERFLOW)).any():
            log_lower = log_density[far] - np.log(_left_tail_denominator(a[far], time[far]))
            cumulative = -np.log1p(-np.exp(log_lower))
            log_cumulative[far] = np.where(log_lower < -40, log_lower, np.log(cumulative))
            log_hazard[far] = log_density[far] + cumulative
        return log_cumulative.reshape(shape), log_hazard.reshape(shape)

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return self._both(z, u)[0]

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return self._both(z, u)[1]

    def standard_time(self, y: Array, u: Point) -> Array:
        a, cumulative = np.exp(u["shape"]), np.exp(y)
        lower = -np.expm1(-cumulative)
        time = np.where(y < 0, gammaincinv(a, lower), gammainccinv(a, np.exp(-cumulative)))
        return np.asarray(
            np.where(time < _UNDERFLOW, (np.log(lower) + gammaln(a + 1)) / a, np.log(time))
        )

    def standard_mean(self, u: Point) -> Array:
        return u["shape"]

    def starts(self, outline: Outline) -> list[Point]:
        weibull_shape = np.log(1.2 / outline.spread)
        return [{"shape": weibull_shape + np.maximum(weibull_shape, 0.0)}]
