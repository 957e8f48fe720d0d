"""∫ S dt between two ages, and the remaining life, where plain differences lose their digits."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy.special import erfcx, gamma, gammainc

import lifebayes as lb
from lifebayes.families.mean import log_survival_integral
from lifebayes.families.registry import find_law
from lifebayes.families.remaining import Remaining, log_time_lived
from lifebayes.numerics.arrays import LOG_ZERO

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def member(dist, **params):
    """A law, and its flat point."""
    life = lb.distribution(dist, **params)
    return life._law, {name: np.ravel(each) for name, each in life._point.items()}


def weibull_part(shape, t):
    return gamma(1 + 1 / shape) * gammainc(1 / shape, t**shape)


@pytest.mark.parametrize("shape", [0.05, 1, 40])
@pytest.mark.parametrize("end", [1e-3, 0.99, 1.5, 1e6])
def test_up_to_an_end_with_a_cured_share_or_a_threshold(shape, end):
    def lived(dist, **added):
        law, u = member(dist, shape=shape, scale=1, **added)
        return np.exp(log_time_lived(law, u, LOG_ZERO, np.log(end)))

    part = weibull_part(shape, end)
    assert lived("weibull") == approx(part, rel=1e-9)
    assert lived(lb.Cure("weibull"), cured=0.2) == approx(0.2 * end + 0.8 * part, rel=1e-8)
    shifted = min(end, 0.5) + weibull_part(shape, max(end - 0.5, 0.0))
    assert lived(lb.Threshold("weibull"), threshold=0.5) == approx(shifted, rel=1e-9)


def test_every_piece_between_kinks_counts():
    law, u = member("exponential", rate=1)
    lived = log_time_lived(law, u, 0.0, kinks=[np.log([0.5]), np.log([20.0]), np.full(1, np.nan)])
    assert lived == approx(0, abs=1e-12)


def test_a_cumulative_hazard_that_is_unknown_only_while_it_is_tiny():
    def log_cumulative(x, u):
        return np.where(u["shape"] * x < np.log(1e-5), np.nan, u["shape"] * x)

    u = {"shape": np.array([20.0])}
    mean = np.exp(log_survival_integral(log_cumulative, lambda y, u: y / u["shape"], u))
    assert mean == approx(gamma(1 + 1 / 20), rel=1e-6)


def test_a_tail_that_only_just_has_a_mean():
    law, u = member("lomax", shape=1 + 1e-8, scale=1)
    assert np.exp(log_time_lived(law, u, LOG_ZERO)) == approx(1e8, rel=1e-5)


def test_a_mean_that_overflows_still_has_its_logarithm():
    law, u = find_law("lognormal"), {"mu": np.zeros(2), "sigma": np.log([800.0, 2e4])}
    assert log_time_lived(law, u, 0.0) == approx(np.array([800.0, 2e4]) ** 2 / 2, rel=1e-4)


@pytest.mark.parametrize("age", [10.0, 3e3, 1e5])
def test_the_mean_residual_life_far_in_the_tail(age):
    law, u = member("weibull", shape=2, scale=1)
    left = np.exp(Remaining(law, u, np.log(age)).log_mean())
    assert left == approx(np.sqrt(np.pi) / 2 * erfcx(age), rel=1e-11, abs=0)


def test_short_waits_keep_twelve_digits():
    law, u = member("weibull", shape=0.7, scale=1e-20)
    age, waits = 1e-8, 1e-8 * np.geomspace(1e-14, 0.1, 40)
    exact = (age / 1e-20) ** 0.7 * np.expm1(0.7 * np.log1p(waits / age))
    left = Remaining(law, u, np.log(age))
    assert left.log_cumulative(np.log(waits)) == approx(np.log(exact), rel=0, abs=5e-12)
    assert left.log_time(np.log(exact)) == approx(np.log(waits), rel=0, abs=5e-12)


def test_a_hazard_that_dies_away_during_the_wait():
    law, u = member(lb.Cure("exponential"), rate=1, cured=0.5)
    waits = np.array([1.0, 6.0, 18.0, 1e3, 1e30])
    with mp.workdps(40):
        exact = [float(mp.log((1 + mp.exp(-25)) / (1 + mp.exp(-25 - w)))) for w in waits]
    ours = np.exp(Remaining(law, u, np.log(25.0)).log_cumulative(np.log(waits)))
    assert ours == approx(exact, rel=1e-11, abs=0)


def test_a_hazard_that_jumps_during_a_short_wait():
    class Step(lb.Family):
        parameters = ["a"]

        def cumulative_hazard(self, t, a):
            return a * np.where(t < 2, t, 3 * t - 4)

    law, u = member(Step, a=1)
    ours = Remaining(law, u, np.log(2 - 3e-8)).log_cumulative(np.log([1e-7]))
    assert np.exp(ours) == approx(3e-8 + 3 * 7e-8, rel=1e-6, abs=0)
