"""A tape run as numpy runs it, with no rearrangement, and how far rounding lets it be trusted.

Rounding is measured as in stochastic arithmetic (Vignes, 1993): the tape is run again with a small
error put into every step, and a result is trusted if the runs agree.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifebayes.families.formulas.tracing import Tape
from lifebayes.numerics.arrays import Array

_DISTURBANCE = 1e-13  # the relative error put into a step, about a thousand times its rounding
_RUNS = np.arange(1, 4)[:, None]  # in one run the errors may cancel by chance, but hardly in three
_TINY, _HUGE = 1e-300, 1e300  # what stands for a value that has underflowed or overflowed

# These choose among their operands or give whole numbers, so they add no error.
_EXACT = {
    *("where", np.maximum, np.minimum, np.fmax, np.fmin, np.absolute, np.fabs, np.negative),
    *(np.sign, np.heaviside, np.floor, np.ceil, np.trunc, np.rint, np.floor_divide),
}


def _disturbed(value: Array, place: int) -> Array:
    """Each step and run has its own factor, since equal errors would cancel in a difference."""
    return np.asarray(value * (1 + _DISTURBANCE * np.cos(_RUNS * (place + 1) ** 2)))


def _with_error(function: Any, operands: Sequence[Array], value: Array, place: int) -> Array:
    """A step's value, moved by more than rounding, underflow or overflow could have moved it."""
    if function in _EXACT or value.dtype == bool:
        return value
    moved = _disturbed(np.clip(value, -_HUGE, _HUGE), place)
    if function not in (np.add, np.subtract):  # a sum of 0 is no underflow
        moved = moved + _TINY
    for operand in operands:  # exp(0), 0 * x and x + 0 are exact
        moved = np.where(operand == 0, value, moved)
    return moved


def replay(tape: Tape, inputs: Sequence[Array], disturb: bool = False) -> Array:
    """The tape's result at the time and the parameters' values, which broadcast.

    With `disturb` the inputs are flat, and the result has a row for each disturbed run.
    """
    values: list[Array] = []
    with np.errstate(all="ignore"):
        for place, (function, operands) in enumerate(tape):
            if function == "input":
                value = inputs[operands[0]]
                value = _disturbed(value, place) if disturb else value
            elif function == "number":
                value = np.array(operands[0])
            else:
                given = [values[i] for i in operands]
                value = (np.where if isinstance(function, str) else function)(*given)
                value = _with_error(function, given, value, place) if disturb else value
            values.append(np.asarray(value, dtype=float))
    return values[-1]
