"""The generalized gamma family, in Prentice's (1974) form.

With w = (log t - mu) / sigma and a = 1 / Q², a exp(Q w) is gamma with shape a. Q = 1 is the
Weibull, Q = sigma the gamma, and Q = 0 the lognormal.

As Q nears 0 the shape a grows without limit, and the incomplete gamma function loses its digits.
There S comes from Temme's uniform expansion (NIST DLMF §8.12), which is smooth through Q = 0:

    S = Φ(-r) + φ(r) Q (c0(η) + Q² c1(η) + ...),

where r² / 2 = a (exp(s) - 1 - s) with s = Q w, r has the sign of w, and η = Q r.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import erfcx, factorial, ndtri_exp

from lifebayes.families.incomplete import (
    LOG_ROOT_2PI,
    UNDERFLOW,
    left_tail_ratio,
    log_gamma_cumulative,
    right_tail_ratio,
    stirling_error,
)
from lifebayes.families.law import Law, Outline, ScaleLaw, positive
from lifebayes.numerics.arrays import Array, Point, mirror
from lifebayes.numerics.links import REAL

_NEARLY_NORMAL = 0.01  # |Q| up to which two terms of Temme's expansion give S to about 11 digits
_REACH = 1.0  # |s| past which continued fractions serve instead, however small Q is
_SMALL = 0.1  # |s| below which differences that would cancel are taken from these power series:
_EXPONENTIAL_REST = 2 / factorial(np.arange(2, 13))  # 2 (exp(s) - 1 - s) / s², in s
_LOGARITHM_REST = 1 / (np.arange(1, 16) * np.arange(2, 17))  # ((1 + s) log1p(s) - s) / s², in -s
_C0 = [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515]  # in η
_C1 = [-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860]


def _signed_root(w: Array, q: Array) -> Array:
    """r, which is w itself at Q = 0."""
    s = q * w
    direct = np.sign(w) * np.sqrt(2 * (np.expm1(s) - s)) / np.abs(q)
    series = w * np.sqrt(polyval(s, _EXPONENTIAL_REST))
    return np.asarray(np.where(np.abs(s) < _SMALL, series, direct))


def _log_density(w: Array, q: Array) -> Array:
    """Of w: log φ(r) less the error of Stirling's formula for log Γ(a)."""
    s = q * w
    exponent = np.asarray((s - np.expm1(s)) / (q * q))  # rounding costs it about 1e-16 |w / Q|
    if (small := np.abs(q) < _NEARLY_NORMAL).any():
        each_w, each_q, small = np.broadcast_arrays(w, q, small)
        exponent[small] = -(_signed_root(each_w[small], each_q[small]) ** 2) / 2
    return np.asarray(exponent - (LOG_ROOT_2PI + stirling_error(1 / (q * q))))


def _near_normal(w: Array, q: Array) -> Array:
    """Where Temme's expansion is used."""
    return np.asarray((np.abs(q) < _NEARLY_NORMAL) & (np.abs(q * w) < _REACH))


def _log_tail_ratio(w: Array, q: Array) -> Array:
    """log(S / φ(r)) for w ≥ 0, by Temme's expansion."""
    s, r = q * w, _signed_root(w, q)
    eta, mu, small = q * r, np.expm1(s), np.abs(s) < _SMALL
    c0 = np.where(small, polyval(eta, _C0), 1 / mu - 1 / eta)
    c1 = np.where(small, polyval(eta, _C1), eta**-3 - mu**-3 - mu**-2 - 1 / (12 * mu))
    mills_ratio = np.sqrt(np.pi / 2) * erfcx(r / np.sqrt(2))  # Φ(-r) / φ(r)
    return np.asarray(np.log(mills_ratio + q * (c0 + q * q * c1)))


def _by_expansion(w: Array, q: Array) -> Array:
    """log H from the smaller tail, since F(w; Q) = S(-w; -Q)."""
    side = np.where(w < 0, -1.0, 1.0)
    w, q = side * w, side * q
    log_tail = _log_tail_ratio(w, q) - _signed_root(w, q) ** 2 / 2 - LOG_ROOT_2PI
    y = np.log(-log_tail)
    return np.where(side > 0, y, mirror(y))


