"""What is to be estimated: a record of a test, a family, what is held, and their likelihood."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lifebayes.censoring.followed import FollowedUp
from lifebayes.censoring.observed import Observed
from lifebayes.censoring.record import Record
from lifebayes.data.cells import refuse_rows
from lifebayes.data.covariates import Covariates
from lifebayes.errors import DataError, LifeBayesError, warn
from lifebayes.families.accelerated import Accelerated
from lifebayes.families.ancillary import Ancillary
from lifebayes.families.dimensions import dimensions
from lifebayes.families.holding import freed_by, held_values, name_list
from lifebayes.families.law import Law, Life
from lifebayes.families.registry import coordinates
from lifebayes.families.wrapped import CURED, THRESHOLD
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.feasible import Polytope
from lifebayes.inference.maxima.wrapped import HUGE_LOG_HAZARD
from lifebayes.inference.predictors import constant_of, slopes_of
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, Point, log_time

_TRIAL_COORDINATES = np.array([-0.7, 0.3, 1.1])  # unremarkable values of any parameter


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that an estimator needs, apart from a prior. `pose` makes one."""

    record: Record
    family: Law
    """The family as it was asked for."""
    law: Law
    """The family, with the covariates' coefficients if there are any."""
    fixed: dict[str, float]
    """The held parameters, with their values."""
    chosen: tuple[str, ...]
    """Those of them that the user held, rather than the family's standard form."""
    likelihood: Likelihood

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return self.likelihood.names

    @property
    def covariates(self) -> Covariates | None:
        return self.record.table.covariates if self.record.table else None

    @property
    def n_units(self) -> int:
        return int(self.record.sample.n_units[0])

    @property
    def n_failures(self) -> int:
        return int(self.record.sample.n_failures[0])

    @property
    def trial_point(self) -> Point:
        """A few values of the free parameters, at which to probe the form of `law.plain`."""
        return dict.fromkeys(self.law.plain.links, _TRIAL_COORDINATES) | self.likelihood.held

    def _row(self, at: Any) -> Array | None:
        if self.covariates is not None:
            return self.covariates.row(at)
        if at is not None:
            raise LifeBayesError("at= gives covariates, and this model has none.")
        return None

    def quantities(self, at: Any = None) -> Quantities:
        """Reliability, hazard and the rest, for a unit whose covariates are `at`."""
        return Quantities(self.law, self._row(at))

    def life(self, u: Point, at: Any = None) -> Life:
        """The life of a unit whose covariates are `at`."""
        return self.law.life(u, self._row(at))

    def across(
        self, rows: Array, points: Array, make: Callable[[Quantities, Array], Quantity]
    ) -> list[Quantity]:
        """Quantities whose entries run through the points at each row of the design in turn."""
        each_entry = Quantities(self.law, np.repeat(rows, len(points), axis=0))
        return [make(each_entry, np.tile(points, len(rows)))]

    def freeing(self, prior: Any) -> "Problem":
        """The problem in which a parameter that the standard form holds is free, given a prior."""
        fixed = {name: self.fixed[name] for name in self.chosen}
        free = [name for name in self.law.held if name not in self.fixed]
        freed = freed_by(prior, self.law, fixed, free)
        return self if set(freed) == set(free) else pose(self.record, self.family, fixed, freed)

    def levels_without_failures(self) -> list[str]:
        """The levels of factors at which no unit failed."""
        table = self.record.table
        return table.covariates.without_failures(table.failed) if table and table.covariates else []

    def thin_levels(self) -> list[str]:
        """The levels of ancillary factors with too few distinct failure times to show a spread."""
        table = self.record.table
        if table is None or table.covariates is None:
            return []
        shapes = [name for name in self.law.ancillary if name not in self.law.added]
        return table.covariates.with_one_time(np.where(table.failed, table.upper, np.nan), shapes)


def pose(
    record: Record,
    family: Law,
    fixed: Mapping[str, float] | None = None,
    free: str | Iterable[str] | None = None,
) -> Problem:
    """The problem of fitting a family to a record; a DataError if it could not give the data."""
    _refuse_outside_support(record, family)
    if family.added and isinstance(record.design, Observed):
        record = replace(record, design=FollowedUp(record.design, CURED in family.added))
    law = family
    if record.table and (covariates := record.table.covariates) is not None:
        free = [name for name in name_list(free, "free") if name not in covariates.ancillary]
        if (main := covariates.main) is not None:
            free = [name for name in free if name != family.scale]
            law = Accelerated(family, main.names, main.intercept, main.offsets)
        if covariates.ancillary:
            law = Ancillary(law, covariates.ancillary)
    held = held_values(law, fixed, free)
    likelihood = Likelihood(law, record.sample, coordinates(law, held))
    problem = Problem(record, family, law, held, tuple(fixed or ()), likelihood)
    _refuse_failure_at_start(problem)
    _refuse_failure_before_threshold(problem)
    _warn_of_default_scale(problem)
    _warn_of_spare_constant(problem)
    return problem


