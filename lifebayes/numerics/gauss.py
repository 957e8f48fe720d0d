"""Gauss rules for discrete distributions: a few weighted points with the moments of many."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from lifebayes.numerics.arrays import Array

_SCORES = np.linspace(-6.0, 6.0, 1201)  # normal scores, which leave out 1e-9 of each tail
_LOW = 1e-4  # the level of the quantile that is taken for the least value, as the manual says


def gauss_rule(x: Array, weight: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights (order, batch) for each column of points and weights (points, batch).

    The rule keeps the sums of polynomials up to degree 2 order - 1. The polynomials that are
    orthonormal under the given weights satisfy

        β_k+1 p_k+1(x) = (x - α_k) p_k(x) - β_k p_k-1(x),

    and Stieltjes' procedure finds α and β from their values at the points. The nodes are the
    eigenvalues of the Jacobi matrix, which has α on its diagonal and β beside it. The weights are
    the squares of its eigenvectors' first entries (Golub and Welsch, 1969). Each column needs more
    than `order` distinct points of positive weight.
    """
    total = weight.sum(axis=0)
    middle = np.einsum("pb,pb->b", x, weight) / total
    x = x - middle
    jacobi = np.zeros((len(total), order + 1, order + 1))
    # These hold p_k and p_k-1 at the points, times the square roots of the weights.
    current, previous, beta = np.sqrt(weight / total), np.zeros(1), np.zeros(1)
    for k in range(order):
        following = x * current - beta * previous
        jacobi[:, k, k] = alpha = np.einsum("pb,pb->b", following, current)
        following -= alpha * current
        jacobi[:, k + 1, k] = beta = np.sqrt(np.einsum("pb,pb->b", following, following))
        current, previous = following / np.where(beta > 0, beta, 1.0), current
    nodes, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    return nodes.T + middle, total * vectors[:, 0].T ** 2


class UncertainConstant:
    """A positive number, or the quantile function Q of a distribution for it.

    The distribution is held as the values Q(Φ(z)) at evenly spaced z, with the weights φ(z).
    """

    def __init__(self, given: float | Callable[[Array], Array]) -> None:
        if callable(given):
            self._values = given(ndtr(_SCORES))
            self.low, self.median = map(float, given(np.array([_LOW, 0.5])))
        else:
            self._values, self.low, self.median = np.array([given]), given, given
        self.known = bool(self._values[0] == self._values[-1])

    def rule(self, order: int) -> tuple[Array, Array]:
        """Values and weights (order,): a Gauss rule in log(x + median), which tames a long tail."""
        if self.known or order == 1:
            return np.array([self.median]), np.ones(1)
        mass = np.exp(-(_SCORES**2) / 2)
        x = np.log1p(self._values / self.median)
        nodes, weights = gauss_rule(x[:, None], (mass / mass.sum())[:, None], order)
        values = np.clip(self.median * np.expm1(nodes[:, 0]), *self._values[[0, -1]])
        return values, weights[:, 0]
