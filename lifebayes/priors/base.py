"""What every prior offers, and a prior that is stated for a quantile."""

from dataclasses import dataclass

from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, Link


class Prior:
    """Base of the priors. Its methods are internal; pass a scipy distribution for any other."""

    _proper = True

    @property
    def _carries_the_unit(self) -> bool:
        """Whether it was placed by the data, for a parameter that changes with the unit of time."""
        return False

    def _support(self) -> Link:
        return POSITIVE

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """The log density of link.value(w).

        `logs` has the logs of the parameters it refers to or, where those can be negative,
        their coordinates.
        """
        raise NotImplementedError

    def _log_mass(self, link: Link) -> float:
        """The log of the probability inside a parameter's range, by which the rest is rescaled."""
        return 0.0

    def _refers_to(self) -> tuple[str, ...]:
        """The other parameters on which this density depends."""
        return ()

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        """A typical value of w and its spread, if the prior has them."""
        return None

    def _as_gamma(self, logs: Point) -> tuple[float, Array, Array] | None:
        """(a, log b, log c), if the density has the form c θ^(a - 1) exp(-bθ)."""
        return None


@dataclass(frozen=True, repr=False)
class OnQuantile(Prior):
    """A prior on the life by which a percentage has failed, in place of the time scale's."""

    prior: Prior
    percent: float

    def __repr__(self) -> str:
        return repr(self.prior)

    @property
    def name(self) -> str:
        return f"B{self.percent:g}"

    @property
    def _proper(self) -> bool:  # type: ignore[override]
        return self.prior._proper

    def _support(self) -> Link:
        return self.prior._support()

    def _refers_to(self) -> tuple[str, ...]:
        return self.prior._refers_to()

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        return self.prior._log_density(w, link, logs)

    def _log_mass(self, link: Link) -> float:
        return self.prior._log_mass(link)

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        return self.prior._bulk(link, logs)
