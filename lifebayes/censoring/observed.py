"""Designs that are read off the data, when no scheme describes the test."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from lifebayes.censoring.base import Design, drawable
from lifebayes.censoring.progressive import Progressive
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

# The step of the censoring hazard where all at risk leave, which a unit passes with the chance
# exp(-50). An infinite step would hide the later ones, which units that enter later must meet.
_ALL_LEAVE = 50.0


def _at(truth: Distribution, covariates: Array | None) -> tuple[Distribution, Array]:
    """Life at the covariates: a distribution, and the factor by which they stretch its time."""
    law, u, offset = truth._model.life(truth._point, covariates)
    return Distribution(law, u), np.asarray(np.exp(offset))


class Observed(Design):
    """A status for each unit. Simulation keeps the observed censoring.

    A survivor keeps its censoring time. A failed unit's is unknown but later than its failure, so
    it is drawn from the Kaplan-Meier estimate of the censoring times, given that.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @property
    def _pivot(self) -> str | None:
        sample = self.sample
        plain = sample.intervals is None and sample.failures.entry is None
        return "spacings" if plain and not sample.n_survivors.any() else None

    def _describe(self, sample: Sample) -> str:
        kinds = ["right-censored"] * bool(sample.n_survivors.any())
        if sample.intervals is not None:
            kinds += ["left-censored"] * bool((sample.intervals.time == 0).any())
            kinds += ["interval-censored"] * bool((sample.intervals.time > 0).any())
        kinds += ["left-truncated"] * (sample.failures.entry is not None)
        return ", ".join(kinds) or "complete sample"

    @cached_property
    def censoring_ages(self) -> Array:
        """The survivors' distinct ages in order, and then infinity."""
        return np.append(np.unique(self.sample.survivors.time), np.inf)

    @cached_property
    def _censoring_hazard(self) -> Array:
        """Minus the log of the Kaplan-Meier estimate of the censoring times, at each finite age.

        It is the running sum of -log(1 - leaving / at risk).
        """
        sample, ends = self.sample, self.censoring_ages[:-1]
        where = np.searchsorted(ends, sample.survivors.time[:, 0])
        everyone = Rows.join([sample.failures, sample.survivors])
        weight = everyone.weight[:, 0]

        def after(times: Array, side: Literal["left", "right"]) -> Array:
            """The units whose times are past each age, or also at it if the side is "left"."""
            order = np.argsort(times)
            beyond = np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)
            return beyond[np.searchsorted(times[order], ends, side)]

        leaving = np.bincount(where, sample.survivors.weight[:, 0], len(ends))
        # At a tie the failure comes first, so it is no longer at risk of being censored.
        at_risk = leaving + after(everyone.time[:, 0], "right")
        if everyone.entry is not None:
            at_risk = np.maximum(at_risk - after(everyone.entry[:, 0], "left"), leaving)
        return np.cumsum(np.minimum(-np.log1p(-leaving / at_risk), _ALL_LEAVE))

    def draw_censoring(self, failed_at: Array, rng: np.random.Generator, size: int) -> Array:
        """For failed units, places (units, size) in `censoring_ages` at which they would leave.

        A unit leaves where the censoring hazard has risen by a unit exponential since its failure.
        """
        levels = self._censoring_hazard
        reached = np.append(0.0, levels)[np.searchsorted(self.censoring_ages, failed_at)]
        drawn = reached[:, None] + rng.standard_exponential((len(failed_at), size))
        return np.asarray(np.searchsorted(levels, drawn))

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        """The conditional bootstrap (Davison and Hinkley, 1997, section 3.5), for weighted rows.

        Of a row's w units, watched from age a to age c, Binomial(w, p) fail, with p = 1 - S(c) /
        S(a). Each does so where H = H(a) - log(1 - p U), for a uniform U. The arrays are (rows,
        size). A row has as many slots for failures as it needs in any test.
        """
        sample = self.sample
        if sample.intervals is not None:
            raise LifeBayesError(
                "Left- and interval-censored data do not record when each unit was inspected, so"
                " the test cannot be simulated. For intervals use method='profile'; for"
                " predictions, a prior; and to judge the fit, plot('probability')."
            )
        drawable(sample.n_failures[0])
        failed = sample.failures.select(
            np.repeat(np.arange(len(sample.failures)), sample.failures.weight[:, 0].astype(int))
        )
        units = Rows.join([replace(failed, weight=np.ones_like(failed.weight)), sample.survivors])
        limit = np.concatenate(
            [
                self.censoring_ages[self.draw_censoring(failed.time[:, 0], rng, size)],
                np.repeat(sample.survivors.time, size, axis=1),
            ]
        )
        life, stretch = _at(truth, units.covariates)
        stretch = stretch + np.zeros((len(units), 1))
        entry = None if units.entry is None else np.repeat(units.entry, size, axis=1)
        before = np.zeros_like(limit) if entry is None else life._cumulative(entry / stretch)
        share = -np.expm1(np.minimum(before - life._cumulative(limit / stretch), 0.0))
        failing = rng.binomial(units.weight.astype(np.int64), share)
        slots = failing.max(axis=1)
        row = np.repeat(np.arange(len(units)), slots)
        used = (np.arange(len(row)) - (np.cumsum(slots) - slots)[row])[:, None] < failing[row]
        covariates = None if units.covariates is None else units.covariates[row]
        times = stretch[row] * _at(truth, covariates)[0]._time(
            before[row] - np.log1p(-share[row] * rng.random(used.shape))
        )
        failures = Rows(
            times, used.astype(float), None if entry is None else entry[row], covariates
        )
        survivors = Rows(
            np.where(limit < np.inf, limit, 1.0), units.weight - failing, entry, units.covariates
        )
        return Sample(failures, survivors.select(survivors.weight.max(axis=1) > 0))


class Strata(Design):
    """A progressive test at each setting of the covariates."""

    def __init__(self, schemes: list[Progressive], settings: Array) -> None:
        self._schemes, self._settings = schemes, settings

    def _describe(self, sample: Sample) -> str:
        return f"progressive Type-II within each of {len(self._schemes)} stress levels"

    def _reduce(self, records: list[Array]) -> Sample:
        failures, survivors = list[Rows](), list[Rows]()
        for scheme, times, setting in zip(self._schemes, records, self._settings, strict=True):
            part = scheme._reduce(times)
            for found, rows in ((failures, part.failures), (survivors, part.survivors)):
                found.append(replace(rows, covariates=np.tile(setting, (len(rows), 1))))
        return Sample(Rows.join(failures), Rows.join(survivors))

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        records = []
        for scheme, setting in zip(self._schemes, self._settings, strict=True):
            life, stretch = _at(truth, setting)
            records.append(stretch * scheme._draw(life, rng, size))
        return self._reduce(records)
