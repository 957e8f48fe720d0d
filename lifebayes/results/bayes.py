"""The results of a Bayes fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import NoEstimateError, warn
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.losses import Linex, Loss
from lifebayes.numerics.arrays import quiet
from lifebayes.priors import EmpiricalBayes
from lifebayes.results.base import Model, Report, Results
from lifebayes.results.joint import PosteriorView
from lifebayes.results.mle import MLEResults
from lifebayes.results.robustness import Contamination, chosen_contamination, sensitivity_table
from lifebayes.results.summary import figure
from lifebayes.results.targets import Targets, reported


class BayesResults(Results):
    """Bayes estimates under a loss. Each is that of the quantity itself, not a plug-in."""

    _fit: PosteriorFit

    @quiet
    def __init__(self, model: Model, prior: Any, loss: Loss | None, method: str, seed: Any) -> None:
        super().__init__(model)
        self._fit = PosteriorFit(self._problem, prior, loss, method, seed)
        self._values = reported(self._fit).by_row(self._fit.estimate)

    @property
    def params(self) -> pd.Series:
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """Posterior standard deviations."""
        return self._series(reported(self._fit).by_row(self._fit.error))

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance."""
        return pd.DataFrame(self._fit.covariance(), self._index, self._index)

    @quiet
    def posterior_risk(self, t: Any = None, *, at: Any = None) -> pd.Series:
        """The expected loss of each estimate; with `t`, of R(t) and h(t) too."""
        targets = reported(self._fit, t, at)
        return pd.Series(dict(zip(targets.names, targets.by_row(self._fit.risk), strict=True)))

    @cached_property
    @quiet
    def mle(self) -> MLEResults:
        """The maximum likelihood fit of the same model; a NoEstimateError if there is none."""
        return MLEResults(self._model, self._fit.likelihood_fit.maximum, self._fit.seed.given)

    @property
    def llf(self) -> float:
        """The log-likelihood at the MLE."""
        try:
            return self.mle.llf
        except NoEstimateError as cause:
            warn(f"llf, aic and bic are NaN. {cause}")
            return np.nan

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, without the combinatorial constant."""
        if not self._fit.proper:
            warn(
                "log_evidence is NaN: an improper prior has no normalising constant. Use proper"
                " priors."
            )
            return np.nan
        value = float(self._fit.posterior.log_evidence[0])
        if np.isnan(value):
            warn("log_evidence is NaN: this method does not give it.")
        return value

    @property
    def posterior(self) -> PosteriorView:
        return PosteriorView(self._fit.posterior, self._problem.law, self._index)

    @property
    def contamination(self) -> Contamination | None:
        """The ML-II choice under a `Contaminated` prior (averaged if `per_scale`), else None."""
        return chosen_contamination(self._fit)

    @quiet
    def sensitivity(
        self,
        eps: Sequence[float] = (0, 0.2, 0.4, 0.6, 0.8, 1),
        t: Any = None,
        *,
        param: str | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """By ε: the ML-II estimate, and the least and greatest posterior mean over the class.

        The class contaminates the gamma prior of `param`. The estimates are of that parameter or,
        given a time `t`, of R(t).
        """
        return sensitivity_table(self._fit, eps, t, param, at)

    def _report(self, targets: Targets, table: pd.DataFrame, intervals: str) -> Report:
        fit = self._fit
        medians = targets.by_row(fit.middle) if table["estimate"].isna().any() else None
        method, error = fit.posterior.describe()
        facts = [("Prior", fit.readable_priors)]
        if chosen := self.contamination:
            rate, weight = figure(chosen.rate), figure(chosen.weight)
            facts.append(
                ("ML-II", f"contaminant's rate {rate}, posterior weight of the base {weight}")
            )
        facts += [("Loss", repr(fit.loss)), ("Method", method), ("Numerical error", error)]
        if fit.proper and np.isfinite(fit.posterior.log_evidence[0]):
            facts.append(("Log evidence", figure(self.log_evidence, 7)))
        notes = [intervals, *fit.conflicts()]
        if (
            isinstance(fit.loss, Linex)
            and ((table["estimate"] < table["lower"]) | (table["estimate"] > table["upper"])).any()
        ):
            notes.append(
                "An estimate lies outside its interval: Linex's c is per unit of each quantity, and"
                " is severe here."
            )
        if any(isinstance(prior, EmpiricalBayes) for prior in fit.priors.values()):
            notes.append(
                "Standard deviations and intervals allow for the error of the marginal-likelihood"
                " estimate."
            )
        shown = table.rename(columns={"se": "posterior sd"})
        if medians is not None:
            table["median"] = medians
            shown.insert(1, "median", medians)
        return Report("Bayes estimates", facts, shown, notes)
