"""A problem solved by Bayes' rule."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios, posterior_scenarios
from lifebayes.errors import NoEstimateError, warn
from lifebayes.fitted.base import Fit, Interval
from lifebayes.fitted.mle import MaximumFit, find_maximum
from lifebayes.inference.entries import by_entry, entry_names, flagged_names
from lifebayes.inference.posteriors.assignment import stated_name
from lifebayes.inference.posteriors.base import CREDIBLE_INTERVALS, Posterior, credible_limits
from lifebayes.inference.posteriors.build import APPROXIMATIONS
from lifebayes.inference.posteriors.conflict import contradicted
from lifebayes.inference.posteriors.data_priors.weak import has_weak
from lifebayes.inference.posteriors.endless import tamed
from lifebayes.inference.posteriors.independent.product import product_of
from lifebayes.inference.quantities import Quantity
from lifebayes.losses import Loss, SquaredError, bayes_estimate, bayes_risk, checked_loss
from lifebayes.numerics.arrays import Array, Point
from lifebayes.priors import Prior
from lifebayes.problem import Problem

# A decimal of eight characters or more, in the repr of a prior.
_LONG_NUMBER = re.compile(r"(?<![\w.])(?=[\d.]{8})\d*\.\d+(e[+-]?\d+)?")
_LOG_TINY = -300.0  # with a greater log mean, a variance of 0 is that of a constant


def _rounded(value: float) -> str:
    return f"{float(f'{value:.4g}'):g}"


def _by_block(posterior: Posterior, answer: Callable[[Quantity], Array], of: Quantity) -> Array:
    return by_entry(answer, tamed(posterior, of), posterior.entries_at_once)


class PosteriorFit(Fit):
    """Bayes estimates under a loss. The functions of `posteriors.py` make one."""

    interval_methods, interval_kind = CREDIBLE_INTERVALS, "credible"
    parts: Mapping[str, "PosteriorFit"]
    scramble = 0
    """The seed of the Sobol' points, if the posterior is a product."""

    def __init__(
        self,
        problem: Problem,
        priors: dict[str, Prior],
        posterior: Posterior,
        loss: Loss,
        method: str,
        seed: Any,
        parts: Mapping[str, "PosteriorFit"] | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self.priors, self.posterior, self.loss, self.method = priors, posterior, loss, method
        self.parts = parts or {}

    def product_with(self, others: Mapping[str, Posterior], problem: Problem) -> Posterior:
        """The posterior of a problem's independent parts, with `others` in place of their own."""
        posteriors = {k: others.get(k, self.parts[k].posterior) for k in problem.parts}
        return product_of(posteriors, problem.likelihood.held, self.scramble)

    def restricted(self, problem: Problem) -> "PosteriorFit":
        parts = {name: self.parts[name] for name in problem.parts}
        priors, posterior = self.priors, self.posterior
        if self.independent:
            priors = {name: priors[name] for name in problem.names}
            posterior = self.product_with({}, problem)
        fit = PosteriorFit(
            problem, priors, posterior, self.loss, self.method, self.seed.given, parts
        )
        fit.scramble = self.scramble
        return fit

    @property
    def proper(self) -> bool:
        """Whether all the priors are."""
        return all(prior._proper for prior in self.priors.values())

    @property
    def prior_label(self) -> str:
        if not self.parts:
            return ", ".join(f"{stated_name(name, p)} ~ {p!r}" for name, p in self.priors.items())
        by_part = {name: part.prior_label for name, part in self.parts.items()}
        if len(distinct := set(by_part.values())) == 1:
            return distinct.pop()
        return "; ".join(f"{name}: {each}" for name, each in by_part.items())

    @property
    def readable_priors(self) -> str:
        """The same, with long constants rounded to four digits."""
        if self.parts:
            return self.prior_label

        def readable(prior: Prior) -> str:
            return _LONG_NUMBER.sub(lambda number: _rounded(float(number[0])), repr(prior))

        return ", ".join(f"{stated_name(n, p)} ~ {readable(p)}" for n, p in self.priors.items())

    def conflicts(self) -> list[str]:
        """A sentence for each prior that the data plainly contradict.

        It is the fit that has the whole of a likelihood which says so.
        """
        if self.independent or self.problem.names != self.problem.likelihood.names:
            return []
        return [
            f"The data contradict the prior of {name}: alone they put it near {value:.3g},"
            " where that prior has next to no weight. Check the prior and its unit."
            for name, value in contradicted(self.posterior.target).items()
        ]

    @cached_property
    def likelihood_fit(self) -> MaximumFit:
        """The MLE of the same problem; a NoEstimateError if there is none."""
        return MaximumFit(self.problem, find_maximum(self.problem, advise=False), self.seed.given)

    def _mle(self, quantity: Quantity) -> Array:
        try:
            return self.likelihood_fit.middle(quantity)
        except NoEstimateError as cause:
            raise NoEstimateError(
                f"A balanced loss needs the MLE. {cause} Use the loss without Balanced."
            ) from None

    def _cause(self) -> str:
        if self.method in APPROXIMATIONS:
            return (
                f"its expectation is infinite, or the {APPROXIMATIONS[self.method].title}"
                " approximation breaks down (the logarithm of a negative number, or a value out of"
                " range); method='auto' tells which"
            )
        return "the posterior expectation it needs is infinite (or overflows floating point)"

    def _chosen(self, loss: Loss | None) -> Loss:
        return self.loss if loss is None else checked_loss(loss, self.method)

    def estimate(self, quantity: Quantity, loss: Loss | None = None) -> Array:
        return self.estimate_under(self.posterior, quantity, self._chosen(loss))

    def estimate_under(self, posterior: Posterior, quantity: Quantity, loss: Loss) -> Array:
        """The estimate under any posterior of this problem."""
        return self._estimates(posterior, [quantity], loss)[0]

    def _estimates(
        self, posterior: Posterior, quantities: Sequence[Quantity], loss: Loss
    ) -> list[Array]:
        """With one warning for each reason that some are missing."""
        loss = loss._beside(self._mle)
        answer = partial(bayes_estimate, loss, posterior)
        values = [_by_block(posterior, answer, each) for each in quantities]
        objections = [loss._objection(each) for each in quantities]
        for objection in dict.fromkeys(objections):
            flags = [
                np.isnan(v) & (o == objection) for v, o in zip(values, objections, strict=True)
            ]
            if names := flagged_names(quantities, flags):
                warn(
                    f"The estimate of {names} under {loss!r} does not exist and is NaN:"
                    f" {objection or self._cause()}. {self._what_works(loss)}"
                )
        return values

    def _what_works(self, loss: Loss) -> str:
        if self.method in APPROXIMATIONS:
            return "The median, loss=AbsoluteError() with method='auto', always exists."
        advice = "The median, loss=AbsoluteError(), always exists."
        model = self.problem.model
        # In other families a quantile's mean can overflow, or some units may never fail.
        weak_has_means = model.core.location_scale and model.one_shape and not model.spares_some
        if isinstance(loss, SquaredError) and weak_has_means and not has_weak(self.priors):
            advice += " With prior=Weak(), so do the means of the parameters and of quantiles."
        return advice

    def _deviation(self, quantity: Quantity) -> Array:
        posterior = self.posterior

        def deviation(entry: Quantity) -> Array:
            variance = posterior.covariance(entry, entry)
            errors = np.sqrt(variance)
            if entry.link.low == 0 and (lost := variance < np.finfo(float).tiny).any():
                # The square of a tiny quantity underflows, but not the logarithms of its moments.
                first, second = (posterior.log_moment(entry, power) for power in (1.0, 2.0))
                by_logs = np.exp(second / 2) * np.sqrt(np.abs(np.expm1(2 * first - second)))
                errors = np.where(lost & (first < _LOG_TINY), np.nan_to_num(by_logs), errors)
            return errors

        errors = _by_block(posterior, deviation, quantity)
        return np.where(np.isfinite(errors), errors, np.nan)

    def _warn_of_deviations(self, names: str) -> None:
        if names:
            warn(
                f"The posterior standard deviation of {names} is NaN: {self._cause()}. Its interval"
                " stands."
            )

    def error(self, quantity: Quantity) -> Array:
        errors = self._deviation(quantity)
        self._warn_of_deviations(entry_names(quantity, np.isnan(errors)))
        return errors

    def estimates_and_errors(
        self, quantities: Sequence[Quantity], loss: Loss | None = None
    ) -> list[Array]:
        loss = self._chosen(loss)
        estimates = self._estimates(self.posterior, quantities, loss)
        pairs = [
            np.stack([values, self._deviation(each)])
            for each, values in zip(quantities, estimates, strict=True)
        ]
        # What has no mean has no standard deviation, which needs no second warning.
        means = isinstance(loss, SquaredError)
        flags = [np.isnan(errors) & ~(means & np.isnan(values)) for values, errors in pairs]
        self._warn_of_deviations(flagged_names(quantities, flags))
        return pairs

    def covariance(self) -> Array:
        parameters = self.parameters
        matrix = np.diag([self.error(each)[0] ** 2 for each in parameters])
        for i, j in zip(*np.triu_indices(len(parameters), 1), strict=True):
            known = np.isfinite(matrix[i, i] + matrix[j, j])
            matrix[i, j] = matrix[j, i] = (
                self.posterior.covariance(parameters[i], parameters[j])[0] if known else np.nan
            )
        return matrix

    def risk(self, quantity: Quantity) -> Array:
        """The posterior expected loss of the estimate."""
        loss, posterior = self.loss._beside(self._mle), self.posterior
        estimates = self.estimate(quantity)

        def least_risk(entry: Quantity) -> Array:
            return bayes_risk(loss, posterior, entry, bayes_estimate(loss, posterior, entry))

        risks = _by_block(posterior, least_risk, quantity)
        if (missing := np.isnan(risks) & ~np.isnan(estimates)).any():
            warn(f"The posterior risk of {entry_names(quantity, missing)} is NaN: {self._cause()}.")
        return risks

    def two_sided(self, interval: Interval) -> Interval:
        """A one-sided bound is a quantile of the posterior, so there is no shortest one to seek."""
        return super().two_sided(interval)._replace(method="equal-tailed")

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        def credible(entry: Quantity) -> Array:
            return credible_limits(self.posterior, entry, interval.alpha, interval.method)

        limits = [_by_block(self.posterior, credible, each) for each in quantities]
        if names := flagged_names(quantities, [np.isnan(low) | np.isnan(up) for low, up in limits]):
            mend = "method='equal-tailed', or " if interval.method == "hpd" else ""
            warn(
                f"A limit is NaN for {names}: the posterior is too irregular there. Try"
                f" {mend}firmer priors."
            )
        return limits

    def middle(self, quantity: Quantity) -> Array:
        marginal = self.posterior.marginal
        return _by_block(self.posterior, lambda entry: marginal(entry).quantile([0.5])[0], quantity)

    def fitted_point(self) -> Point:
        """The posterior mean of the coordinates, which keeps coefficients in step."""
        nodes, weights = self.posterior.nodes()
        names = self.problem.names
        return self.problem.point(
            np.sum(weights * np.ravel(nodes[k]), keepdims=True) for k in names
        )

    def plausible(self) -> Point:
        return self.posterior.nodes()[0]

    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        return posterior_scenarios(self.problem.model, self.posterior)

    def expected_failures(self, survivors: Survivors, horizon: float, averaged: float) -> float:
        if not self.problem.record.sample.renewed or horizon == 0:
            return averaged
        if self.parts:
            return sum(
                each.expected_failures(survivors, horizon, 0) for each in self.parts.values()
            )
        # This count has no upper bound, so only the posterior's own integral can tell its mean.
        stop = survivors.stop
        increase = self.problem.quantities().cumulative_between(stop, stop + horizon)
        return self.problem.n_units * float(self.estimate(increase, SquaredError())[0])
