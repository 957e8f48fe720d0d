"""Covariates on a shape, against survreg's strata, separate fits and brute force."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats
from support.oracle import TRUTHS

import lifebayes as lb
from lifebayes import fit

CAPACITOR = pd.read_csv(Path(__file__).parent / "survreg" / "capacitor.csv")
STRESSES = " ~ temperature + log(voltage)"
FORMULA, BY_GROUP = "Surv(time, status)" + STRESSES, "Surv(t, d) ~ g"
STRATA = "~ 0 + C(temperature)"
GROUPS = pd.DataFrame({"g": ["a", "b"]})


def two_groups(first, second, n=40, seed=1, stop=0.85):
    """Each group is watched until a share `stop` of it would be expected to have failed."""
    parts = []
    for i, (name, life) in enumerate({"a": first, "b": second}.items()):
        t, end = life.rvs(n, random_state=seed + i), life.ppf(stop)
        parts.append(pd.DataFrame({"t": np.minimum(t, end), "d": (t <= end) * 1, "g": name}))
    return pd.concat(parts, ignore_index=True)


ROWS = two_groups(stats.weibull_min(1.2, scale=2), stats.weibull_min(3.5, scale=3))


def weibull(formula=BY_GROUP, rows=ROWS, shape="~ g", **options):
    return fit(formula, rows, dist="weibull", ancillary={"shape": shape}, **options)


def alone(rows=ROWS, dist="weibull", formula="Surv(t, d) ~ 1", **options):
    return [fit(formula, own, dist=dist, **options) for _, own in rows.groupby("g")]


class TestSurvreg:
    """survreg(... + strata(...)) of survival 3.5 gives log(scale), which is minus log(shape)."""

    @pytest.mark.parametrize(
        ("dist", "estimates", "errors", "llf"),
        [
            (
                "weibull",
                [21.76760135, -0.033604535, -1.639404666, 0.9542385077, 1.116058912],
                [2.973055918, 0.01366328246, 0.2708028149, 0.2205895738, 0.2112929818],
                -243.488919074,
            ),
            (
                "lognormal",
                [21.92586593, -0.03191727861, -1.74533439, -0.598797971, -0.7268556751],
                [3.487002267, 0.01600811105, 0.3422251339, 0.1949131835, 0.1871671667],
                -242.921499763,
            ),
            (
                "loglogistic",
                [22.04556045, -0.03143269777, -1.78211191, 1.125552669, 1.288315482],
                [3.342656897, 0.01511799888, 0.3279200156, 0.2129575892, 0.2069050954],
                -243.460318625,
            ),
        ],
    )
    def test_strata(self, dist, estimates, errors, llf):
        name = "sigma" if dist == "lognormal" else "shape"
        res = fit(FORMULA, CAPACITOR, dist=dist, ancillary={name: STRATA})
        assert res.params.tolist() == approx(estimates, rel=1e-6)
        assert res.bse.tolist() == approx(errors, rel=1e-6)
        assert res.llf == approx(llf, abs=1e-8)

    def test_intervals_with_counts(self):
        formula = "Surv(lo, hi, type='interval2')" + STRESSES
        res = weibull(formula, CAPACITOR, "~ 0 + C(voltage)", weights=1 + (CAPACITOR.index + 1) % 3)
        shapes = [1.688765552, 0.9610961917, 0.9176663927, 0.8518249359]
        assert res.params.tolist() == approx(
            [17.70542703, -0.01842867014, -1.390343484, *shapes], rel=1e-6
        )
        errors = [0.2743323107, 0.2130907624, 0.2163385704, 0.2415135666]
        assert res.bse.tolist() == approx(
            [2.611774163, 0.009987575022, 0.2247334352, *errors], rel=1e-6
        )

    def test_strata_alone_keep_the_scale(self):
        res = weibull("Surv(time, status) ~ 1", CAPACITOR, STRATA)
        assert res.params["scale"] == approx(np.exp(6.950751724), rel=1e-6)
        assert res.params[:2].tolist() == approx([0.7224266808, 0.5106228866], rel=1e-6)
        assert res.bse[:2].tolist() == approx([0.2026966237, 0.197761553], rel=1e-6)

    def test_sandwich_residuals_and_quantiles(self):
        robust = [2.977871374, 0.01336582586, 0.2497059448, 0.1684330449, 0.1837553475]
        res = weibull(FORMULA, CAPACITOR, STRATA, cov_type="HC0")
        assert res.bse.tolist() == approx(robust, rel=1e-6)
        res = weibull(FORMULA, CAPACITOR, STRATA)
        deviance = [-2.177342806, -1.327238964, -0.6101129813, 0.884868874, 1.397805114]
        assert res.residuals("deviance")[[0, 4, 11, 32, 36]].tolist() == approx(deviance, rel=1e-6)
        at = pd.DataFrame({"temperature": [170, 180], "voltage": [200, 150]})
        b10 = res.predict(0.1, "quantile", at=at)
        assert b10["estimate"].tolist() == approx([666.5504507, 868.8559355], rel=1e-6)
        assert b10["se"].tolist() == approx([127.4472207, 191.4539052], rel=1e-6)


def test_a_continuous_covariate_as_in_lifelines():
    """WeibullAFTFitter with ancillary=True, in lifelines 0.30, whose search stops at about 1e-4."""
    res = weibull("time ~ log(voltage)", lb.datasets.load_insulating_fluid(), "~ log(voltage)")
    assert res.llf == approx(-160.618351977, abs=1e-8)
    assert res.params.tolist() == approx([65.504469, -17.926411, -3.186441, 0.858359], rel=1e-4)


class TestSeparateFits:
    """With the group in every formula, the model is that of each group fitted alone."""

    @pytest.mark.filterwarnings("ignore:The likelihood has a second peak")  # ghl's has
    @pytest.mark.parametrize("dist", [*(k for k, v in TRUTHS.items() if len(v) > 1), "gengamma"])
    def test_every_family(self, dist):
        truth = TRUTHS.get(dist, {"mu": 0.5, "sigma": 0.8, "Q": 0.3})
        shapes = [name for name in truth if name not in ("scale", "mu")]
        other = truth | {shapes[0]: 0.6 * truth[shapes[0]]}
        rows = two_groups(*(lb.distribution(dist, **each) for each in (truth, other)), 150, 3, 0.97)
        res = fit(BY_GROUP, rows, dist=dist, ancillary=dict.fromkeys(shapes, "~ g"))
        parts = alone(rows, dist, free=[name for name in truth if name == "scale"])
        assert res.llf == approx(sum(each.llf for each in parts), abs=1e-8)
        for t, kind in [(1.0, "reliability"), (1.0, "hazard"), (0.1, "quantile")]:
            separate = pd.concat([each.predict(t, kind) for each in parts]).to_numpy()
            assert res.predict(t, kind, at=GROUPS).to_numpy() == approx(separate, rel=1e-5)

    def test_names_and_summary(self):
        res, (a, b) = weibull(), (each.params for each in alone())
        assert res.params.to_dict() == approx(
            {
                "Intercept": np.log(a["scale"]),
                "g[T.b]": np.log(b["scale"] / a["scale"]),
                "shape:Intercept": np.log(a["shape"]),
                "shape:g[T.b]": np.log(b["shape"] / a["shape"]),
            }
        )
        assert "Surv(t, d) ~ g; shape ~ g" in str(res.summary())
        assert "log(shape)" in str(res.summary())
        assert res.df_model == res.model.df_model == 2
        assert res.t_test("shape:g[T.b] = 0").pvalue == approx(res.pvalues["shape:g[T.b]"])
        assert pickle.loads(pickle.dumps(res)).llf == res.llf

    @pytest.mark.parametrize("method", ["log", "profile"])
    def test_each_groups_shape(self, method):
        separate = [each.summary(method=method).to_frame().loc["shape"] for each in alone()]
        shapes = weibull().predict(kind="shape", method=method, at=GROUPS)
        assert shapes.to_numpy() == approx(np.array(separate), rel=1e-5)

    def test_late_entry_remaining_life_and_profiles(self):
        rows = ROWS.assign(entry=ROWS["t"] * np.resize([0, 0.3, 0.6], len(ROWS)))
        res = weibull("Surv(entry, t, d) ~ g", rows)
        parts = alone(rows, formula="Surv(entry, t, d) ~ 1")
        left = [each.mean_life(given=1) for each in parts]
        assert res.mean_life(at=GROUPS, given=1).tolist() == approx(left, rel=1e-7)
        profiled = pd.concat([each.predict(2, method="profile", given=1) for each in parts])
        joint = res.predict(2, method="profile", at=GROUPS, given=1)
        assert joint.to_numpy() == approx(profiled.to_numpy(), rel=1e-5)
        for kind in ("cox-snell", "deviance"):
            separate = pd.concat([each.residuals(kind) for each in parts])
            assert res.residuals(kind).to_numpy() == approx(separate.to_numpy(), abs=1e-6)

    def test_forecast_bootstrap_and_goodness(self):
        res, parts = weibull(), alone()
        expected = sum(each.forecast(0.3, reps=20, seed=1)["expected"] for each in parts)
        assert res.forecast(0.3, reps=200, seed=1)["expected"] == approx(expected)
        joint = res.predict(0.1, "quantile", method="bootstrap", at=GROUPS, reps=1500, seed=1)
        for (_, row), each in zip(joint.iterrows(), parts, strict=True):
            own = each.predict(0.1, "quantile", method="bootstrap", reps=1500, seed=2).iloc[0]
            # A limit from 1,500 replicates has an error of 0.07 standard errors.
            assert row.to_numpy() == approx(own.to_numpy(), abs=0.4 * own["se"])
        assert res.gof(60, seed=1)["pvalue"].min() > 0.05
        assert fit(BY_GROUP, ROWS, dist="weibull").gof(60, seed=1)["pvalue"].min() < 0.05

    def test_a_cured_share(self):
        lives = [
            lb.distribution(lb.Cure("weibull"), shape=2, scale=1, cured=cured)
            for cured in (0.3, 0.7)
        ]
        rows = pd.concat(
            pd.DataFrame({"t": life.rvs(100, seed=1), "g": g})
            for life, g in zip(lives, "ab", strict=True)
        )
        rows = rows.assign(t=rows["t"].clip(upper=4), d=(rows["t"] < 4) * 1)
        options = {"dist": lb.Cure("weibull"), "ancillary": {"cured": "~ g", "shape": "~ g"}}
        res, parts = fit(BY_GROUP, rows, **options), alone(rows, lb.Cure("weibull"))
        assert res.llf == approx(sum(each.llf for each in parts), abs=1e-8)
        shares = [each.params["cured"] for each in parts]
        assert res.reliability(100, at=GROUPS).tolist() == approx(shares, rel=1e-6)
        with pytest.raises(lb.NoEstimateError, match="cured:Intercept needs a proper prior"):
            fit(BY_GROUP, rows, prior=lb.Jeffreys(), **options)

    def test_failure_modes(self):
        rows = ROWS.assign(mode=np.resize(["x", "y", "y"], len(ROWS)))
        res, parts = weibull(rows=rows, cause="mode"), alone(rows, cause="mode")
        assert res.llf == approx(sum(each.llf for each in parts), abs=1e-8)
        lives = [each.mean_life() for each in parts]
        assert res.mean_life(at=GROUPS).tolist() == approx(lives, rel=1e-7)
        separate = pd.concat([each.predict([1, 2], "incidence", cause="x") for each in parts])
        joint = res.predict([1, 2], "incidence", cause="x", at=GROUPS)
        assert joint.index.tolist() == [(0, 1), (0, 2), (1, 1), (1, 2)]
        assert joint.to_numpy() == approx(separate.to_numpy(), rel=1e-5)

    def test_progressive_removals_by_group(self):
        rows = ROWS.query("d == 1").assign(removed=lambda x: np.resize([0, 2, 1], len(x)))
        res = weibull("t ~ g", rows, censoring=lb.Progressive("removed"))
        parts = alone(rows, formula="t ~ 1", censoring=lb.Progressive("removed"))
        assert res.llf == approx(sum(each.llf for each in parts), abs=1e-8)
        joint = res.next_failures(new=5, at={"g": "b"}, reps=1500, seed=1)
        assert joint.to_numpy() == approx(
            parts[1].next_failures(new=5, seed=1).to_numpy(), rel=0.15
        )

    def test_a_posterior(self):
        logs = {"scale": stats.norm(1, 1), "shape": stats.norm(0.5, 0.7)}
        prior = {f"g[{g}]": logs["scale"] for g in "ab"}
        prior |= {f"shape:g[{g}]": logs["shape"] for g in "ab"}
        own = {k: stats.lognorm(x.std(), scale=np.exp(x.mean())) for k, x in logs.items()}
        res = weibull("Surv(t, d) ~ 0 + g", shape="~ 0 + g", prior=prior, seed=1)
        parts = alone(prior=own)
        exact = pd.concat([each.predict(2) for each in parts])
        errors = (res.predict(2, at=GROUPS).to_numpy() - exact.to_numpy()) / exact[
            ["se"]
        ].to_numpy()
        assert np.abs(errors).max() < 0.05
        assert res.log_evidence == approx(sum(each.log_evidence for each in parts), abs=0.01)


def log_likelihood(rows, log_scale, log_shape, threshold=0.0):
    """Of a Weibull, summed over the last axis."""
    life = stats.weibull_min(np.exp(log_shape), threshold, np.exp(log_scale))
    t = rows["t"].to_numpy()
    return np.where(rows["d"], life.logpdf(t), life.logsf(t)).sum(axis=-1)


class TestBruteForce:
    @pytest.mark.parametrize("precise", ["a", "b"])
    def test_the_higher_of_two_peaks(self, precise):
        """The groups share a scale but lie far apart, so either could be the one that fixes it."""
        spread = {"a": 0.1, "b": 0.1, precise: 0.03}
        y = np.concatenate([m + spread[g] * np.linspace(-1, 1, 6) for g, m in [("a", 0), ("b", 3)]])
        rows = pd.DataFrame({"t": np.exp(y), "d": 1, "g": np.repeat(["a", "b"], 6)})
        b = (rows["g"] == "b").to_numpy()
        with np.errstate(all="ignore"):
            peaks = [
                -optimize.minimize(
                    lambda p: -log_likelihood(rows, p[0], np.where(b, p[2], p[1])), start
                ).fun
                for start in ([0, 2, -1], [3, -1, 2])
            ]
        assert abs(peaks[0] - peaks[1]) > 1
        assert weibull("t ~ 1", rows.drop(columns="d")).llf == approx(max(peaks), abs=1e-6)

    def test_a_threshold(self):
        options = {"dist": lb.Threshold("weibull"), "ancillary": {"shape": "~ g"}}
        with pytest.raises(lb.NoEstimateError, match="no peak in the threshold"):
            fit("Surv(t, d) ~ 1", ROWS.assign(t=ROWS["t"] + 5), **options)
        rows = two_groups(stats.weibull_min(2.2, 5, 2), stats.weibull_min(4, 5, 2))
        b = (rows["g"] == "b").to_numpy()
        res = fit("Surv(t, d) ~ 1", rows, **options)
        best = optimize.minimize(
            lambda p: -log_likelihood(rows, p[0], p[1] + p[2] * b, p[3]),
            [1, 0.3, 1, 4.9],
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-10},
        )
        assert res.llf == approx(-best.fun, abs=1e-7)
        assert res.params["threshold"] == approx(best.x[3], abs=1e-4)

    def test_a_posterior_with_a_covariate_far_from_zero(self):
        rows = ROWS[::4].assign(x=lambda r: np.where(r["g"] == "b", 31.0, 29.0))
        x = rows["x"].to_numpy()
        with pytest.warns(lb.LifeBayesWarning, match="scale .* does not exist"):
            res = weibull("Surv(t, d) ~ 1", rows, "~ x", prior=lb.Jeffreys())
        scale, centre, slope = np.meshgrid(
            *(np.linspace(*ends, 45) for ends in [(-0.2, 2.6), (-1, 2), (-1, 2)]), indexing="ij"
        )
        log_shape = centre[..., None] + slope[..., None] * (x - 30)
        with np.errstate(all="ignore"):
            weight = np.exp(log_likelihood(rows, scale[..., None], log_shape))
        weight /= weight.sum()
        assert res.params["shape:x"] == approx((weight * slope).sum(), rel=1e-3)
        reliability = np.exp(-((2 / np.exp(scale)) ** np.exp(centre + slope)))
        assert res.reliability(2, at={"x": 31}) == approx((weight * reliability).sum(), rel=1e-3)


@settings(max_examples=8)
@given(st.floats(-300, 300), st.floats(-4, 4), st.floats(-6, 6))
def test_no_unit_or_origin_matters(origin, log_size, log_unit):
    size, unit = 10**log_size, 10**log_unit
    x = np.linspace(0, 1, len(ROWS))
    plain = weibull("Surv(t, d) ~ g + x", ROWS.assign(x=x), "~ x")
    moved = ROWS.assign(x=size * (x + origin), t=unit * ROWS["t"])
    res = weibull("Surv(t, d) ~ g + x", moved, "~ x")
    assert res.tvalues["shape:x"] == approx(plain.tvalues["shape:x"], rel=1e-6)
    there = res.predict(2 * unit, at={"g": "a", "x": size * (0.5 + origin)})
    assert there.to_numpy() == approx(plain.predict(2, at={"g": "a", "x": 0.5}).to_numpy(), 1e-6)


def test_weak_priors_do_not_depend_on_a_covariates_origin():
    rows = ROWS.assign(x=(ROWS["g"] == "b") * 1.0)
    near = weibull(rows=rows, shape="~ x", prior=lb.Weak(), seed=1)
    far = weibull(rows=rows.assign(x=1000 + 50 * rows["x"]), shape="~ x", prior=lb.Weak(), seed=2)
    assert 50 * far.params["shape:x"] == approx(near.params["shape:x"], abs=0.01)
    assert far.log_evidence == approx(near.log_evidence, abs=0.02)
    assert near.params["shape:x"] == approx(near.mle.params["shape:x"], abs=0.05)


def test_held_coefficients_offsets_and_no_covariates():
    common = fit(BY_GROUP, ROWS, dist="weibull")
    assert weibull(shape="~ 1").params.equals(common.params)
    assert weibull(fixed={"shape:g[T.b]": 0}).llf == approx(common.llf, abs=1e-9)
    offset = weibull(rows=ROWS.assign(b=0.7 * (ROWS["g"] == "b")), shape="~ offset(b)")
    assert offset.llf == approx(weibull(fixed={"shape:g[T.b]": 0.7}).llf, abs=1e-9)
    known = weibull(fixed={"shape:Intercept": 0, "shape:g[T.b]": np.log(2)})
    parts = [alone(fixed={"shape": 1})[0], alone(fixed={"shape": 2})[1]]
    assert known.llf == approx(sum(each.llf for each in parts), abs=1e-9)


def test_a_family_of_your_own_with_a_rate():
    class Rated(lb.Family):
        parameters = ["rate", "k"]

        def cdf(self, t, rate, k):
            return 1 - np.exp(-((rate * t) ** k))

    rows = ROWS.assign(x=np.linspace(0, 1, len(ROWS)))
    own = fit("Surv(t, d) ~ 1", rows, dist=Rated, ancillary={"k": "~ g + x"})
    builtin = weibull("Surv(t, d) ~ 1", rows, "~ g + x")
    assert own.params["rate"] == approx(1 / builtin.params["scale"], rel=1e-7)
    b10 = [each.predict(0.1, "quantile", at={"g": "a", "x": 0}) for each in (own, builtin)]
    assert b10[0].to_numpy() == approx(b10[1].to_numpy(), rel=1e-6)


def test_a_long_sample():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(15_000, 2)), columns=["x", "z"]).assign(d=1)
    rows["t"] = np.exp(rows["x"] - rows["z"]) * rng.weibull(np.exp(0.5 + 0.4 * rows["z"]))
    res = weibull("Surv(t, d) ~ x + z", rows, "~ z")
    assert (np.abs(res.params - [0, 1, -1, 0.5, 0.4]) < 3 * res.bse).all()
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-6


def test_likelihood_ratios_check_the_ancillary_formulas():
    full, common = weibull(), fit(BY_GROUP, ROWS, dist="weibull")
    assert full.compare_lr_test(common)[::2] == approx((2 * (full.llf - common.llf), 1))
    wider = fit(BY_GROUP, ROWS, dist="gengamma", ancillary={"sigma": "~ g"})
    assert wider.compare_lr_test(full)[2] == 1
    rows = ROWS.assign(h=np.resize(list("uvw"), len(ROWS)))
    with pytest.raises(lb.LifeBayesError, match="not nested"):
        weibull(rows=rows, shape="~ h").compare_lr_test(full)


def test_ratios_say_when_lives_differ_by_more_than_a_stretch():
    with pytest.warns(lb.LifeBayesWarning, match="g acts on shape too"):
        weibull().ratios()
    with pytest.raises(lb.LifeBayesError, match="depends on the condition"):
        weibull().ratios("hazard")


def test_plots_give_each_group_its_own_slope():
    lines = weibull().plot("probability").get_lines()
    curves = [each.get_xydata() for each in lines if len(each.get_xydata()) == 61]
    slopes = [np.polyfit(np.log(c[:, 0]), np.log(-np.log1p(-c[:, 1])), 1)[0] for c in curves]
    assert slopes == approx([each.params["shape"] for each in alone()])


def test_units_moved_to_a_condition_follow_its_curve():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"x": rng.uniform(-1, 1, 1500)})
    spared = rng.random(1500) < 1 / (1 + np.exp(-2 * rows["x"]))
    t = np.where(spared, np.inf, rng.weibull(np.exp(0.7 + 0.5 * rows["x"])))
    rows = rows.assign(t=np.minimum(t, 4), d=(t < 4) * 1)
    both = {"cured": "~ x", "shape": "~ x"}
    res = fit("Surv(t, d) ~ 1", rows, dist=lb.Cure("weibull"), ancillary=both)
    ax = res.plot(at={"x": 0.5})
    (steps,) = (each.get_xydata() for each in ax.get_lines() if "moved" in each.get_label())
    steps = steps[np.isfinite(steps).all(axis=1)]
    assert steps[:, 1] == approx(res.reliability(steps[:, 0], at={"x": 0.5}).to_numpy(), abs=0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ancillary": "~ g"}, "a dict of formulas"),
        ({"ancillary": {"shap": "~ g"}}, "Did you mean 'shape'"),
        ({"ancillary": {"scale": "~ g"}}, "go in the formula itself"),
        ({"ancillary": {"shape": "t ~ g"}}, "a right side alone"),
        ({"ancillary": {"shape": "~ gg"}}, "gg"),
        ({"ancillary": {"shape": "~ g"}, "fixed": {"shape": 2}}, "take the place of shape"),
        ({"ancillary": {"shape": "~ g"}, "dist": "exponential"}, "no parameter but its time scale"),
        ({"ancillary": {"threshold": "~ g"}, "dist": lb.Threshold("weibull")}, "spike"),
        ({"ancillary": {"shape": "~ g"}, "method": "mps"}, "covariates"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(lb.LifeBayesError, match=words):
        fit("Surv(t, d) ~ 1", ROWS, **{"dist": "weibull", **options})


def test_blanks_and_groups_that_give_no_shape():
    rows = ROWS.assign(h=ROWS["g"].where(ROWS.index != 3))
    with pytest.raises(lb.DataError, match="missing"):
        weibull(rows=rows, shape="~ h")
    assert weibull(rows=rows, shape="~ h", missing="drop").llf == weibull(rows=ROWS.drop(3)).llf
    one = pd.concat([ROWS, pd.DataFrame({"t": [2.0], "d": 1, "g": "c"})], ignore_index=True)
    with pytest.raises(
        lb.NoEstimateError, match=r"shape:g\[T.c\] runs to infinity.*one failure time at g = 'c'"
    ):
        weibull(rows=one)
    with pytest.raises(lb.NoEstimateError, match="improper"):
        weibull(rows=one, prior=lb.Jeffreys())
