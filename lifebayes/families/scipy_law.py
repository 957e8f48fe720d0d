"""scipy's distributions, made into laws."""

import math
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError
from lifebayes.families.found import FoundLaw, first_known, smooth
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, Link

_SMALL = 1e-4  # a probability below this has lost digits if it was found by subtraction
_UNDERFLOW = 1e-300


def shape_names(distribution: Any) -> list[str]:
    return list((distribution.shapes or "").replace(",", " ").split())


class ScipyLaw(FoundLaw):
    """A scipy.stats distribution with `loc` at 0, and with `scale` at 1 if its support is bounded.

    It calls the methods that scipy's subclasses define (`_cdf`, `_sf`, `_logpdf`). The public
    ones cost far more, and hide whether a tail was computed or is only 1 - cdf.
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.name = self.title = f"scipy.stats.{distribution.name}"
        self._shapes = shape_names(distribution)
        self.links = links = dict.fromkeys(self._shapes, POSITIVE)
        for info in getattr(distribution, "_shape_info", list)():
            if info.integrality:
                raise LifeBayesError(
                    f"The shape {info.name!r} of {self.name} must be a whole number, and only "
                    "continuous parameters can be estimated. Choose a family without that "
                    "restriction, such as 'gamma' for the Erlang, and hold its shape with fixed=."
                )
            low, high = (0.0 if abs(end) < 1e-300 else float(end) for end in info.domain)
            links[info.name] = Link(low, high)
        self.start = {}
        self.clock = self._fixed_support()
        if self.clock == POSITIVE:
            links["scale"] = POSITIVE
        self.cumulative_routes = [self._central_cumulative, self._tail_cumulative]
        self.hazard_routes, self.density_routes = [], [self._density]
        self.find_structure()

    def _fixed_support(self) -> Link:
        u = self.trial_point()
        low, high = map(float, self.distribution.support(**self.values(u)))
        if (low, high) == (0, math.inf):
            return POSITIVE
        others = [self.values(u | {name: u[name] + 0.1}) for name in u]
        fixed = all(tuple(self.distribution.support(**each)) == (low, high) for each in others)
        if not (low >= 0 and fixed and others):
            raise LifeBayesError(
                f"{self.name} is not a distribution on the positive half-line, or on a fixed part "
                "of it with a shape to estimate, so it cannot describe lifetimes. Choose one whose "
                "support is (0, inf), or a fixed range such as (0, 1)."
            )
        return Link(low, high)

    def _defines(self, method: str) -> bool:
        return getattr(type(self.distribution), method) is not getattr(rv_continuous, method)

    def _call(self, method: str, x: Array, u: Point, beyond: float) -> Array:
        """A method in standard form: `beyond` past the support's end, NaN for invalid input."""
        z = self.clock.value(x - u.get("scale", 0.0))
        shapes = [self.links[name].value(u[name]) for name in self._shapes]
        low, high = self.distribution._get_support(*shapes)
        valid = self.distribution._argcheck(*shapes) & np.isfinite(sum(shapes))
        inside = valid & (z > np.maximum(low, _UNDERFLOW)) & (z < high)
        function = getattr(self.distribution, method)
        operands = np.broadcast_arrays(z, *shapes)
        if inside.all():
            return np.asarray(function(*(each.ravel() for each in operands))).reshape(inside.shape)
        values = np.where(valid & (z >= high) & (high < self.clock.high), beyond, np.nan)
        if inside.any():
            values[inside] = function(*(each[inside] for each in operands))
        return values

    def _central_cumulative(self, x: Array, u: Point) -> Array:
        lower = self._call("_cdf", x, u, 1.0)
        return np.where(abs(lower - 0.5) < 0.5 - _SMALL, np.log(-np.log1p(-lower)), np.nan)

    def _unchecked_cumulative(self, x: Array, u: Point) -> Array:
        def early(x: Array, u: Point) -> Array:
            lower = self._call("_cdf", x, u, 1.0)
            return np.where(lower < 0.5, np.log(-np.log1p(-lower)), np.nan)

        def late(x: Array, u: Point) -> Array:
            if self._defines("_logsf"):
                return np.asarray(np.log(-self._call("_logsf", x, u, -np.inf)))
            return np.asarray(np.log(-np.log(self._call("_sf", x, u, 0.0))))

        return first_known([early, late], x, u)

    def _tail_cumulative(self, x: Array, u: Point) -> Array:
        y = self._unchecked_cumulative(x, u)
        y = np.where(smooth(self._unchecked_cumulative, x, u, y), y, np.nan)
        shapes = [self.links[name].value(u[name]) for name in self._shapes]
        end = self.distribution._get_support(*shapes)[1]  # it may move with a shape
        return np.where(
            (end < self.clock.high) & (x - u.get("scale", 0.0) >= np.log(end)), np.inf, y
        )

    def _density(self, x: Array, u: Point) -> Array:
        log_density = self._call("_logpdf", x, u, np.nan)
        least = -np.inf if self._defines("_logpdf") else np.log(_UNDERFLOW)
        log_density = np.where(log_density > least, log_density, np.nan)
        if self.clock != POSITIVE:
            return np.asarray(log_density + self.clock.log_slope(x) - x)
        return np.where(log_density == np.inf, np.nan, log_density - u["scale"])
