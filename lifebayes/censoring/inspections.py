"""Progressive Type-I interval censoring: failures are counted at inspections, and never timed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.removals import write_removals
from lifebayes.censoring.timed import Timed
from lifebayes.data.cells import as_numbers, refuse_rows
from lifebayes.data.frames import as_frame, flat_series
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.table import Table
from lifebayes.errors import DataError, warn
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

COUNTS_ONLY = (
    "Inspections takes a list of the failures found at each inspection, with no formula, weights"
    " or causes. For a table of intervals and survivors, leave censoring= out."
)


@dataclass(frozen=True, repr=False)
class Inspections(Timed):
    """Progressive Type-I interval censoring: failures are counted at inspections, and not timed.

    The data for `fit` are the numbers of new failures that were found at each inspection.

    Args:
        n: The number of units on test.
        times: The times of the inspections, in increasing order. The test ends at the last.
        removals: The number of surviving units to withdraw after each inspection; if fewer are
            left, all of them are withdrawn. By default none is withdrawn early. Every unit that is
            left at the last inspection is censored there, so the last entry may be omitted.

    Examples:
        In each interval, a fifth of the units at risk fail: 20 of 100, and then 10 of 50.

        >>> import lifebayes as lb
        >>> scheme = lb.Inspections(n=100, times=[1, 2], removals=[30])
        >>> res = lb.fit([20, 10], dist="exponential", censoring=scheme)
        >>> round(res.reliability(1), 4)
        0.8
    """

    removals: Sequence[int] | None = None

    def __repr__(self) -> str:
        plan = f", removals={write_removals(self.removals)!r}" if self.removals else ""
        return f"Inspections(n={self.n}, times={list(self.times)}{plan})"

    def _check(self, times: Array) -> None:
        counts = times
        if len(counts) != len(self.times):
            raise DataError(
                f"There are {len(self.times)} inspections but {len(counts)} counts. Give the number"
                " of failures found at each inspection, 0 if none, and not their times."
            )
        removed = self._removed(np.cumsum(counts))
        if (removed < 0).any():
            i = int((removed < 0).argmax())
            raise DataError(
                f"The inspection at time {self.times[i]:g} found {counts[i]:.0f} failures, but only"
                f" {counts[i] + removed[i]:.0f} units were at risk. Check n and the removals, and"
                " that each count is of new failures, not a running total."
            )
        stated = self.removals[-1] if self.removals and len(self.removals) == len(counts) else 0
        if stated not in (0, removed[-1]):
            warn(
                f"The last removal is {stated}, but n and the counts leave {removed[-1]:.0f} units"
                " at the last inspection, and those are used. Check the numbers, or omit the last"
                " removal."
            )

    def _reduce(self, times: Array) -> Sample:
        counts = times.astype(float)
        ends = np.array(self.times)[:, None] + np.zeros_like(counts)
        starts = np.vstack([np.zeros_like(ends[:1]), ends[:-1]])
        removed = self._removed(np.cumsum(counts, axis=0))
        survivors = Rows(ends, removed).select(np.array([most > 0 for *_, most in self._stages]))
        return Sample(Rows(ends[:0], counts[:0]), survivors, Rows(starts, counts, end=ends))

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """Counts (inspections, batch): each is binomial, given the units that are at risk."""
        running, counts = np.full(size, self.n), []
        for start, end, planned in self._stages:
            counts.append(rng.binomial(running, self._share(truth, start, end)))
            running = np.maximum(running - counts[-1] - planned, 0)
        return np.array(counts)

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        found_at = np.searchsorted(self.times, super()._run(lives, rng))
        return np.bincount(found_at, minlength=len(self.times))

    def _table(self, data: Any) -> Table:
        """The user's counts, checked, as rows of intervals and then of survivors."""
        if data is None or as_frame(data) is not None:
            raise DataError(COUNTS_ONLY)
        given = flat_series(data, "The counts of failures")
        counts = as_numbers(given, "the counts")
        refuse_rows(
            ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts)),
            given.index,
            "The count in {row} is {value}. Inspections takes the whole number of failures found"
            " at each inspection; scheme.apply(times) counts them from a complete sample.",
            counts,
        )
        self._check(counts)
        ends = np.array(self.times)
        lower, upper = np.r_[0.0, ends[:-1], ends], np.r_[ends, np.full(len(ends), np.inf)]
        units = np.r_[counts, self._removed(np.cumsum(counts))]
        some = units > 0
        return Table(pd.RangeIndex(int(some.sum())), lower[some], upper[some], units[some])

    def _life_table(self, sample: Sample) -> tuple[Array, Array]:
        """The units at risk in each interval, and those that failed; (inspections, batch) each."""
        failed, removed = np.zeros((2, len(self.times), sample.size))
        if (found := sample.intervals) is not None and found.end is not None:
            failed[np.searchsorted(self.times, found.end[:, 0])] = found.weight
        removed[np.searchsorted(self.times, sample.survivors.time[:, 0])] = sample.survivors.weight
        return np.cumsum((failed + removed)[::-1], axis=0)[::-1], failed
