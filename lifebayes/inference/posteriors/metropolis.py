"""Metropolis updates, one direction at a time, for many chains and samples at once."""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array


def draw_log_gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of gamma variates, which stay finite even for tiny shapes."""
    shape = np.where(shape > 0, shape, 1.0)
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


class Walkers:
    """Positions (d, chains, batch) that move along the columns of `axes` (batch, d, d)."""

    def __init__(
        self, log_density: Callable[[Array], Array], w: Array, axes: Array, rng: np.random.Generator
    ) -> None:
        self.w, self._rng = w, rng
        self.turn(axes)
        self.aim(log_density)

    def aim(self, log_density: Callable[[Array], Array]) -> None:
        self._log_density = log_density
        self._height = np.fmax(log_density(self.w), -np.inf)

    def turn(self, axes: Array) -> None:
        self._directions = 2.4 * axes.transpose(2, 1, 0)[:, :, None, :]

    def sweep(self, tuning: float = 0.0) -> None:
        """One update along each axis. In warm-up, `tuning` steers acceptance towards 0.44."""
        for direction in self._directions:
            proposal = self.w + direction * self._rng.standard_normal(self._height.shape)
            height = self._log_density(proposal)
            accepted = height - self._height > -self._rng.standard_exponential(height.shape)
            self.w = np.where(accepted, proposal, self.w)
            self._height = np.where(accepted, height, self._height)
            if tuning:
                direction *= np.exp(tuning * (accepted.mean(axis=0) - 0.44))
