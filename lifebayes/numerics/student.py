"""Mixtures of multivariate t distributions, as proposals for importance sampling."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, ndtr, ndtri
from scipy.stats import qmc

from lifebayes.numerics.arrays import Array, cholesky, log_sum

_SCORES = np.linspace(-6.5, 6.5, 1301)
_LEVELLING = 0.6
_SLIGHT = 1e-4  # a component with a smaller share of the weight is dropped


@cache
def _log_chi(degrees: int) -> Array:
    """log √(χ² / degrees) at each normal score: scipy's quantile function is too slow to call."""
    return np.asarray(np.log(chdtri(degrees, ndtr(-_SCORES)) / degrees) / 2)


class Students(NamedTuple):
    """k components in d dimensions. Points are arrays (d, n)."""

    shares: Array
    centres: Array
    """(k, d, 1)."""
    factors: Array
    """(k, d, d): Cholesky factors of the scale matrices."""
    degrees: int

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """From scrambled Sobol' points, whose averages converge faster than random ones."""
        d = self.centres.shape[1]
        uniform = np.clip(qmc.Sobol(d + 2, rng=rng).random(count).T, 1e-10, 1 - 1e-10)
        normal = ndtri(uniform[: d + 1])
        z = normal[:d] * np.exp(-np.interp(normal[d], _SCORES, _log_chi(self.degrees)))
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[-1])
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            z[:, chosen == k] = centre + factor @ z[:, chosen == k]
        return np.asarray(z)

    def _log_terms(self, z: Array) -> tuple[Array, Array]:
        """(k, n): the log of each share × density, and the squared Mahalanobis distances."""
        d, nu = len(z), self.degrees
        squares = np.empty((len(self.shares), z.shape[1]))
        for k, inverse in enumerate(np.linalg.inv(self.factors)):
            standard = inverse @ (z - self.centres[k])
            squares[k] = np.einsum("in,in->n", standard, standard)
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        heights = constant + np.log(self.shares) - volumes
        return heights[:, None] - (nu + d) / 2 * np.log1p(squares / nu), squares

    def log_density(self, z: Array) -> Array:
        return log_sum(self._log_terms(z)[0])

    def refitted(self, z: Array, weights: Array) -> "Students":
        """One step of weighted EM (Cappé et al., 2008).

        Each scale matrix leans on its former self as on d + 1 draws, so that it cannot collapse.
        """
        log_terms, squares = self._log_terms(z)
        owned = np.exp(log_terms - log_sum(log_terms)) * weights
        shares, d = owned.sum(axis=1), len(z)
        kept = np.flatnonzero(shares > _SLIGHT * shares.sum())
        pulls = owned * (self.degrees + d) / (self.degrees + squares)
        centres, scales = np.empty((len(kept), d, 1)), np.empty((len(kept), d, d))
        for i, k in enumerate(kept):
            centres[i, :, 0] = z @ pulls[k] / pulls[k].sum()
            spread = (z - centres[i]) * pulls[k] @ (z - centres[i]).T / shares[k]
            effective = shares[k] ** 2 / (owned[k] @ owned[k])
            former = self.factors[k] @ self.factors[k].T
            scales[i] = (effective * spread + (d + 1) * former) / (effective + d + 1)
        return Students(shares[kept] / shares[kept].sum(), centres, cholesky(scales), self.degrees)

    def mixed(self, other: "Students", share: float) -> "Students":
        return Students(
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.factors, other.factors]),
            self.degrees,
        )

    def nearest_moved_to(self, point: Array) -> "Students":
        """The component most likely to have given a point (d, 1), centred there."""
        factor = self.factors[self._log_terms(point)[0].argmax()]
        return Students(np.ones(1), point[None], factor[None], self.degrees)

    def levelled(self) -> "Students":
        """With more draws for the slight components, whose shares are the least well known."""
        shares = self.shares**_LEVELLING
        return self._replace(shares=shares / shares.sum())
