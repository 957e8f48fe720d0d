"""The one interface against which losses, intervals and predictions are written.

A `Posterior` gives a quantity's moments and its `Marginal`, whatever method lies behind them. An
expectation that is infinite comes back as NaN. Integrands travel as a log and a sign, since both
they and the density can overflow in the tails while their product does not.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.rules.log_density import Integrand, bounded_if
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import Lanes, Quantity
from lifebayes.numerics.arrays import Array, Point, log1mexp
from lifebayes.numerics.links import Link


class Absence(NamedTuple):
    """Why there is no posterior."""

    clause: str
    improper: bool = False
    """Whether its mass is infinite, or seems so, which proper priors would mend."""


NO_LIKELIHOOD = Absence(
    "the likelihood is zero, or cannot be computed, wherever the priors have weight"
)
_MARGINALS_KEPT = 8  # this limits only the memory used
_NEAR_ONE = 0.1  # a log expectation below this would lose a digit or more of its relative accuracy

_Kind = TypeVar("_Kind")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def remembered(method: _Method) -> _Method:
    """Keep a posterior's answer about a quantity for as long as that quantity lives.

    An answer that involves a second quantity is not kept, since its key would keep that one alive.
    """

    @functools.wraps(method)
    def recall(self: "Posterior", quantity: Quantity, *others: Any) -> Any:
        if any(isinstance(other, Quantity) and other is not quantity for other in others):
            return method(self, quantity, *others)
        known = self.__dict__.setdefault("_memory", WeakKeyDictionary()).setdefault(quantity, {})
        key = (method, *(other for other in others if other is not quantity))
        if key not in known:
            known[key] = method(self, quantity, *others)
        return known[key]

    return cast(_Method, recall)


class Posterior(ABC):
    """Posteriors of a batch of samples. A value that does not exist is NaN."""

    target: Target
    exists: Array
    log_evidence: Array
    entries_at_once = 1
    """How many entries of an array quantity a single sample's posterior takes in one call."""

    def __getstate__(self) -> dict[str, Any]:
        caches = ("_memory", "_marginals")
        return {name: value for name, value in self.__dict__.items() if name not in caches}

    @abstractmethod
    def mean(self, quantity: Quantity) -> Array: ...

    @abstractmethod
    def covariance(self, first: Quantity, second: Quantity) -> Array: ...

    @abstractmethod
    def log_moment(self, quantity: Quantity, power: float) -> Array:
        """log E[g^power], for a positive quantity g."""

    @abstractmethod
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        """log E[exp(c g)]."""

    @abstractmethod
    def _marginal(self, quantity: Quantity) -> Marginal: ...

    def marginal(self, quantity: Quantity) -> Marginal:
        """Built once for every loss and interval. They are large, so only the last few stay."""
        kept: dict[Quantity, Marginal] = self.__dict__.setdefault("_marginals", {})
        if quantity not in kept:
            if len(kept) == _MARGINALS_KEPT:
                del kept[next(iter(kept))]
            kept[quantity] = self._marginal(quantity)
        return kept[quantity]

    def check(self) -> None:
        """Warn of what is doubtful in the posterior as a whole, once it has been chosen."""
        return

    @property
    def unresolved(self) -> Array:
        """By member: whether the posterior may well exist, but is beyond this method."""
        return np.zeros(self.exists.shape, dtype=bool)

    @abstractmethod
    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        """The log of the absolute value of any expectation, and its sign."""

    @abstractmethod
    def nodes(self) -> tuple[Point, Array]:
        """Points and weights, flat, that stand for the first member's posterior."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Point:
        """Draws from the first member's posterior."""

    @abstractmethod
    def describe(self) -> Description:
        """The method, and the worst errors that it has met so far."""

    def why_none(self) -> Absence:
        """Why the first member has no posterior."""
        return Absence("the posterior is improper", improper=True)

    def mode(self) -> Point:
        """The joint mode of the parameters' own density; NaN where it is on the boundary."""
        peak = self.target.peak(True, lambda u, _: self.target.log_change_to_parameters(u))
        return self.target.point(np.where(peak.found, peak.u, np.nan))

    @property
    def parts(self) -> list["Posterior"]:
        """The posteriors from which this one is made."""
        return []

    def find(self, kind: type[_Kind]) -> list[_Kind]:
        """The posteriors of this kind among this one and its parts, however deeply they lie."""
        if isinstance(self, kind):
            return [self]
        return [each for part in self.parts for each in part.find(kind)]


class Derived(Posterior):
    """A posterior that changes some answers of another, and leaves the rest to it."""

    full: Posterior

    @property
    def unresolved(self) -> Array:
        return self.full.unresolved

    def _marginal(self, quantity: Quantity) -> Marginal:
        return self.full.marginal(quantity)

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        return self.full.average(integrand)

    def nodes(self) -> tuple[Point, Array]:
        return self.full.nodes()

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        return self.full.sample(size, rng)


