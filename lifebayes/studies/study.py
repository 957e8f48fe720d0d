"""The results of a simulation study."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, choice, unknown, whole
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.plots.studies import plot_study
from lifebayes.results.summary import Summary, figure
from lifebayes.studies.experiment import Chunk, Experiment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    "true",
    "mean",
    "bias",
    "mse",
    "rmse",
    "mean_mcse",
    "mse_mcse",
    "failed",
    "posterior_var",
    "posterior_risk",
    "coverage",
    "width",
]


def _statistics(estimates: Array, true: float, totals: Array) -> list[Any]:
    errors = estimates[~np.isnan(estimates)] - true
    n = np.float64(len(errors))
    bias, mse = errors.sum() / n, errors @ errors / n
    spread = [
        np.sqrt(((values - mean) ** 2).sum() / (n - 1) / n)
        for values, mean in ((errors, bias), (errors**2, mse))
    ]
    return [
        true,
        true + bias,
        bias,
        mse,
        np.sqrt(mse),
        *spread,
        len(estimates) - len(errors),
        *totals[:2] / n,
        *totals[2:4] / totals[4],
    ]


class Study:
    """What `simulate` returns. Averages leave out the replicates counted in `failed`."""

    def __init__(self, experiments: dict[Any, Experiment], labels: list[str], reps: int) -> None:
        self._experiments, self._labels, self._reps = experiments, labels, reps
        first = self._first = next(iter(experiments.values()))
        targets = first.targets()
        wanted = [[each.name for each in first.chosen(recipe, targets)] for recipe in first.recipes]
        self._true = {
            each.name: float(each.value(first.truth._point).item())
            for each in targets
            if any(each.name in names for names in wanted)
        }
        self._places = [[list(self._true).index(name) for name in names] for names in wanted]
        self._values = np.full((len(self._true), len(experiments), len(labels), reps), np.nan)
        self._totals = np.zeros((*self._values.shape[:3], 5))
        self._cautions: list[str] = []

    def _add(self, scheme: int, begin: int, chunk: Chunk) -> None:
        for j, (places, estimates, totals) in enumerate(
            zip(self._places, chunk.estimates, chunk.totals, strict=True)
        ):
            self._values[places, scheme, j, begin : begin + estimates.shape[1]] = estimates
            self._totals[places, scheme, j] += totals
        self._cautions = list(dict.fromkeys(self._cautions + chunk.cautions))[:10]

    def _close(self) -> None:
        unbounded = (~np.isnan(self._values)).sum(axis=-1) - self._totals[..., 4]
        if self._first.alpha is not None and unbounded.any():
            self._cautions.insert(
                0,
                f"Up to {unbounded.max():,.0f} replicates of a row had an estimate but no "
                "interval, and are left out of its coverage and width.",
            )

    def __repr__(self) -> str:
        return (
            f"<Study of {self._first.truth!r}: {self._reps:,} replicates; see .summary() and"
            " .table>"
        )

    @cached_property
    @quiet
    def table(self) -> pd.DataFrame:
        """By (scheme, estimator, target): means, errors, and their Monte Carlo standard errors."""
        targets = list(self._true.items())
        rows = {
            (scheme, label, targets[k][0]): _statistics(
                self._values[k, i, j], targets[k][1], self._totals[k, i, j]
            )
            for i, scheme in enumerate(self._experiments)
            for j, label in enumerate(self._labels)
            for k in self._places[j]
        }
        levels = [list(self._experiments), self._labels, list(self._true)]
        codes = [[level.index(key[n]) for key in rows] for n, level in enumerate(levels)]
        # Levels in the user's order keep the index sorted, so that partial lookups do not warn.
        index = pd.MultiIndex(
            [pd.Index(level, tupleize_cols=False) for level in levels],
            codes,
            names=["scheme", "estimator", "target"],
        )
        table = pd.DataFrame(list(rows.values()), index, _COLUMNS)
        return table.iloc[:, :-2] if self._first.alpha is None else table

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By (scheme, estimator, replicate), one column a target; NaN where there is none."""
        levels = [*self.table.index.levels[:2], pd.RangeIndex(self._reps)]
        codes = np.indices(self._values.shape[1:], dtype=np.int32).reshape(3, -1)
        index = pd.MultiIndex(
            levels, codes, names=["scheme", "estimator", "replicate"], verify_integrity=False
        )
        return pd.DataFrame(self._values.reshape(len(self._true), -1).T, index, list(self._true))

    @quiet
    def sample(self, replicate: int, scheme: Any = None) -> Array:
        """One replicate's failure times, under the scheme so labelled (by default the first)."""
        if (
            scheme is not None
            and scheme not in self._experiments
            and (scheme := repr(scheme)) not in self._experiments
        ):
            raise LifeBayesError(unknown("scheme", scheme, self._experiments))
        experiment = self._first if scheme is None else self._experiments[scheme]
        replicate = whole("replicate", replicate, 0, self._reps - 1)
        sample, lane = experiment.block_of(replicate), replicate % experiment.block
        if sample.tally is not None:
            raise LifeBayesError(
                f"This replicate is a count alone: {sample.tally.weight[0, lane]:.0f} failures."
            )
        return sample.failures.time[sample.failures.weight[:, lane] > 0, lane]

    def _wide(self, target: str, statistic: str) -> pd.DataFrame:
        """Schemes down, estimators across."""
        values = self.table[choice("statistic", statistic, self.table.columns)].xs(
            choice("target", target, self._true), level="target"
        )
        labels = list(dict.fromkeys(values.index.get_level_values("estimator")))
        index = pd.Index([str(label) for label in self._experiments], name="scheme")
        return pd.DataFrame(values.to_numpy().reshape(len(index), -1), index, labels)

    @quiet
    def summary(self, statistics: Any = None) -> Summary:
        """The estimators side by side. `statistics` names the columns of `table` to show."""
        first, table = self._first, self.table
        if statistics is None:
            statistics = ["mean", "mse", *["coverage", "width"] * (first.alpha is not None)]
        statistics = [statistics] if isinstance(statistics, str) else list(statistics)
        tables = []
        for target, true in self._true.items():
            for statistic in statistics + ["failed"] * ("failed" not in statistics):
                wide = self._wide(target, statistic)
                if statistic in ("mean", "bias", "mse"):
                    errors = self._wide(target, "mse_mcse" if statistic == "mse" else "mean_mcse")
                    wide = wide.map(figure, digits=4) + errors.map(
                        lambda error: f" ({figure(error, 2)})"
                    )
                if statistic != "failed" or wide.to_numpy().any():
                    name = {
                        "mse": "MSE",
                        "rmse": "RMSE",
                        "failed": "replicates with no estimate",
                    }.get(statistic, statistic)
                    tables.append((f"{target} = {true:.6g}: {name}", wide))
        facts = [
            ("Truth", repr(first.truth)),
            ("Replicates", f"{self._reps:,} under each scheme, shared by all estimators"),
        ]
        facts += [("Intervals", f"{100 * (1 - first.alpha):g}%")] if first.alpha else []
        links = first.truth._law.links
        held = [
            ", ".join(f"{name} = {links[name].value(u):.12g}" for name, u in recipe.held.items())
            or "nothing"
            for recipe in first.recipes
        ]
        by_estimator = "; ".join(
            f"{label}: {each}" for label, each in zip(self._labels, held, strict=True)
        )
        facts.append(("Held", held[0] if len(set(held)) == 1 else by_estimator))
        failed = bool(table["failed"].any())
        facts.append(
            (
                "Failed",
                (
                    "some replicates had no estimate; they are counted below and left out of the"
                    " averages"
                    if failed
                    else "none"
                ),
            )
        )
        return Summary(
            "Simulation study",
            facts,
            tables,
            ["In brackets: Monte Carlo standard errors.", *self._cautions],
            table,
            digits=4,
        )

    def plot(
        self, target: str | None = None, statistic: str = "mse", ax: "Axes | None" = None
    ) -> "Axes":
        """A statistic of one target (by default the first), by estimator and scheme."""
        target = next(iter(self._true)) if target is None else target
        error = {"mean": "mean_mcse", "bias": "mean_mcse", "mse": "mse_mcse"}.get(statistic)
        return plot_study(
            self._wide(target, statistic),
            self._wide(target, error) if error else None,
            f"{statistic} of {target}",
            ax,
        )
