"""Updates that share a call of the density make the same chains as updates made one by one."""

import numpy as np
import pytest

from lifebayes.inference.posteriors.sampling.mcmc import run
from lifebayes.inference.posteriors.sampling.metropolis import Walkers


@pytest.mark.parametrize("interrupted", [False, True])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_prefetching_changes_no_draw(dimensions, interrupted):
    def chains(rows):
        rng, calls = np.random.default_rng(1), []

        def log_density(w):
            calls.append(w.shape)
            return np.where(w[0] < -3, np.nan, (w - np.exp(w)).sum(axis=0))

        start, axes = np.zeros((dimensions, 5, 2)), np.tile(np.eye(dimensions), (2, 1, 1))
        walkers = Walkers(log_density, start, axes, rng, rows)
        before = (lambda: rng.random((1, 5, 2))) if interrupted else None
        positions, extras = run(walkers, before, sweeps=2, length=101)
        return np.concatenate([positions.ravel(), extras.ravel(), rng.random(1)]), len(calls)

    (plain, every), (prefetched, fewer) = chains(np.inf), chains(1)
    assert np.array_equal(plain, prefetched)
    assert fewer < every
