"""Cure and Threshold, against scipy's own densities, published fits and brute force."""

import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import lifebayes as lb
from lifebayes import Cure, Threshold, distribution, fit

# Meeker (1987), "Limited failure population life tests": hours, of 4,156 circuits run to 1,370.
CIRCUITS = np.array(
    [
        "0.1",
        "0.1",
        "0.15",
        "0.6",
        "0.8",
        "0.8",
        "1.2",
        "2.5",
        "3",
        "4",
        "4",
        "6",
        "10",
        "10",
        "12.5",
        "20",
        "20",
        "43",
        "43",
        "48",
        "48",
        "54",
        "74",
        "84",
        "94",
        "168",
        "263",
        "593",
    ],
    dtype=float,
)
CIRCUIT_TEST = lb.TypeI(4156, 1370)
LIVES = 100 + 80 * np.random.default_rng(3).weibull(1.8, 40)
WAITS = 50 + 20 * np.random.default_rng(4).standard_exponential(25)


def frame(life, age, **columns):
    return pd.DataFrame({"time": np.minimum(life, age), "event": life <= age, **columns})


def weibull_loglike(data, shape, scale, threshold=0.0, cured=0.0, stretch=1.0):
    law = stats.weibull_min(shape, threshold * stretch, scale * stretch)
    t, failed = data["time"].to_numpy(), data["event"].to_numpy()
    terms = np.where(failed, (1 - cured) * law.pdf(t), cured + (1 - cured) * law.sf(t))
    if "entry" in data:
        terms = terms / (cured + (1 - cured) * law.sf(data["entry"]))
    return np.log(terms).sum()


