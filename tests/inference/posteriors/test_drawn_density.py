"""The density that is estimated from draws, which plots and posterior modes use."""

import numpy as np
from pytest import approx
from scipy import stats

from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.links import REAL


@quiet
def test_two_distant_peaks_keep_their_heights():
    low, high = stats.norm(-4, 0.8), stats.norm(1.5, 0.2)
    v = np.r_[low.ppf((np.arange(1000) + 0.5) / 1000), high.ppf((np.arange(3000) + 0.5) / 3000)]
    marginal = DrawnMarginal(REAL, v[:, None], np.full((4000, 1), 1 / 4000))
    at = np.array([[-4], [1.5]])
    assert marginal.pdf(at) == approx(0.25 * low.pdf(at) + 0.75 * high.pdf(at), rel=0.05)
