"""A rearranged formula, held to what numpy makes of the formula as it was typed.

Wherever numpy's own value is clear of rounding, that value is the meaning of the formula. So:

- A formula is used only if it agrees with the user's method over a wide grid of times and
  parameters. Two analytic functions that agree there agree everywhere, so for a formula made of
  analytic steps, as printed ones are, this settles the matter at no cost to a fit.
- Any other formula, such as one in pieces, can go astray between or beyond the probes. It is
  compared with numpy at every evaluation, which covers whatever times and parameters are asked for.
- Where the rearranged formula disagrees or is unknown, numpy's value is used.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from lifebayes.families.formulas.program import Program
from lifebayes.families.formulas.replay import replay
from lifebayes.families.formulas.tracing import Tape
from lifebayes.families.formulas.translation import (
    ANALYTIC,
    Programs,
    compile_distribution,
    compile_rate,
)
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.links import Link

# Of a logarithm. If the disturbed runs are this close, rounding is about a thousandth of it.
_AGREES = 1e-6
# A formula that is known at a smaller share of the probes, as when it counts on fmax to drop a NaN,
# would only be slower than plain floats.
_USUALLY_KNOWN = 0.9
_PROBE_LOG_TIMES = np.arange(-24.1, 25, 0.8)  # from 3e-11 to 5e10, and none of them round
_PROBE_MOVES = (-12.0, -4.0, 4.0, 12.0)  # of each coordinate, which bring far times into the body


def _close(a: Array, b: Array) -> Array:
    return np.asarray((a == b) | (abs(a - b) < _AGREES))


def logarithm(method: str, given: Array, x: Array, clock: Link) -> Array:
    """From a method's plain value to log H, or to the log of a rate per unit of exp(x)."""
    if method in ("hazard", "pdf"):
        return np.asarray(np.log(given) + (clock.log_slope(x) - x))
    return np.asarray(np.log(-np.log1p(-given) if method == "cdf" else given))


class Traced:
    """One of a family's four methods, as a function of time's and the parameters' coordinates."""

    def __init__(self, tape: Tape, method: str, links: tuple[Link, ...]) -> None:
        self._tape, self._method, self._links = tape, method, links
        self.programs = (
            Programs(compile_rate(tape, links))
            if method in ("hazard", "pdf")
            else compile_distribution(tape, method == "cdf", links)
        )
        self.analytic = all(function in ANALYTIC for function, _ in tape)

    def _plain(self, inputs: Sequence[Array], disturb: bool = False) -> Array:
        values = [link.value(each) for link, each in zip(self._links, inputs, strict=True)]
        given = replay(self._tape, values, disturb)
        return logarithm(self._method, given, inputs[0], self._links[0])

    def trusted(self, inputs: Sequence[Array]) -> Array:
        """numpy's own value at flat inputs, or NaN where rounding may have spoilt it."""
        plain, disturbed = self._plain(inputs), self._plain(inputs, disturb=True)
        return np.where(np.atleast_2d(_close(plain, disturbed)).all(axis=0), plain, np.nan)

    def _corrected(self, rearranged: Array, inputs: Sequence[Array]) -> Array:
        if self.analytic:
            suspect = np.isnan(rearranged)
        else:
            suspect = ~_close(rearranged, self._plain(inputs))
        if not suspect.any():
            return rearranged
        plain = self.trusted([np.broadcast_to(each, suspect.shape)[suspect] for each in inputs])
        corrected = np.array(rearranged)
        corrected[suspect] = np.where(np.isnan(plain), rearranged[suspect], plain)
        return corrected

    def __call__(self, *inputs: Array) -> Array:
        """The method's own `logarithm`."""
        return self._corrected(self.programs.own(*inputs), inputs)

    def derived(self, program: Program, *inputs: Array) -> Array:
        """Another of its programs, which is unknown wherever the formula had to be corrected."""
        result = program(*inputs)
        if self.analytic:
            return result
        rearranged = self.programs.own(*inputs)
        corrected = self._corrected(rearranged, inputs)
        stands = (corrected == rearranged) | np.isnan(corrected)
        return np.where(stands, result, np.nan)


@functools.lru_cache(maxsize=256)
@quiet
def _probed(
    tape: Tape, method: str, links: tuple[Link, ...], centre: tuple[float, ...]
) -> tuple[Traced, Array, Array]:
    """The formula, the probes (inputs, n) at which floats can be trusted, and its values there.

    There are no probes if the formula is of no use.
    """
    formula, size = Traced(tape, method, links), len(centre)
    moves = np.vstack([np.zeros(size), *(move * np.eye(size) for move in _PROBE_MOVES)])
    points = (centre + moves).T[..., None]
    probes = np.reshape(np.broadcast_arrays(_PROBE_LOG_TIMES, *points), (size + 1, -1))
    probes = probes[:, np.broadcast_to(np.isfinite(formula.trusted(list(probes))), probes.shape[1])]
    values = formula.programs.own(*probes)
    known = ~np.isnan(values)
    known &= known.sum() >= _USUALLY_KNOWN * len(known)
    return formula, probes[:, known], values[known]


def verified(
    tape: Tape,
    method: str,
    links: tuple[Link, ...],
    centre: tuple[float, ...],
    original: Callable[..., Array],
) -> Traced | None:
    """The traced method, unless it differs at some probe from the `original`'s logarithm.

    `original` takes the coordinates of time and of the parameters, and gives NaN if it cannot tell.
    """
    formula, probes, values = _probed(tape, method, links, centre)
    if not len(values):
        return None
    theirs = original(*probes)
    agree = _close(values, theirs)
    return formula if agree.any() and (agree | np.isnan(theirs)).all() else None
