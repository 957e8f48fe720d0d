"""The bootstrap of field data for a forecast, at a cost that grows only with the failures.

Tests are drawn as `Observed` draws them, except that units of nearly one age share that age. Each
test is drawn and refitted with the same ages, so this biases nothing. It changes the design, and so
the replicates' spread, by about a thousandth.
"""

from collections.abc import Iterator, Sequence
from typing import TypeGuard

import numpy as np

from lifebayes.censoring.base import Design, drawable
from lifebayes.censoring.observed import Observed
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Model
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.numerics.arrays import Array, Point, log_time, warm_heap

_MOST_LEVELS = 50  # of the covariates; each has its own cohorts
_FEW_AGES = 40  # these are kept as they are
_COHORT_WIDTH = 0.15  # in log H. A cohort hides a variance of width² / 12, beside a whole of over 1
_YOUNGEST = 1e-3  # the youngest units, with this share of the expected failures, are one cohort
_TRACE = 1e-9  # of a unit, at each age that only other levels have, since it may still be drawn
_CHUNK = 250_000  # failures drawn at a time
_MOST_DRAWN = 2_000_000_000  # failures in all the replicates


def is_fleet(design: Design) -> TypeGuard[Observed]:
    """Whether the units were all watched from new, at few levels of any covariates."""
    if not isinstance(design, Observed):
        return False
    units = Rows.join(design.sample.groups)
    few = units.covariates is None or len(np.unique(units.covariates, axis=0)) <= _MOST_LEVELS
    return few and units.entry is None and design.sample.intervals is None


class _Level:
    """The units at one setting of the covariates, in cohorts of nearly one age.

    In a simulated test, the number of a cohort that fail is binomial with the chance F(age), and
    their times are drawn by inversion, as F⁻¹(F(age) × uniform).
    """

    def __init__(self, model: Model, u: Point, design: Observed, setting: Array | None) -> None:
        self._life, self._design, self._setting = model.life(u, setting), design, setting
        failures, survivors = (
            rows
            if rows.covariates is None
            else rows.select(np.flatnonzero((rows.covariates == setting).all(axis=1)))
            for rows in (design.sample.failures, design.sample.survivors)
        )
        self._failed_at = np.repeat(failures.time[:, 0], failures.weight[:, 0].astype(int))

        ages = design.censoring_ages[:-1]
        units = np.bincount(
            np.searchsorted(ages, survivors.time[:, 0]), survivors.weight[:, 0], len(ages)
        )
        y = self._life.log_cumulative(log_time(ages))
        share = -np.expm1(-np.exp(y))
        presence = units + _TRACE
        cohort = np.arange(len(ages))
        if len(ages) > _FEW_AGES:
            # Cohorts are steps in log H. Those before `start` are all put in step -1.
            expected = np.cumsum(presence * share)
            start = y[np.searchsorted(expected, _YOUNGEST * expected[-1])]
            steps = np.floor(np.fmax((y - start) / _COHORT_WIDTH, -1))
            cohort = np.unique(steps, return_inverse=True)[1]
            # The age at which a cohort expects as many failures as its units do at their own.
            share = np.bincount(cohort, presence * share) / np.bincount(cohort, presence)
            oldest = ages[np.searchsorted(cohort, np.arange(len(share)), "right") - 1]
            ages = np.where((share > 0) & (share < 1), self._time(share), oldest)
        # A last cohort holds the failed units that would never have been withdrawn.
        self._cohort = np.append(cohort, len(ages))
        self._units = np.append(np.bincount(cohort, units), 0).astype(np.int64)
        self._ages, self._share = ages, np.append(share, 1.0)

    def _time(self, share: Array) -> Array:
        """By which this share has failed."""
        return np.exp(self._life.log_time(np.log(-np.log1p(-share))))

    def rows(self, time: Array, weight: Array) -> Rows:
        covariates = None if self._setting is None else np.tile(self._setting, (len(time), 1))
        return Rows(time, weight.astype(float), None, covariates)

    def simulate(self, rng: np.random.Generator, size: int) -> tuple[Rows, Rows]:
        """The failures and the survivors of a batch of tests."""
        cohorts = len(self._units)
        # In each test, every unit that really failed is given an age at which it would have left.
        joining = self._cohort[self._design.draw_censoring(self._failed_at, rng, size)]
        joined = np.bincount((joining + cohorts * np.arange(size)).ravel(), None, size * cohorts)
        units = self._units + joined.reshape(size, cohorts)
        failing = rng.binomial(units, self._share)
        # Tests have unequal numbers of failures, so their rows are padded.
        share = np.repeat(np.tile(self._share, size), failing.ravel())
        used = np.arange(failing.sum(axis=1).max()) < failing.sum(axis=1)[:, None]
        times = np.ones(used.shape)
        times[used] = self._time(share * rng.random(len(share)))
        ages = np.repeat(self._ages[:, None], size, axis=1)
        survivors = self.rows(ages, (units - failing).T[:-1])
        return self.rows(times.T.copy(), used.T), survivors.select(survivors.weight.max(axis=1) > 0)


def fleet_likelihood(
    maximum: Maximum, failures: list[Rows], survivors: Rows, lost: Sequence[Rows] = ()
) -> Likelihood:
    """Of a chunk of tests. `lost` holds the failures by other modes, which count as survivors."""
    sample = Sample(Rows.join(failures), Rows.join([survivors, *lost]))
    return Likelihood(maximum.likelihood.model, sample, maximum.likelihood.held)


def fleet_tests(
    model: Model, u: Point, design: Observed, reps: int, rng: np.random.Generator
) -> Iterator[tuple[list[Rows], Rows]]:
    """Chunks of simulated tests: the failures at each level of the covariates; the survivors."""
    failures = drawable(design.sample.n_failures[0])
    if failures * reps > _MOST_DRAWN:
        raise LifeBayesError(
            f"{reps:,} replicates of {failures:,} failures are past the limit of {_MOST_DRAWN:,}"
            " in all. Lower reps."
        )
    covariates = Rows.join(design.sample.groups).covariates
    settings = [None] if covariates is None else list(np.unique(covariates, axis=0))
    levels = [_Level(model, u, design, setting) for setting in settings]
    step = max(_CHUNK // (failures + _FEW_AGES * len(levels)), 1)
    warm_heap()
    for begin in range(0, reps, step):
        drawn = [level.simulate(rng, min(step, reps - begin)) for level in levels]
        yield [each for each, _ in drawn], Rows.join([each for _, each in drawn])


def fleet_replicates(
    maximum: Maximum, design: Observed, reps: int, rng: np.random.Generator
) -> Iterator[Maximum]:
    """Chunks of tests drawn from the fit, and refitted."""
    for failures, survivors in fleet_tests(
        maximum.likelihood.model, maximum.point, design, reps, rng
    ):
        likelihood = fleet_likelihood(maximum, failures, survivors)
        yield maximum.refit(likelihood, np.zeros(likelihood.size, dtype=int))
