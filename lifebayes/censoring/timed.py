"""Progressive Type-I censoring: removals at fixed times."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import binom

from lifebayes.censoring.base import Census, Scheme, first_failures, seen_rows, trimmed
from lifebayes.censoring.progressive import MAX_CENSUS
from lifebayes.censoring.removals import read_removals
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import DataError, number
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class ProgressiveTypeI(Scheme):
    """At times[i], removals[i] of the survivors are withdrawn, or all of them if fewer are left.

    At the last time everyone left is censored, so the last removal may be omitted.
    """

    n: int
    times: Sequence[float]
    removals: Sequence[int]

    def __post_init__(self) -> None:
        self._set_counts("n")
        times = tuple(
            number("A removal time", each, 0, error=DataError) for each in np.atleast_1d(self.times)
        )
        removals = read_removals(self.removals)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "removals", removals)
        if not times or any(later <= earlier for earlier, later in pairwise(times)):
            raise DataError(
                "ProgressiveTypeI needs one or more removal times, in increasing order."
            )
        if len(removals) not in (len(times), len(times) - 1):
            raise DataError(
                f"There are {len(times)} removal times but {len(removals)} removals. Give one for"
                " each time."
            )
        if sum(removals) > self.n:
            raise DataError(
                f"The scheme does not add up: it removes {sum(removals)} of n={self.n} units."
            )

    @property
    def _units(self) -> int:
        return self.n

    @property
    def _clocks(self) -> tuple[float, ...]:
        return tuple(self.times)

    @property
    def _stages(self) -> list[tuple[float, float, int]]:
        """Start, end, and the most that are removed at the end."""
        removals = [*self.removals[: len(self.times) - 1], self.n]
        return list(zip([0.0, *self.times[:-1]], self.times, removals, strict=True))

    def _removed(self, times: Array) -> Array:
        """By stage and test; negative where more failed than were on test."""
        gone, removed = np.zeros(times.shape[1:]), []
        for _, end, planned in self._stages:
            removed.append(np.minimum(planned, self.n - gone - (times <= end).sum(axis=0)))
            gone = gone + removed[-1]
        return np.array(removed, dtype=float)

    def _check(self, times: Array) -> None:
        if len(times) and times[-1] > self.times[-1]:
            raise DataError(
                f"The test ends at time {self.times[-1]:g}, so it could not have seen the failure"
                f" at {times[-1]:g}."
            )
        if (short := self._removed(times) < 0).any():
            raise DataError(
                f"The scheme does not add up: by time {self.times[int(short.argmax())]:g} more"
                " units had failed than were left on test."
            )

    def _reduce(self, times: Array) -> Sample:
        removed = self._removed(times)
        return Sample(
            seen_rows(times, self.times[-1]),
            Rows(np.array(self.times)[:, None] + 0 * removed, removed),
        )

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        running, levels = np.full(size, self.n), []
        for start, end, planned in self._stages:
            before = truth._cumulative(start)
            share = np.nan_to_num(-np.expm1(before - truth._cumulative(end)), nan=1.0)
            failing = rng.binomial(running, share)
            levels.append(before + first_failures(failing, share, rng))
            running = np.maximum(running - failing - planned, 0)
        return truth._time(trimmed(np.sort(np.concatenate(levels), axis=0)))

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        running, seen = rng.permutation(lives), []
        for _, end, planned in self._stages:
            seen.append(running[running <= end])
            running = running[running > end][planned:]
        return np.sort(np.concatenate(seen))

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        if self.n > MAX_CENSUS:
            return None
        counts = np.arange(self.n + 1)
        chances = (counts == self.n).astype(float)
        at_risk, running = np.zeros((2, len(cumulative)))
        for start, end, planned in self._stages:
            before, after = truth._cumulative(start), truth._cumulative(end)
            within = (cumulative >= before) & (cumulative < after)
            survival = np.exp(before - cumulative[within])
            at_risk[within] = survival * (chances @ counts)
            running[within] = -np.expm1(np.log1p(-survival)[:, None] * counts[1:]) @ chances[1:]
            surviving = (
                binom.pmf(counts[:, None], counts, np.nan_to_num(np.exp(before - after))) @ chances
            )
            chances = np.bincount(np.maximum(counts - planned, 0), surviving, self.n + 1)
        return Census(at_risk, running)
