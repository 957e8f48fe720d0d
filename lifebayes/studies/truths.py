"""The true values of a study, and priors that are centred on them."""

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError
from lifebayes.families.distribution import member
from lifebayes.families.law import Law
from lifebayes.inference.posteriors.assignment import is_prior
from lifebayes.studies.estimator import Estimator

Values = dict[str, float]


def _is_one_truth(params: Any) -> bool:
    if isinstance(params, Mapping):
        return not any(isinstance(each, Mapping | pd.Series) for each in params.values())
    return isinstance(params, pd.Series)


def _checked(law: Law, params: Any) -> Values:
    if not _is_one_truth(params):
        raise LifeBayesError(
            f"params must be a dict of the true values of {', '.join(law.links)}. For several"
            " truths, give a list of such dicts, or a dict of them by label."
        )
    member(law, dict(params))
    return dict(params)


def read_truths(law: Law, params: Any) -> tuple[dict[Hashable, Values], bool]:
    """The true values by label, and whether they were given as a collection, even of one."""
    if isinstance(params, list | tuple):
        if not params:
            raise LifeBayesError(f"params is empty. Give the true {', '.join(law.links)}.")
        listed = [_checked(law, each) for each in params]
        truths: dict[Hashable, Values] = {
            ", ".join(f"{name}={each[name]:.12g}" for name in law.links if name in each): each
            for each in listed
        }
        if len(truths) < len(listed):
            raise LifeBayesError("params lists a truth twice. Remove one, or label them in a dict.")
        return truths, True
    if isinstance(params, Mapping) and not _is_one_truth(params):
        return {label: _checked(law, each) for label, each in params.items()}, True
    return {None: _checked(law, params)}, False


def at_truth(estimator: Estimator, values: Values) -> Estimator:
    """The estimator, with its prior made from the true values if it is a function of them."""
    make = estimator.prior
    # A prior's class and a scipy family can be called too, but they are priors left unfinished.
    if not callable(make) or is_prior(make) or isinstance(make, type | rv_continuous):
        return estimator
    signature = inspect.signature(make)
    takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    wanted = {name: x for name, x in values.items() if takes_all or name in signature.parameters}
    try:
        signature.bind(**wanted)
    except TypeError as cause:
        raise LifeBayesError(
            f"A prior that is a function takes the true values by name ({cause}). Write"
            f" lambda {', '.join(values)}: ..., or take only some of them."
        ) from None
    if (prior := make(**wanted)) is None:
        raise LifeBayesError(
            "The prior's function returned None. Return a prior, or a dict of them."
        )
    return replace(estimator, prior=prior)
