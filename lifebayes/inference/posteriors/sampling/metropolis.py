"""Random-walk Metropolis updates, one direction at a time, for many chains and samples at once.

From w, a chain proposes w' = w + z × direction with z standard normal, and moves there with
probability min(1, p(w') / p(w)). The directions are the columns of a Cholesky factor of the
posterior's covariance, along which a normal posterior's coordinates would be independent.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array

# For a normal target in one dimension, the most efficient proposal has 2.4 times the target's sd,
# and 44% of its moves are accepted (Gelman, Roberts and Gilks, 1996).
_STEP_IN_SDS, _BEST_ACCEPTANCE = 2.4, 0.44


def draw_log_gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of Gamma(shape, 1) variates, which stay finite where the variates would underflow.

    Gamma(a) is distributed as Gamma(a + 1) × U^(1 / a), and -log U is a standard exponential.
    """
    shape = np.where(shape > 0, shape, 1.0)  # a member with no posterior must not stop the batch
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


class Walkers:
    """Positions `w` (d, chains, batch) that move along the columns of `axes` (batch, d, d)."""

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        w: Array,
        axes: Array,
        rng: np.random.Generator,
    ) -> None:
        self.w, self._rng = w, rng
        self.set_axes(axes)
        self.set_density(log_density)

    def set_density(self, log_density: Callable[[Array], Array]) -> None:
        """A chain that stands where the density is unknown accepts any move to where it is not."""
        self._log_density = log_density
        self._current = np.fmax(log_density(self.w), -np.inf)

    def set_axes(self, axes: Array) -> None:
        # (direction, d, 1, batch), so that each direction broadcasts over the chains.
        self._directions = _STEP_IN_SDS * axes.transpose(2, 1, 0)[:, :, None, :]

    def sweep(self, tuning: float = 0.0) -> None:
        """One update along each direction.

        In warm-up, log(step) then grows by `tuning` × (the share accepted - the best share).
        """
        for direction in self._directions:
            proposal = self.w + direction * self._rng.standard_normal(self._current.shape)
            log_uniform = -self._rng.standard_exponential(self._current.shape)
            proposed = self._log_density(proposal)
            accepted = proposed - self._current > log_uniform
            self.w = np.where(accepted, proposal, self.w)
            self._current = np.where(accepted, proposed, self._current)
            if tuning:
                direction *= np.exp(tuning * (accepted.mean(axis=0) - _BEST_ACCEPTANCE))
