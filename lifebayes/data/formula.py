"""The left side of a formula: a time, or R's Surv(...). A formula is code, and is evaluated."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import (
    PLAIN_NUMBER,
    as_numbers,
    clean_text,
    is_blank,
    plain,
    quoted,
    refuse_near_twins,
)
from lifebayes.errors import DataError, choice, unknown, warn
from lifebayes.numerics.arrays import Array

_BOLTZMANN = 8.617333262e-5  # eV per kelvin
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)""")
_TYPES = ("right", "left", "counting", "interval", "interval2")


def arrhenius(celsius: Any) -> Any:
    """1 / (kT) in reciprocal electronvolts, so that its coefficient is the activation energy."""
    kelvin = np.add(celsius, 273.15)
    if np.any(kelvin <= 0):
        raise DataError("arrhenius takes degrees Celsius above absolute zero, -273.15.")
    return 1 / (_BOLTZMANN * kelvin)


FUNCTIONS = {
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "arrhenius": arrhenius,
    "np": np,
}


class Response(NamedTuple):
    kind: str
    parts: dict[str, pd.Series]
    """By role: time, time2, event, entry."""


def split(formula: str) -> tuple[str, str]:
    masked = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", lambda match: " " * len(match[0]), formula)
    depth = 0
    for i, character in enumerate(masked):
        depth += (character in "([") - (character in ")]")
        if character == "~" and depth == 0 and formula[:i].strip() and formula[i + 1 :].strip():
            return formula[:i].strip(), formula[i + 1 :].strip()
    raise DataError(
        f'{plain(formula)} is not a formula. Write one such as "Surv(hours, status) ~ 1"; to '
        "analyse a file, read it with pandas first."
    )


def get_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    if name not in frame.columns:
        raise DataError(unknown("column", name, frame.columns) + layout_hint(frame))
    column = frame[name]
    if isinstance(column, pd.DataFrame) or f"{name}.1" in frame.columns:
        raise DataError(
            f"More than one column is named {name!r} (pandas reads a repeat as '{name}.1'). Rename"
            " or drop one."
        )
    return column


def layout_hint(frame: pd.DataFrame) -> str:
    """What the column names suggest went wrong when the file was read."""
    names = [str(name) for name in frame.columns]
    if any(name.startswith("sep=") for name in names):
        return " The file begins with a sep= line: read it with skiprows=1 and that separator."
    if len(names) == 1 and (separator := re.search(r"[;\t|,]", names[0])):
        return f" The header was not split: read the file with sep={separator[0]!r}."
    if names and all(
        PLAIN_NUMBER.fullmatch(name.strip()) or re.fullmatch(r"[\d.]+", name) for name in names
    ):
        return " The columns seem to have no header: read the file with header=None and names=."
    if any(name.startswith("Unnamed: ") for name in names[1:]) or (
        len(names) == 1 and frame.index.dtype.kind != "i"
    ):
        return " The header may be on a later line: read the file with skiprows=."
    if len(frame) == 0:
        return " The table is empty: the data may be on another sheet (sheet_name=)."
    if any(name != name.strip() for name in names):
        return " Some names have spaces round them: frame.columns.str.strip() removes these."
    return ""


def columns_in(code: str, frame: pd.DataFrame) -> list[str]:
    """The frame's columns that an expression mentions."""
    found = []
    for match in _TOKEN.finditer(code):
        if match[1] is not None:
            found.append(match[1])
        elif match[2] and ("." in match[2] or not re.match(r"\s*(\(|=(?!=))", code[match.end() :])):
            found += [name for name in (match[2], match[2].split(".")[0]) if name in frame.columns][
                :1
            ]
    return list(dict.fromkeys(found))


