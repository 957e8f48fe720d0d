"""Ratios by coefficient, and Wald tests as statsmodels has them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from lifebayes.errors import LifeBayesError, NoEstimateError, choice, warn
from lifebayes.families.law import TRIAL_COORDINATES, Law
from lifebayes.fitted.base import Fit
from lifebayes.inference.quantities import Quantity
from lifebayes.models.regression.model import slopes_of
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, REAL
from lifebayes.problem import Problem
from lifebayes.results.targets import Targets

_LEVELS = np.array([[-1.0], [0.0]])  # of log H, between which its slope is taken
_LOG_AGES = np.linspace(-40, 40, 81)[:, None]  # relative to the time at which H is 1
_LOWEST_LEVEL = -15.0  # of log H, below which a user's formula may be rounded
_STRAIGHT = 1e-7


def _is_straight(law: Law, u: Point) -> bool:
    """Whether log H keeps to the line through two of its quantiles, in whatever unit of time."""
    early, late = law.log_time(_LEVELS, u)
    if not np.isfinite(late - early).all():
        return False
    ages = np.concatenate([_LOG_AGES + 0 * late, np.linspace(-8, 2, 11)[:, None] * (late - early)])
    line = ages / (late - early)
    gap = abs(law.log_cumulative(late + ages, u) - line) / np.maximum(abs(line), 1.0)
    return not ((gap > _STRAIGHT) & (line > _LOWEST_LEVEL)).any()


def _fitted_point(fit: Fit) -> Point:
    """The family's own parameters at their central values, with no stretch of time."""
    problem, law = fit.problem, fit.problem.model.law
    point = dict.fromkeys(law.links, np.zeros(1)) | problem.likelihood.held
    for name in problem.names:
        if name in law.links and name != law.scale:
            point[name] = np.atleast_1d(
                fit.middle(Quantity(name, partial(_coordinate, name), REAL))
            )
    return point


def _coordinate(name: str, u: Point, _: Array) -> Array:
    return u[name]


def _hazard_times(fit: Fit) -> Array:
    """Two log times at which to take the slope of log H, unless hazards are not proportional.

    Stretching time multiplies the hazard only if log H is straight in log time. It must be so at
    the estimates, and not there alone.
    """
    law, fitted = fit.problem.model.law, _fitted_point(fit)
    trial = dict.fromkeys(law.links, TRIAL_COORDINATES) | fit.problem.likelihood.held
    if not (_is_straight(law, trial) and _is_straight(law, fitted)):
        raise LifeBayesError(
            f"Hazards are not proportional in the {law.title} model, so their ratio changes"
            " with age. Use kind='time', or the Weibull."
        )
    return law.log_time(_LEVELS, _unstretched(law, fitted))


def _unstretched(law: Law, u: Point) -> Point:
    return u | {law.scale: np.zeros(1)} if law.scale else u


def _check_ancillary(problem: Problem, kind: str) -> None:
    """A ratio is one number only if the two lives differ by a stretch of time alone."""
    covariates = problem.covariates
    if covariates is None or covariates.main is None or not covariates.ancillary:
        return
    varying = " and ".join(covariates.ancillary)
    if kind == "hazard":
        raise LifeBayesError(
            f"With covariates on {varying}, a hazard ratio depends on the condition and the age."
            " Use kind='time', or compare hazard(t, at=...) at two conditions."
        )
    others = {name for side in covariates.ancillary.values() for name in side.reads}
    if shared := [str(name) for name in covariates.main.reads if name in others]:
        warn(
            f"{', '.join(shared)} acts on {varying} too, so its ratio is that of the time scales"
            " alone. For the ratio of a percentile, compare quantile(p, at=...) at two conditions."
        )


def _ratio(law: Law, name: str, hazard_times: Array | None) -> Quantity:
    """The ratio of hazards if it is given times at which to find it, and otherwise of lives."""

    def log_ratio(u: Point, _: Array) -> Array:
        if hazard_times is None:
            return u[name]
        early, late = (law.log_cumulative(x, _unstretched(law, u)) for x in hazard_times)
        return np.asarray((early - late) / (hazard_times[1] - hazard_times[0]) * u[name])

    kind = "time" if hazard_times is None else "hazard"
    return Quantity(f"the {kind} ratio of {name}", log_ratio, POSITIVE)


def ratio_table(fit: Fit, kind: str, alpha: float, method: str | None) -> pd.DataFrame:
    """exp(β) for each free coefficient, or exp(-β × d log H / d log t)."""
    if fit.parts:
        raise LifeBayesError("Each mode has its own coefficients. Ask causes[mode] for its ratios.")
    problem = fit.problem
    names = [name for name in slopes_of(problem.model) if name in problem.names]
    if not names:
        raise LifeBayesError(
            "Ratios compare units that differ in a covariate, and this fit estimates no"
            " coefficient of log time. Fit a formula such as 'Surv(time, status) ~ group'."
        )
    _check_ancillary(problem, choice("kind", kind, ("time", "hazard")))
    hazard_times = _hazard_times(fit) if kind == "hazard" else None
    targets = Targets(fit, [_ratio(problem.model.law, name, hazard_times) for name in names])
    lower, upper = targets.limits(alpha, method)
    return pd.DataFrame(
        {"estimate": targets.by_row(fit.estimate), "lower": lower, "upper": upper}, names
    )


def wald(test: str, model: Any, params: pd.Series, covariance: pd.DataFrame, **options: Any) -> Any:
    """statsmodels' own `t_test` or `wald_test`, by the normal and chi-squared distributions."""
    if not np.isfinite(covariance.to_numpy()).all():
        raise NoEstimateError(
            "A parameter has no standard error, so there is no Wald test. The summary says why."
        )
    results = LikelihoodModelResults(model, params.to_numpy(), covariance.to_numpy(), use_t=False)
    results.df_resid = model.df_resid
    try:
        return getattr(results, test)(**options)
    except Exception as cause:  # each of statsmodels' formula engines has errors of its own
        reason = str(cause).partition("\n")[0].rstrip(".")
        raise LifeBayesError(
            f"Cannot read the hypothesis: {reason}. Give equations in {', '.join(params.index)},"
            f" such as '{params.index[-1]} = 1', or a matrix with a column for each."
        ) from cause
