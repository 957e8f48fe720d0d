"""What the survivors will do, averaged over the uncertainty in the parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, ndtri
from scipy.stats import binom

from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError, whole
from lifebayes.families.law import Law
from lifebayes.inference.mle import Maximum
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.numerics.arrays import Array, Point, log_time
from lifebayes.numerics.roots import solve_increasing

_MOST_SCENARIOS = 20_000
_MOST_NEXT = 1000
_MOST_WORK = 2_000_000_000
_BLOCK = 1 << 21


class Scenarios(NamedTuple):
    """Weighted versions of the truth."""

    log_cumulative: Callable[[Array, Array | None], Array]
    """(log times (groups, 1), their covariates) -> log H (groups, scenarios)."""
    weights: Array


def _offset(law: Law, u: Point, covariates: Array | None) -> Array:
    if covariates is None:
        return np.zeros(())
    return np.asarray(covariates @ law.effects(u))


def posterior_scenarios(posterior: Posterior) -> Scenarios:
    law = posterior.target.law
    u, weights = posterior.nodes()
    if len(weights) > _MOST_SCENARIOS:
        # Systematic resampling on a golden-ratio sequence, which cannot beat with a grid's period.
        marks = (0.5 + np.arange(_MOST_SCENARIOS) * (np.sqrt(5) - 1) / 2) % 1
        kept, counts = np.unique(
            np.searchsorted(np.cumsum(weights), marks * weights.sum()), return_counts=True
        )
        u, weights = (
            {name: each[kept] if each.size > 1 else each for name, each in u.items()},
            counts / counts.sum(),
        )
    return Scenarios(
        lambda x, covariates: law.log_cumulative(x - _offset(law, u, covariates), u), weights
    )


def bootstrap_scenarios(maximum: Maximum, replicates: Point) -> Scenarios:
    """The truth is taken to stand to the fit as the fit stands to a replicate.

    That reflection is exact where pivots exist, as for the Weibull under Type-II censoring, and
    unlike the replicates themselves it corrects the MLE's bias instead of doubling it.
    """
    law, fit = maximum.likelihood.law, maximum.point
    kept = ~np.isnan(replicates[maximum.likelihood.names[0]][:, 0])
    u = maximum.likelihood.point([replicates[name][kept, 0] for name in maximum.likelihood.names])

    def log_cumulative(x: Array, covariates: Array | None) -> Array:
        offset = _offset(law, fit, covariates)
        matching = law.log_time(law.log_cumulative(x - offset, fit), u) + _offset(
            law, u, covariates
        )
        return law.log_cumulative(matching - offset, fit)

    return Scenarios(log_cumulative, np.full(kept.sum(), 1 / kept.sum()))


class Forecaster:
    def __init__(self, sample: Sample, scenarios: Scenarios) -> None:
        rows = sample.survivors
        keys = rows.time if rows.covariates is None else np.hstack([rows.time, rows.covariates])
        some = rows.weight[:, 0] > 0
        groups, where = np.unique(keys[some], axis=0, return_inverse=True)
        self._age, self._covariates = (
            groups[:, :1],
            None if rows.covariates is None else groups[:, 1:],
        )
        self._count = np.bincount(where.ravel(), rows.weight[some, 0])[:, None]
        self._scenarios, self._renewed = scenarios, sample.renewed
        self._stop = max(float(self._age.max()), float(sample.failures.time.max(initial=0.0)))
        if len(groups) * len(scenarios.weights) > _MOST_WORK // 20:
            raise LifeBayesError(
                f"The survivors have {len(groups):,} distinct ages, too many to forecast from."
                " Round the ages."
            )

    def _increase(self, chosen: Array | slice, until: Array | float) -> Array:
        """The cumulative hazard that groups of survivors meet from their ages on."""
        age = self._age[chosen]
        covariates = None if self._covariates is None else self._covariates[chosen]
        before, after = (
            np.where(t > 0, np.exp(self._scenarios.log_cumulative(log_time(t), covariates)), 0.0)
            for t in (age, until + 0 * age)
        )
        return np.asarray(np.nan_to_num(np.maximum(after - before, 0.0), nan=1e300, posinf=1e300))

    def _at_least(self, k: float, increase: Array, count: Array) -> float:
        """P(k or more failures) where one formula gives it."""
        if self._renewed:
            return float(gammainc(k, (count * increase).sum(axis=0)) @ self._scenarios.weights)
        return (
            float(betainc(k, count[0] - k + 1, -np.expm1(-increase[0])) @ self._scenarios.weights)
            if k <= count[0, 0]
            else 0.0
        )

    def next_failures(self, k: int, levels: Array) -> Array:
        k = whole("k", k, 1, _MOST_NEXT)
        running = self._age[:, 0] == self._stop
        count = self._count[running]
        if k > count.sum() and not self._renewed:
            raise LifeBayesError(
                f"{count.sum():.0f} units were running when the test stopped at time"
                f" {self._stop:g}, fewer than k={k}. forecast(horizon) counts the units withdrawn"
                " earlier too."
            )

        def reached(rank: int, wait: float) -> float:
            increase = self._increase(running, self._stop + wait)
            if len(count) == 1:
                return self._at_least(rank, increase, count)
            return 1 - float(
                _first_counts(count, -np.expm1(-increase), rank).sum(axis=0)
                @ self._scenarios.weights
            )

        def excess(log_wait: Array) -> Array:
            chances = [
                [reached(rank + 1, wait) for wait in waits]
                for rank, waits in enumerate(np.exp(log_wait))
            ]
            return np.asarray(ndtri(np.clip(chances, 1e-300, 1 - 1e-16)) - ndtri(levels))

        guess = np.full((k, len(levels)), np.log(self._stop / count.sum()) if self._stop else 0.0)
        return self._stop + np.exp(solve_increasing(excess, guess, 1.0, 1e-9, doublings=9))

    def failures_within(self, horizon: float, alpha: float) -> list[float]:
        """The expected count, and limits that hold it with probability at least 1 - alpha."""
        increase, count, weights = (
            self._increase(slice(None), self._age + horizon),
            self._count,
            self._scenarios.weights,
        )
        chance = -np.expm1(-increase)
        expected = float((count * (increase if self._renewed else chance)).sum(axis=0) @ weights)
        if len(count) > 1:
            cdf = np.cumsum(_count_distribution(count, chance, weights))
            return [
                expected,
                *(float(np.searchsorted(cdf, level)) for level in (alpha / 2, 1 - alpha / 2)),
            ]

        def quantile(level: float) -> float:
            low, high = -1, 1
            while high < 2**62 and 1 - self._at_least(high + 1, increase, count) < level:
                high *= 2
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (
                    (middle, high)
                    if 1 - self._at_least(middle + 1, increase, count) < level
                    else (low, middle)
                )
            return float(high)

        return [expected, quantile(alpha / 2), quantile(1 - alpha / 2)]


def _first_counts(count: Array, chance: Array, terms: int) -> Array:
    """P(0), ..., P(terms - 1) of a sum of binomials, by scenario."""
    total = np.zeros((terms, chance.shape[1]))
    total[0] = 1.0
    for n, p in zip(count[:, 0], chance, strict=True):
        part = binom.pmf(np.arange(terms)[:, None], n, p)
        total = np.array([(total[: j + 1] * part[j::-1]).sum(axis=0) for j in range(terms)])
    return total


def _count_distribution(count: Array, chance: Array, weights: Array) -> Array:
    """The distribution of a sum of binomials, mixed over scenarios, by its Fourier transform."""
    mean, sd = (count * chance).sum(axis=0), np.sqrt((count * chance * (1 - chance)).sum(axis=0))
    order = np.argsort(mean)
    order = order[
        np.cumsum(weights[order]) - weights[order] < 1 - 1e-7
    ]  # wilder scenarios move no limit
    size = int(min(count.sum(), (mean + 8 * sd)[order].max() + 15)) + 1
    turn = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)[:, None] - 1
    transform = np.zeros(len(turn), dtype=complex)
    for block in np.array_split(order, max(len(order) * len(turn) // _BLOCK, 16)):
        if len(block):
            # The transform falls off as exp(-variance × |turn|² / 2), so most frequencies are nil.
            alive = turn[np.abs(turn[:, 0]) * sd[block].min() < 8]
            logs = sum(
                n * np.log(1 + alive * p + 1e-300)
                for n, p in zip(count[:, 0], chance[:, block], strict=True)
            )
            transform[: len(alive)] += np.exp(logs) @ weights[block]
    return np.fft.irfft(transform, size)
