"""The left side of a formula: a time, or R's Surv(...). A formula is code, and is evaluated."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import plain, quoted, tidy, without_blanks
from lifebayes.data.evaluation import Evaluation
from lifebayes.data.expression import QUOTED, Expression
from lifebayes.data.frames import get_column
from lifebayes.errors import DataError, choice

_BOLTZMANN = 8.617333262e-5  # eV per kelvin
_TYPES = ("right", "left", "counting", "interval", "interval2")


def arrhenius(celsius: Any) -> Any:
    """Turn a temperature into the covariate of the Arrhenius model, 1 / (kT).

    Here k is Boltzmann's constant in electronvolts per kelvin, so in a formula such as "hours ~
    arrhenius(temp)" the coefficient is the activation energy in electronvolts.

    Args:
        celsius: A temperature in degrees Celsius, or an array or a column of them.

    Returns:
        1 / (kT), in the same shape.

    Examples:
        >>> import lifebayes as lb
        >>> round(float(lb.arrhenius(26.85)), 3)  # 300 kelvin
        38.682
    """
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
    "pd": pd,
}


class Response(NamedTuple):
    kind: str
    parts: dict[str, pd.Series]
    """By role: time, time2, event, entry. Each is named as it was typed."""
    sources: dict[str, list[Any]]
    """By role, the frame's columns that a formula's part reads."""

    def is_computed(self, role: str) -> bool:
        return self.sources.get(role, [self.parts[role].name]) != [self.parts[role].name]

    def typed(self, role: str) -> str:
        """A part as a formula would have it."""
        name = self.parts[role].name
        return str(name) if self.is_computed(role) else quoted(name)

    def label(self, role: str) -> str:
        """A part as a message names it."""
        name = self.parts[role].name
        if name is None:
            return f"the {role}s"
        return str(name) if self.is_computed(role) else f"column {name!r}"


def split(formula: str) -> tuple[str, str]:
    masked = re.sub(QUOTED, lambda match: " " * len(match[0]), formula)
    depth = 0
    for i, character in enumerate(masked):
        depth += (character in "([") - (character in ")]")
        if character == "~" and depth == 0 and formula[:i].strip() and formula[i + 1 :].strip():
            return formula[:i].strip(), formula[i + 1 :].strip()
    raise DataError(
        f'{plain(formula)} is not a formula. Write one such as "Surv(hours, status) ~ 1"; to '
        "analyse a file, read it with pandas first."
    )


def _roles(call: ast.expr, code: str) -> tuple[str, dict[str, ast.expr]]:
    """The kind of censoring, and the expression for each role."""
    if not (
        isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "Surv"
    ):
        return "right", {"time": call}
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
        or any(isinstance(each, ast.Starred) for each in call.args)
        or (kind == "counting" and "entry" in parts)
    ):
        raise DataError(
            f"Cannot read {code!r}. Write Surv(time, status), Surv(entry, exit, status) or Surv(lo,"
            ' hi, type="interval2").'
        )
    if kind == "counting":
        return "right", {"entry": parts["time"], "time": parts["time2"], "event": parts["event"]}
    return kind, parts


def _part(expression: Expression, frame: pd.DataFrame) -> pd.Series:
    if expression.is_column:
        return get_column(frame, expression.columns[0])
    if isinstance(expression.tree, ast.Name):  # a function's name, such as exp
        return get_column(frame, expression.tree.id)
    columns = {name: tidy(without_blanks(get_column(frame, name))) for name in expression.columns}
    values = Evaluation(expression, FUNCTIONS).column(columns, frame.index)
    return values.rename(expression.text)


def response(code: str, frame: pd.DataFrame) -> Response:
    whole = Expression.parse(code, frame, FUNCTIONS)
    (kind, typed), (_, trees) = _roles(whole.typed, code), _roles(whole.tree, code)
    parts = {role: Expression(typed[role], trees[role], whole.spellings) for role in trees}
    return Response(
        kind,
        {role: _part(each, frame) for role, each in parts.items()},
        {role: each.columns for role, each in parts.items()},
    )
