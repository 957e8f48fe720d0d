"""Evaluating an expression on a frame's columns, one operation at a time."""

import ast
import builtins
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_text, meant_as_numbers, refuse_error_cells, tidy
from lifebayes.data.expression import Expression
from lifebayes.data.operations import Operand, Operations, filled, is_truth, series_in
from lifebayes.errors import DataError, LifeBayesError, warn

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.And: operator.and_,
    ast.BitAnd: operator.and_,
    ast.Or: operator.or_,
    ast.BitOr: operator.or_,
}
_COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
_ACCESSORS = ("str", "dt", "cat", "iloc", "loc")
_TESTS_FOR_BLANKS = re.compile(r"(is|not)(na|null)|isna[nt]|isfinite")
# Functions and arguments that say what becomes of a blank, or that pass it on themselves.
_SEES_BLANKS = re.compile(
    rf"{_TESTS_FOR_BLANKS.pattern}|fillna|[fb]fill|interpolate|combine_first|replace|clip"
    r"|fm(in|ax)|nan\w+|shift|diff|na|fill_value|C|I"
)
# These need their condition, and then only the value that it picks.
_CHOOSERS = ("where", "mask", "select")


def _needed(call: ast.Call, arguments: list[Any]) -> list[Any] | None:
    """The arguments at whose blanks a call has no value, or None for all of them."""
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    if name in _CHOOSERS and arguments:
        return arguments[:1]
    if name == "concat":  # a later min or any would skip a comparison's blanks
        return list(filter(is_truth, series_in(arguments)))
    tests_itself = any(
        isinstance(each, ast.Attribute) and _TESTS_FOR_BLANKS.fullmatch(each.attr)
        for argument in call.args
        if isinstance(argument, ast.Lambda | ast.Attribute)
        for each in ast.walk(argument)
    )
    names = [str(name), *(str(each.arg) for each in call.keywords)]
    return [] if tests_itself or any(map(_SEES_BLANKS.fullmatch, names)) else None


def _owner(node: ast.Attribute) -> tuple[ast.expr, str]:
    """What an attribute belongs to, and its path: g and 'str.upper' for g.str.upper."""
    owner = node.value
    if isinstance(owner, ast.Attribute) and owner.attr in _ACCESSORS:
        return owner.value, f"{owner.attr}.{node.attr}"
    return owner, node.attr


def _has_two_readings(typed: ast.expr) -> bool:
    """Whether & or | is a side of a comparison. Nobody means a == 1 | b == 1 as a chain."""
    return any(
        isinstance(side, ast.BinOp) and type(side.op) in _LOGIC
        for node in ast.walk(typed)
        if isinstance(node, ast.Compare) and len(node.ops) == 1
        for side in (node.left, *node.comparators)
    )


