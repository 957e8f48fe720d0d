"""A problem solved by maximum likelihood, and the reason where it cannot be."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lifebayes.analyses.bootstrap import estimates_in_replicates
from lifebayes.analyses.confidence import BOOTSTRAPS, MLE_INTERVALS, confidence_limits
from lifebayes.analyses.goodness import goodness_of_fit
from lifebayes.analyses.modes import ModeRecord
from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios, bootstrap_scenarios, plug_in_scenario
from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.fitted.base import Fit, Interval, about_mode
from lifebayes.inference.blocks import sole_term
from lifebayes.inference.entries import entry_names, in_blocks
from lifebayes.inference.maxima.intervals import (
    hazard_direction,
    one_sided_bounds,
    standard_error,
    unrefuted,
)
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maxima.reasons import (
    warn_of_corner,
    warn_of_limit,
    warn_of_rival,
    why_none,
)
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.wall import Verdict
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.problem import Problem

_ONE_SIDED_ONLY = (
    "With no failures there is no finite MLE, so the estimates are NaN. predict and conf_int give "
    "one-sided bounds."
)
_CENTRED = ("log", "wald", "profile", "bootstrap-t")
_PLAUSIBLE = 0.05  # the least chance of seeing no failures that a plausible parameter gives
_ENTRIES_TIMES_CELLS = 250_000  # at a time, where each entry's search has matrices of d² cells
_NOT_FOR_SEVERAL = {
    "exact": "No pivot gives an exact interval for several fits at once. Use method='profile'.",
    "bootstrap-t": (
        "bootstrap-t needs each replicate's standard error, which is not kept for several fits at"
        " once. Use method='bootstrap-bc' or 'profile'."
    ),
}
_GO_BAYESIAN = "make a Bayes fit, with a proper prior for every parameter (prior=...)"


def find_maximum(
    problem: Problem, start: Array | None = None, advise: bool = True, rivals: bool = True
) -> Maximum:
    """The MLE, or a NoEstimateError that says why there is none and, if `advise`, what to do.

    With no failures and a known shape, a maximum that was not found still gives bounds. A caller
    that wants only the likelihood's height can do without `rivals`, the warnings that the errors
    are not to be trusted.
    """
    if problem.likelihood.blocks:
        blocks = {}
        for mode, part in problem.parts.items():
            with about_mode(mode):
                blocks[mode] = _maximum_of_mode(part, advise)
        return Maximum.of_blocks(problem.likelihood, blocks)
    maximum = Maximum(problem.likelihood, start).surveyed()
    if maximum.found[0]:
        if levels := problem.thin_levels():
            warn(
                f"There are fewer than two failure times at {' and at '.join(levels)}, which is too"
                " few to estimate a shape: the likelihood may even be unbounded there. Merge that"
                f" level with another, or {_GO_BAYESIAN}."
            )
        else:  # the warning above covers the spike at such a level
            warn_of_limit(maximum)
        if rivals:
            warn_of_rival(maximum)
            warn_of_corner(maximum)
        return maximum
    if (
        problem.n_failures == 0
        and problem.chosen
        and problem.names == (problem.model.scale,)
        and hazard_direction(problem.likelihood)
    ):
        warn(_ONE_SIDED_ONLY)
        return maximum
    reason, mend = _why_no_maximum(problem, maximum)
    raise NoEstimateError(f"{reason} {mend}" if advise else reason)


def _maximum_of_mode(problem: Problem, advise: bool) -> Maximum:
    """A mode's one failure can give a finite MLE of two parameters, by an accident of the ages."""
    is_mode = isinstance(problem.record, ModeRecord)  # and not a stress or a strength
    if is_mode and problem.n_failures == 1 and len(problem.names) > 1:
        reason = f"There is only one failure, which cannot give {' and '.join(problem.names)}."
        mend = (
            "Merge it with another mode, hold its shape (fixed={mode: {...}}), make it exponential"
            " (dist={mode: ...}), or make a Bayes fit (prior=Weak())."
        )
        raise NoEstimateError(f"{reason} {mend}" if advise else reason)
    try:
        return find_maximum(problem, advise=advise)
    except NoEstimateError as cause:
        if not advise:
            raise
        raise NoEstimateError(f"{cause} Or merge it with another mode.") from None


