"""Priors. Each knows one parameter's density, and nothing of families or schemes."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, gammaln
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError, number
from lifebayes.numerics.arrays import Array, Point, log1mexp, log_sum, quiet
from lifebayes.numerics.gauss import UncertainConstant
from lifebayes.numerics.links import POSITIVE, REAL, Link

# scipy's families whose `_logpdf` hook is known to take any array.
_ELEMENTWISE = {
    "norm",
    "lognorm",
    "gamma",
    "invgamma",
    "expon",
    "halfnorm",
    "uniform",
    "loguniform",
}
_DRAWN_ORDER = 24  # nodes for each constant of an EBayes prior whose density is drawn


class Frozen(Protocol):
    """A scipy.stats distribution with its parameters given."""

    def logpdf(self, x: Any, /) -> Any: ...


def is_frozen(given: Any) -> bool:
    whole_family = isinstance(given, rv_continuous | type)
    return hasattr(given, "logpdf") and hasattr(given, "support") and not whole_family


class Prior:
    """Base of the priors. Its methods are internal; pass a scipy distribution for any other."""

    _proper = True

    def _support(self) -> Link:
        return POSITIVE

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """The log density of link.value(w).

        `logs` has the logs of the parameters it refers to, or for coefficients their values.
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


def _power_law(a: float) -> tuple[float, Array, Array]:
    return a, np.array(-np.inf), np.zeros(())


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """The gamma prior with mean shape / rate. `rate` may name another parameter."""

    shape: float
    rate: float | str

    def __post_init__(self) -> None:
        hint = " (for an improper prior use Quasi or Jeffreys)"
        object.__setattr__(self, "shape", number("A Gamma's shape" + hint, self.shape, 0))
        if not isinstance(self.rate, str):
            object.__setattr__(self, "rate", number("A Gamma's rate" + hint, self.rate, 0))

    def __repr__(self) -> str:
        rate = f"rate={self.rate!r}" if isinstance(self.rate, str) else f"{self.rate:.12g}"
        return f"Gamma({self.shape:.12g}, {rate})"

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> "Gamma":
        """The gamma prior with this mean and standard deviation."""
        mean, sd = number("mean", mean, 0), number("sd", sd, 0)
        return cls((mean / sd) ** 2, mean / sd / sd)

    @classmethod
    @quiet
    def from_interval(cls, lower: float, upper: float, prob: float = 0.95) -> "Gamma":
        """The gamma prior that puts `prob` between two values, and equal shares on either side."""
        lower = number("lower", lower, 0)
        upper, tail = number("upper", upper, lower), (1 - number("prob", prob, 0, 1)) / 2

        def excess(log_shape: float) -> float:
            a = math.exp(log_shape)
            ratio = np.log(gammainccinv(a, tail)) - np.log(gammaincinv(a, tail))
            return float(np.fmin(ratio, 1e4) - math.log(upper) + math.log(lower))

        if not excess(-12.0) > 0 > excess(40.0):
            raise LifeBayesError(
                "No gamma prior fits so narrow an interval. Hold the parameter with fixed=."
            )
        shape = math.exp(brentq(excess, -12.0, 40.0, xtol=1e-14))
        return cls(shape, float(gammainccinv(shape, tail)) / upper)

    def _refers_to(self) -> tuple[str, ...]:
        return (self.rate,) if isinstance(self.rate, str) else ()

    def _as_gamma(self, logs: Point) -> tuple[float, Array, Array]:
        log_rate = logs[self.rate] if isinstance(self.rate, str) else np.log(np.array(self.rate))
        return self.shape, log_rate, self.shape * log_rate - math.lgamma(self.shape)

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        a, log_rate, constant = self._as_gamma(logs)
        log_value = link.log_value(w)
        return np.asarray((a - 1) * log_value - np.exp(log_value + log_rate) + constant)

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        if link != POSITIVE or (isinstance(self.rate, str) and self.rate not in logs):
            return None
        return math.log(self.shape) - self._as_gamma(logs)[1], np.array(self.shape**-0.5)


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """The prior with density proportional to θ^-(shape + 1) exp(-scale / θ)."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", number("An InverseGamma's shape", self.shape, 0))
        object.__setattr__(self, "scale", number("An InverseGamma's scale", self.scale, 0))

    def __repr__(self) -> str:
        return f"InverseGamma({self.shape:.12g}, {self.scale:.12g})"

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        log_value = link.log_value(w)
        y = math.log(self.scale) - log_value
        return self.shape * y - np.exp(y) - log_value - float(gammaln(self.shape))

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        return (
            (np.log(np.array(self.scale / self.shape)), np.array(self.shape**-0.5))
            if link == POSITIVE
            else None
        )


@dataclass(frozen=True, repr=False)
class Quasi(Prior):
    """The improper prior with density 1 / θ^d."""

    d: float
    _proper = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "d", number("Quasi's d", self.d))

    def __repr__(self) -> str:
        return f"Quasi({self.d:.12g})"

    def _support(self) -> Link:
        return REAL if self.d == 0 else POSITIVE

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        return np.zeros_like(w) if self.d == 0 else -self.d * link.log_value(w)

    def _as_gamma(self, logs: Point) -> tuple[float, Array, Array]:
        return _power_law(1 - self.d)


@dataclass(frozen=True)
class Jeffreys(Prior):
    """1 / θ on a positive parameter, flat on a real one. Given alone, it covers all of them."""

    _proper = False

    def _support(self) -> Link:
        return REAL

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        return -link.log_slope(w)

    def _as_gamma(self, logs: Point) -> tuple[float, Array, Array]:
        return _power_law(0.0)


@dataclass(frozen=True, repr=False)
class Contaminated(Prior):
    """(1 - eps) base + eps Gamma(base.shape, μ), with μ ≥ base.rate chosen by ML-II.

    `per_scale=True` chooses μ again at each value of the other parameters, as the algorithm of
    Chaturvedi and Kumari (2017) does. That is no true posterior, and needs method="mcmc".
    """

    base: Gamma
    eps: float
    per_scale: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.base, Gamma) or isinstance(self.base.rate, str):
            raise LifeBayesError(
                f"Contaminated needs a Gamma with a numeric rate as its base, not {self.base!r}."
            )
        object.__setattr__(self, "eps", number("eps", self.eps))
        if not 0 <= self.eps <= 1:
            raise LifeBayesError(f"eps is a probability, from 0 to 1, not {self.eps:g}.")

    def __repr__(self) -> str:
        return (
            f"Contaminated({self.base!r},"
            f" {self.eps:.12g}{', per_scale=True' * bool(self.per_scale)})"
        )


@dataclass(frozen=True, repr=False)
class EBayes(Prior):
    """A gamma prior whose constants may be frozen scipy distributions (Han, 2009).

    Estimates and posteriors are averaged over the constants, which the data do not reweight.
    """

    shape: float | Frozen
    rate: float | Frozen

    def __post_init__(self) -> None:
        for name in ("shape", "rate"):
            given = getattr(self, name)
            if not is_frozen(given):
                label = f"EBayes's {name}, unless it is a frozen scipy distribution,"
                object.__setattr__(self, name, number(label, given, 0))
            elif (low := ScipyPrior(given)._support().low) < 0:
                raise LifeBayesError(
                    f"EBayes's {name} must be positive, and {ScipyPrior(given)!r} starts at"
                    f" {low:g}. Give one on positive numbers, such as scipy.stats.uniform(0, 2)."
                )

    def __repr__(self) -> str:
        constants = (
            f"{each:.12g}" if isinstance(each, float) else repr(ScipyPrior(each))
            for each in (self.shape, self.rate)
        )
        return f"EBayes({', '.join(constants)})"

    @cached_property
    def _constants(self) -> tuple[UncertainConstant, UncertainConstant]:
        shape, rate = (
            UncertainConstant(each if isinstance(each, float) else ScipyPrior(each)._quantile)
            for each in (self.shape, self.rate)
        )
        return shape, rate

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """The gamma densities averaged likewise, which is what a plot shows as the prior."""
        shapes, rates = (zip(*each.rule(_DRAWN_ORDER), strict=True) for each in self._constants)
        terms = [
            Gamma(a, b)._log_density(w, link, logs) + np.log(p * q)
            for (a, p), (b, q) in itertools.product(shapes, rates)
        ]
        return log_sum(np.stack(terms))

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        return Gamma(*(each.median for each in self._constants))._bulk(link, logs)


@dataclass(frozen=True)
class EmpiricalBayes(Prior):
    """No prior: the parameter is set where the marginal likelihood peaks."""

    def _support(self) -> Link:
        return REAL


@dataclass(frozen=True)
class Weak(Prior):
    """A proper, weakly informative prior that is scaled to the data. Alone, it covers all.

    Results do not depend on the units of the times or of the covariates, and the posterior means
    of the parameters and of quantiles exist. The summary prints what it became.
    """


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


class ScipyPrior(Prior):
    """A frozen scipy.stats distribution, of the classic kind or the new."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        low, high = np.asarray(frozen.support(), dtype=float)
        if np.ndim(low) or not low < high:
            raise LifeBayesError(
                f"The prior {self!r} has invalid parameters; give it one valid number for each."
            )
        self._range = Link(float(low), float(high))
        self._quantiles = self._quantile(np.array([0.16, 0.5, 0.84]))

    def _quantile(self, p: Array) -> Array:
        frozen = self._frozen
        return np.asarray((frozen.ppf if hasattr(frozen, "ppf") else frozen.icdf)(p))

    def __repr__(self) -> str:
        if not hasattr(self._frozen, "kwds"):
            return str(self._frozen)
        arguments = [
            *map(str, self._frozen.args),
            *(f"{k}={v}" for k, v in self._frozen.kwds.items()),
        ]
        return f"{self._frozen.dist.name}({', '.join(arguments)})"

    def _support(self) -> Link:
        return self._range

    def _logpdf(self, x: Array) -> Array:
        """For x inside the support. The public `logpdf` spends most of its time on checks."""
        frozen = self._frozen
        if not hasattr(frozen, "kwds") or frozen.dist.name not in _ELEMENTWISE:
            return np.asarray(frozen.logpdf(x))
        shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
        return np.asarray(frozen.dist._logpdf((x - loc) / scale, *shapes) - np.log(scale))

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        # Near an end of its range the value rounds onto that end, so there we follow a power law.
        low = -np.inf if link == REAL else -600.0 if link.low in (0, -np.inf) else -18.0
        high = np.inf if link == REAL else 600.0 if link.high in (0, np.inf) else 18.0
        inside = np.clip(w, low, high)
        density = self._logpdf(link.value(inside))
        if (beyond := w != inside).any():
            edges = self._logpdf(link.value(np.array([low, low + 1, high, high - 1])))
            slope = np.where(w < low, edges[0] - edges[1], edges[2] - edges[3])
            density = np.where(beyond, density + slope * np.abs(w - inside), density)
        return np.asarray(density)

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        low, middle, high = link.inverse(self._quantiles)
        return (middle, (high - low) / 2) if np.isfinite(high - low) else None

    def _log_mass(self, link: Link) -> float:
        if link == self._range:
            return 0.0
        frozen, ends = self._frozen, np.array([link.low, link.high])
        if link.low > self._quantiles[1]:  # in the right tail the cdf has rounded to 1
            larger, smaller = (frozen.logsf if hasattr(frozen, "logsf") else frozen.logccdf)(ends)
        else:
            smaller, larger = frozen.logcdf(ends)
        return float(larger + log1mexp(np.asarray(larger - smaller)))
