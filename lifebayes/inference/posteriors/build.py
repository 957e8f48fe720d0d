"""Choosing and assembling the posterior for a likelihood, priors and a method."""

import numpy as np

from lifebayes.errors import LifeBayesError, choice
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.approximations import Lindley, TierneyKadane
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.contamination import GammaClass, Mixture
from lifebayes.inference.posteriors.empirical import Empirical
from lifebayes.inference.posteriors.exact import MOST_PARAMETERS, exact_posterior
from lifebayes.inference.posteriors.importance import Importance
from lifebayes.inference.posteriors.mcmc import Chains, sample_chains
from lifebayes.inference.posteriors.per_scale import PerScale
from lifebayes.inference.posteriors.probe import TailProbe
from lifebayes.inference.posteriors.target import Target
from lifebayes.priors import Contaminated, EmpiricalBayes, Prior

APPROXIMATIONS: dict[str, type[Lindley | TierneyKadane]] = {
    "lindley": Lindley,
    "tierney-kadane": TierneyKadane,
}
METHODS = ("auto", "exact", *APPROXIMATIONS, "mcmc")


def check_method(method: str, priors: dict[str, Prior]) -> None:
    choice("method", method, METHODS)
    integrated = sum(not isinstance(prior, EmpiricalBayes) for prior in priors.values())
    if integrated > MOST_PARAMETERS:
        if method == "exact":
            raise LifeBayesError(
                f"method='exact' integrates up to {MOST_PARAMETERS} parameters, and {integrated}"
                " are free. Use method='auto'."
            )
        if any(isinstance(prior, Contaminated | EmpiricalBayes) for prior in priors.values()):
            raise LifeBayesError(
                "Contaminated and EmpiricalBayes need the exact marginal likelihood, which is"
                f" available for up to {MOST_PARAMETERS} parameters with priors. Use ordinary"
                " priors."
            )
    for prior in priors.values():
        if isinstance(prior, Contaminated) and prior.per_scale:
            if method != "mcmc":
                raise LifeBayesError(
                    "per_scale=True describes a sampler, not a posterior density: it needs"
                    " method='mcmc'."
                )
            if integrated < len(priors):
                raise LifeBayesError(
                    "per_scale=True cannot be combined with EmpiricalBayes(). Give the scale a"
                    " prior."
                )


def _single(target: Target, method: str, rng: np.random.Generator) -> Posterior:
    full: Posterior
    exact = exact_posterior(target) if len(target.names) <= MOST_PARAMETERS else None
    if exact is not None and method == "mcmc" and exact.exists.any():
        chains = sample_chains(target, target.peak(), rng)
        full = Chains(target, chains, exact, exact.exists, exact.log_evidence)
    elif exact is not None and not (method == "mcmc" and target.proper):
        full = exact
    else:  # too many parameters for a grid, or a proper posterior too irregular for one
        peak = target.peak()
        probe = TailProbe(target, peak)
        exists = peak.found & (target.proper | ~probe.diverges())
        full = sampled = Importance(target, peak, probe, exists, rng)
        if exists.any() and (method == "mcmc" or not sampled.reliable):
            evidence = sampled.log_evidence if sampled.reliable else np.full(target.size, np.nan)
            full = Chains(target, sample_chains(target, peak, rng), probe, exists, evidence)
    return APPROXIMATIONS[method](full) if method in APPROXIMATIONS else full


def reuse(posterior: Posterior, method: str) -> Posterior | None:
    """The posterior by another method, where that can lean on an exact one already computed."""
    if method in ("auto", "exact"):
        return posterior
    return (
        APPROXIMATIONS[method](posterior)
        if method in APPROXIMATIONS and not posterior.parts
        else None
    )


def build_posterior(
    likelihood: Likelihood, priors: dict[str, Prior], method: str, rng: np.random.Generator
) -> Posterior:
    if peaked := tuple(name for name, prior in priors.items() if isinstance(prior, EmpiricalBayes)):
        rest = {name: prior for name, prior in priors.items() if name not in peaked}
        return Empirical(
            likelihood,
            peaked,
            lambda held: build_posterior(held, rest, "exact", rng),
            lambda held: build_posterior(held, rest, method, rng),
        )
    for name, prior in priors.items():
        if isinstance(prior, Contaminated):
            family = GammaClass(likelihood, priors, name, prior.base)
            if prior.per_scale:
                return PerScale(
                    family, prior, Mixture(family, prior.eps, exact_posterior, exact_posterior), rng
                )
            return Mixture(
                family, prior.eps, exact_posterior, lambda target: _single(target, method, rng)
            )
    return _single(Target(likelihood, priors), method, rng)
