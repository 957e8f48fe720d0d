"""The results of a Bayes fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.analyses.prediction import Scenarios, posterior_scenarios
from lifebayes.analyses.sensitivity import Sensitivity
from lifebayes.errors import LifeBayesError, NoEstimateError, choice, generator, warn
from lifebayes.inference.posteriors.assignment import assign_priors
from lifebayes.inference.posteriors.base import CREDIBLE_INTERVALS, Posterior, credible_limits
from lifebayes.inference.posteriors.build import APPROXIMATIONS, build_posterior, check_method
from lifebayes.inference.posteriors.contamination import Mixture
from lifebayes.inference.posteriors.empirical import Empirical
from lifebayes.inference.posteriors.per_scale import PerScale
from lifebayes.inference.quantities import Quantity
from lifebayes.losses import Linex, Loss, SquaredError, bayes_estimate, bayes_risk, checked_loss
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.results.base import Results
from lifebayes.results.joint import PosteriorView
from lifebayes.results.mle import MLEResults
from lifebayes.results.summary import figure

if TYPE_CHECKING:
    from lifebayes.model import LifetimeModel


@dataclass(frozen=True)
class Contamination:
    """The ML-II choice: the contaminant's rate, and the posterior weight of the base prior."""

    rate: float
    weight: float


