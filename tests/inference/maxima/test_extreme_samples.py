"""The MLE of tied, tight, wide or barely failed samples is a true peak, or a named limit."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize
from support.oracle import TRUTHS, loglik

import lifebayes as lb
from lifebayes import fit

CASES = json.loads((Path(__file__).parent / "extreme_samples.json").read_text())


def freed(dist):
    return {"dist": dist, "free": list(TRUTHS[dist])}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_stated_outcome(case):
    arguments = {"data": pd.DataFrame(case["data"]), "dist": case["dist"], "free": case.get("free")}
    if isinstance(case["expect"], str):
        with pytest.raises(getattr(lb, case["expect"]), match=case["message"]):
            fit(**arguments)
        return
    result = fit(**arguments)
    intervals = {
        "sf": lambda: result.reliability(600),
        "sf_ci_loglog_wald": lambda: list(result.predict(600).iloc[0, 2:]),
        "sf_ci_profile": lambda: list(result.predict(600, method="profile").iloc[0, 2:]),
        "scale_ci_log_wald": lambda: list(result.conf_int().loc["scale"]),
        "shape_ci_profile": lambda: list(result.conf_int(method="profile").loc["shape"]),
    }
    found = {**result.params, **result.bse.add_prefix("se_"), "loglik": result.llf}
    for name, expected in case["expect"].items():
        value = intervals[name]() if name in intervals else found[name]
        assert value == approx(expected, rel=1e-8 if name in result.params else 1e-6, abs=0), name


@pytest.mark.filterwarnings("ignore:The likelihood has a second peak")  # ghl's has
@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("dist", TRUTHS)
def test_extreme_units(dist, unit):
    scheme = lb.TypeII(150, 140)
    times = scheme.sample(lb.distribution(dist, **TRUTHS[dist]), seed=3)
    plain, scaled = (fit(times * k, censoring=scheme, **freed(dist)) for k in (1, unit))
    assert scaled.llf == approx(plain.llf - 140 * np.log(unit), abs=1e-8)
    assert scaled.predict(unit).to_numpy() == approx(plain.predict(1).to_numpy(), rel=1e-6)


def best_by_simplex(dist, start, rows):
    def depth(u):
        return -float(
            loglik(
                dist,
                {
                    name: v if name == "mu" else np.exp(v)
                    for name, v in zip(start.index, u, strict=True)
                },
                **rows,
            )
        )

    u = [value if name == "mu" else np.log(value) for name, value in start.items()]
    return -optimize.minimize(depth, u, method="Nelder-Mead", options={"fatol": 1e-10}).fun


KINDS = {
    "four of 100,000 fail": ([35.0, 140.0, 410.0, 820.0], [(1000.0, 100_000)]),
    "ties": ([2.0] * 5 + [3.0] * 7 + [5.0] * 2, [(5.0, 4)]),
    "one failure": ([480.0], [(310.0, 1), (655.0, 1), (905.0, 2)]),
    "tight": ([99.0, 99.6, 99.9, 100.1, 100.4, 100.9], [(100.9, 2)]),
    "wide": ([1e-6, 1e-3, 0.2, 40.0, 9e3, 2e6], [(2e6, 1)]),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dist", TRUTHS)
def test_a_true_maximum_or_a_named_runaway(dist, kind):
    failures, survivors = KINDS[kind]
    frame = pd.DataFrame(
        [(t, 1, 1) for t in failures] + [(t, 0, n) for t, n in survivors],
        columns=["time", "event", "count"],
    )
    rows = {"failures": failures, "survivors": survivors}
    try:
        result = fit(frame, **freed(dist))
    except lb.NoEstimateError as error:
        assert dist in ("ghl", "burr12", "gompertz", "lomax", "exponentiated_weibull")
        assert "towards" in str(error)
        return
    assert np.isfinite(result.bse).all()
    if np.isfinite(height := loglik(dist, dict(result.params), **rows)) and (dist, kind) != (
        "exhl",
        "tight",
    ):
        assert result.llf == approx(height, rel=1e-7)
        assert best_by_simplex(dist, result.params, rows) < height + 1e-6


@pytest.mark.parametrize(
    ("dist", "times", "limit"),
    [
        ("lomax", [1, 1.2, 1.5, 2, 2.2], "the exponential"),
        ("gompertz", [0.01, 0.1, 0.3, 2, 30], "the exponential"),
        ("exponentiated_weibull", np.arange(1, 11), "power-function"),
        ("lognormal", [3, 3, 3], "single fixed lifetime"),
        ("gamma", [3, 3, 3], "single fixed lifetime"),
        ("burr12", [1.2, 1.5, 2.5, 4], "Pareto"),
    ],
)
def test_limiting_family_is_named(dist, times, limit):
    with pytest.raises(lb.NoEstimateError, match=limit):
        fit(times, dist=dist)


def test_a_burr_maximum_always_stands_above_both_limits():
    scheme, truth = lb.TypeII(10, 10), {"c": 2.5, "k": 1.3, "scale": 2}
    study = lb.simulate("burr12", truth, scheme, free="scale", reps=250, seed=1)
    found = study.estimates.dropna()
    assert 20 < len(found) < 230
    for (_, _, replicate), params in found.iterrows():
        x = np.log(times := study.sample(replicate))
        pareto = 10 * np.log(10 / (x - x[0]).sum()) - x.sum() - 10
        assert params["c"] < 1000
        assert loglik("burr12", dict(params), times) > max(pareto, fit(times, dist="weibull").llf)


@pytest.mark.parametrize("shift", [30, 500])
def test_gamma_with_a_huge_shape(shift):
    times = shift + lb.datasets.load_airplane()["time"]
    with mp.workdps(40):
        gap = mp.log(mp.fsum(times) / 10) - mp.fsum(map(mp.log, times)) / 10
        shape = mp.findroot(lambda k: mp.log(k) - mp.digamma(k) - gap, 1 / (2 * gap))
        error = (10 * (mp.psi(1, shape) - 1 / shape)) ** -0.5
    result = fit(times, dist="gamma")
    assert result.params["shape"] == approx(float(shape), rel=1e-8)
    assert result.bse["shape"] == approx(float(error), rel=1e-6)


def test_rounding_on_a_plateau_is_not_a_peak():
    frame = {
        "entry": [100.6, 98.7, 98.7, 93.4, 95, 88.7],
        "exit": [101.4, 99.9, 100.8, 94.3, 95.3, 89.6],
        "failed": [1, 1, 0, 1, 1, 1],
    }
    with pytest.raises(lb.NoEstimateError, match="scale runs to 0"):
        fit("Surv(entry, exit, failed) ~ 1", frame, dist="lomax")


def test_an_estimate_that_underflows_draws_a_warning():
    with pytest.warns(lb.LifeBayesWarning, match="range of floating point"):
        result = fit(1000 + lb.datasets.load_airplane()["time"], dist="gompertz")
    assert 1001 < result.quantile(0.5) < 1002