def _why_no_maximum(problem: Problem, maximum: Maximum) -> tuple[str, str]:
    """The reason, and what to do."""
    model, names = problem.model, problem.names
    if problem.n_failures == 0:
        shapes = [name for name in model.law.links if name not in (model.law.scale, *problem.fixed)]
        known = "fixed={" + ", ".join(f"{name!r}: ..." for name in shapes) + "}"
        if not shapes or model.scale not in names:
            known = "dist='weibull', fixed={'shape': ...}, where shape 1 is the exponential"
        if model.coefficients:
            known += ", with no covariates"
        prior = "Gamma(...)"
        if len(names) > 1:
            prior = "{" + ", ".join(f"{name!r}: ..." for name in names) + "}"
        return (
            "There is no finite MLE: with no failures, the likelihood rises for ever as life"
            " lengthens.",
            f"A proper prior (prior={prior}) or a known shape ({known}) still works: predict(t)"
            " then gives a lower bound on reliability.",
        )
    if problem.record.sample.tally is not None and len(names) > 1:
        return (
            f"There is no MLE: a count alone cannot tell {' from '.join(names)}.",
            "Give the failure times, or use fixed=.",
        )
    cause = why_none(maximum)
    reason = f"{cause.verdict.value}: {cause.clause}."
    if levels := problem.levels_without_failures():
        return (
            f"{reason} No unit failed at {' or '.join(levels)}.",
            f"Merge or drop that level, or {_GO_BAYESIAN}.",
        )
    if levels := problem.thin_levels():
        return (
            f"{reason} There is only one failure time at {' and at '.join(levels)}.",
            f"Merge or drop that level, or {_GO_BAYESIAN}.",
        )
    mends = [cause.mend] if cause.mend else []
    if len(names) > 1 and cause.verdict != Verdict.IRREGULAR:
        mends.append("hold a parameter with fixed=")
    if "scale" in model.held and "scale" in problem.fixed and "scale" not in problem.chosen:
        mends.append('free the scale (free="scale")')
    mend = f"{', '.join(mends)}, or {_GO_BAYESIAN}." if mends else f"{_GO_BAYESIAN}."
    return reason, mend[0].upper() + mend[1:]


