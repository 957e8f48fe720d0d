"""A prior is contradicted if it is three of its sds beyond the likelihood's 99% interval."""

import numpy as np
import pytest
from scipy import stats

import lifebayes as lb


@pytest.mark.parametrize("errors", [0.0, 1.0, 2.8, 3.0])
def test_a_normal_prior_on_a_normal_mean(errors):
    """The estimate is 0 with a standard error of 1/2, and the prior's sd is a tenth of that."""
    prior = {"mu": stats.norm(errors / 2, 0.05)}
    result = lb.fit(np.exp([-1, -0.5, 0.5, 1]), dist="lognormal", fixed={"sigma": 1}, prior=prior)
    assert ("contradict" in str(result.summary())) == (errors > stats.norm.ppf(0.995) + 0.3)
