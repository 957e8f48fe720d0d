"""The things that are estimated: functions of the parameters, each with its range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.families.law import Life, Model
from lifebayes.families.remaining import Remaining
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log1mexp, log_time
from lifebayes.numerics.links import FAILURE, POSITIVE, REAL, SURVIVAL, Link

Formula = Callable[[Point, Array], Array]
"""(parameters, settings) -> the quantity on its unconstrained scale."""

Lanes = Array | slice
ALL = slice(None)
_FOR_EVER = 700.0  # the log of about the longest time that a float holds


class Nodes(dict[str, Array]):
    """The points of a rule or a sampler. They keep each quantity's values while it lives."""

    @cached_property
    def known(self) -> "WeakKeyDictionary[Quantity, Array]":
        return WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return Nodes, (dict(self),)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One number, or an array of them of one kind, such as R(t) at many times.

    The entries lie along the last axis, which a single fit leaves free. So an array of several
    entries goes with a batch of one sample, and a single entry goes with any batch.
    """

    title: str
    """The name, with {} standing for the first setting if there is one."""
    formula: Formula
    link: Link
    """Maps the unconstrained scale to the quantity's own."""
    degree: float | None = None
    """d coordinate / d log λ for the law's multiplier λ, where that is a known constant."""
    stable: bool = False
    """Whether it is a parameter, or a new unit's quantile, R(t) or F(t): these have pivots."""
    settings: Array = field(default_factory=lambda: np.zeros((0, 1)))
    """(settings, entries): each entry's time or probability, and then its covariates."""
    endless: bool = False
    """Whether it is a life that some parameters may make infinite."""
    costly: bool = False
    """Whether it has no formula, so that each value takes a search or an integral."""
    parameter: str | None = None
    """The parameter that it is, if it is one."""

    @property
    def size(self) -> int:
        return int(self.settings.shape[1])

    @property
    def names(self) -> list[str]:
        if "{}" not in self.title or not len(self.settings):
            return [self.title] * self.size
        return [self.title.format(label(each)) for each in self.settings[0]]

    @property
    def name(self) -> str:
        """The first entry's."""
        return self.take([0]).names[0]

    def take(self, entries: Sequence[int] | Lanes) -> "Quantity":
        """Some of the entries. A single entry serves every member of a batch, so it stays."""
        if self.size == 1 or entries is ALL:
            return self
        return replace(self, settings=self.settings[:, entries])

    def coordinate(self, u: Point) -> Array:
        if not isinstance(u, Nodes):
            return self.formula(u, self.settings)
        if self not in u.known:
            u.known[self] = self.formula(u, self.settings)
        return u.known[self]

    def value(self, u: Point) -> Array:
        return self.link.value(self.coordinate(u))

    def log_value(self, u: Point) -> Array:
        return self.link.log_value(self.coordinate(u))

    def logarithm(self) -> "Quantity":
        return Quantity(
            f"log {self.title}",
            lambda u, settings: self.link.log_value(self.formula(u, settings)),
            REAL,
            0.0 if self.degree == 0 else None,
            settings=self.settings,
        )


def label(number: float) -> str:
    return f"{number:.12g}"


def _title(name: str, given: float) -> str:
    return f"{name}({{}} | age {label(given)})" if given else f"{name}({{}})"


def _remaining(life: Life, given: float) -> Remaining:
    return Remaining(life.law, life.u, np.asarray(np.log(given) - life.offset))


