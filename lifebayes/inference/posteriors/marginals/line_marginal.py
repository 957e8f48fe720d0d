"""A marginal that sums a rule's lines, and moves to a finer rule when a quantile fails its check.

An error δ in the distribution function moves a quantile by δ / f, which is measured here in sds of
the quantity. Only the levels that have been asked for are checked.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.posteriors.marginals.lines import Lines
from lifebayes.inference.posteriors.marginals.marginal import Marginal, unseen_error
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import REAL

QUANTILE_TOLERANCE = 5e-5
"""The error allowed a quantile, in sds: half of what a summary promises without a word.

Limits refine a rule to this, whatever the rule's own tolerance for integrals was.
"""
_WORTH_A_WARNING = 3e-3  # in sds: it reaches the third digit of a typical limit
# The density counts as at least this, per sd, as a normal's is 3 sds out. Further out a quantile's
# error means little, and no affordable rule would pass.
LEAST_DENSITY = 0.005
# Lines half an sd apart leave a ripple in the cdf. Each derivative multiplies it by 2π / 0.5, so
# ripples of this many sds move a mode or a shortest interval by about 0.1 sd, as sampling would.
_RIPPLE_FOR_MODE, _RIPPLE_FOR_HPD = 1e-3, 1e-2
_THROUGHOUT = (0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975)  # levels, of which some will show a ripple


class LineRule(ABC):
    """A quantity's lines on one rule, with the means to check them and to move to a finer rule."""

    lines: Lines

    @abstractmethod
    def errors(self, v: Array, shares: Array) -> Array:
        """(sources of error, levels, lanes): those in the cdf at v, from each line's `shares`."""

    @abstractmethod
    def finer(self, errors: Array) -> "LineRule | None":
        """A rule that should mend these errors (sources,), in sds, if one can be afforded."""

    def polished(self) -> "LineRule":
        """With more nodes along the lines, where that is cheap."""
        return self


@dataclass
class QuantileError:
    """The largest met so far, in sds. A posterior's marginals share one."""

    size: float = 0.0


class LineMarginal(Marginal):
    def __init__(
        self,
        quantity: Quantity,
        rule: LineRule,
        exists: Array,
        extremes: Callable[[Array], Array],
    ) -> None:
        """`extremes(width)` gives the least and greatest coordinates, ±inf if there are none."""
        self._name, self.link, self._rule = quantity.name, quantity.link, rule
        self._exists, self._extremes = exists, extremes
        centre, self.width = rule.lines.centre_and_width()
        self.centre = np.where(exists, centre, np.nan)
        self.worst = QuantileError()
        self.sampled: Callable[[], Marginal] | None = None
        """The same marginal from draws, for when the lines give too rough a density."""

    @cached_property
    def ends(self) -> Array:
        return np.broadcast_to(self.link.value(self._extremes(self.width)), (2, len(self.centre)))

    def _as_levels(self, v: Array) -> Array:
        """(levels, lanes), from v (..., lanes or 1)."""
        lanes = self._rule.lines.size
        return np.broadcast_to(v, (*v.shape[:-1], lanes)).reshape(-1, lanes)

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        lines = self._rule.lines
        cdf, pdf = (lines.weighted(each) for each in lines.shares(self._as_levels(v)))
        shape = (*v.shape[:-1], lines.size)
        return np.where(self._exists, cdf, np.nan).reshape(shape), pdf.reshape(shape)

    def polish(self) -> None:
        self._rule = self._rule.polished()

    # Checking and refining

    def _errors_in_sds(self, v: Array) -> Array:
        """(sources of error, levels, lanes), of the quantiles that lie at v."""
        lines, levels = self._rule.lines, self._as_levels(v)
        shares, densities = lines.shares(levels)
        per_sd = np.maximum(lines.weighted(densities) * self.width, LEAST_DENSITY)
        errors = self._rule.errors(levels, shares) / per_sd
        return np.where(self._exists & np.isfinite(levels) & ~np.isnan(errors), errors, 0.0)

    def _refine(self, v: Array) -> tuple[bool, float]:
        """Move to a finer rule if the quantiles at v need it. Return whether, and their error."""
        errors = self._errors_in_sds(v)
        worst = float(errors.max(initial=0.0))
        if worst < unseen_error():
            return False, 0.0
        if self.link != REAL:
            # An error in v is a relative error in the quantity, which must be small as well.
            errors = errors * np.fmax(self.width, 1.0)
        by_source = errors.max(axis=(1, 2), initial=0.0)
        if (by_source > QUANTILE_TOLERANCE).any() and (
            finer := self._rule.finer(by_source)
        ) is not None:
            self._rule = finer
            return True, worst
        return False, worst

    def sharpen(self, v: Array) -> bool:
        refined, error = self._refine(v)
        if refined:
            return True
        if error > _WORTH_A_WARNING >= self.worst.size:
            warn(
                f"The quantiles of {self._name} could be checked only to {error:.0e} of a"
                " standard deviation."
            )
        self.worst.size = max(self.worst.size, error)
        return False

    def trial_error(self, levels: Sequence[float] = (0.025, 0.975)) -> float:
        """The error of these quantiles on the finest rule that may be laid. It is not reported."""
        p, v, refined = np.array(levels)[:, None], None, True
        while refined:
            v = self._invert(p, v)[0]
            refined, error = self._refine(v)
        return error

    # What rests on the density, and so comes from draws if that has a ripple

    @cached_property
    def _ripple(self) -> float:
        return self.trial_error(_THROUGHOUT)

    def mode(self) -> Array:
        if self.sampled is not None and self._ripple > _RIPPLE_FOR_MODE:
            return self.sampled().mode()
        return super().mode()

    def shortest_interval(self, alpha: float) -> Array:
        if self.sampled is not None and self._ripple > _RIPPLE_FOR_HPD:
            return self.sampled().shortest_interval(alpha)
        return super().shortest_interval(alpha)
