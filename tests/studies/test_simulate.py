"""A study's replicates equal single fits, and its tables agree with the published ones."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.oracle import TRUTHS
from support.physical import PHYSICAL
from support.samples import JANG_PRIOR, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Contaminated, Estimator, Gamma, Linex, Progressive, Quasi, fit, simulate
from lifebayes.families.distribution import Distribution
from lifebayes.families.registry import find_law
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import credible_limits
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.quantities import Quantities

SCHEME = Progressive("0*6, 8, 0*5", unobserved=1)


def as_fit(study, replicate, estimator, dist, scheme, **options):
    result = fit(
        study.sample(replicate),
        dist=dist,
        censoring=scheme,
        prior=estimator.prior,
        loss=estimator.loss,
        method=estimator.method,
        seed=1,
        **options,
    )
    return result, [*result.params, result.reliability(0.7), result.hazard(0.7)]


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator(),
        Estimator(JANG_PRIOR),
        Estimator(JANG_PRIOR, Linex(1), "lindley"),
        Estimator(JANG_PRIOR, lb.Entropy(0.5), "tierney-kadane"),
        Estimator(JANG_PRIOR, lb.AbsoluteError()),
        Estimator(JANG_PRIOR, lb.ZeroOne()),
        Estimator({"c": Gamma(3, 1), "k": Contaminated(Gamma(4, 2), 0.3)}),
        Estimator({"c": lb.EmpiricalBayes(), "k": Gamma(2, 2)}),
        Estimator(JANG_PRIOR, method="mcmc"),
    ],
    ids=repr,
)
def test_a_replicate_equals_fit_on_its_sample(estimator):
    study = simulate("burr12", {"c": 3, "k": 1}, SCHEME, {"it": estimator}, t=0.7, reps=3, seed=1)
    for replicate in range(3):
        result, expected = as_fit(study, replicate, estimator, "burr12", SCHEME)
        found = study.estimates.iloc[replicate].to_numpy()
        if estimator.method == "mcmc":  # two runs differ by their Monte Carlo errors
            assert (
                abs(found[:2] - result.params)
                < 6 * result.bse / np.sqrt(result.posterior.diagnostics["ess"])
            ).all()
        else:
            assert found == approx(expected, rel=1e-6)


@pytest.mark.parametrize("scheme", PHYSICAL, ids=repr)
def test_every_scheme_in_a_padded_batch(scheme):
    for estimator in (Estimator(), Estimator(WEIBULL_PRIOR)):
        study = simulate(
            "weibull", {"shape": 1.5, "scale": 2}, scheme, {"it": estimator}, t=0.7, reps=40, seed=2
        )
        for (*_, replicate), found in study.estimates.dropna()[:5].iterrows():
            assert found.to_numpy() == approx(
                as_fit(study, replicate, estimator, "weibull", scheme)[1], rel=1e-6
            )


@pytest.mark.filterwarnings("ignore:The likelihood has a second peak")  # ghl's has
@pytest.mark.parametrize("dist", TRUTHS)
def test_every_family(dist):
    scheme, names = lb.TypeI(40, 3.0), list(TRUTHS[dist])
    prior = {
        name: stats.lognorm(0.4, scale=value) for name, value in list(TRUTHS[dist].items())[:2]
    }
    held = {name: TRUTHS[dist][name] for name in names[2:]}
    for estimator in (Estimator(), Estimator(prior, Linex(1))):
        study = simulate(
            dist,
            TRUTHS[dist],
            scheme,
            {"it": estimator},
            t=0.7,
            reps=8,
            seed=1,
            free=names[:2],
            fixed=list(held),
        )
        (*_, replicate), found = next(study.estimates.dropna().iterrows())
        assert found.to_numpy() == approx(
            as_fit(study, replicate, estimator, dist, scheme, free=names[:2], fixed=held)[1],
            rel=1e-6,
        )


def test_failed_replicates_are_counted_and_shown():
    study = simulate(
        "exponential",
        {"rate": 0.1},
        {"short": lb.TypeI(10, 1)},
        {"MLE": Estimator(), "Bayes": Estimator(Gamma(1, 1))},
        reps=3000,
        seed=1,
    )
    failed = study.table["failed"]
    assert (
        failed["short", "MLE", "rate"]
        == study.estimates["rate"].isna().sum()
        == approx(3000 / np.e, abs=90)
    )
    assert failed["short", "Bayes", "rate"] == 0
    assert f"{failed.max():,}" in str(study.summary())
    kept = study.estimates.loc[("short", "MLE"), "rate"].dropna()
    row = study.table.loc["short", "MLE", "rate"]
    assert list(row[["mean", "mean_mcse", "mse", "mse_mcse"]]) == approx(
        [kept.mean(), kept.sem(), ((kept - 0.1) ** 2).mean(), ((kept - 0.1) ** 2).sem()]
    )


def test_samples_do_not_depend_on_the_estimators():
    studies = [
        simulate("ghl", {"shape": 1}, SCHEME, each, reps=5, seed=1)
        for each in (None, {"b": Estimator(Gamma(1, 1), method="lindley")})
    ]
    assert np.array_equal(studies[0].sample(4), studies[1].sample(4))


def test_progress_shows_only_when_asked_or_watched(capsys):
    simulate("exponential", {"rate": 1}, SCHEME, reps=10)
    assert capsys.readouterr() == ("", "")
    simulate("exponential", {"rate": 1}, SCHEME, reps=10, progress=True)
    assert "rep" in capsys.readouterr().err


def test_bootstrap_and_profile_intervals_in_a_study():
    estimators = {name: Estimator(interval=name) for name in ("bootstrap", "profile")}
    coverage = simulate(
        "exponential", {"rate": 2}, lb.TypeII(9, 5), estimators, alpha=0.1, reps=1500, seed=1
    ).table["coverage"]
    pivot = stats.gamma(5)
    assert coverage.iloc[0] == approx(np.ptp(pivot.cdf(25 / pivot.ppf([0.05, 0.95]))), abs=0.03)
    assert coverage.iloc[1] == approx(0.894, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 10**9}, "limit"),
        ({"reps": 10**7, "t": np.arange(1, 50)}, "limit"),
        ({"censoring": lb.TypeII(10**11, 10**10)}, "limit"),
        ({"censoring": lb.TypeII(10)}, "needs r"),
        ({"params": {}}, "needs a value for shape"),
        ({"estimators": [Estimator()]}, "must be a dict"),
        ({"estimators": {"a": Estimator(interval="profile")}}, "alpha"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        simulate(**{"dist": "ghl", "params": {"shape": 1}, "censoring": SCHEME, **options})


@pytest.mark.parametrize(
    ("dist", "prior", "scheme"),
    [
        ("ghl", {"shape": Gamma(3, 2), "scale": Gamma(6, 6)}, Progressive("2, 0, 0, 3")),
        ("exhl", {"shape": Gamma(2, 2)}, lb.GeneralizedHybridI(12, 2, 6, 0.5)),
        ("weibull", {"shape": Gamma(6, 3), "scale": Gamma(4, 2)}, lb.TypeI(8, 1.5)),
        ("burr12", {"c": Gamma(6, 2), "k": Gamma(4, 3)}, Progressive("0, 2, 0, 1", unobserved=1)),
    ],
)
@pytest.mark.parametrize("method", ["equal-tailed", "hpd"])
def test_credible_intervals_cover_when_parameters_come_from_the_prior(dist, prior, scheme, method):
    rng, law, reps = (
        np.random.default_rng(1),
        find_law(dist),
        600 if method == "equal-tailed" else 250,
    )
    held = {name: np.zeros(()) for name in law.links if name not in prior}
    truth = held | {
        name: np.log(rng.gamma(each.shape, 1 / each.rate, reps)) for name, each in prior.items()
    }
    sample = scheme._simulate(Distribution(law, truth), rng, reps)
    quantities = Quantities(law)
    with np.errstate(all="ignore"):
        posterior = build_posterior(Likelihood(law, sample, held), prior, "exact", rng)
        for quantity in [*map(quantities.parameter, prior), quantities.reliability(1.0)]:
            lower, upper = credible_limits(posterior, quantity, 0.3, method)
            value = quantity.value(truth)
            assert np.mean((lower < value) & (value < upper)) == approx(
                0.7, abs=3.3 * np.sqrt(0.21 / reps)
            )


def within_error(row, column, expected, rounding):
    return abs(row[column] - expected) < 3.5 * row[f"{column}_mcse"] + rounding


def test_kims_study():
    prior = Gamma(1.5, 1.5)
    estimators = {
        "MLE": Estimator(),
        "SE": Estimator(prior),
        "LINEX": Estimator(prior, Linex(2)),
        "entropy": Estimator(prior, lb.Entropy(-0.5)),
    }
    table = simulate(
        "ghl",
        {"shape": 0.754},
        {10: Progressive("5, 0*2, 5, 0*6"), 20: Progressive("0*20")},
        estimators,
        reps=100_000,
        seed=1,
    ).table
    exact = [0.09475, 0.07365, 0.04859, 0.06786, 0.03657, 0.03371, 0.02714, 0.03217]
    for (_, row), expected in zip(table.iterrows(), exact, strict=True):
        assert within_error(row, "mse", expected, 5e-6)


def test_lees_study():
    estimators = {
        "Quasi(1)": Estimator(Quasi(1)),
        "Quasi(-1)": Estimator(Quasi(-1)),
        "MLE": Estimator(),
    }
    table = simulate(
        "exhl",
        {"shape": 0.5},
        lb.GeneralizedHybridI(20, 10, 18, 1),
        estimators,
        reps=20_000,
        seed=1,
    ).table
    # The reference is itself from 20,000 runs, so the difference has √2 times our error.
    for (_, row), rmse, bias in zip(
        table.iterrows(), (0.127, 0.159, 0.127), (0.027, 0.080, 0.026), strict=True
    ):
        assert row["bias"] == approx(bias, abs=3 * np.sqrt(2) * row["mean_mcse"] + 5e-4)
        assert row["rmse"] == approx(rmse, abs=3 * np.sqrt(2) * row["mse_mcse"] / (2 * rmse) + 5e-4)


def test_jangs_study():
    estimators = {"MLE": Estimator(), "Lindley": Estimator(JANG_PRIOR, method="lindley")}
    table = simulate(
        "burr12",
        {"c": 3, "k": 1},
        Progressive("0*6, 15, 0*7", unobserved=1),
        estimators,
        reps=1000,
        seed=1,
    ).table
    for (_, row), expected in zip(table.iterrows(), (3.26, 1.11, 2.965, 0.878), strict=True):
        assert row["mean"] == approx(expected, abs=3 * np.sqrt(2) * row["mean_mcse"] + 5e-3)


@pytest.mark.parametrize(
    ("scheme", "means", "variances"),
    [
        (lb.TypeII(50, 30), [2.2641, 2.1263, 2.0690], [0.1558, 0.1461, 0.1304]),
        (lb.Bartholomew(50, 0.3), [2.4202, 2.1187, 2.0000], None),
    ],
)
def test_chaturvedis_study(scheme, means, variances):
    estimators = {eps: Estimator(Contaminated(Gamma(4, 0.5), eps)) for eps in (0, 0.2, 1)}
    table = simulate(
        "ghl", {"shape": 2, "scale": 1.2}, scheme, estimators, reps=40_000, seed=1
    ).table
    for (_, row), expected in zip(table.iterrows(), means, strict=True):
        assert within_error(row, "mean", expected, 5e-5)
    if variances:
        # A variance goes as the mean squared, so its relative error is twice the mean's.
        assert list(table["posterior_var"]) == approx(
            variances, rel=3.5 * 2 * (table["mean_mcse"] / table["mean"]).max() + 4e-4
        )
        assert list(table["posterior_risk"]) == approx(list(table["posterior_var"]))


class FourParameters(lb.Family):
    parameters = ["a", "b", "c", "d"]

    def cumulative_hazard(self, t, a, b, c, d):
        return a * t**b + c * t**d

    def hazard(self, t, a, b, c, d):
        return a * b * t ** (b - 1) + c * d * t ** (d - 1)


def test_a_sampled_posterior_in_a_batch():
    truth, scheme = {"a": 0.3, "b": 0.6, "c": 0.2, "d": 3.0}, lb.TypeII(20, 15)
    estimator = Estimator({name: Gamma(20, 20 / value) for name, value in truth.items()})
    study = simulate(FourParameters, truth, scheme, {"it": estimator}, t=0.7, reps=3, seed=1)
    for replicate in range(3):
        result, _ = as_fit(study, replicate, estimator, FourParameters, scheme)
        assert "importance" in str(result.summary())
        assert (abs(study.estimates.iloc[replicate, :4] - result.params) < 0.01 * result.bse).all()
