"""A user's formula that cannot be traced, whose tails and hazard must come by other routes."""

import numpy as np
import pytest
from pytest import approx
from scipy import special

import lifebayes as lb
from lifebayes.families.registry import find_law

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def untraced(**methods):
    """A family with one parameter, whose methods need actual numbers."""

    def wrapped(method):
        def in_floats(t, a):
            values = np.array(method(t, a), dtype=float)
            values[values < 0] = 0
            return values

        return staticmethod(in_floats)

    members = {name: wrapped(method) for name, method in methods.items()}
    return type("Plain", (lb.Family,), {"parameters": ["a"], **members})


WEIBULL = untraced(cdf=lambda t, a: 1 - np.exp(-(t**a)))


def right_or_unknown(ours, exact, rel):
    return (np.isnan(ours) | np.isclose(ours, exact, rel, 0)).all()


def test_rounding_in_the_tails_is_noticed():
    life = lb.distribution(WEIBULL, a=2)
    t = np.sqrt(np.r_[np.geomspace(1e-13, 1e-4, 400), np.linspace(8, 36, 400)])
    level = -life.logsf(t)
    assert right_or_unknown(level, t**2, 3e-8)
    assert np.isfinite(level[(t**2 > 3e-7) & (t**2 < 15)]).all()


@pytest.mark.parametrize("shape", [0.3, 2, 300])
def test_the_hazard_by_differences(shape):
    t = np.geomspace(1e-4, 8, 30) ** (1 / shape)
    hazard = lb.distribution(WEIBULL, a=shape).hazard(t)
    assert hazard == approx(shape * t ** (shape - 1), rel=1e-8, abs=0)


def test_the_hazard_by_differences_where_log_h_is_curved_or_vast():
    law = find_law(untraced(cumulative_hazard=lambda t, a: a * np.exp(t - 1 / t)))
    t = np.array([0.002, 0.05, 1.0, 20.0, 600.0])
    ours = law.log_hazard(np.log(t), {"a": np.zeros(())})
    assert ours == approx(t - 1 / t + np.log1p(t**-2), rel=0, abs=1e-9)


def test_the_hazard_beside_a_kink_and_on_a_plateau():
    kinked = untraced(cumulative_hazard=lambda t, a: a * np.where(t < 2, t, 2.2 * t - 2.4))
    t = 2 + np.linspace(-0.01, 0.01, 100)
    assert lb.distribution(kinked, a=1).hazard(t) == approx(np.where(t < 2, 1, 2.2), rel=2e-3)
    level = untraced(cumulative_hazard=lambda t, a: a * (np.tanh(t) + np.maximum(t - 30, 0)))
    t = np.linspace(1, 20, 200)
    assert right_or_unknown(lb.distribution(level, a=3).hazard(t), 3 / np.cosh(t) ** 2, 1e-5)


def test_a_power_of_s_extends_the_tails():
    life = lb.distribution(untraced(cdf=lambda t, a: 1 - np.exp(-a * t**2)), a=1)
    t = np.array([1e-5, 1e3, 1e6])
    assert life.logsf(t) == approx(-(t**2), rel=1e-9, abs=0)


def test_a_density_extends_the_tails():
    lognormal = untraced(
        cdf=lambda t, a: (1 + special.erf(np.log(t) / a / np.sqrt(2))) / 2,
        pdf=lambda t, a: np.exp(-((np.log(t) / a) ** 2) / 2) / (a * t * np.sqrt(2 * np.pi)),
    )
    life, w = lb.distribution(lognormal, a=0.5), np.array([7.0, 15.0, 35.0])
    assert life.logsf(np.exp(w / 2)) == approx(special.log_ndtr(-w), rel=1e-11)
    assert life.cdf(np.exp(-w / 2)) == approx(special.ndtr(-w), rel=1e-9, abs=0)


def test_a_density_that_can_be_traced_extends_them_without_limit():
    class WithDensity(WEIBULL):
        def pdf(self, t, a):
            return a * t ** (a - 1) * np.exp(-(t**a))

    t = np.array([30.0, 900.0, 1500.0, 3e4, 1e6])
    assert lb.distribution(WithDensity, a=2).logsf(t) == approx(-(t**2), rel=2e-11)


def test_a_density_does_not_mend_a_cdf_that_fails_in_the_body():
    broken = untraced(
        cdf=lambda t, a: np.where(a > 1e30, np.nan, -np.expm1(-t / (1 + 1 / a))),
        pdf=lambda t, a: np.exp(-t / (1 + 1 / a)) / (1 + 1 / a),
    )
    t = np.array([3.0, 6.0])
    level = find_law(broken).log_cumulative(np.log(t), {"a": np.array(80.0)})
    assert np.exp(level) == approx([np.nan, 6], nan_ok=True)


def test_a_traced_formula_with_no_derivative_under_a_vast_power():
    class Steep(lb.Family):
        parameters = ["a"]

        def cumulative_hazard(self, t, a):
            return np.arcsinh(t) ** a

    exact = np.log(1e8 / np.sqrt(5)) + (1e8 - 1) * np.log(np.arcsinh(2))
    assert find_law(Steep).log_hazard(np.log([2.0]), {"a": np.log(1e8)}) == approx(exact, rel=1e-13)


def test_a_shape_that_is_all_but_one_still_decides_the_hazard_at_time_zero():
    class Traced(lb.Family):
        parameters = ["a"]

        def cumulative_hazard(self, t, a):
            return t**a

    assert lb.distribution(Traced, a=1 + 1e-11).hazard(0) == 0
    assert lb.distribution(untraced(cumulative_hazard=np.power), a=1 + 1e-6).hazard(0) == 0


@pytest.mark.parametrize(("shape", "expected"), [(0.99, np.inf), (1, 1.0), (1.01, 0.0)])
@pytest.mark.parametrize("method", ["cdf", "cumulative_hazard"])
def test_the_hazard_at_time_zero(method, shape, expected):
    formulas = {
        "cdf": lambda t, a: 1 - 1 / (1 + t**a),
        "cumulative_hazard": lambda t, a: np.log1p(t**a),
    }
    life = lb.distribution(untraced(**{method: formulas[method]}), a=shape)
    assert life.hazard(0) == approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "cumulative_hazard",
    [
        lambda t, a: (t / a) ** (1 + 1e-7 * a / (1 + a)),
        lambda t, a: t / a * np.where(t > 1e4, 1.00003, 1),
        lambda t, a: t / np.minimum(a, 3e4),
    ],
)
def test_a_parameter_that_is_nearly_a_scale_is_none(cumulative_hazard):
    assert find_law(untraced(cumulative_hazard=cumulative_hazard)).scale is None
