"""Weak() is weak, and it is the same prior however the data are written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes import Cure, Threshold, Weak, fit
from lifebayes.families.dimensions import dimensions
from lifebayes.families.registry import find_law
from lifebayes.inference.posteriors.data_priors.weak import placed

HOURS = np.array([410.0, 780, 1150, 1290, 1720, 2010])
TIMES = ["t", "start", "lo", "hi"]
RIGHT, LATE, GROUPED = "Surv(t, e) ~ ", "Surv(start, t, e) ~ ", "Surv(lo, hi, type='interval2') ~ "


def family(names, formula):
    def cdf(self, t, **values):
        return formula(t, **values)

    return type("Typed", (lb.Family,), {"parameters": names, "cdf": cdf})


RATE_WEIBULL = family(["k", "lam"], lambda t, k, lam: 1 - np.exp(-lam * t**k))
LOG_LOGISTIC = family(["a", "k"], lambda t, a, k: t**k / (a + t**k))
LINEAR_HAZARD = family(["a", "b"], lambda t, a, b: 1 - np.exp(-a * t - b * t**2))
CHEN = family(["lam", "k"], lambda t, lam, k: 1 - np.exp(-lam * np.expm1(t**k)))


def lives():
    p = (np.arange(24) * 7 % 24 + 0.5) / 24
    x = np.tile([5.0, 6, 7], 8)
    t = (0.5 + stats.weibull_min.ppf(p, 1.6)) * np.exp(0.2 * (x - 6))
    rows = pd.DataFrame({"t": t.clip(max=1.7), "e": t < 1.7, "x": x, "g": np.repeat([*"ab"], 12)})
    lo = np.floor(rows["t"] / 0.4) * 0.4
    hi = (lo + 0.4).where(rows["e"])
    return rows.assign(n=np.resize([1, 3], 24), start=rows["t"] * p[::-1] / 2, lo=lo, hi=hi)


ROWS = lives()


def failed_by(formula, rows, dist, unit=1.0, **options):
    """The median of F(1.2) and its limits. A mean of lam may overflow in an extreme unit."""
    rows = rows.assign(**{name: rows[name] * unit for name in TIMES})
    options |= {"weights": "n", "prior": Weak(), "loss": lb.AbsoluteError(), "seed": 1}
    right = formula.split("~")[1] + str(options.get("ancillary", {}).values())
    at = {name: value for name, value in {"x": 6, "g": "a"}.items() if name in right} or None
    table = fit(formula, rows, dist=dist, **options).predict(1.2 * unit, "failure", at=at)
    return table[["estimate", "lower", "upper"]].to_numpy()[0]


@pytest.mark.parametrize("units", [20, 100_000])
def test_the_shapes_limits_are_near_the_exact_ones(units):
    """Given the ratios of the times, the pivot k has the density k^(r-2) Π t^k / (Σ t^k)^r."""
    k, x = np.linspace(0.01, 8, 8000), np.log(HOURS / HOURS[-1])
    exposure = np.exp(np.outer(k, x)).sum(axis=1) + units - len(x)
    below = np.cumsum(k ** (len(x) - 2) * np.exp(k * x.sum()) / exposure ** len(x))
    result = fit(HOURS, dist="weibull", censoring=lb.TypeII(units), prior=Weak())
    lower, upper = np.interp(result.conf_int().loc["shape"], k, below / below[-1])
    assert upper - lower == approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "dist", "options"),
    [
        (RIGHT + "1", RATE_WEIBULL, {}),
        (LATE + "1", RATE_WEIBULL, {}),
        (GROUPED + "1", RATE_WEIBULL, {}),
        (RIGHT + "offset(x / 10)", RATE_WEIBULL, {}),
        (RIGHT + "1", LOG_LOGISTIC, {}),
        (RIGHT + "1", LINEAR_HAZARD, {}),
        (RIGHT + "1", stats.fisk, {}),
        (RIGHT + "0 + g", "exponential", {}),
        (RIGHT + "x", Threshold("lognormal"), {}),
        (RIGHT + "x", Cure("weibull"), {}),
        (RIGHT + "x", "weibull", {"ancillary": {"shape": "~ g"}}),
    ],
)
def test_the_unit_of_time_changes_nothing(formula, dist, options):
    small, large = (failed_by(formula, ROWS, dist, unit, **options) for unit in (1e-6, 1e7))
    assert small == approx(large, rel=1e-3)


@pytest.mark.parametrize(
    ("typed", "name"), [(RATE_WEIBULL, "weibull"), (LOG_LOGISTIC, "loglogistic")]
)
def test_a_rate_form_has_the_prior_of_the_family_that_it_is(typed, name):
    assert failed_by(RIGHT + "1", ROWS, typed, 1e3) == approx(
        failed_by(RIGHT + "1", ROWS, name), 1e-4
    )


def test_dimensions_are_found_by_trial():
    def found(typed):
        with np.errstate(all="ignore"):
            each = dimensions(find_law(typed))
        return {name: float(d.at({"k": np.log(3.0)})) for name, d in each.items()}

    assert found(RATE_WEIBULL) == approx({"lam": -3})
    assert found(LINEAR_HAZARD) == approx({"a": -1, "b": -2})
    assert found(CHEN) == {}  # in another unit it is another family


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.permutations(range(ROWS["n"].sum())), st.sampled_from([RIGHT, LATE, GROUPED]))
def test_repeated_rows_in_any_order_are_weights(order, left):
    repeated = ROWS.loc[ROWS.index.repeat(ROWS["n"])].assign(n=1).iloc[order]
    answers = [failed_by(left + "x", rows, "exponential") for rows in (ROWS, repeated)]
    assert answers[0] == approx(answers[1], rel=1e-5)


@pytest.mark.parametrize("dist", ["weibull", RATE_WEIBULL])
def test_a_large_lot_with_no_failures_leaves_the_others_alone(dist):
    lot = ROWS[:1].assign(g="c", e=False, t=1.7, n=100_000)
    beside, alone = (failed_by(RIGHT + "g", rows, dist) for rows in (pd.concat([ROWS, lot]), ROWS))
    assert beside == approx(alone, abs=np.ptp(alone) / 40)  # a tenth of a posterior sd


def test_the_coefficients_have_means_beside_such_a_lot():
    rows = pd.concat([ROWS, ROWS[:1].assign(g="c", e=False, t=1.7, n=100_000)])
    result = fit(RIGHT + "g", rows, weights="n", dist=Cure("weibull"), prior=Weak(), seed=1)
    lower, upper = result.conf_int().to_numpy().T
    assert ((lower < result.params) & (result.params < upper)).all()


@pytest.mark.parametrize("dist", ["lognormal", LINEAR_HAZARD])
def test_with_no_failures_the_prior_decides_alike_in_any_unit(dist):
    with pytest.warns(lb.LifeBayesWarning, match=r"Weak\(\) decides"):
        answers = [failed_by(RIGHT + "1", ROWS.assign(e=False), dist, unit) for unit in (1, 1e7)]
    assert answers[0] == approx(answers[1], rel=1e-3)


def test_the_scale_has_a_mean_beside_a_shapes_own_prior():
    prior = {"shape": lb.Gamma(4, 2), "scale": Weak()}
    result = fit(HOURS, dist="weibull", censoring=lb.TypeII(12), prior=prior)
    lower, upper = result.conf_int().loc["scale"]
    assert lower < result.params["scale"] < upper


def test_a_weak_fit_is_not_advised_to_use_weak():
    result = fit(HOURS[:3], dist="loglogistic", prior=Weak())
    with pytest.warns(lb.LifeBayesWarning, match="does not exist") as caught:
        result.mean_life()
    assert "Weak()" not in str(caught[0].message)


def test_an_approximation_to_no_posterior_is_refused():
    model = {"dist": "weibull", "weights": "n", "prior": lb.Jeffreys(), "method": "lindley"}
    rows = pd.concat([ROWS, ROWS[:1].assign(g="c", e=False)])
    with pytest.raises(lb.NoEstimateError, match="improper"):
        fit(RIGHT + "g", rows, **model)


def test_one_failure_leaves_a_finite_variance():
    """The mean of the scale lies so far out that (scale - mean)² rises in the tail."""
    result = fit([0.41], dist="loglogistic", censoring=lb.TypeI(10, 1.3), prior=Weak())
    assert np.isfinite(result.bse).all()


def test_a_threshold_with_covariates_and_no_failures():
    model = (RIGHT + "x", ROWS.assign(e=False), Threshold("exponential"))
    with pytest.raises(lb.NoEstimateError, match="no failures"):
        fit(*model[:2], dist=model[2], weights="n")
    with pytest.warns(lb.LifeBayesWarning, match=r"Weak\(\) decides"):
        assert failed_by(*model, unit=1e7)[0] < 0.01  # 48 units survived, most of them past 1.2


@pytest.mark.parametrize("failures", [0, 1])
def test_without_an_mle_the_intercept_does_not_move_a_shapes_prior(failures):
    rows = ROWS.assign(e=ROWS.index < failures, t=ROWS["t"] * 1e7)

    def shapes_prior(right):
        model = lb.LifetimeModel.from_formula(RIGHT + right, rows, dist="weibull", weights="n")
        problem = model.problem
        with np.errstate(all="ignore"):
            prior = placed(dict.fromkeys(problem.names, Weak()), problem.likelihood)["shape"]
        return prior.centre, prior.sd, prior.low, prior.high

    assert shapes_prior("0 + g") == approx(shapes_prior("g"))


@pytest.mark.parametrize(
    "near", [lb.Contaminated(lb.Gamma(1, 0.5), 0.01), lb.EBayes(1, stats.uniform(0.49, 0.02))]
)
def test_it_stays_weak_beside_a_class_of_priors(near):
    test = {"dist": "weibull", "censoring": lb.TypeII(100_000), "loss": lb.AbsoluteError()}
    one, many = (
        fit(HOURS, **test, prior={"shape": prior, "scale": Weak()}).conf_int().loc["shape"]
        for prior in (lb.Gamma(1, 0.5), near)
    )
    assert list(many) == approx(list(one), rel=0.002)


def test_five_failures_with_a_clear_shape_give_a_usable_mean():
    lives = stats.weibull_min.ppf((np.arange(5) + 0.7) / 20.4, 2)
    result = fit(lives, dist="weibull", censoring=lb.TypeII(20), prior=Weak())
    median_life = result.predict(0.5, "quantile").iloc[0]
    assert median_life["estimate"] < 0.6 * median_life["upper"]


def test_a_threshold_with_no_failures_does_not_predict_sudden_death():
    test = {"dist": Threshold("exponential"), "censoring": lb.TypeI(5, 1.2)}
    with pytest.warns(lb.LifeBayesWarning, match=r"Weak\(\) decides"):
        result = fit([], **test, prior=Weak())
    assert result.reliability(1.3) > 0.8


def test_a_cured_share_that_the_data_cannot_see_leaves_the_shape_alone():
    """With so few failed, only (1 - cured) / scale^shape enters the likelihood."""
    cured, plain = (
        fit(HOURS, dist=dist, censoring=lb.TypeII(100_000), prior=Weak()).conf_int().loc["shape"]
        for dist in (Cure("weibull"), "weibull")
    )
    assert cured.to_numpy() == approx(plain.to_numpy(), rel=0.02)


@pytest.mark.filterwarnings("ignore:(?!Weak..? depends)")
def test_weak_says_when_it_depends_on_the_unit():
    rows = {"t": 100 * np.random.default_rng(0).weibull(2, 20), "g": ["a", "b"] * 10}
    with pytest.warns(lb.LifeBayesWarning, match="depends on the unit of time"):
        fit("t ~ 1", rows, dist=RATE_WEIBULL, ancillary={"k": "~ g", "lam": "~ g"}, prior=Weak())
