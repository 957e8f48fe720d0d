"""A problem solved by maximum likelihood, and the reason where it cannot be."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifebayes.analyses.confidence import BOOTSTRAPS, MLE_INTERVALS, confidence_limits
from lifebayes.analyses.goodness import goodness_of_fit
from lifebayes.analyses.prediction import Survivors
from lifebayes.analyses.scenarios import Scenarios, bootstrap_scenarios, plug_in_scenario
from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.fitted.base import Fit, Interval
from lifebayes.inference.entries import entry_names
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
_GO_BAYESIAN = "make a Bayes fit, with a proper prior for every parameter (prior=...)"


def find_maximum(
    problem: Problem, start: Array | None = None, advise: bool = True, rivals: bool = True
) -> Maximum:
    """The MLE, or a NoEstimateError that says why there is none and, if `advise`, what to do.

    With no failures and a known shape, a maximum that was not found still gives bounds. A caller
    that wants only the likelihood's height can do without `rivals`, the warnings that the errors
    are not to be trusted.
    """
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

    def __init__(self, problem: Problem, maximum: Maximum, seed: Any) -> None:
        super().__init__(problem, seed)
        self.maximum, self.found = maximum, bool(maximum.found[0])
        self.for_errors = maximum
        """The maximum whose covariance gives the errors and the Wald limits."""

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
                f"The fitted {entry_names(quantity, infinite).removeprefix('the ')} is infinite, so"
                f" its estimate is NaN. {remark}"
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
            self._warn_of_threshold(entry_names(quantity, early), method)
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

    def _warn_of_threshold(self, names: str, method: str) -> None:
        regular = all(each.error > 0 and not each.moves for each in self.maximum.kinks)
        others = "method='profile' or " if regular and method != "profile" else "method="
        warn(
            f"The {method} method has no limits for {names}, since the threshold is uncertain and"
            f" could lie on either side of so early a time. Use {others}'bootstrap', or a Bayes"
            " fit."
        )

    def two_sided(self, interval: Interval) -> Interval:
        """With no failures, the one limit that there is has all of alpha already."""
        return super().two_sided(interval) if self.found else interval._replace(side=None)

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        alpha, method, reps, seed, _ = interval
        if self.found:
            rng = self.seed.generator(seed) if method in BOOTSTRAPS else None
            design = self.problem.record.design
            limits = confidence_limits(
                self.for_errors, design, quantities, alpha, method, reps, rng
            )
            return [
                self._checked(each, pair, method)
                for each, pair in zip(quantities, limits, strict=True)
            ]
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

    def scenarios(self, reps: int, seed: Any) -> Scenarios:
        maximum, rng = self._with_estimate(), self.seed.generator(seed)
        return bootstrap_scenarios(self.problem, maximum, reps, rng)

    def expected_failures(self, survivors: Survivors, horizon: float, averaged: float) -> float:
        """The plug-in count. An average over replicates would hang on the wildest of them."""
        return survivors.expected(plug_in_scenario(self.maximum), horizon)

    def goodness(self, reps: int, seed: Any) -> tuple[Array, Array]:
        """The statistics of fit, and their p-values."""
        record = self.problem.record
        return goodness_of_fit(
            self._with_estimate(), record.sample, record.design, reps, self.seed.generator(seed)
        )
