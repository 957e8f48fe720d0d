"""Evaluating an expression on a frame's columns. Python does it, on the tree of `rewriting`."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.blanks import blank_rows, in_rows, spread
from lifebayes.data.cells import tidy
from lifebayes.data.expression import Expression
from lifebayes.data.hooks import Hooks
from lifebayes.data.rewriting import HOOKS, Rewriter
from lifebayes.errors import DataError, LifeBayesError

Columns = Mapping[Any, pd.Series]


def _cells(value: Any) -> pd.Series:
    """A value in a form that can be compared. C gives a tuple, whose labels come first."""
    table = pd.DataFrame(value[0] if isinstance(value, tuple) else value)
    return pd.Series(table.to_numpy(object, na_value=np.nan).ravel(), dtype=object)


@dataclass
class Evaluation:
    """An expression, and the functions that it may call."""

    expression: Expression
    """After `value`, it has only Python's reading if R's made no sense."""
    functions: Mapping[str, Any]
    hooks: Callable[..., Hooks] = Hooks
    checked: bool = True
    """Whether to make the checks that make sense only on the whole of the data."""

    def value(self, columns: Columns, index: pd.Index) -> Any:
        """The value on `tidy` columns. If it is one column, it is a Series numbered from 0."""
        text = self.expression.text
        try:
            with np.errstate(all="ignore"):
                value = self._despite_blanks(columns, index)
        except LifeBayesError:
            raise
        except Exception as cause:  # the user's own code may raise anything
            reason = str(cause).partition("\n")[0].rstrip(".")
            # numpy and pandas raise a plain ValueError for bool(column), numpy from compiled code,
            # so only their words tell it from any other.
            if "truth value" in reason:
                reason = "to work row by row, write np.minimum, np.maximum or np.where"
            raise DataError(f"Cannot evaluate {text} in the formula: {reason}.") from cause
        if callable(value) and not isinstance(value, np.ndarray | dict):
            raise DataError(f"{text} is a function. Call it: {text}().")
        return value

    def column(self, columns: Columns, index: pd.Index) -> pd.Series:
        value = self.value(columns, index)
        if isinstance(value, pd.Series):
            return value.set_axis(index)
        if not pd.api.types.is_scalar(value):
            raise DataError(f"{self.expression.text} does not give one value for each row.")
        return pd.Series(value, index)

    def _despite_blanks(self, columns: Columns, index: pd.Index) -> Any:
        """Code that cannot cope with blanks has a value at the complete rows alone."""
        rows = pd.RangeIndex(len(index))
        used = {name: columns[name].set_axis(rows) for name in self.expression.columns}
        try:
            return self._in_one_reading(used, index)
        except Exception as cause:
            known = ~blank_rows(used, rows)
            if isinstance(cause, LifeBayesError) or known.all():
                raise
        if not known.any():
            return pd.Series(np.nan, rows)
        complete = {name: tidy(each[known]).reset_index(drop=True) for name, each in used.items()}
        value = self._in_one_reading(complete, index[known])
        if isinstance(value, pd.Series | pd.DataFrame):
            value = value.set_axis(rows[known])
        return spread(value, rows, known)

    def _in_one_reading(self, columns: Columns, index: pd.Index) -> Any:
        """`a & t < 8` makes sense only as R groups it, and `n & 4 == 0` only as Python does."""
        expression = self.expression
        if not expression.has_two_readings:
            return self._run(expression.tree, columns, index, self.checked)
        try:
            in_python = self._run(expression.typed, columns, index, checked=False)
        except (TypeError, ValueError):
            return self._run(expression.tree, columns, index, self.checked)
        try:
            in_r = self._run(expression.tree, columns, index, self.checked)
        except (TypeError, ValueError):
            self.expression = replace(expression, tree=expression.typed)
            return self._run(expression.typed, columns, index, self.checked)
        if self.checked and not _cells(in_r).equals(_cells(in_python)):
            raise DataError(
                f"R and Python group {expression.text} differently. Put parentheses round each"
                " comparison, as in a & (b == 0), or round what is compared, as in (a & b) == 0."
            )
        return in_r

    def _run(self, tree: ast.expr, columns: Columns, index: pd.Index, checked: bool) -> Any:
        named = {
            alias: columns[name].rename(name) for alias, name in self.expression.aliases.items()
        }
        rewriter = Rewriter(named)
        rewritten = ast.fix_missing_locations(ast.Expression(rewriter.rewrite(tree)))
        hooks = self.hooks(self.expression, rewriter.sites, named, index, checked)
        value = eval(
            compile(rewritten, "<formula>", "eval"), {**self.functions, **named, HOOKS: hooks}
        )
        return in_rows(value, pd.RangeIndex(len(index)))