def log_gap(link: Link, v: Array, origin: Array) -> tuple[Array, Array]:
    """log |link.value(v) - origin|, even where the value overflows, and a number of its sign."""
    gap = link.value(v) - origin
    size = np.log(np.abs(gap))
    if (overflowed := size == np.inf).any():
        size = np.where(overflowed, link.log_value(v), size)
    return size, gap


def log_distance(quantity: Quantity, u: Point, origin: Array) -> tuple[Array, Array]:
    return log_gap(quantity.link, quantity.coordinate(u), origin)


def log_expm1(y: Array) -> tuple[Array, Array]:
    """log |exp(y) - 1|, and its sign."""
    return np.maximum(y, 0.0) + log1mexp(np.abs(y)), np.sign(y)


def log_mean_exp(
    average: Callable[[Integrand], tuple[Array, Array]],
    exponent: Callable[[Point, Lanes], Array],
    bounded: bool,
) -> Array:
    """log E[exp(y)] for the exponent y. Near 0 it is taken as log(1 + E[exp(y) - 1])."""
    result = average(bounded_if(bounded, lambda u, lanes: (exponent(u, lanes), None)))[0]
    if (small := np.abs(result) < _NEAR_ONE).any():
        log_excess, sign = average(bounded_if(bounded, lambda u, i: log_expm1(exponent(u, i))))
        result = np.where(small, np.log1p(sign * np.exp(log_excess)), result)
    return result


def has_bounded_power(quantity: Quantity, power: float = 1.0) -> bool:
    """Whether its range alone bounds |g|^power, as for any positive power of a probability."""
    low, high = quantity.link.low, quantity.link.high
    return bool(np.isfinite(high - low) if power > 0 else low > 0)


def has_bounded_exponential(quantity: Quantity, c: float) -> bool:
    """Whether its range alone bounds exp(c g)."""
    return bool(np.isfinite(quantity.link.high if c > 0 else quantity.link.low))


class Averaging(Posterior):
    """A posterior whose moments all come from `average`."""

    def _signed(self, integrand: Integrand) -> Array:
        log_value, sign = self.average(integrand)
        return sign * np.exp(log_value)

    @remembered
    def mean(self, quantity: Quantity) -> Array:
        if quantity.link.low >= 0:
            return np.exp(self.log_moment(quantity, 1.0))

        def value(u: Point, lanes: Lanes) -> tuple[Array, Array]:
            return log_distance(quantity.take(lanes), u, np.zeros(()))

        return self._signed(bounded_if(has_bounded_power(quantity), value))

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        """E[(f - E[f]) (g - E[g])], since E[fg] - E[f] E[g] would cancel in a narrow posterior."""
        centre = self.mean(first)
        other = centre if second is first else self.mean(second)
        known = np.isfinite(centre + other)
        if not known.any():
            return centre + np.nan
        centre, other = np.where(known, centre, 0.0), np.where(known, other, 0.0)

        def product(u: Point, lanes: Lanes) -> tuple[Array, Array | None]:
            size, sign = log_distance(first.take(lanes), u, centre[lanes])
            if second is first:
                return 2 * size, None
            other_size, other_sign = log_distance(second.take(lanes), u, other[lanes])
            return size + other_size, np.sign(sign) * np.sign(other_sign)

        bounded = has_bounded_power(first) and has_bounded_power(second)
        return np.where(known, self._signed(bounded_if(bounded, product)), np.nan)

    @remembered
    def log_moment(self, quantity: Quantity, power: float) -> Array:
        def raised(u: Point, lanes: Lanes) -> tuple[Array, None]:
            return power * quantity.take(lanes).log_value(u), None

        return self.average(bounded_if(has_bounded_power(quantity, power), raised))[0]

    @remembered
    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        def exponent(u: Point, lanes: Lanes) -> Array:
            return c * quantity.take(lanes).value(u)

        return log_mean_exp(self.average, exponent, has_bounded_exponential(quantity, c))


CREDIBLE_INTERVALS = ("equal-tailed", "hpd")


@remembered
def credible_limits(posterior: Posterior, quantity: Quantity, alpha: float, method: str) -> Array:
    """(2, lanes): limits that hold 1 - alpha of the posterior, by one of CREDIBLE_INTERVALS."""
    marginal = posterior.marginal(quantity)
    if method == "hpd":
        limits = marginal.shortest_interval(alpha)
    else:
        limits = marginal.quantile([alpha / 2, 1 - alpha / 2])
    return np.where(posterior.exists, limits, np.nan)
