"""Schemes that remove nobody and only stop: Type-I, Type-II and the hybrids."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.stats import binom

from lifebayes.censoring.base import Census, Scheme, drawable, seen_rows, stopped_rows, trimmed
from lifebayes.data.sample import Sample
from lifebayes.data.table import failure_times
from lifebayes.errors import DataError
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

Rank = Callable[[int], Any]
Clock = Callable[[float], Any]


@dataclass(frozen=True)
class Stopping(Scheme):
    """A scheme is its rule: the earlier and later of some failures and some fixed times."""

    n: int

    def __post_init__(self) -> None:
        names = [
            field.name
            for field in fields(self)
            if getattr(self, field.name) is not None or not isinstance(self, TypeII)
        ]
        ranks = [name for name in ("k", "r") if name in names] + ["n"]
        clocks = [name for name in names if name.startswith("T")]
        self._set_counts(*ranks)
        self._set_times(*clocks)
        self._require_rising(*ranks)
        self._require_rising(*clocks)

    @abstractmethod
    def _rule(self, failure: Rank, clock: Clock) -> Any:
        """The stop, on any increasing scale on which failures and fixed times can be placed."""

    @property
    def _units(self) -> int:
        return self.n

    @property
    def _clocks(self) -> tuple[float, ...]:
        return tuple(
            getattr(self, field.name) for field in fields(self) if field.name.startswith("T")
        )

    def _count(self, times: Array) -> Array:
        """How many of the failures each test sees."""
        return np.asarray(
            self._rule(int, lambda limit: (times <= limit).sum(axis=0))
            + np.zeros(times.shape[1:], dtype=int)
        )

    def _stop(self, times: Array) -> Array:
        never = np.full(times.shape[1:], np.inf)
        return np.asarray(
            self._rule(lambda k: times[k - 1] if k <= len(times) else never, float)
            + np.zeros_like(never)
        )

    def apply(self, times: Any) -> Array:
        """Cut a longer record of failure times down to those this test would have seen."""
        record = np.sort(failure_times(times))
        scheme = self._resolved(record)
        assert isinstance(scheme, Stopping)
        seen = record if len(record) > self.n else record[: int(scheme._count(record))]
        scheme._check(seen)
        return seen

    def _check(self, times: Array) -> None:
        if len(times) > self.n:
            raise DataError(
                f"There are {len(times)} failure times, but {self!r} has only {self.n} units."
            )
        count = int(self._count(times))
        if count > len(times):
            raise DataError(
                f"{self!r} runs until failure {count}, but only {len(times)} failure times were"
                " given."
            )
        if count < len(times):
            raise DataError(
                f"{self!r} stops at time {self._stop(times):g}, after {count} failures, so it could"
                f" not have seen the failure at {times[count]:g}. Cut the record with"
                " scheme.apply(times), or correct the scheme."
            )

    def _reduce(self, times: Array) -> Sample:
        stop = self._stop(times)
        failures = seen_rows(times, stop)
        return Sample(failures, stopped_rows(stop, self.n - failures.weight.sum(axis=0)))

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        def plenty(limit: float) -> float:
            expected = self.n * float(np.max(truth.cdf(limit)))
            return expected + 5 * math.sqrt(expected) + 5

        # Only the first few order statistics are needed, however many units there are.
        levels, wanted = np.zeros((1, size)), self._rule(int, plenty) + 1
        while True:
            at_risk = self.n - np.arange(len(levels) - 1, drawable(min(wanted, self.n)))
            more = levels[-1] + np.cumsum(
                rng.standard_exponential((len(at_risk), size)) / at_risk[:, None], axis=0
            )
            levels = np.concatenate([levels, more])
            times = truth._time(levels[1:])
            count = self._count(times)
            if len(times) == self.n or (count < len(times)).all():
                return trimmed(np.where(np.arange(len(times))[:, None] < count, times, np.inf))
            wanted *= 2

    def _census(self, cumulative: Array, truth: Distribution) -> Census:
        last = (
            self._rule(
                int, lambda limit: np.where(cumulative < truth._cumulative(limit), self.n, 0)
            )
            - 1
        )
        failed = -np.expm1(-cumulative)
        at_risk = self.n * np.exp(-cumulative) * binom.cdf(last, self.n - 1, failed)
        return Census(at_risk, binom.sf(self.n - 1 - last, self.n, np.exp(-cumulative)))

    def _describe(self, sample: Sample) -> str:
        stop, count = sample.survivors.time[0, 0], int(sample.n_failures[0])
        if stop in self._clocks:
            return f"{self!r}, {self._case(sample)}stopped at time {stop:g}"
        return f"{self!r}, {self._case(sample)}stopped at failure {count} (time {stop:g})"

    def _case(self, sample: Sample) -> str:
        return ""


@dataclass(frozen=True)
class TypeI(Stopping):
    """Stops at time T."""

    T: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return clock(self.T)


@dataclass(frozen=True)
class TypeII(Stopping):
    """Stops at failure r, which defaults to the number of times given."""

    r: int | None = None

    @property
    def _pivot(self) -> str:
        return "spacings"

    def _resolved(self, times: Array) -> "TypeII":
        if self.r is None and not 0 < len(times) <= self.n:
            raise DataError(
                f"{self!r} needs between 1 and {self.n} failure times, not {len(times)}."
            )
        return self if self.r else TypeII(self.n, len(times))

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        if self.r is None:
            raise DataError(
                f"With no data to count, {self!r} needs r, the failure at which it stops."
            )
        return failure(self.r)


@dataclass(frozen=True)
class HybridI(Stopping):
    """Stops at min(X_r, T)."""

    r: int
    T: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return np.minimum(failure(self.r), clock(self.T))


@dataclass(frozen=True)
class HybridII(Stopping):
    """Stops at max(X_r, T)."""

    r: int
    T: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return np.maximum(failure(self.r), clock(self.T))


@dataclass(frozen=True)
class GeneralizedHybridI(Stopping):
    """Stops at max(X_k, min(X_r, T))."""

    k: int
    r: int
    T: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return np.maximum(failure(self.k), np.minimum(failure(self.r), clock(self.T)))

    def _case(self, sample: Sample) -> str:
        stop = sample.survivors.time[0, 0]
        return f"Case {'I' if stop > self.T else 'II' if stop == self.T else 'III'}: "


@dataclass(frozen=True)
class GeneralizedHybridII(Stopping):
    """Stops at min(max(X_r, T1), T2)."""

    r: int
    T1: float
    T2: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return np.minimum(np.maximum(failure(self.r), clock(self.T1)), clock(self.T2))


@dataclass(frozen=True)
class UnifiedHybrid(Stopping):
    """Stops at max(X_k, min(max(X_r, T1), T2))."""

    k: int
    r: int
    T1: float
    T2: float

    def _rule(self, failure: Rank, clock: Clock) -> Any:
        return np.maximum(
            failure(self.k), np.minimum(np.maximum(failure(self.r), clock(self.T1)), clock(self.T2))
        )
