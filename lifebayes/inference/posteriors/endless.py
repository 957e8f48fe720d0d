"""A life that is infinite for some of a posterior's parameters, such as a log-logistic mean.

Quantiles are found by interpolating a quantity between nodes, which fails next to a pole. So such a
life is given the coordinate u = -log(1 + typical / life), which stays finite and continuous across
the pole. It is like log life for a short life, and is 0 for an infinite one.
"""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.inference.posteriors.base import Posterior, remembered
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, log1mexp, softplus
from lifebayes.numerics.links import Link

_SLIGHT = 1e-9  # a node of less weight moves no quantile, even if the life is infinite there
_MOST_NODES = 2000  # that are searched for an infinite value, which limits the time taken
_AT_THE_POLE = -1e-9  # a search for a quantile among the infinite values ends closer to 0 than this


@dataclass(frozen=True)
class _Folded(Link):
    """life = typical / (exp(-u) - 1)."""

    log_typical: float

    def log_value(self, u: Array) -> Array:
        return np.where(u > _AT_THE_POLE, np.inf, self.log_typical + u - log1mexp(-u))

    def value(self, u: Array) -> Array:
        return np.exp(self.log_value(u))

    def log_slope(self, u: Array) -> Array:
        return np.where(u > _AT_THE_POLE, np.inf, self.log_value(u) - log1mexp(-u))

    def inverse(self, value: Array | float) -> Array:
        return -softplus(self.log_typical - np.log(value))


@remembered
def _folded(posterior: Posterior, quantity: Quantity) -> Quantity | None:
    """The life in the coordinate u, or None unless it is finite at some nodes and not at others.

    The typical life is the geometric mean of the finite ones.
    """
    point, weights = posterior.nodes()
    heavy = np.flatnonzero(weights > _SLIGHT * weights.sum())
    heavy = heavy[:: len(heavy) // _MOST_NODES + 1]
    nodes = {name: np.broadcast_to(u, weights.shape)[heavy, None] for name, u in point.items()}
    v = np.broadcast_to(quantity.coordinate(nodes), (len(heavy), quantity.size))
    if not (v == np.inf).any() or not (finite := np.isfinite(v)).any():
        return None
    log_typical = float(np.average(v[finite], weights=weights[heavy][np.nonzero(finite)[0]]))
    log_life = quantity.formula
    return replace(
        quantity,
        formula=lambda u, settings: -softplus(log_typical - log_life(u, settings)),
        link=_Folded(0.0, np.inf, log_typical),
        degree=None,
        endless=False,
    )


def tamed(posterior: Posterior, quantity: Quantity) -> Quantity:
    """The same quantity, in a coordinate in which this posterior can find its distribution."""
    return (_folded(posterior, quantity) if quantity.endless else None) or quantity
