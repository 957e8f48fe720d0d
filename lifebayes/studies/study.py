"""The results of a simulation study."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, unknown, whole
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.plots.studies import plot_study
from lifebayes.results.summary import Summary
from lifebayes.studies.replicates import Replicates, ordered_index
from lifebayes.studies.report import study_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study:
    """What `simulate` returns. Averages leave out the replicates counted in `failed`."""

    def __init__(self, truths: dict[Hashable, Replicates], several: bool) -> None:
        self._truths, self._several = truths, several
        self._first = next(iter(truths.values()))
        self._reps: int = self._first.values.shape[-1]

    def __repr__(self) -> str:
        truths = " and ".join(repr(each.first.truth) for each in self._truths.values())
        return f"<Study of {truths}: {self._reps:,} replicates; see .summary() and .table>"

    def _under(self, truth: Hashable) -> Replicates:
        if truth is None:
            return self._first
        if not self._several:
            raise LifeBayesError("This study has one truth, with no label. Leave truth out.")
        if not isinstance(truth, Hashable) or truth not in self._truths:
            raise LifeBayesError(unknown("truth", truth, self._truths))
        return self._truths[truth]

    @cached_property
    def table(self) -> pd.DataFrame:
        """By (scheme, estimator, target): means, errors, and their Monte Carlo standard errors.

        A study of several truths has `truth` as an outer level, here and in `estimates`.
        """
        if not self._several:
            return self._first.table
        parts = self._truths
        levels = {
            "truth": list(parts),
            "scheme": list(self._first.experiments),
            "estimator": self._first.labels,
            "target": list(dict.fromkeys(name for each in parts.values() for name in each.true)),
        }
        keys = [(truth, *key) for truth, each in parts.items() for key in each.table.index]
        table = pd.concat([each.table for each in parts.values()], ignore_index=True)
        return table.set_axis(ordered_index(keys, levels))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By (scheme, estimator, replicate), one column a target; NaN where there is none."""
        levels = [*self.table.index.levels[:-1], pd.RangeIndex(self._reps)]
        codes = np.indices([len(level) for level in levels], dtype=np.int32)
        index = pd.MultiIndex(
            levels,
            codes.reshape(len(levels), -1),
            names=[*self.table.index.names[:-1], "replicate"],
            verify_integrity=False,
        )
        frames = [
            pd.DataFrame(each.values.reshape(len(each.true), -1).T, columns=list(each.true))
            for each in self._truths.values()
        ]
        estimates = pd.concat(frames) if self._several else frames[0]
        estimates.index = index
        return estimates

    @quiet
    def sample(self, replicate: int, scheme: Any = None, *, truth: Hashable = None) -> Array:
        """One replicate's failure times. `scheme` and `truth` are labels, by default the first."""
        part = self._under(truth)
        if (
            scheme is not None
            and scheme not in part.experiments
            and (scheme := repr(scheme)) not in part.experiments
        ):
            raise LifeBayesError(unknown("scheme", scheme, part.experiments))
        experiment = part.first if scheme is None else part.experiments[scheme]
        replicate = whole("replicate", replicate, 0, self._reps - 1)
        return experiment.block_of(replicate).record(replicate % experiment.block)

    @quiet
    def summary(self, statistics: Any = None) -> Summary:
        """The estimators side by side. `statistics` names the columns of `table` to show.

        `as_latex()` gives a booktabs table for each truth, with the best of each row in bold.
        """
        if statistics is None:
            statistics = ["mean", "mse"]
            if self._first.first.alpha is not None:
                statistics += ["coverage", "width"]
        statistics = [statistics] if isinstance(statistics, str) else list(statistics)
        return study_summary(self._truths, self._several, statistics, self.table)

    def plot(
        self,
        target: str | None = None,
        statistic: str = "mse",
        ax: "Axes | None" = None,
        *,
        truth: Hashable = None,
    ) -> "Axes":
        """A statistic by estimator and scheme, of one target and truth (by default the first)."""
        part = self._under(truth)
        target = next(iter(part.true)) if target is None else target
        label = f"{statistic} of {target}"
        if self._several:
            label += f" under {next(iter(self._truths)) if truth is None else truth}"
        return plot_study(part.wide(target, statistic), part.errors(target, statistic), label, ax)
