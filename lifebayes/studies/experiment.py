"""The replicates of a study under one scheme, cut into chunks that any worker can run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifebayes.censoring.base import Scheme
from lifebayes.data.sample import Sample
from lifebayes.errors import collect_warnings
from lifebayes.families.distribution import Distribution
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, quiet, warm_heap
from lifebayes.studies.estimator import BLOCK, Outcome, Recipe

_BLOCK_VALUES = 400_000


class Chunk(NamedTuple):
    estimates: list[Array]
    """For each estimator, (targets, replicates)."""
    totals: list[Array]
    """For each estimator, what `Outcome.totals` gives."""
    cautions: list[str]


@dataclass(frozen=True)
class Experiment:
    """Samples come in blocks seeded by their place, so they depend on nothing but the seed."""

    scheme: Scheme
    truth: Distribution
    recipes: list[Recipe]
    times: Array
    alpha: float | None
    entropy: tuple[int, ...]
    rows: int

    @property
    def block(self) -> int:
        return max(min(BLOCK, _BLOCK_VALUES // max(self.rows, 1)), 1)

    def generator(self, *place: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=place))

    def targets(self) -> list[Quantity]:
        """Every parameter, then R(t) and h(t)."""
        quantities = Quantities(self.truth._law)
        return [*map(quantities.parameter, self.truth._law.links), *quantities.curves(self.times)]

    def chosen(self, recipe: Recipe, targets: list[Quantity]) -> list[Quantity]:
        return [each for each in targets if each.name not in recipe.held]

    def chunks(self, reps: int) -> list[tuple[int, int]]:
        step = min(8 * min(recipe.batch_size for recipe in self.recipes), self.block)
        starts = [
            begin
            for block in range(0, reps, self.block)
            for begin in range(block, min(block + self.block, reps), step)
        ]
        return list(zip(starts, [*starts[1:], reps], strict=True))

    def block_of(self, replicate: int) -> Sample:
        return self.scheme._simulate(
            self.truth, self.generator(replicate // self.block), self.block
        )

    def _outcomes(
        self, sample: Sample, lanes: Array, rng: np.random.Generator
    ) -> list[list[Outcome]]:
        """By estimator, then by batch. Estimators that take the same batches share their fits."""
        targets = self.targets()
        outcomes: list[list[Outcome]] = [[] for _ in self.recipes]
        sizes = sorted({recipe.batch_size for recipe in self.recipes})
        batches = [(size, first) for size in sizes for first in range(0, len(lanes), size)]
        for size, first in batches:
            fits: dict[Any, Any] = {}
            batch = sample.take(lanes[first : first + size])
            for recipe, found in zip(self.recipes, outcomes, strict=True):
                if recipe.batch_size == size:
                    chosen = self.chosen(recipe, targets)
                    found.append(recipe.apply(batch, self.scheme, chosen, self.alpha, rng, fits))
        return outcomes

    @quiet
    def run(self, begin: int, end: int) -> Chunk:
        warm_heap()
        lanes, rng = np.arange(begin, end) % self.block, self.generator(begin // self.block, begin)
        with collect_warnings() as cautions:
            outcomes = self._outcomes(self.block_of(begin), lanes, rng)
        chunk, targets = Chunk([], [], list(dict.fromkeys(cautions))), self.targets()
        for recipe, batches in zip(self.recipes, outcomes, strict=True):
            outcome = Outcome(*np.concatenate(batches, axis=-1))
            true = np.array(
                [q.value(self.truth._point).reshape(1) for q in self.chosen(recipe, targets)]
            )
            chunk.estimates.append(
                np.where(np.isfinite(outcome.estimate), outcome.estimate, np.nan)
            )
            chunk.totals.append(outcome.totals(true))
        return chunk
