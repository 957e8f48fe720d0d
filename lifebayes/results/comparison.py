"""Estimators side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.posteriors import under_prior
from lifebayes.fitted.spacings import SpacingsFit, maximise_spacings
from lifebayes.inference.posteriors.assignment import is_prior
from lifebayes.inference.spacings import MPS
from lifebayes.losses import Loss, SquaredError
from lifebayes.results.targets import reported


def _by_spacings(own: Fit) -> SpacingsFit:
    if own.parts:
        raise LifeBayesError("The product of spacings does not split by failure mode.")
    return SpacingsFit(own.problem, maximise_spacings(own.problem), own.seed.given)


def _label(other: Fit, own: Fit) -> str:
    """What sets another fit apart."""
    parts = []
    if other.problem.model.name != own.problem.model.name:
        parts.append(other.problem.model.name)
    if (formula := other.problem.record.formula) and formula != own.problem.record.formula:
        parts.append(formula)
    if not isinstance(other, PosteriorFit):
        return ", ".join([*parts, "MPS" if isinstance(other, SpacingsFit) else "MLE"])
    parts += [other.prior_label, repr(other.loss)]
    if other.method != "auto":
        parts.append(other.method)
    return ", ".join(parts)


def compare(own: Fit, others: Sequence[Any], t: Any, at: Any) -> pd.DataFrame:
    """A row for the MLE, for each loss, and for each prior, fit or "mps" among `others`."""
    rows: dict[str, dict[str, float]] = {}
    own_targets = reported(own, t, at)

    def add(label: str, fit: Fit, loss: Loss | None = None) -> None:
        unique, copies = label, 1
        while unique in rows:
            copies += 1
            unique = f"{label} ({copies})"
        # Another model may have fewer covariates, and takes only its own.
        covariates, where = fit.problem.covariates, at
        if isinstance(at, Mapping):
            where = covariates and {name: at[name] for name in covariates.frame if name in at}
        targets = own_targets if fit is own else reported(fit, t, where)
        estimates = targets.by_row(lambda quantity: fit.estimate(quantity, loss))
        rows[unique] = dict(zip(targets.names, estimates, strict=True))

    try:
        add("MLE", own.likelihood_fit)
    except NoEstimateError as cause:
        warn(f"The MLE row is NaN. {cause}")
        rows["MLE"] = dict.fromkeys(own_targets.names, np.nan)
    if isinstance(own, SpacingsFit):
        add("MPS", own)
    losses: list[Loss] = [SquaredError(), own.loss] if isinstance(own, PosteriorFit) else []
    for i, other in enumerate(asked := [*losses, *others]):
        if isinstance(other, Loss):
            if not any(isinstance(earlier, Loss) and earlier == other for earlier in asked[:i]):
                add(repr(other), own, other)
        elif isinstance(other, str) and other == MPS:
            if not isinstance(own, SpacingsFit):
                add("MPS", _by_spacings(own))
        elif isinstance(other, Fit):
            add(_label(other, own), other)
        elif is_prior(other) or isinstance(other, Mapping):
            refit = under_prior(own, other)
            add(refit.prior_label if len(refit.priors) > 1 else repr(*refit.priors.values()), refit)
        else:
            raise LifeBayesError(
                f"compare takes losses, priors, other results and 'mps', not {other!r}. Give times"
                " by name: t=0.5."
            )
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="estimator"))
    curves = own_targets.names[len(own.parameters) :]
    return table[
        [name for name in table.columns if name not in curves] + list(dict.fromkeys(curves))
    ]
