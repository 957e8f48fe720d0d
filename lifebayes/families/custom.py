"""A user's own family, and scipy's distributions, made into laws."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Law, Outline
from lifebayes.numerics.arrays import Array, Point, column
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.numerics.stencil import MULTIPLES, first_difference


class Family:
    """Subclass this to bring a new lifetime distribution.

    Set `parameters` to a dict of name: (low, high), or to a list of names if all are positive.
    Then define one of these, with numpy operations that broadcast:

        def cumulative_hazard(self, t, a, b): ...
        def cdf(self, t, a, b): ...

    Optional: `hazard(t, a, b)` or `pdf(t, a, b)`, which otherwise come from differences; `name`;
    and `start`, a dict of typical parameter values. `check_family` tests the definition.
    """

    name: str
    parameters: Mapping[str, tuple[float, float]] | Sequence[str]
    start: Mapping[str, float] = {}


def _links(family: Family, name: str) -> dict[str, Link]:
    given = getattr(family, "parameters", None)
    if not given or isinstance(given, str):
        raise LifeBayesError(
            f"{name} needs `parameters`: a dict such as {{'shape': (0, inf)}}, or a list of names."
        )
    if not isinstance(given, Mapping):
        return dict.fromkeys(given, POSITIVE)
    links = {}
    for parameter, bounds in given.items():
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise LifeBayesError(
                f"The range of {parameter!r} in {name} must be (low, high) with low < high, not "
                f"{bounds!r}. Write math.inf for an open end."
            )
        links[parameter] = Link(low, high)
    return links


class _FoundLaw(Law):
    """A law whose structure is found by trial, since nobody declared it."""

    start: Point

    def values(self, u: Point) -> dict[str, Array]:
        return {name: link.value(u[name]) for name, link in self.links.items()}

    def trial_point(self) -> Point:
        """An unremarkable point: at round numbers many families collapse into simpler ones."""
        return {
            name: self.start.get(name, np.zeros(())) + 0.31 + 0.17 * i
            for i, name in enumerate(self.links)
        }

    def find_structure(self) -> None:
        u = self.trial_point()
        x = self.log_time(np.array([-3.0, -1.0, 0.5]), u)
        base, shift = self.log_cumulative(x, u), 0.4
        for name in self.links:
            moved = {**u, name: u[name] + shift}
            for sign in (1.0, -1.0):
                if np.allclose(
                    self.log_cumulative(x + sign * shift, moved), base, rtol=0, atol=1e-9
                ):
                    self.scale, self.scale_sign = name, sign
            multiplies = np.allclose(self.log_cumulative(x, moved), base + shift, rtol=0, atol=1e-9)
            if multiplies and self.links[name] == POSITIVE:
                self.power = name

    def starts(self, outline: Outline) -> list[Point]:
        shapes = [name for name in self.links if name not in (self.scale, self.power)]
        moves: list[Point] = [{}]
        moves += [{name: np.array(by)} for name, by in itertools.product(shapes, (1.5, -1.5))]
        moves += [{name: -np.log(outline.spread)} for name in shapes]
        starts = [
            self.start | {k: self.start.get(k, 0.0) + by for k, by in move.items()}
            for move in moves
        ]
        if self.scale and self.power and self.scale != self.power:
            starts += [
                self.start | {self.scale: self.scale_sign * x}
                for x in (outline.first, outline.last)
            ]
        return starts


class UserLaw(_FoundLaw):
    def __init__(self, family: Family) -> None:
        self.family = family
        self.name = self.title = getattr(family, "name", type(family).__name__)
        self.links = _links(family, self.name)
        if not hasattr(family, "cumulative_hazard") and not hasattr(family, "cdf"):
            raise LifeBayesError(
                f"{self.name} must define cumulative_hazard(t, ...) or cdf(t, ...)."
            )
        self.start = {}
        for name, value in family.start.items():
            if name not in self.links or not self.links[name].low < value < self.links[name].high:
                raise LifeBayesError(
                    f"The start {name}={value!r} of {self.name} is not inside a parameter's range."
                )
            self.start[name] = self.links[name].inverse(value)
        self.find_structure()

    def call(self, method: str, x: Array, u: Point) -> Array:
        function: Callable[..., Any] = getattr(self.family, method)
        values = self.values(u)
        try:
            result = np.asarray(function(np.exp(x), **values), dtype=float)
            return np.broadcast_to(
                result, np.broadcast_shapes(np.shape(x), *map(np.shape, values.values()))
            )
        except (TypeError, ValueError) as cause:
            raise LifeBayesError(
                f"{self.name}.{method} failed: {cause}. It must take (t, {', '.join(values)}) as "
                "arrays that broadcast: use numpy's functions, and np.where in place of `if`."
            ) from cause

    def log_cumulative(self, x: Array, u: Point) -> Array:
        if hasattr(self.family, "cumulative_hazard"):
            return np.log(self.call("cumulative_hazard", x, u))
        return np.log(-np.log1p(-self.call("cdf", x, u)))

    def log_hazard(self, x: Array, u: Point) -> Array:
        if hasattr(self.family, "hazard"):
            return np.log(self.call("hazard", x, u))
        if hasattr(self.family, "pdf"):
            return np.log(self.call("pdf", x, u)) + np.exp(self.log_cumulative(x, u))
        return self.differenced_hazard(x, u)

    def differenced_hazard(self, x: Array, u: Point) -> Array:
        """h = (H / t) d log H / d log t, with a step that shrinks where log H is steep."""
        if self.scale:  # differences cannot be taken at time 0 itself
            x = np.where(x < -1e299, self.scale_sign * u[self.scale] - 20, x)
        centre = self.log_cumulative(x, u)
        steepness = (centre - self.log_cumulative(x - 1e-6, u)) / 1e-6
        step = 2e-3 / np.fmax(steepness, 1.0)
        f = self.log_cumulative(x + step * column(MULTIPLES, step.ndim + 1), u)
        return np.asarray(centre - x + np.log(first_difference(f) / step))


class ScipyLaw(_FoundLaw):
    """A scipy.stats distribution with `loc` at 0."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.name = self.title = f"scipy.stats.{distribution.name}"
        names = (distribution.shapes or "").replace(",", " ").split()
        self.links = {**dict.fromkeys(names, POSITIVE), "scale": POSITIVE}
        # scipy tells the ranges of shapes only through this private method.
        for info in getattr(distribution, "_shape_info", list)():
            low, high = (0.0 if abs(end) < 1e-300 else float(end) for end in info.domain)
            self.links[info.name] = Link(low, high)
        self.start = {}
        values = self.values(self.trial_point())
        if tuple(distribution.support(**values)) != (0, math.inf):
            raise LifeBayesError(
                f"{self.name} is not a distribution on the positive half-line, so it cannot "
                "describe lifetimes. Choose one whose support is (0, inf)."
            )
        self.find_structure()

    def _standard(self, x: Array, u: Point) -> tuple[Array, dict[str, Array]]:
        shapes = self.values(u)
        del shapes["scale"]
        return np.exp(x - u["scale"]), shapes

    def log_cumulative(self, x: Array, u: Point) -> Array:
        z, shapes = self._standard(x, u)
        lower = self.distribution.cdf(z, **shapes)
        return np.asarray(
            np.log(np.where(lower < 0.5, -np.log1p(-lower), -self.distribution.logsf(z, **shapes)))
        )

    def log_hazard(self, x: Array, u: Point) -> Array:
        z, shapes = self._standard(x, u)
        return np.asarray(
            self.distribution.logpdf(z, **shapes)
            - self.distribution.logsf(z, **shapes)
            - u["scale"]
        )
