"""The worked values of the four papers, to their last printed or recomputed digit."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import gammaln, softmax
from support.oracle import loglik
from support.samples import CHATURVEDI, JANG, JANG_PRIOR, KIM, NELSON_12

import lifebayes as lb
from lifebayes import Contaminated, Entropy, Gamma, InverseGamma, Linex, Quasi, SquaredError, fit

LOSSES = [SquaredError(), Linex(1.5), Entropy(1.5)]
NELSON, SIMULATED = lb.datasets.load_nelson_progressive(), lb.datasets.load_kim()


def exposure(times, counts, scale=1.0):
    return np.log((1 + np.exp(np.asarray(times) / scale)) / 2) @ np.asarray(counts)


@pytest.mark.parametrize(
    ("data", "prior", "shapes", "reliabilities"),
    [
        (NELSON, Gamma(1, 1), [0.37726, 0.36587, 0.32458], [0.90000, 0.89925, 0.89859]),
        (NELSON, Quasi(0.5), [0.37189, 0.36019, 0.31688], [0.90137, 0.90060, 0.89992]),
        (SIMULATED, Gamma(2, 1.5), [1.28440, 1.17457, 1.12308], [0.70155, 0.69699, 0.69007]),
        (SIMULATED, Quasi(2), [1.11363, 0.99871, 0.91333], [0.73634, 0.73101, 0.72337]),
        (SIMULATED, Quasi(0.5), [1.35226, 1.21272, 1.15226], None),
    ],
)
def test_kim_bayes(data, prior, shapes, reliabilities):
    results = [fit(data, dist="ghl", prior=prior, loss=loss) for loss in LOSSES]
    assert [each.params["shape"] for each in results] == approx(shapes, abs=5.1e-6)
    if reliabilities:
        assert [each.reliability(0.5) for each in results] == approx(reliabilities, abs=5.1e-6)


@pytest.mark.parametrize(
    ("data", "expected"), [(NELSON, [0.35001, 0.90635]), (SIMULATED, [1.27272, 0.69939])]
)
def test_kim_mle(data, expected):
    result = fit(data, dist="ghl")
    assert [result.params["shape"], result.reliability(0.5)] == approx(expected, abs=5.1e-6)


def test_kim_modes():
    result = fit(**KIM, prior=Gamma(1, 1), loss=lb.ZeroOne())
    rate, t2 = 1 + exposure(NELSON["time"], NELSON["removed"] + 1), exposure([0.5], [1])
    assert result.params["shape"] == approx(8 / rate, rel=1e-6)
    assert result.posterior.mode["shape"] == approx(8 / rate, rel=1e-8)
    assert result.reliability(0.5) == approx(np.exp(-8 * t2 / (rate - t2)), rel=1e-6)
    assert result.reliability(40) == 0  # past where (3.6) holds, the density peaks at 0


@pytest.mark.parametrize("c", [60, -60, 1e-12])
def test_kim_linex_of_reliability_where_the_series_cancels(c):
    rate, t2 = 1 + exposure(NELSON["time"], NELSON["removed"] + 1), exposure([0.5], [1])
    with mp.workdps(80):
        series = mp.fsum(
            (-mp.mpf(c)) ** j
            / mp.factorial(j)
            * (mp.mpf(rate) / (mp.mpf(rate) + j * mp.mpf(t2))) ** 9
            for j in range(400)
        )
        expected = float(-mp.log(series) / c)
    assert fit(**KIM, prior=Gamma(1, 1)).reliability(0.5, loss=Linex(c)) == approx(
        expected, rel=1e-8
    )


def test_kim_marginal_likelihood_scale_and_variance_adjustment():
    result = fit(**KIM, prior={"shape": Gamma(1, 1), "scale": lb.EmpiricalBayes()})
    assert list(result.params) == approx([0.802425, 1.952777], abs=5.1e-7)
    times, counts = NELSON["time"].tolist(), (NELSON["removed"] + 1).tolist()

    def rate(s):
        return 1 + mp.fsum(
            n * mp.log((1 + mp.exp(x / s)) / 2) for x, n in zip(times, counts, strict=True)
        )

    def log_marginal(s):
        return -9 * mp.log(rate(s)) - mp.fsum(mp.log(s * (1 + mp.exp(-x / s))) for x in times)

    s = mp.findroot(lambda s: mp.diff(log_marginal, s), 2)
    scale_variance = -1 / mp.diff(log_marginal, s, 2)
    variance = 9 / rate(s) ** 2 + mp.diff(lambda s: 9 / rate(s), s) ** 2 * scale_variance
    assert list(result.bse**2) == approx([float(variance), float(scale_variance)], rel=1e-5)
    plug_in = fit(**KIM, prior=Gamma(1, 1), fixed={"scale": float(s)}).conf_int().loc["shape"]
    for method in ("equal-tailed", "hpd"):
        widened = result.conf_int(method=method).loc["shape"]
        assert widened["lower"] < plug_in["lower"] < plug_in["upper"] < widened["upper"]


@pytest.mark.parametrize(
    ("r", "case", "mle", "expected"),
    [
        (
            10,
            "Case II: stopped at time 2",
            1.672108,
            [1.672955, 1.620997, 1.932297, 1.872170, 1.595717, 1.551660],
        ),
        (
            8,
            "Case III: stopped at failure 8",
            1.638913,
            [1.640206, 1.590039, 1.895549, 1.837401, 1.567729, 1.525044],
        ),
    ],
)
def test_lee(r, case, mle, expected):
    scheme = lb.GeneralizedHybridI(n=13, k=4, r=r, T=2)
    test = {"data": scheme.apply(lb.datasets.load_airplane()), "dist": "exhl", "censoring": scheme}
    assert fit(**test).params["shape"] == approx(mle, abs=5.1e-7)
    assert case in " ".join(str(fit(**test).summary()).split())
    priors, losses = [Quasi(1), Quasi(-1), Gamma(1, 1)], [SquaredError(), Linex(0.5)]
    estimates = [
        fit(**test, prior=prior, loss=loss).params["shape"] for prior in priors for loss in losses
    ]
    assert estimates == approx(expected, abs=5.1e-7)


def test_lee_where_the_alternating_sums_fail_in_floating_point():
    scheme = lb.TypeII(100, 50)
    times = scheme.sample(lb.distribution("exhl", shape=1), seed=1)
    with mp.workdps(80):
        logs = [mp.log(mp.tanh(mp.mpf(x) / 2)) for x in times]

        def k(t):
            return mp.fsum(
                (-1) ** j * mp.binomial(50, j) * (1 - mp.fsum(logs) - j * logs[-1]) ** -t
                for j in range(51)
            )

        expected = float(51 * k(52) / k(51))
    assert fit(times, dist="exhl", censoring=scheme, prior=Gamma(1, 1)).params["shape"] == approx(
        expected, rel=1e-9
    )


def test_jang_mle_and_mode():
    assert list(fit(**JANG).params) == approx([2.892307, 0.863558], abs=5.1e-7)
    assert list(fit(**JANG, prior=JANG_PRIOR).posterior.mode) == approx(
        [2.590501, 0.667089], abs=5.1e-7
    )


@pytest.mark.parametrize(
    ("method", "loss", "expected"),
    [
        ("exact", SquaredError(), [2.717371, 0.721668, 0.790317]),
        ("lindley", SquaredError(), [2.717504, 0.722116, 0.789793]),
        ("exact", Linex(1), [2.492236, 0.697866, 0.787456]),
        ("lindley", Linex(1), [2.481032, 0.699479, 0.787034]),
    ],
)
def test_jang_bayes(method, loss, expected):
    result = fit(**JANG, prior=JANG_PRIOR, loss=loss, method=method)
    assert [*result.params, result.reliability(0.7)] == approx(expected, abs=5.1e-7)


def test_chaturvedi_known_scale():
    result = fit(**CHATURVEDI, prior=Contaminated(Gamma(4, 4), 0.4))
    found = [
        result.contamination.rate,
        result.params["shape"],
        result.estimate(lambda shape: shape, Linex(1.5)),
        result.reliability(1),
        result.hazard(1),
    ]
    assert found == approx([8.739696, 0.486667, 0.474995, 0.741756, 0.355782], abs=5.1e-7)
    assert result.bse["shape"] ** 2 == approx(0.0161209, abs=5.1e-8)


@pytest.mark.parametrize("power", [-1, 0.5, 2])
def test_chaturvedi_powers_weight_and_risk(power):
    result = fit(**CHATURVEDI, prior=Contaminated(Gamma(4, 4), 0.4), loss=Linex(1.5))
    s = exposure(NELSON_12, [1] * 11 + [5])
    rates = np.array([4, 4 * s / 12])
    weights = softmax(np.log([0.6, 0.4]) + 4 * np.log(rates) - 16 * np.log(s + rates))
    assert result.contamination.weight == approx(weights[0], rel=1e-10)
    moment = np.exp(gammaln(16 + power) - gammaln(16)) * weights @ (s + rates) ** -float(power)
    assert result.estimate(lambda shape: shape**power, SquaredError()) == approx(moment, rel=1e-9)
    assert result.posterior_risk()["shape"] == approx(
        1.5 * (weights @ (16 / (s + rates)) - result.params["shape"])
    )


def test_chaturvedi_unknown_scale():
    result = fit(
        **CHATURVEDI, prior={"shape": Contaminated(Gamma(4, 4), 0.4), "scale": InverseGamma(2, 2)}
    )
    assert result.contamination.rate == approx(8.39048, abs=5.1e-6)
    assert [*result.params, result.reliability(1)] == approx(
        [0.665650, 1.358097, 0.744833], abs=5.1e-7
    )


def test_chaturvedi_mle_of_both():
    def log_likelihood(shape, scale):
        terms = [(x, 1 + 4 * (x == NELSON_12[-1])) for x in NELSON_12]
        return mp.fsum(
            mp.log(shape / scale / (1 + mp.exp(-x / scale)))
            - n * shape * mp.log((1 + mp.exp(x / scale)) / 2)
            for x, n in terms
        )

    with mp.workdps(30):
        root = mp.findroot(
            [
                lambda a, b, order=order: mp.diff(log_likelihood, (a, b), order)
                for order in ((1, 0), (0, 1))
            ],
            (0.33, 0.76),
        )
    result = fit(**CHATURVEDI, free="scale")
    assert list(result.params) == approx([float(each) for each in root], rel=1e-8)
    assert list(result.params) == approx([0.327038, 0.755646], abs=5.1e-7)


def test_chaturvedi_sampler_that_chooses_again_at_each_scale():
    shapes, scales = np.exp(np.linspace(-5, 3, 400)), np.exp(np.linspace(-4, 4, 400))
    s = np.array([exposure(NELSON_12, [1] * 11 + [5], scale) for scale in scales])
    rates = np.array([np.full_like(s, 4), np.maximum(4, s / 3)])
    weights = softmax(np.log([[0.6], [0.4]]) + 4 * np.log(rates) - 16 * np.log(s + rates), axis=0)
    shape_given_scale = (
        weights * stats.gamma.pdf(shapes[:, None, None], 16, scale=1 / (s + rates))
    ).sum(axis=1) * shapes[:, None]
    joint = loglik(
        "ghl", {"shape": shapes[:, None], "scale": scales}, NELSON_12, [(NELSON_12[-1], 4)]
    )
    scale_given_shape = softmax(joint - 2 * np.log(scales) - 2 / scales, axis=1)
    shape_given_scale /= shape_given_scale.sum(axis=0)
    settled = np.linalg.matrix_power(shape_given_scale.T @ scale_given_shape, 512)[200]
    stationary = [settled @ shape_given_scale.T @ shapes, settled @ scales]
    assert stationary == approx([0.685, 1.382], abs=2.5e-3)

    prior = {"shape": Contaminated(Gamma(4, 4), 0.4, per_scale=True), "scale": InverseGamma(2, 2)}
    result = fit(**CHATURVEDI, prior=prior, method="mcmc", seed=1)
    errors = result.bse / np.sqrt(result.posterior.diagnostics["ess"])
    assert (abs(result.params - stationary) < 3.5 * errors).all()
    assert 3.5 * errors["shape"] < 0.685 - 0.66565  # so the two readings are told apart
    with pytest.raises(lb.LifeBayesError, match="method='mcmc'"):
        fit(**CHATURVEDI, prior=prior)


def test_contaminant_is_a_point_mass_when_nothing_fails():
    test = {"dist": "ghl", "censoring": lb.Bartholomew(10, 0.5, failures=0)}
    result = fit(**test, prior=Contaminated(Gamma(4, 4), 0.3))
    rate = 4 + exposure([0.5], [10])
    weight = 0.7 * (4 / rate) ** 4 / (0.7 * (4 / rate) ** 4 + 0.3)
    assert (result.contamination.rate, result.contamination.weight) == (np.inf, approx(weight))
    assert result.params["shape"] == approx(weight * 4 / rate)
    upper = stats.gamma.ppf(1 - 0.025 / weight, 4, scale=1 / rate)
    assert list(result.conf_int().loc["shape"]) == [0, approx(upper)]
    with pytest.warns(lb.LifeBayesWarning, match="infinite"):
        assert np.isnan(result.mean_life())


def test_bartholomew_count():
    test = {"dist": "ghl", "censoring": lb.Bartholomew(50, 0.3, failures=14)}
    s = exposure([0.3], [50], 1.2)
    assert fit(**test, fixed={"scale": 1.2}).params["shape"] == approx(14 / s, rel=1e-9)
    assert fit(**test, fixed={"scale": 1.2}, prior=Gamma(4, 0.5)).params["shape"] == approx(
        18 / (s + 0.5)
    )
    with pytest.warns(lb.LifeBayesWarning, match="count alone"):
        fit(**test, prior={"shape": Gamma(4, 2), "scale": InverseGamma(2, 2)})
    with pytest.raises(lb.NoEstimateError, match="count alone"):
        fit(**test, free="scale")


def test_ml_ii_without_conjugacy():
    test = {"data": [0.22, 0.5, 0.88, 1.0, 1.32], "dist": "exhl", "censoring": lb.TypeII(9)}
    result = fit(**test, prior=Contaminated(Gamma(3, 0.4), 0.5))
    best = optimize.minimize_scalar(
        lambda rate: -fit(**test, prior=Gamma(3, rate)).log_evidence,
        bounds=(0.4, 20),
        options={"xatol": 1e-9},
    )
    assert result.contamination.rate == approx(best.x, rel=1e-6)
