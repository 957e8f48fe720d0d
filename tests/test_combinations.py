"""A quick slice of the test of combinations. `combinations/__main__.py` runs the whole."""

from itertools import combinations

import pytest
from combinations.heard import heard
from combinations.laws import check
from combinations.requests import FACTORS, MEANINGLESS, REFUSED, draw, label, labelled, pairs_of
from combinations.trial import Trial

import lifebayes as lb
from lifebayes.inference.posteriors import tails
from lifebayes.models.cure import CureModel
from lifebayes.priors import Gamma

REQUESTS = draw(0)
BENT_RIDGE = (
    "gamma, number, offset, ancillary, late entry, few, 1.0, bayes, jeffreys, squared, hazard,"
    " 228198"
)
# Requests that showed a fault, as their labels.
ONCE_WRONG = [
    # The highest peak grows from the lower peak of the fit without ancillary covariates.
    "weibull, cure, number, offset, ancillary, status, few, 1.0, mle, parameter, 262199",
    # A threshold's spike passes the peak; the peak is a corner; there is no spike at all.
    "weibull, threshold, factor, offset, ancillary, status, few, 1.0, mle, parameter, 585870",
    "exponential, threshold, intervals, 1000.0, profile, quantile, 533326",
    "gamma, threshold, number, intervals, few, 10000000.0, profile, quantile, 984050",
    "weibull, threshold, offset, ancillary, intervals, 1e-06, mle, reliability, 944598",
    # The threshold was put at the end of an interval.
    "gompertz, threshold, offset, intervals, few, 1000.0, profile, parameter, 778756",
    # A limit of the family is higher, at another vertex of the thresholds that the failures allow.
    "gompertz, cure, threshold, factor, offset, weights, few, 1e-06, mle, residuals, 295060",
    # A spike was blamed, though no failure was timed.
    "gengamma, threshold, inspections, few, 1e-06, mle, reliability, 262840",
    # A left-censored row swamped the exposure.
    "gompertz, offset, intervals, few, 1.0, bayes, weak, squared, hazard, 574856",
    # A threshold's pole passed for an infinite mean.
    "loglogistic, threshold, offset, ancillary, intervals, few, 1e-06, bayes, weak, entropy,"
    " hazard, 972561",
    # A search for the posterior's mode began on the boundary, and every mean passed for infinite.
    "exponential, threshold, number, complete, 1.0, bayes, weak, squared, parameter, 4",
    # A rate passed for running away, because of the unit of time.
    "printed with no time scale, cure, factor, offset, late entry, few, 10000000.0, mle, quantile,"
    " 191722",
    "printed with no time scale, ancillary, status, few, 10000000.0, mle, hazard, 992764",
    # A step in the shape was too coarse for the units that a cured share hid.
    "printed with no time scale, cure, factor, ancillary, intervals, 1000.0, mle, hazard, 796814",
    # A ripple in the density moved the mode and the shortest interval.
    "printed with no scale or power, cure, offset, weights, many, 1e-06, bayes hpd, jeffreys,"
    " zero-one, failure given an age, 679028",
    # Proper posteriors passed for improper.
    "printed with a rate, cure, intervals, few, 1000.0, bayes, jeffreys, absolute, residuals,"
    " 241463",
    "lognormal, factor, offset, ancillary, progressive, few, 1.0, bayes, jeffreys, absolute,"
    " reliability, 93153",
    *(
        f"printed with no time scale, {rest}, bayes, jeffreys, absolute, reliability, {seed}"
        for rest, seed in [
            ("factor, progressive, few, 1000.0", 875128),
            ("factor, ancillary, intervals, 10000000.0", 259813),
            ("cure, status, few, 1000.0", 878026),
            ("cure, threshold, offset, status, few, 10000000.0", 123960),
        ]
    ),
    *(
        f"printed with no scale or power, {rest}, bayes, jeffreys, absolute, reliability, {seed}"
        for rest, seed in [
            ("complete, few, 10000000.0", 941701),
            ("cure, threshold, progressive, few, 10000000.0", 999828),
        ]
    ),
]


