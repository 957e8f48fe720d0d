"""The replicates of a study under one scheme, cut into chunks that any worker can run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifebayes.censoring.base import Scheme
from lifebayes.data.sample import Sample
from lifebayes.errors import collect_warnings
from lifebayes.families.distribution import Distribution
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, quiet, warm_heap
from lifebayes.studies.estimator import BLOCK, Recipe

_BLOCK_VALUES = 400_000


class Chunk(NamedTuple):
    estimates: list[Array]
    """For each estimator, (targets, replicates)."""
    totals: list[Array]
    """For each estimator, (targets, 5): sums of variance, risk, cover, width, and intervals."""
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

    @quiet
    def run(self, begin: int, end: int) -> Chunk:
        warm_heap()
        sample, lanes = self.block_of(begin), np.arange(begin, end) % self.block
        rng, targets = self.generator(begin // self.block, begin), self.targets()
        estimates, totals = [np.empty(0)] * len(self.recipes), [np.zeros(())] * len(self.recipes)
        with collect_warnings() as cautions:
            for size in sorted({recipe.batch_size for recipe in self.recipes}):
                group = {
                    i: recipe for i, recipe in enumerate(self.recipes) if recipe.batch_size == size
                }
                wholes = {
                    i: Likelihood(self.truth._law, sample, recipe.held)
                    for i, recipe in group.items()
                }
                for i, recipe in group.items():
                    estimates[i] = np.empty((len(self.chosen(recipe, targets)), len(lanes)))
                for first in range(0, len(lanes), size):
                    fits: dict[Any, Any] = {}
                    for i, recipe in group.items():
                        chosen = self.chosen(recipe, targets)
                        outcome = recipe.apply(
                            wholes[i].take(lanes[first : first + size]),
                            self.scheme,
                            chosen,
                            self.alpha,
                            rng,
                            fits,
                        )
                        true = np.array([[float(each.value(self.truth._point))] for each in chosen])
                        good = np.isfinite(outcome.estimate)
                        bounded = good & ~np.isnan(outcome.lower) & ~np.isnan(outcome.upper)
                        covers = (outcome.lower <= true) & (true <= outcome.upper)
                        sums = [
                            (outcome.variance, good),
                            (outcome.risk, good),
                            (covers, bounded),
                            (outcome.upper - outcome.lower, bounded),
                            (bounded, bounded),
                        ]
                        totals[i] = totals[i] + np.column_stack(
                            [np.where(mask, values, 0.0).sum(axis=1) for values, mask in sums]
                        )
                        estimates[i][:, first : first + size] = np.where(
                            good, outcome.estimate, np.nan
                        )
        return Chunk(estimates, totals, list(dict.fromkeys(cautions)))
