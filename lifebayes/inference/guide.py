"""What a model may tell the engine once it has seen the data.

The engine can fit any `Model` from its likelihood alone. One that needs its own starting values or
its own search, or whose likelihood has a wall, also inherits from `Guide`. Its methods are given
the likelihood of the whole model, of which it may be an inner part. Each default is what serves a
plain family.
"""

from lifebayes.families.law import Model
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.peak import Peak
from lifebayes.inference.quantities import Quantities
from lifebayes.inference.starts.base import StartingValues
from lifebayes.inference.starts.family import FamilyStarts
from lifebayes.inference.wall import Reason, Wall
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import Link
from lifebayes.priors import Prior


class Guide:
    wall: Wall | None = None
    advice_on_rivals = ""
    """A sentence to end the warning that the likelihood has a second peak."""

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        """Here alone the likelihood is that of this very model, and not of one made from it."""
        return FamilyStarts(likelihood)

    def search(self, likelihood: Likelihood) -> Peak | None:
        """The highest point away from the model's `boundaries`, or None for the general search."""
        return None

    def further_starts(self, likelihood: Likelihood) -> list[Array]:
        """For one sample: points (d, starts, 1) near peaks that the first look would miss."""
        return []

    def set_aside_spikes(self, likelihood: Likelihood, ends: Peak, count: int) -> None:
        """Among `count` climbs on each sample, give a height of -inf to those that are no rivals.

        A climb that finds no peak is otherwise taken to show that there is no maximum, if it ends
        the highest. Where the likelihood is unbounded, the estimate is its highest regular peak.
        """

    def why_no_maximum(self, likelihood: Likelihood, end: Peak, subject: str) -> Reason | None:
        """For one sample: the reason, if it is one that only this model can give."""
        return None

    def quantities(self, covariates: Array | None) -> Quantities | None:
        """The model's own, if it has more than the standard ones or knows more about them."""
        return None

    def check_data(self, likelihood: Likelihood) -> None:
        """For one sample: refuse data that no values of the free parameters could have given."""

    def check_priors(
        self, likelihood: Likelihood, priors: dict[str, Prior], ranges: dict[str, Link]
    ) -> None:
        """Refuse priors that have no meaning in this model, given the ranges that they allow."""


_PLAIN = Guide()


def guide_of(model: Model) -> Guide:
    return model if isinstance(model, Guide) else _PLAIN


def quantities_of(model: Model, covariates: Array | None = None) -> Quantities:
    return guide_of(model).quantities(covariates) or Quantities(model, covariates)


def starting_values(likelihood: Likelihood) -> StartingValues:
    return guide_of(likelihood.model).first_look(likelihood)
