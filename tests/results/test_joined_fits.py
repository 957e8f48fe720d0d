"""Answers that rest on several fits at once: a stress and a strength, or a unit's modes."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import lifebayes as lb

STRENGTH = lb.distribution("lognormal", mu=3.5, sigma=0.4)
LATE = 20 - 10 * np.log1p(-(np.arange(30) + 0.5) / 30)


@pytest.mark.filterwarnings("ignore::lifebayes.LifeBayesWarning")
def test_a_threshold_at_the_first_failure_is_warned_of():
    family = lb.Threshold("exponential")
    stress = lb.fit(LATE, dist=family)
    unit = lb.fit(LATE, dist={"A": family, "B": "weibull"}, cause=["A", "B"] * 15)
    with pytest.warns(lb.LifeBayesWarning, match="the first failure itself"):
        lb.stress_strength(stress, STRENGTH)
    with pytest.warns(lb.LifeBayesWarning, match="the first failure itself"):
        unit.predict(30)


def test_a_balanced_loss_takes_the_mle_of_a_side_with_one_failure():
    data = pd.DataFrame({"time": [20.0, 30, 40, 50], "event": [1, 0, 0, 0]})
    one = lb.fit("Surv(time, event) ~ 1", data, dist="weibull", prior=lb.Weak())
    mle, mean = (lb.stress_strength(each, STRENGTH)["estimate"] for each in (one.mle, one))
    found = lb.stress_strength(one, STRENGTH, loss=lb.Balanced(lb.SquaredError(), 0.5))
    assert found["estimate"] == pytest.approx((mle + mean) / 2)


def test_a_function_that_is_named_like_the_threshold_is_not_capped():
    def threshold(threshold):
        return 2 * threshold

    fit = lb.fit(20 + 10 * (LATE / 10 - 2) ** 0.4, dist=lb.Threshold("weibull"))
    found = fit.predict(kind=threshold).iloc[0]
    assert found["lower"] < found["estimate"] < found["upper"]


@pytest.mark.parametrize("method", ["auto", "lindley"])
def test_one_uncertain_side_has_exact_moments(method):
    """Against an exponential strength of rate 1, the chance is rate / (rate + 1)."""
    stress = lb.fit([1.0, 2.0], dist="exponential", prior=lb.Gamma(3, 1), method=method)
    found = lb.stress_strength(stress, lb.distribution("exponential", rate=1))
    rate = stats.gamma(5, scale=1 / 4)
    mean, square = (rate.expect(lambda x, k=k: (x / (x + 1)) ** k) for k in (1, 2))
    sd, limits = np.sqrt(square - mean**2), rate.ppf([0.025, 0.975])
    allowed = (1e-4 if method == "auto" else 5e-3) * sd
    assert list(found) == pytest.approx([mean, sd, *limits / (limits + 1)], abs=allowed)


def test_a_tiny_chance_that_lies_far_out_in_the_others_tail():
    """The strength outlasts the stress only where it has already met a hazard of about 10."""
    strength = lb.distribution("loglogistic", shape=1, scale=1e-3)
    density, survival = stats.lognorm(0.4, scale=np.exp(3.5)).pdf, stats.fisk(1, scale=1e-3).sf
    expected = integrate.quad(lambda t: density(t) * survival(t), 1, 1e3, epsabs=0)[0]
    found = lb.stress_strength(STRENGTH, strength)["estimate"]
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_chance_near_one_keeps_the_digits_of_its_opposite():
    stress = lb.fit([1e-13, 3e-13], dist="exponential")
    found = lb.stress_strength(stress, lb.distribution("exponential", rate=1))
    assert found["se"] == pytest.approx(2e-13 / np.sqrt(2), rel=1e-6, abs=0)
