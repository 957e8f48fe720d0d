"""What every test design offers.

A life's cumulative hazard e = H(T) is a unit exponential, whatever its family. So a scheme draws
its tests on the scale of e, and the family only turns those *levels* into times.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.censoring.removals import read_removals
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.table import read_table
from lifebayes.errors import DataError, LifeBayesError, generator, number, whole
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.numerics.arrays import Array, quiet

MAX_DRAWN = 10_000_000  # failures in one test, for which each array takes 80 MB


class Census(NamedTuple):
    """At given values of the cumulative hazard: expected units at risk, and P(test is running)."""

    at_risk: Array
    running: Array


class Withdrawals(NamedTuple):
    """The time of each stage of a test, and the units that left at it."""

    event: str
    """What marks a stage."""
    time: Array
    units: Array


class Design(ABC):
    """A way in which data arise, and can arise again."""

    @property
    def _pivot(self) -> str | None:
        """The kind of exact interval that the design allows."""
        return None

    @abstractmethod
    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        """A batch of tests. The truth's parameters may differ along the batch."""

    @abstractmethod
    def _describe(self, sample: Sample) -> str: ...

    def _withdrawals(self, sample: Sample) -> Withdrawals:
        """At each timed failure. Those not due at an earlier one of a tie leave at its last."""
        drawable(sample.failures.weight.sum())
        times = np.repeat(sample.failures.time[:, 0], sample.failures.weight[:, 0].astype(int))
        times.sort()
        units, due = np.zeros(len(times)), self._due(times)[: len(times)]
        units[: len(due)] = due
        age, leaving = sample.survivors.time[:, 0], sample.survivors.weight[:, 0]
        at_failure = np.isin(age, times) & (not sample.renewed)
        unclaimed = np.r_[leaving[at_failure], -units]
        last_of_tie = np.searchsorted(times, np.r_[age[at_failure], times], "right") - 1
        return Withdrawals(
            "failure", times, units + np.bincount(last_of_tie, unclaimed, len(times))
        )

    def _due(self, times: Array) -> Array:
        """The removals that the design makes at the first of these failures."""
        return np.zeros(0)


