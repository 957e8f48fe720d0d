"""Designs that are read off the data, when no scheme describes the test."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lifebayes.censoring.base import Design, drawable
from lifebayes.censoring.progressive import Progressive
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array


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
        """Minus the log of the Kaplan-Meier estimate of the censoring times, at each finite age."""
        sample, ends = self.sample, self.censoring_ages[:-1]
        where = np.searchsorted(ends, sample.survivors.time[:, 0])
        everyone = Rows.join([sample.failures, sample.survivors])
        weight = everyone.weight[:, 0]

        def after(times: Array, side: str) -> Array:
            order = np.argsort(times)
            beyond = np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)
            return beyond[
                np.searchsorted(times[order], ends, "left" if side == "from" else "right")
            ]

        leaving = np.bincount(where, sample.survivors.weight[:, 0], len(ends))
        # At a tie the failure comes first, so it is no longer at risk of being censored.
        at_risk = leaving + after(everyone.time[:, 0], "past")
        if everyone.entry is not None:
            at_risk = np.maximum(at_risk - after(everyone.entry[:, 0], "from"), leaving)
        return np.cumsum(np.minimum(-np.log1p(-leaving / at_risk), 50.0))

    def draw_censoring(self, failed_at: Array, rng: np.random.Generator, size: int) -> Array:
        """For failed units, places (units, size) in `censoring_ages` at which they would leave."""
        levels = self._censoring_hazard
        reached = np.append(0.0, levels)[np.searchsorted(self.censoring_ages, failed_at)]
        drawn = reached[:, None] + rng.standard_exponential((len(failed_at), size))
        return np.asarray(np.searchsorted(levels, drawn))

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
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
            times,
            used.astype(float),
            None if entry is None else entry[row],
            covariates,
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
        parts = [
            scheme._reduce(times) for scheme, times in zip(self._schemes, records, strict=True)
        ]

        def joined(groups: list[Rows]) -> Rows:
            return Rows.join(
                [
                    replace(rows, covariates=np.tile(x, (len(rows), 1)))
                    for rows, x in zip(groups, self._settings, strict=True)
                ]
            )

        return Sample(
            joined([part.failures for part in parts]), joined([part.survivors for part in parts])
        )

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        lives = [_at(truth, setting) for setting in self._settings]
        return self._reduce(
            [
                stretch * scheme._draw(life, rng, size)
                for scheme, (life, stretch) in zip(self._schemes, lives, strict=True)
            ]
        )
