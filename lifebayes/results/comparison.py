"""Estimators side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.families.holding import freed_by
from lifebayes.inference.posteriors.assignment import is_prior
from lifebayes.losses import Loss, SquaredError
from lifebayes.results.base import Results
from lifebayes.results.bayes import BayesResults


def _refit(own: Results, prior: Any) -> BayesResults:
    model = own.model
    fixed, free = model._asked
    if (freed := freed_by(prior, model._law, fixed, free)) and set(freed) & set(model._fixed):
        model = type(model)(model._record, dist=model._dist, fixed=fixed, free=freed)
    if not isinstance(own, BayesResults):
        return BayesResults(model, prior, None, "auto", own._seed)
    if isinstance(prior, Mapping):
        prior = {**own._priors, **prior}
    return BayesResults(model, prior, own._loss, own._method, own._seed)


def _label(other: Results, own: Results) -> str:
    parts = [other.model._law.name] * (other.model._law.name != own.model._law.name)
    if (formula := other.model._record.formula) and formula != own.model._record.formula:
        parts.append(formula)
    if not isinstance(other, BayesResults):
        return ", ".join([*parts, "MLE"])
    return ", ".join(
        [
            *parts,
            other._prior_label(),
            repr(other._loss),
            *[other._method] * (other._method != "auto"),
        ]
    )


def compare(own: Results, others: Sequence[Any], t: Any, at: Any) -> pd.DataFrame:
    rows: dict[str, dict[str, float]] = {}

    def add(label: str, results: Results, loss: Loss | None = None) -> None:
        unique, copies = label, 1
        while unique in rows:
            copies += 1
            unique = f"{label} ({copies})"
        # Another model may have fewer covariates, and takes only its own.
        covariates, where = results.model._covariates, at
        if results is not own and isinstance(at, Mapping):
            where = covariates and {name: at[name] for name in covariates.frame if name in at}
        rows[unique] = {q.name: results._estimate(q, loss) for q in results._targets(t, where)}

    try:
        add("MLE", own._likelihood_fit)
    except NoEstimateError as cause:
        warn(f"The MLE row is NaN. {cause}")
        rows["MLE"] = {each.name: np.nan for each in own._targets(t, at)}
    losses: list[Loss] = [SquaredError(), own._loss] if isinstance(own, BayesResults) else []
    for i, other in enumerate(asked := [*losses, *others]):
        if isinstance(other, Loss):
            if not any(isinstance(earlier, Loss) and earlier == other for earlier in asked[:i]):
                add(repr(other), own, other)
        elif isinstance(other, Results):
            add(_label(other, own), other)
        elif is_prior(other) or isinstance(other, Mapping):
            refit = _refit(own, other)
            add(
                refit._prior_label() if len(refit._priors) > 1 else repr(*refit._priors.values()),
                refit,
            )
        else:
            raise LifeBayesError(
                f"compare takes losses, priors and other results, not {other!r}. Give times by"
                " name: t=0.5."
            )
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="estimator"))
    curves = [each.name for each in own._targets(t, at)[len(own._parameters) :]]
    return table[
        [name for name in table.columns if name not in curves] + list(dict.fromkeys(curves))
    ]
