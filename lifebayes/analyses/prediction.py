"""What the survivors will do, averaged over the uncertainty in the parameters.

In a given scenario, a unit of age a fails within a wait w with the chance
1 - exp(H(a) - H(a + w)). The count of failures is then a sum of binomials, one for each cohort; see
`counts.py`. Where failed units are replaced, it is Poisson.

A fleet can have as many ages as units. The count's log generating function is a sum over those ages
of a smooth function, so a Gauss rule for the ages' own distribution can take their place. A rule is
used only after it has matched the full sum on some scenarios.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc

from lifebayes.analyses.counts import mixed_count
from lifebayes.analyses.scenarios import Scenarios
from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError
from lifebayes.numerics.arrays import Array, log_time
from lifebayes.numerics.gauss import gauss_rule

_MOST_WORK = 1_000_000_000  # cohorts × scenarios; more would take minutes
_ORDERS = (12, 24, 48)  # of the Gauss rules that are tried in place of the survivors' ages
_MOST_LEVELS = 100  # of the covariates; each has its own rule
_CHECKED = 12  # the scenarios on which a rule is compared with the full sum
_RULE_ERROR = 1e-7  # in the count's CDF, and relative in its mean
_KINKED_ERROR = 1e-3  # no rule follows a threshold's kink closely; its errors cancel over scenarios
_LARGEST_COUNT = 2**62  # that a 64-bit integer can double to


class Cohorts(NamedTuple):
    """Survivors that share an age and covariates. `age` and `units` are (cohorts, 1)."""

    age: Array
    units: Array
    covariates: Array | None

    def select(self, chosen: Array) -> "Cohorts":
        covariates = None if self.covariates is None else self.covariates[chosen]
        return Cohorts(self.age[chosen], self.units[chosen], covariates)

    def increase(self, scenarios: Scenarios, wait: Array | float) -> Array:
        """The cumulative hazard (cohorts, scenarios) that each meets in a further time."""
        before, after = (
            np.where(t > 0, np.exp(scenarios.log_cumulative(log_time(t), self.covariates)), 0.0)
            for t in (self.age, self.age + wait)
        )
        rise = np.maximum(after - before, 0.0)
        return np.where(np.isnan(rise), np.inf, rise)  # H is infinite or unknown where S is nil

    def moments(self, scenarios: Scenarios, wait: float) -> Array:
        """(2, scenarios): Σ n p and Σ n p², which fix the count's mean and variance."""
        chance = -np.expm1(-self.increase(scenarios, wait))
        return np.asarray(self.units[:, 0] @ np.stack([chance, chance**2]))

    def failing(self, scenarios: Scenarios, wait: float, level: float) -> tuple[float, Array]:
        """The mean number that fail in a further time, and its CDF until that passes `level`."""
        if len(self.age) * len(scenarios.weights) > _MOST_WORK:
            raise LifeBayesError(
                f"The survivors have {len(self.age):,} distinct ages and covariates, too many to"
                " forecast from. Round them."
            )

        def chance_in(some: Array) -> Array:
            return -np.expm1(-self.increase(scenarios.take(some), wait))

        return mixed_count(self.units, chance_in, scenarios.weights, level)

    def compressions(self) -> Iterator["Cohorts"]:
        """Ever closer substitutes: at each level of the covariates, a Gauss rule in log age."""
        keys = self.age == 0  # new units have no log age, and so are a level of their own
        if self.covariates is not None:
            keys = np.hstack([keys, self.covariates])
        level = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        if level.max() >= _MOST_LEVELS:
            return
        levels = [self.select(level == i) for i in range(level.max() + 1)]
        for order in _ORDERS:
            ages, counts, covariates = zip(*(each._by_rule(order) for each in levels), strict=True)
            if sum(map(len, ages)) > len(self.age) / 2:  # too little would be saved
                return
            shared = None if self.covariates is None else np.vstack(covariates)
            yield Cohorts(np.vstack(ages), np.vstack(counts), shared)

    def _by_rule(self, order: int) -> "Cohorts":
        if len(self.age) < 2 * order:
            return self
        x, count = gauss_rule(np.log(self.age), self.units, order)
        return self.select(np.arange(order))._replace(age=np.exp(x), units=count)


