"""The base class of a model that is made from one other model."""

from lifebayes.families.law import Law, Life, Model
from lifebayes.inference.guide import Guide, guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.data_priors.weak import Placing, WeakGuide, weak_guide_of
from lifebayes.inference.posteriors.data_priors.weak_densities import Level
from lifebayes.inference.starts.base import StartingValues
from lifebayes.inference.wall import Reason
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import Link
from lifebayes.priors import Prior


class MadeModel(Model, Guide, WeakGuide):
    """It is its `base` in every way, until a subclass says otherwise.

    Only the base's shortcuts are not handed on, since a change of the likelihood may spoil them.
    """

    def __init__(self, base: Model) -> None:
        self.base, self._base_guide = base, guide_of(base)
        self.name, self.title, self.support = base.name, base.title, base.support
        self.links, self.held, self.replaced = base.links, base.held, base.replaced
        self.scale, self.scale_sign, self.ages = base.scale, base.scale_sign, base.ages
        self.coefficients, self.one_shape = base.coefficients, base.one_shape
        self.terms, self.boundaries, self.dimensions = base.terms, base.boundaries, base.dimensions
        self.smooth, self.spares_some = base.smooth, base.spares_some
        self.wall, self.advice_on_rivals = self._base_guide.wall, self._base_guide.advice_on_rivals

    @property
    def law(self) -> Law:
        return self.base.law

    @property
    def core(self) -> Law:
        return self.base.core

    def life_given(self, u: Point, columns: Array) -> Life:
        return self.base.life_given(u, columns)

    def without(self, name: str) -> Model:
        return type(self)(self.base.without(name))

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        """The base's own look at the same rows. It serves a model that adds no parameter."""
        return starting_values(likelihood.under(self.base))

    def search(self, likelihood: Likelihood) -> Peak | None:
        return self._base_guide.search(likelihood)

    def further_starts(self, likelihood: Likelihood) -> list[Array]:
        return self._base_guide.further_starts(likelihood)

    def set_aside_spikes(self, likelihood: Likelihood, ends: Peak, count: int) -> None:
        self._base_guide.set_aside_spikes(likelihood, ends, count)

    def why_no_maximum(self, likelihood: Likelihood, end: Peak, subject: str) -> Reason | None:
        return self._base_guide.why_no_maximum(likelihood, end, subject)

    def check_data(self, likelihood: Likelihood) -> None:
        self._base_guide.check_data(likelihood)

    def check_priors(
        self, likelihood: Likelihood, priors: dict[str, Prior], ranges: dict[str, Link]
    ) -> None:
        self._base_guide.check_priors(likelihood, priors, ranges)

    def family_time(self, x: Array, u: Point) -> Array:
        return weak_guide_of(self.base).family_time(x, u)

    def weak_level(self, placing: Placing) -> Level:
        return weak_guide_of(self.base).weak_level(placing)

    def weak_priors(self, placing: Placing) -> dict[str, Prior]:
        return weak_guide_of(self.base).weak_priors(placing)
