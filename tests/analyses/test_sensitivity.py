"""The range of a posterior mean over a class of contaminated priors."""

import numpy as np
import pytest
from pytest import approx
from support.samples import CHATURVEDI

import lifebayes as lb
from lifebayes import Gamma, fit


@pytest.mark.parametrize("t", [None, 1.0])
def test_sensitivity_against_the_closed_form(t):
    table = fit(**CHATURVEDI, prior=Gamma(4, 4)).sensitivity([0, 0.4, 0.9], t=t)
    s = np.log((1 + np.exp(CHATURVEDI["data"])) / 2) @ np.array([1] * 11 + [5])
    rates = 4 * np.exp(np.linspace(0, 12, 200_001))
    evidence = (rates / 4) ** 4 * ((s + 4) / (s + rates)) ** 16
    means = 16 / (s + rates) if t is None else (1 + np.log((1 + np.e) / 2) / (s + rates)) ** -16
    for eps, row in table.iterrows():
        mixed = ((1 - eps) * means[0] + eps * evidence * means) / (1 - eps + eps * evidence)
        assert [row["lower"], row["upper"]] == approx([mixed.min(), mixed.max()], rel=1e-6)
    alone = fit(**CHATURVEDI, prior=Gamma(4, 4)).sensitivity([1], t=t).iloc[0]
    assert [alone["lower"], alone["upper"]] == approx([0, means[0]] if t is None else [means[0], 1])
    assert table.loc[0.4, "estimate"] == approx(0.486667 if t is None else 0.741756, abs=5.1e-7)
    with pytest.raises(lb.LifeBayesError, match="needs a Gamma prior"):
        fit(**CHATURVEDI, prior=lb.Jeffreys()).sensitivity()
