"""The front door."""

from collections.abc import Iterable, Mapping
from typing import Any, overload

from lifebayes.censoring.record import read_record
from lifebayes.errors import LifeBayesError, choice, generator
from lifebayes.families.holding import freed_by
from lifebayes.families.registry import find_law
from lifebayes.fitted.mle import find_maximum
from lifebayes.inference.posteriors.build import METHODS
from lifebayes.losses import Loss
from lifebayes.model import model_of
from lifebayes.numerics.arrays import quiet
from lifebayes.priors import Frozen, Prior
from lifebayes.problem import pose
from lifebayes.results.base import DeferredModel
from lifebayes.results.bayes import BayesResults
from lifebayes.results.mle import MLEResults


def check_likelihood_only(loss: Any, method: str) -> None:
    """With no prior, the Bayesian arguments must be left alone."""
    if loss is not None:
        raise LifeBayesError(
            f"A loss needs a prior: {loss!r} ranks estimates by their posterior risk. Add prior=,"
            " or leave loss out for the MLE."
        )
    if choice("method", method, METHODS) != "auto":
        raise LifeBayesError(
            f"method={method!r} says how to compute a posterior, so it needs a prior. Leave it out"
            " for the MLE."
        )


@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    censoring: Any = ...,
    prior: None = ...,
    loss: None = ...,
    fixed: Mapping[str, float] | None = ...,
    free: str | Iterable[str] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
) -> MLEResults: ...
@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    censoring: Any = ...,
    prior: Prior | Frozen | Mapping[str, Any],
    loss: Loss | None = ...,
    fixed: Mapping[str, float] | None = ...,
    free: str | Iterable[str] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
) -> BayesResults: ...
@quiet
def fit(
    source: Any = None,
    /,
    data: Any = None,
    *,
    dist: Any,
    censoring: Any = None,
    prior: Any = None,
    loss: Loss | None = None,
    fixed: Mapping[str, float] | None = None,
    free: str | Iterable[str] | None = None,
    method: str = "auto",
    weights: Any = None,
    unit: str | None = None,
    missing: str = "raise",
    seed: Any = None,
) -> MLEResults | BayesResults:
    """Fit a lifetime distribution: by maximum likelihood, or by Bayes' rule if given a prior.

    Args:
        source: Failure times; a DataFrame with `time` and optionally `event`, `count` and
            `removed`; or a formula such as "Surv(hours, status) ~ log(voltage)". A formula is
            evaluated as code, so never take one from a source you do not trust.
        data: The DataFrame for a formula, or the data themselves.
        dist: A family's name, a `Family`, or a scipy.stats family.
        censoring: The scheme that says what happened to the units that did not fail.
        prior: One prior if one parameter is free, else a dict by parameter name.
        loss: What the Bayes estimates minimise; `SquaredError()` by default.
        fixed: Values at which to hold parameters.
        free: "scale", to estimate it in ghl, exhl or burr12, which otherwise hold it at 1.
        method: "auto", "exact", "lindley", "tierney-kadane" or "mcmc".
        weights: The number of units in each row: a column name or an array.
        unit: The unit in which timedeltas are analysed, such as "h".
        missing: "raise", or "drop" to leave out rows with a missing value.
        seed: Makes sampled posteriors and bootstraps repeatable.

    Raises:
        DataError: The data cannot be read, or do not fit the scheme.
        NoEstimateError: There is no finite MLE, or the posterior is improper.
    """
    if seed is not None:
        generator(seed)
    if prior is None:
        check_likelihood_only(loss, method)
    family = find_law(dist)
    record = read_record(source, data, censoring, weights, unit, missing)
    problem = pose(record, family, fixed, freed_by(prior, family, fixed, free))
    model = DeferredModel(problem, model_of)
    if prior is None:
        return MLEResults(model, find_maximum(problem), seed)
    return BayesResults(model, prior, loss, method, seed)
