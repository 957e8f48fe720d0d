"""Array types, and logarithms that stay accurate in both tails.

H is a cumulative hazard, S = exp(-H) and F = 1 - S. A *lane* is one of many small problems that are
solved at once, along an array's last axis.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Point: TypeAlias = dict[str, Array]
"""Parameters by name, each on its unconstrained scale. The arrays broadcast together."""

LOG_ZERO = -1e300
"""Stands for log 0. Being finite, it gives no NaN in differences."""
NEGLIGIBLE = 37.0
"""exp(-NEGLIGIBLE) is lost when added to 1."""

_LOG_2 = float(np.log(2.0))
# Added to the diagonal of a correlation matrix, so that one that is singular still has a factor.
_JITTER = 1e-12

_Args = ParamSpec("_Args")
_Result = TypeVar("_Result")


def quiet(function: Callable[_Args, _Result]) -> Callable[_Args, _Result]:
    """Silence numpy at a public door: the core probes far tails and reads inf and NaN itself."""

    @functools.wraps(function)
    def quietly(*args: _Args.args, **kwargs: _Args.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quietly


def log_time(time: Array) -> Array:
    return np.maximum(np.log(time), LOG_ZERO)


def log1mexp(a: Array) -> Array:
    """log(1 - exp(-a)), in the two forms of Mächler (2012), each accurate on its side of log 2."""
    return np.where(a < _LOG_2, np.log(-np.expm1(-a)), np.log1p(-np.exp(-a)))


def log_excess(x: Array, log_origin: Array) -> Array:
    """log(t - origin) at log times x: LOG_ZERO at the origin, and NaN before it."""
    return np.asarray(np.maximum(x + np.log(-np.expm1(log_origin - x)), LOG_ZERO))


def log_rise(before: Array, after: Array) -> Array:
    """log(exp(after) - exp(before)); -inf where there is no rise, and NaN where `after` is."""
    return np.where(after > before, after + log1mexp(after - before), np.minimum(after, -np.inf))


def log_cdf(log_cumulative: Array) -> Array:
    """log F from log H."""
    return np.where(log_cumulative < -NEGLIGIBLE, log_cumulative, log1mexp(np.exp(log_cumulative)))


def mirror(y: Array) -> Array:
    """log(-log F) from y = log(-log S), and the reverse: the map is its own inverse.

    -log F = log1p(1 / expm1(H)). Far to the left that is -y, and far to the right it is exp(-H).
    """
    inside = np.maximum(y, -NEGLIGIBLE)
    cumulative = np.exp(inside)
    minus_log_cdf = np.log1p(1 / np.expm1(np.minimum(cumulative, NEGLIGIBLE))) + (inside - y)
    return np.where(cumulative > NEGLIGIBLE, -cumulative, np.log(minus_log_cdf))


def softplus(y: Array) -> Array:
    """log(1 + exp(y))."""
    return np.maximum(y, 0.0) + np.log1p(np.exp(-np.abs(y)))


def log_softplus(y: Array) -> Array:
    """log(log(1 + exp(y))), which is y itself far to the left."""
    inside = np.maximum(y, -NEGLIGIBLE)
    return np.asarray(np.log(softplus(inside)) + np.minimum(y + NEGLIGIBLE, 0.0))


def log_expm1_exp(y: Array) -> Array:
    """log(exp(exp(y)) - 1), the inverse of `log_softplus`."""
    return np.exp(y) + log_cdf(y)


def log_sum(values: Array, axis: int | tuple[int, ...] = 0) -> Array:
    """log of a sum of exponentials; scipy's `logsumexp` costs ten times as much on small arrays."""
    top = values.max(axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.asarray(np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis))


def pick(values: Array, index: Array) -> Array:
    """values[index[j], j] for each lane j, where the lanes may have any shape."""
    flat = values.reshape(len(values), -1)
    return flat[index.ravel(), np.arange(flat.shape[1])].reshape(index.shape)


def take_lanes(values: Array, lanes: Array) -> Array:
    """Some lanes of an array. A value that all lanes share stays as it is."""
    return values if values.ndim == 0 or values.shape[-1] == 1 else values[..., lanes]


def take_point(u: Point, lanes: Array) -> Point:
    """Some lanes of a flat point, whose arrays all have the shape (n,)."""
    return {name: each[lanes] for name, each in u.items()}


def select_point(u: Point, where: Array) -> Point:
    """A flat point, of the places where a mask is true. The arrays broadcast to the mask."""
    return {name: np.broadcast_to(each, where.shape)[where] for name, each in u.items()}


def column(values: Array, ndim: int) -> Array:
    """A 1-D array laid along the first of `ndim` axes."""
    return values.reshape((-1,) + (1,) * (ndim - 1))


def warm_heap() -> None:
    """Call before a long batch, which can then run half as fast again under glibc's allocator.

    That returns freed memory to the system, to be faulted in again by the next temporary, until it
    has once seen a large block freed. This block is just under the 32 MB up to which it adapts, and
    is never touched, so it costs nothing.
    """
    np.empty(30 << 20, dtype=np.uint8)


def cholesky(covariance: Array) -> Array:
    """Lower factors of covariances (batch, d, d); the identity for one that is undefined.

    The correlations are factored, so that the units of the coordinates do not matter.
    """
    eye = np.eye(covariance.shape[-1])
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / size[:, None] / size[..., None]
    usable = np.isfinite(correlation).all(axis=(1, 2))[:, None, None]
    correlation = np.where(usable, correlation, eye)
    try:
        factor = np.linalg.cholesky(correlation + _JITTER * eye)
    except np.linalg.LinAlgError:  # rounding has left an all but singular matrix indefinite
        least = np.linalg.eigvalsh(correlation)[:, :1, None]
        factor = np.linalg.cholesky(correlation + (_JITTER - 2 * np.minimum(least, 0.0)) * eye)
    return np.where(usable, size[..., None] * factor, eye)
