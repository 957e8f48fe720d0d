"""A quantity's density in a table, for expected losses that may have a kink at the estimate.

A posterior's own rule would lose most of its digits at a kink. So the density of the coordinate v
is tabulated once, evenly in s, where v = median + scale × sinh(s). The expected loss of an estimate
is then a Gauss-Legendre sum on each side of it, with the log density interpolated from the table.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.links import Link
from lifebayes.numerics.polynomials import local_polynomial, polynomial

LossFunction = Callable[[Array, Array], Array]
"""(estimate, true value) -> loss, on arrays that broadcast."""

# The table is placed by the quantiles at these normal scores. Its spacing is nearly even within
# `_EVEN` times the nearer inner one's distance from the median, and it ends `_REACH` times as far
# out as the outer ones: for a normal, at 2.7 sds and at 10, where the density is 1e-21 of its peak.
_SCORES = [-4.5, -0.9, 0.0, 0.9, 4.5]
_EVEN, _REACH = 3.0, 2.2
# Rows of the table, rows under each local polynomial, and Gauss-Legendre nodes on each side. They
# were found by trial to give a risk six or seven digits.
_ROWS, _POINTS = 241, 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_MISSED_MASS = 1e-4  # if the table's total is off by more, a spike lies between its rows
# Below this share of its peak, a density has few digits. At most so much of a risk may lie there.
_FAR_TAIL, _RISK_IN_TAIL = 1e-10, 1e-7


class DensityTable:
    """`pdf` and `quantile` are those of the coordinate v. Tables are (rows, lanes)."""

    def __init__(
        self, pdf: Callable[[Array], Array], quantile: Callable[[Array], Array], link: Link
    ) -> None:
        far_below, below, median, above, far_above = quantile(ndtr(_SCORES)[:, None])
        self._link, self._median = link, median
        self._scale = _EVEN * np.minimum(above - median, median - below)
        self._first = np.arcsinh(_REACH * (far_below - median) / self._scale)
        self._last = np.arcsinh(_REACH * (far_above - median) / self._scale)
        self._step = (self._last - self._first) / (_ROWS - 1)
        self._s = self._first + self._step * np.arange(_ROWS)[:, None]
        self._density = pdf(self._coordinate(self._s)) * self._scale * np.cosh(self._s)  # of s
        if (np.abs(self._density.sum(axis=0) * self._step - 1) > _MISSED_MASS).any():
            warn("This quantity's density has a spike, so its expected loss is good to few digits.")
        self._log_density = np.log(np.where(self._density > 0, self._density, np.nan))

    def _coordinate(self, s: Array) -> Array:
        return np.asarray(self._median + self._scale * np.sinh(s))

    def _value(self, s: Array) -> Array:
        return self._link.value(self._coordinate(s))

    def _interpolated(self, s: Array) -> Array:
        """The density of s (..., lanes), between the table's rows; NaN beside a row of 0."""
        place = np.nan_to_num((s - self._first) / self._step)
        row, lanes = place.astype(int), np.arange(len(self._median))
        coefficients = local_polynomial(self._log_density, row, lanes, _POINTS)
        return np.exp(polynomial(coefficients, place - row))

    def risk(self, loss: LossFunction, v: Array) -> Array:
        """E[loss(estimate, θ)], for estimates whose coordinates are v (..., lanes)."""
        estimate = self._link.value(v)
        split = np.clip(np.arcsinh((v - self._median) / self._scale), self._first, self._last)
        fractions = column((_NODES + 1) / 2, v.ndim + 1)

        def integral_to(end: Array) -> Array:
            s = split + (end - split) * fractions
            density = self._interpolated(s)
            terms = np.where(density > 0, density * loss(estimate, self._value(s)), 0.0)
            return np.asarray(np.abs(end - split) / 2 * np.tensordot(_WEIGHTS, terms, 1))

        return integral_to(self._first) + integral_to(self._last)

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        """(lanes,): whether part of the risk lies in the far tails, or is not finite."""
        losses = np.abs(loss(estimate, self._value(self._s)))
        terms = np.where(self._density > 0, self._density * losses, 0.0)
        far = self._density < _FAR_TAIL * self._density.max(axis=0)
        far[[0, -1]] = True
        contained = terms.sum(axis=0, where=far) < _RISK_IN_TAIL * terms.sum(axis=0)
        return np.asarray(~(contained & np.isfinite(terms).all(axis=0)))
