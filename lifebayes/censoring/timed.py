"""Progressive Type-I censoring: removals at fixed times."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import binom

from lifebayes.censoring.base import Census, Scheme, Withdrawals, drawable, seen_rows, trimmed
from lifebayes.censoring.progressive import MAX_CENSUS
from lifebayes.censoring.removals import read_removals
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import DataError, number
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class Timed(Scheme):
    """Units are withdrawn at fixed times, and everyone who is left at the last."""

    n: int
    times: Sequence[float]
    removals: Sequence[int] | None

    def __post_init__(self) -> None:
        self._set_counts("n")
        times = tuple(
            number(f"A time of {type(self).__name__}", each, 0, error=DataError)
            for each in np.atleast_1d(self.times)
        )
        object.__setattr__(self, "times", times)
        if not times or any(later <= earlier for earlier, later in pairwise(times)):
            raise DataError(f"{type(self).__name__} needs one or more times, in increasing order.")
        if self.removals is None:
            return
        removals = read_removals(self.removals)
        object.__setattr__(self, "removals", removals)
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
        planned = self.removals or [0] * len(self.times)
        removals = [*planned[: len(self.times) - 1], self.n]
        return list(zip([0.0, *self.times[:-1]], self.times, removals, strict=True))

    def _removed(self, failed: Array) -> Array:
        """By stage and test, given the failures so far; negative if more failed than could."""
        gone, removed = np.zeros(failed.shape[1:]), []
        for (*_, planned), so_far in zip(self._stages, failed, strict=True):
            removed.append(np.minimum(planned, self.n - gone - so_far))
            gone = gone + removed[-1]
        return np.array(removed, dtype=float)

    @staticmethod
    def _share(truth: Distribution, start: float, end: float) -> Array:
        """Of the units running at the start, those that fail by the end: 1 - S(end) / S(start)."""
        share = -np.expm1(truth._cumulative(start) - truth._cumulative(end))
        return np.where(np.isnan(share), 1.0, share)

    def _starting(self, truth: Distribution) -> Array:
        """P(j units begin a stage), of shape (stages, n + 1).

        This is a Markov chain. Of j units, Binomial(j, S(end) / S(start)) survive a stage, and then
        the planned number leave, or all if there are fewer.
        """
        counts = np.arange(self.n + 1)
        chances = [(counts == self.n).astype(float)]
        for start, end, planned in self._stages[:-1]:
            survival = np.nan_to_num(np.exp(truth._cumulative(start) - truth._cumulative(end)))
            surviving = binom.pmf(counts[:, None], counts, survival) @ chances[-1]
            chances.append(np.bincount(np.maximum(counts - planned, 0), surviving, self.n + 1))
        return np.array(chances)

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        running, seen = rng.permutation(lives), []
        for _, end, planned in self._stages:
            seen.append(running[running <= end])
            running = running[running > end][planned:]
        return np.sort(np.concatenate(seen))

    def _withdrawals(self, sample: Sample) -> Withdrawals:
        where = np.searchsorted(self.times, sample.survivors.time[:, 0])
        units = np.bincount(where, sample.survivors.weight[:, 0], len(self.times))
        return Withdrawals("removal time", np.array(self.times), units)


@dataclass(frozen=True)
class ProgressiveTypeI(Timed):
    """Progressive Type-I censoring: surviving units are withdrawn at fixed times.

    The data for `fit` are the exact failure times. If failures were only counted at the fixed
    times, use `Inspections`.

    Args:
        n: The number of units on test.
        times: The times of the withdrawals, in increasing order. The test ends at the last.
        removals: The number of surviving units to withdraw at each time; if fewer are left, all of
            them are withdrawn. Every unit that is left at the last time is censored there, whatever
            the last entry says, so that entry may be omitted.

    Examples:
        Of ten units, four are withdrawn at time 4 and three are still running at time 6. The mean
        life of an exponential is estimated by (1 + 2 + 5 + 4 × 4 + 3 × 6) / 3.

        >>> import lifebayes as lb
        >>> scheme = lb.ProgressiveTypeI(n=10, times=[4, 6], removals=[4])
        >>> res = lb.fit([1, 2, 5], dist="exponential", censoring=scheme)
        >>> round(res.mean_life(), 4)
        14.0
    """

    removals: Sequence[int]

    def _failed(self, times: Array) -> Array:
        """(stages, batch): the failures up to the end of each stage."""
        return np.array([(times <= end).sum(axis=0) for end in self.times])

    def _check(self, times: Array) -> None:
        if len(times) and times[-1] > self.times[-1]:
            raise DataError(
                f"The test ends at time {self.times[-1]:g}, so it could not have seen the failure"
                f" at {times[-1]:g}."
            )
        if (short := self._removed(self._failed(times)) < 0).any():
            raise DataError(
                f"The scheme does not add up: by time {self.times[int(short.argmax())]:g} more"
                " units had failed than were left on test."
            )

    def _reduce(self, times: Array) -> Sample:
        removed = self._removed(self._failed(times))
        return Sample(
            seen_rows(times, self.times[-1]),
            Rows(np.array(self.times)[:, None] + 0 * removed, removed),
        )

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """In each stage, a binomial number fail, each with the chance p of `_share`.

        Given that a unit fails there, H rises from the stage's start by -log(1 - p U) for a uniform
        U, which is a truncated exponential.
        """
        running, levels = np.full(size, self.n), []
        for start, end, planned in self._stages:
            before = truth._cumulative(start)
            share = self._share(truth, start, end)
            failing = rng.binomial(running, share)
            slots = np.arange(drawable(failing.max(initial=0)))[:, None]
            rises = -np.log1p(-share * rng.random((len(slots), size)))
            levels.append(np.where(slots < failing, before + rises, np.inf))
            running = np.maximum(running - failing - planned, 0)
        return truth._time(trimmed(np.sort(np.concatenate(levels), axis=0)))

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        """With j units at a stage's start, of which each is still running with the chance s:

        at risk = s E[j],    P(running) = E[1 - (1 - s)^j],    s = exp(H(start) - e).
        """
        if self.n > MAX_CENSUS:
            return None
        counts = np.arange(self.n + 1)
        at_risk, running = np.zeros((2, len(cumulative)))
        for (start, end, _), chances in zip(self._stages, self._starting(truth), strict=True):
            before, after = truth._cumulative(start), truth._cumulative(end)
            within = (cumulative >= before) & (cumulative < after)
            survival = np.exp(before - cumulative[within])
            at_risk[within] = survival * (chances @ counts)
            running[within] = -np.expm1(np.log1p(-survival)[:, None] * counts[1:]) @ chances[1:]
        return Census(at_risk, running)
