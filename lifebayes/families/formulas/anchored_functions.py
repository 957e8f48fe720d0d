"""The operations of a program, on anchored numbers a + o.

A probability is held as 0 + P or as 1 - Q, whichever tail is the smaller, so that taking it from 1
loses nothing. An operand's error is passed on through a bound on the function's derivative.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from lifebayes.families.formulas.anchored import (
    LARGEST_ERROR,
    ONE,
    ROUNDING,
    SAME_ANCHOR,
    VAST,
    Number,
    Offset,
    add,
    as_float,
    choose,
    constant,
    divide,
    exp,
    log,
    multiply,
    negative,
    offset_of,
    plus,
    reciprocal,
    settled,
    subtract,
    through_origin,
    times,
    unanchored,
    whole,
)
from lifebayes.families.incomplete import log_betainc, log_gamma_cumulative
from lifebayes.numerics.arrays import Array, log_cdf

_SPECIAL_ERROR = 1e-14  # the relative accuracy of scipy's special functions
_EXACT_ENOUGH = 1e-10  # of an operand whose effect on the result is not followed
_LOG_FLOAT_RANGE = 690.0  # of 1e300, a little short of where floats overflow or lose digits
# Logs of the arguments past which the leading term of an asymptotic series is right to rounding.
# The next term is smaller by 1 / w² for Φ(-w), 1 / a for log Γ(a), and about max(a, 1) log z / z
# for log Q(a, z).
_FAR_NORMAL, _FAR_GAMMA, _FAR_INCOMPLETE = 20, 50, 100
_ROUNDERS = (np.floor, np.ceil, np.rint, np.trunc, np.floor_divide)  # whose 0 is no underflow


def _small(n: Number) -> Array:
    """Where |n| < 1/2."""
    return np.asarray(whole(n).size < -np.log(2))


def _positive(n: Number) -> Offset:
    """The whole number, with NaN for a negative one."""
    total = whole(n).sure()
    return total._replace(size=np.where(total.sign > 0, total.size, np.nan))


def _float(n: Number) -> Array:
    """NaN where the number is inexact or beyond the range of floats."""
    total = whole(n)
    held = (abs(total.size) < _LOG_FLOAT_RANGE) & (total.error < _EXACT_ENOUGH)
    return np.where(held | (total.size == -np.inf), as_float(n)[0], np.nan)


def _where(test: Number, a: Number, b: Number) -> Number:
    total = whole(test)
    unknown = np.isnan(total.size)
    chosen = choose((total.sign > 0) & (total.size > -np.inf), a, b)
    return choose(unknown, constant(np.nan), chosen) if unknown.any() else chosen


def _sin(n: Number, quarter_turns: int = 0) -> Number:
    """sin(a + o) = sin a + cos a sin o - 2 sin a sin²(o / 2)."""
    angle = n.anchor + quarter_turns * np.pi / 2
    sine, cosine = (np.where(abs(v) < SAME_ANCHOR, 0.0, v) for v in (np.sin(angle), np.cos(angle)))
    o = n.offset.value
    first = through_origin(n.offset, o, np.sin(o))
    half = through_origin(n.offset, o, 2 * np.sin(o / 2))
    change = plus(first.scaled(cosine), times(half, half).scaled(-sine / 2))
    far = offset_of(np.sin(angle + o), as_float(n)[1] + ROUNDING)
    return choose(abs(o) < 0.5, settled(sine, change), unanchored(far))


def _arctan(n: Number) -> Number:
    """arctan(a + o) = arctan a + arctan(o / (1 + a (a + o))), and ±π/2 - arctan(1 / o) far out."""
    total = whole(n)
    far = (n.anchor == 0) & (total.size > 1)
    gap = n.offset.scaled(1 / (1 + n.anchor * as_float(n)[0]))
    gap = choose(far, negative(reciprocal(unanchored(total))), unanchored(gap)).offset
    anchor = np.where(far, total.sign * np.pi / 2, np.arctan(n.anchor))
    return settled(anchor, through_origin(gap, gap.value, np.arctan(gap.value)))


def _probability(log_lower: Array, log_upper: Array, error: Array) -> Number:
    """From the logs of P and 1 - P, and the error of the smaller."""
    high = log_upper < log_lower
    size = np.minimum(log_lower, log_upper)
    error = np.minimum(error + _SPECIAL_ERROR * np.minimum(1 + abs(size), VAST), LARGEST_ERROR)
    return Number(np.where(high, 1.0, 0.0), Offset(np.where(high, -1.0, 1.0), size, error))


def _normal_tail(n: Number) -> Number:
    """Φ(-|w|). Far out it is φ(w) / |w|, in which w² may overflow."""
    total = whole(n)
    w, error = as_float(n)
    near = Offset(np.ones(()), special.log_ndtr(-abs(w)), error * (1 + abs(w)) + _SPECIAL_ERROR)
    if not (far := total.size > _FAR_NORMAL).any():
        return unanchored(near)
    density = whole(exp(unanchored(times(total, total).scaled(np.array(-0.5)))))
    tail = density._replace(size=density.size - total.size - np.log(2 * np.pi) / 2)
    return choose(far, unanchored(tail), unanchored(near))


def _ndtr(n: Number) -> Number:
    tail = _normal_tail(n)
    return choose(whole(n).sign > 0, subtract(ONE, tail), tail)


def _central(n: Number) -> Number:
    """2 Φ(w) - 1: erf(w / √2) for |w| < 1, and otherwise ±(1 - 2 Φ(-|w|))."""
    total = whole(n)
    w = total.value
    near = through_origin(total, w, special.erf(w / np.sqrt(2)) * np.sqrt(np.pi / 2))
    far = subtract(ONE, multiply(constant(2.0), _normal_tail(n)))
    far = choose(total.sign > 0, far, negative(far))
    return choose(total.size < 0, unanchored(near.scaled(np.sqrt(2 / np.pi))), far)


def _ndtri(p: Number, q: Number) -> Number:
    """Φ⁻¹(p), from the smaller of p and q = 1 - p. It moves by about 1 / |w| per unit of log p."""
    low = _small(p)
    tail = _positive(choose(low, p, q))
    w = special.ndtri_exp(np.where(tail.size > -VAST, tail.size, np.nan))
    error = 2 * tail.relative_error / (1 + abs(w))
    return unanchored(offset_of(np.where(low, w, -w), error))


def _special(value: Array) -> Number:
    return unanchored(offset_of(value, _SPECIAL_ERROR * abs(value)))


def _gammaln(a: Number) -> Number:
    """log Γ(a) = log Γ(a + 1) - log a, and a (log a - 1) for a huge a."""
    moderate = subtract(_special(special.gammaln(_float(add(a, ONE)))), log(a))
    return choose(whole(a).size > _FAR_GAMMA, multiply(a, subtract(log(a), ONE)), moderate)


def _betaln(a: Number, b: Number) -> Number:
    """B(a, b) = B(a + 1, b + 1) (a + b) (a + b + 1) / (a b), in which a tiny a or b is safe."""
    total = add(a, b)
    ratio = divide(multiply(total, add(total, ONE)), multiply(a, b))
    return add(_special(special.betaln(_float(add(a, ONE)), _float(add(b, ONE)))), log(ratio))


def _gammainc(a: Number, z: Number) -> Number:
    """The regularised incomplete gamma function P(a, z)."""
    shape, time = _positive(a), _positive(z)
    y = log_gamma_cumulative(shape.size, time.size)
    lower, upper = log_cdf(y), -np.exp(y)
    # The smaller tail's log moves with log a or log z by at most about |its log| + √a.
    reach = np.minimum(1 + abs(np.minimum(lower, upper)), VAST)
    gain = reach + np.sqrt(shape.value * reach)
    by_time = np.where(lower < upper, np.minimum(gain, shape.value), gain) * time.relative_error
    near = _probability(lower, upper, gain * shape.relative_error + by_time)
    if not (far := (time.size > _FAR_INCOMPLETE) & (time.size > shape.size + _FAR_GAMMA)).any():
        return near
    return choose(far, subtract(ONE, exp(negative(z))), near)  # log Q is -z, to rounding


def _betainc(a: Number, b: Number, x: Number, rest: Number) -> Number:
    """I_x(a, b), where `rest` is 1 - x. Past x = 1/2 it is 1 - I_rest(b, a)."""
    low = _small(x)
    first, second = _positive(choose(low, a, b)), _positive(choose(low, b, a))
    point = _positive(choose(low, x, rest))
    log_point = np.where(abs(point.size) < VAST, point.size, np.nan)
    near, far = log_betainc(first.size, second.size, log_point)
    reach = 1 + abs(np.minimum(near, far))
    gain = reach + np.sqrt(np.minimum(first.value, second.value) * reach)
    error = gain * (first.relative_error + second.relative_error)
    error = error + np.where(near < far, np.minimum(gain, first.value), gain) * point.relative_error
    return _probability(np.where(low, near, far), np.where(low, far, near), error)


_OPERATIONS: dict[str, Callable[..., Number]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "check": lambda value, _: value,
    "check_log": lambda value, *_: value,
    "negative": negative,
    "exp": exp,
    "expm1": lambda y: subtract(exp(y), ONE),
    "log": log,
    "log1p": lambda less: log(add(ONE, less)),
    "log_near_one": lambda less, x: log(choose(_small(less), add(ONE, less), x)),
    "where": _where,
    "sin": _sin,
    "cos": lambda angle: _sin(angle, quarter_turns=1),
    "arctan": _arctan,
    "ndtr": _ndtr,
    "central": _central,
    "ndtri": _ndtri,
    "gammaln": _gammaln,
    "betaln": _betaln,
    "gammainc": _gammainc,
    "gammaincc": lambda a, z, lower: subtract(ONE, lower),
    "betainc": _betainc,
}


def apply(op: str | np.ufunc, operands: Sequence[Number]) -> Number:
    """One step of a program. A ufunc that has no rule here is known only as a float."""
    if isinstance(op, str):
        return _OPERATIONS[op](*operands)
    given = [_float(each) for each in operands]
    value = op(*given)
    lost = np.isnan(sum(given))
    if value.dtype != np.bool_ and op not in _ROUNDERS:
        lost = lost | ~(abs(np.log(abs(value))) < _LOG_FLOAT_RANGE)
    return _special(np.where(lost, np.nan, value))
