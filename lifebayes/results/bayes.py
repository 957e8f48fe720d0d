"""The results of a Bayes fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import NoEstimateError, warn
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.posteriors import bayes_fit
from lifebayes.inference.posteriors.accuracy import in_brief, in_full
from lifebayes.losses import Linex, Loss, ZeroOne
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.priors import EmpiricalBayes
from lifebayes.results.base import Model, Report, Results
from lifebayes.results.joint import PosteriorView
from lifebayes.results.mle import MLEResults
from lifebayes.results.robustness import Contamination, chosen_contamination, sensitivity_table
from lifebayes.results.summary import figure
from lifebayes.results.targets import Targets, reported


class BayesResults(Results):
    """Bayes estimates, as `fit` returns them when it is given a prior.

    Each estimate minimises the posterior expected loss for that very quantity. So the estimate of a
    reliability is not the reliability at the estimated parameters. Users never call this
    constructor.

    Examples:
        The posterior of the rate is Gamma(2 + 4, 5 + 20).

        >>> import lifebayes as lb
        >>> res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
        >>> isinstance(res, lb.BayesResults)
        True
        >>> res.params.round(4).to_dict()
        {'rate': 0.24}
        >>> round(res.mean_life(), 4)  # 25 / 5, which is not 1 / 0.24
        5.0
    """

    _fit: PosteriorFit
    _mle_results = MLEResults

    @quiet
    def __init__(self, model: Model, prior: Any, loss: Loss | None, method: str, seed: Any) -> None:
        self._present(model, bayes_fit(model.problem, prior, loss, method, seed))

    def _estimates(self) -> Array:
        return reported(self._fit).by_row(self._fit.estimate)

    @property
    def params(self) -> pd.Series:
        """The Bayes estimates of the free parameters under the fit's loss, as a Series."""
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The posterior standard deviations of the parameters."""
        return self._series(reported(self._fit).by_row(self._fit.error))

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """Give the posterior covariance of the parameters."""
        return pd.DataFrame(self._fit.covariance(), self._index, self._index)

    @quiet
    def posterior_risk(self, t: Any = None, *, at: Any = None) -> pd.Series:
        """Give the posterior expected loss of each estimate, as a Series.

        Args:
            t: Ages at which the reliability and the hazard are included too.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
            >>> res.posterior_risk().round(6).to_dict()  # the posterior variance, 6 / 25²
            {'rate': 0.0096}
        """
        targets = reported(self._fit, t, at)
        return pd.Series(dict(zip(targets.names, targets.by_row(self._fit.risk), strict=True)))

    @cached_property
    @quiet
    def mle(self) -> MLEResults:
        """The maximum likelihood fit of the same model; a NoEstimateError if there is none."""
        return self._mle_results._of(self._model, self._fit.likelihood_fit)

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
        """The joint posterior, which has `sample`, `to_arviz`, `mode` and `diagnostics`."""
        return PosteriorView(self._fit.posterior, self._problem.model, self._index)

    @property
    def contamination(self) -> Contamination | None:
        """The `rate` and `weight` that the data chose in a `Contaminated` prior, or else None.

        The choice is by type II maximum likelihood. With `per_scale` it is an average over the
        draws.
        """
        return chosen_contamination(self._fit)

    @quiet
    def sensitivity(
        self,
        eps: Sequence[float] = (0, 0.2, 0.4, 0.6, 0.8, 1),
        t: Any = None,
        *,
        param: str | tuple[Any, str] | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """Show how far an estimate could move if a gamma prior were wrong.

        The prior is replaced by a mixture, in which another gamma prior has the weight ε. This is
        the ε-contamination class of `Contaminated`.

        Args:
            eps: The weights ε to try. At 0 the prior is the one that was given.
            t: An age whose reliability is estimated in place of the parameter.
            param: The parameter whose gamma prior is in doubt, if several have one. With failure
                modes it is a pair (mode, parameter), and the default is in the first mode.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.

        Returns:
            A DataFrame by ε. `estimate` is under the mixture that makes the data most likely.
            `lower` and `upper` are the least and the greatest posterior mean over all the mixtures.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
            >>> res.sensitivity([0]).round(4).loc[0].to_dict()
            {'estimate': 0.24, 'lower': 0.24, 'upper': 0.24}
        """
        return sensitivity_table(self._fit, eps, t, param, at)

    def _how_computed(self) -> tuple[str, str]:
        """The method, and the worst errors that it has met."""
        method, errors = self._fit.posterior.describe()
        return method, in_brief(errors) or in_full(errors)

    def _report(self, targets: Targets, table: pd.DataFrame) -> Report:
        fit, shown = self._fit, table.rename(columns={"se": "posterior sd"})
        if table["estimate"].isna().any():
            table["median"] = targets.by_row(fit.middle)
            shown.insert(1, "median", table["median"])
        method, error = self._how_computed()
        facts = [("Prior", fit.readable_priors)]
        if isinstance(chosen := self.contamination, Contamination):
            rate, weight = figure(chosen.rate), figure(chosen.weight)
            facts.append(
                ("ML-II", f"contaminant's rate {rate}, posterior weight of the base {weight}")
            )
        facts += [("Loss", repr(fit.loss)), ("Method", method), ("Numerical error", error)]
        if fit.proper and np.isfinite(fit.posterior.log_evidence[0]):
            facts.append(("Log evidence", figure(self.log_evidence, 7)))
        return Report("Bayes estimates", facts, shown)

    def _remarks(self, table: pd.DataFrame, method: str) -> list[str]:
        fit = self._fit
        notes = [*fit.conflicts(), *outside_interval_notes(table, fit.loss)]
        if any(isinstance(prior, EmpiricalBayes) for prior in fit.priors.values()):
            notes.append(
                "Standard deviations and intervals allow for the error of the marginal-likelihood"
                " estimate."
            )
        return notes


def outside_interval_notes(table: pd.DataFrame, loss: Loss) -> list[str]:
    """A note if some estimate lies outside its own limits, by more than rounding."""
    estimates = table["estimate"]
    if np.allclose(
        estimates, estimates.clip(table["lower"], table["upper"]), 1e-9, 0, equal_nan=True
    ):
        return []
    if isinstance(loss, Linex):
        why = ": Linex's c is per unit of each quantity, and is severe here."
    elif isinstance(loss, ZeroOne):
        why = ", as the mode of a one-sided or very skewed posterior can. method='hpd' includes it."
    else:
        why = (
            ", as it can if the interval is narrow or the posterior has a very long tail."
            " loss=AbsoluteError() gives the median."
        )
    return [f"An estimate lies outside its interval{why}"]
