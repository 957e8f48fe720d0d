"""When the next failures will come: among units still running, withdrawn ones, or new ones.

Failure j has come within a wait if j or more units have failed in it. So its predictive cdf is a
binomial tail, averaged over the scenarios, and a quantile is a root of that.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from lifebayes.analyses.counts import first_probabilities
from lifebayes.analyses.prediction import Cohorts, at_least, surviving_cohorts
from lifebayes.analyses.scenarios import Scenarios
from lifebayes.censoring.inspections import Inspections
from lifebayes.errors import MAX_UNITS, LifeBayesError, whole
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.roots import solve_increasing
from lifebayes.problem import Problem

_MOST_NEXT = 1000
_MOST_LISTED = 10  # stages in a message
# The search in the log of the wait: its tolerance, and strides that reach a factor of exp(511).
_TOLERANCE, _DOUBLINGS = 1e-9, 9


class Upcoming(NamedTuple):
    """The first k failures among units that were all last seen working at one age."""

    units: Cohorts
    k: int
    span: float
    """The length of the test, which gives the search for a wait its scale."""
    renewed: bool = False

    def quantiles(self, scenarios: Scenarios, levels: Array) -> Array:
        """(k, levels): the ages by which each of the k failures has come with these chances."""
        count = self.units.units

        def reached(rank: int, waits: Array) -> Array:
            """P(`rank` or more fail) within each wait (levels,)."""
            if len(count) == 1:  # the waits can then take the place of the cohorts, in one call
                increase = self.units.increase(scenarios, waits[:, None])
                chance = at_least(rank, increase, count.item(), self.renewed)
                return np.asarray(chance @ scenarios.weights)
            chances = (-np.expm1(-self.units.increase(scenarios, wait)) for wait in waits)
            fewer = np.array([first_probabilities(count, p, rank).sum(axis=0) for p in chances])
            return np.asarray(1 - fewer @ scenarios.weights)

        def excess(log_wait: Array) -> Array:
            """As normal scores, which are nearly linear in the log wait."""
            chances = [reached(rank, waits) for rank, waits in enumerate(np.exp(log_wait), start=1)]
            return np.asarray(ndtri(np.clip(chances, 0.0, 1.0)) - ndtri(levels))

        guess = np.full((self.k, len(levels)), np.log(self.span / count.sum()) if self.span else 0)
        wait = np.exp(solve_increasing(excess, guess, 1.0, _TOLERANCE, _DOUBLINGS))
        return np.asarray(self.units.age[0, 0] + wait)


def upcoming(problem: Problem, k: int, stage: int | None, new: int | None, at: Any) -> Upcoming:
    """The units that `next_failures` is asked about, or an error if k of them cannot fail."""
    k = whole("k", k, 1, _MOST_NEXT)
    if stage is not None and new is not None:
        raise LifeBayesError("Give stage= for withdrawn units or new= for a new sample, not both.")
    if at is not None and new is None:
        raise LifeBayesError("at= gives the covariates of new units, so it needs new=.")
    if new is not None:
        return _new(problem, k, whole("new", new, 1, MAX_UNITS), at)
    problem.record.warn_of_continued_survivors()
    return _running(problem, k) if stage is None else _withdrawn(problem, k, stage)


def _last_time(problem: Problem) -> float:
    """The last at which a unit is known to have been on test."""
    sample = problem.record.sample
    times = [rows.time[rows.weight > 0] for rows in (sample.failures, sample.survivors)]
    found = sample.intervals
    if isinstance(problem.record.design, Inspections) and found and found.end is not None:
        times.append(found.end[:, 0])
    return float(np.concatenate(times).max(initial=0.0))


def _running(problem: Problem, k: int) -> Upcoming:
    sample = problem.record.sample
    cohorts, stop = surviving_cohorts(sample), _last_time(problem)
    running = cohorts.select(cohorts.age[:, 0] == stop)
    if k > running.units.sum() and not sample.renewed:
        raise LifeBayesError(
            f"{running.units.sum():.0f} units were running when the test stopped at time {stop:g},"
            f" fewer than k={k}. For units withdrawn earlier, give stage=; forecast(horizon) counts"
            " them too."
        )
    return Upcoming(running, k, stop, sample.renewed)


def _withdrawn(problem: Problem, k: int, stage: int) -> Upcoming:
    record = problem.record
    if problem.covariates is not None:
        raise LifeBayesError(
            "With covariates each condition has its own failures, so stage= is ambiguous."
            " forecast(horizon) counts the failures among all the survivors."
        )
    stages = record.design._withdrawals(record.sample)
    i = whole("stage", stage, 1) - 1
    count = stages.units[i] if i < len(stages.units) else 0
    if count == 0:
        some = [str(each + 1) for each in np.flatnonzero(stages.units)]
        listed = ", ".join(some if len(some) <= _MOST_LISTED else [*some[:_MOST_LISTED], "..."])
        raise LifeBayesError(
            f"No units were withdrawn at {stages.event} {i + 1}. "
            + (f"The stages with withdrawals are {listed}." if some else "Leave stage= out.")
        )
    if k > count:
        raise LifeBayesError(
            f"{count:.0f} units were withdrawn at {stages.event} {i + 1}, fewer than k={k}."
        )
    cohort = Cohorts(stages.time[i].reshape(1, 1), np.full((1, 1), float(count)), None)
    return Upcoming(cohort, k, _last_time(problem))


def _new(problem: Problem, k: int, count: int, at: Any) -> Upcoming:
    if k > count:
        raise LifeBayesError(f"new={count} units cannot have k={k} failures.")
    problem.quantities(at)  # refuses a condition that is missing, or that the model cannot use
    covariates = None if problem.covariates is None else problem.covariates.row(at).reshape(1, -1)
    cohort = Cohorts(np.zeros((1, 1)), np.full((1, 1), float(count)), covariates)
    return Upcoming(cohort, k, _last_time(problem))
