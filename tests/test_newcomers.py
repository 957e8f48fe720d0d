"""What a first user does with their own family or spreadsheet."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import lifebayes as lb
from lifebayes import fit

STRENGTHS = stats.gumbel_r(3, 0.25).ppf(np.arange(1, 41) / 41)


class AlphaPower(lb.Family):
    """On narrow data its alpha is huge, and only loosely known."""

    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return (alpha ** (1 - np.exp(-lam * t)) - 1) / (alpha - 1)


def test_a_prior_across_hundreds_of_orders_of_magnitude():
    prior = stats.loguniform(1e-200, 1e200)
    res = fit([2, 3, 7, 8], dist="weibull", fixed={"shape": 1}, prior=prior)
    assert res.params["scale"] == approx(20 / 3, rel=1e-6)
    assert res.log_evidence == approx(np.log(6 / 20**4 / (400 * np.log(10))), abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "unit"),
    [
        (stats.loguniform(1, 1e10), 1),
        (stats.loguniform(3e-12, 1), 1e-12),
        (stats.pareto(2, scale=3e-12), 1e-12),
    ],
)
def test_data_near_the_lower_end_of_a_wide_prior(prior, unit):
    def moment(k):
        return integrate.quad(
            lambda s: s ** (k - 4) * np.exp(-20 / s) * unit * prior.pdf(s * unit),
            prior.support()[0] / unit,
            np.inf,
            epsabs=0,
        )[0]

    res = fit(unit * np.array([2, 3, 7, 8]), dist="weibull", fixed={"shape": 1}, prior=prior)
    assert res.params["scale"] / unit == approx(moment(1) / moment(0), rel=1e-6)


def test_weak_priors_follow_a_shape_that_is_far_from_one():
    times = stats.gumbel_r(2, 0.5).ppf(np.arange(1, 61) / 61)
    mle = fit(times, dist=AlphaPower)
    assert mle.params["alpha"] > 1e20
    b10 = fit(times, dist=AlphaPower, prior=lb.Weak()).predict(0.1, "quantile").iloc[0]
    assert b10["estimate"] == approx(mle.quantile(0.1), abs=b10["se"])


def test_weak_priors_say_when_they_decide_the_result():
    with pytest.warns(lb.LifeBayesWarning, match="Weak.. is not weak here for alpha"):
        fit(STRENGTHS, dist=AlphaPower, prior=lb.Weak(), loss=lb.AbsoluteError())


def test_a_bounded_prior_on_b10_is_drawn_within_its_bounds():
    prior = {"B10": stats.uniform(1, 1), "shape": lb.Gamma(4, 2)}
    res = fit([2, 3, 7, 8], dist="weibull", prior=prior, loss=lb.AbsoluteError())
    ax = res.plot("posterior", param="B10")
    (x, y), *_ = (line.get_data() for line in ax.get_lines() if line.get_label() == "prior")
    assert x[0] < 1 and x[-1] > 2
    assert y == approx(prior["B10"].pdf(x))


def test_a_column_that_counts_the_survivors_is_noticed_under_any_name():
    rows = pd.DataFrame({"t": [3, 5, 8, 9, 12], "d": [1, 1, 1, 0, 0], "Fleet": [1, 1, 1, 40, 75]})
    with pytest.warns(lb.LifeBayesWarning, match="weights='Fleet'"):
        fit("Surv(t, d) ~ 1", rows, dist="weibull")
    for harmless in ([1, 1, 1, 2, 2], [1, 2, 1, 40, 75], [1, 1, 1, 0, 75]):
        assert fit("Surv(t, d) ~ 1", rows.assign(Fleet=harmless), dist="weibull").nobs == 5


def test_a_power_typed_as_in_print():
    class Typed(lb.Family):
        parameters = ["a", "b"]

        def cdf(self, t, a, b):
            return 1 - np.exp(-a * t ^ b)

    with pytest.raises(lb.LifeBayesError, match=r"Write \*\* instead"):
        lb.check_family(Typed)


def test_a_bounded_parameter_can_be_held_at_its_end():
    class Transmuted(lb.Family):
        parameters = {"rate": (0, np.inf), "lam": (-1, 1)}

        def cdf(self, t, rate, lam):
            return (1 - np.exp(-rate * t)) * (1 + lam * np.exp(-rate * t))

    with pytest.raises(lb.NoEstimateError, match="lam runs to -1"):
        fit(STRENGTHS, dist=Transmuted)
    squared = fit(STRENGTHS, dist="exponentiated_weibull", fixed={"power": 2, "shape": 1})
    assert fit(STRENGTHS, dist=Transmuted, fixed={"lam": -1}).llf == approx(squared.llf)
    rate = fit(STRENGTHS, dist=Transmuted, fixed={"lam": 1}).params["rate"]
    assert rate == approx(0.5 / STRENGTHS.mean())


def test_a_one_sided_forecast():
    res = fit([2, 3, 7, 8], dist="exponential", censoring=lb.TypeI(204, 10), prior=lb.Gamma(1, 80))
    rate = stats.gamma(5, scale=1 / 2100)

    def at_most(k):
        return integrate.quad(
            lambda r: stats.binom.cdf(k, 200, -np.expm1(-50 * r)) * rate.pdf(r), 0, 0.02
        )[0]

    _, none, upper = res.forecast(50, side="upper")
    _, lower, everyone = res.forecast(50, side="lower")
    assert (none, everyone) == (0, 200)
    assert at_most(upper - 1) < 0.95 <= at_most(upper)
    assert at_most(lower - 1) < 0.05 <= at_most(lower)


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


@pytest.mark.parametrize(
    ("formula", "ancillary", "name"),
    [("t ~ 0 + g + year", None, "year"), ("t ~ year", {"shape": "~ 0 + g + year"}, "shape:year")],
)
def test_weak_priors_beside_a_factor_that_stands_for_the_intercept(formula, ancillary, name):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.resize(["a", "b"], 100), "year": rng.integers(2000, 2021, 100)})
    since = 0.05 * (rows["year"] - 2010)
    rows["t"] = np.exp(9 + since) * rng.weibull(np.exp(0.5 + since))
    res = fit(formula, rows, dist="weibull", ancillary=ancillary, prior=lb.Weak(), seed=1)
    assert res.params[name] == approx(res.mle.params[name], abs=0.2 * res.mle.bse[name])
    assert res.bse[name] == approx(res.mle.bse[name], rel=0.1)


def test_weak_priors_are_no_vaguer_for_a_rare_level():
    rows = pd.DataFrame({"t": STRENGTHS, "g": np.where(np.arange(40) % 19 == 9, "b", "a")})
    res = fit("t ~ 1", rows, dist="weibull", ancillary={"shape": "~ g"}, prior=lb.Weak())
    assert "shape:g[T.b] ~ normal(mean 0, sd 2)" in " ".join(str(res.summary()).split())


def test_the_weak_prior_of_an_intercept_is_drawn():
    rows = pd.DataFrame({"t": STRENGTHS, "x": np.resize([1.0, 3.0], 40)})
    res = fit("t ~ x", rows, dist="weibull", fixed={"shape": 1}, prior=lb.Weak())
    lines = res.plot("posterior", param="Intercept").get_lines()
    (_, y), *_ = (line.get_data() for line in lines if line.get_label() == "prior")
    # Its variance is 3² at the mean of x, plus that of the slope, 3², times 2².
    assert y.max() == approx(stats.norm.pdf(0, scale=np.sqrt(45)), rel=1e-3)


def test_a_natural_spline_names_its_constraint():
    rows = pd.DataFrame({"t": STRENGTHS, "x": np.arange(40) * 7 % 40})
    with pytest.raises(lb.DataError, match="constraints='center'"):
        fit("t ~ cr(x, df=3)", rows, dist="weibull")
    assert fit("t ~ cr(x, df=3, constraints='center')", rows, dist="weibull").df_model == 3
