"""A titled report of facts, tables and notes, in text, HTML, LaTeX and Markdown."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from lifebayes.inference.posteriors.base import CREDIBLE_INTERVALS
from lifebayes.results.latex import latex_text

_WIDTH = 78
_INTERVAL_NAMES = {
    "log": "Wald on the unconstrained (log) scale",
    "wald": "Wald on each quantity's own scale",
    "profile": "profile likelihood",
    "bootstrap": "parametric bootstrap percentiles",
    "bootstrap-t": "studentised parametric bootstrap, on the unconstrained (log) scale",
    "bootstrap-bc": "bias-corrected parametric bootstrap percentiles",
    "equal-tailed": "equal-tailed credible",
    "hpd": "highest posterior density",
}


def figure(value: Any, digits: int = 6) -> str:
    """A number with its significant digits, whatever its size."""
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return "NaN" if np.isnan(value) else "0" if value == 0 else f"{value:#.{digits}g}".rstrip(".")


def interval_note(method: str, side: str | None) -> str:
    name = _INTERVAL_NAMES.get(method, method)
    if side is None:
        return f"Intervals: {name}."
    return f"One-sided {side} bounds: {'credible' if method in CREDIBLE_INTERVALS else name}."


def with_level(table: pd.DataFrame, alpha: float, side: str | None) -> pd.DataFrame:
    """The table to print: limits headed by their level, less the one that `side` leaves open."""
    if side is not None:
        table = table.drop(columns="upper" if side == "lower" else "lower")
    level = f"{100 * (1 - alpha):g}%"
    return table.rename(columns={"lower": f"lower {level}", "upper": f"upper {level}"})


def _line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def escape_html(text: str) -> str:
    # Notebooks typeset what stands between dollar signs, unless each is in its own element.
    return html.escape(_line(text)).replace("$", "<span>$</span>")


def escape_latex(text: str) -> str:
    return latex_text(_line(text))


def escape_markdown(text: str) -> str:
    text = html.escape(_line(text), quote=False)
    return re.sub(r"([\\`*_\[\]|~#$!@]|:(?=//)|(?<=www)\.)", r"\\\1", text)


class Summary:
    """Prints as a table, and shows as HTML in a notebook."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[tuple[str, pd.DataFrame]],
        notes: Sequence[str],
        frame: pd.DataFrame,
        digits: int = 6,
    ) -> None:
        self._title, self._facts, self._tables, self._notes = title, facts, tables, notes
        self._frame, self._digits = frame, digits

    def _rendered(self, style: str, escape: Callable[[str], str]) -> list[tuple[str, str]]:
        rendered = []
        for caption, table in self._tables:
            rows = [
                [escape(str(label)), *(escape(figure(cell, self._digits)) for cell in cells)]
                for label, cells in zip(table.index, table.itertuples(index=False), strict=True)
            ]
            headers = [escape(str(name)) for name in (table.index.name or "", *table.columns)]
            alignment = ("left", *["right"] * len(table.columns))
            rendered.append(
                (
                    escape(caption),
                    tabulate(rows, headers, style, colalign=alignment, disable_numparse=True),
                )
            )
        return rendered

    def as_text(self) -> str:
        tables = self._rendered("simple", _line)
        width = max(_WIDTH, *(len(line) for _, table in tables for line in table.splitlines()))
        indent = max(len(name) for name, _ in self._facts) + 3
        lines = [_line(self._title), "=" * width]
        for name, value in self._facts:
            lines += textwrap.wrap(
                _line(value),
                width,
                initial_indent=f"{name}:".ljust(indent),
                subsequent_indent=" " * indent,
                break_on_hyphens=False,
            )
        for caption, table in tables:
            lines += ["", *[caption] * bool(caption), table]
        lines.append("=" * width)
        return "\n".join(
            lines + [line for note in self._notes for line in textwrap.wrap(_line(note), width)]
        )

    def as_html(self) -> str:
        left = ' style="text-align: left"'
        facts = "".join(
            f"<tr><th{left}>{escape_html(name)}</th><td{left}>{escape_html(value)}</td></tr>\n"
            for name, value in self._facts
        )
        parts = [f"<p><strong>{escape_html(self._title)}</strong></p>", f"<table>\n{facts}</table>"]
        for caption, table in self._rendered("unsafehtml", escape_html):
            parts += [*[f"<p>{caption}</p>"] * bool(caption), table]
        return "\n".join(
            [
                "<div>",
                *parts,
                *(f"<p><small>{escape_html(note)}</small></p>" for note in self._notes),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        facts = "".join(
            f"{escape_latex(name)} & {escape_latex(value)} \\\\\n" for name, value in self._facts
        )
        parts = [
            f"\\textbf{{{escape_latex(self._title)}}}",
            f"\\begin{{tabular}}{{lp{{0.7\\linewidth}}}}\n{facts}\\end{{tabular}}",
        ]
        for caption, table in self._rendered("latex_raw", escape_latex):
            parts += [*[caption] * bool(caption), table]
        return "\n\n".join(parts + [escape_latex(note) for note in self._notes])

    def as_markdown(self) -> str:
        parts = [
            f"**{escape_markdown(self._title)}**",
            "\n".join(
                f"- {escape_markdown(name)}: {escape_markdown(value)}"
                for name, value in self._facts
            ),
        ]
        for caption, table in self._rendered("pipe", escape_markdown):
            parts += [*[caption] * bool(caption), table]
        return "\n\n".join(parts + [escape_markdown(note) for note in self._notes])

    def to_frame(self) -> pd.DataFrame:
        """The numbers in the tables, unrounded."""
        return self._frame.copy()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
