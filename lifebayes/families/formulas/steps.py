"""Expressions written out as array operations, with checks wherever a sum may cancel."""

from typing import Any, TypeAlias

import numpy as np

from lifebayes.families.formulas.algebra import Node, sign_of
from lifebayes.numerics.arrays import Array

Step: TypeAlias = tuple[str | np.ufunc, tuple[Any, ...]]
"""("input", (position,)), ("number", (value,)), or an operation and its operands' places."""

# A sum may be this many times smaller than its terms: its error is then about 1e-12.
CANCELLATION = 1e4
# The log of a float is at most 745 in size, so up to this multiple of it is under CANCELLATION.
_MODEST_WEIGHT = 9
_MODEST = ("input", "one", "log", "log1p", "log_near_one")


def unless(doubtful: Array, value: Array) -> Array:
    """The value, with NaN in place of each element in doubt."""
    return np.where(doubtful, np.nan, value) if np.count_nonzero(doubtful) else value


class Writer:
    """Collects the steps of some expressions, none of them twice."""

    def __init__(self) -> None:
        self.places: dict[Step, int] = {}
        self._written: dict[tuple[Node, bool], int] = {}

    def _step(self, op: str | np.ufunc, *operands: Any) -> int:
        return self.places.setdefault((op, operands), len(self.places))

    def write(self, node: Node, is_log: bool = False) -> int:
        """The place of a node's value. If it `is_log`, only its absolute error matters."""
        if (node, is_log) not in self._written:
            self._written[node, is_log] = self._first_time(node, is_log)
        return self._written[node, is_log]

    def _first_time(self, node: Node, is_log: bool) -> int:
        if node.number is not None:
            return self._step("number", node.number)
        if node.op == "input":
            return self._step("input", *node.weights)
        if node.op == "sum" and len(node.args) > 1:
            return self._sum(node, is_log)
        if node.op in ("sum", "product"):
            return self._product(node, is_log)
        args = node.args[:1] if node.op == "log1p" else node.args
        places = [self.write(each, node.op == "exp") for each in args]
        # The incomplete gamma function is costly, so its complement starts from it.
        if node.op == "gammaincc":
            places.append(self._step("gammainc", *places))
        return self._step(node.op, *places)

    def _power(self, base: int, k: int) -> int:
        """base ^ k for a whole k ≥ 1, by repeated squaring."""
        if k == 1:
            return base
        half = self._power(base, k // 2)
        square = self._step("multiply", half, half)
        return self._step("multiply", square, base) if k % 2 else square

    def _product(self, node: Node, is_log: bool) -> int:
        coefficient, powers = node.factors
        is_log = is_log and list(powers.values()) == [1.0] and abs(coefficient) <= 1
        # Factors without time come first, since their arrays are small.
        ordered = sorted(powers.items(), key=lambda pair: (pair[0].timed, pair[1] < 0))
        # A leading quotient or a coefficient starts from a number, and -1 is a change of sign.
        scaled = abs(coefficient) != 1 or ordered[0][1] < 0
        total = self._step("number", coefficient) if scaled else None
        for base, k in ordered:
            factor = self._power(self.write(base, is_log), abs(int(k)))
            op = "multiply" if k > 0 else "divide"
            total = factor if total is None else self._step(op, total, factor)
        assert total is not None
        return total if scaled or coefficient > 0 else self._step("negative", total)

    def _sum(self, node: Node, is_log: bool) -> int:
        """The terms without time come first, and c (exp(y) - 1) is written as c expm1(y).

        Once the signs may differ, each partial sum is checked against the one before it. A
        logarithm may cancel to 0, so it is checked only once, against its large terms.
        """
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
            place = self.write(term * abs(weight), is_log)
            parts.append((term.timed, weight < 0, sign_of(weight) * term.sign, place))
            if term.op not in _MODEST or abs(weight) > _MODEST_WEIGHT:
                large.append(place)
        (_, subtracted, sign, total), *others = sorted(parts)
        if subtracted:
            total = self._step("negative", total)
        for _, subtracted, next_sign, place in others:
            before, total = total, self._step("subtract" if subtracted else "add", total, place)
            sign = sign if sign == next_sign else 0
            if not (sign or exact or is_log):
                total = self._step("check", total, before)
        if is_log and large and not sign:
            total = self._step("check_log", total, *large)
        return total
