"""An estimate beside a wall, about which the likelihood and its quantities are not smooth.

A quantity may cease to depend on the wall's parameter once that is large enough: R(t) is exactly 1
if no unit can fail before some age past t. The quantity is then *flat* in the parameter, and its
slope at the estimate says nothing of how far it could move.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.inference.quantities import Quantity
from lifebayes.inference.wall import Wall
from lifebayes.numerics.arrays import Array, Point

_ERRORS = 2.0  # standard errors of the parameter, over which a Wald interval relies on smoothness
_SLIGHT = 0.5  # standard errors: a change of this size over that range widens limits by 3%
_UNMOVED = 1e-10  # a change in a coordinate that is only the rounding of a root or an integral
_NEAR_ZERO = 30.0  # a parameter that is smaller by this, in logs, is as good as 0


class Kink(NamedTuple):
    """A wall's free parameter in a single fit. The numbers are on the scale of its logarithm."""

    wall: Wall
    name: str
    estimate: float
    error: float
    place: float
    """That of the wall, at the estimates."""
    moves: bool
    """Whether other parameters move the wall, so that its place is no fixed bound."""
    farthest_place: float

    def capped(self, quantity: Quantity, limits: Array) -> Array:
        """Any quantity's limits. The parameter's own go no further than the wall allows."""
        if quantity.parameter != self.name or self.farthest_place == np.inf:
            return limits
        # A step down makes up for the rounding of the logarithm.
        return np.asarray(np.minimum(limits, np.exp(np.nextafter(self.farthest_place, -np.inf))))

    @property
    def latest(self) -> float:
        """The wall's place; or, if the standard error reaches past that, up to as far again."""
        gap = np.expm1(self.place - self.estimate)
        return self.estimate + float(np.log1p(np.clip(_ERRORS * self.error, gap, 2 * gap)))

    def _at(self, quantity: Quantity, point: Point, value: float) -> Array:
        return quantity.coordinate(point | {self.name: np.full(1, value)}) + np.zeros(quantity.size)

    def flattens(self, quantity: Quantity, point: Point, value: float) -> Array:
        """The entries that depend on the parameter, but are flat once it is as great as `value`."""
        early, there, later = (
            self._at(quantity, point, value + shift) for shift in (-_NEAR_ZERO, 0.0, 1.0)
        )
        flat_after, flat_before = (np.isclose(there, v, 0, _UNMOVED) for v in (later, early))
        return np.asarray(flat_after & ~flat_before)

    def matters(self, quantity: Quantity, point: Point, errors: Array) -> Array:
        """False for the entries whose standard `errors` dwarf all that this parameter can do."""
        earliest = self.estimate + np.log(max(1 - _ERRORS * self.error, np.exp(-_NEAR_ZERO)))
        change = self._at(quantity, point, earliest) - self._at(quantity, point, self.latest)
        return np.asarray(~(np.abs(change) < _SLIGHT * errors))
