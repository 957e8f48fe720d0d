"""Hazard ratios are given just where hazards are proportional, in any unit of time."""

import numpy as np
import pytest
from pytest import approx
from support.shifted_regression import ROWS, SHIFTED, RateWeibull, fit

import lifebayes as lb


class TestHazardRatios:
    @pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
    def test_they_need_proportional_hazards(self, unit):
        rows = ROWS.assign(t=ROWS.t * unit)
        held = {"Intercept": np.log(unit) + 0.5, "shape": 4}
        for res in (
            fit("x", "loglogistic", rows, fixed=held),
            fit("x", SHIFTED, rows, fixed={"threshold": 0.5 * unit}),
        ):
            with pytest.raises(lb.LifeBayesError, match="not proportional"):
                res.ratios("hazard")

    @pytest.mark.parametrize("unit", [1e-10, 1e10])
    @pytest.mark.parametrize(
        ("dist", "fixed"), [("weibull", {}), (RateWeibull, {}), (SHIFTED, {"threshold": 0})]
    )
    def test_any_weibull_has_them(self, dist, fixed, unit):
        shape, slope = fit("x", "weibull").params[["shape", "x"]]
        res = fit("x", dist, ROWS.assign(t=ROWS.t * unit), fixed=fixed)
        assert res.ratios("hazard").loc["x", "estimate"] == approx(np.exp(-shape * slope), rel=1e-5)

    def test_a_late_break_spoils_them(self):
        class Worn(lb.Family):
            parameters = ["k", "eta"]

            def cumulative_hazard(self, t, k, eta):
                return ((t + np.maximum(t - 3e6, 0)) / eta) ** k

        with pytest.raises(lb.LifeBayesError, match="not proportional"):
            fit("x", Worn, ROWS.assign(t=ROWS.t * 1e6)).ratios("hazard")
