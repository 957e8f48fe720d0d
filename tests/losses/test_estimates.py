"""Bayes estimates and risks under the standard losses and under a user's own."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from support.conjugate import BOTH_WAYS, POSTERIOR, A, B
from support.samples import SMALL

import lifebayes as lb
from lifebayes import Gamma, fit


class Pinball(lb.Loss):
    def __init__(self, share):
        self.share = share

    def __call__(self, estimate, value):
        return np.where(value > estimate, self.share, self.share - 1) * (value - estimate)


class Precautionary(lb.Loss):
    def __call__(self, estimate, value):
        return (estimate - value) ** 2 / estimate


@BOTH_WAYS
@pytest.mark.parametrize(
    ("loss", "estimate"),
    [
        (lb.SquaredError(), A / B),
        (lb.Linex(20), A / 20 * np.log1p(20 / B)),
        (lb.Entropy(1), (A - 1) / B),
        (lb.AbsoluteError(), POSTERIOR.median()),
        (Pinball(0.9), POSTERIOR.ppf(0.9)),
        (Precautionary(), np.sqrt(A * (A + 1)) / B),
    ],
    ids=repr,
)
def test_estimate_and_risk(prior, loss, estimate):
    result = fit(**SMALL, dist="exponential", prior=prior, loss=loss)
    assert result.params["rate"] == approx(estimate, rel=1e-6)
    risk = integrate.quad(lambda x: loss(estimate, x) * POSTERIOR.pdf(x), 0, 2, points=[estimate])[
        0
    ]
    assert result.posterior_risk()["rate"] == approx(risk, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@BOTH_WAYS
def test_linex_keeps_its_digits_when_it_is_all_but_symmetric(prior, unit):
    result = fit(**SMALL, dist="exponential", prior=prior)
    c = 1e-13 / unit
    assert result.estimate(lambda rate: unit * rate, lb.Linex(c)) == approx(unit * A / B, rel=1e-8)


@pytest.mark.parametrize("c", [-70, 3000])
def test_a_users_loss_that_weights_the_far_tails(c):
    class Asymmetric(lb.Loss):
        def __call__(self, estimate, value):
            return np.exp(c * (estimate - value)) - c * (estimate - value) - 1

    result = fit(**SMALL, dist="exponential", prior=Gamma(2, 3), loss=Asymmetric())
    assert result.params["rate"] == approx(estimate := A / c * np.log1p(c / B))
    assert result.posterior_risk()["rate"] == approx(c * (A / B - estimate))


@pytest.mark.parametrize("loss", [None, lb.ZeroOne()])
def test_time_zero(loss):
    result = fit(
        **SMALL, dist="lognormal", prior={"mu": stats.norm(2), "sigma": Gamma(2, 2)}, loss=loss
    )
    assert list(result.predict(0).iloc[0]) == [1, 0, 1, 1]
    assert list(result.predict(0, "hazard").iloc[0]) == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "function", [lambda e, v: max(e - v, 0), lambda e, v: np.mean((e - v) ** 2)]
)
def test_a_loss_must_work_on_arrays(function):
    loss = type("Mine", (lb.Loss,), {"__call__": staticmethod(function)})()
    with pytest.raises(lb.LifeBayesError, match="broadcast"):
        fit(**SMALL, dist="exponential", prior=Gamma(2, 3), loss=loss)
