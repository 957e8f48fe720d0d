"""A quick slice of the test of combinations. `combinations/__main__.py` runs the whole."""

from itertools import combinations

import pytest
from combinations.laws import check
from combinations.requests import FACTORS, MEANINGLESS, REFUSED, Request, draw, pairs_of

from lifebayes.families.wrapped import CureLaw
from lifebayes.priors import Gamma

REQUESTS = draw(0)
PLAIN = Request(
    **{name: levels[0] for name, levels in FACTORS.items()} | {"unit": 1.0, "data": "status"},
    seed=1,
)
ONCE_WRONG = [
    # The highest peak grows from the lower peak of the fit without ancillary covariates.
    {
        "cure": True,
        "covariates": "number",
        "offset": True,
        "ancillary": True,
        "size": "few",
        "seed": 262199,
    },
    # The threshold's spike passes the peak.
    {
        "threshold": True,
        "covariates": "factor",
        "offset": True,
        "ancillary": True,
        "size": "few",
        "seed": 585870,
    },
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


def label(request):
    return ", ".join(
        name if level is True else str(level) for name, level in request._asdict().items() if level
    )


def test_the_requests_cover_every_pair():
    for one, other in combinations(FACTORS, 2):
        met = {(getattr(each, one), getattr(each, other)) for each in REQUESTS}
        for a in FACTORS[one]:
            for b in FACTORS[other]:
                assert (a, b) in met or frozenset([(one, a), (other, b)]) in MEANINGLESS


@pytest.mark.parametrize("request_", cheapest_of_each_level(), ids=label)
def test_the_laws_hold(request_):
    check(request_)


@pytest.mark.parametrize(
    "changes", ONCE_WRONG, ids=lambda changes: label(PLAIN._replace(**changes))
)
def test_requests_that_once_showed_a_fault(changes):
    check(PLAIN._replace(**changes))


def test_what_the_manual_refuses_is_refused_for_its_reason():
    refused = [each for each in REQUESTS if not REFUSED.keys().isdisjoint(pairs_of(each))]
    assert [check(each) for each in refused] == [{"documented refusal"}] * len(REFUSED)


def test_a_wrong_likelihood_is_caught(monkeypatch):
    request = PLAIN._replace(cure=True)
    assert {"llf", "held", "peak", "estimate", "standard error", "twin"} <= check(request)
    right = CureLaw.log_density
    monkeypatch.setattr(CureLaw, "log_density", lambda *given: right(*given) + 1e-6)
    with pytest.raises(AssertionError, match="llf is"):
        check(request)


def test_a_wrong_posterior_is_caught(monkeypatch):
    request = PLAIN._replace(estimator="bayes", prior="gamma", loss="squared")
    assert {"Bayes estimate", "posterior sd", "level", "lower limit", "twin"} <= check(request)
    right = Gamma._log_density
    monkeypatch.setattr(Gamma, "_log_density", lambda *given: 1.05 * right(*given))
    with pytest.raises(AssertionError, match="stated"):
        check(request)
