"""The priors whose densities are given in full: gamma, inverse gamma and powers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, gammaln

from lifebayes.errors import LifeBayesError, number
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.numerics.links import POSITIVE, REAL, Link
from lifebayes.priors.base import Prior


def _power_law(a: float) -> tuple[float, Array, Array]:
    return a, np.array(-np.inf), np.zeros(())


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """The gamma prior, whose density is proportional to θ^(shape - 1) exp(-rate θ).

    Its mean is shape / rate and its variance is shape / rate². To state it by what you know of the
    parameter θ, use `Gamma.from_moments` or `Gamma.from_interval`.

    Args:
        shape: A positive number.
        rate: A positive number, which is the reciprocal of scipy's `scale`. It may instead be the
            name of another parameter, whose value then serves as the rate.

    Examples:
        Three exponential failures in a total time of 8 add 3 to the shape and 8 to the rate, so the
        posterior mean is 5 / 10.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Gamma(shape=2, rate=2))
        >>> round(float(res.params["rate"]), 4)
        0.5
    """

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
        """Find the gamma prior that has a given mean and standard deviation.

        Args:
            mean: The prior mean, a positive number.
            sd: The prior standard deviation, a positive number.

        Returns:
            The `Gamma` with shape (mean / sd)² and rate mean / sd².

        Examples:
            >>> import lifebayes as lb
            >>> lb.Gamma.from_moments(mean=2, sd=0.5)
            Gamma(16, 8)
        """
        mean, sd = number("mean", mean, 0), number("sd", sd, 0)
        return cls((mean / sd) ** 2, mean / sd / sd)

    @classmethod
    @quiet
    def from_interval(cls, lower: float, upper: float, prob: float = 0.95) -> "Gamma":
        """Find the gamma prior under which the parameter probably lies between two values.

        Args:
            lower: The lower end of the interval, a positive number.
            upper: The upper end of the interval.
            prob: The prior probability of the interval. The rest is split equally between the two
                tails.

        Returns:
            The `Gamma` whose quantiles at (1 ± prob) / 2 are the two ends.

        Examples:
            >>> from scipy import stats
            >>> import lifebayes as lb
            >>> prior = lb.Gamma.from_interval(1.5, 3, prob=0.9)
            >>> stats.gamma.cdf([1.5, 3], prior.shape, scale=1 / prior.rate).round(4).tolist()
            [0.05, 0.95]
        """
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
    """The inverse gamma prior, whose density is proportional to θ^-(shape + 1) exp(-scale / θ).

    Under it, 1 / θ has a gamma distribution. If the shape is above 1, the mean of θ is
    scale / (shape - 1).

    Args:
        shape: A positive number.
        scale: A positive number, in the unit of the parameter θ.

    Examples:
        A Weibull with shape 1 is an exponential whose mean is the scale. Three failures in a total
        time of 8 give the posterior InverseGamma(2 + 3, 4 + 8), whose mean is 12 / 4.

        >>> import lifebayes as lb
        >>> prior = lb.InverseGamma(shape=2, scale=4)
        >>> res = lb.fit([1, 2, 5], dist="weibull", fixed={"shape": 1}, prior=prior)
        >>> round(float(res.params["scale"]), 4)
        3.0
    """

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
        if link != POSITIVE:
            return None
        return np.log(np.array(self.scale / self.shape)), np.array(self.shape**-0.5)


@dataclass(frozen=True, repr=False)
class Quasi(Prior):
    """The quasi prior, an improper prior whose density is proportional to 1 / θ^d.

    If the data do not make the posterior proper, `fit` raises a `NoEstimateError`.

    Args:
        d: The power. With d = 0 the prior is flat, and only then may the parameter θ be one that
            can be negative. With d = 1 it is the same as `Jeffreys()` on a positive parameter.

    Examples:
        After three exponential failures in a total time of 8, the posterior mean of the rate is
        (3 + 1 - d) / 8.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Quasi(2))
        >>> round(float(res.params["rate"]), 4)
        0.25
    """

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
    """The usual noninformative prior, with density 1 / θ on a positive parameter θ.

    It is flat on a parameter that may take any real value, and flat in the logit of a bounded one.
    Given alone as `prior`, it applies to every free parameter independently. This is Jeffreys's
    rule for location and scale parameters; it is not computed from the Fisher information of the
    family. The prior is improper, and if the posterior is too, `fit` raises a `NoEstimateError`.

    Examples:
        After three exponential failures in a total time of 8, the posterior mean of the rate is
        3 / 8.

        >>> import lifebayes as lb
        >>> res = lb.fit([1, 2, 5], dist="exponential", prior=lb.Jeffreys())
        >>> round(float(res.params["rate"]), 4)
        0.375
    """

    _proper = False

    def _support(self) -> Link:
        return REAL

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        return -link.log_slope(w)

    def _as_gamma(self, logs: Point) -> tuple[float, Array, Array]:
        return _power_law(0.0)
