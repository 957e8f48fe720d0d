"""An expression as a list of array operations, run in floats wherever floats can be trusted.

A value that cancels, overflows or underflows is replaced by NaN, which flows on to the result.
Only those elements are then computed again: in logarithms, and failing that in anchored numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from lifebayes.families.formulas import anchored, anchored_functions, logarithmic
from lifebayes.families.formulas.algebra import Node
from lifebayes.families.formulas.steps import CANCELLATION, Writer, unless
from lifebayes.numerics.arrays import Array

_LEAVES = ("input", "number")
_TINY, _HUGE = 1e-300, 1e300  # a little short of where floats lose digits or overflow
_BLOCK = 1 << 13  # values computed again at a time; this many stay in the processor's cache


def _uncancelled(value: Array, term: Array) -> Array:
    """A sum, or NaN where it is so much smaller than a term that its relative error is large."""
    return unless(abs(value) < abs(term) / CANCELLATION, value)


def _uncancelled_log(value: Array, *terms: Array) -> Array:
    """A logarithm needs only a small absolute error."""
    for term in terms:
        if np.count_nonzero((size := abs(term)) > CANCELLATION):
            value = unless(np.maximum(abs(value), 1.0) < size / CANCELLATION, value)
    return value


def _in_range(value: Array) -> Array:
    size = abs(value)
    return unless((size < _TINY) | (size > _HUGE), value)


def _where(test: Array, a: Array, b: Array) -> Array:
    return unless(np.isnan(test), np.where(test > 0, a, b))


def _gammaincc(a: Array, z: Array, lower: Array) -> Array:
    """Q(a, z) = 1 - P(a, z), unless that subtraction would lose two digits."""
    value = np.asarray(1 - lower)
    if (small := ~(value > 0.01)).any():
        value[small] = special.gammaincc(*(each[small] for each in np.broadcast_arrays(a, z)))
    return _in_range(value)


def _betainc(a: Array, b: Array, x: Array, rest: Array) -> Array:
    """I_x(a, b), where `rest` is 1 - x. Near x = 1 it is 1 - I_rest(b, a)."""
    value = np.asarray(special.betainc(a, b, x))
    if (late := np.broadcast_to(rest < 1 / CANCELLATION, value.shape)).any():
        value[late] = special.betaincc(*(each[late] for each in np.broadcast_arrays(b, a, rest)))
    return _in_range(value)


def _log_near_one(excess: Array, x: Array) -> Array:
    """log x from x - 1 and x: it is log1p(x - 1) above 1, and -log1p((1 - x) / x) below."""
    return unless(x < 0, np.copysign(np.log1p(abs(excess) / np.minimum(x, 1.0)), excess))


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
    "log_near_one": _log_near_one,
    "negative": np.negative,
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
    "gammaincc": _gammaincc,
    "betainc": _betainc,
}


class Program:
    """Computes a logarithm from inputs that broadcast. NaN means that rounding has won."""

    def __init__(self, logarithm: Node) -> None:
        writer = Writer()
        writer.write(logarithm, is_log=True)  # its value is that of the last step
        self._steps = [(op, operands, list[int]()) for op, operands in writer.places]
        inner = [(i, op, args) for (op, args), i in writer.places.items() if op not in _LEAVES]
        self._has_logarithmic_form = all(op in logarithmic.OPERATIONS for _, op, _ in inner)
        last_use = {operand: place for place, _, operands in inner for operand in operands}
        for operand, place in last_use.items():
            self._steps[place][2].append(operand)  # its memory is free after that step

    def __call__(self, *inputs: Array) -> Array:
        shape = np.broadcast(*inputs).shape
        result = np.broadcast_to(self._in_floats(inputs), shape).copy()
        doubtful = ~np.isfinite(result)
        if doubtful.any():
            flat = np.array([np.broadcast_to(each, shape)[doubtful] for each in inputs])
            blocks = np.split(flat, range(_BLOCK, flat.shape[1], _BLOCK), axis=1)
            result[doubtful] = np.concatenate([self._again(block) for block in blocks])
        return result

    def _in_floats(self, inputs: Sequence[Array]) -> Array:
        values: list[Any] = []
        value: Any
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
                    value = unless(np.isnan(sum(given)), _in_range(op(*given) * 1.0))
                if alarms:
                    value = _in_range(value)
                    alarms.clear()
                values.append(value)
                for i in finished:
                    values[i] = None
        return np.asarray(values[-1])

    def _again(self, inputs: Array) -> Array:
        """For inputs (1 + parameters, values): logarithmic numbers first, since they cost less."""
        result = np.full(inputs.shape[1], np.nan)
        if self._has_logarithmic_form:
            result[:] = self._in_logs(inputs)
        if (doubtful := np.isnan(result)).any():
            result[doubtful] = self._anchored(inputs.compress(doubtful, axis=1))
        return result

    def _in_logs(self, inputs: Array) -> Array:
        values: list[logarithmic.Number] = []
        with np.errstate(all="ignore"):
            for op, operands, _ in self._steps:
                if op in _LEAVES:
                    leaf = inputs[operands[0]] if op == "input" else np.array(operands[0])
                    values.append(logarithmic.number(leaf))
                else:
                    values.append(logarithmic.OPERATIONS[op](*[values[i] for i in operands]))
            return logarithmic.result(values[-1])

    def _anchored(self, inputs: Array) -> Array:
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
            return anchored.known_log(values[-1])
