"""The posterior of the other parameters θ, once a conjugate multiplier λ is integrated out.

With r failures and the exposure E(θ), the likelihood is C(θ) λ^r exp(-λE), as in `power`. Under
the prior K λ^(a - 1) exp(-bλ), λ given θ is gamma with the shape a + r and the rate b + E, and

    p(θ | data) ∝ prior(θ) C(θ) K Γ(a + r) / (b + E)^(a + r).

An improper prior can have a ≤ 0, and the integral is infinite unless a + r > 0.
"""

from typing import Self

import numpy as np
from scipy.special import gammaln

from lifebayes.inference.posteriors.rules.log_density import Coordinates, LogDensity
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.axis import Guess

# Entries that a collapsed point carries beside λ: its conditional gamma distribution.
SHAPE, LOG_RATE = " shape", " log rate"


class Collapsed(LogDensity):
    """A conjugate target with its multiplier λ integrated out in closed form."""

    def __init__(self, target: Target) -> None:
        self.target, self.likelihood, self.names = target, target.likelihood, target.names[:-1]

    @property
    def proper(self) -> bool:
        return self.target.proper

    def take(self, lanes: Array) -> Self:
        return type(self)(self.target.take(lanes))

    def guess(self, outer: Coordinates) -> Guess:
        return self.target.guess(outer)

    def _conditional(self, w: Coordinates) -> tuple[Point, PowerSlice, Array]:
        """θ with λ's conditional shape and log rate, the likelihood along λ, and log K."""
        point = self.target.point(w)
        power = PowerSlice(self.likelihood, point)
        gamma = self.target.priors[self.target.names[-1]]._as_gamma(self.target.rate_logs(point))
        assert gamma is not None
        prior_shape, prior_log_rate, prior_log_constant = gamma
        point[SHAPE] = prior_shape + power.count
        point[LOG_RATE] = np.logaddexp(prior_log_rate, power.log_exposure)
        return point, power, prior_log_constant

    def point(self, w: Coordinates) -> Point:
        """θ, with λ at 1 / (b + E). The true λ is that times a standard gamma variable."""
        point = self._conditional(w)[0]
        return point | {self.target.names[-1]: -point[LOG_RATE]}

    def log_density(self, w: Coordinates) -> Array:
        point, power, constant = self._conditional(w)
        shape = point[SHAPE]
        integral = np.where(shape > 0, gammaln(shape) - shape * point[LOG_RATE], np.inf)
        return np.asarray(
            power.log_constant() + integral + constant + self.target.log_prior(w, point)
        )
