"""Time ratios and hazard ratios by coefficient."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.survreg_rows import FORMULA, PRIOR, ROWS, weibull

import lifebayes as lb
from lifebayes import fit


class TestRatios:
    def test_by_the_delta_method(self):
        result, z = weibull(), stats.norm.isf(0.05)
        (_, b, shape), cov = result.params, result.cov_params().to_numpy()
        spread = z * np.array([0, -1, 1])
        assert result.ratios(alpha=0.1).loc["x"].tolist() == approx(
            np.exp(b + spread * result.bse["x"])
        )
        gradient = np.array([0, -shape, -b])
        wanted = np.exp(-b * shape + spread * np.sqrt(gradient @ cov @ gradient))
        assert result.ratios("hazard", 0.1).loc["x"].tolist() == approx(wanted)
        hazards = result.hazard(300, at={"x": [70, 71]})
        assert hazards[1] / hazards[0] == approx(wanted[0])

    def test_a_bayes_ratio_is_estimated_as_itself(self):
        result = weibull(prior=PRIOR)
        wanted = result.estimate(lambda x, shape: np.exp(-x * shape))
        assert result.ratios("hazard").loc["x", "estimate"] == approx(wanted)

    def test_refusals(self):
        with pytest.raises(lb.LifeBayesError, match="not proportional"):
            fit(FORMULA, ROWS, dist="loglogistic").ratios("hazard")
        with pytest.raises(lb.LifeBayesError, match="no coefficient"):
            weibull("Surv(t, d) ~ 1").ratios()
        with pytest.raises(lb.LifeBayesError, match="Each mode"):
            weibull(cause=["u", "v"] * 6).ratios()
