"""LifetimeModel, as statsmodels and its users expect it to behave."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import minimize
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.stats import sandwich_covariance
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support.frames import COUNTED
from support.samples import JANG, SMALL, WEIBULL_PRIOR

import lifebayes as lb
from lifebayes import Gamma, fit

LIFE = stats.weibull_min(1.3, scale=7)

FLUID = lb.datasets.load_insulating_fluid()


# survreg with robust=TRUE and with cluster=lot, each row repeated by its count: the errors of the
# coefficients and of the log scale. For intervals, survival 3.5's scores of the scale do not sum to
# 0, so there its fit and information are joined with scores from differences of pweibull.
@pytest.mark.parametrize(
    ("formula", "weights", "robust", "clustered"),
    [
        (
            "Surv(t, d) ~ x",
            None,
            [0.566460925, 0.00591859642, 0.205284414],
            [0.578294379, 0.00735948684, 0.114809435],
        ),
        (
            "Surv(t, d) ~ x",
            "n",
            [0.46814241, 0.00505972143, 0.167880403],
            [0.754837286, 0.00881408668, 0.157145573],
        ),
        (
            "Surv(lo, hi, type='interval2') ~ x",
            "n",
            [0.493599468, 0.00533551308, 0.182187172],
            [0.792850197, 0.00926667892, 0.153132451],
        ),
    ],
)
def test_sandwich_errors_are_survregs(formula, weights, robust, clustered):
    rows = COUNTED if weights else COUNTED.drop(columns="n")
    result = fit(formula, rows, dist="weibull", weights=weights)
    sizes = [1, 1, result.params["shape"]]
    white = sandwich_covariance.cov_white_simple(result, use_correction=False)
    by_lot = sandwich_covariance.cov_cluster(
        result, COUNTED["lot"].to_numpy(), use_correction=False
    )
    assert np.sqrt(np.diag(white)) / sizes == approx(robust, rel=1e-6)
    assert np.sqrt(np.diag(by_lot)) / sizes == approx(clustered, rel=1e-6)


def test_rows_follow_the_data_past_dropped_and_empty_rows():
    rows = COUNTED.assign(
        x=COUNTED["x"].where(COUNTED.index != 3), n=COUNTED["n"].where(COUNTED.index != 5, 0)
    )
    result = fit("Surv(t, d) ~ x", rows, dist="weibull", weights="n", missing="drop")
    kept, (intercept, slope, shape) = rows.drop(3), result.params
    life = stats.weibull_min(shape, scale=np.exp(intercept + slope * kept["x"]))
    terms = kept["n"] * np.where(kept["d"], life.logpdf(kept["t"]), life.logsf(kept["t"]))
    assert list(result.model.endog) == list(kept["t"])
    assert result.model.exog.tolist() == [[1, x] for x in kept["x"]]
    assert result.model.loglikeobs(result.params) == approx(terms.to_numpy())


f, s = LIFE.logpdf, LIFE.logsf


@pytest.mark.parametrize(
    ("data", "censoring", "endog", "terms"),
    [
        ([4, 1, 2], lb.TypeI(5, 6), [4, 1, 2, 6], [f(4), f(1), f(2), 2 * s(6)]),
        (
            {"time": [6, 4, 6, 1], "event": [0, 1, 0, 1]},
            lb.TypeI(4, 6),
            [6, 4, 6, 1],
            [s(6), f(4), s(6), f(1)],
        ),
        (
            {"time": [4, 1, 2, 2], "removed": [1, 2, 0, 3]},
            None,
            [4, 1, 2, 2],
            [f(4) + s(4), f(1) + 2 * s(1), f(2), f(2) + 3 * s(2)],
        ),
        (
            [1, 2, 4],
            lb.Progressive([2, 0, 1], unobserved=3),
            [1, 2, 4, 1, 4, 0],
            [f(1), f(2), f(4), 2 * s(1), s(4), 3 * LIFE.logcdf(1)],
        ),
        (
            {"time": [4, 1], "removed": [1, 0]},
            lb.Progressive("removed", group_size=2),
            [4, 1, 1, 4],
            [f(4) + s(4), f(1), s(1), 2 * s(4)],
        ),
        ([4, 1], lb.Bartholomew(3, 5), [4, 1, 5], [f(4) - s(4), f(1) - s(1), 3 * s(5)]),
    ],
)
def test_survivors_that_a_scheme_implies_come_last(data, censoring, endog, terms):
    model = lb.LifetimeModel(data, dist="weibull", censoring=censoring)
    assert list(model.endog) == endog
    assert model.loglikeobs([1.3, 7]) == approx(terms)
    assert model.loglike([1.3, 7]) == approx(sum(terms))
    assert model.score_obs([1.3, 7]).shape == (len(endog), 2)


def test_progressive_removals_by_stress():
    rows = {"time": [5, 1, 9, 2, 3], "x": [0, 1, 0, 1, 0]}
    listed = lb.Progressive([0, 2, 1, 0, 0])
    by_column = lb.LifetimeModel(
        "time ~ x",
        rows | {"removed": [0, 2, 1, 0, 0]},
        dist="exponential",
        censoring=lb.Progressive("removed"),
    )
    rate = np.exp(-1 + 0.5 * np.array(rows["x"]))
    assert by_column.loglikeobs([1, -0.5]) == approx(np.log(rate) - rate * [5, 3, 18, 2, 3])
    ordered = rows | {"time": [3, 1, 9, 2, 10]}
    model = lb.LifetimeModel("time ~ x", ordered, dist="exponential", censoring=listed)
    assert list(model.endog) == [3, 1, 9, 2, 10, 1, 9]
    assert list(model.exog[:, 1]) == [0, 1, 0, 1, 0, 1, 0]


def test_results_keep_their_model():
    model = lb.LifetimeModel(**SMALL, dist="weibull")
    assert model.fit().model is model
    assert lb.BayesResults(model, WEIBULL_PRIOR, None, "auto", None).mle.model is model
    result = fit(**SMALL, dist="weibull", prior=WEIBULL_PRIOR)
    for each in (pickle.loads(pickle.dumps(result)), result, pickle.loads(pickle.dumps(result))):
        assert isinstance(each.model, lb.LifetimeModel)
        assert each.mle.model is each.model
        assert each.model.fit().llf == model.fit().llf


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((), {"prior": WEIBULL_PRIOR}),
        ((), {"prior": stats.norm()}),
        ((), {"loss": lb.Linex(1)}),
        ((), {"method": "mcmc"}),
        ((None, "lindley"), {}),
        ((lb.Jeffreys(),), {}),
        ((WEIBULL_PRIOR,), {}),
        ((None, Gamma(1, 1), lb.Linex(1)), {}),
    ],
)
def test_fit_refuses_a_bayes_argument(args, options):
    with pytest.raises(lb.LifeBayesError, match=r"lifebayes\.fit"):
        lb.LifetimeModel(**SMALL, dist="weibull").fit(*args, **options)


def test_fit_takes_an_optimisers_options_but_none_that_would_change_the_answer():
    model = lb.LifetimeModel(**SMALL, dist="weibull")
    options = {"tol": 1e-3, "gtol": 1, "xtol": 1, "skip_hessian": True, "maxfun": 9, "prior": None}
    assert model.fit(None, "bfgs", 500, **options).params.equals(model.fit().params)
    for option in ({"cov_type": "HC0"}, {"bounds": [(0, 1)] * 2}, {"method": "moments"}):
        with pytest.raises(lb.LifeBayesError, match="cov_type|bounds|optimiser"):
            model.fit(**option)


@pytest.mark.parametrize(
    "method",
    ["trust-constr", "COBYLA", "dogleg", "differential_evolution", "fmin_l_bfgs_b", minimize],
)
def test_fit_takes_any_optimiser_of_scipy(method):
    model = lb.LifetimeModel([2, 3, 7, 8], dist="exponential")
    assert model.fit(method=method).params["rate"] == approx(4 / 20)


class TestSubset:
    COUNTED = pd.DataFrame({"t": [1.0, 2, 4, 7, 9], "k": [5, 1, 3, 0, 2]}, index=list("vwxyz"))

    def rate(self, subset, **options):
        model = lb.LifetimeModel.from_formula(
            "t ~ 1", self.COUNTED, subset, dist="exponential", **options
        )
        return model.fit().params["rate"]

    @pytest.mark.parametrize("subset", [COUNTED.t > 3, ["z", "x", "y"], lambda rows: rows.t > 3])
    def test_it_takes_its_weights(self, subset):
        k = self.COUNTED.k
        for weights in ("k", k, list(k), k.loc[self.COUNTED.loc[subset].index]):
            assert self.rate(subset, weights=weights) == approx(5 / 30)

    def test_it_takes_its_removals(self):
        scheme = lb.Progressive(self.COUNTED.k)
        assert self.rate(self.COUNTED.t > 3, censoring=scheme) == approx(3 / (20 + 30))

    def test_an_unknown_label(self):
        with pytest.raises(lb.DataError, match="subset must be labels"):
            self.rate(["a"])


def test_the_sandwich_functions_that_the_manual_names():
    result = fit("Surv(t, d) ~ x", COUNTED.drop(columns="n"), dist="weibull")
    lots, rows = COUNTED["lot"].to_numpy(), np.arange(len(COUNTED))
    white = sandwich_covariance.cov_white_simple(result, use_correction=False)
    # With no lags, or with each row a group of its own, they all reduce to White's.
    for covariance in (
        sandwich_covariance.cov_hac(result, 0, use_correction=False),
        sandwich_covariance.cov_nw_panel(result, 0, [(0, len(rows))], use_correction=False),
        sandwich_covariance.cov_nw_groupsum(result, 0, rows, use_correction=False),
        sandwich_covariance.cov_cluster_2groups(result, lots, rows, use_correction=False)[2],
    ):
        assert covariance == approx(white)
    ours = fit(
        "Surv(t, d) ~ x", COUNTED.drop(columns="n"), dist="weibull", cov_type="cluster", groups=lots
    )
    clusters, n = len(set(lots)), len(rows)
    corrected = ours.cov_params().to_numpy() * clusters / (clusters - 1) * (n - 1) / (n - 3)
    assert sandwich_covariance.cov_cluster(result, lots) == approx(corrected, rel=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        JANG,
        {"data": [0.2, 0.5, 0.9], "dist": "weibull", "censoring": lb.Bartholomew(4, 1)},
        {"data": np.linspace(1, 9, 40), "dist": "lognormal"},
    ],
)
def test_the_model_works_alone(arguments):
    model = lb.LifetimeModel(**arguments)
    result = model.fit(disp=0)
    assert isinstance(model, GenericLikelihoodModel)
    assert model.exog_names == list(result.params.index)
    assert (model.nobs, model.df_resid) == (result.nobs, result.nobs - 2)
    assert model.loglike(result.params) == approx(result.llf)
    assert np.linalg.inv(model.information(result.params)) == approx(
        result.cov_params().to_numpy(), abs=1e-7
    )
    point = result.params.to_numpy() * [1.1, 0.8]
    assert model.loglikeobs(point).shape == model.endog.shape
    assert -model.nloglike(point) == approx(model.loglike(point))
    assert model.score(point) == approx(
        approx_fprime(point, model.loglike, centered=True), rel=1e-6
    )
    assert model.hessian(point) == approx(approx_hess3(point, model.loglike), rel=1e-5)
    assert model.predict(result.params, 0.7) == approx(result.reliability(0.7))
    assert model.fit(point).llf == approx(result.llf)


def test_from_formula_drops_nothing():
    with pytest.raises(lb.DataError, match="missing"):
        lb.LifetimeModel.from_formula("time ~ voltage", FLUID.replace(26, np.nan), dist="weibull")
