"""Every family × scheme × prior × loss against brute-force integration of scipy's densities."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support.designs import DESIGNS, X, fit_design
from support.oracle import TRUTHS, BruteForce, loglik, member

import lifebayes as lb


@cache
def priors_for(kind, value):
    """A prior centred near a value, and its log density."""
    if kind == "normal":
        return (frozen := stats.norm(value, 0.5)), frozen.logpdf
    if kind == "gamma":
        return lb.Gamma(6, 6 / value), stats.gamma(6, scale=value / 6).logpdf
    if kind == "inverse gamma":
        return lb.InverseGamma(12, 11 * value), stats.invgamma(12, scale=11 * value).logpdf
    if kind == "scipy":
        return (frozen := stats.lognorm(0.3, scale=value)), frozen.logpdf
    if kind == "quasi":
        return lb.Quasi(0.5), lambda x: -0.5 * np.log(x)
    return lb.Jeffreys(), lambda x: -np.log(x)


def check_losses(result, brute, dist, held):
    with np.errstate(all="ignore"):
        law = member(dist, {**brute.params, **held})
        reliability = np.exp(law.logsf(1.0))
        hazard = np.exp(law.logpdf(1.0) - law.logsf(1.0))
    table = result.compare(lb.Linex(0.7), lb.Entropy(-0.5), t=1.0)
    quantities = {**brute.params, "R(1)": reliability, "h(1)": np.nan_to_num(hazard, posinf=0.0)}
    for name, values in quantities.items():
        assert table.loc["SquaredError()", name] == approx(brute.mean(values), rel=1e-6, abs=1e-7)
        assert table.loc["Linex(0.7)", name] == approx(
            -np.log(brute.mean(np.exp(-0.7 * values))) / 0.7, rel=1e-6, abs=1e-7
        )
        if name != "mu":
            assert table.loc["Entropy(-0.5)", name] == approx(
                brute.mean(np.sqrt(values)) ** 2, rel=1e-6
            )
    for name, values in brute.params.items():
        assert result.bse[name] == approx(
            np.sqrt(brute.mean((values - brute.mean(values)) ** 2)), rel=1e-6
        )


def setting(dist, design, kind, names):
    truth = TRUTHS[dist]
    held = {name: value for name, value in truth.items() if name not in names}
    pairs = {name: priors_for("normal" if name == "mu" else kind, truth[name]) for name in names}

    def log_density(**params):
        prior = sum(pairs[name][1](value) for name, value in params.items())
        return loglik(dist, {**params, **held}, X, **DESIGNS[design][1]) + prior

    result = fit_design(
        design, dist=dist, fixed=held, prior={name: pair[0] for name, pair in pairs.items()}
    )
    return result, log_density, held


NO_MLE_OR_SIGN = pytest.mark.filterwarnings(
    "ignore:The MLE row is NaN", "ignore:The estimate of mu under Entropy"
)


@NO_MLE_OR_SIGN
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dist", TRUTHS)
def test_one_free_parameter(dist, design):
    name = {"burr12": "k", "lognormal": "sigma"}.get(dist, next(iter(TRUTHS[dist])))
    for kind in ("gamma", "inverse gamma", "scipy", "quasi", "jeffreys"):
        result, log_density, held = setting(dist, design, kind, [name])
        brute = BruteForce(log_density, {name: (-7, 7)}, 500)
        check_losses(result, brute, dist, held)
        if kind not in ("quasi", "jeffreys"):
            assert result.log_evidence == approx(brute.log_evidence, abs=1e-6)
        if kind == "gamma":
            median = result.estimate(lambda name=name, **p: p[name], lb.AbsoluteError())
            assert brute.cdf(name, median) == approx(0.5, abs=1e-6)
            mode = optimize.minimize_scalar(
                lambda x, f=log_density: -f(**{name: x}), (median / 1.1, median), tol=1e-10
            ).x
            assert result.estimate(lambda name=name, **p: p[name], lb.ZeroOne()) == approx(
                mode, rel=1e-5
            )


@NO_MLE_OR_SIGN
@pytest.mark.filterwarnings("ignore:The likelihood has a second peak")  # ghl's has
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dist", [dist for dist, truth in TRUTHS.items() if len(truth) > 1])
def test_two_free_parameters(dist, design):
    names = list(TRUTHS[dist])[:2]
    for kind in ("gamma", "scipy"):
        if (dist, kind) == ("gompertz", "gamma"):
            kind = "inverse gamma"  # a gamma prior lets the scale near 0, and h(t) has no mean
        result, log_density, held = setting(dist, design, kind, names)
        box = dict.fromkeys(names, (-5, 4.5))
        brute = BruteForce(log_density, box, 150)
        check_losses(result, brute, dist, held)
        assert result.log_evidence == approx(brute.log_evidence, abs=1e-6)
    limits = result.conf_int(alpha=0.1)
    for name, end, level in zip(names, ("lower", "upper"), (0.05, 0.95), strict=True):
        assert brute.cdf(name, limits.loc[name, end]) == approx(level, abs=5e-6)
    first, second = brute.params.values()
    covariance = brute.mean(first * second) - brute.mean(first) * brute.mean(second)
    assert result.cov_params().iloc[0, 1] == approx(covariance, abs=1e-6 * result.bse.prod())


@NO_MLE_OR_SIGN
@pytest.mark.parametrize("design", ["progressive", "general"])
@pytest.mark.parametrize("dist", ["burr12", "exponentiated_weibull"])
def test_three_free_parameters(dist, design):
    result, log_density, held = setting(dist, design, "scipy", list(TRUTHS[dist]))
    brute = BruteForce(
        log_density,
        {name: (np.log(value) - 2.2, np.log(value) + 2.2) for name, value in TRUTHS[dist].items()},
        64,
    )
    check_losses(result, brute, dist, held)
    for name, lower in result.conf_int()["lower"].items():
        assert brute.cdf(name, lower) == approx(0.025, abs=5e-6)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dist", TRUTHS)
def test_maximum_likelihood(dist, design):
    names = list(TRUTHS[dist])[: 1 if dist in ("ghl", "lomax", "gompertz") else 2]
    held = {name: value for name, value in TRUTHS[dist].items() if name not in names}
    result = fit_design(design, dist=dist, fixed=held, free=names)

    def height(point):
        return float(
            loglik(dist, {**dict(zip(names, point, strict=True)), **held}, X, **DESIGNS[design][1])
        )

    point, steps = result.params.to_numpy(), 1e-3 * np.diag(result.bse)
    assert result.llf == approx(height(point), abs=1e-10)
    score = np.array(
        [
            (
                8 * (height(point + h) - height(point - h))
                - height(point + 2 * h)
                + height(point - 2 * h)
            )
            / (12 * h.sum())
            for h in steps
        ]
    )
    hessian = np.array(
        [
            [
                (
                    height(point + a + b)
                    - height(point + a - b)
                    - height(point - a + b)
                    + height(point - a - b)
                )
                / (4 * a.sum() * b.sum())
                for a in steps
            ]
            for b in steps
        ]
    )
    assert (
        np.abs(np.linalg.solve(hessian, score)) < 1e-8 * np.maximum(np.abs(point), result.bse)
    ).all()
    assert np.linalg.inv(result.cov_params()) == approx(-hessian, rel=1e-4, abs=1e-5)
