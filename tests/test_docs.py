"""The README, the docs and the examples run, and print what they are shown to print."""

import re
import runpy
import sys
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import pytest

import lifebayes

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_blocks_print_what_is_shown(page, capsys):
    namespace = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(code, namespace)
        assert capsys.readouterr().out.split() == shown.split()
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_every_picture_is_shown_and_can_be_drawn_again():
    script = runpy.run_path(str(ROOT / "examples" / "draw_pictures.py"))
    assert len(script["scheme_diagram"]().axes) == 6  # each is checked against its scheme
    plt.close("all")
    text = "".join(page.read_text("utf-8") for page in PAGES)
    drawn = {path for code, path in script["BLOCK"].findall(text) if path and "ax = " in code}
    kept = {f"pictures/{path.name}" for path in (ROOT / "docs" / "pictures").iterdir()}
    assert drawn | {"pictures/schemes.png"} == kept == set(re.findall(r"pictures/\w+.png", text))


def test_every_public_name_is_documented():
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("reference.md", "data.md")
    )
    assert [
        name for name in lifebayes.__all__ + lifebayes.datasets.__all__ if f"`{name}" not in text
    ] == []


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("quickstart", [], "0.365872"),
        ("kim_2011", ["20"], "0.32458"),
        ("lee_2021", ["10"], "1.872170"),
        ("jang_2014", ["4"], "2.481032"),
        ("chaturvedi_2017", ["20"], "0.665650"),
        ("accelerated_test", ["plot.png"], "-17.8697"),
    ],
)
def test_examples(script, arguments, expected, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    with joblib.parallel_config(backend="sequential"):  # starting workers would take far longer
        runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_whole_paper(capsys, monkeypatch, tmp_path):
    simulate = lifebayes.simulate

    def one_cell(dist, truths, schemes, *others, **options):
        """Each of the 18 has a fixed cost, whatever its replicates."""
        assert (len(truths), len(schemes)) == (3, 6)
        return simulate(
            dist, truths[:1], [*schemes.values()][:1], *others, **options | {"n_jobs": 1}
        )

    monkeypatch.setattr(lifebayes, "simulate", one_cell)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["new_paper", "2", "bootstrap"])
    runpy.run_path(str(ROOT / "examples" / "new_paper.py"), run_name="__main__")
    assert "121.157" in capsys.readouterr().out  # the Weibull's AIC
    written = {path.name for path in (tmp_path / "paper").iterdir()}
    assert written == {"estimates.tex", "intervals.tex", "data.tex", "mse.pdf", "contour.pdf"}
    assert "bootstrap-t" in (tmp_path / "paper" / "intervals.tex").read_text()
