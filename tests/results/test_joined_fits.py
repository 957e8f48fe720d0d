"""Answers that rest on several fits at once: a stress and a strength, or a unit's modes."""

import numpy as np
import pandas as pd
import pytest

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
