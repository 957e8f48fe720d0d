"""What a formula's operations do beyond Python's own meaning.

On columns, logic works row by row, a blank stays missing (`blanks`), numbers stored as text are
read as numbers (`operands`), and labels are checked (`comparisons`). On single values the only
changes are that ~True is False, and that ^ is refused where it may be meant as a power.
"""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data import comparisons
from lifebayes.data.blanks import (
    ARRAYS,
    TESTS_FOR_BLANKS,
    as_column,
    is_truth,
    needed_by,
    sees_blanks,
    where_known,
)
from lifebayes.data.cells import is_text, meant_as_numbers, refuse_error_cells, tidy
from lifebayes.data.expression import Expression
from lifebayes.data.operands import (
    Operand,
    are_integers,
    filled,
    numbers_if_any,
    numbers_of,
    truth_of,
    without_overflow,
)
from lifebayes.data.rewriting import Site, called_name, owner_and_path
from lifebayes.errors import DataError, warn

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, collection: item in collection,
    ast.NotIn: lambda item, collection: item not in collection,
}
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_LISTS = (list, tuple, set, frozenset, range, np.ndarray)


def _has_arrays(one: Any, other: Any = None) -> bool:
    return isinstance(one, ARRAYS) or isinstance(other, ARRAYS)


def _like(result: Any, *given: Any) -> Any:
    """Arrays give an array, as in numpy, unless it needs a Series to hold blanks."""
    plain = isinstance(result, pd.Series) and result.dtype == bool
    from_arrays = not any(isinstance(each, pd.Series) for each in given)
    return result.to_numpy() if plain and from_arrays else result


