"""A few of a rule's nodes, reweighted so that they have the same moments as all of them."""

from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.optimize import nnls
from scipy.special import factorial

from lifebayes.numerics.arrays import Array, cholesky
from lifebayes.numerics.gauss import gauss_rule

_MATCHED = 1e-10  # the misfit allowed in the moments of orthonormal polynomials


def reduced_rule(x: Array, weights: Array, degree: int) -> tuple[Array, Array] | None:
    """Nodes (d, few) and positive weights that sum polynomials up to a degree as x (d, n) do.

    One node for each polynomial is enough (Tchakaloff's theorem), and non-negative least squares
    finds them (Sommariva and Vianello, 2015). None if it fails to.
    """
    if len(x) == 1 and len(weights) > degree + 1:
        nodes, mass = gauss_rule(x.T, weights[:, None], degree // 2 + 1)
        return nodes.T, mass[:, 0]
    centred = x - (x @ weights)[:, None]
    z = np.linalg.solve(cholesky((centred * weights @ centred.T)[None])[0], centred)
    tables = hermevander(z, degree) / np.sqrt(factorial(np.arange(degree + 1)))
    powers = np.array([k for k in product(range(degree + 1), repeat=len(x)) if sum(k) <= degree])
    root = np.sqrt(weights)
    basis = root[:, None] * np.prod([t[:, k] for t, k in zip(tables, powers.T, strict=True)], 0)
    if not np.isfinite(basis).all():
        return None
    basis = np.linalg.qr(basis)[0]
    try:
        share, misfit = nnls(basis.T, basis.T @ root, maxiter=50 * len(powers))
    except RuntimeError:
        return None
    return (x[:, share > 0], (share * root)[share > 0]) if misfit < _MATCHED else None
