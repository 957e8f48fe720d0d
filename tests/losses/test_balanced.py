"""Balanced losses, against brute force on an exponential's gamma posterior."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support.life_tests import UNITS, exposure, progressive_tests

import lifebayes as lb

TIMES = np.array([0.2, 0.5, 1.1, 1.6])
TEST = {"dist": "exponential", "censoring": lb.TypeII(10, 4), "prior": lb.Gamma(6, 2)}
MLE, POSTERIOR = 4 / 13, stats.gamma(10, scale=1 / 15)
RATES = np.linspace(1e-4, 4, 40_000)
MASS = POSTERIOR.pdf(RATES) / POSTERIOR.pdf(RATES).sum()


class Quartic(lb.Loss):
    def __call__(self, estimate, value):
        return (estimate - value) ** 4


class Shortfall(lb.Loss):
    def __call__(self, estimate, value):
        return np.where(estimate > value, 1, -3) * (estimate - value)


LOSSES = [
    lb.SquaredError(),
    lb.Linex(-3),
    lb.Entropy(2),
    lb.AbsoluteError(),
    Quartic(),
    Shortfall(),
]


@pytest.mark.parametrize(
    ("loss", "weight"), [(loss, 0.2) for loss in LOSSES] + [(lb.AbsoluteError(), 0.8)], ids=repr
)
def test_estimate_and_risk(loss, weight):
    res = lb.fit(TIMES, loss=lb.Balanced(loss, weight), **TEST)
    got = [res.params["rate"], res.reliability(1)]
    for g, estimate, risk in zip(
        (abs, lambda r: np.exp(-r)), got, res.posterior_risk(1), strict=False
    ):
        best = optimize.minimize_scalar(
            lambda d, g=g: weight * loss(d, g(MLE)) + (1 - weight) * MASS @ loss(d, g(RATES)),
            bounds=(0.05, 1.5),
            options={"xatol": 1e-8},
        )
        assert estimate == pytest.approx(best.x, abs=1e-4)  # the spacing of RATES
        assert risk == pytest.approx(best.fun, rel=1e-5)


def test_a_study_agrees_with_single_fits():
    prior = {"shape": lb.Gamma(2, 1), "scale": lb.Gamma(2, 2)}
    estimators = {
        "MLE": lb.Estimator(),
        "Bayes": lb.Estimator(prior),
        "balanced": lb.Estimator(prior, lb.Balanced(lb.SquaredError(), 0.3)),
    }
    truth = {"shape": 2, "scale": 1}
    study = lb.simulate("weibull", truth, lb.TypeII(12, 8), estimators, t=1, reps=3, seed=1)
    mle, bayes, balanced = (study.estimates.xs(each, level="estimator") for each in estimators)
    np.testing.assert_allclose(balanced, 0.3 * mle + 0.7 * bayes, rtol=1e-7)


def test_a_constant_is_its_own_estimate():
    res = lb.fit(TIMES, **TEST)
    assert res.reliability(0, Quartic()) == res.reliability(0, lb.Balanced(Quartic(), 0.3)) == 1


def test_two_fits_at_once():
    stress, strength = lb.fit(TIMES, **TEST), lb.fit(3 * TIMES, **TEST)
    mean = lb.stress_strength(stress, strength)["estimate"]
    balanced = lb.stress_strength(stress, strength, loss=lb.Balanced(lb.SquaredError(), 0.4))
    assert balanced["estimate"] == pytest.approx(0.4 * 3 / 4 + 0.6 * mean)


def test_it_needs_an_mle_unless_its_weight_is_0():
    empty = TEST | {"censoring": lb.TypeI(5, 1)}
    with pytest.raises(lb.NoEstimateError, match="balanced loss needs the MLE"):
        lb.fit([], loss=lb.Balanced(lb.SquaredError(), 0.5), **empty)
    res = lb.fit([], loss=lb.Balanced(lb.SquaredError(), 0), **empty)
    assert res.params["rate"] == pytest.approx(6 / 7)


@pytest.mark.parametrize(
    ("loss", "weight"),
    [(lb.ZeroOne(), 0.5), (lb.Linex, 0.5), (lb.Linex(1), 1), (lb.Linex(1), -0.1)],
)
def test_refusals(loss, weight):
    with pytest.raises(lb.LifeBayesError):
        lb.Balanced(loss, weight)


def rate(test, loss):
    times, scheme = test
    prior = lb.Gamma(2, 4)  # a rate above 3, so that the estimate under Linex(-3) always exists
    return lb.fit(times, dist="exponential", censoring=scheme, prior=prior, loss=loss).params[
        "rate"
    ]


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@settings(max_examples=4)
@given(test=progressive_tests(), weight=st.floats(0.05, 0.9))
def test_more_weight_moves_it_from_the_bayes_estimate_to_the_mle(loss, test, weight):
    # Times past 1 keep the MLE below 1, or exp(3 × MLE) would outweigh even a weight of 1e-9.
    test = (1 + test[0], test[1])
    bayes, mle = rate(test, loss), len(test[0]) / exposure(*test)
    weights = (1e-9, weight, weight + 0.05, 1 - 1e-12)
    path = np.array([rate(test, lb.Balanced(loss, each)) for each in weights])
    # The quartic loss is so flat at the MLE that it stops short by the cube root of 1e-12.
    np.testing.assert_allclose(path[[0, -1]], [bayes, mle], rtol=1e-3)
    assert (np.diff(path) * np.sign(mle - bayes) > -1e-6 * mle).all()


@settings(max_examples=15)
@given(progressive_tests(), UNITS, st.floats(0, 0.99))
def test_linex_has_its_closed_form_in_any_unit(test, unit, weight):
    times, scheme = test
    r, total = len(times), exposure(*test)
    expected = -np.log(
        weight * np.exp(-r / total) + (1 - weight) * (1 + 1 / (2 + total)) ** -(6 + r)
    )
    prior, loss = lb.Gamma(6, 2 * unit), lb.Balanced(lb.Linex(unit), weight)
    res = lb.fit(unit * times, dist="exponential", censoring=scheme, prior=prior, loss=loss)
    assert unit * res.params["rate"] == pytest.approx(expected, rel=1e-8)