def assert_peak(result, loglike):
    """The log-likelihood is right, and the Newton step from the estimate is nil."""
    at = result.params.to_numpy()
    assert result.llf == pytest.approx(loglike(*at), abs=1e-8)
    slope = [
        (8 * (loglike(*at + h) - loglike(*at - h)) - loglike(*at + 2 * h) + loglike(*at - 2 * h))
        / (12 * h.sum())
        for h in np.diag(3e-4 * result.bse)
    ]
    assert np.abs(result.cov_params() @ slope / at).max() < 1e-8


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.3, 6), st.floats(1e-9, 0.999), st.floats(0, 5), st.floats(-12, 1))
def test_both_tails_keep_their_digits(shape, cured, threshold, log_h):
    t = threshold + np.exp(log_h / 3) + 1e-3
    law = distribution(
        Cure(Threshold("weibull")), shape=shape, scale=1, threshold=threshold, cured=cured
    )
    with mp.workdps(60):
        z, c = mp.mpf(t) - mp.mpf(threshold), mp.mpf(cured)
        sf = c + (1 - c) * mp.exp(-(z**shape))
        pdf = (1 - c) * shape * z ** (shape - 1) * mp.exp(-(z**shape))
        expected = [float(each) for each in (sf, 1 - sf, pdf, pdf / sf)]
    found = [law.sf(t), law.cdf(t), law.pdf(t), law.hazard(t)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    if z**shape < 10:
        assert law.ppf(expected[1]) == pytest.approx(t, rel=1e-8)


def test_some_units_never_fail():
    law = distribution(Cure(stats.gamma), a=2, scale=3, cured=0.3)
    assert law.mean() == law.ppf(0.71) == np.inf
    assert law.sf(np.inf) == pytest.approx(0.3)
    assert np.isinf(law.rvs(4000, seed=1)).mean() == pytest.approx(0.3, abs=0.025)
    assert distribution(Cure("exponential"), rate=2, cured=0).mean() == pytest.approx(0.5)


def test_nothing_fails_before_the_threshold():
    law = distribution(Threshold("exponential"), rate=2, threshold=3)
    assert (law.sf(2.9), law.pdf(2.9), law.hazard(0)) == (1, 0, 0)
    assert (law.mean(), law.ppf(0)) == pytest.approx((3.5, 3))
    assert repr(law) == "distribution(Threshold('exponential'), rate=2, threshold=3)"


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_meekers_circuits_in_any_unit(unit):
    result = fit(CIRCUITS * unit, dist=Cure("weibull"), censoring=lb.TypeI(4156, 1370 * unit))
    np.testing.assert_allclose(result.params, [0.495976, 28.3672 * unit, 0.99325555], rtol=2e-6)
    assert result.llf + 28 * np.log(unit) == pytest.approx(-293.03289, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_the_lognormal_threshold_is_the_interior_peak(unit):
    def score(threshold):  # of the profile likelihood (Cohen, 1951)
        x = np.log(WAITS - threshold)
        return ((1 + (x - x.mean()) / x.var()) / (WAITS - threshold)).sum()

    expected = optimize.brentq(score, 1, WAITS.min() - 0.1, xtol=1e-12)
    result = fit(WAITS * unit, dist=Threshold("lognormal"))
    assert result.params["threshold"] == pytest.approx(expected * unit, rel=1e-8)


def test_a_fleet_with_both_in_either_order():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(500) < 0.8, np.inf, 100 + 150 * rng.weibull(2, 500))
    data = frame(life, rng.uniform(10, 1000, 500))
    result = fit(data, dist=Cure(Threshold("weibull")))
    assert list(result.params.index) == ["shape", "scale", "threshold", "cured"]
    assert_peak(result, lambda *values: weibull_loglike(data, *values))
    other = fit(data, dist=Threshold(Cure("weibull"))).params
    assert list(other.index) == ["shape", "scale", "cured", "threshold"]
    np.testing.assert_allclose(other[result.params.index], result.params, rtol=1e-8)


def test_covariates_stretch_the_whole_life():
    rng = np.random.default_rng(1)
    z, life = rng.integers(0, 3, 120), 80 * rng.weibull(2, 120)
    data = frame(np.exp(z / 2) * (100 + life), 450, z=z)
    assert_peak(
        fit("Surv(time, event) ~ z", data, dist=Threshold("weibull")),
        lambda b, *rest: weibull_loglike(data, *rest, stretch=np.exp(b * z)),
    )
    data = frame(np.where(rng.random(120) < 0.4, np.inf, np.exp(z / 2) * life), 450, z=z)
    assert_peak(
        fit("Surv(time, event) ~ z", data, dist=Cure("weibull")),
        lambda a, b, shape, cured: weibull_loglike(data, shape, np.exp(a + b * z), 0, cured),
    )


def test_entry_times_and_intervals():
    rng = np.random.default_rng(2)
    life = np.where(rng.random(200) < 0.3, np.inf, 100 + 80 * rng.weibull(2, 200))
    data = frame(life, 400, entry=rng.uniform(0, 130, 200)).query("time > entry")
    result = fit("Surv(entry, time, event) ~ 1", data, dist=Cure(Threshold("weibull")))
    assert_peak(result, lambda *values: weibull_loglike(data, *values))
    lower = np.floor(LIVES / 10) * 10
    spans = pd.DataFrame({"lower": lower, "upper": lower + 10})
    result = fit("Surv(lower, upper, type='interval2') ~ 1", spans, dist=Threshold("weibull"))

    def loglike(shape, scale, threshold):
        law = stats.weibull_min(shape, threshold, scale)
        return np.log(law.sf(lower) - law.sf(lower + 10)).sum()

    assert_peak(result, loglike)


class Fading(lb.Family):
    parameters = ["rate"]

    def cumulative_hazard(self, t, rate):
        return rate * t


def test_a_users_family_and_pickling():
    family = Cure(Fading)
    lb.check_family(family)
    assert repr(pickle.loads(pickle.dumps(Threshold(family)))) == "Threshold(Cure(Fading))"
    result = pickle.loads(pickle.dumps(fit(CIRCUITS, dist=family, censoring=CIRCUIT_TEST)))
    expected = fit(CIRCUITS, dist=Cure("exponential"), censoring=CIRCUIT_TEST)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-8)


