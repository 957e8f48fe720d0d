"""A distribution's value at one age does not depend on the other ages that are asked for."""

import numpy as np
import pytest
from scipy import stats
from support.oracle import TRUTHS

import lifebayes as lb

AGES = [-1.0, 0.0, np.nan, 0.5, 1.0, 2.0]


def test_the_density_at_0_beside_a_negative_or_missing_age():
    ours = lb.distribution("halflogistic", scale=3)
    np.testing.assert_allclose(ours.pdf(AGES), stats.halflogistic(scale=3).pdf(AGES))
    assert lb.distribution("weibull", shape=2, scale=1).logpdf([-1, 0]).tolist() == [-np.inf] * 2


@pytest.mark.parametrize("dist", TRUTHS)
def test_an_array_of_ages_gives_what_each_does_alone(dist):
    for life in (
        lb.distribution(dist, **TRUTHS[dist]),
        lb.distribution(lb.Cure(dist), **TRUTHS[dist], cured=0.2),
        lb.distribution(lb.Threshold(dist), **TRUTHS[dist], threshold=1),
    ):
        for method in (life.logpdf, life.hazard, life.logsf):
            np.testing.assert_allclose(method(AGES), [method(age) for age in AGES], rtol=1e-12)
