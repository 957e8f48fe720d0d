"""What a maximum and a posterior both answer."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios
from lifebayes.analyses.upcoming import Upcoming
from lifebayes.data.cells import plain
from lifebayes.errors import LifeBayesError, choice, collect_warnings, generator, warn
from lifebayes.inference.guide import quantities_of
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.losses import Loss
from lifebayes.models.competing.model import Competing
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import Link
from lifebayes.problem import Problem


@contextmanager
def about_mode(mode: Any) -> Iterator[None]:
    """Errors and warnings raised within say which mode they concern."""
    try:
        with collect_warnings() as cautions:
            yield
    except LifeBayesError as cause:
        raise type(cause)(f"Mode {plain(mode)}: {cause}") from None
    for caution in cautions:
        warn(f"Mode {plain(mode)}: {caution}")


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
    parts: Mapping[str, "Fit"]
    """The fit of each of the problem's parts, if it has any."""

    def __init__(self, problem: Problem, seed: Any) -> None:
        self.problem, self.seed = problem, StoredSeed(seed)

    @cached_property
    def parameters(self) -> list[Quantity]:
        quantities = quantities_of(self.problem.model)
        return [quantities.parameter(name) for name in self.problem.names]

    @property
    def independent(self) -> bool:
        """Whether it has parts, each of which was fitted by itself."""
        return bool(self.problem.likelihood.blocks)

    def part_and_name(self, param: Any) -> tuple[str, str]:
        """Of a free parameter, given as "part:name" or as a pair from the index of `params`."""
        owners = cast(Competing, self.problem.model).owners
        key = ":".join(map(str, param)) if isinstance(param, tuple) else param
        return owners[choice("free parameter", key, self.problem.names)]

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

    @property
    @abstractmethod
    def likelihood_fit(self) -> Any:
        """The `MaximumFit` of the same problem; a NoEstimateError if there is none."""

    @abstractmethod
    def restricted(self, problem: Problem) -> "Fit":
        """The fit of a problem that has some of this one's parts."""

    @abstractmethod
    def estimate(self, quantity: Quantity, loss: Loss | None = None) -> Array: ...

    @abstractmethod
    def error(self, quantity: Quantity) -> Array:
        """The standard error, or the posterior standard deviation."""

    @abstractmethod
    def covariance(self) -> Array:
        """Of the free parameters."""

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

    def central_point(self) -> Point:
        """The MLE, or each parameter's posterior median."""
        return self.problem.point(q.link.inverse(self.middle(q)[0]) for q in self.parameters)

    def fitted_point(self) -> Point:
        """The point at which residuals are taken."""
        return self.central_point()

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
        # The shortest comes first, since it is the cheapest on which to check a compression.
        for i in np.argsort(horizons):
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
