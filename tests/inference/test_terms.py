"""A row's term keeps its digits, however small or large the cumulative hazard."""

import numpy as np
from pytest import approx

import lifebayes as lb
from lifebayes.families.law import NO_COLUMNS, RowBlock
from lifebayes.families.registry import find_law
from lifebayes.inference.terms import log_failing


def test_the_chance_of_failing_within_an_interval():
    t = np.array([1e-30, 0.1, 3.0, 30.0, 1e3])
    life = find_law("exponential").life({"rate": np.zeros(1)}, None)
    found = log_failing(life, RowBlock(np.log(t), None, NO_COLUMNS))
    assert found == approx(np.log(-np.expm1(-t)), abs=1e-14)


def test_a_cured_share_scales_a_cumulative_hazard_that_would_underflow():
    law, u = find_law(lb.Cure("exponential")), {"rate": np.zeros(1), "cured": np.zeros(1)}
    assert law.log_cumulative(np.array([-1000.0]), u) == approx([-1000 + np.log(0.5)])
