"""Tests, ratios, residuals, offsets, sandwiches and predictions by row, against R's survreg."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats
from statsmodels.iolib.summary2 import summary_col
from support.frames import COUNTED

import lifebayes as lb
from lifebayes import fit

COUNTED = COUNTED.assign(g=list("abcd") * 3).set_axis(list("ABCDEFGHIJKL"))
ROWS = COUNTED.drop(columns="n")
FORMULA, INTERVALS = "Surv(t, d) ~ x", "Surv(lo, hi, type='interval2') ~ x"
NEW = pd.DataFrame({"x": [50, 90]}, pd.Index(["cool", "hot"], name="site"))
PRIOR = {"Intercept": stats.norm(0, 20), "x": stats.norm(0, 1), "shape": lb.Gamma(8, 4)}


def weibull(formula=FORMULA, rows=ROWS, **options):
    return fit(formula, rows, dist="weibull", **options)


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


class TestResiduals:
    @pytest.mark.parametrize(
        ("formula", "dist", "survreg"),
        [
            (FORMULA, "weibull", [-0.949495808, -0.34219531, 1.68352812, -1.0984671]),
            (FORMULA, "lognormal", [-0.564337922, 0.120651934, 1.72973592, -0.758476011]),
            (FORMULA, "loglogistic", [-0.551527447, 0.243261247, 1.79951174, -0.790006688]),
            (INTERVALS, "lognormal", [-0.432783482, 0.221369898, 1.70868064, -1.54673645]),
        ],
    )
    def test_deviance_is_survregs(self, formula, dist, survreg):
        rows = ROWS.assign(lo=ROWS["lo"].where(ROWS.index != "D"))
        residuals = fit(formula, rows, dist=dist).residuals("deviance")
        assert residuals.index.equals(ROWS.index)
        assert residuals[:4].tolist() == approx(survreg, rel=1e-6)

    def test_an_interval_after_late_entry(self):
        rows = ROWS.assign(entry=100)
        late, within = weibull("Surv(entry, t, d) ~ x", rows), weibull(INTERVALS)

        def life(result, stretch=0.0):
            a, b, shape = result.params
            return stats.weibull_min(shape, scale=np.exp(a + 60 * b + stretch))

        low, high = -life(within).logsf([720, 820])
        mean = integrate.quad(lambda h: h * np.exp(-h), low, high)[0] / (
            np.exp(-low) - np.exp(-high)
        )
        assert within.residuals()["A"] == approx(mean)
        assert late.residuals()["A"] == approx(life(late).logsf(100) - life(late).logsf(820))
        # survival 3.5 overstates the best likelihood of a Weibull interval, so these are by search.
        for result, term in [
            (within, lambda law: np.log(law.sf(720) - law.sf(820))),
            (late, lambda law: law.logpdf(820) - law.logsf(100)),
        ]:
            best = optimize.minimize_scalar(lambda s, r=result, f=term: -f(life(r, s)), (-1, 0))
            wanted = -np.sqrt(2 * (-best.fun - term(life(result))))
            assert result.residuals("deviance")["A"] == approx(wanted)

    @given(st.integers(0, 1000), st.sampled_from([FORMULA, INTERVALS, "Surv(t / 3, t, d) ~ x"]))
    def test_weibull_martingale_residuals_are_its_score(self, seed, formula):
        counts = np.random.default_rng(seed).integers(1, 5, len(ROWS))
        residuals = weibull(formula, weights=counts).residuals("martingale")
        assert [residuals @ counts, residuals @ (counts * ROWS["x"] / 100)] == approx(
            [0, 0], abs=1e-7
        )

    def test_the_plot_of_a_true_model_follows_the_diagonal(self):
        times = stats.lognorm(0.7).ppf(np.arange(0.5, 200) / 200)
        for options in ({}, {"prior": lb.Weak()}):
            result = fit(times[:150], dist="lognormal", censoring=lb.TypeII(200), **options)
            x, y = result.plot("residuals").lines[-1].get_data()
            assert y == approx(x, abs=0.02)
            assert x == approx(result.residuals().to_numpy())


class TestOffsets:
    def test_they_are_survregs(self):
        alone = weibull("Surv(t, d) ~ offset(-log(x))")
        found = [*alone.params, alone.bse["Intercept"], alone.llf]
        assert found == approx([11.3060103, 2.15426589, 0.164157117, -61.5628368], rel=1e-6)
        assert alone.mean_life(at={"x": 50}) == approx(2 * alone.mean_life(at={"x": 100}))
        formula = "Surv(t, d) ~ log(x) + offset(-log(x)) + offset(lot / 10)"
        two = fit(formula, ROWS, dist="lognormal")
        wanted = [12.2891605, -0.303992904, 0.549767857, 3.34204904, 0.758916759, -60.8631092]
        assert [*two.params, *two.bse[:2], two.llf] == approx(wanted, rel=1e-6)
        assert two.df_model == 1

    def test_a_bayes_fit_is_that_of_the_rescaled_times(self):
        prior = {"Intercept": stats.norm(10, 2), "shape": lb.Gamma(8, 4)}
        offset = weibull("Surv(t, d) ~ offset(-log(x))", prior=prior)
        prior = {"scale": stats.lognorm(2, scale=np.exp(10)), "shape": prior["shape"]}
        rescaled = weibull("Surv(t * x, d) ~ 1", prior=prior)
        assert offset.reliability(500, at={"x": 80}) == approx(rescaled.reliability(40_000))

    @pytest.mark.parametrize(
        ("right", "message"),
        [
            ("g:offset(x)", "term of its own"),
            ("g * offset(x)", "term of its own"),
            ("I(2 * offset(x))", "term of its own"),
            ("offset(g)", "numbers"),
            ("x + cluster(lot)", "cov_type='cluster'"),
            ("x + strata(g)", "ancillary="),
        ],
    )
    def test_refusals(self, right, message):
        with pytest.raises(lb.DataError, match=message):
            weibull(f"Surv(t, d) ~ {right}")


class TestSandwich:
    @pytest.mark.parametrize(
        ("formula", "options", "survreg"),
        [
            (FORMULA, {"cov_type": "HC0"}, [0.46814241, 0.00505972143, 0.167880403]),
            (
                FORMULA,
                {"cov_type": "cluster", "groups": "g"},
                [0.754837286, 0.00881408668, 0.157145573],
            ),
            (INTERVALS, {"cov_type": "HC0"}, [0.493599468, 0.00533551308, 0.182187172]),
        ],
    )
    def test_errors_are_survregs(self, formula, options, survreg):
        result = weibull(formula, COUNTED, weights="n", **options)
        assert (result.bse / [1, 1, result.params["shape"]]).tolist() == approx(survreg, rel=1e-6)
        assert np.ptp(result.conf_int().loc["x"]) == approx(2 * 1.959964 * survreg[1], rel=1e-6)
        assert result.predict(kind=lambda x: x)["se"].item() == approx(survreg[1], rel=1e-6)
        assert "sandwich" in str(result.summary())

    def test_withdrawn_units_count_one_by_one(self):
        times, removed = [1.0, 2.0, 3.5, 5.0], [2, 0, 1, 3]
        units = {"time": times + list(np.repeat(times, removed)), "event": [1] * 4 + [0] * 6}
        scheme = fit(times, dist="weibull", censoring=lb.Progressive(removed), cov_type="HC0")
        alone = fit(units, dist="weibull", cov_type="cluster", groups=range(10))
        assert scheme.bse.tolist() == approx(alone.bse.tolist())

    def test_groups_follow_their_rows_past_dropped_ones(self):
        gappy = ROWS.assign(x=ROWS["x"].where(ROWS.index != "B"))
        dropped = weibull(rows=gappy, missing="drop", cov_type="cluster", groups=list(ROWS["lot"]))
        kept = weibull(rows=ROWS.drop("B"), cov_type="cluster", groups="lot")
        assert dropped.bse.tolist() == approx(kept.bse.tolist())

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"cov_type": "cluster"}, "go together"),
            ({"groups": "lot"}, "go together"),
            ({"cov_type": "HC3"}, "HC0"),
            ({"cov_type": "HC0", "prior": PRIOR}, "maximum likelihood"),
            ({"cov_type": "cluster", "groups": [1] * 12}, "single cluster"),
            ({"cov_type": "cluster", "groups": "hi"}, "blank in"),
            ({"cov_type": "cluster", "groups": ROWS["lot"][::-1]}, "index of groups"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises(lb.LifeBayesError, match=message):
            weibull(**options)

    def test_what_rests_on_the_model_says_so(self):
        result = weibull(cov_type="HC0")
        with pytest.raises(lb.LifeBayesError, match="ignore cov_type"):
            result.conf_int(method="profile")
        with pytest.warns(lb.LifeBayesWarning, match="independent"):
            result.compare_lr_test(weibull("Surv(t, d) ~ 1"))
        alone = weibull("Surv(t, d) ~ 1", cov_type="HC0")
        with pytest.warns(lb.LifeBayesWarning, match="independent"):
            alone.plot("contour")
        with pytest.raises(lb.LifeBayesError, match="sandwich"):
            lb.stress_strength(alone, weibull("Surv(t, d) ~ 1"))


class TestByRow:
    def test_quantiles_are_survregs(self):
        table = weibull().predict([0.1, 0.5], "quantile", at=NEW)
        assert table.index.names == ["site", "p"]
        assert table.index[1] == ("cool", 0.5)
        assert table["estimate"].tolist() == approx([563.180583, 1328.3374, 326.700589, 770.567424])
        assert table["se"].tolist() == approx([246.439778, 423.338109, 105.399733, 134.487243])

    @pytest.mark.parametrize("options", [{}, {"prior": PRIOR}, {"cause": ["u", "v"] * 6}])
    def test_each_row_is_what_it_would_be_alone(self, options):
        result = weibull(**options)
        for asked in ({"t": [0, 300]}, {"t": 200, "given": 100}):
            alone = pd.concat([result.predict(at=NEW.loc[[row]], **asked) for row in NEW.index])
            assert result.predict(at=NEW, **asked).to_numpy() == approx(alone.to_numpy(), rel=1e-4)
        hot = {"x": 90}
        assert result.reliability(300, at=NEW)["hot"] == approx(result.reliability(300, at=hot))
        assert result.hazard([9, 300], at=NEW).loc["hot", 300] == approx(result.hazard(300, at=hot))

    def test_many_rows_with_repeated_labels(self):
        result, rows = weibull(), pd.DataFrame({"x": np.linspace(0, 99, 5000)}, [7] * 5000)
        last = result.predict(kind="mean_life", at=rows).iloc[-1]
        assert last.tolist() == approx(
            result.predict(kind="mean_life", at={"x": 99}).iloc[0].tolist()
        )
        assert result.mean_life(at=rows).index.equals(rows.index)

    def test_a_plot_has_a_labelled_curve_for_each(self):
        labels = weibull().plot(at=NEW).get_legend_handles_labels()[1]
        assert {"x = 50", "x = 90"} <= set(labels)


def test_a_notebook_shows_the_summary():
    result = weibull(rows=ROWS.rename(columns={"x": "<b>"}), formula="Surv(t, d) ~ `<b>`")
    assert result._repr_html_() == result.summary().as_html()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "Held" not in result._repr_html_()
