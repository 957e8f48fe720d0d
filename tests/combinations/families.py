"""The families that requests draw on, each beside its counterpart in scipy.stats."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import lifebayes as lb


class Family(NamedTuple):
    dist: Any
    truth: dict[str, float]
    """In a unit of time that makes the median life about 1."""
    scipy: Callable
    """From the parameters by name to something with `sf` and `pdf`."""
    timed: str
    """The parameter that carries the unit of time."""
    ancillary: str | None = None
    """The parameter that takes ancillary covariates."""
    real: tuple[str, ...] = ()
    from_log_scale: Callable | None = np.exp
    """The value of `timed` for a log time scale, or None if the family has no time scale."""
    flat_is_proper: bool = False
    """Whether the posterior under Jeffreys() is known to be proper, given a few failures."""

    def stretched(self, factor):
        """The true parameters for lives that are so many times as long."""
        value = self.truth[self.timed]
        if self.from_log_scale is None:
            return self.truth | {self.timed: value * factor ** -self.truth["k"]}
        change = self.from_log_scale(np.log(factor))
        return self.truth | {
            self.timed: value + change if self.timed in self.real else value * change
        }

    def log_scale(self, value):
        """The inverse of `from_log_scale`."""
        return value if self.timed in self.real else np.log(value) / np.log(self.from_log_scale(1))


class RateWeibull(lb.Family):
    parameters = ["k", "lam"]

    def cdf(self, t, k, lam):
        return 1 - np.exp(-lam * t**k)


class RateLogLogistic(lb.Family):
    parameters = ["k", "lam"]

    def cdf(self, t, k, lam):
        return lam * t**k / (1 + lam * t**k)


class GeneralizedExponential(lb.Family):
    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return (1 - np.exp(-lam * t)) ** alpha


class Member:
    """A frozen distribution, without the millisecond that scipy takes to make one.

    Ordinary arguments go straight to scipy's formulas, since its checks cost more than they do.
    """

    def __init__(self, family, *shapes, scale):
        self._family, self._shapes, self._scale = family, shapes, scale

    def _is_ordinary(self, x):
        return all(np.all((each > 0) & (each < np.inf)) for each in (x, *self._shapes))

    def sf(self, t):
        if self._is_ordinary(x := t / self._scale):
            return self._family._sf(x, *self._shapes)
        return self._family.sf(t, *self._shapes, scale=self._scale)

    def pdf(self, t):
        if self._is_ordinary(x := t / self._scale):
            return self._family._pdf(x, *self._shapes) / self._scale
        return self._family.pdf(t, *self._shapes, scale=self._scale)


class Prentice:
    """exp(Q w) / Q² is gamma with shape 1 / Q², where w = (log t - mu) / sigma."""

    def __init__(self, mu, sigma, Q):
        self.sigma, self.q, self.a = sigma, Q, Q**-2.0
        self.log_gamma_time = lambda t: Q * (np.log(t) - mu) / sigma + np.log(self.a)

    def sf(self, t):
        below = stats.loggamma.cdf(self.log_gamma_time(t), self.a)
        return np.where(self.q > 0, 1 - below, below)

    def pdf(self, t):
        return stats.loggamma.pdf(self.log_gamma_time(t), self.a) * abs(self.q) / (self.sigma * t)


def _shaped(name, family, shape, scale, **more):
    def member(shape, scale):
        return Member(family, shape, scale=scale)

    return Family(name, {"shape": shape, "scale": scale}, member, "scale", "shape", **more)


def _rate(log_scale):
    return np.exp(-log_scale)


def _same(log_scale):
    return log_scale


FAMILIES = {
    "weibull": _shaped("weibull", stats.weibull_min, 2.2, 1.2, flat_is_proper=True),
    "loglogistic": _shaped("loglogistic", stats.fisk, 3.0, 1.0, flat_is_proper=True),
    "gamma": _shaped("gamma", stats.gamma, 3.0, 0.4),
    "gompertz": _shaped("gompertz", stats.gompertz, 0.2, 0.7),
    "exponential": Family(
        "exponential",
        {"rate": 0.7},
        lambda rate: Member(stats.expon, scale=1 / rate),
        "rate",
        from_log_scale=_rate,
        flat_is_proper=True,
    ),
    "lognormal": Family(
        "lognormal",
        {"mu": 0.0, "sigma": 0.6},
        lambda mu, sigma: Member(stats.lognorm, sigma, scale=np.exp(mu)),
        "mu",
        "sigma",
        real=("mu",),
        from_log_scale=_same,
        flat_is_proper=True,
    ),
    "gengamma": Family(
        "gengamma",
        {"mu": 0.1, "sigma": 0.5, "Q": 0.6},
        Prentice,
        "mu",
        "sigma",
        real=("mu", "Q"),
        from_log_scale=_same,
    ),
    "printed with a rate": Family(
        GeneralizedExponential,
        {"alpha": 3.0, "lam": 1.6},
        lambda alpha, lam: Member(stats.exponweib, alpha, 1, scale=1 / lam),
        "lam",
        "alpha",
        from_log_scale=_rate,
    ),
    "printed with no time scale": Family(
        RateWeibull,
        {"k": 2.2, "lam": 0.7},
        lambda k, lam: Member(stats.weibull_min, k, scale=lam ** (-1 / k)),
        "lam",
        "lam",
        from_log_scale=None,
        flat_is_proper=True,
    ),
    "printed with no scale or power": Family(
        RateLogLogistic,
        {"k": 3.0, "lam": 1.0},
        lambda k, lam: Member(stats.fisk, k, scale=lam ** (-1 / k)),
        "lam",
        "lam",
        from_log_scale=None,
        flat_is_proper=True,
    ),
    "scipy": Family(
        stats.fatiguelife,
        {"c": 0.6, "scale": 1.0},
        lambda c, scale: Member(stats.fatiguelife, c, scale=scale),
        "scale",
        "c",
    ),
}
