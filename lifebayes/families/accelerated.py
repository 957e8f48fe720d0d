"""Any law as an accelerated failure time model."""

from collections.abc import Sequence

import numpy as np

from lifebayes.errors import DataError
from lifebayes.families.law import Law, Outline
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import REAL

INTERCEPT = "Intercept"


class Accelerated(Law):
    """The intercept takes the place of the law's time scale, and is its logarithm.

    A law with no time scale keeps its own parameters, which then describe covariates of zero.
    """

    def __init__(
        self, base: Law, slopes: Sequence[str], intercept: bool, offsets: Sequence[str] = ()
    ) -> None:
        if base.core.support != (0, np.inf):
            low, high = base.core.support
            raise DataError(
                f"Covariates stretch time, so they cannot act on {base.name}, whose lifetimes lie "
                f"in the fixed range ({low:g}, {high:g}). Fit each group on its own, or choose a "
                "family on (0, inf)."
            )
        self.base, self.slopes = base, tuple(slopes)
        self.held = dict.fromkeys(offsets, 1.0)
        self.name, self.title = base.name, base.title
        self.single_peak, self.cdf_power = base.single_peak, base.cdf_power
        self.costly_tails, self.added = base.costly_tails, base.added
        self.scale = INTERCEPT if intercept and base.scale else None
        self.power = self._rename(base.power) if base.power else None
        shapes = {name: link for name, link in base.links.items() if name != base.scale}
        if clash := set(slopes) & set(shapes):
            raise DataError(
                f"The covariate {clash.pop()!r} has the name of a parameter of {base.name}. Rename"
                " the column."
            )
        self.links = dict.fromkeys([INTERCEPT] * bool(self.scale) + list(slopes), REAL) | shapes
        self.limits = {
            tuple((INTERCEPT if name == base.scale else name, sign) for name, sign in way): limit
            for way, limit in base.limits.items()
        }

    @property
    def core(self) -> Law:
        return self.base.core

    @property
    def multiplier(self) -> str | None:
        return self.base.multiplier if self.base.scale is None else super().multiplier

    def final_cumulative(self, u: Point) -> Array:
        return self.base.final_cumulative(u)

    def _rename(self, name: str) -> str | None:
        return self.scale if name == self.base.scale else name

    def _base_point(self, u: Point) -> Point:
        if self.base.scale is None:
            return u
        return {
            **u,
            self.base.scale: self.base.scale_sign * u[INTERCEPT] if self.scale else np.zeros(()),
        }

    def exponent(self, u: Point) -> Array | float:
        sign = self.base.scale_sign if self.power == INTERCEPT else 1.0
        return sign * self.base.exponent(u)

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return self.base.log_cumulative(x, self._base_point(u))

    def log_hazard(self, x: Array, u: Point) -> Array:
        return self.base.log_hazard(x, self._base_point(u))

    def log_density(self, x: Array, u: Point) -> Array:
        return self.base.log_density(x, self._base_point(u))

    def stretched_hazard(self, x: Array, offset: Array, u: Point) -> Array:
        return self.base.stretched_hazard(x, offset, self._base_point(u))

    def log_time(self, y: Array, u: Point) -> Array:
        return self.base.log_time(y, self._base_point(u))

    def log_mean(self, u: Point) -> Array:
        return self.base.log_mean(self._base_point(u))

    def starts(self, outline: Outline) -> list[Point]:
        return [
            {
                INTERCEPT if name == self.base.scale else name: (
                    u * (self.base.scale_sign if name == self.base.scale else 1)
                )
                for name, u in start.items()
            }
            for start in self.base.starts(outline)
        ]
