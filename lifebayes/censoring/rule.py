"""What follows from a stopping rule: the checks of a record, its draws and its expectations.

A rule is made of minima and maxima of failure times X_k and fixed times T, such as min(X_r, T).
It therefore holds on any increasing scale. On that of time it gives the stop. On that of counts,
where X_k is k and T is the number failed by T, it gives the number of failures that are seen.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.stats import binom

from lifebayes.censoring.base import Census, Scheme, drawable, seen_rows, stopped_rows, trimmed
from lifebayes.censoring.progressive import MAX_CENSUS, progressive_census
from lifebayes.censoring.removals import failures_seen, write_removals
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import DataError
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

Rank = Callable[[int], Any]
Clock = Callable[[float], Any]


@dataclass(frozen=True)
class Stopping(Scheme):
    """A scheme is its rule: the earlier and later of some failures and some fixed times."""

    n: int

    def __post_init__(self) -> None:
        names = [
            each.name
            for each in fields(self)
            if getattr(self, each.name) is not None or each.default is not None
        ]
        ranks = [name for name in ("k", "r") if name in names] + ["n"]
        clocks = [name for name in names if name.startswith("T")]
        self._set_counts(*ranks)
        self._set_times(*clocks)
        self._require_rising(*ranks)
        self._require_rising(*clocks)

    @abstractmethod
    def _rule(self, failure: Rank, clock: Clock) -> Any:
        """The stop, on any increasing scale on which failures and fixed times can be placed."""

    @property
    def _units(self) -> int:
        return self.n

    @property
    def _clocks(self) -> tuple[float, ...]:
        return tuple(getattr(self, each.name) for each in fields(self) if each.name.startswith("T"))

    @property
    def _early(self) -> Array:
        """How many units leave at each of the first failures. Nobody else leaves until the stop."""
        return np.zeros(0, dtype=int)

    @property
    def _paired(self) -> bool:
        return bool(self._early.any())

    @property
    def _most(self) -> int:
        """The failures that the test would see if it never stopped."""
        return self.n - int(self._early.sum())

    def _due(self, times: Array) -> Array:
        return self._early

    def _at_risk(self, failed: Array) -> Array:
        """The units on test after each of these numbers of failures."""
        gone = np.append(0, np.cumsum(self._early))
        return np.asarray(self.n - failed - gone[np.minimum(failed, len(gone) - 1)])

    def _count(self, times: Array) -> Array:
        """How many of the failures each test sees."""
        count = self._rule(int, lambda limit: (times <= limit).sum(axis=0))
        return np.full(times.shape[1:], count)

    def _stop(self, times: Array) -> Array:
        never = np.full(times.shape[1:], np.inf)
        stop = self._rule(lambda k: times[k - 1] if k <= len(times) else never, float)
        return np.full(times.shape[1:], stop)

    @property
    def _needs_every_life(self) -> bool:
        return self._paired

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        if self._paired:
            early = self._early
            lives = failures_seen(lives, lambda i, _: early[i] if i < len(early) else 0, rng)
        scheme = self._resolved(lives)
        assert isinstance(scheme, Stopping)
        seen = lives if len(lives) > self.n else lives[: int(scheme._count(lives))]
        scheme._check(seen)
        return seen

    def _check(self, times: Array) -> None:
        if len(times) > self._most:
            kept = " that are not withdrawn" if self._paired else ""
            raise DataError(
                f"There are {len(times)} failure times, but {self!r} has only {self._most}"
                f" units{kept}."
            )
        count = int(self._count(times))
        if count > len(times):
            raise DataError(
                f"{self!r} runs until failure {count}, but only {len(times)} failure times were"
                " given."
            )
        if count < len(times):
            raise DataError(
                f"{self!r} stops at time {self._stop(times):g}, after {count} failures, so it could"
                f" not have seen the failure at {times[count]:g}. Cut the record with"
                " scheme.apply(times), or correct the scheme."
            )

    def _reduce(self, times: Array) -> Sample:
        stop = self._stop(times)
        failures = seen_rows(times, stop)
        left = stopped_rows(stop, self._at_risk((times < np.inf).sum(axis=0)))
        some = np.flatnonzero(self._early[: len(times)])
        withdrawn = Rows(failures.time[some], self._early[some, None] * failures.weight[some])
        return Sample(failures, Rows.join([withdrawn, left]))

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """Failure k comes at H = Σ E_j / m_j over j ≤ k, for unit exponentials E and m at risk.

        Only the first few are needed, however many units there are. So a number that nearly always
        suffices is drawn, and doubled until every test of the batch has stopped.
        """

        def plenty(limit: float) -> float:
            """Five Poisson deviations above the failures expected. Seeded draws depend on it."""
            expected = self.n * float(np.max(truth.cdf(limit)))
            return expected + 5 * math.sqrt(expected) + 5

        levels, wanted = np.zeros((1, size)), self._rule(int, plenty) + 1
        while True:
            at_risk = self._at_risk(np.arange(len(levels) - 1, drawable(min(wanted, self._most))))
            more = levels[-1] + np.cumsum(
                rng.standard_exponential((len(at_risk), size)) / at_risk[:, None], axis=0
            )
            levels = np.concatenate([levels, more])
            times = truth._time(levels[1:])
            count = self._count(times)
            if len(times) == self._most or (count < len(times)).all():
                return trimmed(np.where(np.arange(len(times))[:, None] < count, times, np.inf))
            wanted *= 2

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        """At each level e, the test is running if it has seen fewer failures than some number c.

        With no removals and F = 1 - exp(-e), a unit is at risk if it has survived and fewer than c
        of the others have failed:

            at risk = n (1 - F) P(Binomial(n - 1, F) < c),    P(running) = P(Binomial(n, F) < c).
        """
        ending = self._rule(
            int, lambda limit: np.where(cumulative < truth._cumulative(limit), self._most, 0)
        )
        if self._paired:
            return self._thinned_census(cumulative, ending)
        last = ending - 1
        failed = -np.expm1(-cumulative)
        at_risk = self.n * np.exp(-cumulative) * binom.cdf(last, self.n - 1, failed)
        return Census(at_risk, binom.sf(self.n - 1 - last, self.n, np.exp(-cumulative)))

    def _thinned_census(self, cumulative: Array, ending: Array) -> Census | None:
        """Between its fixed times, the test is a progressive one that ends at a known failure."""
        if self.n > MAX_CENSUS:
            return None
        census = Census(*np.zeros((2, len(cumulative))))
        for count in np.unique(ending[ending > 0]):
            removals = -np.diff(self._at_risk(np.arange(count)), append=0) - 1.0
            within = ending == count
            part = progressive_census(removals, cumulative[within])
            assert part is not None
            census.at_risk[within], census.running[within] = part
        return census

    def _describe(self, sample: Sample) -> str:
        stop, count = sample.survivors.time[-1, 0], int(sample.n_failures[0])
        if stop in self._clocks:
            return f"{self!r}, {self._case(sample)}stopped at time {stop:g}"
        return f"{self!r}, {self._case(sample)}stopped at failure {count} (time {stop:g})"

    def _case(self, sample: Sample) -> str:
        return ""


@dataclass(frozen=True, repr=False)
class Withdrawing(Stopping):
    """A rule that may be crossed with a plan: r removals, with n = r + their sum.

    Each of the first r - 1 is made at its failure. The last is the units left at failure r, which
    stay on test until the stop.
    """

    removals: Sequence[int] | Array | str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.removals is None:
            return
        removals, r = self._set_plan(self.removals), vars(self)["r"]
        if len(removals) != r:
            raise DataError(
                f"{type(self).__name__} has r={r} but {len(removals)} removals. Give one, 0 or"
                " more, for each of the r failures; text is value*repeats."
            )
        if r + sum(removals) != self.n:
            raise DataError(
                f"The scheme does not add up: r={r} failures and {sum(removals)} removed make"
                f" {r + sum(removals)}, not n={self.n}."
            )

    def __repr__(self) -> str:
        names = [each.name for each in fields(self) if not each.kw_only]
        arguments = [f"{name}={getattr(self, name)!r}" for name in names]
        if isinstance(self.removals, tuple):
            arguments.append(f"removals={write_removals(self.removals)!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    @property
    def _early(self) -> Array:
        return np.array(() if self.removals is None else self.removals[:-1], dtype=int)
