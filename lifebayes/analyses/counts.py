"""The distribution of a sum of binomial counts.

Throughout, `count` (groups, 1) holds each group's units and `chance` (groups, scenarios) their
chance of failing. Given a scenario, all units are independent, so the total N has the generating
function

    E z^N = Π (1 + (z - 1) p)^n.

On m points evenly spaced round the unit circle, this is the discrete Fourier transform of the
probabilities of N = 0, ..., m - 1, provided that N is all but never larger (Hong, 2013, "On
computing the distribution function for the Poisson binomial distribution"). A mixture over
scenarios has the weighted sum of their transforms.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.stats import binom

from lifebayes.numerics.arrays import Array

# All but about 1e-12 of a count lies within this many standard deviations, and counts, of its mean.
_SDS, _SLACK = 8, 15
# The logarithm's series is used where its terms shrink at least this fast, until they are this
# small. It makes a forecast for many ages some 25 times faster.
_SERIES_RATIO, _SERIES_ERROR = 0.5, 1e-12
_BLOCK = 1 << 19  # values computed at a time, to bound the memory


def first_probabilities(count: Array, chance: Array, terms: int) -> Array:
    """(terms, scenarios): P(N = 0), ..., P(N = terms - 1), by convolving the groups in turn."""
    total = np.zeros((terms, chance.shape[1]))
    total[0] = 1.0
    for n, p in zip(count[:, 0], chance, strict=True):
        part = binom.pmf(np.arange(terms)[:, None], n, p)
        total = np.array([(total[: j + 1] * part[j::-1]).sum(axis=0) for j in range(terms)])
    return total


def mixed_count(
    count: Array, chance_in: Callable[[Array], Array], weights: Array, level: float
) -> tuple[float, Array]:
    """The mean of the count over weighted scenarios, and its CDF until that passes `level`.

    `chance_in` gives the chances for some of the scenarios, so that all are never held at once.
    """
    mean, sd = np.zeros((2, len(weights)))
    for block in np.array_split(np.arange(len(weights)), len(weights) * len(count) // _BLOCK + 1):
        chance = chance_in(block)
        mean[block], sd[block] = count[:, 0] @ chance, np.sqrt(count[:, 0] @ (chance - chance**2))
    spread = _SDS * sd + _SLACK
    least, most = mean - spread, np.minimum(mean + spread, np.round(count.sum())).astype(np.int64)

    # The CDF has passed the level once it has taken in scenarios with more than that weight.
    order = np.argsort(most)
    enough = np.searchsorted(np.cumsum(weights[order]), (1 + level) / 2 * weights.sum())
    last = most[order[min(enough, len(order) - 1)]]
    order = order[least[order] <= last]  # the others lie wholly beyond

    # The transform falls off as exp(-sd² |z - 1|² / 2), so only the points with sd |z - 1| < _SDS
    # count. They number about this many, which sets how many scenarios fit in a block.
    points = np.minimum(most, _SDS * most / np.maximum(np.pi * sd, 1))[order].max()
    blocks = int(len(order) * max(points, len(count)) // _BLOCK) + 1
    mass = np.zeros(last + 1)
    for block in np.array_split(order, min(blocks, len(order))):
        size = next_fast_len(int(most[block].max()) + 1, real=True)
        turn = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)  # z - 1
        turn = turn[np.abs(turn) * sd[block].min() < _SDS]
        transform = np.exp(_log_transform(count[:, 0], chance_in(block), turn)) @ weights[block]
        mass[:size] += irfft(transform, size)[: last + 1]
    return float(mean @ weights), np.cumsum(mass)


def _log_transform(count: Array, chance: Array, turn: Array) -> Array:
    """log E[(1 + turn)^N] = Σ n log(1 + turn × p), of shape (turns, scenarios).

    Where turn × p is small this is -Σ_k (-turn)^k / k × Σ n p^k, in which the groups are summed
    once for all the turns.
    """
    ratio = np.abs(turn).max() * chance.max(axis=1)
    slow = ratio > _SERIES_RATIO
    total = np.zeros((len(turn), chance.shape[1]), dtype=complex)
    for n, p in zip(count[slow], chance[slow], strict=True):
        total += n * np.log(1 + turn[:, None] * p)
    count, chance, ratio = count[~slow], chance[~slow], ratio[~slow]
    if ratio.any():
        terms = max(int(np.log(_SERIES_ERROR / count.sum()) / np.log(ratio.max())), 1)
        sums, power = np.empty((terms, chance.shape[1])), np.ones_like(chance)
        for k in range(terms):
            power *= chance
            sums[k] = count @ power
        degrees = np.arange(1, terms + 1)
        total -= ((-turn[:, None]) ** degrees / degrees) @ sums
    return total
