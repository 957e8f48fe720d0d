"""The one form to which every test reduces: weighted rows, for a batch of samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class Rows:
    """Arrays of shape (rows, batch). Short samples are padded with rows of zero weight."""

    time: Array
    weight: Array
    entry: Array | None = None
    """The age at which observation began, under left truncation."""
    covariates: Array | None = None
    """Of shape (rows, covariates): the whole batch shares them."""
    end: Array | None = None
    """For failures within an interval, its upper end; `time` is the lower."""

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: Array | slice) -> "Rows":
        parts = (self.entry, self.covariates, self.end)
        return Rows(
            self.time[rows], self.weight[rows], *(None if p is None else p[rows] for p in parts)
        )

    def take(self, lanes: Array) -> "Rows":
        entry, end = (None if p is None else p.take(lanes, axis=1) for p in (self.entry, self.end))
        time, weight = self.time.take(lanes, axis=1), self.weight.take(lanes, axis=1)
        return Rows(time, weight, entry, self.covariates, end)

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        entry = covariates = None
        if any(part.entry is not None for part in parts):
            entry = np.concatenate(
                [np.zeros_like(p.time) if p.entry is None else p.entry for p in parts]
            )
        if parts[0].covariates is not None:
            covariates = np.concatenate([p.covariates for p in parts if p.covariates is not None])
        time = np.concatenate([p.time for p in parts])
        weight = np.concatenate([p.weight for p in parts])
        return Rows(time, weight, entry, covariates)


@dataclass(frozen=True)
class Sample:
    failures: Rows
    survivors: Rows
    intervals: Rows | None = None
    """Failures known only to lie in (time, end]; a time of 0 is left censoring."""
    tally: Rows | None = None
    """Untimed failures of a Poisson process, up to `time`."""
    renewed: bool = False
    """Whether failed units went on running, so that the survivors' rows hold all the exposure."""

    @property
    def size(self) -> int:
        """The number of samples in the batch."""
        return int(self.failures.time.shape[1])

    def take(self, lanes: Array) -> "Sample":
        """Some members of the batch."""
        intervals, tally = (
            None if rows is None else rows.take(lanes) for rows in (self.intervals, self.tally)
        )
        failures, survivors = self.failures.take(lanes), self.survivors.take(lanes)
        return Sample(failures, survivors, intervals, tally, self.renewed)

    def retimed(self, change: Callable[[Array, Rows], Array]) -> "Sample":
        """The units on another scale of time, which may depend on their rows' covariates."""

        def changed(rows: Rows) -> Rows:
            entry, end = (None if x is None else change(x, rows) for x in (rows.entry, rows.end))
            return replace(rows, time=change(rows.time, rows), entry=entry, end=end)

        spans = None if self.intervals is None else changed(self.intervals)
        return Sample(changed(self.failures), changed(self.survivors), spans, None, self.renewed)

    def record(self, member: int) -> Array:
        """What a scheme's `sample` would give: failure times, or counts if none is ever timed."""
        if self.tally is not None:
            raise LifeBayesError(
                f"This replicate is a count alone: {self.tally.weight[0, member]:.0f} failures."
            )
        if self.intervals is not None and len(self.failures) == 0:
            return self.intervals.weight[:, member].astype(int)
        return self.failures.time[self.failures.weight[:, member] > 0, member]

    @cached_property
    def n_failures(self) -> Array:
        groups = (self.failures, self.intervals, self.tally)
        return sum((rows.weight.sum(axis=0) for rows in groups if rows is not None), np.zeros(1))

    @cached_property
    def n_survivors(self) -> Array:
        return np.asarray(self.survivors.weight.sum(axis=0))

    @property
    def n_units(self) -> Array:
        return self.n_survivors if self.renewed else self.n_survivors + self.n_failures

    @property
    def first_entry(self) -> Array:
        """The least age at which any unit was watched, which is 0 unless all entered late."""
        if all(rows.entry is None for rows in self.groups):
            return np.zeros(self.size)
        units = Rows.join(self.groups)
        assert units.entry is not None
        first = units.entry.min(axis=0, where=units.weight > 0, initial=np.inf)
        return np.where(first < np.inf, first, 0.0)

    @property
    def first_entry_by_level(self) -> list[Array]:
        """For each row of the `groups`, the first entry of the units with its covariates."""
        units = Rows.join(self.groups)
        if units.entry is None:
            return [np.zeros_like(rows.time) for rows in self.groups]
        level = np.zeros(len(units), dtype=int)
        if units.covariates is not None:
            level = np.unique(units.covariates, axis=0, return_inverse=True)[1].ravel()
        first = np.full((level.max() + 1, self.size), np.inf)
        np.minimum.at(first, level, np.where(units.weight > 0, units.entry, np.inf))
        first[first == np.inf] = 0.0  # a level that is only padding
        return np.split(first[level], np.cumsum([len(rows) for rows in self.groups])[:-1])

    @property
    def groups(self) -> list[Rows]:
        """The rows that stand for units."""
        return [
            rows for rows in (self.failures, self.survivors, self.intervals) if rows is not None
        ]