def test_cured_units_outlive_a_fixed_range():
    times = np.random.default_rng(0).beta(2, 3, 30)
    result = fit(times, dist=Cure(stats.beta), censoring=lb.TypeI(50, 2))
    assert result.params["cured"] == pytest.approx(0.4, rel=1e-8)


def test_the_exponentials_threshold_is_the_first_failure():
    result, first = fit(WAITS, dist=Threshold("exponential"), seed=1), WAITS.min()
    rate = 1 / (WAITS - first).mean()
    np.testing.assert_allclose(result.params, [rate, first], rtol=1e-12)
    np.testing.assert_allclose(result.bse, [rate / 5, np.nan], rtol=1e-6)
    with pytest.warns(lb.LifeBayesWarning, match="first failure itself|NaN for threshold"):
        assert "first failure itself" in " ".join(str(result.summary()).split())
    # The first of 25 failures comes an exponential time after the threshold.
    gaps = first - result.conf_int(method="bootstrap", reps=400).loc["threshold"]
    np.testing.assert_allclose(gaps * 25 * rate, [3.69, 0.025], rtol=0.2, atol=0.03)


@pytest.mark.parametrize(
    ("times", "dist", "words"),
    [
        (LIVES, Cure("weibull"), "highest at cured = 0.* plain Weibull"),
        (LIVES, Cure(Threshold("weibull")), r"cured = 0.* Threshold\('weibull'\)"),
        (400 - LIVES, Threshold("lognormal"), "highest at threshold = 0.* plain lognormal"),
        (50 + (WAITS - 50) ** 2, Threshold("weibull"), "no peak .* meets the first failure"),
        (LIVES, Cure("lomax"), "cured = 0, and there .* towards the exponential"),
    ],
)
def test_the_limit_is_named(times, dist, words):
    with pytest.raises(lb.NoEstimateError, match=words):
        fit(times, dist=dist)


def test_held_parameters():
    held = fit(LIVES, dist=Threshold("weibull"), fixed={"threshold": 90})
    np.testing.assert_allclose(held.params, fit(LIVES - 90, dist="weibull").params, rtol=1e-8)
    held = fit(LIVES, dist=Cure("weibull"), fixed={"cured": 0})
    np.testing.assert_allclose(held.params, fit(LIVES, dist="weibull").params, rtol=1e-8)
    with pytest.raises(lb.DataError, match="threshold cannot be 150"):
        fit(LIVES, dist=Threshold("weibull"), fixed={"threshold": 150})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Cure(Cure("weibull")), "already has a parameter named 'cured'"),
        (lambda: Threshold(stats.beta), "fixed range"),
        (lambda: fit(LIVES, dist=Cure), "needs a family"),
    ],
)
def test_what_cannot_be_wrapped(make, words):
    with pytest.raises(lb.LifeBayesError, match=words):
        make()


def test_the_bootstrap_keeps_replicates_with_no_cure():
    data = frame(np.append(LIVES, np.inf), 400)
    limits = fit(data, dist=Cure("weibull"), seed=1).conf_int(method="bootstrap", reps=100)
    assert limits.loc["cured"].iloc[0] == 0
    assert 0.04 < limits.loc["cured"].iloc[1] < 0.125  # 2 to 5 survivors of 41


def test_a_scheme_that_may_wait_for_ever():
    law = distribution(Cure("weibull"), shape=2, scale=1, cured=0.6)
    for call in (lambda s: s.sample(law, seed=1), lambda s: lb.plan(s, law)):
        for scheme in (lb.TypeII(30, 25), lb.Progressive([0] * 20)):
            with pytest.raises(lb.LifeBayesError, match="may never come"):
                call(scheme)
    assert len(lb.HybridI(30, 25, 9.0).sample(law, seed=1)) < 25


