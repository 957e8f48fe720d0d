"""The whole unit's results under each estimator, with all that a single fit of that kind has."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.fitted.joint import UnitMaximumFit, UnitPosteriorFit
from lifebayes.inference.posteriors.accuracy import NO_ERROR, in_brief, in_full
from lifebayes.numerics.arrays import quiet
from lifebayes.results.base import Report
from lifebayes.results.bayes import BayesResults, outside_interval_notes
from lifebayes.results.joint import ModesPosteriorView, PosteriorView
from lifebayes.results.mle import MLEResults
from lifebayes.results.modes import ModeMLEResults, ModesResults
from lifebayes.results.regression import wald
from lifebayes.results.summary import figure
from lifebayes.results.targets import Targets

_INDEPENDENT = "The modes are taken to be independent."


class UnitMLEResults(ModesResults, MLEResults):
    """A whole unit by maximum likelihood. A Wald test names a parameter as in "wear:shape"."""

    _fit: UnitMaximumFit

    @property
    def df_model(self) -> int:
        """The coefficients that were estimated for all the modes, apart from the intercepts."""
        return sum(self._each(lambda each: each.df_model))

    def _wald(self, test: str, options: dict[str, Any]) -> Any:
        names = list(self._problem.names)
        # This is all that statsmodels reads of a model.
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names), df_resid=self.df_resid)
        return wald(test, model, self.params.set_axis(names), self.cov_params(), **options)

    def _report(self, targets: Targets, table: pd.DataFrame, intervals: str) -> Report:
        notes = [intervals, _INDEPENDENT]
        if not self._problem.model.smooth:
            notes += self._notes_of_modes(table, intervals)
        error = max(self._fit.maximum.numerical_error(), 1e-8)
        criteria = f"(AIC {figure(self.aic)}, BIC {figure(self.bic)})"
        facts = [
            *self._mode_facts(),
            ("Method", "maximum likelihood (Newton) for each mode, observed information"),
            ("Numerical error", f"below {error:.0e} relative"),
            ("Log-likelihood", f"{figure(self.llf, 7)}   {criteria}"),
        ]
        return Report("Maximum likelihood", facts, table.rename(columns={"se": "std err"}), notes)


class UnitBayesResults(ModesResults, BayesResults):
    """A whole unit by Bayes' rule."""

    _fit: UnitPosteriorFit

    @cached_property
    @quiet
    def mle(self) -> UnitMLEResults:
        """The maximum likelihood fit of the same modes; a NoEstimateError if one has none."""
        parts, seed = self._fit.likelihood_fit.parts, self._fit.seed.given
        causes = {
            mode: ModeMLEResults(each._model, parts[str(mode)].maximum, seed)
            for mode, each in self._causes.items()
        }
        return UnitMLEResults(self._unit, causes, seed)

    @property
    def posterior(self) -> PosteriorView:
        """The joint posterior of all the modes' parameters, labelled as in `params`."""
        views = dict(zip(self._causes, self._each(lambda each: each.posterior), strict=True))
        return ModesPosteriorView(self._fit.posterior, self._problem.model, self._index, views)

    @property
    def contamination(self) -> Any:
        """By mode, what the data chose in each `Contaminated` prior; None if there is none."""
        chosen = zip(self._causes, self._each(lambda each: each.contamination), strict=True)
        return {mode: each for mode, each in chosen if each is not None} or None

    def _report(self, targets: Targets, table: pd.DataFrame, intervals: str) -> Report:
        fit = self._fit
        notes = [intervals, _INDEPENDENT, *self._notes_of_modes(table, intervals)]
        notes += outside_interval_notes(table.iloc[len(fit.parameters) :], fit.loss)
        shown = table.rename(columns={"se": "posterior sd"})
        if table["estimate"].isna().any():
            table["median"] = targets.by_row(fit.middle)
            shown.insert(1, "median", table["median"])
        facts = [*self._mode_facts(), ("Prior", fit.prior_label), ("Loss", repr(fit.loss))]
        facts += _how_computed(fit)
        if fit.proper and np.isfinite(evidence := fit.posterior.log_evidence[0]):
            facts.append(("Log evidence", figure(evidence, 7)))
        return Report("Bayes estimates", facts, shown, notes)


def _how_computed(fit: UnitPosteriorFit) -> list[tuple[str, str]]:
    """The modes' methods and errors, which are told apart only where that says something."""
    described = {mode: each.posterior.describe() for mode, each in fit.parts.items()}
    methods = {mode: how for mode, (how, _) in described.items()}
    errors = {mode: met for mode, (_, met) in described.items()}
    further = fit.posterior.describe()[1]
    method = ". ".join(f"{mode}: {how}" for mode, how in methods.items())
    if len(distinct := set(methods.values())) == 1:
        method = distinct.pop()
    by_part = ". ".join(f"{part}: {in_brief(met) or in_full(met)}" for part, met in errors.items())
    own = [each for met in errors.values() for each in met]
    error = in_brief(own + further) or in_brief(own) or by_part
    if further and in_brief(own + further) is None:
        whole = in_full(further)
        error = whole if error == NO_ERROR.words else f"{error}. The whole unit adds: {whole}"
    return [("Method", method), ("Numerical error", error)]
