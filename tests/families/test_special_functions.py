"""The built-in families at extreme parameters, on both sides of each change of formula."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from lifebayes.families.incomplete import log_betainc, log_gamma_cumulative, stirling_error
from lifebayes.families.registry import LAWS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def point(**coordinates):
    return {name: np.array([each], dtype=float) for name, each in coordinates.items()}


@pytest.mark.parametrize("a", [6, 49, 51, 400, 1e9])
def test_stirlings_error(a):
    with mp.workdps(40):
        exact = mp.loggamma(a) - (a - 0.5) * mp.log(a) + a - mp.log(2 * mp.pi) / 2
    assert stirling_error(np.array(float(a))) == approx(
        float(exact), abs=1e-13 if a < 50 else 1e-15
    )


@pytest.mark.parametrize(
    ("log_shape", "z"),
    [
        (0.5, 2.7),  # 1 - P has lost six digits
        (0.5, 6.59),  # Q is subnormal
        (0.5, 800),  # t overflows
        (8, 7.15),  # P underflows
        (8, 8.56),  # and Q
        (-11, -900),  # t underflows, but P is near 1
        (-14, -900),
        (-25, -900),
        (-30, -600),
        (-1, -740),  # t is subnormal
    ],
)
def test_the_incomplete_gamma(log_shape, z):
    with mp.workdps(50):
        a, t = mp.exp(log_shape), mp.exp(z)
        lower = mp.gammainc(a, 0, t, regularized=True) if z < 8 and t < a + 5 else None
        if lower is None:
            exact = mp.log(-mp.log(mp.gammainc(a, t, regularized=True)))
        else:
            exact = mp.log(-mp.log1p(-lower))
    ours = log_gamma_cumulative(np.array([float(log_shape)]), np.array([float(z)]))
    assert ours == approx(float(exact), rel=2e-12)


@pytest.mark.parametrize("z", [-900.0, 1.0])
def test_a_gamma_shape_that_underflows(z):
    exact = mp.log(900 - mp.log(mp.e1(mp.exp(z))))  # Q tends to a E1(t)
    assert log_gamma_cumulative(np.array([-900.0]), np.array([z])) == approx(
        float(exact), rel=1e-13
    )


@pytest.mark.parametrize(
    ("a", "b", "log_x"),
    [(2, 60, -0.9), (900, 700, -2), (700, 9000, -1.2), (1e-12, 3, -800), (1e-5, 3, -800)],
)
def test_the_incomplete_beta(a, b, log_x):
    with mp.workdps(50):
        x = mp.exp(log_x)
        if x < a / (a + b):
            lower = mp.betainc(a, b, 0, x, regularized=True)
            exact = mp.log(lower), mp.log1p(-lower)
        else:
            upper = mp.betainc(b, a, 0, 1 - x, regularized=True)
            exact = mp.log1p(-upper), mp.log(upper)
    ours = log_betainc(np.log([a]), np.log([b]), np.array([float(log_x)]))
    assert np.ravel(ours) == approx([float(each) for each in exact], rel=1e-11, abs=0)


def test_the_incomplete_beta_is_right_or_unknown_at_vast_shapes():
    log_b, log_x = np.array([20.0, 30.0, 36.0, 400.0]), np.array([-13.0, -23.0, -29.0, -393.0])
    upper = log_betainc(np.log([2.0]), log_b, log_x)[1]
    b, x = np.exp(log_b), np.exp(log_x)
    exact = b * np.log1p(-x) + np.log1p(b * x)
    assert upper[0] == approx(exact[0], rel=1e-10)
    assert (np.isnan(upper) | np.isclose(upper, exact, 1e-10)).all()
    # With b = 1, 1 - I = 1 - x^a, which is a |log x| for a tiny a.
    upper = log_betainc(np.array([-800.0]), np.zeros(1), -np.ones(1))[1]
    assert np.isnan(upper) or upper == approx(-800)


MEANS = {
    "ghl": lambda s: mp.hyp2f1(1, s, s + 1, 0.5) / s if s < 1e20 else 2 / s,
    "gompertz": lambda s: mp.exp(s) * mp.e1(s) if s < 1e20 else 1 / s,
    "exhl": lambda s: mp.digamma((s + 1) / 2) - mp.digamma(0.5),
}


@pytest.mark.parametrize("name", MEANS)
def test_means_in_closed_form(name):
    log_shapes = [-40, -16, -11.6, -11.4, -9.3, 0, 2.5, 4.1, 6.1, 6.7, 40]
    log_shapes += [] if name == "exhl" else [800]
    with mp.workdps(45):
        exact = [float(mp.log(MEANS[name](mp.exp(each)))) for each in log_shapes]
    ours = LAWS[name].log_mean({"shape": np.array(log_shapes, dtype=float), "scale": np.zeros(1)})
    assert ours == approx(exact, rel=0, abs=2e-10 if name == "exhl" else 1e-12)


def test_the_lognormals_left_tail():
    w = np.array([-50, -9.1, -8.9, -6, -2])
    with mp.workdps(30):
        level = [float(mp.log(-mp.log1p(-mp.ncdf(each)))) for each in w]
        hazard = [float(mp.log(mp.npdf(each) / mp.ncdf(-each))) for each in w]
    law, u = LAWS["lognormal"], point(mu=0, sigma=0)
    assert law.log_cumulative(w, u) == approx(level, rel=1e-14)
    assert law.log_hazard(w, u) + w == approx(hazard, rel=1e-14)


@pytest.mark.parametrize(
    ("q", "w"),
    [(0.09, 1.0), (0.009, 10.0), (0.009, 100.0), (0.009, 4e3), (-0.009, 900.0), (0.003, 0.02)],
)
def test_the_generalized_gamma_near_the_lognormal(q, w):
    with mp.workdps(30):
        a = 1 / mp.mpf(q) ** 2
        t = a * mp.exp(mp.mpf(q) * w)
        density = abs(q) * mp.exp(a * mp.log(t) - t - mp.loggamma(a))
        if q > 0:
            survival = mp.gammainc(a, t, regularized=True) if w != 100 else None
        else:
            survival = mp.gammainc(a, 0, t, regularized=True)
        if survival is None:  # mpmath's series do not converge here, so the density is integrated
            ratio = mp.quad(lambda d: mp.exp(a * d - t * mp.expm1(d)), [0, 1e-4, 1e-3, 1e-2])
            survival = density * ratio / q
        exact = float(mp.log(-mp.log(survival))), float(mp.log(density / survival))
    law, u, x = LAWS["gengamma"], point(mu=0, sigma=0, Q=q), np.array([w])
    assert law.log_cumulative(x, u) == approx(exact[0], rel=0, abs=1e-12)
    assert law.log_hazard(x, u) + x == approx(exact[1], rel=0, abs=1e-10)


@pytest.mark.parametrize("q", [-0.9, -0.09, 1e-7, 0.11, 0.9])
def test_the_generalized_gammas_mean(q):
    with mp.workdps(50):
        a, c = 1 / mp.mpf(q) ** 2, 1 / mp.mpf(q)
        exact = mp.loggamma(a + c) - mp.loggamma(a) - c * mp.log(a)
    assert LAWS["gengamma"].log_mean(point(mu=0, sigma=0, Q=q)) == approx(float(exact), rel=1e-12)
