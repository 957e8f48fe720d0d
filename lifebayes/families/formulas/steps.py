"""Expressions written out as array operations, with checks wherever a sum may cancel."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lifebayes.families.formulas.algebra import Node, sign_of
from lifebayes.numerics.arrays import Array

Step: TypeAlias = tuple[str | np.ufunc, tuple[Any, ...]]
"""("input", (position,)), ("number", (value,)), or an operation and its operands' places."""

# A sum may be this many times smaller than its terms: its error is then about 1e-12.
CANCELLATION = 1e4


def unless(doubtful: Array, value: Array) -> Array:
    """The value, with NaN in place of each element in doubt."""
    return np.where(doubtful, np.nan, value) if np.count_nonzero(doubtful) else value


class _Signed(NamedTuple):
    """A step's value, or its negative. Most changes of sign cancel, and so are never made."""

    place: int
    negated: bool = False


class Writer:
    """Collects the steps of some expressions, none of them twice."""

    def __init__(self) -> None:
        self.places: dict[Step, int] = {}
        self._written: dict[tuple[Node, bool], _Signed] = {}

    def _step(self, op: str | np.ufunc, *operands: Any) -> int:
        return self.places.setdefault((op, operands), len(self.places))

    def write(self, node: Node, is_log: bool = False) -> int:
        """The place of a node's value. If it `is_log`, only its absolute error matters."""
        place, negated = self._signed(node, is_log)
        return self._step("negative", place) if negated else place

    def _signed(self, node: Node, is_log: bool) -> _Signed:
        if (node, is_log) not in self._written:
            self._written[node, is_log] = self._first_time(node, is_log)
        return self._written[node, is_log]

    def _first_time(self, node: Node, is_log: bool) -> _Signed:
        if node.number is not None:
            return _Signed(self._step("number", node.number))
        if node.op == "input":
            return _Signed(self._step("input", *node.weights))
        if node.op == "sum" and len(node.args) > 1:
            return self._sum(node, is_log)
        if node.op in ("sum", "product"):
            return self._product(node, is_log)
        args = node.args[:1] if node.op == "log1p" else node.args
        places = [self.write(each, node.op == "exp") for each in args]
        # An incomplete gamma or beta function is costly, so its complement starts from it.
        if node.op == "gammaincc":
            places.append(self._step("gammainc", *places))
        if node.op == "betainc":
            a, b, x, rest = places
            if (mirror := self.places.get(("betainc", (b, a, rest, x)))) is not None:
                places.append(mirror)
        return _Signed(self._step(node.op, *places))

    def _power(self, base: int, k: int) -> int:
        if k == 1:
            return base
        half = self._power(base, k // 2)
        square = self._step("multiply", half, half)
        return self._step("multiply", square, base) if k % 2 else square

    def _product(self, node: Node, is_log: bool) -> _Signed:
        coefficient, powers = node.factors
        is_log = is_log and list(powers.values()) == [1.0] and abs(coefficient) <= 1
        # Factors without time come first, since their arrays are small.
        ordered = sorted(powers.items(), key=lambda pair: (pair[0].timed, pair[1] < 0))
        (first, first_power), negated, total = ordered[0], coefficient < 0, None
        if abs(coefficient) != 1 or first_power < 0 or (negated and not first.timed):
            total, negated = self._step("number", coefficient), False
        for base, k in ordered:
            place, flipped = self._signed(base, is_log)
            factor = self._power(place, abs(int(k)))
            op = "multiply" if k > 0 else "divide"
            total = factor if total is None else self._step(op, total, factor)
            negated ^= flipped and k % 2 == 1
        assert total is not None
        return _Signed(total, negated)

    def _sum(self, node: Node, is_log: bool) -> _Signed:
        terms = node.terms
        # Inputs are exact, so nothing is lost when they cancel.
        exact = all(term.op in ("input", "one") for term in terms)
        parts: list[tuple[bool, bool, int, int]] = []  # timed, subtracted, sign, place
        large: list[int] = []  # the terms that could spoil a logarithm
        if pair := node.exponential_less_one():
            weight, place = terms.pop(pair[0]), self._step("expm1", self.write(pair[1]))
            del terms[node.graph.one]
            if abs(weight) != 1:
                place = self._step("multiply", self._step("number", abs(weight)), place)
            parts.append((pair[1].timed, weight < 0, sign_of(weight) * pair[1].sign, place))
            large.append(place)
        for term, weight in terms.items():
            place, flipped = self._signed(term * abs(weight), is_log)
            parts.append((term.timed, flipped != (weight < 0), sign_of(weight) * term.sign, place))
            if term.op not in ("input", "one", "log", "log1p", "log_near_one") or abs(weight) > 9:
                large.append(place)
        (_, negated, sign, total), *others = sorted(parts)
        for _, subtracted, next_sign, place in others:
            before = total
            if negated and not subtracted:
                total, negated = self._step("subtract", place, total), False
            else:
                total = self._step("add" if negated == subtracted else "subtract", total, place)
            sign = sign if sign == next_sign else 0
            if not (sign or exact or is_log):
                total = self._step("check", total, before)
        if is_log and large and not sign:
            total = self._step("check_log", total, *large)
        return _Signed(total, negated)