class Quantities:
    """The standard quantities of a model, at one row of covariates or at a row for each entry.

    `given` is an age that the unit has survived. Times and lives are then counted from that age.
    """

    def __init__(self, model: Model, covariates: Array | None = None) -> None:
        self._model = model
        self._covariates = np.zeros((0, 1)) if covariates is None else np.atleast_2d(covariates).T
        # Where λ is a rate, it scales time as well as the hazard. Only the exponential has such
        # a λ, and it has no memory, so the same holds for remaining life.
        self._time_degree = -1.0 if model.multiplier == model.scale else None

    def _settings(self, points: ArrayLike) -> Array:
        return np.stack(np.broadcast_arrays(np.atleast_1d(points).astype(float), *self._covariates))

    def parameter(self, name: str) -> Quantity:
        link, degree = self._model.links[name], float(name == self._model.multiplier)
        return Quantity(name, lambda u, _: u[name], link, degree, stable=True, parameter=name)

    def parameter_of_unit(self, name: str) -> Quantity:
        """A parameter that depends on covariates, at those of each entry."""

        def coordinate(u: Point, covariates: Array) -> Array:
            return self._model.life_given(u, covariates).u[name]

        return Quantity(name, coordinate, self._model.law.links[name], settings=self._covariates)

    def _chance(self, letter: str, link: Link, t: ArrayLike, given: float) -> Quantity:
        """R(t) or F(t), whose coordinates are minus and plus the log cumulative hazard."""
        sign = 1.0 if link == FAILURE else -1.0

        def signed_log_cumulative(u: Point, settings: Array) -> Array:
            times, life = settings[0], self._model.life_given(u, settings[1:])
            if not times.any():
                return np.full(times.shape, sign * LOG_ZERO)
            if given:
                y = _remaining(life, given).log_cumulative(log_time(times) - life.offset)
            else:
                y = life.log_cumulative(log_time(times))
            return sign * (y if times.all() else np.where(times == 0, LOG_ZERO, y))

        title, degree = _title(letter, given), sign if np.any(t) else 0.0
        return Quantity(title, signed_log_cumulative, link, degree, not given, self._settings(t))

    def reliability(self, t: ArrayLike, given: float = 0.0) -> Quantity:
        return self._chance("R", SURVIVAL, t, given)

    def failure(self, t: ArrayLike, given: float = 0.0) -> Quantity:
        return self._chance("F", FAILURE, t, given)

    def hazard(self, t: ArrayLike, given: float = 0.0) -> Quantity:
        def log_hazard(u: Point, settings: Array) -> Array:
            return self._model.life_given(u, settings[1:]).log_hazard(log_time(given + settings[0]))

        return Quantity(_title("h", given), log_hazard, POSITIVE, 1.0, False, self._settings(t))

    def quantile(self, p: ArrayLike, given: float = 0.0) -> Quantity:
        def log_life(u: Point, settings: Array) -> Array:
            y, life = np.log(-np.log1p(-settings[0])), self._model.life_given(u, settings[1:])
            if given:
                return np.asarray(_remaining(life, given).log_time(y) + life.offset)
            return life.log_time(y)

        title, degree = _title("quantile", given), self._time_degree
        # Where some units never fail, H is bounded.
        law = self._model.law
        ordinary = dict.fromkeys(law.links, np.zeros(1))
        endless = bool((law.log_cumulative(np.array([_FOR_EVER]), ordinary) < 2).any())
        return Quantity(title, log_life, POSITIVE, degree, not given, self._settings(p), endless)

    def cumulative_between(self, start: float, end: float) -> Quantity:
        def log_increase(u: Point, _: Array) -> Array:
            before, after = (
                self._model.law.log_cumulative(log_time(np.array(t)), u) for t in (start, end)
            )
            return np.asarray(after + log1mexp(after - before))

        return Quantity("the expected count", log_increase, POSITIVE, 1.0)

    def mean_life(self, given: float = 0.0) -> Quantity:
        def log_mean(u: Point, covariates: Array) -> Array:
            life = self._model.life_given(u, covariates)
            if given:
                return np.asarray(_remaining(life, given).log_mean() + life.offset)
            return np.asarray(life.law.log_mean(life.u) + life.offset)

        title = f"mean life left at {label(given)}" if given else "mean life"
        degree = self._time_degree
        return Quantity(title, log_mean, POSITIVE, degree, False, self._covariates, endless=True)

    def curves(self, times: Array) -> list[Quantity]:
        """R(t) and h(t) at each time, one entry apiece, as comparisons and studies report them."""
        return [make(t) for t in times for make in (self.reliability, self.hazard)]
