"""A summary says what a reader needs, as text, HTML or LaTeX, and fits its page."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.samples import KIM, SMALL

import lifebayes as lb
from lifebayes import Gamma, Linex, fit
from lifebayes.inference.posteriors.accuracy import NO_ERROR, Inaccuracy, in_brief

NEGLIGIBLE = Inaccuracy("by a grid", 7.2e-7)

FLUID = lb.datasets.load_insulating_fluid()


@pytest.mark.parametrize(
    ("errors", "brief"),
    [
        ([NO_ERROR, NO_ERROR], "none beyond rounding"),
        ([Inaccuracy("", 2e-8), NEGLIGIBLE, Inaccuracy("", in_sds=2e-6)], "below 8e-07 relative"),
        ([NO_ERROR, Inaccuracy("", in_sds=2e-6)], "limits to 2e-06 of a posterior sd"),
        ([NEGLIGIBLE, Inaccuracy("", 3e-4)], None),
        ([NEGLIGIBLE, Inaccuracy("", in_sds=2e-3)], None),
        ([NO_ERROR, Inaccuracy("Monte Carlo")], None),
    ],
)
def test_only_negligible_errors_are_cut_to_a_few_words(errors, brief):
    assert in_brief(errors) == brief


def test_an_approximations_error_is_stated_in_full():
    res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5), method="lindley")
    assert "against the exact posterior" in " ".join(str(res.summary()).split())


def test_a_fit_of_several_parts_states_one_small_error():
    data = {"time": [3, 5, 8, 9, 14, 20], "mode": list("ababab")}
    by_mode = lb.fit(data, dist="exponential", cause="mode", prior=lb.Gamma(2, 40))
    prior = lb.EBayes(stats.beta(2, 3), stats.uniform(0, 10))
    averaged = lb.fit(data["time"], dist="exponential", prior=prior)
    for summary in (by_mode.summary(t=5), averaged.summary()):
        [line] = [each for each in summary.as_markdown().splitlines() if "Numerical" in each]
        assert re.fullmatch(
            r"below \de-\d+ relative|limits to \de-\d+ of a posterior sd", line.partition(": ")[2]
        )


def test_a_study_mentions_only_what_happened():
    def text(scheme, statistic, **options):
        study = lb.simulate("weibull", {"shape": 2, "scale": 1}, scheme, reps=40, seed=1, **options)
        return str(study.summary(statistic))

    plain = text(lb.TypeII(10, 5), "rmse")
    assert [word for word in ("Held", "Failed", "In brackets") if word in plain] == []
    eventful = text(lb.TypeI(3, 0.5), "mse", fixed=["shape"])
    assert "Held:        shape = 2" in eventful and "Failed:" in eventful


def test_a_notebook_shows_the_summary_of_a_study_or_a_plan():
    scheme, truth = lb.TypeII(10, 5), lb.distribution("exponential", rate=1)
    study = lb.simulate("exponential", {"rate": 1}, scheme, reps=20, seed=1)
    for each in (study, lb.plan(scheme, truth), lb.demonstration(0.9, 100)):
        assert each._repr_html_() == each.summary().as_html()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_stays_within_the_margins(tmp_path):
    fluid = lb.datasets.load_insulating_fluid()
    summaries = [
        lb.fit(fluid["time"], dist="weibull").summary(t=10),
        lb.fit("time ~ log(voltage / 30)", fluid, dist="weibull").summary(),
        lb.plan(lb.TypeII(10, 5), lb.distribution("exponential", rate=1)).summary(),
    ]
    body = "\n\n".join(each.as_latex() for each in summaries)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "fits.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "fits.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log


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
