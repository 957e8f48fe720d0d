"""The whole unit's results under each estimator, with all that a single fit of that kind has."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import pandas as pd

from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.mle import MaximumFit
from lifebayes.inference.posteriors.accuracy import NO_ERROR, in_brief, in_full
from lifebayes.numerics.arrays import quiet
from lifebayes.results.bayes import BayesResults, outside_interval_notes
from lifebayes.results.joint import ModesPosteriorView, PosteriorView
from lifebayes.results.mle import MLEResults
from lifebayes.results.modes import ModeMLEResults, ModesResults
from lifebayes.results.regression import wald


class UnitMLEResults(ModesResults, MLEResults):
    """A whole unit by maximum likelihood. A Wald test names a parameter as in "wear:shape"."""

    _fit: MaximumFit
    _method = "maximum likelihood (Newton) for each mode, observed information"
    _tested = ()

    def _wald(self, test: str, options: dict[str, Any]) -> Any:
        names = list(self._problem.names)
        # This is all that statsmodels reads of a model.
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names), df_resid=self.df_resid)
        return wald(test, model, self.params.set_axis(names), self.cov_params(), **options)


class UnitBayesResults(ModesResults, BayesResults):
    """A whole unit by Bayes' rule."""

    _fit: PosteriorFit

    @cached_property
    @quiet
    def mle(self) -> UnitMLEResults:
        """The maximum likelihood fit of the same modes; a NoEstimateError if one has none."""
        fit = self._fit.likelihood_fit
        causes = {
            mode: ModeMLEResults._of(each._model, fit.parts[str(mode)])
            for mode, each in self._causes.items()
        }
        return UnitMLEResults(self._unit, fit, causes)

    @property
    def posterior(self) -> PosteriorView:
        """The joint posterior of all the modes' parameters, labelled as in `params`."""
        views = dict(zip(self._causes, self._each(lambda each: each.posterior), strict=True))
        views = views if self._fit.independent else {}
        return ModesPosteriorView(self._fit.posterior, self._problem.model, self._index, views)

    @property
    def contamination(self) -> Any:
        """By mode, what the data chose in each `Contaminated` prior; None if there is none."""
        chosen = zip(self._causes, self._each(lambda each: each.contamination), strict=True)
        return {mode: each for mode, each in chosen if each is not None} or None

    def _remarks(self, table: pd.DataFrame, method: str) -> list[str]:
        fit, of_unit = self._fit, table.iloc[len(self._index) :]
        own = [*fit.conflicts(), *outside_interval_notes(of_unit, fit.loss)]
        return super()._remarks(table, method) + own

    def _how_computed(self) -> tuple[str, str]:
        """The modes' methods and errors, which are told apart only where that says something."""
        if not self._fit.independent:
            return super()._how_computed()
        described = {mode: each.posterior.describe() for mode, each in self._fit.parts.items()}
        methods = {how for how, _ in described.values()}
        by_mode = ". ".join(f"{mode}: {how}" for mode, (how, _) in described.items())
        method = methods.pop() if len(methods) == 1 else by_mode

        own = [each for _, errors in described.values() for each in errors]
        further = self._fit.posterior.describe()[1]
        if brief := in_brief(own + further):
            return method, brief
        if all(each == NO_ERROR for each in own):
            return method, in_full(further)
        error = in_brief(own) or ". ".join(
            f"{mode}: {in_brief(errors) or in_full(errors)}"
            for mode, (_, errors) in described.items()
        )
        return method, f"{error}. The whole unit adds: {in_full(further)}" if further else error
