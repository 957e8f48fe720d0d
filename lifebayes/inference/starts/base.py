"""A first look at the data: where each parameter lies, and how far it moves per unit of effect.

Nothing here need be accurate. A search starts from these values and takes its steps in these
units, and a rule of integration lays its first nodes by them.

The idea is that of a probability plot. Near the middle failure, the data put log H at a level that
the share of failures gives. For any shapes there is one time scale that takes the curve through
that point. `FamilyStarts` does this for a plain law. A model that is made from another adds its
own parameters, and tells the inner look where that point now lies.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifebayes.families.law import Outline
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import Array, Point, column
from lifebayes.numerics.axis import Guess
from lifebayes.numerics.links import REAL

MIDDLE, FIRST, LEVEL = " middle", " first", " level"
"""Keys that no parameter can have. With them, a point tells an inner look the log times of the
middle and the first failure on its own clock, and its own log H at the middle one."""

LEAST_FAILURES = 0.5
"""Takes the place of none, so that a sample without failures still has a time scale."""

# How far a coordinate can go before it is said to run away. A shape's effect is lost to rounding as
# exp(-|u|), but the time scale and the powers enter log H exactly.
_SHAPE_LIMIT, _POWER_LIMIT = 25.0, 1e5  # from a search's start: a factor of 10^11 in a shape
SHAPE_FARTHEST, EXACT_FARTHEST = 70.0, 1e4  # from a posterior's centre
# Moves of up to 37 each way (a factor of 10^16), the shortest first.
_SCAN = np.append(0.0, np.outer(np.sinh(np.linspace(0, 4.3, 21)[1:]), [-1, 1]))
_AS_GOOD = 0.5  # the fall in log-likelihood at one standard error


class Place(NamedTuple):
    """Where the data put a coordinate, its standard error, and a move of moderate effect."""

    centre: Array
    width: Array
    unit: Array


def before_points(values: Array, u: Point) -> Array:
    """Values on a new first axis, so that one call of the law serves them all at the points u."""
    return column(values, 1 + max(1, *(np.ndim(each) for each in u.values())))


class StartingValues(ABC):
    """For a batch of samples. Points broadcast against its axis, and may be those of many lanes."""

    likelihood: Likelihood
    """The one that was looked at, which may be a simpler one with the same parameters."""
    outline: Outline
    failures: Array
    """(batch,): their number, which is at least `LEAST_FAILURES`."""
    scale: str | None
    """The parameter that is the time scale of the plain family, if it has one here."""
    substitute: str | None
    """In a family with no time scale, the parameter that sets the general length of life."""

    # What a model must say

    @property
    @abstractmethod
    def n_proposals(self) -> int:
        """The number of starts that the family proposes."""

    @abstractmethod
    def leaves_scale(self) -> Array:
        """(starts, 1): whether each of those leaves the time scale to the data."""

    @abstractmethod
    def filled(self, given: Point, proposal: int = 0) -> Point:
        """A whole point: what is given or held, and starting values for the rest."""

    @abstractmethod
    def place(self, name: str, u: Point) -> Place:
        """Of one coordinate, with the others at the whole point u."""

    @abstractmethod
    def matching_scale(self, u: Point) -> Array:
        """The coordinate of `scale` that takes log H through its level at the middle failure."""

    @abstractmethod
    def family_level(self, x: Array, u: Point) -> Array:
        """The plain family's log H, at log times on the clock of the `outline`."""

    @abstractmethod
    def time_unit(self, u: Point) -> Array:
        """The change in log time that multiplies the cumulative hazard by e, amid the failures."""

    @abstractmethod
    def finest_unit(self, u: Point) -> Array:
        """The same at the middle failure or, if log H rises far faster at another, at that one."""

    @abstractmethod
    def log_width(self, u: Point) -> Array:
        """The log of the distance between the quartiles of log life; NaN if units differ in it."""

    @abstractmethod
    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """Matrices (lanes, d, d) whose columns are moves of similar, moderate effect.

        A shape moves by 1, and whatever shifts log time by the time `unit` (lanes,). With `drag`,
        a shape takes the time scale with it, so that the failures stay in place.
        """

    # What it may say

    def time_like(self, name: str) -> bool:
        """Whether the coordinate shifts log time."""
        return name == self.scale

    def is_signed_shape(self, name: str) -> bool:
        """Whether it is a shape of either sign, whose coordinate is therefore no logarithm."""
        return not self.time_like(name) and self.likelihood.model.links[name] == REAL

    def stride(self, name: str) -> float:
        """A moderate move in a coordinate that does not shift log time."""
        return 1.0

    def pull_on_scale(self, name: str) -> float:
        """The change in the time scale's coordinate that makes up for adding 1 to this one."""
        return 0.0

    def room(self, u: Point) -> Array:
        """How far log time can shift before the likelihood falls to 0."""
        return np.full(1, np.inf)

    def limits(self, names: tuple[str, ...]) -> Array:
        """(d,): how far each coordinate may stray from its start before it is said to run away."""
        model = self.likelihood.model
        powers = (model.power, model.cdf_power)
        limits = [_POWER_LIMIT if name in powers else self.shape_limit(name) for name in names]
        return np.where([self.time_like(name) for name in names], np.inf, limits)

    def shape_limit(self, name: str) -> float:
        return _SHAPE_LIMIT

    # What follows from those

    def level(self, failures: Array) -> Array:
        """log H = log(-log(1 - r / n)), at which r of the n units are expected to have failed."""
        units = np.maximum(self.likelihood.n_units, LEAST_FAILURES)
        return np.asarray(np.log(-np.log1p(-failures / units)))

    @cached_property
    def middle_level(self) -> Array:
        return self.level(self.failures / 2)

    def usual_place(self, centre: Array, unit: Array) -> Place:
        """With r failures, a standard error is about 1 / √r of a moderate move."""
        return Place(centre, unit / np.sqrt(self.failures), unit)

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        """Where the likelihood puts one coordinate, given some of the others."""
        model, u = self.likelihood.model, self.filled(given)
        if name == model.power:
            power = power or PowerSlice(self.likelihood, u)
            place = self.usual_place(power.best(self.failures), np.ones(1) / np.abs(power.exponent))
        else:
            place = self.place(name, u)
        exact = name in (model.power, model.cdf_power, self.substitute) or self.time_like(name)
        farthest = EXACT_FARTHEST * np.maximum(place.unit, 1.0) if exact else SHAPE_FARTHEST
        centre = np.where(np.isfinite(place.centre), place.centre, u[name])
        return Guess(centre, place.width, place.unit, farthest)

    def proposed(self) -> Array:
        """The family's starts (d, starts, batch), before anything is fitted to the data."""
        names = self.likelihood.names
        starts = np.empty((len(names), self.n_proposals, self.likelihood.size))
        for i in range(self.n_proposals):
            u = self.filled({}, i)
            for j, name in enumerate(names):
                starts[j, i] = u[name]
        return starts

    def starts(self) -> Array:
        """The `proposed` starts, with the time scale and the power fitted to the data."""
        likelihood, scale, starts = self.likelihood, self.scale, self.proposed()
        names, power = likelihood.names, likelihood.model.power

        def put(name: str, values: Array, chosen: Array | bool = True) -> None:
            np.copyto(starts[names.index(name)], values, where=np.isfinite(values) & chosen)

        if scale in names and scale != power and (unset := self.leaves_scale()).any():
            put(scale, self.matching_scale(likelihood.point(starts)), unset)
        if power in names:
            put(power, PowerSlice(likelihood, likelihood.point(starts)).best(self.failures))
        elif scale is None:  # with no structure to lean on, two sweeps of coordinate ascent
            for name in names * 2:
                put(name, self._best_along(name, likelihood.point(starts)))
        return starts

    def _best_along(self, name: str, u: Point) -> Array:
        """For one coordinate, the nearest value on a wide grid that is about as good as any.

        The very best may lie far out on a plateau, where a climb has no slope to follow.
        """
        heights = np.fmax(self.likelihood({**u, name: u[name] + before_points(_SCAN, u)}), -np.inf)
        as_good = heights >= heights.max(axis=0) - _AS_GOOD
        return np.asarray(u[name] + _SCAN[as_good.argmax(axis=0)])