def at_least(k: float, increase: Array, count: float, renewed: bool) -> Array:
    """P(k or more failures) in one cohort, by scenario: binomial, or Poisson if `renewed`.

    Those tails are an incomplete beta function and an incomplete gamma function.
    """
    if renewed:
        return np.asarray(gammainc(k, count * increase))
    if k > count:
        return np.zeros_like(increase)
    return np.asarray(betainc(k, count - k + 1, -np.expm1(-increase)))


def surviving_cohorts(sample: Sample) -> Cohorts:
    rows = sample.survivors.select(sample.survivors.weight[:, 0] > 0)
    if len(rows) == 0:
        raise LifeBayesError(
            "Every unit has failed, so there is nothing to predict. For new units, use"
            " next_failures(new=n), quantile or reliability."
        )
    keys = rows.time if rows.covariates is None else np.hstack([rows.time, rows.covariates])
    distinct, where = np.unique(keys, axis=0, return_inverse=True)
    count = np.bincount(where.ravel(), rows.weight[:, 0])[:, None]
    return Cohorts(distinct[:, :1], count, None if rows.covariates is None else distinct[:, 1:])


class Survivors:
    """The units of a sample that have not failed."""

    def __init__(self, sample: Sample) -> None:
        self._cohorts, self._renewed = surviving_cohorts(sample), sample.renewed
        self._proven: Cohorts | None = None
        self.stop = float(self._cohorts.age.max())
        self.most = np.inf if self._renewed else float(self._cohorts.units.sum())
        """The most failures that they could have."""

    def expected(self, scenarios: Scenarios, horizon: float) -> float:
        """The mean number of failures within a horizon, summed over every age."""
        increase = self._cohorts.increase(scenarios, horizon)
        each = increase if self._renewed else -np.expm1(-increase)
        return float(self._cohorts.units[:, 0] @ each @ scenarios.weights)

    def failures_within(self, scenarios: Scenarios, horizon: float, alpha: float) -> list[float]:
        """The mean count, and limits that hold it with probability at least 1 - alpha."""
        levels = (alpha / 2, 1 - alpha / 2)
        if len(self._cohorts.age) == 1:
            limits = [self._quantile(scenarios, horizon, level) for level in levels]
            return [self.expected(scenarios, horizon), *limits]
        mean, cdf = self._fewest(scenarios, horizon).failing(scenarios, horizon, levels[1])
        return [mean, *np.minimum(np.searchsorted(cdf, levels), len(cdf) - 1).astype(float)]

    def _fewest(self, scenarios: Scenarios, horizon: float) -> Cohorts:
        """The first compression of the cohorts that matches them on some scenarios, or else all.

        One that has matched the whole distribution of a count serves any other horizon at which it
        matches the mean and the variance, which cost far less to compare. That halves the time of
        a forecast by month for a large fleet.
        """
        checked, full = scenarios.thinned(_CHECKED), None
        allowed = _RULE_ERROR if scenarios.model.smooth else _KINKED_ERROR
        if self._proven is not None:
            moments = [each.moments(checked, horizon) for each in (self._proven, self._cohorts)]
            if np.allclose(moments[0], moments[1], allowed, 0):
                return self._proven
        for short in self._cohorts.compressions():
            full = full or self._cohorts.failing(checked, horizon, 1.0)
            mean, cdf = short.failing(checked, horizon, 1.0)
            gap = np.abs(cdf[: len(full[1])] - full[1][: len(cdf)]).max()
            if gap <= allowed and abs(mean - full[0]) <= allowed * mean:
                self._proven = short
                return short
        return self._cohorts

    def _quantile(self, scenarios: Scenarios, horizon: float, level: float) -> float:
        """Of the count in a single cohort, by bisection, since it may be of any size."""
        increase, count = self._cohorts.increase(scenarios, horizon)[0], self._cohorts.units.item()

        def reached(k: int) -> bool:
            more = at_least(k + 1, increase, count, self._renewed)
            return bool(1 - more @ scenarios.weights >= level)

        high = 1
        while high < _LARGEST_COUNT and not reached(high):
            high *= 2
        return float(bisect_left(range(high), True, key=reached))
