"""A record of several failure modes as one record for each, and the simulation of whole units.

With independent modes the likelihood is a product (Meeker and Escobar, 1998, chapter 15). In each
mode's factor, a failure by another mode counts as a survivor.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.analyses.bootstrap import MAX_REPS
from lifebayes.analyses.fleet import fleet_likelihood, fleet_tests, is_fleet
from lifebayes.censoring.base import Design, ended
from lifebayes.censoring.followed import FollowedUp
from lifebayes.censoring.observed import Observed
from lifebayes.censoring.record import Record
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError, NoEstimateError, whole
from lifebayes.families.distribution import Distribution
from lifebayes.families.series import Series, joint_name, joint_point
from lifebayes.inference.joint import JointLikelihood, SeriesQuantities
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point, log_time
from lifebayes.problem import Problem

_CHUNK, _MOST_ROWS = 200_000, 2_000_000_000  # rows × replicates: at a time, and in all


def _marked(rows: Rows, chosen: Array) -> Rows:
    """The rows that are chosen (rows, batch) in each test."""
    rows = replace(rows, weight=rows.weight * chosen)
    alike = rows.covariates is None or (rows.covariates == rows.covariates[:1]).all()
    if alike and rows.entry is None:  # then the tests need not keep their rows in step
        order = np.argsort(rows.weight == 0, axis=0, kind="stable")
        time, weight = (np.take_along_axis(each, order, 0) for each in (rows.time, rows.weight))
        rows = replace(rows, time=time, weight=weight)
    return rows.select(np.flatnonzero(rows.weight.any(axis=1)))


def _of_one_mode(sample: Sample, own: Array) -> Sample:
    """`own` (rows, batch) marks the failures that were by this mode."""
    survivors = sample.survivors
    if not sample.renewed:
        survivors = Rows.join([survivors, _marked(sample.failures, ~own)])
    return replace(sample, failures=_marked(sample.failures, own), survivors=survivors)


def _draw_modes(failures: Rows, law: Series, u: Point, rng: np.random.Generator) -> Array:
    """Each failure's mode, drawn in proportion to the modes' hazards at its time."""
    x = log_time(failures.time)
    best, codes = np.full(x.shape, -np.inf), np.zeros(x.shape, dtype=int)
    # The greatest of log h + Gumbel noise, kept as it goes so that memory is not per mode.
    for code, life in enumerate(law.at(failures.covariates).lives(u)):
        score = life.log_hazard(x) + rng.gumbel(size=x.shape)
        best, codes = np.fmax(best, score), np.where(score > best, code, codes)
    return codes


class ModeRecord(Record):
    """One mode's record, whose survivors include the units that failed by the other modes."""