class _Evaluator:
    def __init__(self, code: str, frame: pd.DataFrame) -> None:
        self._frame = frame
        self._aliases = {f"_column{i}": name for i, name in enumerate(columns_in(code, frame))}
        names = {name: alias for alias, name in self._aliases.items()}

        def rename(match: re.Match[str]) -> str:
            if match[1] is not None:
                return names[match[1]]
            if not match[2] or re.match(r"\s*=(?!=)", code[match.end() :]):
                return match[0]
            head, dot, rest = match[2].partition(".")
            return names.get(match[2]) or names.get(head, head) + dot + rest

        try:
            self.tree = ast.parse(_TOKEN.sub(rename, code), mode="eval").body
        except SyntaxError as cause:
            raise DataError(
                f"Cannot read {code!r} in the formula. It is Python: write d == 0 for !d, "
                "g.isin([...]) for %in%, and `back-quotes` round a name with spaces."
            ) from cause

    def _text(self, node: ast.expr) -> str:
        return re.sub(
            r"_column\d+", lambda match: quoted(self._aliases[match[0]]), ast.unparse(node)
        )

    def _text_compared_with(self, name: str, node: ast.expr) -> list[str]:
        """The strings that a column is compared with, anywhere in an expression."""
        comparisons = [
            [each.left, *each.comparators]
            for each in ast.walk(node)
            if isinstance(each, ast.Compare)
        ]
        return [
            side.value
            for sides in comparisons
            if any(
                isinstance(each, ast.Name) and self._aliases.get(each.id) == name for each in sides
            )
            for side in sides
            if isinstance(side, ast.Constant) and isinstance(side.value, str)
        ]

    def _operand(self, name: str, node: ast.expr) -> pd.Series:
        """A column as an expression should see it: numbers as numbers, labels checked."""
        column = get_column(self._frame, name)
        labels = tuple(
            each.value
            for each in ast.walk(node)
            if isinstance(each, ast.Constant) and isinstance(each.value, str)
        )
        if column.dtype.kind in "biuf" and (text := self._text_compared_with(name, node)):
            raise DataError(
                f"Column {name!r} holds numbers, which never equal the text {text[0]!r}. Remove"
                " the quotes."
            )
        if column.dtype.kind in "iuf":  # small integer types would overflow
            return pd.Series(as_numbers(column, name), column.index)
        if column.dtype.kind not in "OU":
            return column
        cells = column[~is_blank(column)]
        if not labels:
            if all(isinstance(cell, bool | np.bool_) for cell in cells):
                return column.fillna(False).astype(bool)
            return pd.Series(as_numbers(column, f"column {name!r}"), column.index)
        refuse_near_twins(cells, f"column {name!r}", labels)
        compared = (
            isinstance(node, ast.Compare) and isinstance(node.left, ast.Name) and len(labels) == 1
        )
        if compared and labels[0] not in {clean_text(str(cell)) for cell in cells.unique()}:
            warn(
                f"No row of column {name!r} is {labels[0]!r}. It holds"
                f" {', '.join(map(plain, cells.unique()[:6]))}."
            )
        return column.astype(object).where(column.notna(), "")

    def __call__(self, node: ast.expr) -> pd.Series:
        used = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        for name in used - set(self._aliases) - set(FUNCTIONS) - {"abs"}:
            get_column(self._frame, name)
        if isinstance(node, ast.Name) and node.id in self._aliases:
            return get_column(self._frame, self._aliases[node.id])
        inverted = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert)
        advice = " For a 0/1 column, write name == 0." * inverted
        columns = {
            alias: self._operand(self._aliases[alias], node) for alias in used & set(self._aliases)
        }
        try:
            value = eval(compile(ast.Expression(node), "<formula>", "eval"), FUNCTIONS | columns)
            result = pd.Series(value, index=self._frame.index, name=self._text(node))
        except (TypeError, ValueError, AttributeError) as cause:
            raise DataError(
                f"Cannot evaluate {self._text(node)} in the formula: {cause}.{advice}"
            ) from cause
        # A comparison with a missing value is False, which would pass for a survivor.
        blank: Array = np.zeros(len(result), dtype=bool)
        for alias in columns:
            blank = blank | is_blank(self._frame[self._aliases[alias]])
        return result.astype(object).mask(blank) if blank.any() else result


def response(code: str, frame: pd.DataFrame) -> Response:
    evaluate = _Evaluator(code, frame)
    call = evaluate.tree
    if not (
        isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "Surv"
    ):
        return Response("right", {"time": evaluate(call)})
    named = {
        choice(
            "argument of Surv", each.arg, ("time", "time2", "event", "type", "entry")
        ): each.value
        for each in call.keywords
    }
    kind = None
    if "type" in named:
        kind = choice("type of Surv", getattr(named.pop("type"), "value", None), _TYPES)
    count = len(call.args) + len(named) - ("entry" in named)
    kind = kind or ("counting" if count == 3 else "right")
    roles = {
        "interval2": ["time", "time2"],
        "counting": ["time", "time2", "event"],
        "interval": ["time", "time2", "event"],
    }.get(kind, ["time", "event"][: max(count, 1)])
    parts = (
        dict(zip([role for role in roles if role not in named], call.args, strict=False)) | named
    )
    if (
        set(parts) - {"entry"} != set(roles)
        or count != len(roles)
        or (kind == "counting" and "entry" in parts)
    ):
        raise DataError(
            f"Cannot read {code!r}. Write Surv(time, status), Surv(entry, exit, status) or Surv(lo,"
            ' hi, type="interval2").'
        )
    if kind == "counting":
        kind, parts = (
            "right",
            {"entry": parts["time"], "time": parts["time2"], "event": parts["event"]},
        )
    return Response(kind, {role: evaluate(node) for role, node in parts.items()})
