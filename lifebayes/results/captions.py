"""The words of a fit's plots: its estimates, its counts and its conditions."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.sample import Sample
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.mle import MaximumFit
from lifebayes.fitted.spacings import SpacingsFit
from lifebayes.plots.canvas import rounded
from lifebayes.problem import Problem


def time_label(problem: Problem) -> str:
    return f"time ({problem.record.unit})" if problem.record.unit else "time"


def band_label(fit: Fit, alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% {fit.interval_kind} band (pointwise)"


def given_survival(entry: float) -> str:
    """What follows the name of a curve that is conditional on a first entry."""
    return f", given survival to {rounded(entry)}" if entry else ""


def given_first_entry(sample: Sample) -> str | None:
    """On what the residual plot and `gof`, which pool all the units, are conditional."""
    if not any(first.any() for first in sample.first_entry_by_level):
        return None
    pooled = sample.failures.covariates is not None
    return "given survival to the first entry" + " with the same covariates" * pooled


def counts(sample: Sample) -> str:
    failed, survived = sample.n_failures[0], sample.n_survivors[0]
    if sample.renewed:
        return f"{failed:,.0f} failures in {survived:,.0f} units"
    return f"{failed:,.0f} failed, {survived:,.0f} survived"


def estimates(fit: Fit) -> str:
    """The family with its MLEs or posterior medians. Coefficients are left to the summary."""
    if fit.parts:
        gone = fit.problem.left_out
        name = f"whole unit without {' or '.join(gone)}" if gone else "whole unit"
        return f"{name}, Bayes" if isinstance(fit, PosteriorFit) else name
    problem = fit.problem
    model = problem.model
    if isinstance(fit, MaximumFit) and not fit.found:
        return model.title
    free = dict(zip(problem.names, fit.parameters, strict=True))
    values = [
        f"{name} {rounded(fit.middle(free[name])[0])}"
        if name in free
        else f"{name} {rounded(problem.fixed[name])} (held)"
        for name in model.links
        if name in model.law.links and name not in model.coefficients
    ]
    if isinstance(fit, PosteriorFit):
        title = f"{model.title}, posterior medians" if values else f"{model.title}, Bayes"
    elif isinstance(fit, SpacingsFit):
        title = f"{model.title}, product of spacings"
    else:
        title = model.title
    return f"{title}: {', '.join(values)}" if values else title


def condition(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {_cell(value)}" for name, value in values.items())


def condition_at(problem: Problem, at: Any) -> str:
    assert problem.covariates is not None
    return condition({name: np.ravel(at[name])[0] for name in problem.covariates.frame})


def _cell(value: Any) -> str:
    if isinstance(value, datetime.date | np.datetime64):
        moment = pd.Timestamp(value)
        return str(moment.date() if moment == moment.normalize() else moment)
    if isinstance(value, np.timedelta64):
        return str(pd.Timedelta(value))
    return f"{value:g}" if isinstance(value, float | np.floating) else str(value)
