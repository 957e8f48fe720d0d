"""Seeds and generators, as a fit takes and keeps them."""

import numpy as np
import pytest
from scipy import stats
from support.samples import SMALL

from lifebayes import fit
from lifebayes.errors import generator


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.SeedSequence])
def test_a_stored_seed_is_not_used_up(make):
    result = fit(**SMALL, dist="weibull", seed=make(1))
    expected = fit(**SMALL, dist="weibull").conf_int(method="bootstrap", reps=50, seed=1)
    for _ in range(2):
        assert result.conf_int(method="bootstrap", reps=50).equals(expected)
        assert result.gof(50).equals(result.gof(50))
        assert result.next_failures(reps=50).equals(result.next_failures(reps=50))


def test_fits_that_share_a_generator_draw_different_samples():
    rng = np.random.default_rng(1)
    first, second = (fit(**SMALL, dist="weibull", seed=rng) for _ in range(2))
    assert not first.next_failures(reps=50).equals(second.next_failures(reps=50))


@pytest.mark.parametrize(
    "make",
    [
        lambda: 1,
        lambda: np.array(1),
        lambda: np.array([1, 2]),
        lambda: np.random.SeedSequence(1),
        lambda: np.random.PCG64(1),
        lambda: np.random.Philox(key=1),
        lambda: np.random.default_rng(1),
        lambda: np.random.RandomState(1),
    ],
)
def test_any_numpy_seed(make):
    def points(seed):
        return stats.qmc.Sobol(2, rng=generator(seed)).random(4).tolist()

    seed = make()
    first, second = points(seed), points(seed)
    has_state = isinstance(
        seed, np.random.Generator | np.random.BitGenerator | np.random.RandomState
    )
    assert first == points(make())
    assert (first != second) == has_state


def test_a_random_state_keeps_its_stream():
    state = np.random.RandomState(1)
    drawn = [*generator(state).random(2), *generator(state).random(1), state.random_sample()]
    assert drawn == list(np.random.RandomState(1).random_sample(4))
