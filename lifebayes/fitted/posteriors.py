"""From a problem and a user's priors to a `PosteriorFit`, or to the reason why there is none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, NoEstimateError, generator, warn
from lifebayes.families.holding import percent_failed
from lifebayes.fitted.base import Fit, StoredSeed, about_mode
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.blocks import joined
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.assignment import assign_priors, stated_name
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.build import build_posterior, check_method
from lifebayes.inference.posteriors.data_priors.weak import has_weak, placed, strained, unplaced
from lifebayes.inference.posteriors.independent.product import product_of
from lifebayes.inference.posteriors.renamed import Renamed, joint_priors
from lifebayes.inference.posteriors.target import Target
from lifebayes.losses import Loss, checked_loss
from lifebayes.models.regression.model import ancillary_of
from lifebayes.priors import EBayes, Prior
from lifebayes.problem import Problem


def _priors_of(likelihood: Likelihood, prior: Any) -> dict[str, Prior]:
    return placed(assign_priors(prior, likelihood.model, likelihood.names), likelihood)


def _refuse_flat_priors_on_thin_levels(problem: Problem, priors: dict[str, Prior]) -> None:
    """The mass then runs off along a spike too narrow for any check of the tails to find."""
    coefficients = [name for each in ancillary_of(problem.model).values() for name in each.names]
    flat = [name for name in coefficients if name in priors and not priors[name]._proper]
    if flat and (levels := problem.thin_levels()):
        raise NoEstimateError(
            "There is no Bayes estimate: with fewer than two failure times at"
            f" {' and at '.join(levels)}, the posterior is likely to be improper. Use proper"
            f" priors for {', '.join(flat)}, such as Weak(), or merge that level with another."
        )


def _posterior(
    problem: Problem, priors: dict[str, Prior], method: str, rng: np.random.Generator
) -> Posterior:
    posterior = build_posterior(problem.likelihood, priors, method, rng)
    if posterior.exists[0]:
        return posterior
    reason = posterior.why_none()
    message = f"There is no Bayes estimate: {reason.clause}."
    if levels := problem.levels_without_failures():
        message += f" No unit failed at {' or '.join(levels)}: merge or drop that level."
    improper = [stated_name(name, prior) for name, prior in priors.items() if not prior._proper]
    if improper and reason.improper:
        message += f" Use proper priors for {' and '.join(improper)}"
        message += ", or hold a parameter with fixed=." if len(priors) > 1 else "."
    raise NoEstimateError(message)


def _warn_if_weak_decides(fit: PosteriorFit) -> None:
    if has_weak(fit.priors) and not fit.problem.likelihood.n_failures[0]:
        warn(
            "No unit failed, so Weak() decides the result: the data say only that lives are"
            " long, and the prior says how long. Give priors that state what you know, or hold"
            " any shape with fixed= and use the exact bound of a fit without a prior."
        )
    elif names := strained(fit.priors, fit.posterior):
        warn(
            f"Weak() is not weak here for {' and '.join(names)}: the data pull far into its"
            " tail, so the prior is deciding the result. Give a wider prior of your own, or"
            " choose another family."
        )


def bayes_fit(
    problem: Problem, prior: Any, loss: Loss | None, method: str, seed: Any
) -> PosteriorFit:
    """Of a problem that has no parts; a NoEstimateError if there is no posterior."""
    problem.check_alone("A new prior")
    priors = _priors_of(problem.likelihood, prior)
    check_method(method, priors)
    loss = checked_loss(loss, method)
    if problem.record.sample.tally is not None and len(problem.names) > 1:
        warn(
            f"A count alone cannot tell {' from '.join(problem.names)}: only the priors"
            " separate them. Give the failure times if you have them."
        )
    _refuse_flat_priors_on_thin_levels(problem, priors)
    posterior = _posterior(problem, priors, method, generator(seed))
    fit = PosteriorFit(problem, priors, posterior, loss, method, seed)
    _warn_if_weak_decides(fit)
    return fit


def product_fit(problem: Problem, parts: Mapping[str, PosteriorFit], seed: Any) -> PosteriorFit:
    """Of a problem whose parts are independent blocks, and have been fitted."""
    priors = joined({name: each.priors for name, each in parts.items()})
    if any(isinstance(prior, EBayes) for prior in priors.values()):
        raise LifeBayesError(
            "EBayes averages the estimates of one fit, and is not available for several at"
            " once. Use Gamma priors."
        )
    # With no seed the points are still a fixed rule of integration, so results repeat.
    stored, first = StoredSeed(seed), next(iter(parts.values()))
    scramble = 0 if seed is None else int(stored.generator().integers(1 << 62))
    posteriors = {name: each.posterior for name, each in parts.items()}
    posterior = product_of(posteriors, problem.likelihood.held, scramble)
    fit = PosteriorFit(problem, priors, posterior, first.loss, first.method, seed, parts)
    fit.seed, fit.scramble = stored, scramble
    return fit


def _shared_fit(
    problem: Problem, priors: Mapping[str, dict[str, Prior]], loss: Loss, method: str, seed: Any
) -> PosteriorFit:
    """One posterior of all the parts' parameters. Each part sees it under its own names."""
    together = joint_priors(priors)
    check_method(method, together)
    posterior, parts = _posterior(problem, together, method, generator(seed)), {}
    for name, part in problem.parts.items():
        as_seen = joint_priors({"" if k == name else k: own for k, own in priors.items()})
        seen = Renamed(posterior, Target(part.likelihood, as_seen))
        parts[name] = PosteriorFit(part, priors[name], seen, loss, method, seed)
        with about_mode(name):
            _warn_if_weak_decides(parts[name])
    return PosteriorFit(problem, together, posterior, loss, method, seed, parts)


def bayes_fit_by_part(
    problem: Problem,
    factors: Mapping[str, Likelihood],
    priors: Mapping[str, Any],
    loss: Loss | None,
    method: str,
    seed: Any,
) -> PosteriorFit:
    """`factors` has each part's own likelihood, or a rough one by which to place its `Weak()`."""
    if not problem.likelihood.blocks:
        stated = {}
        for name, part in problem.parts.items():
            with about_mode(name):
                stated[name] = _priors_of(factors[name], priors[name])
                _refuse_flat_priors_on_thin_levels(part, stated[name])
        return _shared_fit(problem, stated, checked_loss(loss, method), method, seed)
    parts = {}
    for place, (name, part) in enumerate(problem.parts.items()):
        # Chains that began from one seed would move together, so each part has its own.
        own = generator(seed).spawn(place + 1)[place] if method == "mcmc" else seed
        with about_mode(name):
            parts[name] = bayes_fit(part, priors[name], loss, method, own)
        parts[name].seed = StoredSeed(seed)
    return product_fit(problem, parts, seed)


def under_prior(fit: Fit, prior: Any) -> PosteriorFit:
    """The same problem under another prior. For a Bayes fit, a dict may name only what changes."""
    problem, rng = fit.problem.freeing(prior), fit.seed.generator()
    if not isinstance(fit, PosteriorFit):
        return bayes_fit(problem, prior, None, "auto", rng)
    if isinstance(prior, Mapping):
        kept = unplaced(fit.priors)
        if any(key not in kept and percent_failed(key) is not None for key in prior):
            kept.pop(str(problem.model.scale), None)
        prior = {**kept, **prior}
    return bayes_fit(problem, prior, fit.loss, fit.method, rng)
