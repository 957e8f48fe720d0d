"""An MLE whose errors do not rest on the model: Huber's and White's sandwich."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lifebayes.analyses.scenarios import Scenarios
from lifebayes.censoring.rowwise import row_wise
from lifebayes.errors import LifeBayesError, NoEstimateError, choice, warn
from lifebayes.fitted.base import Interval
from lifebayes.fitted.mle import MaximumFit
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.stencil import STEP, value_and_gradient
from lifebayes.problem import Problem

NONROBUST = "nonrobust"
_SCORE_STEP = STEP / 2  # as in the delta method, which also takes only first differences


def is_robust(cov_type: Any, groups: Any) -> bool:
    """Whether these arguments, once checked, ask for a sandwich."""
    clustered = choice("cov_type", cov_type, (NONROBUST, "HC0", "cluster")) == "cluster"
    if clustered != (groups is not None):
        raise LifeBayesError(
            "cov_type='cluster' and groups=, which gives each row's cluster, go together. Pass both"
            " or neither."
        )
    return bool(cov_type != NONROBUST)


def _scores(problem: Problem, maximum: Maximum, clusters: Array | None) -> Array:
    """(n, d): scores in the metric's coordinates, whose cross-product is the sandwich's filling."""
    rows, table = row_wise(problem.record), problem.record.table
    sample = rows.sample
    if sample.renewed or sample.tally is not None:
        raise LifeBayesError(
            "A sandwich needs each unit's own history, and this test pools them. Omit cov_type."
        )
    likelihood = Likelihood(problem.model, sample, problem.likelihood.held)
    _, gradient = value_and_gradient(
        lambda u: likelihood.by_row(likelihood.point(u))[..., 0].T,
        maximum.u,
        maximum.peak.metric * _SCORE_STEP,
    )
    scores = gradient / _SCORE_STEP
    if clusters is None:  # a row of w units has w times the score of each
        units = np.concatenate([each.weight for each in sample.groups])
        return np.asarray(scores / np.sqrt(np.maximum(units, 1.0)))
    if table is None or (rows.place >= len(table.index)).any():
        raise LifeBayesError(
            "The censoring scheme cannot say to which clusters its survivors belong. Give them rows"
            " of their own, with status 0, and leave out censoring=."
        )
    labels, cluster = np.unique(clusters[rows.place], return_inverse=True)
    totals = np.zeros((len(labels), scores.shape[1]))
    np.add.at(totals, cluster, scores)
    return totals


class SandwichFit(MaximumFit):
    """Cov = I⁻¹ (Σ s sᵀ) I⁻¹, over the scores s of units or of clusters.

    As in R's survreg there is no small-sample correction, which statsmodels' `cov_cluster` makes by
    default. `clusters` has a whole number for each row of the record's table.
    """

    def __init__(
        self, problem: Problem, maximum: Maximum, seed: Any, clusters: Array | None
    ) -> None:
        super().__init__(problem, maximum, seed)
        if not self.found or maximum.at_wall[0]:
            raise NoEstimateError(
                "There is no sandwich, since the likelihood has no smooth peak. Leave out cov_type."
            )
        scores, inverse = _scores(problem, maximum, clusters), maximum.peak.spread
        if clusters is None:
            problem.record.warn_of_continued_rows(
                "HC0 takes each row for an independent unit. To keep a unit's rows together, pass"
                " cov_type='cluster' with the units' labels as groups."
            )
        self.source = "units (HC0)" if clusters is None else f"{len(scores):,} clusters"
        if len(scores) < 2:
            raise NoEstimateError(
                "Scores sum to 0, so a single cluster or time gives errors of 0. Use more, or leave"
                " out cov_type."
            )
        if len(scores) <= len(problem.names):
            warn(
                f"The sandwich is singular: it has {len(scores)} scores for {len(problem.names)}"
                " parameters. Its errors are too small, and some functions of them have none."
            )
        self.for_errors = copy.copy(maximum)
        self.for_errors.peak = replace(maximum.peak, spread=inverse @ (scores.T @ scores) @ inverse)

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        if interval.method not in ("log", "wald"):
            raise LifeBayesError(
                f"A {interval.method} interval takes the model to be right, so it would ignore"
                " cov_type. Use method='log' or 'wald', or fit without cov_type."
            )
        return super().both_limits(quantities, interval)

    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        warn_of_independence("A prediction")
        return super().scenarios(reps, seed)

    def goodness(self, reps: int, seed: Any) -> tuple[Array, Array]:
        warn_of_independence("A test of fit")
        return super().goodness(reps, seed)


def warn_of_independence(what: str) -> None:
    warn(f"{what} takes the units to be independent and to follow the model, whatever cov_type is.")
