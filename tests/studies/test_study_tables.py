"""Studies of several truths, and their tables for a journal."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import lifebayes as lb
from lifebayes import Estimator, Gamma, TypeII, simulate
from lifebayes.studies.report import _formatted

SCHEMES = {"small": TypeII(10, 5), "large": TypeII(30, 20)}
ESTIMATORS = {"MLE": Estimator(), "Bayes": Estimator(lambda rate: Gamma(4, 4 / rate))}
RATES = {"slow": 0.002, "fast": 3.0}
AWKWARD = r"(a) <b>&_%$\x|*[1]#"


def run(params, estimators=ESTIMATORS, schemes=SCHEMES, **options):
    return simulate("exponential", params, schemes, estimators, reps=40, seed=1, **options)


@cache
def both():
    return run({label: {"rate": rate} for label, rate in RATES.items()}, t=1, alpha=0.1)


@pytest.mark.parametrize("label", RATES)
def test_each_truth_gets_what_a_study_of_it_alone_does(label):
    alone = run({"rate": RATES[label]}, t=1, alpha=0.1)
    assert both().table.index.names == ["truth", "scheme", "estimator", "target"]
    assert both().estimates.index.names == ["truth", "scheme", "estimator", "replicate"]
    pd.testing.assert_frame_equal(both().table.loc[label], alone.table)
    pd.testing.assert_frame_equal(both().estimates.loc[label], alone.estimates)


@pytest.mark.parametrize(("label", "rate"), RATES.items())
def test_a_prior_is_centred_on_each_truth(label, rate):
    times = both().sample(7, "small", truth=label)
    expected = (4 + 5) / (4 / rate + times.sum() + 5 * times.max())
    assert both().estimates.loc[(label, "small", "Bayes", 7), "rate"] == approx(expected)


def test_a_list_is_labelled_by_its_values_and_holds_each_at_its_own():
    truths = [{"scale": 1, "shape": 2.5}, {"shape": 0.5, "scale": 3}]
    prior = {"Bayes": Estimator(lambda scale: Gamma(2, 2 / scale))}
    study = simulate("weibull", truths, TypeII(8, 6), prior, fixed=iter(["shape"]), reps=2, seed=1)
    assert list(study.table.index.levels[0]) == ["shape=2.5, scale=1", "shape=0.5, scale=3"]
    assert list(study.table["true"]) == approx([1, 3])
    assert re.findall(r"Held: shape = ([\d.]+)\.", study.summary().as_latex()) == ["2.5", "0.5"]
    assert run([{"rate": 1}]).table.index.names[0] == "truth"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run([]), "params is empty"),
        (lambda: run([1, 2]), "a list of such dicts"),
        (lambda: run({"a": {"rate": 1}, "rate": 2}), "a list of such dicts"),
        (lambda: run([{"rate": 1}, {"rate": 1.0}]), "a truth twice"),
        (lambda: run({"rate": 1}, {"B": Estimator(lambda lam: Gamma(1, lam))}), "lambda rate:"),
        (lambda: run({"rate": 1}, {"B": Estimator(lambda rate: None)}), "returned None"),
        (lambda: run({"rate": 1}, {"B": Estimator(Gamma)}), "is not a prior"),
        (lambda: both().sample(0, truth="fats"), "Did you mean 'fast'"),
        (lambda: run({"rate": 1}).sample(0, truth="a"), "one truth"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        call()


def cells_of(text, style):
    """The rows of numbers, each cell with "!" where it is bold."""
    if style == "latex":
        text = re.sub(r"\\textbf\{([^}]*)\}", r"!\1", text).replace("$-$", "-")
        text = re.sub(r"\\hspace\{.*?\}", "", text)
        rows = re.findall(r"^\{(?:small|large)\} & (.*) \\\\$", text, re.M)
        return [[re.sub("&!?", "", cell) for cell in row.split(" & ")] for row in rows]
    text = text.replace("−", "-")
    if style == "html":
        text = re.sub("<[^>]*>", "", text.replace("<strong>", "!").replace("</td>", " | "))
    rows = re.findall(r"(?:small|large) +\|(.*)\|", re.sub(r"\*\*(.*?)\*\*", r"!\1", text))
    return [[cell.strip() for cell in row.split("|")] for row in rows]


@pytest.mark.parametrize("style", ["latex", "html", "markdown"])
def test_the_numbers_stand_in_their_places_and_the_best_is_bold(style):
    ideals = {"bias": 0, "rmse": 0, "coverage": 0.9}
    rows = cells_of(getattr(both().summary(list(ideals)), f"as_{style}")(), style)
    keys = [(a, b, c) for a in RATES for b in ("rate", "R(1)", "h(1)") for c in SCHEMES]
    for (truth, target, scheme), row in zip(keys, rows, strict=True):
        for k, (statistic, ideal) in enumerate(ideals.items()):
            exact = [both().table.loc[(truth, scheme, e, target), statistic] for e in ESTIMATORS]
            cells = row[k::3]
            for cell, value in zip(cells, exact, strict=True):
                half_a_unit = 0.5001 * 10.0 ** -len(cell.partition(".")[2])
                assert float(cell.lstrip("!")) == approx(value, abs=half_a_unit)
            first, second = (round(abs(float(cell.lstrip("!")) - ideal), 10) for cell in cells)
            assert [cell[0] == "!" for cell in cells] == [first < second, second < first]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(-30, 30), st.lists(st.floats(1, 9), min_size=1, max_size=4))
def test_a_value_of_any_size_keeps_its_digits(power, factors):
    values = 10.0**power * np.array([factors])
    assert [float(text) for text in _formatted(values, "mse")[0]] == approx(values[0], 0.05, 0)


def test_failed_replicates_and_held_targets_are_shown():
    study = run({"rate": 0.1}, schemes={"small": lb.TypeI(5, 1.0)})
    failed = study.table.loc[("small", "MLE", "rate"), "failed"]
    (row,) = cells_of(study.summary("mse").as_markdown(), "markdown")
    assert failed > 0 and len(row) == 3 and row[1] == str(failed)
    prior = {"shape": Gamma(2, 1), "scale": Gamma(2, 2)}
    estimators = {"MLE": Estimator(), "Bayes": Estimator(prior)}
    study = simulate("ghl", {"shape": 2}, {"small": TypeII(9, 9)}, estimators, reps=2, seed=1)
    assert cells_of(study.summary("mse").as_markdown(), "markdown")[1][0].strip() == "–"


@cache
def crowded():
    estimators = {f"{AWKWARD} {i}": Estimator() for i in range(5)}
    schemes = {f"{AWKWARD} {r}": TypeII(9, r) for r in range(3, 9)}
    return run({AWKWARD: {"rate": 1e-9}}, estimators, schemes, t=1e9, alpha=0.1).summary()


def test_labels_stay_text():
    assert "<b>" not in crowded().as_html() and "&lt;b&gt;&amp;" in crowded().as_html()
    lines = [line for line in crowded().as_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {22}
    assert "<b>" not in crowded().as_markdown()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_and_fit_the_page(tmp_path):
    one = both().summary(["bias", "mse"]).as_latex()
    assert one.count(r"\toprule") == len(RATES)
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
        f"{one}{crowded().as_latex()}\\end{{document}}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Float too large" not in done.stdout and "in alignment" not in done.stdout
    assert "Overfull" not in done.stdout