class BayesResults(Results):
    """Bayes estimates under a loss. Each is that of the quantity itself, not a plug-in."""

    _INTERVALS = CREDIBLE_INTERVALS

    def __init__(
        self, model: "LifetimeModel", prior: Any, loss: Loss | None, method: str, seed: Any
    ) -> None:
        super().__init__(model, seed)
        self._priors, self._method = assign_priors(prior, model._law, model._names), method
        check_method(method, self._priors)
        self._loss = checked_loss(loss, method)
        if model._record.sample.tally is not None and len(model._names) > 1:
            warn(
                f"A count alone cannot tell {' from '.join(model._names)}: only the priors separate"
                " them. Give the failure times if you have them."
            )
        self._posterior = build_posterior(model._likelihood, self._priors, method, generator(seed))
        if not self._posterior.exists[0]:
            reason = model._why_no_estimate(self._posterior.why_none())
            mend = " Use proper priors, such as Gamma, or hold a parameter with fixed=." * (
                "improper" in reason
            )
            raise NoEstimateError(f"There is no Bayes estimate: {reason}.{mend}")
        self._values = [self._estimate(each, None) for each in self._parameters]

    @property
    def params(self) -> pd.Series:
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """Posterior standard deviations."""
        return self._series([self._error(each) for each in self._parameters])

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance."""
        parameters = self._parameters
        matrix = np.diag([self._error(each) ** 2 for each in parameters])
        for i, j in zip(*np.triu_indices(len(parameters), 1), strict=True):
            known = np.isfinite(matrix[i, i] + matrix[j, j])
            matrix[i, j] = matrix[j, i] = (
                self._posterior.covariance(parameters[i], parameters[j])[0] if known else np.nan
            )
        return pd.DataFrame(matrix, self._index, self._index)

    @quiet
    def posterior_risk(self, t: Any = None, *, at: Any = None) -> pd.Series:
        """The expected loss of each estimate; with `t`, of R(t) and h(t) too."""
        risks = {}
        for quantity in self._targets(t, at):
            estimate = np.array([self._estimate(quantity, None)])
            risks[quantity.name] = float(
                bayes_risk(self._loss, self._posterior, quantity, estimate)[0]
            )
            if np.isnan(risks[quantity.name]) and not np.isnan(estimate[0]):
                warn(f"The posterior risk of {quantity.name} is NaN: {self._cause()}.")
        return pd.Series(risks)

    @cached_property
    def mle(self) -> MLEResults:
        """The maximum likelihood fit of the same model; a NoEstimateError if there is none."""
        return self.model.fit(seed=self._seed)

    @property
    def _likelihood_fit(self) -> MLEResults:
        return self.mle

    @property
    def llf(self) -> float:
        """The log-likelihood at the MLE."""
        try:
            return self.mle.llf
        except NoEstimateError as cause:
            warn(f"llf, aic and bic are NaN. {cause}")
            return np.nan

    @property
    def _proper(self) -> bool:
        return all(prior._proper for prior in self._priors.values())

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, without the combinatorial constant."""
        value = float(self._posterior.log_evidence[0]) if self._proper else np.nan
        if np.isnan(value):
            cause = (
                "this sampler does not give it"
                if self._proper
                else "an improper prior has no normalising constant. Use proper priors"
            )
            warn(f"log_evidence is NaN: {cause}.")
        return value

    @property
    def posterior(self) -> PosteriorView:
        return PosteriorView(self._posterior, self._index)

    @property
    def contamination(self) -> Contamination | None:
        """The ML-II choice under a `Contaminated` prior (averaged if `per_scale`), else None."""
        found: list[Mixture | PerScale] = [
            *self._posterior.find(Mixture),
            *self._posterior.find(PerScale),
        ]
        for chosen in found:
            return Contamination(float(chosen.rate[0]), float(chosen.base_weight[0]))
        return None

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
        study = Sensitivity(self.model._likelihood, self._priors, param)
        quantity = self._one_target(t, study.name, at)
        levels = study.levels(eps)
        estimates = [self._reported(study.mixture(level), quantity, self._loss) for level in levels]
        least, greatest = study.mean_range(quantity, levels)
        return pd.DataFrame(
            {"estimate": estimates, "lower": least, "upper": greatest}, pd.Index(levels, name="eps")
        ).rename_axis(columns=quantity.name)

    def _one_target(self, t: Any, name: str, at: Any) -> Quantity:
        if t is None:
            return self._parameters[
                self.model._names.index(choice("free parameter", name, self.model._names))
            ]
        if len(times := self._times(t)) != 1:
            raise LifeBayesError("t is one time here. Make one call for each.")
        return self.model._quantities(at).reliability(float(times[0]))

    def _cause(self) -> str:
        if self._method in APPROXIMATIONS:
            return (
                f"its expectation is infinite, or the {APPROXIMATIONS[self._method].title}"
                " approximation breaks down (the logarithm of a negative number, or a value out of"
                " range); method='exact' tells which"
            )
        return "the posterior expectation it needs is infinite (or overflows floating point)"

    def _reported(self, posterior: Posterior, quantity: Quantity, loss: Loss) -> float:
        value = float(bayes_estimate(loss, posterior, quantity)[0])
        if np.isnan(value):
            warn(
                f"The estimate of {quantity.name} under {loss!r} does not exist and is NaN:"
                f" {loss._objection(quantity) or self._cause()}. The median, loss=AbsoluteError(),"
                " always exists."
            )
        return value

    def _estimate(self, quantity: Quantity, loss: Loss | None) -> float:
        return self._reported(
            self._posterior,
            quantity,
            self._loss if loss is None else checked_loss(loss, self._method),
        )

    def _error(self, quantity: Quantity) -> float:
        error = float(np.sqrt(self._posterior.covariance(quantity, quantity)[0]))
        if not np.isfinite(error):
            error = np.nan
            warn(
                f"The posterior standard deviation of {quantity.name} is NaN: {self._cause()}. Its"
                " interval stands."
            )
        return error

    def _intervals(
        self, quantities: list[Quantity], alpha: float, method: str, reps: int, seed: Any
    ) -> Array:
        limits = np.array([credible_limits(self._posterior, q, alpha, method) for q in quantities])
        if np.isnan(limits).any():
            warn("A limit is NaN: the posterior is too irregular there. Try firmer priors.")
        return limits

    def _middle(self, quantity: Quantity) -> float:
        return float(self._posterior.marginal(quantity).quantile([0.5])[0, 0])

    def _mean(self, quantity: Quantity) -> float:
        return self._estimate(quantity, SquaredError())

    def _plausible(self) -> Point:
        return self._posterior.nodes()[0]

    def _scenarios(self, reps: int, seed: Any) -> Scenarios:
        return posterior_scenarios(self._posterior)

    def _prior_label(self) -> str:
        return ", ".join(f"{name} ~ {prior!r}" for name, prior in self._priors.items())

    def _report(
        self, table: pd.DataFrame, alpha: float
    ) -> tuple[str, list[tuple[str, str]], pd.DataFrame, list[str]]:
        method, error = self._posterior.describe()
        facts = [("Prior", self._prior_label())]
        if chosen := self.contamination:
            facts.append(
                (
                    "ML-II",
                    (
                        f"contaminant's rate {figure(chosen.rate)}, posterior weight of the base"
                        f" {figure(chosen.weight)}"
                    ),
                )
            )
        facts += [("Loss", repr(self._loss)), ("Method", method), ("Numerical error", error)]
        if self._proper and np.isfinite(self._posterior.log_evidence[0]):
            facts.append(("Log evidence", figure(self.log_evidence, 7)))
        notes = ["Intervals: equal-tailed credible."]
        if (
            isinstance(self._loss, Linex)
            and ((table["estimate"] < table["lower"]) | (table["estimate"] > table["upper"])).any()
        ):
            notes.append(
                "An estimate lies outside its interval: Linex's c is per unit of each quantity, and"
                " is severe here."
            )
        if self._posterior.find(Empirical):
            notes.append(
                "Standard deviations and intervals allow for the error of the marginal-likelihood"
                " estimate."
            )
        return "Bayes estimates", facts, table.rename(columns={"se": "posterior sd"}), notes
