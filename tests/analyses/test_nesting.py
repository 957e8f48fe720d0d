"""Likelihood-ratio tests, and the check that one model is a special case of the other."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes import fit


def test_a_likelihood_ratio_over_all_the_modes():
    rows = pd.DataFrame(
        {"t": [1, 2, 4, 5, 6, 9, 12, 15], "g": list("aaaabbbb"), "m": list("xxxyxyyy")}
    )
    full, common = (fit(f, rows, dist="exponential", cause="m") for f in ("t ~ g", "t ~ 1"))
    failures, time = np.array([[3, 1], [1, 3]]), np.array([12, 42])
    statistic = 2 * (failures * np.log(failures / time / (4 / 54))).sum()
    assert full.compare_lr_test(common) == approx((statistic, stats.chi2.sf(statistic, 2), 2))
    with pytest.raises(lb.LifeBayesError, match="same failure modes"):
        full.compare_lr_test(fit("t ~ 1", rows, dist="exponential"))