class Evaluation:
    """One expression on one set of `tidy` columns. `checked` is as in `Operations`."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[Any, pd.Series],
        index: pd.Index,
        functions: Mapping[str, Any],
        checked: bool = True,
    ) -> None:
        self._expression, self._functions = expression, functions
        self._on = Operations(index, checked)
        self._columns = {name: columns[name].set_axis(self._on.rows) for name in expression.columns}

    def value(self) -> Any:
        text = self._expression.text
        try:
            with np.errstate(all="ignore"):
                value = self._visit(self._expression.tree)
                if self._on.checked and _has_two_readings(self._expression.typed):
                    self._require_one_meaning(value)
        except LifeBayesError:
            raise
        except Exception as cause:  # the user's own code may raise anything
            reason = str(cause).partition("\n")[0].rstrip(".")
            if "truth value" in reason:
                reason = "to work row by row, write np.minimum, np.maximum or np.where"
            raise DataError(f"Cannot evaluate {text} in the formula: {reason}.") from cause
        if callable(value):
            raise DataError(f"{text} is a function. Call it: {text}().")
        return value

    def column(self) -> pd.Series:
        value = self.value()
        if isinstance(value, pd.Series):
            return value.set_axis(self._on.index)
        if not pd.api.types.is_scalar(value) and np.shape(value) != self._on.rows.shape:
            raise DataError(f"{self._expression.text} does not give one value for each row.")
        return pd.Series(value, self._on.index)

    def _require_one_meaning(self, in_r: Any) -> None:
        """`a & b == 0` makes sense as Python groups it too, while `a & t < 8` does not."""
        self._on.checked = False
        try:
            in_python = self._visit(self._expression.typed)
        except (TypeError, ValueError):
            return
        pairs = zip(series_in(in_python), series_in(in_r), strict=True)
        if not all(one.equals(other) for one, other in pairs):
            raise DataError(
                f"R and Python group {self._expression.text} differently. Put parentheses round"
                " each comparison, as in a & (b == 0), or round what is compared, as in"
                " (a & b) == 0."
            )

    def _operand(self, node: ast.expr) -> Operand:
        column = self._expression.column_of(node)
        name = self._expression.typed_text(node) if column is None else f"column {column!r}"
        return Operand(self._visit(node), name)

    def _visit(self, node: ast.expr) -> Any:
        on = self._on
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name):
                if (column := self._expression.column_of(node)) is not None:
                    return self._columns[column]
                return self._functions[name] if name in self._functions else getattr(builtins, name)
            case ast.List(elts=items) | ast.Set(elts=items):
                return [self._visit(each) for each in items]
            case ast.Tuple(elts=items):
                return tuple(self._visit(each) for each in items)
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(*(each and self._visit(each) for each in (lower, upper, step)))
            case ast.BoolOp(op=op, values=operands):
                return self._combine(op, operands)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as op, right=right):
                return self._combine(op, [left, right])
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                return ~on.truth(self._operand(operand))
            case ast.UnaryOp(op=op, operand=operand):
                if is_truth((signed := self._operand(operand)).value) and isinstance(op, ast.USub):
                    self._note_logical(node)
                    return ~signed.value
                return on.apply(_ARITHMETIC[type(op)], [on.numbers(signed)])
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [self._operand(each) for each in (left, *others)]
                links = map(self._comparison, ops, sides, sides[1:])
                return reduce(lambda one, other: tidy(one & other), links)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                truth = on.truth(self._operand(test))
                return on.apply(
                    np.where, [truth, self._visit(body), self._visit(orelse)], {}, [truth]
                )
            case ast.Call():
                return self._call(node)
            case ast.Attribute():
                owner, path = _owner(node)
                if path == "dt.seconds" and on.checked:
                    warn(".dt.seconds leaves out whole days, unlike .dt.total_seconds().")
                return on.apply(operator.attrgetter(path), [self._visit(owner)])
            case ast.Subscript(value=ast.Attribute(value=owner, attr=name), slice=key) if (
                name in _ACCESSORS
            ):
                arguments = [self._visit(owner), self._visit(key)]
                return on.apply(lambda whole, part: getattr(whole, name)[part], arguments)
            case ast.Subscript(value=owner, slice=key):
                return on.apply(operator.getitem, [self._visit(owner), self._visit(key)])
        return self._by_python(node)

    def _by_python(self, node: ast.expr) -> Any:
        """A lambda, a dict or a comprehension."""
        code = compile(ast.Expression(node), "<formula>", "eval")
        names = [each for each in ast.walk(node) if isinstance(each, ast.Name)]
        used = {
            each.id: self._visit(each)
            for each in names
            if self._expression.column_of(each) is not None
        }

        def run(**columns: pd.Series) -> Any:
            value = eval(code, {**self._functions, **columns})
            return np.array(value, object) if columns and isinstance(value, list) else value

        return self._on.apply(run, [], used)

    def _combine(self, op: ast.AST, operands: list[ast.expr]) -> pd.Series:
        truths = (self._on.truth(self._operand(each)) for each in operands)
        return tidy(reduce(_LOGIC[type(op)], truths))

    def _arithmetic(self, node: ast.BinOp) -> Any:
        operands = [self._operand(node.left), self._operand(node.right)]
        values = [each.value for each in operands]
        if all(map(is_truth, values)):
            if isinstance(node.op, ast.Add):
                if (values[0] & values[1]).any():
                    self._note_logical(node)
                return self._on.apply(operator.or_, values)
            if isinstance(node.op, ast.BitXor | ast.Mult):
                both = operator.and_ if isinstance(node.op, ast.Mult) else operator.xor
                return self._on.apply(both, values)
        if type(node.op) not in _ARITHMETIC:
            raise DataError(
                f"Cannot evaluate {self._expression.typed_text(node)}. Write a power as **, as in"
                " I(x**2)."
            )
        joined = isinstance(node.op, ast.Add) and all(
            isinstance(each, str) or is_text(each) for each in values
        )
        if joined and not all(is_text(each) and meant_as_numbers(each) for each in values):
            texts = [each.astype(object) if is_text(each) else each for each in values]
            return self._on.apply(operator.add, texts)
        return self._on.apply(_ARITHMETIC[type(node.op)], list(map(self._on.numbers, operands)))

    def _note_logical(self, node: ast.expr) -> None:
        """Between truth values pandas reads + as 'or' and a minus sign as 'not', which suits a
        status. A subclass for which R's numbers would do as well may object."""

    def _comparison(self, op: ast.cmpop, left: Operand, right: Operand) -> Any:
        if type(op) in _COMPARISONS:
            return self._on.compare(_COMPARISONS[type(op)], left, right)
        if isinstance(op, ast.Is | ast.IsNot):
            raise DataError("`is` does not work row by row. Write ==, .isna() or .notna().")
        if not (
            isinstance(left.value, pd.Series) and isinstance(right.value, list | tuple | range)
        ):
            raise DataError(
                "`in` takes a column and a list, as in g in ['a', 'b']. To search text, write"
                " g.str.contains('a')."
            )
        found = self._on.is_in(left, list(right.value))
        return ~found if isinstance(op, ast.NotIn) else found

    def _call(self, node: ast.Call) -> Any:
        operands = [self._operand(each) for each in node.args]
        options = {str(each.arg): self._visit(each.value) for each in node.keywords}
        if "inplace" in options or "out" in options:
            raise DataError("A formula cannot change the data. Leave out inplace= and out=.")
        if isinstance(node.func, ast.Attribute):
            owner, name = _owner(node.func)
            if isinstance((subject := self._operand(owner)).value, pd.Series):
                return self._method(node, name, subject, operands, options)
            function = operator.attrgetter(name)(subject.value)
        else:
            function, name = self._visit(node.func), getattr(node.func, "id", "")
        if function is np.isin:
            return self._method(node, "isin", operands[0], operands[1:], options)
        if function in (np.equal, np.not_equal) and len(operands) == 2:
            return self._on.compare("eq" if function is np.equal else "ne", *operands)
        if isinstance(function, np.ufunc):
            if len(operands) > function.nin:
                raise DataError(
                    f"{name} takes {function.nin} of the {len(operands)} arguments given. For a"
                    " logarithm in another base, write log10(x) or log(x) / log(base)."
                )
            logical = function is np.invert or name.startswith(("logical", "bitwise"))
            read = self._on.truth if logical else self._on.numbers
            arguments = [read(each) for each in operands]
        elif name in ("C", "I") or name.startswith("to_"):
            arguments = [each.value for each in operands]
        else:
            arguments = list(map(self._on.numbers_if_any, operands))
        return self._invoke(node, function, arguments, options)

    def _invoke(
        self,
        node: ast.Call,
        function: Callable[..., Any],
        arguments: list[Any],
        options: dict[str, Any],
    ) -> Any:
        return self._on.apply(function, arguments, options, _needed(node, arguments))

    def _method(
        self,
        node: ast.Call,
        name: str,
        subject: Operand,
        operands: list[Operand],
        options: dict[str, Any],
    ) -> Any:
        on, column, arguments = self._on, subject.value, [each.value for each in operands]
        if len(arguments) == 1 and not options:
            if name in _COMPARISONS.values():
                return on.compare(name, subject, operands[0])
            if name == "isin" and isinstance(arguments[0], list | tuple | range | np.ndarray):
                return on.is_in(subject, list(arguments[0]))
        given = [*arguments, *options.values()]
        keys = [key for each in given if isinstance(each, dict) for key in each]
        about_text = any(isinstance(each, str) or is_text(each) for each in [*given, *keys])
        if not about_text and name != "astype" and "." not in name:
            column = on.numbers_if_any(subject)
        if name == "fillna" and len(given) == 1 and not options.keys() - {"value"}:
            return filled(column, given[0])
        if _TESTS_FOR_BLANKS.fullmatch(name) and is_text(column):
            refuse_error_cells(column.set_axis(on.index), subject.name)
        if name == "astype" and is_text(column) and given[0] in (bool, "bool"):
            return on.truth(subject)  # in pandas, the texts "0" and "False" are true
        needed = _needed(node, arguments)
        if name in ("apply", "replace") and is_text(column):
            column = column.astype(object)  # a categorical would skip its blanks
        if name == "map" and keys:
            column, needed = on.comparable(subject, [key for key in keys if not pd.isna(key)]), []

        def call(owner: pd.Series, *rest: Any, **named: Any) -> Any:
            return operator.attrgetter(name)(owner)(*rest, **named)

        value = on.apply(call, [column, *arguments], options, needed)
        if on.checked and is_truth(value) and is_text(column) and name.startswith("str."):
            on.check_search(subject, Operand(value, self._expression.typed_text(node)))
        return value
