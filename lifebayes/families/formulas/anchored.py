"""Numbers held as anchor + offset, so that 1 - exp(-1000) is not 1.

The anchor is 0, or a float of moderate size that comes from constants and parameters. The offset
is held by its logarithm, so it can be of any size, and it is at most half of a nonzero anchor.
Anchors that agree to rounding cancel exactly. Offsets carry a running bound on their error
(Higham, Accuracy and Stability of Numerical Algorithms, section 3.3), by which a result is
judged known or unknown.

All arrays broadcast. In the formulas, a and b are anchors, and o and p their offsets.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array

ROUNDING = 2e-16  # the relative error of one operation in floats
SAME_ANCHOR = 4e-15  # a few operations' rounding
_MODERATE = 1e3  # anchors lie within this factor of 1, so that none hides another in a sum
_KNOWN = 1e-8  # the largest error bound at which a logarithm is still reported
# Past this, a size s is stored as VAST (1 + log(s / VAST)), so that log(exp(-exp(1000))) survives.
VAST = 1e200
_LOG_VAST = float(np.log(VAST))
LARGEST_ERROR = 1e300  # keeps an error bound finite, so that a weight of 0 can still remove it
_LOG_UNDERFLOW = -700.0  # below which exp is slow, and adds nothing to a sum
# A size is noise if its error is at least 1 and this share of it, for then not even its logarithm
# has four digits. A sum that has cancelled wholly is given ten times that share, to mark it so.
_NOISY = 1e-4
_STRAIGHT = 1e-20  # below this |z|, a smooth f(z) / z has reached its limit to rounding
# Stands for a coordinate of exactly 0, where formulas such as (α^G - 1) / (α - 1) are 0 / 0.
_NEARLY_ZERO = 1e-100


class Offset(NamedTuple):
    """sign × exp(size), where `error` bounds the absolute error of `size`."""

    sign: Array
    size: Array
    error: Array

    @property
    def value(self) -> Array:
        return np.asarray(self.sign * np.exp(self.size))

    @property
    def relative_error(self) -> Array:
        return np.asarray(self.error + ROUNDING * np.minimum(1 + abs(self.size), VAST))

    def scaled(self, factor: Array) -> "Offset":
        size = self.size + np.log(abs(factor))
        return Offset(self.sign * np.copysign(1.0, factor), size, self.error)

    def sure(self) -> "Offset":
        """NaN where this is mere rounding noise, which has neither logarithm nor reciprocal."""
        noise = self.error >= np.maximum(1.0, _NOISY * abs(self.size))
        noise &= abs(self.size) < VAST
        return self._replace(size=np.where(noise, np.nan, self.size)) if noise.any() else self


class Number(NamedTuple):
    anchor: Array
    offset: Offset


_ZERO = np.zeros(())
_NO_OFFSET = Offset(np.ones(()), np.array(-np.inf), _ZERO)


def offset_of(value: Array, absolute_error: Array = _ZERO) -> Offset:
    """A float as an offset. One that is smaller than its error is given the size of that."""
    size = np.maximum(abs(value), absolute_error)
    return Offset(np.copysign(1.0, value), np.log(size), np.fmax(absolute_error / size, 0.0))


def _either(test: Array, a: Offset, b: Offset) -> Offset:
    return Offset(*(np.where(test, p, q) for p, q in zip(a, b, strict=True)))


def choose(test: Array, a: Number, b: Number) -> Number:
    return Number(np.where(test, a.anchor, b.anchor), _either(test, a.offset, b.offset))


def plus(p: Offset, q: Offset) -> Offset:
    """p + q = exp(top) (±exp(p.size - top) ± exp(q.size - top)), with top the larger size.

    The terms' errors add, each weighted by its term, and their total is divided by the sum. A sum
    that is smaller than that total is replaced by it, and marked as noise.
    """
    if p is _NO_OFFSET or q is _NO_OFFSET:
        return q if p is _NO_OFFSET else p
    top = np.maximum(p.size, q.size)
    gaps = (np.fmin(each.size - top, 0.0) for each in (p, q))  # 0 between equal infinities
    first, second = (np.exp(np.maximum(gap, _LOG_UNDERFLOW)) for gap in gaps)
    total = p.sign * first + q.sign * second
    noise = first * p.error + second * q.error
    noise = noise + np.minimum(first, second) * ROUNDING * np.minimum(2 + abs(top), VAST)
    size = abs(total)
    error = noise / size
    if (lost := size < np.minimum(noise, 0.5)).any():
        size = np.where(lost, np.where(top == np.inf, np.nan, noise), size)
        error = np.where(lost, np.clip(10 * _NOISY * abs(top), 1.0, VAST), error)
    return Offset(np.copysign(1.0, total), top + np.log(size), error)


def times(p: Offset, q: Offset) -> Offset:
    """Sizes add, and so do their errors. Two sizes past VAST are added in their stored form."""
    size, lesser = p.size + q.size, np.minimum(abs(p.size), abs(q.size))
    if (vast := (lesser > VAST) & np.isfinite(size)).any():
        greater = np.maximum(abs(p.size), abs(q.size))
        share = np.sign(p.size) * np.sign(q.size) * np.exp((lesser - greater) / VAST)
        joined = np.sign(size) * (greater + VAST * np.log1p(share))
        size = np.where(vast, joined, size)
    return Offset(p.sign * q.sign, size, p.error + q.error + ROUNDING * np.minimum(lesser, VAST))


def whole(n: Number) -> Offset:
    """The number with its anchor taken into its offset."""
    if not n.anchor.any():
        return n.offset
    return plus(offset_of(n.anchor), n.offset)


def settled(anchor: Array, offset: Offset, anchor_error: Array = _ZERO) -> Number:
    """A number, with any anchor that is immoderate or outweighed taken into the offset."""
    size = abs(anchor)
    kept = (size > 1 / _MODERATE) & (size < _MODERATE) & (offset.size < np.log(size / 2))
    if (kept | (size == 0)).all():
        return Number(anchor, offset)
    moved = offset_of(np.where(kept, 0.0, anchor), anchor_error * ~kept * (size > 0))
    return Number(np.where(kept, anchor, 0.0), plus(moved, offset))


def unanchored(offset: Offset) -> Number:
    return Number(_ZERO, offset)


def constant(value: Array | float) -> Number:
    return settled(np.asarray(value, dtype=float), _NO_OFFSET)


def parameter(u: Array) -> Number:
    return constant(np.where(u == 0, _NEARLY_ZERO, u))


def time(x: Array) -> Number:
    return unanchored(offset_of(x))


ONE = Number(np.ones(()), _NO_OFFSET)


def as_float(n: Number) -> tuple[Array, Array]:
    """The nearest float, and a bound on its absolute error."""
    offset = n.offset.value
    return n.anchor + offset, abs(offset) * n.offset.relative_error


def known_log(n: Number) -> Array:
    """A logarithm as a float, or NaN if its error may be too large.

    The error allowed is absolute up to 1, and relative past it. A huge logarithm also passes if its
    own logarithm is known.
    """
    value, error = as_float(n)
    overflows = np.isinf(value) & ~np.isnan(n.offset.sure().size)
    known = np.where(np.isinf(value), overflows, error <= _KNOWN * np.maximum(abs(value), 1.0))
    huge = (n.offset.size > np.log(1 / _KNOWN)) & (n.offset.error <= _KNOWN * n.offset.size)
    return np.where(known | huge, value, np.nan)


def negative(n: Number) -> Number:
    if n.offset is _NO_OFFSET:
        return Number(-n.anchor, n.offset)
    return Number(-n.anchor, n.offset._replace(sign=-n.offset.sign))


def add(m: Number, n: Number) -> Number:
    """(a + o) + (b + p) = (a + b) + (o + p), where a + b is 0 if it is only rounding."""
    anchor, offset = m.anchor + n.anchor, plus(m.offset, n.offset)
    if not anchor.any():
        return unanchored(offset)
    slack = SAME_ANCHOR * abs(m.anchor)
    return settled(np.where(abs(anchor) <= slack, 0.0, anchor), offset, slack / 4)


def subtract(m: Number, n: Number) -> Number:
    return add(m, negative(n))


def multiply(m: Number, n: Number) -> Number:
    """(a + o)(b + p) = ab + o (b + p) + a p."""
    if not (m.anchor.any() and n.anchor.any()):
        return unanchored(times(whole(m), whole(n)))
    first = _NO_OFFSET if m.offset is _NO_OFFSET else times(m.offset, whole(n))
    second = _NO_OFFSET if n.offset is _NO_OFFSET else n.offset.scaled(m.anchor)
    if (infinite := second.size != second.size).any():  # no anchor, times an infinite offset
        second = _either(infinite & (m.anchor == 0) & (first.size == np.inf), _NO_OFFSET, second)
    return settled(m.anchor * n.anchor, plus(first, second))


def reciprocal(n: Number) -> Number:
    """1 / (a + o) = 1 / a - o / (a (a + o))."""
    total = whole(n).sure()
    inverse = total._replace(size=-total.size)
    if not (anchored := n.anchor != 0).any():
        return unanchored(inverse)
    anchor = np.where(anchored, 1 / n.anchor, 0.0)
    return settled(anchor, _either(anchored, times(n.offset, inverse).scaled(-anchor), inverse))


def divide(m: Number, n: Number) -> Number:
    return multiply(m, reciprocal(n))


def through_origin(offset: Offset, argument: Array, value: Array) -> Offset:
    """offset × f(z) / z, for a function with f(z) ≈ z near 0, where z may have underflowed."""
    return offset.scaled(np.where(abs(argument) > _STRAIGHT, value / argument, 1.0))


def exp(n: Number) -> Number:
    """exp(a + o) = exp(a) + exp(a) expm1(o) where o is small."""
    size = n.offset.size
    value = np.exp(np.clip(size, _LOG_UNDERFLOW, _LOG_VAST))
    error = np.minimum(value * n.offset.relative_error, LARGEST_ERROR)
    if (vast := size > _LOG_VAST).any():
        value = np.where(vast, VAST * (1 + n.offset.sure().size - _LOG_VAST), value)
    value = n.offset.sign * value
    far = Offset(np.ones(()), n.anchor + value, error)
    near = (size < -1) & (abs(n.anchor) < np.log(_MODERATE))
    if not near.any():
        return unanchored(far)
    anchor = np.where(near, np.exp(n.anchor), 0.0)
    change = through_origin(n.offset, value, np.expm1(value)).scaled(anchor)
    return Number(anchor, _either(near, change, far))


def log(n: Number) -> Number:
    """log(a + o) = log a + log1p(o / a)."""
    size = np.where((n.offset.sign < 0) & (n.offset.size > -np.inf), np.nan, n.offset.sure().size)
    far = offset_of(size, n.offset.error + ROUNDING)
    if (vast := abs(size) > VAST).any():
        stored = Offset(far.sign, _LOG_VAST + abs(size) / VAST - 1, n.offset.error / VAST)
        far = _either(vast, stored, far)
    if not (anchored := n.anchor != 0).any():
        return unanchored(far)
    ratio = n.offset.scaled(1 / n.anchor)
    value = ratio.value
    anchor = np.where(anchored & (abs(n.anchor - 1) > SAME_ANCHOR), np.log(n.anchor), 0.0)
    near = through_origin(ratio, value, np.log1p(value))
    return settled(anchor, _either(anchored, near, far), np.array(ROUNDING))
