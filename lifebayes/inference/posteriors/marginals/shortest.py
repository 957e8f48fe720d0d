"""The limits of a highest posterior density interval, at which a quantity's densities are equal.

An interval of probability 1 - α is fixed by the share Φ(z) of α that lies below it. Its limits are
the quantiles with normal scores

    s₀ = Φ⁻¹(α Φ(z)),    s₁ = -Φ⁻¹(α Φ(-z)),    whose slopes are ds/dz = α φ(z) / φ(s).

With h the log density of the quantity, the interval is shortest where h₀ = h₁. For a density with
one peak, h₀ - h₁ increases with z. If it has no root, the density is highest at an end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import Link
from lifebayes.numerics.roots import solve_increasing

SCORE_TOLERANCE = 1e-5
"""A search ends with a Newton step this small in the score, which leaves about its square."""
_ONE_SIDED = 4.5  # at this |z|, all but 3e-6 of α lies on one side, and the interval is one-sided
_NEWTON_STEPS = 20  # a smooth density needs about six
# Where the slope of h₀ - h₁ is not positive, the least slope turns Newton's step into the longest
# one towards a shorter interval. That is short enough not to leap past a root to a one-sided end.
_LEAST_SLOPE, _LONGEST_STEP = 1e-3, 2.0
_NUDGE = 1e-3  # in normal scores: the step of a difference that only starts the search


class Limits(NamedTuple):
    """Intervals, by z (lanes,) and the coordinates v (2, lanes) of their limits."""

    z: Array
    v: Array

    @property
    def balanced(self) -> Array:
        """v where the densities are equal, and NaN where the search ran off to one side."""
        return np.where(np.abs(self.z) < _ONE_SIDED, self.v, np.nan)


def score_slope(score: Array, pdf: Array) -> Array:
    """ds/dv = f(v) / φ(s), for the normal score s = Φ⁻¹(F(v))."""
    return np.asarray(np.sqrt(2 * np.pi) * np.exp(np.log(pdf) + score**2 / 2))


def tail_scores(alpha: float, z: Array) -> Array:
    """(2, lanes): s₀ and s₁."""
    return np.stack([ndtri(alpha * ndtr(z)), -ndtri(alpha * ndtr(-z))])


def balance_by_newton(
    score_and_pdf: Callable[[Array], tuple[Array, Array]], link: Link, alpha: float, start: Limits
) -> tuple[Limits, Array]:
    """Newton's method on z and both limits together. Also says which lanes converged.

    Each step evaluates the distribution once, where a search in z alone must find two quantiles for
    each of its steps. That halves the time of a study with these intervals.
    """
    z, v = start
    done = ~np.isfinite(v).all(axis=0)
    last_v = last_h = None
    for _ in range(_NEWTON_STEPS):
        score, pdf = score_and_pdf(v)
        h = np.log(pdf) - link.log_slope(v)
        dv_ds = 1 / score_slope(score, pdf)

        # The slope of h is at first that for a normal coordinate, and after that a secant's.
        if last_v is None or last_h is None:
            nudge = _NUDGE * dv_ds
            dh_dv = -score / dv_ds - (link.log_slope(v + nudge) - link.log_slope(v)) / nudge
        else:
            dh_dv = np.where(v == last_v, dh_dv, (h - last_h) / (v - last_v))
        last_v, last_h = v, h

        # Extrapolate h to the limits that belong to this z, and step in z to make the two equal.
        wanted = tail_scores(alpha, z)
        dh_ds = dh_dv * dv_ds
        h_wanted = h + dh_ds * (wanted - score)
        dh_dz = dh_ds * alpha * np.exp((wanted**2 - z**2) / 2)
        z_step = (h_wanted[1] - h_wanted[0]) / np.maximum(dh_dz[0] - dh_dz[1], _LEAST_SLOPE)
        z_step = np.clip(z_step, -_LONGEST_STEP, _LONGEST_STEP)
        z = np.where(done, z, np.clip(z + z_step, -_ONE_SIDED, _ONE_SIDED))

        # Step in v towards the limits that belong to the new z.
        miss = tail_scores(alpha, z) - score
        v = np.where(done, v, v + dv_ds * miss)
        done = done | (np.abs(miss).max(axis=0) < SCORE_TOLERANCE)
        if (done | np.isnan(z)).all():
            break
    return Limits(z, v), np.asarray(done)


def balance_by_bracket(
    quantiles_and_pdf: Callable[[Array], tuple[Array, Array]], link: Link, alpha: float, lanes: int
) -> Limits:
    """A bracketed root of h₀ - h₁ in z, which is slower but sure, however skewed the density."""

    def imbalance(z: Array) -> Array:
        v, pdf = quantiles_and_pdf(ndtr(tail_scores(alpha, z)))
        lower, upper = np.log(pdf) - link.log_slope(v)
        return np.asarray(lower - upper)

    # Two strides, the second twice as long as the first, reach the one-sided intervals.
    z = solve_increasing(imbalance, np.zeros(lanes), _ONE_SIDED / 3, SCORE_TOLERANCE, doublings=2)
    z = np.where(np.isfinite(z), z, _ONE_SIDED)
    return Limits(z, quantiles_and_pdf(ndtr(tail_scores(alpha, z)))[0])