class Scheme(Design):
    """A censoring scheme: an immutable value that checks records and draws them.

    A batch of records is an array of failure times (rows, batch), sorted and padded with inf.
    """

    _labelled: "pd.Series | None" = None
    """The removals, if they came as a Series."""

    @quiet
    def sample(self, distribution: Distribution, seed: Any = None) -> Array:
        """Simulate one life test under this scheme.

        Args:
            distribution: The true distribution of life, from `lifebayes.distribution`. A frozen
                scipy.stats distribution with loc=0 also serves.
            seed: A whole number or a numpy Generator, which makes the sample repeatable.

        Returns:
            An array of the observed failure times in increasing order, which `fit` takes together
            with this scheme. For `Inspections` it holds the count at each inspection.

        Examples:
            >>> import lifebayes as lb
            >>> life = lb.distribution("weibull", shape=2, scale=100)
            >>> len(lb.TypeII(n=20, r=5).sample(life, seed=1))
            5
        """
        truth = checked_distribution(distribution)
        times = self._draw(truth, generator(seed), 1)
        if truth._law.spares_some:
            ended(self._reduce(times), self)
        return times[times < np.inf]

    @quiet
    def apply(self, times: Any, seed: Any = None) -> Array:
        """Censor a complete sample, to find what this test would have recorded of it.

        Args:
            times: The lifetime of every unit, as a list, an array or a DataFrame with a `time`
                column. If the scheme withdraws no unit before it stops, the first failures of a
                longer test are enough. `Bartholomew` takes a longer record of the same test.
            seed: A whole number or a numpy Generator, which makes the random choice of the
                withdrawn units repeatable.

        Returns:
            An array of the observed failure times in increasing order, which `fit` takes together
            with this scheme. For `Inspections` it holds the count at each inspection.

        Examples:
            >>> import lifebayes as lb
            >>> lb.TypeI(n=5, T=4).apply([8, 1, 5, 3, 2]).tolist()
            [1.0, 2.0, 3.0]
        """
        table = read_table(None, times)
        lives = np.sort(np.repeat(table.lower[table.exact], table.count[table.exact].astype(int)))
        if self._needs_every_life:
            untimed = table.count.sum() - len(lives)
            untimed += 0 if table.removed is None else table.removed.sum()
            if untimed or len(lives) != self._units:
                censored = f" and {untimed:.0f} censored units" if untimed else ""
                raise DataError(
                    f"{self!r} is applied to a complete sample, the lives of all its"
                    f" {self._units} units, but there are {len(lives)} failure times{censored}."
                )
        return self._run(lives, generator(seed))

    @property
    def _needs_every_life(self) -> bool:
        return True

    @abstractmethod
    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        """The record of one test of units with these sorted lives."""

    @abstractmethod
    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array: ...

    @abstractmethod
    def _check(self, times: Array) -> None:
        """Refuse sorted times that the scheme could not have given."""

    @abstractmethod
    def _reduce(self, times: Array) -> Sample: ...

    @property
    @abstractmethod
    def _units(self) -> int: ...

    @property
    def _paired(self) -> bool:
        """Whether the scheme lists something for each failure, so that their order matters."""
        return False

    @property
    def _clocks(self) -> tuple[float, ...]:
        """The fixed times at which the test may change course."""
        return ()

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        """None where only simulation can tell."""
        return None

    def _resolved(self, times: Array) -> "Scheme":
        """The scheme with whatever it left to the data filled in."""
        return self

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        sample = self._reduce(self._draw(truth, rng, size))
        return ended(sample, self) if truth._law.spares_some else sample

    def _describe(self, sample: Sample) -> str:
        return repr(self)

    def _set_plan(self, given: Any) -> tuple[int, ...]:
        """Read removals that are listed by failure. A Series' labels are kept, to be checked."""
        removals = read_removals(given)
        object.__setattr__(self, "removals", removals)
        if isinstance(given, pd.Series):
            object.__setattr__(self, "_labelled", pd.Series(removals, given.index))
        return removals

    def _set_counts(self, *names: str, least: int = 1) -> None:
        for name in names:
            value = whole(
                f"{type(self).__name__}'s {name}", getattr(self, name), least, error=DataError
            )
            object.__setattr__(self, name, value)

    def _set_times(self, *names: str) -> None:
        for name in names:
            value = number(
                f"{type(self).__name__}'s {name}", getattr(self, name), 0, error=DataError
            )
            object.__setattr__(self, name, value)

    def _require_rising(self, *names: str) -> None:
        values = [getattr(self, name) for name in names]
        if values != sorted(values):
            raise DataError(
                f"{self!r} needs {' ≤ '.join(names)}. Check the order of its arguments."
            )


def checked_scheme(given: Any, argument: str = "censoring") -> Scheme:
    if isinstance(given, type) and issubclass(given, Scheme):
        raise LifeBayesError(f"{given.__name__} needs its arguments, as in TypeII(n=20).")
    if not isinstance(given, Scheme):
        raise LifeBayesError(
            f"{argument} must be a scheme, such as TypeII(n=20) or Progressive([0, 2, 3]), not"
            f" {type(given).__name__}. For a status of each unit, use a DataFrame with time and"
            " event columns."
        )
    return given


def never_ends(design: Design) -> LifeBayesError:
    name = repr(design) if isinstance(design, Scheme) else "This design"
    return LifeBayesError(
        f"{name} waits for a failure that may never come, because some units are cured. Such a"
        " test cannot be simulated or planned: give it a time limit, as TypeI, HybridI and"
        " ProgressiveHybrid have."
    )


def ended(sample: Sample, design: Design) -> Sample:
    """Simulated tests, unless one of them is still waiting at infinite time."""
    if any((rows.weight[rows.time == np.inf] > 0).any() for rows in sample.groups):
        raise never_ends(design)
    return sample


def drawable(failures: float) -> int:
    if failures > MAX_DRAWN:
        raise LifeBayesError(
            f"This test would have about {failures:,.0f} failures; the limit for drawing one is"
            f" {MAX_DRAWN:,}."
        )
    return int(failures)


def seen_rows(times: Array, filler: Array | float) -> Rows:
    """One row for each failure in a batch of records."""
    seen = times < np.inf
    return Rows(np.where(seen, times, filler), seen.astype(float))


def stopped_rows(time: Array | float, count: Array) -> Rows:
    """The units still running when each test of a batch stops."""
    return Rows(np.broadcast_to(time, count.shape)[None].astype(float), count[None].astype(float))


def trimmed(times: Array) -> Array:
    """Records (rows, batch) without the last rows that are padding in every test."""
    return times[: (times < np.inf).sum(axis=0).max(initial=0)]
