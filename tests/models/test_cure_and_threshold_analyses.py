"""Plans, ratios and likelihood-ratio tests hold in any unit, and with a cure or a threshold."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import lifebayes as lb

X = np.tile([0.0, 1, 2], 10)
P = (np.arange(30) * 7 % 30 + 0.5) / 30
ROWS = pd.DataFrame(
    {"t": np.round((1 + stats.weibull_min.ppf(P, 2.5)) * np.exp(0.3 * X), 3), "x": X, "d": 1}
).assign(z=np.arange(30) % 4, w=np.arange(30) % 7)
SOME_CURED = pd.concat([ROWS, ROWS[:9].assign(t=50.0, d=0)], ignore_index=True)
SHIFTED, CURE = lb.Threshold("weibull"), lb.Cure("weibull")


class RateWeibull(lb.Family):
    parameters = ["k", "lam"]

    def cdf(self, t, k, lam):
        return 1 - np.exp(-lam * t**k)


def fit(terms, dist, rows=ROWS, **options):
    return lb.fit(f"Surv(t, d) ~ {terms}", rows, dist=dist, **options)


class TestDuration:
    cured = lb.distribution(CURE, shape=2, scale=100, cured=0.8)

    @pytest.mark.parametrize("limit", [1e-9, 130, 1000, 1e12])
    def test_cured_units_keep_a_test_running(self, limit):
        def cdf(t):
            return 0.2 * stats.weibull_min.cdf(t, 2, scale=100)

        end = min(limit, 1000)
        waiting = integrate.quad(lambda t: stats.binom.cdf(2, 10, cdf(t)), 0, end)[0]
        waiting += (limit - end) * stats.binom.cdf(2, 10, 0.2)
        assert lb.plan(lb.HybridI(10, 3, limit), self.cured).duration == approx(waiting, 1e-8, 0)
        plan = lb.plan(lb.TypeI(50, limit), self.cured)
        assert (plan.duration, plan.failures) == approx((limit, 50 * cdf(limit)), 1e-8, 0)

    def test_withdrawals_after_the_last_failure(self):
        # The test goes on past the first withdrawal if more than 3 of the 5 units are cured.
        plan = lb.plan(lb.ProgressiveTypeI(5, [1e4, 3e4], [3]), self.cured)
        first = lb.plan(lb.TypeI(5, 1e4), self.cured).duration
        assert plan.duration == approx(first + 2e4 * stats.binom.sf(3, 5, 0.8))

    @pytest.mark.parametrize("limit", [1e-6, 1000, 1e12])
    def test_stands_run_to_the_limit(self, limit):
        plan = lb.plan(lb.Bartholomew(5, limit), lb.distribution("exponential", rate=1))
        found = (plan.duration, plan.failures, plan.information.iloc[0, 0])
        assert found == approx((limit, 5 * limit, 5 * limit), rel=1e-6, abs=0)

    def test_stands_that_would_fail_without_end_are_refused(self):
        with pytest.raises(lb.LifeBayesError, match="without end"):
            lb.plan(lb.Bartholomew(5, 2), lb.distribution(stats.beta, a=2, b=3))

    def test_a_limit_before_any_unit_can_fail(self):
        late = lb.distribution(SHIFTED, shape=2, scale=100, threshold=50)
        steep = lb.distribution("inverse_weibull", shape=3, scale=1e5)
        plans = [lb.plan(lb.TypeI(9, 40), late, fixed="threshold"), lb.plan(lb.TypeI(9, 40), steep)]
        for plan in plans:
            assert (plan.duration, plan.failures) == approx((40, 0))

    def test_a_simulated_plan_when_most_units_are_cured(self):
        plan = lb.plan(lb.AdaptiveProgressive([0] * 29 + [1], 400, 500), self.cured)
        exact = lb.plan(lb.TypeI(31, 500), self.cured)
        assert np.diag(plan.information) == approx(np.diag(exact.information), rel=0.02)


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

    def test_another_held_intercept_is_no_special_case(self):
        full = fit("x", "weibull", fixed={"Intercept": 0.7})
        with pytest.warns(lb.LifeBayesWarning, match="could not reproduce"):
            full.compare_lr_test(fit("x", "exponential", fixed={"Intercept": 1.5}))
