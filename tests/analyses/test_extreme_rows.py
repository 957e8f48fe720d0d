"""Residuals and goodness of fit for rows at the ends of a fitted distribution."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lifebayes as lb


@pytest.mark.parametrize("extreme", [0.0, 1e6])
def test_a_failure_whose_fitted_probability_is_0_or_1_leaves_the_statistics_finite(extreme):
    table = lb.fit([*np.arange(1.0, 60), extreme], dist="exponential", seed=1).gof(reps=20)
    assert np.isfinite(np.asarray(table, dtype=float)).all()


@pytest.mark.parametrize("dist", ["weibull", "loglogistic"])
def test_the_deviance_of_a_unit_that_had_failed_when_first_seen(dist):
    """Its likelihood F tends to 1 as its time scale shrinks."""
    rows = pd.DataFrame({"lower": [0.0, 1, 2, 4, 9], "upper": [3.0, 1, 2, 4, 9]})
    found = lb.fit("Surv(lower, upper, type='interval2') ~ 1", rows, dist=dist)
    expected = -np.sqrt(-2 * np.log1p(-found.reliability(3.0)))
    assert found.residuals("deviance").iloc[0] == approx(expected, rel=1e-8)


def test_the_same_when_some_units_are_cured():
    """F then tends only to the share that can fail."""
    rows = pd.DataFrame({"lower": [0.0, 1, 2, 4, 90, 90], "upper": [3.0, 1, 2, 4, np.inf, np.inf]})
    found = lb.fit("Surv(lower, upper, type='interval2') ~ 1", rows, dist=lb.Cure("loglogistic"))
    expected = -np.sqrt(2 * np.log((1 - found.params["cured"]) / (1 - found.reliability(3.0))))
    assert found.residuals("deviance").iloc[0] == approx(expected, rel=1e-8)
