"""The generalized gamma family, in Prentice's (1974) form.

With w = (log t - mu) / sigma and a = 1 / Q², a exp(Q w) is gamma with shape a. Q = 1 is the
Weibull, Q = sigma the gamma, and Q = 0 the lognormal.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import erfcx, factorial, gammainccinv, gammaincinv, gammaln, ndtri_exp

from lifebayes.families.incomplete import (
    UNDERFLOW,
    gamma_tail_hazard,
    left_tail_denominator,
    log_gamma_cumulative,
)
from lifebayes.families.law import Law, Outline, ScaleLaw, positive
from lifebayes.numerics.arrays import NEGLIGIBLE, Array, Point, log1mexp
from lifebayes.numerics.links import REAL

_NEARLY_NORMAL = 0.01  # |Q| up to which Temme's expansion errs by under 1e-12
_REACH = 1.0  # |Q w| past which continued fractions serve instead, however small Q is
_SMALL = 0.1  # |Q w| below which differences that would cancel are taken from their series
# Within these, scipy's inverses of the incomplete gamma function keep 12 digits.
_VERY_SKEWED, _FAR_TAIL = 30.0, 1e-30
_EXCESS = 2 / factorial(np.arange(2, 13))
_C0 = [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515]
_C1 = [-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860]
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def _signed_root(w: Array, q: Array) -> Array:
    """r, with r² / 2 = a (exp(s) - 1 - s) for s = Q w. It is w itself at Q = 0."""
    s = q * w
    direct = np.sign(w) * np.sqrt(2 * (np.expm1(s) - s)) / np.abs(q)
    return np.asarray(np.where(np.abs(s) < _SMALL, w * np.sqrt(polyval(s, _EXCESS)), direct))


def _stirling_error(q: Array) -> Array:
    """log Γ(a) less Stirling's formula."""
    a, inverse = 1 / (q * q), q * q
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    direct = gammaln(a) - (a - 0.5) * np.log(a) + a - _LOG_ROOT_2PI
    return np.asarray(np.where(a > 50, series, direct))


def _log_density(w: Array, q: Array) -> Array:
    s = q * w
    exponent = np.asarray((s - np.expm1(s)) / (q * q))  # rounding costs it about 1e-16 |w / Q|
    if (small := np.abs(q) < _NEARLY_NORMAL).any():
        each_w, each_q, small = np.broadcast_arrays(w, q, small)
        exponent[small] = -(_signed_root(each_w[small], each_q[small]) ** 2) / 2
    return np.asarray(exponent - (_LOG_ROOT_2PI + _stirling_error(q)))


def _log_tail_ratio(w: Array, q: Array) -> Array:
    """log(S / φ(r)) for w ≥ 0, by Temme's expansion (NIST DLMF 8.12), which is smooth in Q."""
    s, r = q * w, _signed_root(w, q)
    eta, mu, small = q * r, np.expm1(s), np.abs(s) < _SMALL
    c0 = np.where(small, polyval(eta, _C0), 1 / mu - 1 / eta)
    c1 = np.where(small, polyval(eta, _C1), eta**-3 - mu**-3 - mu**-2 - 1 / (12 * mu))
    return np.asarray(np.log(np.sqrt(np.pi / 2) * erfcx(r / np.sqrt(2)) + q * (c0 + q * q * c1)))


def _near_normal(w: Array, q: Array) -> Array:
    return np.asarray((np.abs(q) < _NEARLY_NORMAL) & (np.abs(q * w) < _REACH))


def _through_gamma(w: Array, q: Array) -> Array:
    log_shape = -2 * np.log(np.abs(q))
    return log_gamma_cumulative(log_shape, log_shape + q * w, mirrored=q < 0)


def _log_cumulative(w: Array, q: Array) -> Array:
    # Q is left unbroadcast, because the incomplete gamma is far cheaper where times share a shape.
    small = np.abs(q) < _NEARLY_NORMAL
    y = _through_gamma(w, np.where(small, 1.0, q))
    if small.any():
        w, q, small = np.broadcast_arrays(w, q, small)
        y[small] = _log_cumulative_for_small_q(w[small], q[small])
    return y


