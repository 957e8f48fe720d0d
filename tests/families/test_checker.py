"""A faulty family is refused, and its fault is named."""

import numpy as np
import pytest
from scipy import stats

import lifebayes as lb
from lifebayes import fit


def test_a_power_typed_as_in_print():
    class Typed(lb.Family):
        parameters = ["a", "b"]

        def cdf(self, t, a, b):
            return 1 - np.exp(-a * t ^ b)

    with pytest.raises(lb.LifeBayesError, match=r"Write \*\* instead"):
        lb.check_family(Typed)


@pytest.mark.parametrize(
    ("methods", "fault"),
    [
        ({"cdf": lambda self, t, a, b: np.exp(-((t / b) ** a))}, "falls"),
        ({"cdf": lambda self, t, a, b: 0.8 * -np.expm1(-((t / b) ** a))}, "rises only to 0.8"),
        ({"cdf": lambda self, t, a, b: 1 / (1 + np.exp(a - t / b))}, "starts at"),
        ({"cumulative_hazard": lambda self, t, a, b: a * np.log(t / b)}, "negative or NaN"),
        ({"cumulative_hazard": lambda self, t, a, b: a * b * t}, "a and b"),
        (
            {
                "cumulative_hazard": lambda self, t, a, b: a * t**b,
                "hazard": lambda self, t, a, b: a * t ** (b - 1),
            },
            "derivative",
        ),
        ({"cumulative_hazard": lambda self, t, a, b: a * t**b if t > 0 else 0}, "np.where"),
        ({"cumulative_hazard": lambda self, t, a: a * t}, r"must take \(t, a, b\)"),
        ({}, "must define"),
    ],
)
def test_checker_names_the_fault(methods, fault):
    with pytest.raises(lb.LifeBayesError, match=fault):
        lb.check_family(type("Faulty", (lb.Family,), {"parameters": ["a", "b"], **methods}))


def test_scipy_family_must_be_on_the_positive_half_line():
    with pytest.raises(lb.LifeBayesError, match="positive half-line"):
        fit([1, 2, 3], dist=stats.norm)
