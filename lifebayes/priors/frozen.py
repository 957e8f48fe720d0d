"""A frozen scipy.stats distribution as a prior."""

from typing import Any, Protocol

import numpy as np
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError
from lifebayes.numerics.arrays import Array, Point, log1mexp
from lifebayes.numerics.links import REAL, Link
from lifebayes.priors.base import Prior

_LOG_HUGE, _LOG_HALF_DIGITS = 600.0, 18.0  # logs of a ratio near overflow, and of 10^8


class Frozen(Protocol):
    """A scipy.stats distribution with its parameters given."""

    def logpdf(self, x: Any, /) -> Any: ...


def is_frozen(given: Any) -> bool:
    whole_family = isinstance(given, rv_continuous | type)
    return hasattr(given, "logpdf") and hasattr(given, "support") and not whole_family


def _resolved(link: Link) -> tuple[float, float]:
    """The coordinates between which a value can be told from the ends of its range."""
    if link == REAL:
        return -np.inf, np.inf
    width = link.high - link.low
    # In logs, the gap to an end is this plus the coordinate.
    log_unit = np.log(width) if width < np.inf else 0.0

    def reach(end: float) -> float:
        if np.isinf(end) or end == 0:
            return _LOG_HUGE + max(log_unit, 0.0)
        return _LOG_HALF_DIGITS + max(log_unit - np.log(abs(end)), 0.0)

    # Between two ends a value is measured from the lower, so it has few digits near the upper.
    return -reach(link.low), _LOG_HALF_DIGITS if width < np.inf else reach(link.high)


class ScipyPrior(Prior):
    """A frozen scipy.stats distribution, of the classic kind or the new."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        low, high = np.asarray(frozen.support(), dtype=float)
        if np.ndim(low) or not low < high:
            raise LifeBayesError(
                f"The prior {self!r} has invalid parameters; give it one valid number for each."
            )
        self._range = Link(float(low), float(high))
        self._quantiles = self._quantile(np.array([0.16, 0.5, 0.84]))

    def _quantile(self, p: Array) -> Array:
        frozen = self._frozen
        return np.asarray((frozen.ppf if hasattr(frozen, "ppf") else frozen.icdf)(p))

    def __repr__(self) -> str:
        if not hasattr(self._frozen, "kwds"):
            return str(self._frozen)
        arguments = [
            *map(str, self._frozen.args),
            *(f"{k}={v}" for k, v in self._frozen.kwds.items()),
        ]
        return f"{self._frozen.dist.name}({', '.join(arguments)})"

    def _support(self) -> Link:
        return self._range

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        # Near an end of its range the value rounds onto that end, so there we follow a power law.
        low, high = _resolved(link)
        inside = np.clip(w, low, high)
        density = self._frozen.logpdf(link.value(inside))
        if (beyond := w != inside).any():
            edges = self._frozen.logpdf(link.value(np.array([low, low + 1, high, high - 1])))
            slope = np.where(w < low, edges[0] - edges[1], edges[2] - edges[3])
            density = np.where(beyond, density + slope * np.abs(w - inside), density)
        return np.asarray(density)

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        low, middle, high = link.inverse(self._quantiles)
        return (middle, (high - low) / 2) if np.isfinite(high - low) else None

    def _log_mass(self, link: Link) -> float:
        if link == self._range:
            return 0.0
        frozen, ends = self._frozen, np.array([link.low, link.high])
        if link.low > self._quantiles[1]:  # in the right tail the cdf has rounded to 1
            larger, smaller = (frozen.logsf if hasattr(frozen, "logsf") else frozen.logccdf)(ends)
        else:
            smaller, larger = frozen.logcdf(ends)
        return float(larger + log1mexp(np.asarray(larger - smaller)))