class MaximumFit(Fit):
    """Plug-in estimates, with errors from the observed information."""

    interval_methods, interval_kind = MLE_INTERVALS, "confidence"
    parts: Mapping[str, "MaximumFit"]

    def __init__(self, problem: Problem, maximum: Maximum, seed: Any) -> None:
        super().__init__(problem, seed)
        self.maximum, self.found = maximum, bool(maximum.found[0])
        self.for_errors = maximum
        """The maximum whose covariance gives the errors and the Wald limits."""
        self.parts = {}
        for name, part in problem.parts.items():
            own = maximum.blocks.get(name) or Maximum(part.likelihood, peak=maximum.peak)
            own.survey = own.survey or maximum.survey
            self.parts[name] = MaximumFit(part, own, seed)

    def restricted(self, problem: Problem) -> "MaximumFit":
        maximum = self.maximum
        if self.independent:
            blocks = {name: maximum.blocks[name] for name in problem.parts}
            maximum = Maximum.of_blocks(problem.likelihood, blocks)
        return MaximumFit(problem, maximum, self.seed.given)

    @property
    def likelihood_fit(self) -> "MaximumFit":
        return self

    def coordinate_covariance(self) -> Array:
        """Of the free parameters on their unconstrained scales."""
        own = np.isin(self.maximum.likelihood.names, self.problem.names)
        return np.asarray(self.for_errors.peak.covariance[0][own][:, own])

    def covariance(self) -> Array:
        slopes = self.problem.model.value_slopes(self.maximum.point, self.problem.names)
        return np.asarray(self.coordinate_covariance() * np.outer(slopes, slopes))

    @property
    @quiet
    def log_likelihood(self) -> float:
        if self.found and not self.problem.model.smooth:  # at a corner, Newton's last step counts
            return float(self.problem.likelihood(self.maximum.point)[0])
        return float(self.maximum.peak.value[0]) if self.found else np.nan

    def estimate(self, quantity: Quantity, loss: Loss | None = None) -> Array:
        if loss is not None:
            raise LifeBayesError(
                "A loss needs a prior, and this is a maximum likelihood fit. Fit with prior= to"
                f" use {loss!r}."
            )
        values = self.maximum.value(quantity)
        infinite = ~np.isfinite(values)
        if not self.found:
            warn(_ONE_SIDED_ONLY)
        elif infinite.any():
            remark = "Quantiles and reliabilities always exist."
            if self.problem.model.spares_some:
                remark = "Cured units never fail, so only quantiles below 1 - cured are finite."
            warn(
                f"At the fit, {entry_names(quantity, infinite)} is infinite, so its estimate is"
                f" NaN. {remark}"
            )
        return np.where(infinite, np.nan, values)

    def error(self, quantity: Quantity) -> Array:
        errors = np.where(
            self._infinite(quantity), np.nan, standard_error(self.for_errors, quantity)
        )
        if (silent := (errors == 0) & self.maximum.near_kink(quantity)).any():
            warn(
                f"There is no standard error for {entry_names(quantity, silent)}, before the"
                " estimated threshold. The true threshold may be earlier."
            )
        return np.where(silent, np.nan, errors)

    def _infinite(self, quantity: Quantity) -> Array:
        """Truly so, rather than by overflow."""
        v = quantity.coordinate(self.maximum.point)
        return np.asarray(np.isinf(v) & np.isinf(quantity.link.value(v)))

    def _checked(self, quantity: Quantity, limits: Array, method: str) -> Array:
        """An interval that is laid about the estimate says nothing where that is infinite."""
        if method in _CENTRED:
            limits = np.where(self._infinite(quantity), np.nan, limits)
        missing = np.isnan(limits[0]) | np.isnan(limits[1])
        early = self.maximum.near_kink(quantity) & (method in _CENTRED)
        if method == "profile":  # which has given its own reason, unless it could not start
            errors = standard_error(self.maximum, quantity)
            early &= missing
            missing &= self._infinite(quantity) | np.isnan(errors)
        if early.any():
            regular = all(each.error > 0 and not each.moves for each in self.maximum.kinks)
            others = "method='profile' or " if regular and method != "profile" else "method="
            warn(
                f"The {method} method has no limits for {entry_names(quantity, early)}, since the"
                " threshold is uncertain and could lie on either side of so early a time. Use"
                f" {others}'bootstrap', or a Bayes fit."
            )
            limits, missing = np.where(early, np.nan, limits), missing & ~early
        if missing.any() and method == "bootstrap-bc":
            warn(
                f"A limit is NaN for {entry_names(quantity, missing)}: it is undefined in too many"
                " replicates, or the estimates all err to one side. Try method='bootstrap'."
            )
        elif missing.any():
            mend = "Try method='bootstrap'." if method in _CENTRED else "Try method='profile'."
            warn(
                f"A limit is NaN for {entry_names(quantity, missing)}, which has no standard"
                f" error, or is infinite or undefined at the estimate or near it. {mend}"
            )
        return limits

    def two_sided(self, interval: Interval) -> Interval:
        """With no failures, the one limit that there is has all of alpha already."""
        return super().two_sided(interval) if self.found else interval._replace(side=None)

    def _limits_about_estimate(
        self, quantities: Sequence[Quantity], interval: Interval
    ) -> list[Array]:
        alpha, method, reps, seed, _ = interval
        maximum, design, refits = self.for_errors, self.problem.record.design, self.problem.refits
        if refits is not None and method in _NOT_FOR_SEVERAL:
            raise LifeBayesError(_NOT_FOR_SEVERAL[method])
        rng = self.seed.generator(seed) if method in BOOTSTRAPS else None
        limits = confidence_limits(maximum, refits or design, quantities, alpha, method, reps, rng)
        return [self._checked(*each, method) for each in zip(quantities, limits, strict=True)]

    def _profile_of_blocks(self, quantity: Quantity, interval: Interval) -> Array:
        """The likelihood is a product, so what depends on one part has that part's own profile."""
        if sole := sole_term(quantity):
            part, own = sole
            with about_mode(part):
                return self.parts[part].both_limits([own], interval)[0]
        limits, cells = self._limits_about_estimate, len(self.problem.names) ** 2
        at_once = _ENTRIES_TIMES_CELLS // cells
        return in_blocks(lambda some: limits([some], interval)[0], quantity, at_once)

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        alpha, method = interval.alpha, interval.method
        if self.independent and method == "profile":
            return [self._profile_of_blocks(each, interval) for each in quantities]
        if self.found:
            return self._limits_about_estimate(quantities, interval)
        if method not in ("log", "exact"):
            raise NoEstimateError(
                f"With no failures there is no {method} interval. Leave method out, for the"
                " one-sided bound."
            )
        path = unrefuted(self.maximum, alpha)
        return [one_sided_bounds(path, each) for each in quantities]

    def limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        limits = super().limits(quantities, interval)
        for kink in self.maximum.kinks if interval.side != "lower" else ():
            limits = [kink.capped(*each) for each in zip(quantities, limits, strict=True)]
        return limits

    def middle(self, quantity: Quantity) -> Array:
        return self._with_estimate().value(quantity)

    def plausible(self) -> Point:
        return self.maximum.point if self.found else unrefuted(self.maximum, _PLAUSIBLE)

    def _with_estimate(self) -> Maximum:
        if not self.found:
            raise NoEstimateError(
                "With no failures there is no MLE, and so no fitted distribution. Forecasts and"
                " curves need a Bayes fit with a proper prior; a test of fit needs failures."
            )
        return self.maximum

    def refits(self, reps: int, rng: np.random.Generator) -> Array:
        """The estimates (parameters, reps) in simulated tests; NaN where there are none."""
        if self.problem.refits is not None:
            return self.problem.refits(reps, rng)
        return estimates_in_replicates(self.maximum, self.problem.record.design, reps, rng)

    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        maximum, rng = self._with_estimate(), self.seed.generator(seed)
        return bootstrap_scenarios(self.problem, maximum, reps, rng)

    def expected_failures(self, survivors: Survivors, horizon: float, averaged: float) -> float:
        """The plug-in count. An average over replicates would hang on the wildest of them."""
        return survivors.expected(plug_in_scenario(self.problem, self.maximum), horizon)

    def goodness(self, reps: int, seed: Any) -> tuple[Array, Array]:
        """The statistics of fit, and their p-values."""
        self.problem.check_alone("A test of fit")
        record = self.problem.record
        return goodness_of_fit(
            self._with_estimate(), record.sample, record.design, reps, self.seed.generator(seed)
        )
