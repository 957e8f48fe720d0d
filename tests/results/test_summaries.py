"""A summary says what a reader needs, and fits its page."""

import re
import shutil
import subprocess

import pytest
from scipy import stats

import lifebayes as lb
from lifebayes.inference.posteriors.accuracy import NO_ERROR, Inaccuracy, in_brief

SMALL = Inaccuracy("by a grid", 7.2e-7)


@pytest.mark.parametrize(
    ("errors", "brief"),
    [
        ([NO_ERROR, NO_ERROR], "none beyond rounding"),
        ([Inaccuracy("", 2e-8), SMALL, Inaccuracy("", in_sds=2e-6)], "below 8e-07 relative"),
        ([NO_ERROR, Inaccuracy("", in_sds=2e-6)], "limits to 2e-06 of a posterior sd"),
        ([SMALL, Inaccuracy("", 3e-4)], None),
        ([SMALL, Inaccuracy("", in_sds=2e-3)], None),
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
