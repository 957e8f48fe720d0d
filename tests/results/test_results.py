"""What every result offers: the shapes of its answers, comparisons, refusals and pickling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support.oracle import loglik
from support.samples import JANG, JANG_PRIOR, KIM, SMALL, SMALL_ROWS, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, Linex, fit

FLUID = lb.datasets.load_insulating_fluid()


@pytest.mark.parametrize("prior", [None, WEIBULL_PRIOR])
def test_shapes_of_the_answers(prior):
    result = fit(**SMALL, dist="weibull", prior=prior)
    assert isinstance(result, lb.BayesResults if prior else lb.MLEResults)
    assert (
        list(result.params.index)
        == list(result.bse.index)
        == list(result.cov_params().columns)
        == ["shape", "scale"]
    )
    assert list(result.conf_int().columns) == ["lower", "upper"]
    assert type(result.reliability(1)) is float
    assert list(result.hazard([2, 0.5]).index) == [2, 0.5]
    assert list(result.predict(0.1, "quantile").columns) == ["estimate", "se", "lower", "upper"]
    assert (result.nobs, result.n_failures, result.fixed) == (19, 8, {})
    assert result.llf == approx(
        loglik("weibull", {"shape": 0.9743233571, "scale": 9.2254242856}, **SMALL_ROWS)
    )
    params = result.params
    params[:] = 0
    assert result.params.all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.reliability(-1), "0 or more"),
        (lambda r: r.quantile(10), "between 0 and 1"),
        (lambda r: r.conf_int(95), "alpha"),
        (lambda r: r.conf_int(method="hpd"), "'profile'"),
        (lambda r: r.predict(1, "cdf"), "Unknown kind"),
        (lambda r: r.estimate(lambda rate: rate), "Unknown parameter 'rate'"),
        (lambda r: r.reliability(1, loss=Linex(1)), "needs a prior"),
        (lambda r: r.reliability(1, at={"x": 1}), "has none"),
        (lambda r: r.compare(0.5), "t=0.5"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        call(fit(**KIM))


def test_compare():
    result = fit(**KIM, prior=Gamma(1, 1), loss=Linex(1.5))
    table = result.compare(
        lb.Entropy(1.5), Linex(1.5), lb.Quasi(0.5), fit(KIM["data"], dist="weibull"), t=0.5
    )
    assert list(table.index) == [
        "MLE",
        "SquaredError()",
        "Linex(1.5)",
        "Entropy(1.5)",
        "Quasi(0.5)",
        "weibull, MLE",
    ]
    assert list(table.columns) == ["shape", "scale", "R(0.5)", "h(0.5)"]
    assert list(table["shape"][:5]) == approx(
        [0.35001, 0.37726, 0.36587, 0.32458, 0.36019], abs=5.1e-6
    )
    assert list(fit(**KIM).compare(Gamma(1, 1))["shape"]) == approx([0.35001, 0.37726], abs=5.1e-6)


def test_results_pickle():
    results = [
        fit(**JANG, prior=JANG_PRIOR, method="lindley"),
        fit(**KIM, prior=lb.Contaminated(Gamma(4, 4), 0.3)),
        fit("time ~ log(voltage)", FLUID, dist="gamma"),
    ]
    for result, at in zip(results, (None, None, {"voltage": 30}), strict=True):
        expected = result.summary(t=1, at=at).to_frame()
        pd.testing.assert_frame_equal(
            pickle.loads(pickle.dumps(result)).summary(t=1, at=at).to_frame(), expected
        )


def test_one_warning_names_the_first_few_missing_entries():
    result = fit([1, 2, 4], dist="exponential", prior=Gamma(1, 1))
    with pytest.warns(lb.LifeBayesWarning) as caught:
        values = result.quantile(np.arange(1, 10) / 10, loss=Linex(-1))
    assert values.isna().all() and len(caught) == 1
    assert "quantile(0.1), quantile(0.2), quantile(0.3) and 6 more" in str(caught[0].message)


@pytest.mark.parametrize("prior", [None, Gamma(1, 1)])
def test_no_times_give_no_rows(prior):
    result = fit(**KIM, prior=prior)
    assert result.reliability([]).empty and result.predict([]).shape == (0, 4)
    assert list(result.summary(t=[]).to_frame().index) == ["shape"]


def test_a_bayes_fit_with_no_mle_is_not_told_to_use_priors():
    data = {"data": [3, 3, 3], "dist": "weibull"}
    with pytest.raises(lb.NoEstimateError, match="proper prior for every parameter"):
        fit(**data)
    result = fit(**data, prior=WEIBULL_PRIOR)
    for call in (lambda: result.aic, result.compare):
        with pytest.warns(lb.LifeBayesWarning, match="no finite MLE") as caught:
            call()
        assert "prior" not in str(caught[0].message)