@pytest.mark.parametrize(
    ("dist", "name", "value"), [(Cure, "cured", 0.4), (Threshold, "threshold", 0.5)]
)
def test_a_plan_against_the_integral_of_the_score(dist, name, value):
    def log_terms(t, added):
        law = stats.weibull_min(3, added if name == "threshold" else 0)
        cured = added if name == "cured" else 0
        return np.log([(1 - cured) * law.pdf(t), cured + (1 - cured) * law.sf(t)])

    def squared_score(t, term):
        step = 1e-5 * min(t - start, 1)
        score = (log_terms(t, value + step) - log_terms(t, value - step)) / (2 * step)
        return score[term] ** 2 * np.exp(log_terms(t, value)[term])

    start = value if name == "threshold" else 0
    failing = integrate.fixed_quad(np.vectorize(squared_score), start, 1.5, (0,), n=24)[0]
    law = distribution(dist("weibull"), shape=3, scale=1, **{name: value})
    planned = lb.plan(lb.TypeI(50, 1.5), law)
    expected = 50 * (failing + squared_score(1.5, 1))
    assert planned.information.loc[name, name] == pytest.approx(expected, rel=1e-6)
    assert planned.failures == pytest.approx(50 * law.cdf(1.5), rel=1e-9)


def test_a_plan_refuses_infinite_information():
    for dist, shapes in (("weibull", {"shape": 2, "scale": 1}), ("exponential", {"rate": 1})):
        law = distribution(Threshold(dist), threshold=1, **shapes)
        with pytest.raises(lb.LifeBayesError, match="no finite Fisher information"):
            lb.plan(lb.TypeI(50, 3), law)
    known = lb.plan(lb.TypeII(10, 1), law, fixed="threshold")
    assert known.duration == pytest.approx(1.1, rel=1e-8)


def test_the_posterior_of_a_cured_share():
    prior = {"rate": lb.Gamma(2, 100), "cured": stats.beta(2, 1)}
    result = fit(CIRCUITS, dist=Cure("exponential"), censoring=CIRCUIT_TEST, prior=prior)
    rate, liable = np.meshgrid(np.geomspace(1e-3, 0.06, 400), np.geomspace(1e-3, 0.03, 400))
    height = 28 * np.log(liable * rate) - rate * CIRCUITS.sum()
    height += 4128 * np.log1p(liable * np.expm1(-1370 * rate))
    weight = np.exp(height - height.max()) * rate**2 * np.exp(-100 * rate) * (1 - liable) * liable
    expected = [np.average(each, weights=weight) for each in (rate, liable)]
    np.testing.assert_allclose([result.params["rate"], 1 - result.params["cured"]], expected, 1e-6)


@pytest.mark.parametrize("shape", [0.15, 1.0, 1.8])
def test_the_posterior_of_a_threshold_with_or_without_a_pole(shape):
    """With the shape known and 1 / scale as the prior, the scale integrates out in closed form."""
    first, later = WAITS.min(), np.sort(WAITS)[1:] - WAITS.min()

    def mass(up_to, power=0):
        def density(v):  # v = gap^shape takes the pole away
            gap = v ** (1 / shape)
            total = (v + ((later + gap) ** shape).sum()) / (later**shape).sum()
            return (first - gap) ** power * np.prod((1 + gap / later) ** (shape - 1)) / total**25

        return integrate.quad(density, (first - up_to) ** shape, first**shape, epsrel=1e-11)[0]

    prior = {"scale": lb.Jeffreys(), "threshold": stats.uniform(0, 100)}
    result = fit(WAITS, dist=Threshold("weibull"), fixed={"shape": shape}, prior=prior)
    whole = mass(first)
    assert result.params["threshold"] == pytest.approx(mass(first, 1) / whole, rel=1e-6)
    assert mass(result.conf_int().loc["threshold"].iloc[0]) / whole == pytest.approx(0.025, 1e-4)


def test_compressed_rows_keep_the_kinks_before_the_first_failure():
    rng = np.random.default_rng(5)
    data = frame(100 + 2000 * rng.standard_exponential(600), rng.uniform(10, 1000, 600))
    prior = {"rate": lb.Gamma(1, 1000), "threshold": stats.uniform(0, 500)}
    result = fit(data, dist=Threshold("exponential"), prior=prior)
    grid = np.linspace(0, data["time"][data["event"]].min(), 4001)
    exposure = 1000 + np.maximum(data["time"].to_numpy() - grid[:, None], 0).sum(axis=1)
    density = (exposure[-1] / exposure) ** (1 + data["event"].sum())
    expected = integrate.simpson(grid * density) / integrate.simpson(density)
    assert result.params["threshold"] == pytest.approx(expected, rel=1e-6)