def _refuse_outside_support(record: Record, family: Law) -> None:
    low, high = family.core.support
    outlived = CURED in family.added  # a cured unit survives the end of the range
    if low <= 0 and high == np.inf:
        return
    mend = (
        f"outside the support of the {family.title} family, from {low:g} to {high:g}. Correct or"
        " rescale the times, or choose another family."
    )
    if (table := record.table) is not None:
        early = table.failed & np.where(table.exact, table.upper < low, table.upper <= low)
        late = (table.count > 0) & (table.lower >= high) & (table.failed | (not outlived))
        refuse_rows(
            early | late,
            table.index,
            "The time in {row} is {value}, which is " + mend.replace("{", "(").replace("}", ")"),
            np.where(late, table.lower, table.upper),
        )
    survivors = record.sample.survivors
    last = survivors.time[survivors.weight > 0].max(initial=0.0)
    if last >= high and not outlived:
        raise DataError(f"The scheme has units still running at time {last:g}, which is {mend}")


def _refuse_failure_at_start(problem: Problem) -> None:
    """A failure at the lower end of the support needs a finite, positive density there."""
    table, start = problem.record.table, problem.family.support[0]
    if table is None or not (at_start := table.exact & (table.lower == start)).any():
        return
    log_hazard = problem.law.plain.log_hazard(log_time(np.array(start)), problem.trial_point)
    if not (np.abs(log_hazard) < HUGE_LOG_HAZARD).all():
        refuse_rows(
            at_start,
            table.index,
            f"There is a failure at time {start:g} in {{row}}, where the {problem.law.title}"
            " density is zero or infinite. If it failed before some first reading, give it as"
            " left-censored; if it was dead on arrival, leave it out.",
        )


def _refuse_failure_before_threshold(problem: Problem) -> None:
    likelihood = problem.likelihood
    if THRESHOLD not in problem.law.added or not problem.fixed.get(THRESHOLD):
        return
    if set(problem.law.slopes) & set(problem.names):
        polytope = Polytope(likelihood)
        if polytope.gap(polytope.inner_point(np.zeros(len(problem.names)))) <= 0:
            raise DataError(
                f"With the threshold held at {problem.fixed[THRESHOLD]:g}, no coefficients put"
                " every failure after it. It is the threshold for covariates of zero: hold it"
                " lower, or leave it free."
            )
        return
    if problem.law.slopes:
        likelihood = likelihood.unstretched(problem.law.effects(likelihood.held))
    first, held = likelihood.first_failure(), likelihood.held[THRESHOLD]
    u = problem.trial_point
    finite = (np.abs(problem.law.plain.log_hazard(first, u)) < HUGE_LOG_HAZARD).all()
    spans = likelihood.rows.get("span")
    timed = spans is None or not ((spans.weight > 0) & (spans.time == first)).any()
    if first[0] < held or (first[0] == held and not (finite and timed)):
        at_zero = " (for covariates of zero)" * bool(problem.law.slopes)
        raise DataError(
            f"A unit had failed by time {np.exp(first[0]):g}{at_zero}, so the threshold cannot be"
            f" {problem.fixed[THRESHOLD]:g}. Hold it below the first failure, or leave it free."
        )


def _warn_of_spare_constant(problem: Problem) -> None:
    """A family with no single time scale keeps all its parameters, with or without `0 +`."""
    law, covariates = problem.law, problem.covariates
    if covariates is None or covariates.main is None or covariates.main.intercept:
        return
    carriers = dimensions(problem.family)
    pinned = {name for name, value in problem.fixed.items() if value != 0} | set(law.ancillary)
    if problem.family.scale or not carriers or carriers.keys() & pinned:
        return
    if constant_of(problem.likelihood, slopes_of(law)):
        warn(
            f"{law.name} has no intercept to remove: its own parameters describe covariates of"
            f" zero. So {covariates.main.code!r} has one coefficient more than any data can"
            " determine, and only a prior could place them. Leave the intercept in the formula."
        )


def _warn_of_default_scale(problem: Problem) -> None:
    law = problem.law
    if "scale" in law.held and "scale" in problem.fixed and "scale" not in problem.chosen:
        outline = starting_values(problem.likelihood).outline
        middle, last = float(np.exp(outline.middle[0])), float(np.exp(outline.last[0]))
        if middle > 50 or last < 0.01:
            warn(
                f"{law.name} holds scale at 1, which is implausible for times near {middle:.3g}."
                ' Pass free="scale" to estimate it, or fixed={"scale": ...} to choose it.'
            )
