"""Stress-strength reliability: the chance that one life, or load, falls short of another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, NoEstimateError, choice, generator, tail_probability
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.mle import MaximumFit
from lifebayes.fitted.posteriors import product_fit
from lifebayes.fitted.sandwich import SandwichFit
from lifebayes.fitted.spacings import SpacingsFit
from lifebayes.inference.blocks import Blockwise, joined, joint_name
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.accuracy import in_full
from lifebayes.inference.posteriors.build import APPROXIMATIONS
from lifebayes.losses import Loss
from lifebayes.models.competing.model import Competing
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.problem import side_by_side
from lifebayes.results.base import Results
from lifebayes.results.targets import BOOTSTRAP_REPS, Targets

_TITLE = "P(stress < strength)"


def _by_part(name: str, fit: Fit) -> dict[str, Fit]:
    """A side's independent fits. One with failure modes brings several."""
    return {joint_name(name, mode): each for mode, each in fit.parts.items()} or {name: fit}


def _side(name: str, given: Any) -> Fit | Distribution:
    if not isinstance(given, Results):
        try:
            return checked_distribution(given)
        except LifeBayesError as cause:
            raise LifeBayesError(
                f"{name} must be the result of fit, or a known distribution. {cause}"
            ) from None
    fit = given._fit
    if fit.problem.covariates is not None:
        raise LifeBayesError(
            f"The fit of {name} has covariates, so it is not one distribution. Fit the rows at the"
            " condition that matters, without covariates."
        )
    if isinstance(fit, SpacingsFit):
        raise LifeBayesError(
            f"The fit of {name} is by the product of spacings, and the two sides are joined by"
            " their likelihoods. Fit it without method='mps'."
        )
    if isinstance(fit, SandwichFit):
        raise LifeBayesError(
            f"The fit of {name} has sandwich errors, which the joint limits would ignore. Fit it"
            " without cov_type."
        )
    if isinstance(fit, MaximumFit) and not fit.found:
        raise NoEstimateError(
            f"The fit of {name} has no failures, and so no MLE. Use Bayes fits with proper priors."
        )
    return fit


def _parts(fits: Mapping[str, Fit]) -> dict[str, Any]:
    """The fits of both sides, once they are known to go together."""
    parts = {k: each for name, fit in fits.items() for k, each in _by_part(name, fit).items()}
    for each in parts.values():
        each.problem.check_alone("A stress or a strength")
    if len({id(fit.problem) for fit in parts.values()}) < len(parts):
        raise LifeBayesError(
            "stress and strength are the same fit, or share a mode, and they must be independent."
            " Fit each to its own data."
        )
    if len({isinstance(fit, PosteriorFit) for fit in fits.values()}) > 1:
        raise LifeBayesError(
            "One side is a Bayes fit and the other an MLE, so an interval would be neither credible"
            " nor confidence. Give both a prior (such as Weak()), or neither."
        )
    if len(units := {fit.time_unit for fit in fits.values()} - {None}) > 1:
        raise LifeBayesError(
            f"stress and strength are in different units ({' and '.join(sorted(map(str, units)))})."
            " Fit both with the same unit=."
        )
    return parts


