"""A record of several failure modes as problems to be solved, and the simulation of whole units.

Each mode has a record of its own, in which a failure by another mode counts as a survivor. A test
is simulated by drawing whole units, and giving each failure a mode in proportion to the modes'
hazards at its time.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lifebayes.analyses.bootstrap import MAX_REPS, chunk_size
from lifebayes.analyses.fleet import fleet_likelihood, fleet_tests, is_fleet
from lifebayes.censoring.base import Design, ended
from lifebayes.censoring.followed import FollowedUp
from lifebayes.censoring.observed import Observed
from lifebayes.censoring.record import Record
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import NoEstimateError, whole
from lifebayes.families.distribution import Distribution
from lifebayes.inference.blocks import joined
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.models.competing.model import Competing
from lifebayes.numerics.arrays import Array, Point, log_time
from lifebayes.problem import Problem, Refits, side_by_side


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


def _with_codes(sample: Sample, codes: Array) -> Sample:
    """With the failures' codes (rows, batch) as a last column, which the whole batch must share."""

    def coded(rows: Rows, code: int) -> Rows:
        design = np.zeros((len(rows), 0)) if rows.covariates is None else rows.covariates
        return replace(rows, covariates=np.column_stack([design, np.full(len(rows), code)]))

    by_code = [coded(_marked(sample.failures, codes == code), code) for code in np.unique(codes)]
    return replace(sample, failures=Rows.join(by_code), survivors=coded(sample.survivors, 0))


class ModeRecord(Record):
    """One mode's record, whose survivors include the units that failed by the other modes."""


class Unit:
    """A test of whole units, and the problem of each mode that was at work in it."""

    def __init__(self, record: Record) -> None:
        assert record.causes is not None
        self.record, self._causes = record, record.causes
        self.alone: dict[str, Problem] = {}
        """By mode, the problem that is posed on its own record."""

    def record_of(self, mode: Hashable) -> Record:
        record, table = self.record, self.record.table
        assert table and table.causes
        code = self._causes.modes.index(mode)
        sample = _of_one_mode(record.sample, (self._causes.codes == code)[:, None])
        upper = np.where(table.causes.codes == code, table.upper, np.inf)
        observed = isinstance(record.design, Observed)
        design = Observed(sample) if observed else _OneMode(self, str(mode))
        table = replace(table, upper=upper, causes=None)
        own = replace(record, sample=sample, design=design, table=table, causes=None)
        return ModeRecord(**vars(own))

    # Problems

    @cached_property
    def model(self) -> Competing:
        return Competing({k: each.model for k, each in self.alone.items()}, self._causes.candidates)

    def _likelihood(self, model: Competing) -> Likelihood:
        """Of all the modes at once. The model has them in order, but perhaps by other names."""
        held = [each.likelihood.held for each in self.alone.values()]
        sample = _with_codes(self.record.sample, self._causes.codes[:, None])
        likelihood = Likelihood(model, sample, joined(dict(zip(model.modes, held, strict=True))))
        self.model.check_data(likelihood)
        return likelihood

    def _shared(self, mode: str) -> Problem:
        """One mode's problem on the likelihood of all, in which its parameters keep their names."""
        modes = {"" if name == mode else name: each for name, each in self.model.modes.items()}
        likelihood = self._likelihood(Competing(modes, self.model.candidates))
        return replace(self.alone[mode], likelihood=likelihood, refits=self._refits_of_all)

    def problem(self, modes: Sequence[str]) -> Problem:
        """That of a unit which has only these of the modes."""
        if self.model.independent:
            return self.of_blocks({mode: self.alone[mode] for mode in modes})
        parts = {mode: self._shared(mode) for mode in modes}
        model = Competing({mode: self.model.modes[mode] for mode in modes})
        return self._joined(parts, model, self._likelihood(self.model), self._refits_of_all)

    def of_blocks(self, parts: Mapping[str, Problem]) -> Problem:
        model = Competing({mode: each.model for mode, each in parts.items()})
        blocks = {mode: each.likelihood for mode, each in parts.items()}
        refits = partial(self._refits_by_mode, list(parts))
        return self._joined(parts, model, Likelihood.of_blocks(model, blocks, {}), refits)

    def _joined(
        self, parts: Mapping[str, Problem], model: Competing, likelihood: Likelihood, refits: Refits
    ) -> Problem:
        left_out = tuple(mode for mode in self.alone if mode not in parts)
        problem = side_by_side(self.record, parts, model, likelihood, refits)
        return replace(problem, left_out=left_out)

    # Simulated tests

    @cached_property
    def maximum(self) -> Maximum:
        """Tests are simulated from this. A fit that has already found it may assign it."""
        likelihood = self.problem(list(self.alone)).likelihood
        blocks = {mode: Maximum(each) for mode, each in likelihood.blocks.items()}
        maximum = Maximum.of_blocks(likelihood, blocks) if blocks else Maximum(likelihood)
        for mode in self.alone:
            if not blocks.get(mode, maximum).found[0]:
                raise NoEstimateError(
                    f"The test cannot be simulated, since mode {mode!r} has no MLE. Hold its shape"
                    " with fixed=."
                )
        return maximum

    def draw_codes(self, failures: Rows, u: Point, rng: np.random.Generator) -> Array:
        """(rows, batch): each failure's mode, in proportion to the modes' hazards at its time."""
        x = log_time(failures.time)
        best, codes = np.full(x.shape, -np.inf), np.zeros(x.shape, dtype=int)
        # The greatest of log h + Gumbel noise, kept as it goes so that memory is not per mode.
        lives = self.model.law.lives(self.model.life(u, failures.covariates).u)
        for code, life in enumerate(lives):
            score = life.log_hazard(x) + rng.gumbel(size=x.shape)
            best, codes = np.fmax(best, score), np.where(score > best, code, codes)
        return codes

    @cached_property
    def _design(self) -> Design:
        """If every mode spares some units, a watch with no set end stops where the data do."""
        design, spared = self.record.design, self.model.spares_some
        return FollowedUp(design, True) if spared and isinstance(design, Observed) else design

    def _tests(self, reps: int, rng: np.random.Generator) -> Iterator[tuple[Sample, Array]]:
        """Chunks of simulated tests, each with the codes of its failures."""
        sample, u = self.record.sample, self.maximum.point
        truth = Distribution(self.model, u)
        step = chunk_size(len(sample.survivors) + int(sample.n_failures[0]), reps)
        for begin in range(0, reps, step):
            drawn = self._design._simulate(truth, rng, min(step, reps - begin))
            ended(drawn, self._design)
            yield drawn, self.draw_codes(drawn.failures, u, rng)

    def _refits_of_all(self, reps: int, rng: np.random.Generator) -> Array:
        tests = self._tests(whole("reps", reps, 20, MAX_REPS), rng)
        return np.hstack([_test_refit(self.maximum, _with_codes(*each)) for each in tests])

    def _refits_by_mode(self, modes: Sequence[str], reps: int, rng: np.random.Generator) -> Array:
        """All the modes are simulated, as the test had them, but only these are refitted."""
        reps, u, chunks = whole("reps", reps, 20, MAX_REPS), self.maximum.point, []
        wanted = [(list(self.alone).index(mode), self.maximum.blocks[mode]) for mode in modes]
        if is_fleet(self._design):
            for levels, survivors in fleet_tests(self.model, u, self._design, reps, rng):
                drawn = [(rows, self.draw_codes(rows, u, rng)) for rows in levels]
                chunks.append([_fleet_refit(own, code, drawn, survivors) for code, own in wanted])
        else:
            for sample, codes in self._tests(reps, rng):
                chunks.append(
                    [_test_refit(own, _of_one_mode(sample, codes == k)) for k, own in wanted]
                )
        return np.hstack([np.concatenate(chunk) for chunk in chunks])


