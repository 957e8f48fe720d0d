import pickle
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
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


def test_summary_states_the_whole_analysis():
    text = str(fit(**KIM, prior=Gamma(1, 1), loss=Linex(1.5), unit="log minutes").summary(t=0.5))
    parts = [
        "Progressive('0, 0, 2, 3, 0, 3, 0, 0')",
        "16 on test, 8 failed, 8 survived",
        "log minutes",
        "scale = 1",
        "shape ~ Gamma(1, 1)",
        "Linex(1.5)",
        "closed form",
        "Numerical error",
        "0.365872",
        "0.899250",
    ]
    assert [part for part in parts if part not in text] == []


@pytest.mark.parametrize(("unit", "shown"), [(1e-9, "9.22542e-09"), (1e12, "9.22542e+12")])
def test_figures_keep_their_digits(unit, shown):
    summary = fit(
        np.array(SMALL["data"]) * unit, dist="weibull", censoring=SMALL["censoring"]
    ).summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_markdown()):
        assert shown in text
    assert summary.to_frame().loc["scale", "estimate"] == approx(9.2254242856 * unit)


def test_users_text_stays_text():
    label = r"<b>$x$|*_\input{a}&[l](u)"
    frame = FLUID.assign(lot=np.where(FLUID["voltage"] > 30, label, "!"))
    summary = fit("time ~ lot", frame, dist="weibull", unit=label).summary()
    page = ElementTree.fromstring(summary._repr_html_())
    assert page.find(".//b") is None
    assert "".join(page.itertext()).count(label) == 2
    assert (
        summary.as_latex().count(
            r"\textless{}b\textgreater{}\$x\$\textbar{}{*}\_\textbackslash{}input\{a\}\&"
        )
        == 2
    )
    assert summary.as_markdown().count(r"&lt;b&gt;\$x\$\|\*\_\\input{a}&amp;\[l\](u)") == 2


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


def test_importing_and_fitting_print_nothing_and_change_no_global_state():
    program = """
import sys, warnings
import numpy as np, pandas as pd, scipy.stats, scipy.ndimage, statsmodels.base.model
def state():
    seed = np.random.get_state()[1].tolist()
    return np.geterr(), np.get_printoptions(), seed, list(warnings.filters)
before = state()
import lifebayes as lb
lb.fit([1, 2, 4], dist="weibull").summary()
lb.fit([1, 2, 4], dist="exhl", prior=lb.Gamma(1, 1), method="mcmc").summary()
lb.fit("time ~ log(voltage)", lb.datasets.load_insulating_fluid(), dist="weibull")
assert state() == before
assert "matplotlib" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_summary_reports_an_mle_that_rounding_has_blurred():
    class Rounded(lb.Family):
        parameters = ["rate"]

        def cumulative_hazard(self, t, rate):
            return (rate + 1e-8 * np.sin(300 * rate)) * t

        def hazard(self, t, rate):
            return rate + 0 * t

    assert "below 1e-08" in str(fit(**SMALL, dist="exponential").summary())
    text = str(fit([0.1, 0.2, 0.4], dist=Rounded).summary())
    assert float(re.search(r"below (\S+) relative", text)[1]) > 1e-8


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.SeedSequence])
def test_a_stored_seed_is_not_used_up(make):
    result = fit(**SMALL, dist="weibull", seed=make(1))
    expected = fit(**SMALL, dist="weibull").conf_int(method="bootstrap", reps=50, seed=1)
    for _ in range(2):
        assert result.conf_int(method="bootstrap", reps=50).equals(expected)
        assert result.gof(50).equals(result.gof(50))
        assert result.next_failures(reps=50).equals(result.next_failures(reps=50))


def test_fits_that_share_a_generator_draw_different_samples():
    rng = np.random.default_rng(1)
    first, second = (fit(**SMALL, dist="weibull", seed=rng) for _ in range(2))
    assert not first.next_failures(reps=50).equals(second.next_failures(reps=50))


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


class Unit(lb.Family):
    parameters, support = ["a"], (0, 1)

    def cdf(self, t, a):
        return t**a


class Pareto(lb.Family):
    parameters, support = ["a"], (2, np.inf)

    def cdf(self, t, a):
        return 1 - (2 / t) ** a


@pytest.mark.parametrize(
    ("dist", "data", "censoring", "message"),
    [
        (Unit, [0.2, 1.5, 0.4], None, r"row 1\b.* 1\.5"),
        (Unit, {"time": [0.2, 0.4, 1], "event": [1, 1, 0]}, None, r"row 2\b"),
        (Unit, [0.2, 0.4], lb.TypeI(5, 2), "still running at time 2"),
        (Pareto, [3, 1.5], None, r"row 1\b.* 1\.5"),
    ],
)
def test_data_outside_the_support_are_refused(dist, data, censoring, message):
    with pytest.raises(lb.DataError, match=message + ".*outside the support"):
        fit(data, dist=dist, censoring=censoring)


def test_a_survivor_may_be_younger_than_the_support():
    result = fit({"time": [3, 5, 1], "event": [1, 1, 0]}, dist=Pareto)
    assert result.params["a"] == approx(2 / np.log(15 / 4))


def test_latex_spells_other_alphabets():
    summary = fit([1, 2, 4], dist="weibull", unit="Δé µs²").summary()
    assert r"\ensuremath{\Delta}\'{e} \ensuremath{\mu}s\textsuperscript{2}" in summary.as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3CF)]))
    signs = "µ°±≥≤≠≈×÷−√∞‰℃Ω²₂½⁻€£–—“”‘’…«»™ e\u0301"
    latin = "".join(map(chr, range(0xC0, 0x100))) + "ąęłőčřșțğıİđ"
    frame = FLUID.rename(columns={"voltage": "σ"})
    latex = fit("time ~ σ", frame, dist="weibull", unit=f"{greek} {signs} {latin}").summary()
    source = f"\\documentclass{{article}}\\begin{{document}}\n{latex.as_latex()}\n\\end{{document}}"
    (tmp_path / "summary.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "summary.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_the_version():
    assert re.fullmatch(r"\d+\.\d+\.\d+", lb.__version__)
