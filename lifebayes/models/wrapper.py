"""What the models that add one parameter to another law have in common."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Boundary, Law, Outline
from lifebayes.families.mean import FOREVER
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.data_priors.weak import Placing
from lifebayes.inference.posteriors.data_priors.weak_densities import Level
from lifebayes.inference.starts.base import StartingValues
from lifebayes.inference.starts.family import FamilyStarts
from lifebayes.inference.starts.nested import NestedStarts
from lifebayes.models.made import MadeModel
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import Link


class Wrapper(Law, MadeModel):
    """A law with one more parameter than its base, which it equals where that parameter is 0.

    The parameter's coordinate is then exactly -inf, which the law's functions must survive. It
    inherits the base's declarations, so a subclass resets those that it changes: it keeps `scale`
    only if its H depends on time through the base's H alone. It overrides `earliest` if no unit can
    fail at first.
    """

    base: Law
    parameter: str
    link: Link
    boundary: Boundary
    dimension = 0.0
    """The power of the unit of time in the parameter: 1 for a time, and -1 for a rate."""

    def __init__(self, base: Law) -> None:
        if self.parameter in base.links:
            raise LifeBayesError(
                f"{base.name} already has a parameter named {self.parameter!r}. Wrap a family only"
                " once in each way, or rename that parameter."
            )
        super().__init__(base)
        self.costly_tails = base.costly_tails
        self.links = {**base.links, self.parameter: self.link}
        self.boundaries = {**base.boundaries, self.parameter: self.boundary}
        if self.dimension:
            self.dimensions = {**base.dimensions, self.parameter: self.dimension}

    @property
    def core(self) -> Law:
        return self.base.core

    def without(self, name: str) -> Law:
        return self.base if name == self.parameter else type(self)(self.base.without(name).law)

    def final_cumulative(self, u: Point) -> Array:
        if not self.spares_some:
            return np.array(np.inf)
        return np.asarray(np.exp(self.log_cumulative(np.array(FOREVER), u)))

    def starts(self, outline: Outline) -> list[Point]:
        return self.base.starts(outline)

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        """Unless a subclass knows better, it is looked at as a family of its own."""
        return FamilyStarts(likelihood)

    def weak_level(self, placing: Placing) -> Level:
        return replace(placing.level, name=f"{placing.level.name} of the {self.core.name} part")


class WrapperStarts(NestedStarts):
    def __init__(self, likelihood: Likelihood, base: Law) -> None:
        super().__init__(likelihood, starting_values(likelihood.under(base)))

    @cached_property
    def failed_share(self) -> Array:
        """Roughly, the share that fails in the end: twice the share that fails by the middle.

        Of r failures, r / 2 come before the middle one, and m units are watched beyond it. So the
        share is r / (m + r / 2), and 1 is added below to keep it short of all the units.
        """
        rows, before = self.likelihood.rows["exposure"], self.failures / 2
        beyond = (rows.weight * (rows.time >= self.outline.middle)).sum(axis=0)
        return np.asarray(self.failures / (np.maximum(beyond, before) + before + 1))