def _by_gamma(w: Array, q: Array) -> Array:
    """log H from the gamma variable, which falls as w rises if Q < 0."""
    log_shape = -2 * np.log(np.abs(q))
    y = log_gamma_cumulative(log_shape, log_shape + q * w)
    return np.where(q < 0, mirror(y), y) if (q < 0).any() else y


def _log_cumulative(w: Array, q: Array) -> Array:
    if not (near := _near_normal(w, q)).any():
        return _by_gamma(w, q)
    w, q = np.broadcast_arrays(w, q)
    y = np.empty(w.shape)
    y[near], y[~near] = _by_expansion(w[near], q[near]), _by_gamma(w[~near], q[~near])
    return y


def _log_far_hazard(w: Array, q: Array) -> Array:
    """log(dH / dw) = log(f / S) where S underflows, so that log f and H would cancel."""
    a = 1 / (q * q)
    gamma_time = a * np.exp(q * w)
    ratio = np.where(q > 0, right_tail_ratio(a, gamma_time), left_tail_ratio(a, gamma_time))
    log_ratio = np.where(gamma_time == np.inf, q * w + np.log(a), np.log(ratio))
    by_expansion = -stirling_error(a) - _log_tail_ratio(w, q)
    return np.where(_near_normal(w, q), by_expansion, np.log(np.abs(q)) + log_ratio)


class GeneralizedGamma(ScaleLaw):
    name, title = "gengamma", "generalized gamma"
    links = {"mu": REAL, **positive("sigma"), "Q": REAL}
    scale = "mu"
    limits = {
        (("Q", 1),): "a power function with a longest possible life",
        (("Q", -1),): "a Pareto distribution with a shortest possible life",
    }

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return _log_cumulative(z * np.exp(-u["sigma"]), u["Q"])

    def standard_density(self, z: Array, u: Point) -> Array:
        return np.asarray(_log_density(z * np.exp(-u["sigma"]), u["Q"]) - u["sigma"])

    def standard_hazard(self, z: Array, u: Point) -> Array:
        w, q = np.broadcast_arrays(z * np.exp(-u["sigma"]), u["Q"])
        cumulative = np.exp(_log_cumulative(w, q))
        log_hazard = np.array(_log_density(w, q) + cumulative)
        if (far := cumulative > -np.log(UNDERFLOW)).any():
            log_hazard[far] = _log_far_hazard(w[far], q[far])
        return np.asarray(log_hazard - u["sigma"])

    def standard_time(self, y: Array, u: Point) -> Array:
        """By a search in w, which the next two methods steer."""
        w = Law.log_time(self, y, {"mu": np.zeros(()), "sigma": np.zeros(()), "Q": u["Q"]})
        return np.asarray(np.exp(u["sigma"]) * w)

    def level_and_slope(self, x: Array, u: Point) -> tuple[Array, Array]:
        """d log H / dx = t f / (S H)."""
        y = self.log_cumulative(x, u)
        return y, np.exp(self.log_density(x, u) + x + np.exp(y) - y)

    def first_guess(self, y: Array, u: Point) -> Array:
        """The lognormal's quantile, kept within the body, where Q matters least."""
        return np.asarray(-np.exp(u["sigma"]) * np.clip(ndtri_exp(-np.exp(y)), -3, 3))

    def standard_mean(self, u: Point) -> Array:
        """log(a^(-c) Γ(a + c) / Γ(a)) with c = sigma / Q, which is finite if s = sigma Q > -1.

        By Stirling's formula that is sigma² ((1 + s) log1p(s) - s) / s² - log1p(s) / 2, plus the
        difference of the formula's errors at a + c = a (1 + s) and at a.
        """
        sigma, q = np.exp(u["sigma"]), u["Q"]
        a, s = 1 / (q * q), sigma * q
        direct = ((1 + s) * np.log1p(s) - s) / (s * s)
        rest = np.where(np.abs(s) < _SMALL, polyval(-s, _LOGARITHM_REST), direct)
        errors = stirling_error(a * (1 + s)) - stirling_error(a)
        return np.where(s > -1, sigma**2 * rest - np.log1p(s) / 2 + errors, np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        """Between the lognormal and the Weibull, and then beyond each of them."""
        sigma = np.log(outline.spread)
        return [{"sigma": sigma, "Q": np.zeros_like(sigma) + q} for q in (0.5, -1.0, 2.0)]