def _log_cumulative_for_small_q(w: Array, q: Array) -> Array:
    y, near = np.empty(w.shape), _near_normal(w, q)
    if (far := ~near).any():
        y[far] = _through_gamma(w[far], q[far])
    if near.any():
        side = np.where(w[near] < 0, -1.0, 1.0)  # F(w; Q) = S(-w; -Q)
        w, q = side * w[near], side * q[near]
        log_tail = _log_tail_ratio(w, q) - _signed_root(w, q) ** 2 / 2 - _LOG_ROOT_2PI
        left = np.where(log_tail < -NEGLIGIBLE, log_tail, np.log(-log1mexp(-log_tail)))
        y[near] = np.where(side > 0, np.log(-log_tail), left)
    return y


def _log_far_hazard(w: Array, q: Array) -> Array:
    """log(dH / dw) where S underflows, so that log f and H would cancel."""
    a, gamma_time = 1 / (q * q), np.exp(q * w) / (q * q)
    rate = np.where(q > 0, gamma_tail_hazard(a, gamma_time), left_tail_denominator(a, gamma_time))
    temme = -_stirling_error(q) - _log_tail_ratio(w, q)
    log_rate = np.where(gamma_time == np.inf, q * w + np.log(a), np.log(rate))
    return np.where(_near_normal(w, q), temme, np.log(np.abs(q)) + log_rate)


def _gamma_quantile(y: Array, q: Array) -> Array:
    """The w at which log H is y, by scipy's inverses; NaN where those are not to be trusted."""
    failed, survived = -np.expm1(-np.exp(y)), np.exp(-np.exp(y))
    below, above = np.where(q > 0, failed, survived), np.where(q > 0, survived, failed)
    lower = below < 0.9  # the inverse of the upper tail costs ten times as much
    tail = np.where(lower, below, above)
    usable = (np.abs(q) >= _NEARLY_NORMAL) & (np.abs(q) < _VERY_SKEWED) & (tail > _FAR_TAIL)
    a, time = np.broadcast_to(1 / (q * q), tail.shape), np.full(tail.shape, np.nan)
    for inverse, some in ((gammaincinv, usable & lower), (gammainccinv, usable & ~lower)):
        time[some] = inverse(a[some], tail[some])
    # For small x, P(a, x) = x^a / Γ(a + 1). With a large |Q|, nearly every quantile is so small.
    log_small = (np.where(lower, np.log(below), np.log1p(-above)) + gammaln(a + 1)) / a
    small = (log_small < -NEGLIGIBLE) & (below > _FAR_TAIL)
    log_ratio = np.where(time > UNDERFLOW, np.log(time / a), np.nan)
    return np.asarray(np.where(small, log_small - np.log(a), log_ratio) / q)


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

    def level_and_slope(self, x: Array, u: Point) -> tuple[Array, Array]:
        y = self.log_cumulative(x, u)
        return y, np.exp(self.log_density(x, u) + x + np.exp(y) - y)

    def first_guess(self, y: Array, u: Point) -> Array:
        return np.asarray(-np.exp(u["sigma"]) * np.clip(ndtri_exp(-np.exp(y)), -3, 3))

    def standard_time(self, y: Array, u: Point) -> Array:
        w = _gamma_quantile(y, u["Q"])
        if (rest := np.isnan(w)).any():
            y, q = (np.broadcast_to(each, w.shape)[rest] for each in (y, u["Q"]))
            w[rest] = Law.log_time(self, y, {"mu": np.zeros(()), "sigma": np.zeros(()), "Q": q})
        return np.asarray(np.exp(u["sigma"]) * w)

    def standard_mean(self, u: Point) -> Array:
        """log(a^(-c) Γ(a + c) / Γ(a)) with c = sigma / Q, by Stirling's formula and its error."""
        sigma, q = np.exp(u["sigma"]), u["Q"]
        s = sigma * q
        series = polyval(-s, 1 / (np.arange(1, 16) * np.arange(2, 17)))
        excess = np.where(np.abs(s) < _SMALL, series, ((1 + s) * np.log1p(s) - s) / (s * s))
        errors = _stirling_error(q / np.sqrt(1 + s)) - _stirling_error(q)
        return np.where(s > -1, sigma**2 * excess - np.log1p(s) / 2 + errors, np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        sigma = np.log(outline.spread)
        return [{"sigma": sigma, "Q": np.zeros_like(sigma) + q} for q in (0.5, -1.0, 2.0)]
