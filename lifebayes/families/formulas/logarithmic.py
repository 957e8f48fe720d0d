"""Numbers held as a sign and a logarithm: the range that floats lack, at a few times their cost.

Once a formula has been rearranged, most values in doubt have only overflowed or underflowed.
These numbers settle those. What cancels is NaN here too, and is left to anchored numbers.
They only save time: without them, some studies of a printed family take twice as long.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lifebayes.families.formulas.steps import CANCELLATION, unless
from lifebayes.numerics.arrays import NEGLIGIBLE, Array, log_softplus

_LOG_CANCELLATION = float(np.log(CANCELLATION))
_LOG_HUGE = 690.0  # of 1e300, a little short of where floats overflow or lose digits
_PLUS = np.ones(())


class Number(NamedTuple):
    """sign × exp(size). Inputs, logarithms and their sums also keep their exact `plain` value."""

    sign: Array
    size: Array
    plain: Array | None = None

    @property
    def value(self) -> Array:
        if self.plain is not None:
            return self.plain
        return np.asarray(self.sign * np.exp(np.maximum(self.size, -_LOG_HUGE)))


def number(value: Array) -> Number:
    return Number(np.copysign(1.0, value), np.log(abs(value)), value)


def result(n: Number) -> Array:
    """A float, which may overflow. An exact 0 or infinity on the way is left in doubt."""
    return unless(n.size == np.inf, n.value)


def _doubting(doubtful: Array, n: Number) -> Number:
    if not np.count_nonzero(doubtful):
        return n
    return Number(n.sign, unless(doubtful, n.size))


def _negative(n: Number) -> Number:
    return Number(-n.sign, n.size, None if n.plain is None else -n.plain)


def _add(m: Number, n: Number) -> Number:
    """m + n = exp(top) (±exp(m.size - top) ± exp(n.size - top)), with top the larger size."""
    if m.plain is not None and n.plain is not None:
        return number(m.plain + n.plain)
    top = np.maximum(m.size, n.size)
    first, second = (k.sign * np.exp(np.maximum(k.size - top, -_LOG_HUGE)) for k in (m, n))
    total = first + second
    return Number(np.copysign(1.0, total), top + np.log(abs(total)))


def _multiply(m: Number, n: Number) -> Number:
    return Number(m.sign * n.sign, _uncancelled_size(m.size + n.size, m.size))


def _divide(m: Number, n: Number) -> Number:
    return Number(m.sign * n.sign, _uncancelled_size(m.size - n.size, m.size))


def _uncancelled_size(size: Array, term: Array) -> Array:
    """The size of a product is a sum of logarithms, which may itself cancel."""
    if not np.count_nonzero((term := abs(term)) > CANCELLATION):
        return size
    return unless(np.maximum(abs(size), 1.0) * CANCELLATION < term, size)


def _check(n: Number, term: Number) -> Number:
    """A sum, in doubt where it is far smaller than a term.

    A size s has an error in proportion to |s|, so the factor allowed is CANCELLATION over
    1 + |s| / 100. Halving is always allowed, and 0.7 is just over log 2.
    """
    allowed = np.maximum(_LOG_CANCELLATION - np.log1p(abs(term.size) / 100), 0.7)
    return _doubting(n.size < term.size - allowed, n)


def _check_log(n: Number, *terms: Number) -> Number:
    for term in terms:
        n = _doubting(np.maximum(n.size, 0.0) < term.size - _LOG_CANCELLATION, n)
    return n


def _exp(y: Number) -> Number:
    return Number(_PLUS, unless(y.size > _LOG_HUGE, y.value))


def _expm1(y: Number) -> Number:
    """log|exp(y) - 1| = max(y, 0) + log(1 - exp(-|y|)), which is log|y| for a tiny y."""
    size = np.exp(np.clip(y.size, -NEGLIGIBLE, _LOG_HUGE))
    growth = np.maximum(y.sign * size, 0.0) + np.minimum(y.size + NEGLIGIBLE, 0.0)
    overflows = (y.size > _LOG_HUGE) & (y.sign > 0)
    return Number(y.sign, unless(overflows, np.log(-np.expm1(-size)) + growth))


def _log_near_one(excess: Number, x: Number) -> Number:
    """|log x| = log1p(|x - 1| / min(x, 1)), from x - 1 and x."""
    size = log_softplus(excess.size - np.minimum(x.size, 0.0))
    return Number(excess.sign, unless(x.sign < 0, size))


def _where(test: Number, a: Number, b: Number) -> Number:
    first = (test.sign > 0) & (test.size > -np.inf)
    chosen = Number(np.where(first, a.sign, b.sign), np.where(first, a.size, b.size))
    return _doubting(np.isnan(test.size), chosen)


OPERATIONS: dict[object, Callable[..., Number]] = {
    "add": _add,
    "subtract": lambda m, n: _add(m, _negative(n)),
    "multiply": _multiply,
    "divide": _divide,
    "negative": _negative,
    "check": _check,
    "check_log": _check_log,
    "exp": _exp,
    "expm1": _expm1,
    "log": lambda x: number(unless(x.sign < 0, x.size)),
    "log1p": lambda x: Number(_PLUS, unless(x.sign < 0, log_softplus(x.size))),
    "log_near_one": _log_near_one,
    "where": _where,
    "ndtr": lambda w: Number(_PLUS, unless(w.size > _LOG_HUGE / 2, special.log_ndtr(w.value))),
    "gammaln": lambda a: number(special.gammaln(1 + a.value) - a.size),
}
