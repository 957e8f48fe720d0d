"""Wald and likelihood-ratio tests, against R's survreg."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from support.survreg_rows import FORMULA, PRIOR, ROWS, weibull

import lifebayes as lb
from lifebayes import fit


class TestHypotheses:
    def test_wald_and_likelihood_ratio_tests_are_survregs(self):
        full = weibull(FORMULA + " + g")
        z = [11.5075934, -2.50109235, -1.91336792, -1.05401451, -0.588708536]
        assert full.tvalues[:5].tolist() == approx(z, rel=1e-6)
        assert full.pvalues["x"] == approx(0.0123810888, rel=1e-6)
        assert (full.df_model, full.df_resid) == (4, 6)
        assert full.compare_lr_test(weibull()) == approx((3.1602233477, 0.36757546781, 3), rel=1e-8)
        joint = full.wald_test("g[T.b] = 0, g[T.c] = 0, g[T.d] = 0")
        assert joint.statistic == approx(3.77395801, rel=1e-6)
        assert joint.pvalue == approx(stats.chi2.sf(3.77395801, 3), rel=1e-6)
        one = (full.params["shape"] - 1) / full.bse["shape"]
        assert full.t_test("shape = 1").pvalue == approx(2 * stats.norm.sf(one))
        assert full.t_test(np.eye(6)).tvalue == approx(full.tvalues.to_numpy())

    def test_summary_col(self):
        table = summary_col([weibull(), weibull(FORMULA + " + g")]).tables[0]
        assert table.loc["x"].iloc[1] == f"{weibull(FORMULA + ' + g').params['x']:.4f}"

    @pytest.mark.parametrize(
        ("full", "restricted"),
        [
            ({"dist": "weibull"}, {"dist": "exponential"}),
            ({"dist": "gamma"}, {"dist": "exponential"}),
            ({"dist": "weibull"}, {"dist": "rayleigh"}),
            ({"dist": "weibull"}, {"dist": "weibull", "fixed": {"shape": 1}}),
        ],
    )
    @pytest.mark.parametrize("formula", [FORMULA, "Surv(t, d) ~ 1"])
    def test_nested_families_pass_unremarked(self, full, restricted, formula):
        full, restricted = fit(formula, ROWS, **full), fit(formula, ROWS[::-1], **restricted)
        assert full.compare_lr_test(restricted)[::2] == approx((2 * (full.llf - restricted.llf), 1))

    def test_families_that_are_not_nested_or_only_at_a_boundary(self):
        times = stats.lomax(1.5).ppf(np.arange(0.5, 30) / 30)
        simple = fit(times, dist="exponential")
        with pytest.warns(lb.LifeBayesWarning, match="could not reproduce"):
            fit(times, dist="lognormal").compare_lr_test(simple)
        with pytest.warns(lb.LifeBayesWarning, match="boundary"):
            fit(times, dist="lomax").compare_lr_test(simple)

    @pytest.mark.parametrize(
        ("restricted", "message"),
        [
            (lambda: weibull(rows=ROWS[1:]), "different data"),
            (lambda: weibull(rows=ROWS.assign(t=ROWS["t"] / 24)), "different data"),
            (lambda: weibull(FORMULA + " + g"), "Write full.compare"),
            (lambda: weibull("Surv(t, d) ~ log(x)"), "not nested"),
            (lambda: weibull("Surv(t, d) ~ offset(log(x))"), "not nested"),
            (lambda: weibull(prior=PRIOR), "two maximum likelihood"),
        ],
    )
    def test_what_is_no_test_is_refused(self, restricted, message):
        with pytest.raises(lb.LifeBayesError, match=message):
            weibull(FORMULA + " + g").compare_lr_test(restricted())

    def test_an_unreadable_hypothesis_names_the_parameters(self):
        with pytest.raises(lb.LifeBayesError, match="Intercept, x, shape"):
            weibull().t_test("voltage = 0")
