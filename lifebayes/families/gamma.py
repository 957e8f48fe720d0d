"""The gamma family."""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln

from lifebayes.families.incomplete import (
    UNDERFLOW,
    gamma_tail_hazard,
    log_gamma_cumulative,
    log_gamma_density,
)
from lifebayes.families.law import Outline, ScaleLaw, positive
from lifebayes.families.location_scale import ONE_TIME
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
            log_hazard[far] = np.log(gamma_tail_hazard(a, time))
        return log_hazard

    def standard_time(self, y: Array, u: Point) -> Array:
        a, cumulative = np.exp(u["shape"]), np.exp(y)
        lower = -np.expm1(-cumulative)
        time = np.where(y < 0, gammaincinv(a, lower), gammainccinv(a, np.exp(-cumulative)))
        return np.asarray(
            np.where(time < UNDERFLOW, (np.log(lower) + gammaln(a + 1)) / a, np.log(time))
        )

    def standard_mean(self, u: Point) -> Array:
        return u["shape"]

    def starts(self, outline: Outline) -> list[Point]:
        weibull_shape = np.log(1.2 / outline.spread)
        return [{"shape": weibull_shape + np.maximum(weibull_shape, 0.0)}]
