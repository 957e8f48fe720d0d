"""What a nested grid needs of the density that it integrates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.axis import Guess

Coordinates = Sequence[Array] | Array
LogFactor = Callable[[Point, Array], Array]
"""(point, which members of the original batch) -> a term added to the log density."""


class Surface(ABC):
    """An unnormalised log density over unconstrained coordinates `w`, outermost axis first."""

    names: tuple[str, ...]
    likelihood: Likelihood

    @property
    def size(self) -> int:
        return self.likelihood.size

    @property
    @abstractmethod
    def proper(self) -> bool:
        """Whether all the priors are."""

    @property
    def surely_finite(self) -> bool:
        """Whether the integral is finite by proof: proper priors, and a likelihood of at most 1.

        Without an exact failure time, the likelihood is a probability and not a density.
        """
        return self.proper and not self.likelihood.rows["hazard"].weight.any()

    @abstractmethod
    def take(self, lanes: Array) -> Self: ...

    @abstractmethod
    def point(self, w: Coordinates) -> Point: ...

    @abstractmethod
    def log_density(self, w: Coordinates) -> Array: ...

    @abstractmethod
    def guess(self, outer: Coordinates) -> Guess:
        """Where the next coordinate lies, given those before it."""

    def line(self, outer: Coordinates) -> Callable[[Array], Array]:
        """The log density as a function of the last coordinate."""
        return lambda w: self.log_density([*outer, w])

    def along(self, outer: Coordinates) -> tuple[Callable[[Array], Array], Guess]:
        """`line` and `guess` together, since they may share work."""
        return self.line(outer), self.guess(outer)
