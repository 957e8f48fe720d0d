"""The first look of a model that is made from another, which it asks about all but its own part."""

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.starts.base import Place, StartingValues
from lifebayes.numerics.arrays import Array, Point


class NestedStarts(StartingValues):
    """A subclass gives `own_starts` and `inner_point`, and the `place` of its own parameters."""

    def __init__(self, likelihood: Likelihood, inner: StartingValues) -> None:
        self.likelihood, self.inner = likelihood, inner
        self.outline, self.failures = inner.outline, inner.failures
        self.scale, self.substitute = inner.scale, inner.substitute

    def own_starts(self, u: Point, proposal: int) -> Point:
        """Starting values of the parameters that the model adds, given those in u."""
        return {}

    def inner_point(self, u: Point) -> Point:
        """The point u as the inner look should see it. It has at least the added parameters."""
        return u

    def filled(self, given: Point, proposal: int = 0) -> Point:
        known = self.likelihood.held | given
        known = self.own_starts(known, proposal) | known
        rest = self.inner.filled(self.inner_point(known), proposal)
        return {name: rest[name] for name in self.inner.likelihood.names} | known

    @property
    def n_proposals(self) -> int:
        return self.inner.n_proposals

    def leaves_scale(self) -> Array:
        return self.inner.leaves_scale()

    def place(self, name: str, u: Point) -> Place:
        return self.inner.place(name, self.inner_point(u))

    def matching_scale(self, u: Point) -> Array:
        return self.inner.matching_scale(self.inner_point(u))

    def family_level(self, x: Array, u: Point) -> Array:
        return self.inner.family_level(x, self.inner_point(u))

    def time_unit(self, u: Point) -> Array:
        return self.inner.time_unit(self.inner_point(u))

    def finest_unit(self, u: Point) -> Array:
        return self.inner.finest_unit(self.inner_point(u))

    def log_width(self, u: Point) -> Array:
        return self.inner.log_width(self.inner_point(u))

    def room(self, u: Point) -> Array:
        return self.inner.room(self.inner_point(u))

    def shape_limit(self, name: str) -> float:
        return self.inner.shape_limit(name)

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """The inner look's moves, and for each added parameter a move of 1 by itself."""
        shared = tuple(name for name in names if name in self.inner.likelihood.model.links)
        places = np.array([names.index(name) for name in shared], dtype=int)
        metric = np.zeros((len(unit), len(names), len(names))) + np.eye(len(names))
        metric[:, places[:, None], places] = self.inner.metric(
            self.inner_point(u), unit, shared, drag
        )
        return metric
