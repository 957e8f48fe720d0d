"""The posterior of the other parameters, once a conjugate multiplier is integrated out."""

from typing import Self

import numpy as np
from scipy.special import gammaln

from lifebayes.inference.posteriors.rules.log_density import Coordinates, LogDensity
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.axis import Guess

# Entries that a collapsed point carries in place of λ: its conditional gamma distribution.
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
        # Freeing λ widens the others' marginals.
        guess = self.target.guess(outer)
        return guess._replace(width=1.3 * guess.width)

    def _conditional(self, w: Coordinates) -> tuple[Point, PowerSlice, Array]:
        point = self.target.point(w)
        power = PowerSlice(self.likelihood, point)
        gamma = self.target.priors[self.target.names[-1]]._as_gamma(self.target.rate_logs(point))
        assert gamma is not None
        point[SHAPE], point[LOG_RATE] = (
            gamma[0] + power.count,
            np.logaddexp(gamma[1], power.log_exposure),
        )
        return point, power, gamma[2]

    def point(self, w: Coordinates) -> Point:
        """λ stands where λ × its conditional rate = 1."""
        point = self._conditional(w)[0]
        return point | {self.target.names[-1]: -point[LOG_RATE]}

    def log_density(self, w: Coordinates) -> Array:
        point, power, constant = self._conditional(w)
        shape = point[SHAPE]
        integral = np.where(shape > 0, gammaln(shape) - shape * point[LOG_RATE], np.inf)
        return np.asarray(
            power.log_constant() + integral + constant + self.target.log_prior(w, point)
        )
