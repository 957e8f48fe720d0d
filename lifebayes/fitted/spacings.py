"""A problem solved by the maximum product of spacings."""

from collections.abc import Sequence
from functools import cached_property

from lifebayes.errors import LifeBayesError, NoEstimateError
from lifebayes.fitted.base import Interval
from lifebayes.fitted.mle import MaximumFit, find_maximum
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maxima.reasons import (
    warn_of_corner,
    warn_of_limit,
    warn_of_rival,
    why_none,
)
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.spacings import Spacings
from lifebayes.numerics.arrays import Array
from lifebayes.problem import Problem


def check_spacings_interval(method: str | None) -> None:
    if method == "exact":
        raise LifeBayesError(
            "Exact intervals come from the likelihood, not from the product of spacings. Ask the"
            " MLE for them, or use 'bootstrap-t'."
        )


def maximise_spacings(problem: Problem) -> Maximum:
    """The estimate, or a NoEstimateError that says why there is none."""
    problem.check_alone("The product of spacings")
    spacings = Spacings(problem.model, problem.record.sample, problem.likelihood.held)
    if problem.n_failures == 0:
        cause = "with no failures there are no spacings"
    elif (maximum := Maximum(spacings).surveyed()).found[0]:
        warn_of_limit(maximum, "the product of spacings")
        warn_of_rival(maximum, "the product of spacings")
        warn_of_corner(maximum, "the product of spacings")
        return maximum
    else:
        cause = why_none(maximum, "the product").clause
    raise NoEstimateError(
        f"The product of spacings has no maximum: {cause}. Make a Bayes fit with proper priors"
        " (prior=...), or fit a family with fewer free parameters."
    )


class SpacingsFit(MaximumFit):
    """The product of spacings takes the likelihood's place, in errors and bootstrap refits too."""

    @property
    def log_likelihood(self) -> float:
        return float(self.problem.likelihood(self.maximum.point)[0])

    @cached_property
    def likelihood_fit(self) -> MaximumFit:
        """The MLE of the same problem; a NoEstimateError if there is none."""
        return MaximumFit(self.problem, find_maximum(self.problem, advise=False), self.seed.given)

    def both_limits(self, quantities: Sequence[Quantity], interval: Interval) -> list[Array]:
        check_spacings_interval(interval.method)
        return super().both_limits(quantities, interval)