class Hooks:
    """The public methods are what a rewritten tree calls, each with the number of its site."""

    def __init__(
        self,
        expression: Expression,
        sites: Sequence[Site],
        columns: Mapping[Any, pd.Series],
        index: pd.Index,
        checked: bool,
    ) -> None:
        self._expression, self._sites, self._columns = expression, sites, columns
        self._index, self._rows, self._checked = index, pd.RangeIndex(len(index)), checked

    @cached_property
    def _reads_numerals(self) -> bool:
        """Whether a column holds numbers as text. Otherwise any text is the formula's own."""
        return any(is_text(each) and meant_as_numbers(each) for each in self._columns.values())

    def _checks(self, site: Site) -> bool:
        return self._checked and not site.repeated

    def _operand(self, value: Any, node: ast.expr) -> Operand:
        column = self._expression.column_of(node)
        name = self._expression.typed_text(node) if column is None else f"column {column!r}"
        return Operand(value, name, self._index)

    def _operands(self, values: Sequence[Any], nodes: Sequence[ast.expr]) -> list[Operand]:
        """A starred argument stands for several values, which all take the last one's name."""
        return [self._operand(each, nodes[min(i, len(nodes) - 1)]) for i, each in enumerate(values)]

    def _as_columns(self, operands: list[Operand]) -> list[Operand]:
        """Flat arrays as Series, unless they are to be broadcast against a matrix."""
        if any(getattr(each.value, "ndim", 0) > 1 for each in operands):
            return operands
        return [each._replace(value=as_column(each.value, self._rows)) for each in operands]

    def _listed(self, value: Any, node: ast.expr) -> Any:
        """Python's objects, one for each row, are a column: 2 * doubles a comprehension's items."""
        objects = isinstance(value, np.ndarray) and value.dtype.kind in "OU"
        return as_column(value, self._rows) if objects or isinstance(node, ast.ListComp) else value

    # Comparisons and logic

    def compare(self, place: int, left: Any, right: Any) -> Any:
        site = self._sites[place]
        op = site.node.ops[0]
        python = _OPERATORS[type(op)]
        if isinstance(left, list):
            left = self._listed(left, site.node.left)
        if not _has_arrays(left, right):
            return python(left, right)
        sides = self._operands([left, right], [site.node.left, *site.node.comparators])
        if isinstance(op, ast.Is | ast.IsNot):
            raise DataError("`is` does not work row by row. Write ==, .isna() or .notna().")
        if not isinstance(op, ast.In | ast.NotIn):
            return self._compare(site, python.__name__, sides)
        if not _has_arrays(left) and not isinstance(right, pd.Series):
            return python(left, right)
        if not isinstance(right, _LISTS):
            raise DataError(
                "`in` takes a column and a list, as in g in ['a', 'b']. To search text, write"
                " g.str.contains('a')."
            )
        found = self._is_in(site, *sides)
        return ~found if isinstance(op, ast.NotIn) else found

    def _compare(self, site: Site, how: str, sides: list[Operand]) -> Any:
        given = [each.value for each in sides]
        left, right = self._as_columns(sides)
        if not any(isinstance(each.value, pd.Series) for each in (left, right)):
            return where_known(getattr(operator, how), given, self._rows)
        return _like(comparisons.compare(how, left, right, self._checks(site)), *given)

    def _is_in(self, site: Site, subject: Operand, labels: Operand) -> Any:
        (column,) = self._as_columns([subject])
        if not isinstance(column.value, pd.Series):
            return where_known(
                partial(np.isin, test_elements=labels.value), [column.value], self._rows
            )
        found = comparisons.is_in(column, list(labels.value), self._checks(site))
        return _like(found, subject.value)

    def _logic(self, function: Callable[..., Any], operands: list[Operand]) -> Any:
        truths = [truth_of(each) for each in self._as_columns(operands)]
        # pandas' own "boolean" keeps a row missing if only one side has it.
        result = function(*(x.astype("boolean") if isinstance(x, pd.Series) else x for x in truths))
        result = tidy(result) if isinstance(result, pd.Series) else result
        return _like(result, *(each.value for each in operands))

    def _bitwise(self, function: Callable[..., Any], operands: list[Operand]) -> Any:
        """Logic, unless the formula has made both sides integers, as in n.astype(int) & 4."""
        values = [each.value for each in operands]
        computed = not any(value is each for value in values for each in self._columns.values())
        if len(values) == 2 and are_integers(operands) and computed:
            return function(*values)
        return self._logic(function, operands)

    def and_or(self, place: int, left: Any, right: Callable[[], Any]) -> Any:
        node = self._sites[place].node
        if _has_arrays(left := self._listed(left, node.values[0])):
            operands = self._operands([left, right()], node.values)
            return self._logic(_OPERATORS[type(node.op)], operands)
        return (left and right()) if isinstance(node.op, ast.And) else (left or right())

    def if_else(self, place: int, test: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        if not _has_arrays(test):
            return yes() if test else no()
        truth = truth_of(self._operand(test, self._sites[place].node.test))
        return where_known(np.where, [truth, yes(), no()], self._rows, needed=[truth])

    # Arithmetic

    def _note_logical(self, node: ast.expr) -> None:
        """Between truth values pandas reads + as 'or' and a minus sign as 'not', which suits a
        status. A subclass for which R's numbers would do as well may object."""

    def _arithmetic(
        self, function: Callable[..., Any], operands: list[Operand], needed: Any = None
    ) -> Any:
        values = list(map(numbers_of, operands))
        return where_known(partial(without_overflow, function), values, self._rows, needed=needed)

    def unary(self, place: int, value: Any) -> Any:
        node = self._sites[place].node
        if not _has_arrays(value := self._listed(value, node.operand)):
            negates = isinstance(value, bool) and isinstance(node.op, ast.Invert)
            return not value if negates else _OPERATORS[type(node.op)](value)
        operands = [self._operand(value, node.operand)]
        if isinstance(node.op, ast.USub) and is_truth(value):
            self._note_logical(node)
        elif isinstance(node.op, ast.USub | ast.UAdd):
            return self._arithmetic(_OPERATORS[type(node.op)], operands)
        return self._logic(operator.invert, operands)

    def binary(self, place: int, left: Any, right: Any) -> Any:
        node = self._sites[place].node
        python = _OPERATORS[type(node.op)]
        joins_lists = isinstance(node.left, ast.List) or isinstance(node.right, ast.List)
        if not joins_lists and max(getattr(left, "ndim", 0), getattr(right, "ndim", 0)) < 2:
            left, right = self._listed(left, node.left), self._listed(right, node.right)
        values = [left, right]
        if python is operator.xor and not all(map(_is_logical, values)):
            raise DataError(
                f"Cannot evaluate {self._expression.typed_text(node)}. Write a power as **, as in"
                " I(x**2)."
            )
        if not _has_arrays(left, right):
            return python(left, right)
        operands = self._operands(values, [node.left, node.right])
        if python in (operator.and_, operator.or_, operator.xor):
            return self._bitwise(python, operands)
        if python is operator.add and all(map(is_truth, values)):
            if (left & right).any():
                self._note_logical(node)
            return where_known(operator.or_, values, self._rows)
        if python is operator.add and self._joins_text(values):
            texts = [each.astype(object) if is_text(each) else each for each in values]
            return where_known(python, texts, self._rows)
        return self._arithmetic(python, operands)

    def _joins_text(self, values: list[Any]) -> bool:
        columns = [as_column(each, self._rows) for each in values]
        if not all(isinstance(each, str) or is_text(each) for each in columns):
            return False
        numerals = all(is_text(each) and meant_as_numbers(each) for each in columns)
        return not (numerals and self._reads_numerals)

    # Calls

    def _invoke(
        self,
        site: Site,
        function: Callable[..., Any],
        arguments: list[Any],
        options: dict[str, Any],
        needed: list[Any] | None,
    ) -> Any:
        return where_known(function, arguments, self._rows, options, needed)

    def _numerals_read(self, operand: Operand) -> Any:
        read = is_text(operand.value) and self._reads_numerals
        return numbers_if_any(operand) if read else operand.value

    def comprehension(self, _: int, function: Callable[..., Any], *columns: pd.Series) -> Any:
        return where_known(function, columns, self._rows)

    def subscript(self, place: int, value: Any) -> Any:
        """Python has already taken it. A subclass may keep the value."""
        return value

    def attribute(self, place: int, owner: Any) -> Any:
        site = self._sites[place]
        path = owner_and_path(site.node)[1]
        get = operator.attrgetter(path)
        if not _has_arrays(owner):
            return get(owner)
        if path == "dt.seconds" and self._checks(site):
            warn(".dt.seconds leaves out whole days, unlike .dt.total_seconds().")
        if not hasattr(owner, path.partition(".")[0]):
            owner = as_column(owner, self._rows)
        return where_known(get, [owner], self._rows, needed=[] if sees_blanks(path) else None)

    def call(self, place: int, function: Any, /, *arguments: Any, **options: Any) -> Any:
        site = self._sites[place]
        if site.repeated and not any(map(_has_arrays, [*arguments, *options.values()])):
            return function(*arguments, **options)
        _refuse_changes(options)
        operands = self._operands(arguments, site.node.args)
        needed = needed_by(site.node, arguments)
        name = called_name(site.node)
        if len(operands) == 2 and not options:
            if function is np.isin and isinstance(arguments[1], _LISTS):
                return self._is_in(site, *operands)
            if function is np.equal or function is np.not_equal:
                return self._compare(site, "eq" if function is np.equal else "ne", operands)
        if not isinstance(function, np.ufunc):
            as_typed = name in ("C", "I") or name.startswith("to_")
            values = list(arguments if as_typed else map(self._numerals_read, operands))
            return self._invoke(site, function, values, options, needed)
        if len(operands) > function.nin:
            raise DataError(
                f"{name} takes {function.nin} of the {len(operands)} arguments given. For a"
                " logarithm in another base, write log10(x) or log(x) / log(base)."
            )
        if function in (np.invert, np.bitwise_and, np.bitwise_or, np.bitwise_xor):
            return self._bitwise(function, operands)
        return self._arithmetic(partial(function, **options), operands, needed)

    def method(self, place: int, owner: Any, /, *arguments: Any, **options: Any) -> Any:
        site = self._sites[place]
        owner_node, path = owner_and_path(site.node.func)
        get = operator.attrgetter(path)
        if isinstance(owner, list) and not hasattr(owner, path):
            owner = self._listed(owner, owner_node)
        if not _has_arrays(owner):
            return self.call(place, get(owner), *arguments, **options)
        _refuse_changes(options)
        if not isinstance(owner, pd.Series):
            try:
                needed = needed_by(site.node, arguments, owner)
                return self._invoke(site, _unbound(path), [owner, *arguments], options, needed)
            except (AttributeError, TypeError):  # np.where(...).fillna(0), meant as for a column
                if not isinstance(owner := as_column(owner, self._rows), pd.Series):
                    raise
        subject = self._operand(owner, owner_node)
        operands = self._operands(arguments, site.node.args)
        return self._column_method(site, path, subject, operands, options)

    def _column_method(
        self, site: Site, path: str, subject: Operand, operands: list[Operand], options: Any
    ) -> Any:
        column, arguments = subject.value, [each.value for each in operands]
        if len(arguments) == 1 and not options:
            if path in _COMPARISONS:
                return self._compare(site, path, [subject, *operands])
            if path == "isin" and isinstance(arguments[0], _LISTS):
                return self._is_in(site, subject, *operands)
        given = [*arguments, *options.values()]
        keys = [key for each in given if isinstance(each, dict) for key in each]
        about_text = any(isinstance(each, str) or is_text(each) for each in [*given, *keys])
        if not about_text and path != "astype" and "." not in path:
            column = self._numerals_read(subject)
        if path == "fillna" and len(given) == 1 and not options.keys() - {"value"}:
            return filled(column, given[0])
        if is_text(column):
            if TESTS_FOR_BLANKS.fullmatch(path):
                refuse_error_cells(subject.labelled(), subject.name)
            if path == "astype" and given[0] in (bool, "bool"):
                return truth_of(subject)  # in pandas, the texts "0" and "False" are true
            if path in ("apply", "replace"):
                column = column.astype(object)  # a categorical would skip its blanks
        needed = needed_by(site.node, arguments)
        if path == "map" and keys:
            labels = [key for key in keys if not pd.isna(key)]
            column, needed = comparisons.comparable(subject, labels, self._checks(site)), []
        value = self._invoke(site, _unbound(path), [column, *arguments], options, needed)
        if self._checks(site) and is_truth(value) and is_text(column) and path.startswith("str."):
            comparisons.check_search(subject, self._operand(value, site.node))
        return value


def _is_logical(value: Any) -> bool:
    """Whether it holds only truth values, or 0 and 1. Between these, ^ is no mistyped power."""
    return is_truth(value) or all(each in (0, 1) for each in pd.Series(np.ravel(value)).dropna())


def _unbound(path: str) -> Callable[..., Any]:
    """A method as a function of its owner, so that the owner too can lose its blank rows."""

    def call(owner: Any, /, *arguments: Any, **options: Any) -> Any:
        return operator.attrgetter(path)(owner)(*arguments, **options)

    return call


def _refuse_changes(options: Mapping[str, Any]) -> None:
    if options.get("inplace") or isinstance(options.get("out"), pd.Series):
        raise DataError("A formula cannot change the data. Leave out inplace= and out=.")
