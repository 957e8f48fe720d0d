"""Independent answers: likelihoods from scipy.stats, and posteriors by brute force."""

from functools import cache, cached_property

import numpy as np
from scipy import stats
from scipy.special import logsumexp

TRUTHS = {
    "ghl": {"shape": 1.5, "scale": 2.0},
    "exhl": {"shape": 1.5, "scale": 1.2},
    "burr12": {"c": 2.5, "k": 1.3, "scale": 2.0},
    "halflogistic": {"scale": 1.5},
    "weibull": {"shape": 1.7, "scale": 2.0},
    "exponential": {"rate": 0.5},
    "lognormal": {"mu": 0.5, "sigma": 0.8},
    "loglogistic": {"shape": 2.5, "scale": 2.0},
    "gamma": {"shape": 2.5, "scale": 0.8},
    "gompertz": {"shape": 0.5, "scale": 2.0},
    "lomax": {"shape": 2.5, "scale": 4.0},
    "rayleigh": {"scale": 1.5},
    "exponentiated_weibull": {"power": 2.0, "shape": 1.2, "scale": 1.5},
    "inverse_weibull": {"shape": 2.5, "scale": 1.5},
}


class _InverseWeibull(type(stats.invweibull)):
    """scipy takes the log of a density that has underflowed, so its Gumbel stands in there."""

    def _logpdf(self, x, c):
        return stats.gumbel_r.logpdf(c * np.log(x)) + np.log(c / x)


_INVERSE_WEIBULL = _InverseWeibull(a=0.0)
# Each family as scipy's distribution, its scale and its shapes.
_SCIPY = {
    "burr12": lambda c, k, scale: (stats.burr12, scale, c, k),
    "halflogistic": lambda scale: (stats.halflogistic, scale),
    "weibull": lambda shape, scale: (stats.weibull_min, scale, shape),
    "exponential": lambda rate: (stats.expon, 1 / rate),
    "lognormal": lambda mu, sigma: (stats.lognorm, np.exp(mu), sigma),
    "loglogistic": lambda shape, scale: (stats.fisk, scale, shape),
    "gamma": lambda shape, scale: (stats.gamma, scale, shape),
    "gompertz": lambda shape, scale: (stats.gompertz, scale, shape),
    "lomax": lambda shape, scale: (stats.lomax, scale, shape),
    "rayleigh": lambda scale: (stats.rayleigh, scale),
    "exponentiated_weibull": lambda power, shape, scale: (stats.exponweib, scale, power, shape),
    "inverse_weibull": lambda shape, scale: (_INVERSE_WEIBULL, scale, shape),
}


def _is_positive(x):
    return 0 < x < np.inf if x.ndim == 0 else ((x > 0) & (x < np.inf)).all()


class _Scipy:
    """A frozen distribution. For valid arguments, its two logs call scipy's formulas directly.

    Freezing costs a millisecond, and the public methods spread a sparse grid before they compute.
    """

    def __init__(self, family, scale, *shapes):
        self._family, self._scale = family, np.asarray(scale, dtype=float)
        self._shapes = [np.asarray(each, dtype=float) for each in shapes]

    @cached_property
    def _frozen(self):
        return self._family(*self._shapes, scale=self._scale)

    def __getattr__(self, name):
        return getattr(self._frozen, name)

    @cached_property
    def _has_valid_parameters(self):
        return all(map(_is_positive, (self._scale, *self._shapes)))

    def _is_valid(self, x):
        return self._has_valid_parameters and _is_positive(np.asarray(x))

    def logpdf(self, x):
        if not self._is_valid(x):
            return self._frozen.logpdf(x)
        return self._family._logpdf(x / self._scale, *self._shapes) - np.log(self._scale)

    def logsf(self, x):
        if not self._is_valid(x):
            return self._frozen.logsf(x)
        return self._family._logsf(x / self._scale, *self._shapes)


class Ghl:
    def __init__(self, shape, scale):
        self.shape, self.scale = shape, scale

    def logsf(self, x):
        return self.shape * (np.log(2) - np.logaddexp(0, x / self.scale))

    def logpdf(self, x):
        return np.log(self.shape / self.scale / (1 + np.exp(-x / self.scale))) + self.logsf(x)


class Exhl(Ghl):
    def logsf(self, x):
        return np.log1p(-(np.tanh(x / self.scale / 2) ** self.shape))

    def logpdf(self, x):
        tanh = np.tanh(x / self.scale / 2)
        return np.log(self.shape * tanh ** (self.shape - 1) * (1 - tanh**2) / (2 * self.scale))


def member(dist, params):
    if dist in _SCIPY:
        return _Scipy(*_SCIPY[dist](**params))
    return {"ghl": Ghl, "exhl": Exhl}[dist](**params)


def loglik(dist, params, failures=(), survivors=(), intervals=(), entries=(), tally=None):
    """`survivors` and `entries` are (time, count); `intervals` are (lo, hi, count)."""
    with np.errstate(all="ignore"):
        law = member(dist, params)
        total = sum(law.logpdf(x) for x in failures)
        total = total + sum(n * law.logsf(x) for x, n in survivors if n)
        total = total - sum(n * law.logsf(x) for x, n in entries)
        for lo, hi, n in intervals:
            before = law.logsf(lo) if lo else 0.0
            total = total + n * (before + np.log(-np.expm1(law.logsf(hi) - before)))
        if tally:
            total = total + tally[1] * np.log(-law.logsf(tally[0]))
        return np.where(np.isfinite(total), total, -np.inf)


@cache
def _legendre(nodes):
    return np.polynomial.legendre.leggauss(nodes)


class BruteForce:
    """A posterior on a fixed product Gauss-Legendre grid. `box` bounds each log parameter."""

    def __init__(self, log_density, box, nodes=200):
        x, w = _legendre(nodes)
        self._log_density, self._box, self._nodes = log_density, box, nodes
        axes = np.meshgrid(
            *((lo + hi + (hi - lo) * x) / 2 for lo, hi in box.values()), indexing="ij", sparse=True
        )
        widths = np.meshgrid(
            *(np.log((hi - lo) * w / 2) for lo, hi in box.values()), indexing="ij", sparse=True
        )
        self.params = {
            name: u if name == "mu" else np.exp(u) for name, u in zip(box, axes, strict=True)
        }
        jacobian = sum(u for name, u in zip(box, axes, strict=True) if name != "mu")
        with np.errstate(all="ignore"):
            log_mass = np.fmax(log_density(**self.params) + jacobian + sum(widths), -np.inf)
        self.log_evidence = logsumexp(log_mass)
        self.mass = np.exp(log_mass - self.log_evidence)

    def mean(self, values):
        with np.errstate(all="ignore"):
            return float(np.where(self.mass > 0, self.mass * values, 0.0).sum())

    def cdf(self, name, value):
        cut = value if name == "mu" else np.log(value)
        part = BruteForce(
            self._log_density, {**self._box, name: (self._box[name][0], cut)}, self._nodes
        )
        return float(np.exp(part.log_evidence - self.log_evidence))


def run_physical_test(lives, stop=None, removals=(), rng=None, put_off_after=np.inf):
    """Watch units fail one by one. `stop(failures so far, next failure)` ends the test."""
    running, seen = sorted(lives), []
    while running and not (stop and stop(seen, running[0])):
        seen.append(running.pop(0))
        if len(seen) == len(removals):
            break
        if removals and seen[-1] <= put_off_after:
            for _ in range(removals[len(seen) - 1]):
                running.pop(rng.integers(len(running)))
    return seen
