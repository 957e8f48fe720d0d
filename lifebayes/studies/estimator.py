"""An estimator in a simulation study, and its values on a batch of samples."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.analyses.bootstrap import Bootstrap
from lifebayes.analyses.confidence import (
    BOOTSTRAPS,
    MLE_INTERVALS,
    bootstrap_interval,
    confidence_limits,
)
from lifebayes.api import check_likelihood_only
from lifebayes.censoring.base import Scheme
from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError, choice
from lifebayes.families.holding import freed_by, held_values
from lifebayes.families.law import Law
from lifebayes.families.registry import coordinates
from lifebayes.fitted.spacings import check_spacings_interval
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.assignment import assign_priors
from lifebayes.inference.posteriors.base import CREDIBLE_INTERVALS, Posterior, credible_limits
from lifebayes.inference.posteriors.build import APPROXIMATIONS, build_posterior, check_method
from lifebayes.inference.posteriors.data_priors.weak import has_weak
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.quantities import ALL, Lanes, Quantity
from lifebayes.inference.spacings import MPS, Spacings
from lifebayes.losses import Loss, bayes_estimate, bayes_risk, checked_loss
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import Array
from lifebayes.priors import EBayes, EmpiricalBayes, Prior
from lifebayes.studies.user_estimator import EstimatorFunction, user_estimates

BOOTSTRAP_REPS = 500
BLOCK = 2048

Parts = list[tuple[Lanes, Posterior]]
"""Posteriors, each of some members of a batch. A later one overrules an earlier."""


@dataclass(frozen=True)
class Estimator:
    """One estimator for `simulate` to apply to every simulated sample.

    With no arguments it is the maximum likelihood estimator (MLE), and with a prior it is a Bayes
    estimator.

    Args:
        prior: A prior or a dict of priors, as in `fit`. It may also be a function that takes true
            parameters by name and returns the prior, so that the prior follows the true values.
        loss: The loss that a Bayes estimate minimises. The default is `SquaredError()`.
        method: With a prior, how the posterior is computed: "auto", "exact", "lindley",
            "tierney-kadane" or "mcmc". With no prior, "mps" gives the maximum product of spacings
            in place of the MLE.
        interval: The kind of interval, which needs `alpha` in `simulate`. With no prior it is "log"
            (the default), "wald", "profile", "exact", "bootstrap", "bootstrap-t" or "bootstrap-bc";
            a bootstrap takes 500 resamples. With a prior it is "equal-tailed" (the default) or
            "hpd".
        function: An estimator of your own, which excludes the other arguments. It is called as
            `function(times, scheme)` and returns a dict of the free parameters. A sample on which
            it raises an exception, or gives NaN or a value out of range, is counted as failed.

    Examples:
        With five failures, the MLE of an exponential rate is on average 5 / 4 of the true rate.

        >>> import lifebayes as lb
        >>> estimators = {
        ...     "MLE": lb.Estimator(),
        ...     "unbiased": lb.Estimator(function=lambda times, scheme: {"rate": 4 / times.sum()}),
        ... }
        >>> study = lb.simulate("exponential", {"rate": 0.4}, lb.TypeII(5, 5), estimators, seed=1)
        >>> study.table["mean"].round(1).tolist()
        [0.5, 0.4]
    """

    prior: Any = None
    loss: Loss | None = None
    method: str = "auto"
    interval: str | None = None
    function: EstimatorFunction | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.function is not None and not callable(self.function):
            raise LifeBayesError(
                f"function must be a function of (times, scheme), not {self.function!r}."
            )
        settings = (self.prior, self.loss, self.interval)
        plain = self.method == "auto" and all(each is None for each in settings)
        if self.function is not None and not plain:
            raise LifeBayesError(
                "A function gives point estimates by itself, so it takes no prior, loss, method or"
                " interval. Make those a second Estimator."
            )
        if self.prior is None:
            check_likelihood_only(self.loss, self.method)
        else:
            checked_loss(self.loss, self.method)
        if self.method == MPS:
            check_spacings_interval(self.interval)
        if self.interval is not None:
            choice(
                "interval method",
                self.interval,
                MLE_INTERVALS if self.prior is None else CREDIBLE_INTERVALS,
            )


class Outcome(NamedTuple):
    """Each (targets, replicates); NaN where a value does not exist or was not asked for."""

    estimate: Array
    variance: Array
    risk: Array
    lower: Array
    upper: Array

    def totals(self, true: Array) -> Array:
        """By target: sums of variance, risk, cover and width, and the number of intervals."""
        good = np.isfinite(self.estimate)
        bounded = good & ~np.isnan(self.lower) & ~np.isnan(self.upper)
        sums = [
            (self.variance, good),
            (self.risk, good),
            ((self.lower <= true) & (true <= self.upper), bounded),
            (self.upper - self.lower, bounded),
            (bounded, bounded),
        ]
        return np.column_stack([np.where(mask, values, 0.0).sum(axis=1) for values, mask in sums])


class Recipe:
    """An estimator checked against a family, with held parameters at their true values."""

    def __init__(
        self,
        estimator: Estimator,
        law: Law,
        truth: dict[str, float],
        fixed: dict[str, float],
        free: list[str],
    ) -> None:
        self.estimator, self.method, self._law = estimator, estimator.method, law
        freed = freed_by(estimator.prior, law, fixed, free)
        held = held_values(
            law, {name: truth[name] for name in law.held if name not in freed} | fixed, freed
        )
        self.held = coordinates(law, held)
        self.names = tuple(name for name in law.links if name not in held)
        self.priors: dict[str, Prior] = {}
        self._loss = checked_loss(estimator.loss, self.method)
        if estimator.prior is not None:
            self.priors = assign_priors(estimator.prior, law, self.names)
            check_method(self.method, self.priors)
        self._integrated = sum(not isinstance(p, EmpiricalBayes) for p in self.priors.values())
        # Estimators that differ only in loss or interval share one fit.
        self._held_key = repr(held)
        self._key = repr((held, self.priors, self.method == MPS))

    @property
    def batch_size(self) -> int:
        """Replicates to take at once, so that the largest arrays stay near the cache's size."""
        if self.method == "mcmc" or self._integrated > MOST_PARAMETERS:
            return 16
        if any(isinstance(prior, EBayes) for prior in self.priors.values()):  # dozens of grids each
            return {1: 512, 2: 32, 3: 2}[self._integrated]
        if self.priors:
            return {1: 512, 2: 128, 3: 2}[self._integrated]
        return 32 if self.estimator.interval in BOOTSTRAPS else BLOCK

    def _parts(self, likelihood: Likelihood, method: str, rng: np.random.Generator) -> Parts:
        """The whole batch where a grid takes it, then one at a time the members that it cannot."""
        parts: Parts = []
        alone = np.arange(likelihood.size)
        # A weak prior, and the range of a threshold, differ from sample to sample.
        shared = not has_weak(self.priors) and THRESHOLD not in self.priors
        if (self._integrated < MOST_PARAMETERS or method == "mcmc") and shared:
            parts.append((ALL, build_posterior(likelihood, self.priors, method, rng)))
            alone = alone[parts[0][1].unresolved & (method != "exact") & (likelihood.size > 1)]
        for member in alone[:, None]:
            posterior = build_posterior(likelihood.take(member), self.priors, method, rng)
            parts.append((member, posterior))
        return parts

    def _posteriors(
        self, likelihood: Likelihood, rng: np.random.Generator, fits: dict[Any, Any]
    ) -> Parts:
        def by(method: str) -> Parts:
            if (self._key, method) not in fits:
                fits[self._key, method] = self._parts(likelihood, method, rng)
            parts: Parts = fits[self._key, method]
            return parts

        # An approximation can lean on the full posterior that another estimator needs.
        wanted = self.method in APPROXIMATIONS and (self._key, self.method) not in fits
        if wanted and not any(posterior.parts for _, posterior in by("auto")):
            approximate = APPROXIMATIONS[self.method]
            fits[self._key, self.method] = [(i, approximate(each)) for i, each in by("auto")]
        return by(self.method)

    def _maximum(self, likelihood: Likelihood, fits: dict[Any, Any]) -> Maximum:
        if (key := (self._held_key, type(likelihood))) not in fits:
            fits[key] = Maximum(likelihood)
        maximum: Maximum = fits[key]
        return maximum

    def _confidence_limits(
        self,
        maximum: Maximum,
        scheme: Scheme,
        targets: list[Quantity],
        alpha: float,
        rng: np.random.Generator,
        fits: dict[Any, Any],
    ) -> list[Array]:
        """The kinds of bootstrap interval share one set of refits."""
        interval, key = self.estimator.interval or "log", (self._key, "bootstrap")
        if interval not in BOOTSTRAPS:
            return confidence_limits(maximum, scheme, targets, alpha, interval, BOOTSTRAP_REPS, rng)
        if key not in fits:
            fits[key] = Bootstrap(maximum, scheme, BOOTSTRAP_REPS, rng, errors=True)
        return [bootstrap_interval(fits[key], each, alpha, interval) for each in targets]

    def apply(
        self,
        sample: Sample,
        scheme: Scheme,
        targets: list[Quantity],
        alpha: float | None,
        rng: np.random.Generator,
        fits: dict[Any, Any],
    ) -> Outcome:
        outcome = Outcome(*np.full((5, len(targets), sample.size), np.nan))
        if (function := self.estimator.function) is not None:
            point, found = user_estimates(function, self._law, self.held, sample, scheme)
            outcome.estimate[:] = [np.where(found, each.value(point), np.nan) for each in targets]
            return outcome
        likelihood = (Spacings if self.method == MPS else Likelihood)(self._law, sample, self.held)
        interval = self.estimator.interval
        if not self.priors:
            if (
                self.method == MPS
                and (self._held_key, Spacings) not in fits
                and not self._law.boundaries
            ):
                # Spacings are costly to search, and their peak lies near the likelihood's.
                plain = self._maximum(Likelihood(self._law, sample, self.held), fits)
                if plain.found.any():
                    parents = np.where(plain.found, np.arange(sample.size), plain.found.argmax())
                    fits[self._held_key, Spacings] = plain.refit(likelihood, parents)
            maximum = self._maximum(likelihood, fits)
            outcome.estimate[:] = [maximum.value(each) for each in targets]
            if alpha is not None and maximum.found.any():
                bounds = self._confidence_limits(maximum, scheme, targets, alpha, rng, fits)
                outcome.lower[:], outcome.upper[:] = np.stack(bounds, axis=1)
            return outcome

        def mle(target: Quantity, members: Lanes) -> Array:
            return self._maximum(likelihood, fits).value(target)[members]

        for members, posterior in self._posteriors(likelihood, rng, fits):
            loss = self._loss._beside(partial(mle, members=members))
            for i, target in enumerate(targets if posterior.exists.any() else []):
                estimate = bayes_estimate(loss, posterior, target)
                outcome.estimate[i, members] = estimate
                outcome.variance[i, members] = posterior.covariance(target, target)
                outcome.risk[i, members] = bayes_risk(loss, posterior, target, estimate)
                if alpha is not None:
                    limits = credible_limits(posterior, target, alpha, interval or "equal-tailed")
                    outcome.lower[i, members], outcome.upper[i, members] = limits
        return outcome