def test_improper_posteriors_are_named():
    for dist, name in ((Cure, "cured"), (Threshold, "threshold")):
        with pytest.raises(lb.NoEstimateError, match=f"improper.* as {name} runs to 0"):
            fit(CIRCUITS, dist=dist("weibull"), censoring=CIRCUIT_TEST, prior=lb.Jeffreys())
    tied, family = np.append(LIVES, LIVES.min()), Threshold("weibull")
    prior = {"scale": stats.lognorm(1, scale=80), "threshold": stats.uniform(0, 200)}
    for shape in (0.45, None):
        options = {"fixed": {"shape": shape}} if shape else {}
        shapes = {} if shape else {"shape": lb.Gamma(2, 1)}
        with pytest.raises(lb.NoEstimateError, match="improper. 2 units share the first failure"):
            fit(tied, dist=family, prior=prior | shapes, **options)
    assert fit(tied, dist=family, prior=prior, fixed={"shape": 0.55}).params.notna().all()
    with pytest.raises(lb.NoEstimateError, match="no weight to a threshold before"):
        fit(
            tied,
            dist=family,
            prior=prior | {"threshold": stats.uniform(150, 9)},
            fixed={"shape": 2},
        )
    with pytest.raises(lb.LifeBayesError, match="B10 is infinite where cured exceeds 0.9"):
        fit(
            LIVES, dist=Cure("exponential"), prior={"B10": lb.Gamma(1, 1), "cured": stats.uniform()}
        )


def test_a_study_gives_each_sample_its_own_first_failure():
    prior = {"threshold": stats.uniform(0, 100)}
    study = lb.simulate(
        Threshold("exponential"),
        {"rate": 1, "threshold": 50},
        lb.TypeII(10, 10),
        {"MLE": lb.Estimator(), "Bayes": lb.Estimator(prior=prior)},
        fixed="rate",
        reps=8,
        seed=1,
    )
    bias = study.table["bias"].to_numpy()
    assert bias[0] - bias[1] == pytest.approx(0.1, rel=1e-4)  # the posterior mean is 1 / n earlier


def test_a_very_flat_peak_is_still_a_peak():
    times = 31 + 0.15 * stats.lognorm(0.011).ppf((np.arange(30) + 0.5) / 30) / 0.011 - 0.15 / 0.011
    places = np.linspace(0, 30, 3001)
    x = np.log(times[:, None] - places)
    profile = -x.sum(axis=0) - 30 * np.log(x.std(axis=0))
    assert 0 < profile.argmax() < 3000
    result = fit(times, dist=Threshold("lognormal"))
    assert result.params["threshold"] == pytest.approx(places[profile.argmax()], abs=0.05)


def test_limits_before_the_first_failure_allow_for_the_atom():
    """Given the rate, -log R(t) is 0 or else exponential, with a mean of 1 / 25."""
    prior, t = {"threshold": stats.uniform(0, 100), "rate": lb.Jeffreys()}, WAITS.min() - 0.5
    row = fit(WAITS, dist=Threshold("exponential"), prior=prior).predict([t]).iloc[0]
    passed = (1 + 25 * 0.5 / (WAITS - WAITS.min()).sum()) ** -24
    assert [row["lower"], row["upper"]] == pytest.approx([(0.025 / passed) ** (1 / 25), 1], 1e-4)


def test_weak_priors_keep_the_threshold_before_the_first_failure():
    result = fit(WAITS, dist=Threshold("exponential"), prior=lb.Weak(), fixed={"rate": 0.05})
    assert result.params["threshold"] == pytest.approx(WAITS.min() - 20 / 25, rel=1e-6)


def test_the_summary_warns_against_a_thresholds_wald_limits():
    assert "too narrow" in str(fit(LIVES, dist=Threshold("weibull")).summary())
