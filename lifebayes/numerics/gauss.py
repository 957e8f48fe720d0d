"""Gauss rules for discrete distributions: a few weighted points that stand in for many."""

import numpy as np

from lifebayes.numerics.arrays import Array


def gauss_rule(x: Array, weight: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights (order, batch) for each column of points and weights (points, batch).

    Sums of polynomials up to degree 2 order - 1 are kept. Stieltjes' recurrence gives the Jacobi
    matrix, whose eigenvalues are the nodes (Golub and Welsch, 1969). Each column needs more than
    `order` distinct points of positive weight.
    """
    total = weight.sum(axis=0)
    middle = np.einsum("pb,pb->b", x, weight) / total
    x = x - middle
    jacobi = np.zeros((len(total), order + 1, order + 1))
    current, previous, norm = np.sqrt(weight / total), np.zeros(1), np.zeros(1)
    for k in range(order):
        following = x * current - norm * previous
        jacobi[:, k, k] = diagonal = np.einsum("pb,pb->b", following, current)
        following -= diagonal * current
        jacobi[:, k + 1, k] = norm = np.sqrt(np.einsum("pb,pb->b", following, following))
        current, previous = following / np.where(norm > 0, norm, 1.0), current
    nodes, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    return nodes.T + middle, total * vectors[:, 0].T ** 2
