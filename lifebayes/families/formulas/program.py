"""An expression as a list of array operations, run in floats wherever floats can be trusted.

A value that cancels, overflows or underflows is replaced by NaN, which flows on to the result.
Only those elements are then computed again, in anchored numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from lifebayes.families.formulas import anchored, anchored_functions
from lifebayes.families.formulas.algebra import Node, sign_of
from lifebayes.numerics.arrays import Array

Step: TypeAlias = tuple[str | np.ufunc, tuple[Any, ...]]

# A sum may be this many times smaller than its terms: its error is then about 1e-12.
_CANCELLATION = 1e4
_TINY, _HUGE = 1e-300, 1e300
_BLOCK = 1 << 13  # anchored numbers computed at a time; this many stay in the processor's cache


def _unless(doubtful: Array, value: Array) -> Array:
    return np.where(doubtful, np.nan, value) if np.count_nonzero(doubtful) else value


def _uncancelled(value: Array, term: Array) -> Array:
    return _unless(abs(value) < abs(term) / _CANCELLATION, value)


def _uncancelled_log(value: Array, term: Array) -> Array:
    """A logarithm needs only a small absolute error."""
    size = abs(term)
    if not np.count_nonzero(size > _CANCELLATION):
        return value
    return _unless(np.maximum(abs(value), 1.0) < size / _CANCELLATION, value)


def _in_range(value: Array) -> Array:
    size = abs(value)
    return _unless((size < _TINY) | (size > _HUGE), value)


def _where(test: Array, a: Array, b: Array) -> Array:
    return _unless(np.isnan(test), np.where(test > 0, a, b))


def _betainc(a: Array, b: Array, x: Array, rest: Array) -> Array:
    value = np.asarray(special.betainc(a, b, x))
    if (late := np.broadcast_to(rest < 1 / _CANCELLATION, value.shape)).any():
        value[late] = special.betaincc(*(each[late] for each in np.broadcast_arrays(b, a, rest)))
    return _in_range(value)


_IN_FLOATS: dict[object, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "check": _uncancelled,
    "check_log": _uncancelled_log,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log_near_one": lambda less, x: (
        np.copysign(np.log1p(abs(less) / np.minimum(x, 1.0)), less) + 0 * np.sqrt(x)
    ),
    "where": _where,
    "sin": lambda x: _uncancelled(np.sin(x), x),
    "cos": lambda x: _uncancelled(np.cos(x), x),
    "arctan": np.arctan,
    "ndtr": lambda w: _in_range(special.ndtr(w)),
    "central": lambda w: special.erf(w / np.sqrt(2)),
    "ndtri": lambda p, q: np.copysign(special.ndtri(np.minimum(p, q)), p - q),
    "gammaln": special.gammaln,
    "betaln": special.betaln,
    "gammainc": lambda a, z: _in_range(special.gammainc(a, z)),
    "gammaincc": lambda a, z: _in_range(special.gammaincc(a, z)),
    "betainc": _betainc,
}


class _Writer:
    """Turns expressions into steps, none of them twice."""

    def __init__(self) -> None:
        self.places: dict[Step, int] = {}
        self._written: dict[tuple[Node, bool], int] = {}

    def step(self, op: str | np.ufunc, *operands: Any) -> int:
        return self.places.setdefault((op, operands), len(self.places))

    def write(self, node: Node, is_log: bool = False) -> int:
        """The place of a node's value. If it `is_log`, only its absolute error matters."""
        if (node, is_log) not in self._written:
            self._written[node, is_log] = self._write(node, is_log)
        return self._written[node, is_log]

    def _write(self, node: Node, is_log: bool) -> int:
        if node.number is not None:
            return self.step("number", node.number)
        if node.op == "input":
            return self.step("input", *node.weights)
        if node.op == "sum" and len(node.args) > 1:
            return self._sum(node, is_log)
        if node.op in ("sum", "product"):
            return self._product(node, is_log)
        args = node.args[:1] if node.op == "log1p" else node.args
        return self.step(node.op, *(self.write(each, node.op == "exp") for each in args))

    def _power(self, base: int, k: int) -> int:
        if k == 1:
            return base
        half = self._power(base, k // 2)
        square = self.step("multiply", half, half)
        return self.step("multiply", square, base) if k % 2 else square

    def _product(self, node: Node, is_log: bool) -> int:
        coefficient, powers = node.factors
        is_log = is_log and list(powers.values()) == [1.0] and abs(coefficient) <= 1
        # Factors without time come first, since their arrays are small.
        ordered = sorted(powers.items(), key=lambda pair: (pair[0].timed, pair[1] < 0))
        total = self.step("number", coefficient) if coefficient != 1 or ordered[0][1] < 0 else None
        for base, k in ordered:
            factor = self._power(self.write(base, is_log), abs(int(k)))
            op = "multiply" if k > 0 else "divide"
            total = factor if total is None else self.step(op, total, factor)
        assert total is not None
        return total

    def _sum(self, node: Node, is_log: bool) -> int:
        terms = node.terms
        # Inputs are exact, so nothing is lost when they cancel.
        exact = all(term.op in ("input", "one") for term in terms)
        parts: list[tuple[bool, bool, int, int]] = []  # timed, subtracted, sign, place
        if pair := node.exponential_less_one():
            weight, place = terms.pop(pair[0]), self.step("expm1", self.write(pair[1]))
            del terms[node.graph.one]
            if abs(weight) != 1:
                place = self.step("multiply", self.step("number", abs(weight)), place)
            parts.append((pair[1].timed, weight < 0, sign_of(weight) * pair[1].sign, place))
        for term, weight in terms.items():
            place = self.write(term * abs(weight), is_log)
            parts.append((term.timed, weight < 0, sign_of(weight) * term.sign, place))
        (_, subtracted, sign, total), *others = sorted(parts)
        if subtracted:
            total = self.step("multiply", self.step("number", -1.0), total)
        for _, subtracted, next_sign, place in others:
            before, total = total, self.step("subtract" if subtracted else "add", total, place)
            sign = sign if sign == next_sign else 0
            if not sign and not exact:
                total = self.step("check_log" if is_log else "check", total, before)
        return total


class Program:
    """Computes logarithms from inputs that broadcast. NaN means that rounding has won."""

    def __init__(self, *results: Node) -> None:
        writer = _Writer()
        self._results = [writer.write(each, is_log=True) for each in results]
        last_use = {
            operand: place
            for (op, operands), place in writer.places.items()
            if op not in ("input", "number")
            for operand in operands
        }
        self._steps: list[tuple[str | np.ufunc, tuple[Any, ...], list[int]]] = [
            (op, operands, []) for op, operands in writer.places
        ]
        for operand, place in last_use.items():
            if operand not in self._results:
                self._steps[place][2].append(operand)  # its memory is free after that step

    def __call__(self, *inputs: Array) -> list[Array]:
        shape = np.broadcast(*inputs).shape
        results = [
            np.asarray(each) if each.shape == shape else np.broadcast_to(each, shape).copy()
            for each in self._in_floats(inputs)
        ]
        sound = np.isfinite(results[0] if len(results) == 1 else sum(results))
        if sound.all():
            return results
        doubtful = np.flatnonzero(~sound)
        spread = [np.broadcast_to(each, shape)[~sound] for each in inputs]
        results = [each.copy() for each in results]
        for begin in range(0, len(doubtful), _BLOCK):
            block = slice(begin, begin + _BLOCK)
            again = self._anchored([each[block] for each in spread])
            for result, values in zip(results, again, strict=True):
                result.reshape(-1)[doubtful[block]] = values
        return results

    def _in_floats(self, inputs: Sequence[Array]) -> list[Array]:
        values: list[Any] = []
        alarms: list[str] = []  # the processor's own flags, which cost nothing until raised
        with np.errstate(all="call", invalid="ignore", call=lambda kind, _: alarms.append(kind)):
            for op, operands, finished in self._steps:
                if op == "input":
                    value = inputs[operands[0]]
                elif op == "number":
                    value = np.float64(operands[0])
                elif isinstance(op, str):
                    value = _IN_FLOATS[op](*[values[i] for i in operands])
                else:
                    given = [values[i] for i in operands]
                    value = _unless(np.isnan(sum(given)), _in_range(op(*given) * 1.0))
                if alarms:
                    value = _in_range(value)
                    alarms.clear()
                values.append(value)
                for i in finished:
                    values[i] = None
        return [values[i] for i in self._results]

    def _anchored(self, inputs: Sequence[Array]) -> list[Array]:
        values: list[anchored.Number] = []
        with np.errstate(all="ignore"):
            for op, operands, _ in self._steps:
                if op == "input":
                    make = anchored.parameter if operands[0] else anchored.time
                    values.append(make(inputs[operands[0]]))
                elif op == "number":
                    values.append(anchored.constant(operands[0]))
                else:
                    values.append(anchored_functions.apply(op, [values[i] for i in operands]))
            return [anchored.known_log(values[i]) for i in self._results]
