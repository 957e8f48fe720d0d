"""A wall: a place, set by the data, past which the likelihood is zero.

The usual theory then fails in three ways (Smith, 1985, "Maximum likelihood estimation in a class of
nonregular cases"). The likelihood may be highest against the wall, where it has no curvature. It
may have a pole there. And R(t) has a kink in the parameter that the wall stops.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.peak import Peak
from lifebayes.numerics.arrays import Array, Point

LEAST_GAP = 1e-13
"""In logs, the nearest that a parameter may come to a wall that moves, and not round past it."""


class Verdict(Enum):
    """What can be said of the MLE when a search found none."""

    INFINITE = "There is no finite MLE"
    IRREGULAR = "There is no regular MLE, and so no standard errors"
    UNDECIDED = "No MLE was found"


class Reason(NamedTuple):
    """Why there is no MLE."""

    clause: str
    verdict: Verdict = Verdict.INFINITE
    mend: str | None = None
    """What this reason in particular suggests, as an imperative clause."""


class Wall(ABC):
    """A bound on one positive parameter. Its place may depend on other parameters."""

    parameter: str
    name: str
    """Where the wall is, as a noun phrase."""

    @abstractmethod
    def moves(self, likelihood: Likelihood) -> bool:
        """Whether its place depends on other parameters, be they free or held."""

    @abstractmethod
    def confined(self, likelihood: Likelihood) -> list[str]:
        """The free parameters that it confines: its own, and those that move it."""

    @abstractmethod
    def place(self, likelihood: Likelihood, u: Point) -> Array:
        """The log of the most that the parameter can be, given the others; inf if unbounded."""

    @abstractmethod
    def farthest_place(self, likelihood: Likelihood) -> float:
        """For one sample: the greatest `place` that any values of the others give."""

    # For the maximum

    @abstractmethod
    def compare_with_face(
        self, likelihood: Likelihood, peak: Peak, inside: Callable[[], Array]
    ) -> None:
        """Replace each member's peak by the best point on the wall, if that is regular and higher.

        `inside` gives a start (d, batch) short of the wall.
        """

    @abstractmethod
    def starts_across(self, likelihood: Likelihood) -> Array:
        """Good fits (d, places, batch) across the parameter's range. The first is well inside."""

    @abstractmethod
    def higher_fits(self, likelihood: Likelihood, peak: Peak) -> list[Peak]:
        """For one sample: points that top its peak, which scans of the shapes would not meet."""

    @abstractmethod
    def cautions(self, likelihood: Likelihood, peak: Peak, subject: str) -> list[str]:
        """For one sample: warnings that its peak's curvature is not to be trusted."""

    @abstractmethod
    def caution_against(self, likelihood: Likelihood, names: list[str]) -> str:
        """The warning that these estimates are against the wall, and have no standard errors."""

    # For the posterior

    @abstractmethod
    def beside(self, place: Array, log_gap: Array) -> Point:
        """Entries by which a point states its gap to a fixed wall, which rounding would lose."""

    @abstractmethod
    def log_gap(self, likelihood: Likelihood, u: Point) -> Array:
        """For one sample: a smooth function that is near the log of the distance to the wall."""

    @abstractmethod
    def refuse_infinite_mass(
        self, likelihood: Likelihood, u: Point, height: Array, log_gaps: Array, prior: Array
    ) -> None:
        """For one sample: raise if the pole has no finite integral at some point u (points, 1).

        `height` is the log posterior there. `prior` is the change in the log prior mass of the log
        gap, as that goes to `log_gaps`.
        """
