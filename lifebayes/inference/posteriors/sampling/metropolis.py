"""Metropolis updates, one direction at a time, for many chains and samples at once."""

from collections import deque
from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array, pick

_DEPTHS = (1, 2, 3)  # updates that may share a call
# Costs in evaluations of one row at one point: of a call as such, and of a point's priors.
_WORK_OF_A_CALL, _ROWS_OF_A_POINT = 8000, 4


def draw_log_gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of gamma variates, which stay finite even for tiny shapes."""
    shape = np.where(shape > 0, shape, 1.0)
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


class Walkers:
    """Positions (d, chains, batch) that move along the columns of `axes` (batch, d, d).

    `rows` is the number of rows that `log_density` passes over. With few, a call costs more than
    its points do, so one call serves several updates: it takes every point that they could reach
    (Brockwell 2006, "Parallel Markov chain Monte Carlo simulation by pre-fetching"). The chains
    are the same as by one update at a time.
    """

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        w: Array,
        axes: Array,
        rng: np.random.Generator,
        rows: float = np.inf,
    ) -> None:
        self.w, self._rng = w, rng
        work = (rows + _ROWS_OF_A_POINT) * w[0].size
        self._depth = min(_DEPTHS, key=lambda k: (_WORK_OF_A_CALL + (2**k - 1) * work) / k)
        self._foreseen = 0
        self._ready: deque[tuple[Array, Array, Array]] = deque()
        self.turn(axes)
        self.aim(log_density)

    def aim(self, log_density: Callable[[Array], Array]) -> None:
        self._log_density = log_density
        self._height = np.fmax(log_density(self.w), -np.inf)

    def turn(self, axes: Array) -> None:
        self._directions = 2.4 * axes.transpose(2, 1, 0)[:, :, None, :]

    def foresee(self, sweeps: int) -> None:
        """Promise so many sweeps with no tuning, turning, aiming or other use of the generator."""
        self._foreseen = sweeps * len(self._directions)

    def sweep(self, tuning: float = 0.0) -> None:
        """One update along each axis. In warm-up, `tuning` steers acceptance towards 0.44."""
        for axis, direction in enumerate(self._directions):
            if not self._ready:
                self._prefetch(axis, max(min(self._depth, self._foreseen), 1))
            self.w, self._height, accepted = self._ready.popleft()
            self._foreseen -= 1
            if tuning:
                direction *= np.exp(tuning * (accepted.mean(axis=0) - 0.44))

    def _prefetch(self, axis: int, count: int) -> None:
        """Make the next updates. Bit i of a point's place says whether move i was accepted."""
        w, height, updates = self.w, self._height, []
        points = w[:, None]
        for i in range(axis, axis + count):
            direction = self._directions[i % len(self._directions)]
            move = direction * self._rng.standard_normal(height.shape)
            updates.append((move, -self._rng.standard_exponential(height.shape)))
            points = np.concatenate([points, points + move[:, None]], axis=1)
        heights = self._log_density(points[:, 1:])
        place = np.zeros(height.shape, dtype=int)
        for i, (move, bar) in enumerate(updates):
            proposed = pick(heights, place + (2**i - 1))
            accepted = proposed - height > bar
            w, height = np.where(accepted, w + move, w), np.where(accepted, proposed, height)
            place += 2**i * accepted
            self._ready.append((w, height, accepted))
