"""Covariates on the time scale, by maximum likelihood and by Bayes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.oracle import TRUTHS, BruteForce, loglik

import lifebayes as lb
from lifebayes import Gamma, Jeffreys, fit

FLUID = lb.datasets.load_insulating_fluid()


def made_up(dist="weibull", rows=60, seed=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "z": rng.uniform(1, 3, rows),
            "batch": rng.choice(["a", "b", "c"], rows),
        }
    )
    life = lb.distribution(dist, **TRUTHS[dist]).rvs(rows, rng) * np.exp(
        0.4 * frame["x"] - 0.3 * (frame["batch"] == "b")
    )
    return frame.assign(hours=np.minimum(life, 5), failed=life < 5)


@pytest.mark.parametrize("dist", TRUTHS)
def test_every_family_reaches_the_maximum_of_its_accelerated_likelihood(dist):
    frame = made_up(dist, 250, seed=2)
    result = fit("Surv(hours, failed) ~ x + log(z)", frame, dist=dist)

    def height(p):
        eta = (
            p["Intercept"]
            + p["x"] * frame["x"].to_numpy()
            + p["log(z)"] * np.log(frame["z"].to_numpy())
        )
        scale = {"exponential": {"rate": np.exp(-eta)}, "lognormal": {"mu": eta}}.get(
            dist, {"scale": np.exp(eta)}
        )
        params, hours = {**p.iloc[3:], **scale}, frame["hours"].to_numpy()
        return np.where(
            frame["failed"],
            loglik(dist, params, [hours]),
            loglik(dist, params, survivors=[(hours, 1)]),
        ).sum()

    assert result.llf == approx(height(result.params), abs=1e-9)
    for step in 1e-4 * np.linalg.cholesky(result.cov_params()).T:
        up, down = height(result.params + step), height(result.params - step)
        assert (up - down) / 2e-4 == approx(0, abs=1e-6)
        assert (up + down - 2 * result.llf) / 1e-8 == approx(-1, abs=2e-3)


def test_at_a_use_condition():
    result = fit("time ~ log(voltage)", FLUID, dist="weibull")
    centred = fit("time ~ log(voltage / 20)", FLUID, dist="weibull")
    # At the covariate's zero, the quantile at 1 - 1/e is exp(Intercept).
    for method in ("log", "profile"):
        table = result.predict(1 - np.exp(-1), "quantile", method=method, at={"voltage": 20})
        assert table.iloc[0, 2:].to_numpy() == approx(
            np.exp(centred.conf_int(method=method).loc["Intercept"].to_numpy()), rel=1e-6
        )
    law = stats.weibull_min(result.params["shape"], scale=np.exp(centred.params["Intercept"]))
    at = {"voltage": 20}
    assert [
        result.reliability(1e4, at=at),
        result.hazard(1e4, at=at),
        result.mean_life(at=at),
    ] == approx([law.sf(1e4), law.pdf(1e4) / law.sf(1e4), law.mean()])
    with pytest.raises(lb.LifeBayesError, match="at="):
        result.reliability(10)


@pytest.mark.parametrize(("shift", "factor"), [(0, 1e-9), (0, 1e12), (2e6, 1)])
def test_badly_scaled_covariates(shift, factor):
    frame = made_up()
    plain = fit("Surv(hours, failed) ~ x + z", frame, dist="weibull")
    scaled = fit(
        "Surv(hours, failed) ~ x + z", frame.assign(x=shift + factor * frame["x"]), dist="weibull"
    )
    assert [scaled.llf, scaled.params["x"] * factor, scaled.bse["x"] * factor] == approx(
        [plain.llf, plain.params["x"], plain.bse["x"]], rel=1e-6
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype({"batch": pd.CategoricalDtype(list("abcd")), "x": str}),
        lambda f: f.set_axis([7] * len(f)),
    ],
)
def test_covariates_of_any_dtype(convert):
    frame = made_up().rename(columns={"z": "temp (C)"})
    results = [
        fit("Surv(hours, failed) ~ x * batch + arrhenius(`temp (C)`)", each, dist="lognormal")
        for each in (frame, convert(frame))
    ]
    at = {"x": 1, "batch": "b", "temp (C)": 2}
    assert results[1].reliability(2, at=at) == approx(results[0].reliability(2, at=at))


@pytest.mark.parametrize(
    ("right", "change", "message"),
    [
        ("x + z + w", {"w": lambda f: 2 * f["x"] + 1}, "w is collinear with x,"),
        ("x + w", {"w": 3.0}, "w is constant"),
        ("log(x)", {}, r"log\(x\) is nan in row"),
        ("x + volts", {}, "volts"),
        ("1 / z", {}, r"I\(1 / x\)"),
        ("z + z**2", {}, r"I\(x\*\*2\)"),
        ("I(z^2)", {}, r"I\(x\*\*2\)"),
        ("factor(batch)", {}, r"C\(name\)"),
        ("w", {"w": lambda f: f["z"].round(1).astype(str).str.replace(".", ",")}, "comma"),
        ("x", {"x": lambda f: f["x"].where(f.index != 4)}, "missing in row 4 of column 'x'"),
        (
            "C(batch)",
            {"failed": lambda f: f["failed"] & (f["batch"] != "c")},
            "No unit failed at batch = 'c'",
        ),
        (
            "x + batch",
            {"failed": lambda f: f["failed"] & (f["batch"] != "a")},
            "No unit failed at batch = 'a'",
        ),
    ],
)
def test_faults_are_named(right, change, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(f"Surv(hours, failed) ~ {right}", made_up().assign(**change), dist="weibull")


def test_an_unseen_level():
    with pytest.raises(lb.DataError, match="'d' of batch"):
        fit("hours ~ C(batch)", made_up(), dist="weibull").reliability(1, at={"batch": "d"})


def test_progressive_removals_work_by_row_within_stress_levels():
    frame = pd.DataFrame(
        {"time": [5, 9, 14, 1, 2, 4.5], "gone": [2, 0, 3, 1, 0, 2], "volts": [1, 1, 1, 2, 2, 2]}
    )
    rows = pd.concat([frame.assign(ok=1, n=1), frame.assign(ok=0, n=frame["gone"])])
    expected = fit("Surv(time, ok) ~ volts", rows, dist="weibull", weights="n")
    for data, removals in ((frame[::-1], "gone"), (frame, frame["gone"])):
        result = fit("time ~ volts", data, dist="weibull", censoring=lb.Progressive(removals))
        assert [*result.params, result.nobs] == approx([*expected.params, 14])
    # With shape 1, each level's replicate is its estimate times Gamma(3) / 3.
    exponential = fit("time ~ volts", frame, dist="exponential", censoring=lb.Progressive("gone"))
    limits = (
        exponential.conf_int(0.2, "bootstrap", reps=20_000, seed=1).loc["volts"]
        - exponential.params["volts"]
    )
    assert limits.to_numpy() == approx(np.log(stats.f.ppf([0.1, 0.9], 6, 6)), abs=0.04)


@pytest.mark.parametrize(
    ("right", "method"), [("x", "auto"), ("x + z + I(x * z)", "auto"), ("x + z + I(x * z)", "mcmc")]
)
def test_lognormal_under_jeffreys_is_the_linear_models_posterior(right, method):
    frame = made_up("lognormal", 100 if "z" in right else 25)
    result = fit(
        f"hours ~ {right}", frame, dist="lognormal", prior=Jeffreys(), method=method, seed=1
    )
    design = np.column_stack(
        [np.ones(len(frame)), frame["x"], frame["z"], frame["x"] * frame["z"]]
    )[:, : len(result.params) - 1]
    coefficients, (squares,), *_ = np.linalg.lstsq(design, np.log(frame["hours"]))
    df = len(frame) - len(coefficients)
    exact = stats.t(
        df, coefficients, np.sqrt(squares / df * np.diag(np.linalg.inv(design.T @ design)))
    )
    tolerance = 1e-6 if right == "x" else 0.01 if method == "auto" else 0.04
    assert (abs(result.params[:-1] - coefficients) < tolerance * exact.std()).all()
    assert result.bse[:-1].to_numpy() == approx(exact.std(), rel=tolerance)
    assert (
        abs(result.conf_int()["upper"][:-1] - exact.ppf(0.975))
        < max(4 * tolerance, 1e-4) * exact.std()
    ).all()
    assert ("Monte Carlo" in str(result.summary())) == (right != "x")


def test_sampled_posteriors_still_know_what_does_not_exist():
    frame, normal = made_up(), stats.norm(0, 3)
    prior = dict.fromkeys(["Intercept", "x", "batch[T.b]", "batch[T.c]"], normal) | {
        "shape": Gamma(2, 1)
    }
    result = fit("Surv(hours, failed) ~ x + batch", frame, dist="weibull", prior=prior, seed=1)
    at = {"x": 0, "batch": "a"}
    assert result.quantile(0.5, at=at) == approx(result.mle.quantile(0.5, at=at), rel=0.05)
    with pytest.warns(lb.LifeBayesWarning, match="infinite"):
        assert np.isnan(result.mean_life(at=at))
    silent = frame.assign(failed=frame["failed"] & (frame["batch"] != "c"))
    assert (
        fit("Surv(hours, failed) ~ x + batch", silent, dist="weibull", prior=prior, seed=1).params[
            "batch[T.c]"
        ]
        > 1
    )
    with pytest.raises(lb.NoEstimateError, match="improper.*batch = 'c'"):
        fit("Surv(hours, failed) ~ x + batch", silent, dist="weibull", prior=Jeffreys())


def test_a_long_table_gives_what_its_counts_give():
    frame = made_up(rows=500)
    for formula in ("Surv(hours, failed) ~ 1", "Surv(hours, failed) ~ x + batch"):
        long = fit(formula, frame.loc[frame.index.repeat(60)], dist="weibull")
        short = fit(formula, frame, dist="weibull", weights=[60] * 500)
        assert long.params.to_numpy() == approx(short.params.to_numpy(), rel=1e-8)
        assert long.bse.to_numpy() == approx(short.bse.to_numpy(), rel=1e-6)


def test_a_statistic_of_the_column_is_not_recomputed_at_a_condition():
    at = {"voltage": 20}
    expected = fit("time ~ voltage", FLUID, dist="weibull").quantile(0.1, at=at)
    assert fit("time ~ center(voltage)", FLUID, dist="weibull").quantile(0.1, at=at) == approx(
        expected
    )
    for term in (
        "I(voltage - voltage.mean())",
        "log(voltage / np.max(voltage))",
        "bs(voltage, df=3)",
    ):
        with pytest.raises(lb.DataError, match="condition"):
            fit(f"time ~ {term}", FLUID, dist="weibull").quantile(0.1, at=at)


def test_labels_that_look_like_numbers_stay_labels():
    frame = FLUID.assign(lot=np.resize(["1.1", "1.10", "02"], 41))
    result = fit("time ~ C(lot)", frame, dist="exponential")
    assert result.mean_life(at={"lot": "1.10"}) == approx(frame["time"][1::3].mean())


def test_a_gamma_prior_on_a_coefficient():
    frame = FLUID.assign(x=(38 / FLUID["voltage"]) + 20)
    prior = {"Intercept": stats.norm(0, 500), "x": Gamma(8, 0.5), "shape": Gamma(2, 1)}
    result = fit("time ~ x", frame, dist="weibull", prior=prior)

    def log_density(mu, slope, shape):  # mu is the log scale at x = 21.15
        rows = [
            (np.exp(mu + slope * (x - 21.15)), times) for x, times in frame.groupby("x")["time"]
        ]
        height = sum(
            loglik("weibull", {"shape": shape, "scale": scale}, times) for scale, times in rows
        )
        return (
            height
            + prior["Intercept"].logpdf(mu - 21.15 * slope)
            + 7 * np.log(slope)
            - slope / 2
            + np.log(shape)
            - shape
        )

    brute = BruteForce(log_density, {"mu": (1, 4.8), "slope": (1.5, 3.6), "shape": (-1.3, 0.6)}, 50)
    assert list(result.params[1:]) == approx(
        [brute.mean(brute.params[name]) for name in ("slope", "shape")]
    )
    # With one more coefficient, all but held at 0, the posterior is sampled.
    sampled = fit(
        "time ~ x + z",
        frame.assign(z=np.arange(41) % 2),
        dist="weibull",
        prior=prior | {"z": stats.norm(0, 1e-3)},
        seed=1,
    )
    assert (abs(sampled.params.drop("z") - result.params) < 0.01 * result.bse).all()


def test_nested_models_side_by_side():
    full, empty = (fit(f"time ~ {right}", FLUID, dist="weibull") for right in ("voltage", "1"))
    table = full.compare(empty, t=5, at={"voltage": 30})
    assert list(table["R(5)"]) == [full.reliability(5, at={"voltage": 30}), empty.reliability(5)]
