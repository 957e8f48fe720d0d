"""Likelihood-ratio tests, and the check that one model is a special case of the other."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.shifted_regression import CURE, ROWS, SHIFTED, SOME_CURED, RateWeibull, X, fit

import lifebayes as lb


def test_a_likelihood_ratio_over_all_the_modes():
    rows = pd.DataFrame(
        {"t": [1, 2, 4, 5, 6, 9, 12, 15], "g": list("aaaabbbb"), "m": list("xxxyxyyy")}
    )
    full, common = (lb.fit(f, rows, dist="exponential", cause="m") for f in ("t ~ g", "t ~ 1"))
    failures, time = np.array([[3, 1], [1, 3]]), np.array([12, 42])
    statistic = 2 * (failures * np.log(failures / time / (4 / 54))).sum()
    assert full.compare_lr_test(common) == approx((statistic, stats.chi2.sf(statistic, 2), 2))
    with pytest.raises(lb.LifeBayesError, match="same failure modes"):
        full.compare_lr_test(lb.fit("t ~ 1", rows, dist="exponential"))


class TestNesting:
    def test_a_threshold_against_none(self):
        with pytest.warns(lb.LifeBayesWarning, match="boundary"):
            statistic = fit("x", SHIFTED).compare_lr_test(fit("x", "weibull"))[0]
        assert statistic == approx(2.9735629, abs=1e-5)

    def test_a_cured_share_with_covariates_against_none(self):
        full = fit("x", CURE, SOME_CURED, ancillary={"cured": "~ z"})
        with pytest.warns(lb.LifeBayesWarning, match="boundary"):
            assert full.compare_lr_test(fit("x", CURE, SOME_CURED, fixed={"cured": 0}))[2] == 2

    @pytest.mark.parametrize(
        ("full", "restricted"),
        [
            (lambda: fit("x", RateWeibull), lambda: fit("x", "exponential")),
            (lambda: fit("x", SHIFTED), lambda: fit("x", SHIFTED, fixed={"threshold": 0.5})),
            (lambda: fit("x", "weibull"), lambda: fit("offset(0.3 * x)", RateWeibull, ROWS[::-1])),
        ],
    )
    def test_nested_models_pass_unremarked(self, full, restricted):
        full, restricted = full(), restricted()
        assert full.compare_lr_test(restricted)[::2] == approx((2 * (full.llf - restricted.llf), 1))

    @pytest.mark.parametrize(
        ("full", "restricted"),
        [
            (lambda: fit("x", SHIFTED), lambda: fit("z", "weibull")),
            (lambda: fit("x", CURE, SOME_CURED), lambda: fit("z", "weibull", SOME_CURED[::-1])),
            (
                lambda: fit("x + w", CURE, SOME_CURED, ancillary={"shape": "~ z"}),
                lambda: fit("x", CURE, SOME_CURED, ancillary={"cured": "~ z"}),
            ),
        ],
    )
    def test_another_effect_is_refused(self, full, restricted):
        with pytest.raises(lb.LifeBayesError, match="cannot reproduce"):
            full().compare_lr_test(restricted())

    def test_tied_rows_may_be_sorted_either_way(self):
        tied = ROWS.assign(t=ROWS.t.round(1))
        full = fit("x + z", "weibull", tied.sort_values(["t", "x"]))
        restricted = fit("x", "weibull", tied.sort_values(["t", "x"], ascending=[True, False]))
        assert full.compare_lr_test(restricted)[::2] == approx((2 * (full.llf - restricted.llf), 1))

    @pytest.mark.parametrize("x", [ROWS.x - 1, np.exp(ROWS.x)])
    def test_a_column_changed_for_one_fit_does_not_hide_another_effect(self, x):
        tied = ROWS.assign(t=1 + (ROWS.t > ROWS.t.median()))
        full = fit("x + z + I(z**2)", "weibull", tied)
        with pytest.raises(lb.LifeBayesError, match="cannot reproduce"):
            full.compare_lr_test(fit("x + w", "weibull", tied.assign(x=x)))

    def test_tied_rows_sorted_either_way_need_share_no_term(self):
        tied = ROWS.assign(t=ROWS.t.round(1))
        full = fit("poly(x, 2)", "weibull", tied.sort_values(["t", "x"]))
        restricted = fit("x", "weibull", tied.sort_values(["t", "x"], ascending=[True, False]))
        assert full.compare_lr_test(restricted)[2] == 1

    def test_an_effect_that_varies_only_among_ties_cannot_be_checked(self):
        tied = ROWS.assign(t=np.select([X == 0, X == 1], [1.0, 2], 3) + ROWS.index % 2)
        tied["w"] = ROWS.index.isin([0, 6])
        with pytest.warns(lb.LifeBayesWarning, match="not known whether the models are nested"):
            fit("x + z", "weibull", tied).compare_lr_test(fit("w", "weibull", tied[::-1]))

    def test_a_column_may_be_coded_the_other_way_for_one_fit(self):
        restricted = fit("x", "weibull", ROWS.assign(x=2 - ROWS.x))
        assert fit("x + z", "weibull").compare_lr_test(restricted)[2] == 1

    def test_tied_rows_in_another_order_are_matched_by_their_covariates(self):
        tied = ROWS.assign(t=1 + (ROWS.t > ROWS.t.median()))
        full = fit("x + z + I(z**2)", "weibull", tied)
        assert full.compare_lr_test(fit("x", "weibull", tied[::-1]))[2] == 2
        with pytest.raises(lb.LifeBayesError, match="cannot reproduce"):
            full.compare_lr_test(fit("x + I(x**2)", "weibull", tied[::-1]))
        with pytest.warns(lb.LifeBayesWarning, match="not known whether the models are nested"):
            full.compare_lr_test(fit("w", "weibull", tied[::-1]))

    def test_tied_rows_are_matched_by_a_column_that_the_formulas_transform_differently(self):
        tied = ROWS.assign(t=1 + (ROWS.t > ROWS.t.median()))
        full = fit("x + z", "weibull", tied)
        assert full.compare_lr_test(fit("I(2 * x)", "weibull", tied[::-1]))[2] == 1
        with pytest.raises(lb.LifeBayesError, match="cannot reproduce"):
            full.compare_lr_test(fit("I(x**2)", "weibull", tied[::-1]))

    def test_another_held_intercept_is_no_special_case(self):
        full = fit("x", "weibull", fixed={"Intercept": 0.7})
        with pytest.warns(lb.LifeBayesWarning, match="could not reproduce"):
            full.compare_lr_test(fit("x", "exponential", fixed={"Intercept": 1.5}))
