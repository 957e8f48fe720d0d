"""The posterior for a likelihood, priors and a method.

A long sample is first compressed. Priors that depend on the data are then taken apart into
ordinary ones, and each ordinary posterior is computed by the `Ladder`.
"""

import numpy as np

from lifebayes.errors import LifeBayesError, choice, collect_warnings, warn
from lifebayes.inference.compression import compressions
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.approximations import Lindley, TierneyKadane
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.compression_check import CompressionCheck
from lifebayes.inference.posteriors.data_priors.contamination import (
    ContaminatedPosterior,
    GammaClass,
)
from lifebayes.inference.posteriors.data_priors.ebayes import Averaged
from lifebayes.inference.posteriors.data_priors.empirical import Empirical
from lifebayes.inference.posteriors.data_priors.weak import placed
from lifebayes.inference.posteriors.ladder import Ladder, exact_posterior
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.posteriors.sampling.per_scale import PerScale
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.spacings import MPS
from lifebayes.priors import Contaminated, EBayes, EmpiricalBayes, Prior

APPROXIMATIONS: dict[str, type[Lindley | TierneyKadane]] = {
    "lindley": Lindley,
    "tierney-kadane": TierneyKadane,
}
METHODS = ("auto", "exact", *APPROXIMATIONS, "mcmc")


def _check_ebayes(method: str, priors: dict[str, Prior]) -> None:
    if any(isinstance(prior, Contaminated | EmpiricalBayes) for prior in priors.values()):
        raise LifeBayesError(
            "EBayes averages over priors, while Contaminated and EmpiricalBayes let the data choose"
            " one, so they cannot be combined. Give the other parameters ordinary priors."
        )
    if method == "mcmc" or len(priors) > MOST_PARAMETERS:
        raise LifeBayesError(
            "EBayes averages many posteriors, which are too costly and too noisy to sample. Use"
            f" method='auto' with up to {MOST_PARAMETERS} free parameters, or a Gamma prior."
        )


def check_method(method: str, priors: dict[str, Prior]) -> None:
    """Refuse a method that is unknown, or that cannot serve these priors."""
    if method == MPS:
        raise LifeBayesError(
            "method='mps' gives the maximum product of spacings, which takes no prior. Leave out"
            " one of the two."
        )
    choice("method", method, METHODS)
    if any(isinstance(prior, EBayes) for prior in priors.values()):
        _check_ebayes(method, priors)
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
    """Under ordinary priors. An approximation takes its limits and its error from the full one."""
    full = Ladder(target).climb(method, rng)
    full.check()
    return APPROXIMATIONS[method](full) if method in APPROXIMATIONS else full


def _assemble(
    likelihood: Likelihood, priors: dict[str, Prior], method: str, rng: np.random.Generator
) -> Posterior:
    """From one ordinary posterior, or from as many as the priors call for."""
    if peaked := tuple(name for name, prior in priors.items() if isinstance(prior, EmpiricalBayes)):
        rest = {name: prior for name, prior in priors.items() if name not in peaked}
        return Empirical(
            likelihood,
            peaked,
            lambda held: _assemble(held, rest, "exact", rng),
            lambda held: _assemble(held, rest, method, rng),
        )
    if any(isinstance(prior, EBayes) for prior in priors.values()):
        return Averaged(likelihood, priors, lambda target: _single(target, method, rng))
    for name, prior in priors.items():
        if isinstance(prior, Contaminated):
            family = GammaClass(likelihood, priors, name, prior.base)
            if prior.per_scale:
                return PerScale(
                    family,
                    prior,
                    ContaminatedPosterior(family, prior.eps, exact_posterior, exact_posterior),
                    rng,
                )
            return ContaminatedPosterior(
                family, prior.eps, exact_posterior, lambda target: _single(target, method, rng)
            )
    return _single(Target(likelihood, priors), method, rng)


def build_posterior(
    likelihood: Likelihood, priors: dict[str, Prior], method: str, rng: np.random.Generator
) -> Posterior:
    """On the fewest rows that give the posterior of all the data."""
    priors = placed(priors, likelihood)
    check = CompressionCheck(likelihood, priors)
    for shorter in compressions(likelihood):
        if check.passes_about_mode(shorter):
            with collect_warnings() as cautions:  # they are void if the posterior is discarded
                posterior = _assemble(shorter, priors, method, rng)
            if check.passes_on(posterior, shorter):
                for caution in cautions:
                    warn(caution)
                return posterior
    return _assemble(likelihood, priors, method, rng)