def cost(request):
    features = (
        request.cure,
        request.threshold,
        request.covariates,
        request.ancillary,
        request.modes,
    )
    dear = request.family == "gengamma", request.estimator == "mcmc", request.prior == "vague"
    return (1 + sum(map(bool, features)) + sum(dear)) * (3 if request.prior else 1)


def cheapest_of_each_level():
    answered = sorted(
        (each for each in REQUESTS if REFUSED.keys().isdisjoint(pairs_of(each))), key=cost
    )
    return {
        next(each for each in answered if getattr(each, name) == level): None
        for name, levels in FACTORS.items()
        for level in levels
    }


def test_the_requests_cover_every_pair():
    for one, other in combinations(FACTORS, 2):
        met = {(getattr(each, one), getattr(each, other)) for each in REQUESTS}
        for a in FACTORS[one]:
            for b in FACTORS[other]:
                assert (a, b) in met or frozenset([(one, a), (other, b)]) in MEANINGLESS


@pytest.mark.parametrize("request_", cheapest_of_each_level(), ids=label)
def test_the_laws_hold(request_):
    check(request_)


@pytest.mark.parametrize("request_", ONCE_WRONG)
def test_requests_that_once_showed_a_fault(request_):
    check(labelled(request_))


def test_what_the_manual_refuses_is_refused_for_its_reason():
    refused = [each for each in REQUESTS if not REFUSED.keys().isdisjoint(pairs_of(each))]
    assert [check(each) for each in refused] == [{"documented refusal"}] * len(REFUSED)


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_a_level_ridge_that_bends_is_improper(unit):
    """After late entry, the gamma's likelihood has a positive limit as its shape runs to 0."""
    with pytest.raises(lb.NoEstimateError, match="the posterior is improper"):
        Trial(labelled(BENT_RIDGE), unit).fit()


def test_weights_that_run_off_are_refused_if_the_ridge_is_missed(monkeypatch):
    monkeypatch.setattr(tails, "_regain_ridges", lambda *given: None)
    with pytest.raises(lb.NoEstimateError, match="probably improper"):
        Trial(labelled(BENT_RIDGE), twin=True).fit()


def test_an_overflow_where_the_density_has_underflowed_is_no_infinite_expectation():
    """For a posterior as narrow as this, E[R^-p]^(-1/p) is close to mean - (p + 1) var / 2 mean."""
    text = (
        "gengamma, offset, ancillary, intervals, many, 1.0, bayes, jeffreys, squared, plot, 88479"
    )
    trial = Trial(labelled(text))
    result = heard(trial.fit).result
    mean, entropy = (
        result.predict(trial.age, loss=loss, **trial.at).iloc[0]
        for loss in (lb.SquaredError(), lb.Entropy(0.5))
    )
    expected = mean["estimate"] - 0.75 * mean["se"] ** 2 / mean["estimate"]
    assert entropy["estimate"] == pytest.approx(expected, abs=5e-5)


def test_a_wrong_likelihood_is_caught(monkeypatch):
    request = labelled("weibull, cure, status, 1.0, mle, parameter, 1")
    assert {"llf", "held", "peak", "estimate", "standard error", "twin"} <= check(request)
    right = CureModel.log_density
    monkeypatch.setattr(CureModel, "log_density", lambda *given: right(*given) + 1e-6)
    with pytest.raises(AssertionError, match="llf is"):
        check(request)


def test_a_wrong_posterior_is_caught(monkeypatch):
    request = labelled("weibull, status, 1.0, bayes, gamma, squared, parameter, 1")
    assert {"Bayes estimate", "posterior sd", "level", "lower limit", "twin"} <= check(request)
    right = Gamma._log_density
    monkeypatch.setattr(Gamma, "_log_density", lambda *given: 1.05 * right(*given))
    with pytest.raises(AssertionError, match="stated"):
        check(request)
