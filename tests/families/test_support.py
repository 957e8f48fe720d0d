"""Data at and beyond the ends of a family's support."""

import numpy as np
import pytest
from pytest import approx
from support.oracle import TRUTHS, loglik

import lifebayes as lb
from lifebayes import fit

FINITE_AT_ZERO = {"ghl", "halflogistic", "exponential", "gompertz", "lomax"}


class Unit(lb.Family):
    parameters, support = ["a"], (0, 1)

    def cdf(self, t, a):
        return t**a


class Pareto(lb.Family):
    parameters, support = ["a"], (2, np.inf)

    def cdf(self, t, a):
        return 1 - (2 / t) ** a


@pytest.mark.parametrize(
    ("dist", "data", "censoring", "message"),
    [
        (Unit, [0.2, 1.5, 0.4], None, r"row 1\b.* 1\.5"),
        (Unit, {"time": [0.2, 0.4, 1], "event": [1, 1, 0]}, None, r"row 2\b"),
        (Unit, [0.2, 0.4], lb.TypeI(5, 2), "still running at time 2"),
        (Pareto, [3, 1.5], None, r"row 1\b.* 1\.5"),
    ],
)
def test_data_outside_the_support_are_refused(dist, data, censoring, message):
    with pytest.raises(lb.DataError, match=message + ".*outside the support"):
        fit(data, dist=dist, censoring=censoring)


def test_a_survivor_may_be_younger_than_the_support():
    result = fit({"time": [3, 5, 1], "event": [1, 1, 0]}, dist=Pareto)
    assert result.params["a"] == approx(2 / np.log(15 / 4))


@pytest.mark.parametrize("dist", TRUTHS)
def test_failure_at_zero(dist):
    times = [0.0, 0.4, 0.9, 1.3, 2.2, 3.0]
    held = dict(list(TRUTHS[dist].items())[1:])
    if dist in FINITE_AT_ZERO:
        result = fit(times, dist=dist, fixed=held)
        assert result.llf == approx(loglik(dist, {**result.params, **held}, times))
    else:
        with pytest.raises(lb.DataError, match="time 0 in row 0"):
            fit(times, dist=dist, fixed=held)


def test_failure_at_zero_is_valid_for_a_weibull_held_at_shape_one():
    assert fit([0, 1, 5], dist="weibull", fixed={"shape": 1}).params["scale"] == approx(2)