def _refit(maximum: Maximum, drawn: Likelihood) -> Array:
    """The estimates (d, batch) in tests that were drawn from a fit."""
    if not drawn.n_failures.any():
        return np.full((len(drawn.names), drawn.size), np.nan)
    return maximum.refit(drawn, np.zeros(drawn.size, dtype=int)).u


def _test_refit(maximum: Maximum, tests: Sample) -> Array:
    return _refit(maximum, Likelihood(maximum.likelihood.model, tests, maximum.likelihood.held))


def _fleet_refit(
    mode: Maximum, code: int, levels: list[tuple[Rows, Array]], survivors: Rows
) -> Array:
    """`levels` has the failures at each level of the covariates, with their codes."""
    own = [_marked(rows, codes == code) for rows, codes in levels]
    lost = [_marked(rows, codes != code) for rows, codes in levels]
    return _refit(mode, fleet_likelihood(mode, own, survivors, lost))


class _OneMode(Design):
    """A scheme as one mode sees it. The scheme counts the failures of every mode."""

    def __init__(self, unit: Unit, mode: str) -> None:
        self._unit, self._mode = unit, mode

    @property
    def _pivot(self) -> str | None:
        """Each mode's share of a Poisson count is Poisson, but its share of r failures varies."""
        pivot = self._unit.record.design._pivot
        return pivot if pivot == "poisson" or len(self._unit.alone) == 1 else None

    def _describe(self, sample: Sample) -> str:
        whole = self._unit.record
        return f"{whole.design._describe(whole.sample)}, as mode {self._mode!r} sees it"

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        unit = self._unit
        u = unit.maximum.point | joined({self._mode: truth._point})
        sample = unit.record.design._simulate(Distribution(unit.model, u), rng, size)
        codes = unit.draw_codes(sample.failures, u, rng)
        return _of_one_mode(sample, codes == list(unit.alone).index(self._mode))
