"""A quantity's density in a table, for expected losses that may have a kink at the estimate."""

from collections.abc import Callable

import numpy as np

from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.links import Link
from lifebayes.numerics.polynomials import local_polynomial, polynomial

LossFunction = Callable[[Array, Array], Array]

_SIZE = 241
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class DensityTable:
    """Evenly spaced in s, where the coordinate is centre + scale × sinh(s)."""

    def __init__(
        self, pdf: Callable[[Array], Array], link: Link, centre: Array, scale: Array, bulk: Array
    ) -> None:
        self._link, self._centre, self._scale = link, centre, scale
        self._first, self._last = np.arcsinh(2.2 * (bulk - centre) / scale)
        self._step = (self._last - self._first) / (_SIZE - 1)
        self._s = self._first + self._step * np.arange(_SIZE)[:, None]
        self._density = pdf(centre + scale * np.sinh(self._s)) * scale * np.cosh(self._s)
        if (np.abs(self._density.sum(axis=0) * self._step - 1) > 1e-4).any():
            warn("This quantity's density has a spike, so its expected loss is good to few digits.")
        self._log_density = np.log(np.maximum(self._density, 1e-40))

    def _value(self, s: Array) -> Array:
        return self._link.value(self._centre + self._scale * np.sinh(s))

    def risk(self, loss: LossFunction, v: Array) -> Array:
        """Gauss-Legendre on either side of the estimate, whose coordinate is v."""
        split = np.clip(np.arcsinh((v - self._centre) / self._scale), self._first, self._last)
        lanes, total = np.arange(len(self._centre)), np.zeros(())
        for end in (self._first, self._last):
            s = split + (end - split) * column((_NODES + 1) / 2, v.ndim + 1)
            place = np.nan_to_num((s - self._first) / self._step)
            cell = place.astype(int)
            curve = local_polynomial(self._log_density, cell, lanes, 6)
            height = np.exp(polynomial(curve, place - cell))
            terms = np.where(height > 1e-30, height * loss(self._link.value(v), self._value(s)), 0)
            total = total + np.abs(end - split) * np.tensordot(_WEIGHTS / 2, terms, 1)
        return total

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        terms = np.where(
            self._density > 0, self._density * np.abs(loss(estimate, self._value(self._s))), 0
        )
        far = self._density < 1e-10 * self._density.max(axis=0)
        far[[0, -1]] = True
        return np.asarray(~((terms * far).sum(axis=0) < 1e-7 * terms.sum(axis=0)))
