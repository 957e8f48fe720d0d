"""Simulating field data under a cured share or a threshold, where a refit is costly."""

from collections.abc import Callable

import numpy as np

from lifebayes.censoring.base import Design
from lifebayes.censoring.observed import Observed
from lifebayes.data.sample import Rows, Sample
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

# Both trade time against detail, and neither has a derivation. Seeded draws depend on them.
_MOST_AGES = 40  # at one level of the covariates; more are merged into about this many cohorts
_MOST_LEVELS = 50  # past which each level has too few rows to be worth merging

Columns = tuple[Array, Array]
"""Times and weights, each (rows, batch)."""


def _in_cohorts(time: Array, weight: Array) -> Columns:
    """One sample's units of nearly one age, at their mean. No cohort is large, or wide in logs.

    An age's place is the share of the units up to it, plus its share of the way from the least log
    age to the greatest. That runs from 0 to 2, and is cut into equal parts.
    """
    ages, where = np.unique(time[:, 0], return_inverse=True)
    if len(ages) <= _MOST_AGES or ages[0] == 0:
        return time, weight
    units = np.bincount(where, weight[:, 0])
    place = np.cumsum(units) / units.sum() + np.log(ages / ages[0]) / np.log(ages[-1] / ages[0])
    cohort = np.unique(np.floor(place * _MOST_AGES / 2), return_inverse=True)[1]
    size = np.bincount(cohort, units)
    return (np.bincount(cohort, units * ages) / size)[:, None], size[:, None]


def _by_age(time: Array, weight: Array) -> Columns:
    """One row for each age that any sample has, if that is fewer."""
    ages, size = np.unique(time), time.shape[1]
    if len(ages) >= len(time):
        return time, weight
    cell = np.searchsorted(ages, time) * size + np.arange(size)
    units = np.bincount(cell.ravel(), weight.ravel(), len(ages) * size).reshape(-1, size)
    return np.repeat(ages[:, None], size, axis=1), units


def _packed(time: Array, weight: Array) -> Columns:
    """With no more empty rows than the fullest sample leaves."""
    order = np.argsort(weight == 0, axis=0, kind="stable")[: (weight > 0).sum(axis=0).max()]
    return np.take_along_axis(time, order, axis=0), np.take_along_axis(weight, order, axis=0)


def _shortened(rows: Rows, shorten: Callable[[Array, Array], Columns]) -> Rows:
    """At each level of the covariates. Rows with entry times or many levels stay as they are."""
    if rows.entry is not None or len(rows) == 0:
        return rows
    if rows.covariates is None:
        return Rows(*shorten(rows.time, rows.weight))
    settings, level = np.unique(rows.covariates, axis=0, return_inverse=True)
    if len(settings) > _MOST_LEVELS:
        return rows
    parts = []
    for i, setting in enumerate(settings):
        time, weight = shorten(rows.time[level.ravel() == i], rows.weight[level.ravel() == i])
        parts.append(Rows(time, weight, None, np.tile(setting, (len(time), 1))))
    return Rows.join(parts)


class _Closed(Observed):
    """Nobody is watched past a last time."""

    def __init__(self, sample: Sample, last: float) -> None:
        super().__init__(sample)
        self.censoring_ages = np.append(np.unique(np.append(sample.survivors.time, last)), np.inf)

    def draw_censoring(self, failed_at: Array, rng: np.random.Generator, size: int) -> Array:
        places = super().draw_censoring(failed_at, rng, size)
        return np.asarray(np.minimum(places, len(self.censoring_ages) - 2))


class FollowedUp(Design):
    """A status for each unit. Tests are drawn as `Observed` draws them, but for two things.

    Survivors of nearly one age share that age, in the drawing and in the refit alike, so that a
    large fleet costs little. And if some units are `cured`, the watch ends at the last time in the
    data, since it would otherwise go on for ever.
    """

    def __init__(self, observed: Observed, cured: bool) -> None:
        self._observed, self._cured = observed, cured

    @property
    def _pivot(self) -> str | None:
        return None if self._cured else self._observed._pivot

    def _describe(self, sample: Sample) -> str:
        return self._observed._describe(sample)

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        sample = self._observed.sample
        last = max(float(rows.time.max(initial=0.0)) for rows in sample.groups)
        survivors = sample.survivors.select(sample.survivors.weight[:, 0] > 0)
        shorter = Sample(sample.failures, _shortened(survivors, _in_cohorts), sample.intervals)
        design = _Closed(shorter, last) if self._cured else Observed(shorter)
        drawn = design._simulate(truth, rng, size)
        return Sample(_shortened(drawn.failures, _packed), _shortened(drawn.survivors, _by_age))
