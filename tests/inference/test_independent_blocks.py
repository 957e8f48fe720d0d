"""The posterior of independent blocks: its numbers, and the errors that it states for them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, optimize, stats

import lifebayes as lb

LEVELS = [0.025, 0.975]


def stated(results, unit):
    """The error that a summary would state in this unit, for what has been asked so far."""
    text = " ".join(each.words for each in results._fit.posterior.describe()[1])
    return max(map(float, re.findall(rf"(\de[-+]\d+) {unit}", text)))


def limit_errors(row, limits, sd):
    return np.abs(row[["lower", "upper"]].to_numpy() - limits).max() / sd


def exponential_modes(priors):
    """One failure by each mode, and a total time on test of 1."""
    times = np.full(len(priors), 1 / len(priors))
    return lb.fit(times, dist="exponential", cause=list(priors), prior=priors)


def test_a_term_that_matters_only_in_the_tail():
    narrow, wide = stats.gamma(101, scale=1 / 101), stats.gamma(1.5, scale=1 / 6)
    found = exponential_modes({"a": lb.Gamma(100, 100), "b": lb.Gamma(0.5, 5)})

    def cdf(x):
        return integrate.quad(lambda b: wide.pdf(b) * narrow.cdf(x - b), 0, x)[0]

    limits = [optimize.brentq(lambda x, p=p: cdf(x) - p, 0.5, 4, xtol=1e-7) for p in LEVELS]
    sd = np.hypot(narrow.std(), wide.std())
    row = found.predict(1, "hazard").iloc[0]
    assert limit_errors(row, limits, sd) < stated(found, "of a posterior sd") <= 1e-3
    row = found.predict(kind=lambda rate: rate["a"] + rate["b"]).iloc[0]
    assert limit_errors(row, limits, sd) < stated(found, "of a posterior sd") <= 5e-3
    assert row["estimate"] == approx(narrow.mean() + wide.mean(), abs=5e-3 * sd)
    assert row["se"] == approx(sd, rel=5e-3)


def test_forty_terms():
    found = exponential_modes(dict.fromkeys(range(1, 41), lb.Gamma(0.5, 1)))
    total = stats.gamma(60, scale=1 / 2)
    row = found.predict(1, "hazard").iloc[0]
    error = limit_errors(row, total.ppf(LEVELS), total.std())
    assert error < stated(found, "of a posterior sd") <= 5e-3


def test_a_variance_that_rests_on_a_long_tail():
    """The median life is inverse gamma (3), which has no third moment."""
    found = exponential_modes({"a": lb.Gamma(0.5, 1), "b": lb.Gamma(0.5, 1)})
    life = stats.invgamma(3, scale=2 * np.log(2))
    row = found.predict(0.5, "quantile").iloc[0]
    assert abs(row["se"] ** 2 / life.var() - 1) < stated(found, "relative") <= 0.05
    assert row["estimate"] == approx(life.mean(), abs=5e-3 * life.std())
    assert limit_errors(row, life.ppf(LEVELS), life.std()) < stated(found, "of a posterior sd")


def test_a_variance_that_few_points_reach_is_warned_of():
    found = exponential_modes({"a": lb.Gamma(0.1, 1), "b": lb.Gamma(0.1, 1)})
    with pytest.warns(lb.LifeBayesWarning, match="known only to about"):
        found.predict(0.5, "quantile")


def test_the_general_method_agrees_with_the_shortcut_for_sums():
    times = [2, 10, 13, 23, 28, 30, 65, 80, 106, 143, 147, 181, 212, 245, 266, 275, 293]
    found = lb.fit(times, dist="weibull", cause=list("a" * 10 + "b" * 7), prior=lb.Weak())
    by_sums = found.predict(100).iloc[0]

    def reliability(shape, scale):
        return np.exp(-sum((100 / scale[mode]) ** shape[mode] for mode in "ab"))

    by_points = found.predict(kind=reliability).iloc[0]
    error = limit_errors(by_points, by_sums[["lower", "upper"]].to_numpy(), by_sums["se"])
    assert error < stated(found, "of a posterior sd") <= 5e-3
    assert_allclose(by_points, by_sums, rtol=0, atol=5e-3 * by_sums["se"])
    assert found.predict(kind=reliability).iloc[0].equals(by_points)


def test_a_block_that_is_a_mixture():
    prior = lb.Contaminated(lb.Gamma(3, 0.5), 0.4)
    found = exponential_modes({"a": prior, "b": lb.Gamma(2, 1)})
    own = found.causes["a"].predict(kind=lambda rate: rate).iloc[0]
    row = found.predict(kind=lambda rate: rate["a"]).iloc[0]
    assert 0.1 < found.contamination["a"].weight < 0.9
    assert_allclose(row, own, rtol=0, atol=5e-3 * own["se"])


def test_a_function_with_a_kink():
    found = exponential_modes({"a": lb.Gamma(2, 1), "b": lb.Gamma(2, 1)})
    with pytest.warns(lb.LifeBayesWarning, match="Limits that rest on several fits"):
        row = found.predict(kind=lambda rate: np.maximum(rate["a"] + rate["b"], 5.5)).iloc[0]
    total = stats.gamma(6, scale=1 / 2)
    error = limit_errors(row, [5.5, total.ppf(0.975)], row["se"])
    assert error < stated(found, "of a posterior sd")


def test_a_function_that_jumps_along_the_lines():
    found = exponential_modes({"a": lb.Gamma(15, 3), "b": lb.Gamma(15, 3)})
    row = found.predict(kind=lambda rate: rate["a"] + np.where(rate["b"] > 5.8, 3, 0)).iloc[0]
    each = stats.gamma(16, scale=1 / 4)

    def cdf(x):
        return each.cdf(5.8) * each.cdf(x) + each.sf(5.8) * each.cdf(x - 3)

    limits = [optimize.brentq(lambda x, p=p: cdf(x) - p, 1, 12) for p in LEVELS]
    assert limit_errors(row, limits, row["se"]) < stated(found, "of a posterior sd") <= 0.1


@pytest.mark.filterwarnings("ignore:An integral could be checked only")
def test_a_hazard_that_jumps_at_a_threshold():
    """h(100) is one mode's rate, and the other's too if its threshold is before 100."""
    surge = [2, 10, 13, 23, 23, 28, 30, 65, 80, 88, 106, 143, 173, 247, 261]
    times = np.array([*surge, 147, 181, 212, 245, 266, 275, 293, *[300] * 8])
    rows = {"time": times, "event": times < 300, "mode": ["a"] * 15 + ["b"] * 7 + [None] * 8}
    prior = lb.Gamma(1, 100)
    found = lb.fit(
        "Surv(time, event) ~ 1",
        rows,
        dist={"a": "exponential", "b": lb.Threshold("exponential")},
        cause="mode",
        prior={"a": prior, "b": {"rate": prior, "threshold": stats.uniform(0, 147)}},
    )
    thresholds = (np.arange(588) + 0.5) / 4
    exposures = 100 + np.maximum(times[:, None] - thresholds, 0).sum(axis=0)
    first, shares = stats.gamma(16, scale=1 / (100 + times.sum())), (np.arange(400) + 0.5) / 400
    added = np.where(thresholds < 100, stats.gamma(8).ppf(shares)[:, None] / exposures, 0)

    def cdf(x):
        return np.average(first.cdf(x - added).mean(axis=0), weights=exposures**-8.0)

    limits = [optimize.brentq(lambda x, p=p: cdf(x) - p, 1e-3, 8e-3, xtol=1e-6) for p in LEVELS]
    row = found.predict(100, "hazard").iloc[0]
    assert limit_errors(row, limits, row["se"]) < stated(found, "of a posterior sd") <= 0.1


@pytest.mark.filterwarnings("ignore:Limits that rest on several fits")
@pytest.mark.parametrize("alpha", [1e-3, 1e-5, 1e-8])
def test_the_stated_error_of_a_sum_holds_in_far_tails(alpha):
    found = exponential_modes(dict.fromkeys(range(1, 7), lb.Gamma(2, 1)))
    total = stats.gamma(18, scale=1 / 2)
    row = found.predict(1, "hazard", alpha=alpha).iloc[0]
    error = limit_errors(row, total.interval(1 - alpha), total.std())
    assert error < stated(found, "of a posterior sd") < 100 * error


def test_poor_limits_are_warned_of():
    found = exponential_modes({"a": lb.Gamma(2, 1), "b": lb.Gamma(2, 1)})
    found.predict(1, "hazard", method="hpd", loss=lb.ZeroOne())
    assert stated(found, "of a posterior sd") <= 1e-3
    with pytest.warns(lb.LifeBayesWarning, match="Limits that rest on several fits"):
        found.predict(1, "hazard", alpha=1e-9)


def test_an_atom_at_the_end_of_the_range():
    """Before both thresholds no unit can fail, so R(t) = 1 has a chance of its own."""
    options = {"dist": lb.Threshold("exponential"), "fixed": {"rate": 0.25}}
    found = lb.fit([4, 4, 5, 5], cause=list("abab"), prior=stats.uniform(0, 4), **options)
    # Each 4 - threshold is exponential (1), cut at 4, and H(3.5) = Σ (3.5 - threshold)₊ / 4.
    gap = stats.truncexpon(4)

    def below(x):
        inner = integrate.quad(lambda a: gap.pdf(a + 0.5) * gap.cdf(x - a + 0.5), 0, min(x, 3.5))
        return gap.cdf(0.5) * gap.cdf(x + 0.5) + inner[0]

    lower = np.exp(-optimize.brentq(lambda x: below(x) - 0.975, 1, 6, xtol=1e-6) / 4)
    row = found.predict(3.5).iloc[0]
    assert limit_errors(row, [lower, 1], row["se"]) < stated(found, "of a posterior sd") <= 0.01


def test_a_function_with_a_step_between_two_nodes():
    found = exponential_modes({"a": lb.Gamma(2, 1), "b": lb.Gamma(2, 1)})
    chance = found.estimate(lambda rate: 1.0 * (rate["a"] > 1.2))
    assert abs(chance / stats.gamma(3, scale=1 / 2).sf(1.2) - 1) < stated(found, "relative") <= 0.03


def test_a_life_that_may_be_infinite():
    """If too many units are cured of both modes, a share of the units never fails."""
    rows = {
        "time": [1, 2, 1, 2, *[99] * 6],
        "event": [1] * 4 + [0] * 6,
        "mode": list("aabb") + [None] * 6,
    }
    options = {"dist": lb.Cure("exponential"), "fixed": {"rate": 1}, "prior": stats.uniform()}
    found = lb.fit("Surv(time, event) ~ 1", rows, cause="mode", loss=lb.AbsoluteError(), **options)
    draws = found.posterior.sample(20_000, seed=1)
    never = np.quantile(1 - draws.prod(axis=1), 0.04)  # 4% of the posterior never loses so many
    with pytest.warns(lb.LifeBayesWarning, match="standard deviation"):
        row = found.predict(never, "quantile").iloc[0]
    assert row["upper"] == np.inf
    failed = found.predict(row["lower"], "failure")["upper"].item()
    assert failed == approx(never, rel=0.03)
    with pytest.warns(lb.LifeBayesWarning, match="standard deviation"):
        alone = found.without("a").predict(0.2, "quantile")
    with pytest.warns(lb.LifeBayesWarning, match="standard deviation"):
        assert_allclose(alone, found.causes["b"].predict(0.2, "quantile"), rtol=1e-3)
