"""What is to be estimated: a record of a test, a family, what is held, and their likelihood."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.censoring.followed import FollowedUp
from lifebayes.censoring.observed import Observed
from lifebayes.censoring.record import Record
from lifebayes.data.cells import refuse_rows
from lifebayes.data.covariates import Covariates
from lifebayes.errors import DataError, LifeBayesError, warn
from lifebayes.families.dimensions import dimensions
from lifebayes.families.holding import freed_by, held_values, name_list
from lifebayes.families.law import Law, Life, Model
from lifebayes.families.registry import coordinates
from lifebayes.inference.blocks import joined, joint_name
from lifebayes.inference.guide import guide_of, quantities_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.models.regression.formulas import regression
from lifebayes.models.regression.model import ancillary_of, time_predictor
from lifebayes.models.regression.predictor import constant_of
from lifebayes.numerics.arrays import Array, Point, log_time

Refits = Callable[[int, np.random.Generator], Array]
"""The estimates (parameters, reps) in so many simulated tests; NaN where there are none."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that an estimator needs, apart from a prior. `pose` makes one."""

    record: Record
    family: Law
    """The family as it was asked for."""
    model: Model
    """The family, with the covariates' coefficients if there are any."""
    fixed: dict[str, float]
    """The held parameters, with their values."""
    chosen: tuple[str, ...]
    """Those of them that the user held, rather than the family's standard form."""
    likelihood: Likelihood
    """It may have more parameters than the model: those of other parts that share the data."""
    parts: Mapping[str, "Problem"] = field(default_factory=dict)
    """For a model that is made of several, such as failure modes: the problem of each."""
    left_out: tuple[str, ...] = ()
    """Parts that the data had and the model has not."""
    refits: Refits | None = None
    """The bootstrap, if it takes more than drawing from the record's design."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The model's free parameters."""
        return tuple(name for name in self.likelihood.names if name in self.model.links)

    def point(self, u: Iterable[Array]) -> Point:
        """From the coordinates of `names`."""
        return self.likelihood.held | dict(zip(self.names, u, strict=True))

    def check_alone(self, what: str) -> None:
        """Refuse something that takes the model to explain its record by itself."""
        if self.names != self.likelihood.names:
            raise LifeBayesError(
                f"{what} needs a likelihood of its own, and this one is shared with other modes."
                " Ask the whole unit's results."
            )

    @property
    def covariates(self) -> Covariates | None:
        return self.record.table.covariates if self.record.table else None

    @property
    def n_units(self) -> int:
        return int(self.record.sample.n_units[0])

    @property
    def n_failures(self) -> int:
        return int(self.record.sample.n_failures[0])

    def _row(self, at: Any) -> Array | None:
        if self.covariates is not None:
            return self.covariates.row(at)
        if at is not None:
            raise LifeBayesError("at= gives covariates, and this model has none.")
        return None

    def quantities(self, at: Any = None) -> Quantities:
        """Reliability, hazard and the rest, for a unit whose covariates are `at`."""
        return quantities_of(self.model, self._row(at))

    def life(self, u: Point, at: Any = None) -> Life:
        """The life of a unit whose covariates are `at`."""
        return self.model.life(u, self._row(at))

    def across(
        self, rows: Array, points: Array, make: Callable[[Quantities, Array], Quantity]
    ) -> list[Quantity]:
        """Quantities whose entries run through the points at each row of the design in turn."""
        each_entry = quantities_of(self.model, np.repeat(rows, len(points), axis=0))
        return [make(each_entry, np.tile(points, len(rows)))]

    def freeing(self, prior: Any) -> "Problem":
        """The problem in which a parameter that the standard form holds is free, given a prior."""
        fixed = {name: self.fixed[name] for name in self.chosen}
        free = [name for name in self.model.held if name not in self.fixed]
        freed = freed_by(prior, self.model, fixed, free)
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
        shapes = [name for name in ancillary_of(self.model) if name not in self.model.boundaries]
        return table.covariates.with_one_time(np.where(table.failed, table.upper, np.nan), shapes)


def pose(
    record: Record,
    family: Law,
    fixed: Mapping[str, float] | None = None,
    free: str | Iterable[str] | None = None,
) -> Problem:
    """The problem of fitting a family to a record; a DataError if it could not give the data."""
    _refuse_outside_support(record, family)
    if family.boundaries and isinstance(record.design, Observed):
        record = replace(record, design=FollowedUp(record.design, family.spares_some))
    model: Model = family
    if record.table and (covariates := record.table.covariates) is not None:
        model = regression(family, covariates.main, covariates.ancillary)
        replaced = family.links.keys() - model.links.keys()
        free = [name for name in name_list(free, "free") if name not in replaced]
    held = held_values(model, fixed, free)
    likelihood = Likelihood(model, record.sample, coordinates(model, held))
    problem = Problem(record, family, model, held, tuple(fixed or ()), likelihood)
    _refuse_failure_at_start(problem)
    guide_of(model).check_data(likelihood)
    _warn_of_default_scale(problem)
    _warn_of_spare_constant(problem)
    return problem


def side_by_side(
    record: Record,
    parts: Mapping[str, Problem],
    model: Model,
    likelihood: Likelihood,
    refits: Refits,
) -> Problem:
    """The problem of a model that is made of the parts' models."""
    fixed = joined({name: each.fixed for name, each in parts.items()})
    chosen = tuple(joint_name(part, name) for part, each in parts.items() for name in each.chosen)
    return Problem(record, model.law, model, fixed, chosen, likelihood, parts, refits=refits)


def _refuse_outside_support(record: Record, family: Law) -> None:
    low, high = family.core.support
    outlived = family.spares_some  # a cured unit survives the end of the range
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
    if not problem.family.has_finite_hazard(log_time(np.array(start)), problem.likelihood.held):
        refuse_rows(
            at_start,
            table.index,
            f"There is a failure at time {start:g} in {{row}}, where the {problem.model.title}"
            " density is zero or infinite. If it failed before some first reading, give it as"
            " left-censored; if it was dead on arrival, leave it out.",
        )


def _warn_of_spare_constant(problem: Problem) -> None:
    """A family with no single time scale keeps all its parameters, with or without `0 +`."""
    model, covariates = problem.model, problem.covariates
    if covariates is None or covariates.main is None or covariates.main.intercept:
        return
    carriers = dimensions(problem.family)
    pinned = {name for name, value in problem.fixed.items() if value != 0}
    pinned.update(ancillary_of(model))
    if problem.family.scale or not carriers or carriers.keys() & pinned:
        return
    if constant_of(problem.likelihood, time_predictor(model)):
        warn(
            f"{model.name} has no intercept to remove: its own parameters describe covariates of"
            f" zero. So {covariates.main.code!r} has one coefficient more than any data can"
            " determine, and only a prior could place them. Leave the intercept in the formula."
        )


def _warn_of_default_scale(problem: Problem) -> None:
    model = problem.model
    if "scale" in model.held and "scale" in problem.fixed and "scale" not in problem.chosen:
        outline = starting_values(problem.likelihood).outline
        middle, last = float(np.exp(outline.middle[0])), float(np.exp(outline.last[0]))
        if middle > 50 or last < 0.01:
            warn(
                f"{model.name} holds scale at 1, which is implausible for times near {middle:.3g}."
                ' Pass free="scale" to estimate it, or fixed={"scale": ...} to choose it.'
            )
