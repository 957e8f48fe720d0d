"""Schemes that remove units at failures: progressive Type-II and its time-limited forms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from lifebayes.censoring.base import Census, Scheme, drawable, seen_rows, stopped_rows, trimmed
from lifebayes.censoring.removals import failures_seen, is_scheme_text, write_removals
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import DataError
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array

# Units, for expectations without simulation. The exact sums take time and memory of order n².
MAX_CENSUS = 2000


def units_at_risk(removals: Array) -> Array:
    """Just before failure k: Σ (R_j + 1) over j ≥ k, with the removals R along the first axis."""
    return np.cumsum(removals[::-1] + 1, axis=0)[::-1]


def thinning(at_risk: Array, n: int, after: int = 0) -> Census:
    """The test's state after i = 0, ..., n - 1 of all n units have failed, removed ones too.

    The state is the number k of failures seen, with m_k units on test. The next of the n - i units
    to fail is on test with the chance m_k / (n - i), and then k rises by 1. The result is E[m_k]
    and P(a failure is still awaited). Every term is positive, unlike those of the closed forms.

    `at_risk` holds m_k as (failures, schemes), and each result is (n, schemes). Only time after
    failure number `after` counts as at risk.
    """
    state = np.zeros(at_risk.shape)
    state[0] = 1.0
    exposed, running = np.empty((2, n, at_risk.shape[1]))
    for i in range(n):
        watched = state * at_risk
        exposed[i], running[i] = watched[after:].sum(axis=0), state.sum(axis=0)
        moved = np.minimum(watched / (n - i), state)
        state -= moved
        state[1:] += moved[:-1]
    return Census(exposed, running)


def failed_count_probabilities(cumulative: Array, n: int) -> Array:
    """P(i of n units have failed) for i < n, as (levels, n): a binomial with p = 1 - exp(-e)."""
    return np.asarray(binom.pmf(n - np.arange(n), n, np.exp(-cumulative)[:, None]))


def progressive_census(removals: Array, cumulative: Array, after: int = 0) -> Census | None:
    """At each level e: Σ_i P(i of all n units have failed by e) × the state after those i."""
    at_risk = units_at_risk(removals)
    if (n := int(at_risk[0])) > MAX_CENSUS:
        return None
    states = thinning(at_risk[:, None], n, after)
    chances = failed_count_probabilities(cumulative, n)
    return Census(chances @ states.at_risk[:, 0], chances @ states.running[:, 0])


@dataclass(frozen=True, repr=False)
class _Removing(Scheme):
    removals: Sequence[int] | Array | str

    def _set_removals(self) -> None:
        if not self._set_plan(self.removals):
            raise DataError("removals is empty. Give one entry, 0 or more, for each failure.")

    @property
    def _plan(self) -> Array:
        if isinstance(self.removals, str):
            raise DataError(
                f"{self!r} names a column, and there is no DataFrame here to find it in. Give the "
                "removals themselves, as a list or as text such as '0*6, 15'."
            )
        return np.array(self.removals, dtype=float)

    @property
    def _paired(self) -> bool:
        return any(self.removals[:-1])

    def _text(self) -> str:
        return repr(
            self.removals if isinstance(self.removals, str) else write_removals(list(self.removals))
        )

    def _require_all(self, times: Array) -> None:
        if len(times) != len(self.removals):
            raise DataError(
                f"The scheme has {len(self.removals)} removals but there are {len(times)} failure"
                " times. Give one removal, 0 or more, for each failure; text is value*repeats."
            )


@dataclass(frozen=True, repr=False)
class Progressive(_Removing):
    """Progressive Type-II censoring: at each failure, some surviving units are withdrawn.

    The units to withdraw are chosen at random. The test ends at the last failure, where all that
    are left are withdrawn. Pass the scheme to `fit` as `censoring`, with the failure times as the
    data.

    Args:
        removals: The number of surviving units to withdraw at each failure, as a list or as text
            such as "0*6, 15" (value*repeats). It may also be the name of a column of the data.
        unobserved: The number of failures that came before the first recorded one, and were counted
            but not timed. They have no entries in `removals`.
        n: The number of units on test. It follows from the other arguments, and is checked against
            them if it is given.
        group_size: For progressive first-failure censoring, the number of units in a group. Each
            group runs until its first failure, and `removals` and `n` then count groups.

    Examples:
        Of six units, two are withdrawn at time 1 and one at time 5. The total time on test is
        3 × 1 + 2 + 2 × 5, and the mean life of an exponential is estimated by a third of that.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2, 5], dist="exponential", censoring=lb.Progressive([2, 0, 1]))
        >>> round(res.mean_life(), 4)
        5.0
    """

    unobserved: int = 0
    n: int | None = None
    group_size: int = 1

    def __post_init__(self) -> None:
        self._set_counts("unobserved", least=0)
        self._set_counts("group_size", *["n"] * (self.n is not None))
        if self.unobserved and self.group_size > 1:
            raise DataError("unobserved failures cannot be combined with group_size.")
        if isinstance(self.removals, str) and not is_scheme_text(self.removals):
            return
        self._set_removals()
        total = self.unobserved + len(self.removals) + int(self._plan.sum())
        if self.n not in (None, total):
            raise DataError(
                f"The scheme does not add up: {len(self.removals)} failures, {self._plan.sum():.0f}"
                f" removed{f' and {self.unobserved} unobserved' * bool(self.unobserved)} make"
                f" {total}, not n={self.n}."
            )
        object.__setattr__(self, "n", total)

    def __repr__(self) -> str:
        unobserved = f", unobserved={self.unobserved}" if self.unobserved else ""
        grouped = f", group_size={self.group_size}" if self.group_size > 1 else ""
        return f"Progressive({self._text()}{unobserved}{grouped})"

    @property
    def _units(self) -> int:
        return self.group_size * int((self._plan + 1).sum()) + self.unobserved

    @property
    def _pivot(self) -> str | None:
        return None if self.unobserved else "spacings"

    @property
    def _whole_plan(self) -> Array:
        return np.concatenate([np.zeros(drawable(self.unobserved)), self._plan])

    def _check(self, times: Array) -> None:
        self._require_all(times)
        if self.unobserved and times[0] == 0:
            raise DataError("Unobserved failures cannot come before a failure at time 0.")

    def _due(self, times: Array) -> Array:
        """With R groups of k withdrawn, the rest of the failed group leave too: k (R + 1) - 1."""
        return np.asarray(self.group_size * (self._plan + 1) - 1)

    def _reduce(self, times: Array) -> Sample:
        leaving = self._due(times)
        some = leaving > 0
        survivors = Rows(times[some], np.repeat(leaving[some, None], times.shape[1], axis=1))
        unseen = None
        if self.unobserved:
            unseen = Rows(
                np.zeros_like(times[:1]), np.full_like(times[:1], self.unobserved), end=times[:1]
            )
        return Sample(Rows(times, np.ones_like(times)), survivors, unseen)

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """Failure k comes at H = Σ E_j / m_j over j ≤ k, for unit exponentials E and m at risk."""
        at_risk = self.group_size * units_at_risk(self._whole_plan)
        levels = np.cumsum(
            rng.standard_exponential((len(at_risk), size)) / at_risk[:, None], axis=0
        )
        return truth._time(levels[self.unobserved :])

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        firsts = np.sort(rng.permutation(lives).reshape(-1, self.group_size).min(axis=1))
        plan = self._whole_plan
        return failures_seen(firsts, lambda i, _: plan[i], rng)[self.unobserved :]

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        """A group of k fails as one unit with k times the hazard.

        After unobserved failures, the time at risk counts only from the first that is timed.
        """
        after = self.unobserved + 1 if self.unobserved else 0
        groups = progressive_census(self._whole_plan, self.group_size * cumulative, after)
        return groups and Census(self.group_size * groups.at_risk, groups.running)


@dataclass(frozen=True, repr=False)
class _TimeLimited(_Removing):
    T: float

    def __post_init__(self) -> None:
        self._set_removals()
        self._set_times("T")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._text()}, T={self.T})"

    @property
    def _units(self) -> int:
        return int((self._plan + 1).sum())

    @property
    def _clocks(self) -> tuple[float, ...]:
        return (self.T,)

    def _due(self, times: Array) -> Array:
        return self._plan[: np.searchsorted(times, self.T, "right")]

    def _require_by(self, times: Array, stop: float) -> None:
        if len(times) > len(self.removals):
            self._require_all(times)
        if len(times) and times[-1] > stop:
            raise DataError(
                f"{self!r} stops by time {stop:g}, so it could not have seen the failure at"
                f" {times[-1]:g}."
            )

    def _sample(self, times: Array, stop: Array | float, removing: Array) -> Sample:
        """Planned removals happen at the failures marked; everyone left is censored at the stop."""
        failures, plan = seen_rows(times, stop), self._plan
        removed = plan[: len(times), None] * removing
        left = len(plan) + plan.sum() - failures.weight.sum(axis=0) - removed.sum(axis=0)
        some = plan[: len(times)] > 0
        return Sample(
            failures,
            Rows.join([Rows(failures.time[some], removed[some]), stopped_rows(stop, left)]),
        )


class ProgressiveHybrid(_TimeLimited):
    """Type-I progressive hybrid censoring: a progressive Type-II test with a time limit.

    The test stops at its last planned failure or at time T, whichever comes first. For the Type-II
    and generalized forms, give `removals` to `HybridII` or `GeneralizedHybridI`.

    Args:
        removals: The number of surviving units to withdraw at each failure, as a list or as text
            such as "0*6, 15" (value*repeats). The number of units is the number of entries plus
            their sum.
        T: The latest time at which the test stops.

    Examples:
        Of six units, two are withdrawn at time 1 and two are still running at time 4. The mean life
        of an exponential is estimated by (3 × 1 + 2 + 2 × 4) / 2.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2], dist="exponential", censoring=lb.ProgressiveHybrid([2, 0, 1], T=4))
        >>> round(res.mean_life(), 4)
        6.5
    """

    def _check(self, times: Array) -> None:
        self._require_by(times, self.T)

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        times = Progressive(self.removals)._run(lives, rng)
        return times[times <= self.T]

    def _reduce(self, times: Array) -> Sample:
        return self._sample(times, self.T, times < np.inf)

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        times = Progressive(self.removals)._draw(truth, rng, size)
        return trimmed(np.where(times <= self.T, times, np.inf))

    def _census(self, cumulative: Array, truth: Distribution) -> Census | None:
        census = progressive_census(self._plan, cumulative)
        before = cumulative < truth._cumulative(self.T)
        return census and Census(census.at_risk * before, census.running * before)


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(_TimeLimited):
    """Adaptive progressive Type-II censoring, which stops withdrawing units if the test runs long.

    Units are withdrawn as planned at the failures up to time T. After that, none is withdrawn until
    the last failure, so that it comes sooner.

    Args:
        removals: The number of surviving units to withdraw at each failure, as a list or as text
            such as "0*6, 15" (value*repeats). The number of units is the number of entries plus
            their sum.
        T: The time after which the withdrawals are put off to the last failure.
        stop: An optional time, at least T, at which the test ends even if failures are still to
            come. This gives the improved adaptive scheme.

    Examples:
        The withdrawal that was planned for the second failure is put off to the third. The mean
        life of an exponential is estimated by (2 × 1 + 4 + 3 × 5) / 3.

        >>> import lifebayes as lb
        >>> scheme = lb.AdaptiveProgressive([1, 1, 1], T=3)
        >>> res = lb.fit([1, 4, 5], dist="exponential", censoring=scheme)
        >>> round(res.mean_life(), 4)
        7.0
    """

    stop: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stop is not None:
            self._set_times("stop")
            self._require_rising("T", "stop")

    def __repr__(self) -> str:
        plain = super().__repr__()
        return plain if self.stop is None else f"{plain[:-1]}, stop={self.stop})"

    @property
    def _clocks(self) -> tuple[float, ...]:
        return (self.T,) if self.stop is None else (self.T, self.stop)

    def _check(self, times: Array) -> None:
        if self.stop is None:
            self._require_all(times)
        else:
            self._require_by(times, self.stop)

    def _reduce(self, times: Array) -> Sample:
        last = times[-1] if len(times) == len(self.removals) else np.full(times.shape[1], np.inf)
        return self._sample(times, np.minimum(last, self.stop or np.inf), times <= self.T)

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        plan = self._plan
        times = failures_seen(lives, lambda i, time: plan[i] if time <= self.T else 0, rng)
        return times[times <= (self.stop or np.inf)][: len(plan)]

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """As `Progressive` draws, with the same exponentials E_j used twice.

        Up to T the test runs as planned, so a first pass finds the failures at which units do
        leave. The second divides each E_j by the number that is then at risk.
        """
        plan = self._plan[:, None]
        spacings = rng.standard_exponential((len(plan), size))
        as_planned = np.cumsum(spacings / units_at_risk(plan), axis=0)
        leaving = 1 + plan * (as_planned <= truth._cumulative(self.T))
        at_risk = len(plan) + plan.sum() - (np.cumsum(leaving, axis=0) - leaving)
        times = truth._time(np.cumsum(spacings / at_risk, axis=0))
        return times if self.stop is None else trimmed(np.where(times <= self.stop, times, np.inf))
