"""What a maximum and a posterior both answer."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios
from lifebayes.analyses.upcoming import Upcoming
from lifebayes.errors import generator
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import Link
from lifebayes.problem import Problem


class StoredSeed:
    """A fit's seed, from which every later call draws the same numbers.

    The first call advances a Generator given as the seed, so fits that share one are independent.
    """

    def __init__(self, given: Any) -> None:
        self.given = given
        self._start: np.random.Generator | None = None

    def generator(self, instead: Any = None) -> np.random.Generator:
        """`instead` is the seed that a call was given itself, if any."""
        if instead is not None or self.given is None:
            return generator(instead)
        if self._start is not None:
            return copy.deepcopy(self._start)
        rng = generator(self.given)
        self._start = copy.deepcopy(rng)
        return rng


class Interval(NamedTuple):
    """Which limits are wanted. `reps` and `seed` serve the methods that simulate."""

    alpha: float
    method: str
    reps: int
    seed: Any
    side: str | None = None
    """With "lower" or "upper", that limit alone is wanted, at level 1 - alpha."""


class Fit(ABC):
    """Answers have one value for each entry of the quantity; NaN, with a warning, if none."""

    interval_methods: tuple[str, ...]
    """The default comes first."""
    interval_kind: str
    """What the intervals are called: "confidence" or "credible"."""

    def __init__(self, problem: Problem, seed: Any) -> None:
        self.problem, self.seed = problem, StoredSeed(seed)

    @cached_property
    def parameters(self) -> list[Quantity]:
        return [Quantities(self.problem.model).parameter(name) for name in self.problem.names]

    def quantities(self, at: Any = None) -> Quantities:
        """Reliability, hazard and the rest, for a unit whose covariates are `at`."""
        return self.problem.quantities(at)

    @property
    def time_unit(self) -> str | None:
        """That in which a timedelta is read."""
        return self.problem.record.unit

    @property
    def links(self) -> Mapping[str, Link]:
        """Every parameter that a user's function may take, held ones too."""
        return self.problem.model.links

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "parameters"}

    @abstractmethod
    def estimate(self, quantity: Quantity, loss: Loss | None = None) -> Array: ...

    @abstractmethod
    def error(self, quantity: Quantity) -> Array:
        """The standard error, or the posterior standard deviation."""

    def estimates_and_errors(
        self, quantities: Sequence[Quantity], loss: Loss | None = None
    ) -> list[Array]:
        """(2, entries) for each quantity. They are asked together so as to share their warnings."""
        return [np.stack([self.estimate(each, loss), self.error(each)]) for each in quantities]

    @abstractmethod
    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        """`limits`, for an interval with no `side`. This is all that a method has to give."""

    def two_sided(self, interval: Interval) -> Interval:
        """The interval each of whose limits is a one-sided bound at level 1 - alpha."""
        return interval._replace(alpha=2 * interval.alpha, side=None)

    def limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        """(2, entries) for each quantity. They are asked together so as to share one bootstrap."""
        if interval.side is None:
            return self.both_limits(quantities, interval)
        pairs = self.both_limits(quantities, self.two_sided(interval))
        kept = np.array([[interval.side == "lower"], [interval.side == "upper"]])
        return [
            np.where(kept, pair, [[each.link.low], [each.link.high]])
            for each, pair in zip(quantities, pairs, strict=True)
        ]

    @abstractmethod
    def middle(self, quantity: Quantity) -> Array:
        """A central value that always exists: the MLE or the posterior median."""

    @abstractmethod
    def plausible(self) -> Point:
        """Parameter values at which a user's function is tried."""

    @abstractmethod
    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        """Versions of the truth, over which predictions are averaged."""

    @abstractmethod
    def expected_failures(self, survivors: Survivors, horizon: float, averaged: float) -> float:
        """The count to report as expected, given its average over the scenarios."""

    def forecast(self, horizons: Array, interval: Interval) -> Array:
        """(horizons, 3): the expected failures within each horizon, and their limits.

        Nearly all the cost is in the scenarios, which the horizons share.
        """
        self.problem.record.warn_of_continued_survivors()
        survivors = Survivors(self.problem.record.sample)
        scenarios = self.scenarios(interval.reps, interval.seed)
        alpha = interval.alpha if interval.side is None else 2 * interval.alpha
        rows = np.empty((len(horizons), 3))
        for i in np.argsort(horizons):  # the shortest is the cheapest on which to prove a stand-in
            averaged, *limits = survivors.failures_within(scenarios, horizons[i], alpha)
            rows[i] = self.expected_failures(survivors, horizons[i], averaged), *limits
        if interval.side == "upper":
            rows[:, 1] = 0.0
        elif interval.side == "lower":
            rows[:, 2] = survivors.most
        return rows

    def next_failures(self, wanted: Upcoming, alpha: float, reps: int, seed: Any) -> Array:
        """(k, 3): the median time of each of the next failures, and its limits."""
        levels = np.array([0.5, alpha / 2, 1 - alpha / 2])
        return wanted.quantiles(self.scenarios(reps, seed), levels)