@quiet
def stress_strength(
    stress: Any,
    strength: Any,
    alpha: float = 0.05,
    method: str | None = None,
    *,
    side: str | None = None,
    loss: Loss | None = None,
    reps: int = BOOTSTRAP_REPS,
    seed: Any = None,
) -> pd.Series:
    """Estimate the chance that a stress is less than an independent strength.

    Args:
        stress: The result of `fit` for the stress, or a known `distribution`.
        strength: The same for the strength. If both sides are fits, they must both have priors or
            both have none.
        alpha: One minus the level of the intervals, so 0.05 gives 95%.
        method: How the interval is found, as in `conf_int`. The "log" interval is on the logit
            scale.
        side: "lower" or "upper" asks for that bound alone, as in `conf_int`.
        loss: For Bayes fits, a loss to use in place of their own.
        reps: The number of simulated tests, where a bootstrap is used.
        seed: A whole number or a numpy Generator, which makes any sampling repeatable.

    Returns:
        A Series with the `estimate`, its standard error `se`, and the `lower` and `upper` limits.

    Examples:
        For two exponentials the chance is the stress's share of the two rates, 0.8 / (0.8 + 0.2).

        >>> import lifebayes as lb
        >>> stress = lb.distribution("exponential", rate=0.8)
        >>> strength = lb.fit([2, 3, 7, 8], dist="exponential")
        >>> round(float(lb.stress_strength(stress, strength)["estimate"]), 4)
        0.8
    """
    if seed is not None:
        generator(seed)
    sides = {"stress": _side("stress", stress), "strength": _side("strength", strength)}
    known = {name: each for name, each in sides.items() if isinstance(each, Distribution)}
    fits = {name: each for name, each in sides.items() if isinstance(each, Fit)}
    laws = {name: each._law for name, each in known.items()}
    u = joined({name: each._point for name, each in known.items()})
    if not fits:
        if method is not None or loss is not None:
            raise LifeBayesError(
                "Both distributions are known, so nothing is estimated. Leave out method and loss."
            )
        tail_probability(alpha)
        if side is not None:
            choice("side", side, ("lower", "upper"))
        chance = Competing(laws).quantities(None).first_failing(_TITLE, ["stress"]).value(u).item()
        row = [chance, 0.0, 0.0 if side == "upper" else chance, 1.0 if side == "lower" else chance]
        return pd.Series(row, ["estimate", "se", "lower", "upper"], name=_TITLE)
    parts, first = _parts(fits), next(iter(fits.values()))
    model = Competing({name: each.problem.model for name, each in parts.items()} | laws)
    problems = {name: each.problem for name, each in parts.items()}
    likelihood = Likelihood.of_blocks(model, {k: p.likelihood for k, p in problems.items()}, u)

    def refits(reps: int, rng: np.random.Generator) -> Array:  # each side repeats its own test
        return np.concatenate([cast(MaximumFit, each).refits(reps, rng) for each in fits.values()])

    # Neither record is the other's, and nothing asked here reads the one that is passed.
    problem = side_by_side(first.problem.record, problems, model, likelihood, refits)
    if isinstance(first, PosteriorFit):
        if loss is None and any(each.loss != first.loss for each in parts.values()):
            raise LifeBayesError("The two fits have different losses. Choose one with loss=.")
        fit: Fit = product_fit(problem, parts, seed)
    else:
        maximum = Maximum.of_blocks(likelihood, {k: each.maximum for k, each in parts.items()})
        fit = MaximumFit(problem, maximum, first.seed.given)
    loads = _by_part("stress", fits["stress"]) if "stress" in fits else ["stress"]
    quantity = model.quantities(None).first_failing(_TITLE, loads)
    # A single posterior serves by itself, unless it would only approximate the moments.
    if isinstance(fit, PosteriorFit) and len(parts) == 1 and fit.method not in APPROXIMATIONS:
        [block], formula = parts, quantity.formula
        term = replace(quantity, formula=lambda own, at: formula(u | joined({block: own}), at))
        quantity = Blockwise(**vars(quantity), like={block: term})
    targets = Targets(fit, [quantity])
    table = targets.table(targets.limits(alpha, method, reps, seed, side), [_TITLE], loss)
    answer = table.iloc[0]
    if isinstance(fit, PosteriorFit):
        errors = [
            f"{name}: {in_full(each.posterior.describe()[1])}" for name, each in parts.items()
        ]
        if further := fit.posterior.describe()[1]:
            errors.append(f"The chance itself adds: {in_full(further)}")
        answer.attrs["numerical_error"] = ". ".join(errors)
    return answer
