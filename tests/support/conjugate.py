"""A posterior that is known in closed form, and its prior for the closed form and for a grid."""

import pytest
from scipy import stats

from lifebayes import Gamma

A, B = 10, 75.69  # shape and rate of the posterior of SMALL's exponential rate, under Gamma(2, 3)
POSTERIOR = stats.gamma(A, scale=1 / B)
BOTH_WAYS = pytest.mark.parametrize(
    "prior", [Gamma(2, 3), stats.gamma(2, scale=1 / 3)], ids=["closed", "grid"]
)
