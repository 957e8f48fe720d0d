"""A faulty family is refused, and its fault is named."""

import numpy as np
import pytest

import lifebayes as lb


def test_a_power_typed_as_in_print():
    class Typed(lb.Family):
        parameters = ["a", "b"]

        def cdf(self, t, a, b):
            return 1 - np.exp(-a * t ^ b)

    with pytest.raises(lb.LifeBayesError, match=r"Write \*\* instead"):
        lb.check_family(Typed)
