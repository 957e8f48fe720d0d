"""What a rule integrates: a log density, and the functions that are averaged over it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.quantities import Lanes
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.axis import Guess

Coordinates = Sequence[Array] | Array

Integrand = Callable[[Point, Lanes], tuple[Array, Array | None]]
"""A function g to average: (point, which lanes) -> (log |g|, a number of g's sign or None if +)."""

LogFactor = Callable[[Point, Array], Array]
"""(point, which members) -> log |g|. Added to a log density, it leads a rule or a search to the
mass of g × density."""


@dataclass(frozen=True)
class Bounded:
    """An integrand with a finite bound, so that its average exists whatever the tails do."""

    integrand: Integrand

    def __call__(self, point: Point, lanes: Lanes) -> tuple[Array, Array | None]:
        return self.integrand(point, lanes)


def bounded_if(known: bool, integrand: Integrand) -> Integrand:
    return Bounded(integrand) if known else integrand


class LogDensity(ABC):
    """An unnormalised log density over unconstrained coordinates `w`, for a batch of samples.

    The coordinates come in the order of `names`, which is that of a nested grid's axes from the
    outermost in. Their arrays broadcast together, and end in the batch axis.
    """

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
        """Whether the integral is finite by proof, which needs proper priors.

        Without an exact failure time, the likelihood is a probability and at most 1. With just
        one, it is at most a density of log time, whose integral over a free time scale is 1.
        That needs a time after 0, and a prior whose density in the log of the scale is bounded.
        """
        timed = self.likelihood.rows["hazard"]
        by_scale = self.likelihood.model.scale in self.names and (timed.time > LOG_ZERO).all()
        return self.proper and bool(timed.weight.sum(axis=0).max() <= (1 if by_scale else 0))

    @abstractmethod
    def take(self, lanes: Array) -> Self:
        """The density of these members, which may repeat."""

    @abstractmethod
    def point(self, w: Coordinates) -> Point:
        """The parameters at these coordinates, as the likelihood and the quantities take them."""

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
