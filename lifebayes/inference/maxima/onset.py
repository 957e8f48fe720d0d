"""An estimated threshold, about which the likelihood and its quantities are not smooth.

R(t) is exactly 1 for every threshold past t, so its slope at the estimate says nothing of how far
it could fall. And the likelihood may have a spike where the threshold meets the first failure.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE

_ERRORS = 2.0  # standard errors of a threshold, over which a Wald interval relies on smoothness
_SLIGHT = 0.5  # standard errors: a change of this size over that range widens limits by 3%
_UNMOVED = 1e-10  # a change in a coordinate that is only the rounding of a root or an integral
_NEAR_ZERO = 30.0  # a threshold that is smaller by this, in logs, is as good as none


class Onset(NamedTuple):
    """A free threshold of a single fit, in logs and for covariates of zero."""

    name: str
    estimate: float
    error: float
    first_failure: float
    stretched: bool
    """Whether covariates move it, so that the first failure is no fixed bound."""
    ceiling: float
    """The most that it could be, whatever the slopes, for no failure to precede it."""

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.name, lambda u, _: u[self.name], POSITIVE)

    def capped(self, quantity: Quantity, limits: Array) -> Array:
        """Any quantity's limits. The threshold's own go no further than the failures allow."""
        # A step down makes up for the rounding of the logarithm.
        most = np.exp(np.nextafter(self.ceiling, -np.inf)) if self.ceiling < np.inf else np.inf
        return np.minimum(limits, most) if quantity.title == self.name else limits

    @property
    def latest(self) -> float:
        """The first failure; or, if the standard error reaches past that, up to as far again."""
        gap = np.expm1(self.first_failure - self.estimate)
        return self.estimate + float(np.log1p(np.clip(_ERRORS * self.error, gap, 2 * gap)))

    def silences(self, quantity: Quantity, point: Point, place: float) -> Array:
        """The entries that depend on the threshold, but no longer once it is as late as `place`."""
        early, there, later = (
            quantity.coordinate(point | {self.name: np.full(1, place + shift)})
            + np.zeros(quantity.size)
            for shift in (-_NEAR_ZERO, 0.0, 1.0)
        )
        unmoved = [np.isclose(there, other, 0, _UNMOVED) for other in (later, early)]
        return np.asarray(unmoved[0] & ~unmoved[1])

    def matters(self, quantity: Quantity, point: Point, errors: Array) -> Array:
        """False where other failure modes give an entry far more uncertainty than this does."""
        earliest = self.estimate + np.log(max(1 - _ERRORS * self.error, np.exp(-_NEAR_ZERO)))
        early, late = (
            quantity.coordinate(point | {self.name: np.full(1, place)})
            for place in (earliest, self.latest)
        )
        return np.asarray(~(np.abs(early - late) < _SLIGHT * errors))