class Unit:
    """A test of whole units, and the problem of each mode that was at work in it."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.problems: dict[str, Problem] = {}
        self.found: dict[str, Maximum] = {}
        """The modes' maxima, as far as they have been sought."""

    def record_of(self, mode: Hashable) -> Record:
        record, table = self.record, self.record.table
        assert record.causes and table and table.causes
        code = record.causes.modes.index(mode)
        sample = _of_one_mode(record.sample, (record.causes.codes == code)[:, None])
        upper = np.where(table.causes.codes == code, table.upper, np.inf)
        observed = isinstance(record.design, Observed)
        design = Observed(sample) if observed else _OneMode(self, str(mode))
        table = replace(table, upper=upper, causes=None)
        own = replace(record, sample=sample, design=design, table=table, causes=None)
        return ModeRecord(**vars(own))

    @cached_property
    def law(self) -> Series:
        return Series({mode: each.model for mode, each in self.problems.items()})

    @cached_property
    def design(self) -> Design:
        """If every mode spares some units, a watch with no set end stops where the data do."""
        design, spared = self.record.design, self.law.spares_some
        return FollowedUp(design, True) if spared and isinstance(design, Observed) else design

    @cached_property
    def maxima(self) -> dict[str, Maximum]:
        """Tests are simulated from these."""
        maxima = {
            mode: self.found.get(mode) or Maximum(each.likelihood)
            for mode, each in self.problems.items()
        }
        for mode, each in maxima.items():
            if not each.found[0]:
                raise NoEstimateError(
                    f"The test cannot be simulated, since mode {mode!r} has no MLE. Hold its shape"
                    " with fixed=."
                )
        return maxima

    @property
    def point(self) -> Point:
        return joint_point({mode: each.point for mode, each in self.maxima.items()})

    def _refits(
        self, modes: list[str], size: int, likelihood: Callable[[str], Likelihood]
    ) -> Array:
        estimates = []
        for mode in modes:
            own = likelihood(mode)
            if own.n_failures.any():
                estimates.append(self.maxima[mode].refit(own, np.zeros(size, dtype=int)).u)
            else:
                estimates.append(np.full((len(own.names), size), np.nan))
        return np.concatenate(estimates)

    def _fleet_refits(
        self, modes: list[str], levels: list[Rows], survivors: Rows, rng: np.random.Generator
    ) -> Array:
        drawn = [(rows, _draw_modes(rows, self.law, self.point, rng)) for rows in levels]

        def likelihood(mode: str) -> Likelihood:
            code = list(self.problems).index(mode)
            own = [_marked(rows, codes == code) for rows, codes in drawn]
            lost = [_marked(rows, codes != code) for rows, codes in drawn]
            return fleet_likelihood(self.maxima[mode], own, survivors, lost)

        return self._refits(modes, survivors.time.shape[1], likelihood)

    def _test_refits(self, modes: list[str], size: int, rng: np.random.Generator) -> Array:
        sample = self.design._simulate(Distribution(self.law, self.point), rng, size)
        ended(sample, self.design)
        codes = _draw_modes(sample.failures, self.law, self.point, rng)

        def likelihood(mode: str) -> Likelihood:
            own, code = self.problems[mode].likelihood, list(self.problems).index(mode)
            return Likelihood(own.model, _of_one_mode(sample, codes == code), own.held)

        return self._refits(modes, size, likelihood)

    def replicates(self, modes: list[str], reps: int, rng: np.random.Generator) -> Array:
        """Some modes' estimates (parameters, reps) in simulated tests; NaN where one has none."""
        design, sample, reps = self.design, self.record.sample, whole("reps", reps, 20, MAX_REPS)
        if is_fleet(design):
            tests = fleet_tests(self.law, self.point, design, reps, rng)
            return np.hstack([self._fleet_refits(modes, *test, rng) for test in tests])
        rows = len(sample.survivors) + int(sample.n_failures[0])
        if rows * reps > _MOST_ROWS:
            raise LifeBayesError(
                f"{reps:,} replicates of {rows:,} rows are too many to simulate. Lower reps."
            )
        step = max(_CHUNK // rows, 1)
        sizes = (min(step, reps - begin) for begin in range(0, reps, step))
        return np.hstack([self._test_refits(modes, size, rng) for size in sizes])


class _OneMode(Design):
    """A scheme as one mode sees it. The scheme counts the failures of every mode."""

    def __init__(self, unit: Unit, mode: str) -> None:
        self._unit, self._mode = unit, mode

    @property
    def _pivot(self) -> str | None:
        """Each mode's share of a Poisson count is Poisson, but its share of r failures varies."""
        pivot = self._unit.record.design._pivot
        return pivot if pivot == "poisson" or len(self._unit.problems) == 1 else None

    def _describe(self, sample: Sample) -> str:
        whole = self._unit.record
        return f"{whole.design._describe(whole.sample)}, as mode {self._mode!r} sees it"

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        unit = self._unit
        u = unit.point | joint_point({self._mode: truth._point})
        sample = unit.record.design._simulate(Distribution(unit.law, u), rng, size)
        codes = _draw_modes(sample.failures, unit.law, u, rng)
        return _of_one_mode(sample, codes == list(unit.problems).index(self._mode))


@dataclass(frozen=True, eq=False)
class JointProblem(Problem):
    """Independent problems as one, whose law is that of the first of their lives to end."""

    model: Series
    likelihood: JointLikelihood

    def quantities(self, at: Any = None) -> SeriesQuantities:
        return SeriesQuantities(self.model.at(self._row(at)))

    def across(
        self, rows: Array, points: Array, make: Callable[[Quantities, Array], Quantity]
    ) -> list[Quantity]:
        return [make(SeriesQuantities(self.model.at(row)), points) for row in rows]


def join(
    record: Record, parts: Mapping[str, Problem], known: Mapping[str, Distribution] | None = None
) -> JointProblem:
    """`known` holds further lives, which have nothing to estimate."""
    known = known or {}
    laws = {part: each.model for part, each in parts.items()}
    law = Series(laws | {part: each._law for part, each in known.items()})
    likelihood = JointLikelihood(
        law,
        {part: each.likelihood for part, each in parts.items()},
        joint_point({part: each._point for part, each in known.items()}),
    )
    fixed = {joint_name(k, name): x for k, each in parts.items() for name, x in each.fixed.items()}
    chosen = tuple(joint_name(part, name) for part, each in parts.items() for name in each.chosen)
    return JointProblem(record, law, law, fixed, chosen, likelihood)
