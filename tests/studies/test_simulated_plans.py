"""A plan that is simulated, as for very many units, agrees with the exact sums."""

import numpy as np
import pytest

import lifebayes as lb
from lifebayes.censoring import progressive

WEIBULL = lb.distribution("weibull", shape=1.5, scale=2)
SHIFTED = lb.distribution(lb.Threshold("weibull"), shape=4, scale=2, threshold=1)


class PowerLaw(lb.Family):
    parameters, support = ["a"], (2, 5)

    def cdf(self, t, a):
        return ((t - 2) / 3) ** a


@pytest.mark.parametrize("truth", [WEIBULL, SHIFTED, lb.distribution(PowerLaw, a=2)], ids=repr)
@pytest.mark.parametrize("unobserved", [0, 3])
def test_standard_errors(truth, unobserved, monkeypatch):
    scheme = lb.Progressive("2, 0*5, 4", unobserved=unobserved)
    exact = lb.plan(scheme, truth).summary()
    monkeypatch.setattr(progressive, "MAX_CENSUS", 0)
    simulated = lb.plan(scheme, truth).summary()
    assert "simulated" in str(simulated)
    np.testing.assert_allclose(simulated.to_frame()["se"], exact.to_frame()["se"], rtol=3e-3)
