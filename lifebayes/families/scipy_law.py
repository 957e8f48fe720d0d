"""scipy's distributions, made into laws."""

import math
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError
from lifebayes.families.bounded import Bounded
from lifebayes.families.formulas.tracing import trace
from lifebayes.families.found import FAR_LOG_TIMES, FoundLaw, first_known, unrounded
from lifebayes.families.law import Model
from lifebayes.families.snapshot import Snapshot, is_users
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, Link

_UNDERFLOW = 1e-300
_TYPICAL_WHOLE = 3  # at 1 a family may be a simpler one, as the Erlang is the exponential


def shape_names(distribution: Any) -> list[str]:
    return list((distribution.shapes or "").replace(",", " ").split())


class ScipyLaw(FoundLaw):
    """A scipy.stats distribution with `loc` at 0, and with `scale` at 1 if its support is bounded.

    It calls the methods that scipy's subclasses define (`_cdf`, `_sf`, `_logpdf`). The public
    ones cost far more, and hide whether a tail was computed or is only 1 - cdf.
    """

    whole: tuple[str, ...] = ()
    """The shapes that are whole numbers."""

    def __init__(self, distribution: Any) -> None:
        self._snapshot = Snapshot(distribution)
        self.name = self.title = f"scipy.stats.{distribution.name}"
        self._shapes = shape_names(distribution)
        self.links = links = dict.fromkeys(self._shapes, POSITIVE)
        self.start = {}
        for info in getattr(distribution, "_shape_info", list)():
            low, high = (0.0 if abs(end) < 1e-300 else float(end) for end in info.domain)
            if info.integrality:
                self.whole += (info.name,)
                low -= 1  # a link's range is open, and the least whole number is allowed
                self.start[info.name] = Link(low, high).inverse(low + _TYPICAL_WHOLE)
            links[info.name] = Link(low, high)
        self.clock = self._fixed_support()
        if self.clock == POSITIVE:
            links["scale"] = POSITIVE
        if is_users(type(distribution)):
            times, shapes = self.clock.value(FAR_LOG_TIMES), self._shape_values(self.trial_point())
            self._snapshot.check_against(distribution, lambda each: [each.pdf(times, *shapes)])
        self.cumulative_routes = [self._cumulative]
        self.hazard_routes, self.density_routes = [], [self._density]
        tape = trace(self._cdf_formula, list(links)) if self._has_fixed_end() else None
        if formula := self.traced(tape, "cdf", self._cumulative):
            self.adopt(formula)
        self.find_structure(far_moves=())  # its scale is one by construction

    @property
    def distribution(self) -> Any:
        return self._snapshot.family

    def _shape_values(self, u: Point) -> list[Array]:
        values = {name: self.links[name].value(u[name]) for name in self._shapes}
        return [np.rint(each) if name in self.whole else each for name, each in values.items()]

    def _fixed_support(self) -> Link:
        u = self.trial_point()
        low, high = map(float, self.distribution.support(*self._shape_values(u)))
        if (low, high) == (0, math.inf):
            return POSITIVE
        others = [self._shape_values(u | {name: u[name] + 0.1}) for name in u]
        fixed = all(tuple(self.distribution.support(*each)) == (low, high) for each in others)
        if not (low >= 0 and fixed and others):
            raise LifeBayesError(
                f"{self.name} is not a distribution on the positive half-line, or on a fixed part "
                "of it with a shape to estimate, so it cannot describe lifetimes. Choose one whose "
                "support is (0, inf), or a fixed range such as (0, 1)."
            )
        return Link(low, high)

    def _end(self, u: Point) -> Array:
        """The upper end of the support in standard form. For a few families a shape moves it."""
        return np.asarray(self.distribution._get_support(*self._shape_values(u))[1], dtype=float)

    def _has_fixed_end(self) -> bool:
        ends = (self._end(dict.fromkeys(self.links, np.array(u))) for u in (-2.0, 2.0))
        return all(end == self.clock.high for end in ends)

    def _cdf_formula(self, t: Any, /, scale: Any = 1.0, **shapes: Any) -> Any:
        if not self._defines("_cdf"):
            raise TypeError("scipy integrates the pdf")
        return self.distribution._cdf(t / scale, *shapes.values())

    def _defines(self, method: str) -> bool:
        return getattr(type(self.distribution), method) is not getattr(rv_continuous, method)

    def _call(self, method: str, x: Array, u: Point) -> Array:
        """A method in standard form, with NaN where its input is out of range."""
        z = self.clock.value(x - u.get("scale", 0.0))
        shapes = self._shape_values(u)
        valid = np.logical_and(self.distribution._argcheck(*shapes), np.isfinite(sum(shapes)))
        inside = np.asarray(valid & (z > max(self.clock.low, _UNDERFLOW)) & (z < self._end(u)))
        values = np.full(inside.shape, np.nan)
        if inside.any():
            operands = (each[inside] for each in np.broadcast_arrays(z, *shapes))
            values[inside] = getattr(self.distribution, method)(*operands)
        return values

    def _past_end(self, x: Array, u: Point, limit: float, values: Array) -> Array:
        end = self._end(u)
        past = (end < self.clock.high) & (x - u.get("scale", 0.0) >= np.log(end))
        return np.where(past, limit, values)

    def plain_level(self, x: Array, u: Point) -> Array:
        def from_cdf(x: Array, u: Point) -> Array:
            lower = self._call("_cdf", x, u)
            return np.where(lower < 0.99, np.log(-np.log1p(-lower)), np.nan)

        def from_survival(x: Array, u: Point) -> Array:
            if self._defines("_logsf"):
                return np.asarray(np.log(-self._call("_logsf", x, u)))
            return np.asarray(np.log(-np.log(self._call("_sf", x, u))))

        return first_known([from_cdf, from_survival], x, u)

    def _cumulative(self, x: Array, u: Point) -> Array:
        return self._past_end(x, u, np.inf, unrounded(self.plain_level, x, u))

    def _density(self, x: Array, u: Point) -> Array:
        log_density = self._call("_logpdf", x, u)
        least = -np.inf if self._defines("_logpdf") else np.log(_UNDERFLOW)
        log_density = np.where((log_density > least) & (log_density < np.inf), log_density, np.nan)
        stretch = self.clock.log_slope(x) - x - u.get("scale", 0.0)
        return self._past_end(x, u, -np.inf, log_density + stretch)


def whole_shapes(model: Model) -> tuple[str, ...]:
    """The parameters that are whole numbers, and so cannot be estimated."""
    core = model.core.base if isinstance(model.core, Bounded) else model.core
    return core.whole if isinstance(core, ScipyLaw) else ()
