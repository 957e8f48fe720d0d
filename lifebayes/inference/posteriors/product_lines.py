"""The marginal of any quantity of several posteriors, from Sobol' points joined into lines.

Sorted points give limits to a twentieth of a standard deviation. Integrating first along the
quantity's own gradient leaves a smooth and nearly level function for the Sobol' points to average
(preintegration: Griewank, Kuo, Leövey and Sloan, 2018).
"""

from collections.abc import Callable

import numpy as np

from lifebayes.inference.posteriors.convolution import IrregularError
from lifebayes.inference.posteriors.marginals.lines import Crossings
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.product_rules import (
    GROUPS,
    ProductRules,
    long_tailed,
    sampling_error,
)
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array

_LINES_IN_GROUP = (1, 32, 64, 128)  # in one, two, three and more dimensions
_NODES, _END, _FOCUS = 27, 11.0, 2.5  # along a line: z = 2.5 sinh(s), out to ±11
_LEAST_EFFECTIVE = 0.08  # of the lines: with under ten to a group, their spread is no sure error
_FAINT = 1e-12  # the share of the mass below which a node's value is not computed
_FAINTEST_DENSITY = 0.005  # per sd; further out in a tail, a quantile's error means little


class SobolLines(Marginal):
    """`note` is told the error of each quantile, in standard deviations."""

    def __init__(self, rules: ProductRules, quantity: Quantity, note: Callable[[float], None]):
        if not rules.charted or rules.effective < _LEAST_EFFECTIVE:
            raise IrregularError
        self.link, self._note, d = quantity.link, note, rules.dimension
        ends = quantity.coordinate(rules.weigh(np.hstack([np.eye(d), -np.eye(d)]))[0])
        ends = np.broadcast_to(ends, (2 * d, 1))
        if not (np.abs(ends) < 1e50).all() or not (gradient := ends[:d] - ends[d:]).any():
            raise IrregularError
        frame = np.linalg.qr(gradient, mode="complete")[0]
        feet, log_proposal = long_tailed(rules.uniform(d - 1, _LINES_IN_GROUP[min(d, 4) - 1]))
        s = np.arcsinh(_END / _FOCUS) * np.linspace(-1, 1, _NODES)[:, None]
        z = frame[:, :1, None] * _FOCUS * np.sinh(s) + (frame[:, 1:] @ feet)[:, None]
        u, log_density = rules.weigh(z.reshape(d, -1))
        log_mass = log_density.reshape(z.shape[1:]) - log_proposal
        mass = np.exp(log_mass - log_mass.max()) * np.cosh(s)
        mass /= mass.sum()
        # A faint node takes the value of its neighbour towards the line's heaviest one.
        needed, place = mass > _FAINT, np.arange(_NODES)[:, None]
        needed[mass.argmax(axis=0), np.arange(mass.shape[1])] = True
        first, last = needed.argmax(axis=0), _NODES - 1 - needed[::-1].argmax(axis=0)
        needed = (place >= first) & (place <= last)
        v = np.zeros(mass.shape)
        chosen = {k: each[needed.ravel()] if each.size > 1 else each for k, each in u.items()}
        v[needed] = quantity.coordinate(chosen)[:, 0]
        v = np.take_along_axis(v, np.clip(place, first, last), axis=0)
        if not mass[~(np.abs(v) < 1e50)].sum() < 1e-6:
            raise IrregularError
        self._lines = Crossings(mass, v, np.zeros(mass.shape[1], dtype=int), 1)
        self._mass, self._rim = mass.sum(axis=0), mass[[0, -1]].sum()
        self.centre, self.width = self._lines.centre_and_width()

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        cdf, pdf = (self._lines.total(each) for each in self._lines.shares(v.reshape(-1, 1)))
        return cdf.reshape(v.shape), pdf.reshape(v.shape)

    def sharpen(self, v: Array) -> bool:
        if len(levels := v[np.isfinite(v)][:, None]):
            shares, density = self._lines.shares(levels)
            gaps = shares - shares.sum(axis=1, keepdims=True) * self._mass
            across = sampling_error(gaps.reshape(len(gaps), GROUPS, -1).sum(axis=2))
            along = self._lines.error_along(levels, shares)[:, 0] + self._rim
            slope = np.maximum(density.sum(axis=1) * self.width, _FAINTEST_DENSITY)
            self._note(float(((across + along) / slope).max()))
        return False
