"""Lindley's and Tierney and Kadane's approximations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.conjugate import A, B
from support.samples import SMALL

import lifebayes as lb
from lifebayes import Gamma, fit


def test_approximations_in_closed_form():
    test = {**SMALL, "dist": "exponential", "prior": Gamma(2, 3)}
    lindley, laplace = fit(**test, method="lindley"), fit(**test, method="tierney-kadane")
    assert lindley.params["rate"] == approx(A / B, rel=1e-7)
    assert lindley.estimate(lambda rate: rate**2) == approx((A - 1) * (A + 2) / B**2, rel=1e-7)
    assert laplace.params["rate"] == approx(
        A ** (A + 0.5) / (A - 1) ** (A - 0.5) / np.e / B, rel=1e-7
    )
    assert laplace.reliability(4) == approx((B / (B + 4)) ** A, rel=1e-7)
    assert "Lindley approximation" in str(lindley.summary())


@pytest.mark.parametrize("method", ["lindley", "tierney-kadane"])
def test_approximations_converge_with_a_real_parameter(method):
    test = {
        "data": lb.distribution("lognormal", mu=-0.1, sigma=1).rvs(300, seed=1),
        "dist": "lognormal",
        "prior": {"mu": stats.norm(1, 1), "sigma": Gamma(2, 1)},
    }
    exact, approximate = fit(**test), fit(**test, method=method)
    assert approximate.params.to_numpy() == approx(exact.params.to_numpy(), abs=1e-4)
    assert approximate.cov_params().to_numpy() == approx(exact.cov_params().to_numpy(), abs=1e-4)
