"""Every estimate that a study made under one truth, and their statistics."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import choice
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.studies.experiment import Chunk, Experiment


def _statistics(estimates: Array, true: float, totals: Array) -> dict[str, Any]:
    """A row of the table, from one target's estimates and what `Outcome.totals` gives for it."""
    errors = estimates[~np.isnan(estimates)] - true
    n = np.float64(len(errors))
    bias, mse = errors.sum() / n, errors @ errors / n
    variance, risk, covered, width, intervals = totals
    return {
        "true": true,
        "mean": true + bias,
        "bias": bias,
        "mse": mse,
        "rmse": np.sqrt(mse),
        "mean_mcse": np.sqrt(((errors - bias) ** 2).sum() / (n - 1) / n),
        "mse_mcse": np.sqrt(((errors**2 - mse) ** 2).sum() / (n - 1) / n),
        "failed": len(estimates) - len(errors),
        "posterior_var": variance / n,
        "posterior_risk": risk / n,
        "coverage": covered / intervals,
        "width": width / intervals,
    }


def ordered_index(
    keys: Sequence[tuple[Hashable, ...]], levels: dict[str, list[Any]]
) -> pd.MultiIndex:
    """Levels in the user's order keep the index sorted, so that partial lookups do not warn."""
    return pd.MultiIndex(
        [pd.Index(level, tupleize_cols=False) for level in levels.values()],
        [[level.index(key[n]) for key in keys] for n, level in enumerate(levels.values())],
        names=list(levels),
    )


class Replicates:
    """Filled in chunk by chunk. `values` is (targets, schemes, estimators, replicates)."""

    def __init__(self, experiments: dict[Any, Experiment], labels: list[str], reps: int) -> None:
        self.experiments, self.labels = experiments, labels
        first = self.first = next(iter(experiments.values()))
        targets = first.targets()
        wanted = [[each.name for each in first.chosen(recipe, targets)] for recipe in first.recipes]
        self.true = {
            each.name: float(each.value(first.truth._point).item())
            for each in targets
            if any(each.name in names for names in wanted)
        }
        self._places = [[list(self.true).index(name) for name in names] for names in wanted]
        self.values = np.full((len(self.true), len(experiments), len(labels), reps), np.nan)
        self._totals = np.zeros((*self.values.shape[:3], 5))
        self.cautions: list[str] = []

    def add(self, scheme: int, begin: int, chunk: Chunk) -> None:
        for j, (places, estimates, totals) in enumerate(
            zip(self._places, chunk.estimates, chunk.totals, strict=True)
        ):
            self.values[places, scheme, j, begin : begin + estimates.shape[1]] = estimates
            self._totals[places, scheme, j] += totals
        self.cautions = list(dict.fromkeys(self.cautions + chunk.cautions))[:10]

    def close(self) -> None:
        unbounded = (~np.isnan(self.values)).sum(axis=-1) - self._totals[..., 4]
        # A user's own estimator never has intervals.
        unbounded *= [recipe.estimator.function is None for recipe in self.first.recipes]
        if self.first.alpha is not None and unbounded.any():
            self.cautions.insert(
                0,
                f"Up to {unbounded.max():,.0f} replicates of a row had an estimate but no "
                "interval, and are left out of its coverage and width.",
            )

    @cached_property
    @quiet
    def table(self) -> pd.DataFrame:
        """By (scheme, estimator, target)."""
        targets = list(self.true.items())
        rows = {
            (scheme, label, targets[k][0]): _statistics(
                self.values[k, i, j], targets[k][1], self._totals[k, i, j]
            )
            for i, scheme in enumerate(self.experiments)
            for j, label in enumerate(self.labels)
            for k in self._places[j]
        }
        levels = {
            "scheme": list(self.experiments),
            "estimator": self.labels,
            "target": list(self.true),
        }
        table = pd.DataFrame(list(rows.values()), ordered_index(list(rows), levels))
        return table.drop(columns=["coverage", "width"]) if self.first.alpha is None else table

    def wide(self, target: str, statistic: str) -> pd.DataFrame:
        """Schemes down, and across them the estimators that do not hold the target."""
        values = self.table[choice("statistic", statistic, self.table.columns)].xs(
            choice("target", target, self.true), level="target"
        )
        labels = list(dict.fromkeys(values.index.get_level_values("estimator")))
        index = pd.Index([str(label) for label in self.experiments], name="scheme")
        return pd.DataFrame(values.to_numpy().reshape(len(index), -1), index, labels)

    def errors(self, target: str, statistic: str) -> pd.DataFrame | None:
        """The Monte Carlo standard errors of `wide`, for the statistics that have them."""
        column = {"mean": "mean_mcse", "bias": "mean_mcse", "mse": "mse_mcse"}.get(statistic)
        return None if column is None else self.wide(target, column)

    def held(self) -> str:
        """What the estimators held, in words."""
        links = self.first.truth._law.links
        held = [
            ", ".join(f"{name} = {links[name].value(u):.12g}" for name, u in recipe.held.items())
            or "nothing"
            for recipe in self.first.recipes
        ]
        if len(set(held)) == 1:
            return held[0]
        return "; ".join(f"{label}: {each}" for label, each in zip(self.labels, held, strict=True))
