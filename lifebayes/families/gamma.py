"""The gamma family: S = Q(shape, t / scale), the upper incomplete gamma function."""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln

from lifebayes.families.incomplete import (
    UNDERFLOW,
    log_gamma_cumulative,
    log_gamma_density,
    right_tail_ratio,
)
from lifebayes.families.law import Outline, ScaleLaw, positive
from lifebayes.families.location_scale import ONE_TIME, log_weibull_shape
from lifebayes.numerics.arrays import Array, Point


class GammaLaw(ScaleLaw):
    name, title = "gamma", "gamma"
    links = positive("shape", "scale")
    single_peak = True
    limits = {(("shape", 1),): ONE_TIME}

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_gamma_cumulative(u["shape"], z)

    def standard_density(self, z: Array, u: Point) -> Array:
        return log_gamma_density(u["shape"], z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        cumulative = np.exp(self.standard_cumulative(z, u))
        log_hazard = np.asarray(self.standard_density(z, u) + cumulative)
        if (far := cumulative > -np.log(UNDERFLOW)).any():  # log f and H cancel there
            a, time = (np.exp(each[far]) for each in np.broadcast_arrays(u["shape"], z))
            log_hazard[far] = np.log(right_tail_ratio(a, time))
        return log_hazard

    def standard_time(self, y: Array, u: Point) -> Array:
        """From the smaller tail. Where t underflows, F = t^a / Γ(1 + a)."""
        a, cumulative = np.exp(u["shape"]), np.exp(y)
        lower, upper = -np.expm1(-cumulative), np.exp(-cumulative)
        time = np.where(y < 0, gammaincinv(a, lower), gammainccinv(a, upper))
        tiny = (np.log(lower) + gammaln(a + 1)) / a
        return np.asarray(np.where(time < UNDERFLOW, tiny, np.log(time)))

    def standard_mean(self, u: Point) -> Array:
        return u["shape"]

    def starts(self, outline: Outline) -> list[Point]:
        """Log time spreads as 1 / shape for a small shape, and as 1 / √shape for a large one."""
        log_shape = log_weibull_shape(outline)
        return [{"shape": np.where(log_shape > 0, 2 * log_shape, log_shape)}]
