"""Mixtures of multivariate t distributions, as proposals for importance sampling.

A component with ν degrees of freedom is x = centre + factor z / √(χ²_ν / ν), with z standard normal
in d dimensions. With δ² = |factor⁻¹ (x - centre)|², its density is

    Γ((ν + d) / 2) / (Γ(ν / 2) (νπ)^(d / 2) det factor) × (1 + δ² / ν)^(-(ν + d) / 2).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, ndtr, ndtri
from scipy.stats import qmc

from lifebayes.numerics.arrays import Array, cholesky, log_sum

_EDGE = 1e-10  # Sobol' points are kept this far inside (0, 1), since 0 has an infinite normal score
# The normal scores at which χ² is tabulated. They span those of `_EDGE`, and linear interpolation
# between them is good to 1e-5.
_SCORES = np.linspace(-6.5, 6.5, 1301)
# `levelled` raises the shares to this power, which was found by trial. At 1 a long ridge needs two
# or three times the draws, and near 0 most draws are wasted on components with no mass.
_LEVELLING = 0.6
_SLIGHT = 1e-4  # a component with a smaller share of the weight has no draws left to be fitted to


@cache
def _log_chi(degrees: int) -> Array:
    """log √(χ² / degrees) at each normal score: scipy's quantile function is too slow to call."""
    return np.asarray(np.log(chdtri(degrees, ndtr(-_SCORES)) / degrees) / 2)


class Students(NamedTuple):
    """k components in d dimensions. Points are arrays (d, n)."""

    shares: Array
    """(k,), summing to 1."""
    centres: Array
    """(k, d, 1)."""
    factors: Array
    """(k, d, d): Cholesky factors of the scale matrices."""
    degrees: int

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """From scrambled Sobol' points, whose averages converge faster than random ones.

        Of each point's d + 2 coordinates, d give z, one gives χ², and one chooses the component.
        """
        d = self.centres.shape[1]
        uniform = np.clip(qmc.Sobol(d + 2, rng=rng).random(count).T, _EDGE, 1 - _EDGE)
        log_chi = np.interp(ndtri(uniform[d]), _SCORES, _log_chi(self.degrees))
        x = ndtri(uniform[:d]) * np.exp(-log_chi)
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[d + 1])
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            x[:, chosen == k] = centre + factor @ x[:, chosen == k]
        return np.asarray(x)

    def _log_terms(self, x: Array) -> tuple[Array, Array]:
        """(k, n): the log of each share × density, and the squared distances δ²."""
        d, nu = len(x), self.degrees
        squares = np.empty((len(self.shares), x.shape[1]))
        for k, inverse in enumerate(np.linalg.inv(self.factors)):
            standard = inverse @ (x - self.centres[k])
            squares[k] = np.einsum("in,in->n", standard, standard)
        log_determinants = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        at_centres = constant + np.log(self.shares) - log_determinants
        return at_centres[:, None] - (nu + d) / 2 * np.log1p(squares / nu), squares

    def log_density(self, x: Array) -> Array:
        return log_sum(self._log_terms(x)[0])

    def refitted(self, x: Array, weights: Array) -> "Students":
        """One step of EM for points with `weights` (n,), as in Cappé et al. (2008).

        A component owns a part ρ of each weight, in proportion to its share × density there. With
        γ = (ν + d) / (ν + δ²), which discounts remote points, its new values are

            share = Σ ρ,  centre = Σ ρ γ x / Σ ρ γ,  scale = Σ ρ γ (x - centre)(x - centre)' / Σ ρ.

        The former scale matrix then counts as d + 1 more points, so that the new cannot collapse.
        """
        d = len(x)
        log_terms, squares = self._log_terms(x)
        owned = np.exp(log_terms - log_sum(log_terms)) * weights
        discounted = owned * (self.degrees + d) / (self.degrees + squares)
        shares = owned.sum(axis=1)
        kept = np.flatnonzero(shares > _SLIGHT * shares.sum())
        centres, scales = np.empty((len(kept), d, 1)), np.empty((len(kept), d, d))
        for i, k in enumerate(kept):
            centres[i, :, 0] = x @ discounted[k] / discounted[k].sum()
            deviations = x - centres[i]
            fitted = (deviations * discounted[k]) @ deviations.T / shares[k]
            former = self.factors[k] @ self.factors[k].T
            effective = shares[k] ** 2 / (owned[k] @ owned[k])
            scales[i] = (effective * fitted + (d + 1) * former) / (effective + d + 1)
        return Students(shares[kept] / shares[kept].sum(), centres, cholesky(scales), self.degrees)

    def mixed(self, other: "Students", share: float) -> "Students":
        """(1 - share) × this mixture + share × the other."""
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
