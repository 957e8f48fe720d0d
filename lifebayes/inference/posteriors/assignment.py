"""Matching what a user gave as `prior` to the free parameters."""

from collections.abc import Mapping
from typing import Any

from lifebayes.errors import LifeBayesError, unknown
from lifebayes.families.holding import percent_failed
from lifebayes.families.law import Model
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.priors import (
    Contaminated,
    EBayes,
    EmpiricalBayes,
    Gamma,
    Jeffreys,
    OnQuantile,
    Prior,
    Quasi,
    ScipyPrior,
    Weak,
    is_frozen,
)


def is_prior(given: Any) -> bool:
    return is_frozen(given) or isinstance(given, Prior)


def _one_prior(given: Any) -> Prior:
    if not is_prior(given):
        raise LifeBayesError(
            f"{given!r} is not a prior. Give one with its parameters, such as Gamma(1, 1), "
            "Jeffreys() or scipy.stats.lognorm(0.5); to hold a parameter at a value, use fixed=."
        )
    return given if isinstance(given, Prior) else ScipyPrior(given)


def stated_link(prior: Prior, link: Link) -> Link:
    """The range of what a parameter's prior is stated for: itself, or a life such as B10."""
    return POSITIVE if isinstance(prior, OnQuantile) else link


def stated_name(name: str, prior: Prior) -> str:
    return prior.name if isinstance(prior, OnQuantile) else name


def working_link(prior: Prior, link: Link) -> Link:
    """The part of a parameter's range that its prior allows."""
    support = prior._support()
    return Link(max(link.low, support.low), min(link.high, support.high))


def _check_pair(name: str, priors: dict[str, Prior], model: Model) -> None:
    prior = priors[name]
    if isinstance(prior, Weak):
        return
    link = stated_link(prior, model.links[name])
    allowed = working_link(prior, link)
    if not allowed.low < allowed.high:
        raise LifeBayesError(
            f"The prior {prior!r} gives no weight to the range of {stated_name(name, prior)},"
            f" ({link.low:g},"
            f" {link.high:g})."
        )
    if isinstance(prior, Quasi) and prior.d != 0 and link.low < 0:
        raise LifeBayesError(
            f"{prior!r} is for positive parameters, and {name} can be negative. Use Jeffreys()."
        )
    if isinstance(prior, Contaminated | EBayes) and link != POSITIVE:
        raise LifeBayesError(
            f"{type(prior).__name__} is for parameters that range over (0, inf), and {name} does"
            " not."
        )
    chain, prior = [name], prior.prior if isinstance(prior, OnQuantile) else prior
    while isinstance(prior, Gamma) and isinstance(prior.rate, str):
        if prior.rate not in model.links:
            raise LifeBayesError(
                f"The rate of {prior!r} must name a parameter. "
                + unknown("parameter", prior.rate, model.links)
            )
        if prior.rate in chain:
            raise LifeBayesError(
                f"The priors of {' and '.join(chain)} depend on themselves. Give one a numeric"
                " rate."
            )
        if model.links[prior.rate].low < 0:
            raise LifeBayesError(
                f"{prior.rate} can be negative, so it cannot be the rate of a Gamma."
            )
        chain.append(prior.rate)
        if isinstance(prior := priors.get(prior.rate, Prior()), OnQuantile):
            raise LifeBayesError(
                f"{chain[-1]} has no prior of its own beside {prior.name}, so it cannot be the rate"
                " of a Gamma. Give that a numeric rate."
            )


def _on_quantile(key: str, given: Mapping[str, Any], model: Model, names: tuple[str, ...]) -> Prior:
    percent, prior = percent_failed(key), _one_prior(given[key])
    assert percent is not None
    if not 0 < percent < 100:
        raise LifeBayesError(f"In {key!r} the percentage must lie between 0 and 100, as in 'B10'.")
    if model.coefficients:
        raise LifeBayesError(
            f"With covariates there is a {key} for each condition, so it cannot take a prior. Give"
            " priors for the coefficients, or use Weak()."
        )
    if model.scale is None:
        raise LifeBayesError(
            f"A prior on {key} takes the place of the time scale's, and {model.name} has no"
            f" parameter that is a time scale. Give priors for {', '.join(names)}, or use Weak()."
        )
    if model.scale not in names:
        raise LifeBayesError(
            f"A prior on {key} takes the place of that of {model.scale}, which is fixed. Remove one"
            " of the two."
        )
    if model.scale in given:
        raise LifeBayesError(
            f"{key} and {model.scale} both have priors, but given the other parameters each"
            f" determines the other. Remove the prior of {model.scale}, or that of {key}."
        )
    if isinstance(prior, Contaminated | EBayes | EmpiricalBayes | Weak):
        raise LifeBayesError(f"{prior!r} is for parameters. Give it for {model.scale}, not {key}.")
    return OnQuantile(prior, percent)


def _by_parameter(
    given: Mapping[str, Any], model: Model, names: tuple[str, ...]
) -> Mapping[str, Any]:
    """With a prior on a life such as B10 filed under the time scale."""
    lives = [key for key in given if key not in model.links and percent_failed(key) is not None]
    if len(lives) > 1:
        raise LifeBayesError(
            f"Only one of {' and '.join(lives)} can have a prior, which takes the place of the time"
            " scale's. Put what else you know into the priors of the shapes."
        )
    if not lives:
        return given
    others = {key: prior for key, prior in given.items() if key != lives[0]}
    prior = _on_quantile(lives[0], given, model, names)
    return others | {str(model.scale): prior}


def assign_priors(given: Any, model: Model, names: tuple[str, ...]) -> dict[str, Prior]:
    """One checked prior for each free parameter, in the parameters' order."""
    example = "prior={" + ", ".join(f"{name!r}: ..." for name in names) + "}"
    if not isinstance(given, Mapping):
        prior = _one_prior(given)
        if len(names) > 1 and not isinstance(prior, Jeffreys | Weak):
            raise LifeBayesError(
                f"{len(names)} parameters are free ({', '.join(names)}), so one prior is not "
                f"enough. Write {example}, or hold some with fixed=."
            )
        given = dict.fromkeys(names, prior)
    given = _by_parameter(given, model, names)
    for name in given:
        if name not in model.links:
            raise LifeBayesError(
                "A prior was given for no parameter. "
                + unknown(f"{model.name} parameter", name, model.links)
            )
        if name not in names:
            raise LifeBayesError(f"{name} is both fixed and given a prior. Remove one of the two.")
    if missing := [name for name in names if name not in given]:
        raise LifeBayesError(
            f"There is no prior for {' and '.join(missing)}. Write {example}, with Weak() for"
            " any that you know little about, or use fixed=."
        )
    priors = {name: _one_prior(given[name]) for name in names}
    for name in names:
        _check_pair(name, priors, model)
    if all(isinstance(prior, EmpiricalBayes) for prior in priors.values()):
        raise LifeBayesError(
            "EmpiricalBayes() needs another parameter that has a prior. On every parameter it is "
            "maximum likelihood: leave prior out."
        )
    if sum(isinstance(prior, Contaminated) for prior in priors.values()) > 1:
        raise LifeBayesError("Only one parameter can have a Contaminated prior.")
    return priors
