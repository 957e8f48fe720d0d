"""Independent fits as one: their summed likelihood, its maximum, and quantities of them all."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from lifebayes.families.mean import FOREVER
from lifebayes.families.series import Series, joint_name, joint_point
from lifebayes.inference.entries import in_blocks
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.peak import Peak
from lifebayes.inference.quantities import Quantities, Quantity, label
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_time
from lifebayes.numerics.links import FAILURE, Link
from lifebayes.numerics.stencil import Local, read_stencil, stencil

_ENTRIES_TIMES_PARTS = 8192  # whose errors are found at a time, at about 5 kB each
_MOST_FOR_FULL_STENCIL = 12  # parameters; it has 313 points then, and 80,000 for 200


class _Frame(NamedTuple):
    """Where one part's stencil lies, for given axes of all the parameters.

    The axes move the part by a matrix B (its parameters, all axes). With B = U S V', its stencil
    lies along `axes` U S, and `back` V' carries the derivatives over by the chain rule.
    """

    rows: slice
    axes: Array
    back: Array


def _frames(axes: Array, dimensions: Sequence[int]) -> list[_Frame]:
    frames = []
    for first, last in pairwise(accumulate(dimensions, initial=0)):
        left, sizes, back = np.linalg.svd(np.nan_to_num(axes[:, first:last]), full_matrices=False)
        frames.append(_Frame(slice(first, last), left * sizes[:, None], back))
    return frames


def _carried_back(own: Sequence[Local], frames: Sequence[_Frame]) -> tuple[Array, Array]:
    """The gradient Σ V g and the Hessian Σ V H V', from each part's g and H in its frame."""
    back = np.concatenate([frame.back for frame in frames], axis=1)
    gradient = np.concatenate([each.gradient for each in own], axis=1)
    half = [each.hessian @ frame.back for each, frame in zip(own, frames, strict=True)]
    return (gradient[:, None] @ back)[:, 0], back.mT @ np.concatenate(half, axis=1)


class JointLikelihood(Likelihood):
    """The sum of the parts' log-likelihoods. Parts of the law that have none are `known`."""

    def __init__(self, law: Series, parts: Mapping[str, Likelihood], known: Point) -> None:
        self.model, self._series, self._parts, self.size = law, law, dict(parts), 1
        self.held = known | joint_point({part: each.held for part, each in parts.items()})
        self.names = tuple(
            joint_name(part, name) for part, each in parts.items() for name in each.names
        )
        self.n_failures = sum((each.n_failures for each in parts.values()), np.zeros(1))
        self.widths: dict[str, Array] = {}
        """By part, the change in log time over which its log H changes by about 1."""

    def take(self, lanes: Array) -> "JointLikelihood":
        other = copy.copy(self)
        other.size = len(lanes)
        other._parts = {part: each.take(lanes) for part, each in self._parts.items()}
        return other

    def __call__(self, u: Point, kinds: Any = None) -> Array:
        terms = (each(self._series.own(part, u), kinds) for part, each in self._parts.items())
        return sum(terms, np.zeros(1))

    def local(self, at: Array, axes: Array, width: Array) -> Local:
        """Each part is differenced in its own few dimensions."""
        frames = _frames(axes, [len(each.names) for each in self._parts.values()])
        own = [
            each.local(at[frame.rows], frame.axes, self.widths[part] + np.zeros(len(axes)))
            for (part, each), frame in zip(self._parts.items(), frames, strict=True)
        ]
        value = sum((each.value for each in own), np.zeros(1))
        return Local(value, *_carried_back(own, frames))


class _JointStarts:
    """As much of `StartingValues` as a profile likelihood needs."""

    def __init__(self, parts: Collection[Maximum]) -> None:
        self._limits = [each.starting.limits(each.likelihood.names) for each in parts]

    def limits(self, names: tuple[str, ...]) -> Array:
        return np.concatenate(self._limits)

    def time_unit(self, u: Point) -> Array:
        """Unused, since each part has its own."""
        return np.ones(1)


class JointMaximum(Maximum):
    """The parts' maxima side by side. The information is block diagonal."""

    def __init__(self, likelihood: JointLikelihood, parts: Mapping[str, Maximum]) -> None:
        peaks = [each.peak for each in parts.values()]
        peak = Peak(
            np.concatenate([each.u for each in peaks]),
            sum((each.value for each in peaks), np.zeros(1)),
            np.max([each.ending for each in peaks], axis=0),
            block_diag(*(each.spread[0] for each in peaks))[None],
            block_diag(*(each.metric[0] for each in peaks))[None],
        )
        likelihood.widths = {k: each.starting.time_unit(each.point) for k, each in parts.items()}
        super().__init__(likelihood, peak=peak)
        self._by_name, self._parts = parts, list(parts.values())
        self.starting = cast(StartingValues, _JointStarts(self._parts))
        self.kinks = [
            kink._replace(name=joint_name(part, kink.name))
            for part, each in parts.items()
            for kink in each.kinks
        ]
        self.at_wall = np.any([each.at_wall for each in self._parts], axis=0)

    def coordinate(self, quantity: Quantity) -> tuple[Array, Array]:
        if sole := sole_part(quantity):
            part, own = sole
            return self._by_name[part].coordinate(own)
        whole, at_once = super().coordinate, _ENTRIES_TIMES_PARTS // len(self._parts)
        v, error = in_blocks(lambda block: np.stack(whole(block)), quantity, at_once)
        return v, error

    def derivatives(self, function: Callable[[Array], Array], at: Array, axes: Array) -> Local:
        """With many parameters, the Hessian leaves out the mixed derivatives of different parts.

        The gradient is exact, so Newton's method comes to the same point in a few more steps.
        """
        if len(at) <= _MOST_FOR_FULL_STENCIL:
            return super().derivatives(function, at, axes)
        dimensions = [len(each.u) for each in self._parts]
        frames, offsets = _frames(axes, dimensions), [stencil(d) for d in dimensions]
        ends = list(accumulate((each.shape[1] for each in offsets), initial=0))
        spans = [slice(*pair) for pair in pairwise(ends)]
        points = np.repeat(at[:, None], ends[-1], axis=1)
        for frame, own_offsets, span in zip(frames, offsets, spans, strict=True):
            points[frame.rows, span] += (frame.axes @ own_offsets).transpose(1, 2, 0)
        values = np.broadcast_to(function(points), points.shape[1:])
        own = [read_stencil(values[span], d) for span, d in zip(spans, dimensions, strict=True)]
        return Local(values[0], *_carried_back(own, frames))

    def mirrored(self, u: Array) -> Array:
        cuts = np.cumsum([len(each.u) for each in self._parts])[:-1]
        pairs = zip(self._parts, np.split(u, cuts), strict=True)
        return np.concatenate([each.mirrored(own) for each, own in pairs])

    def numerical_error(self) -> float:
        return max(each.numerical_error() for each in self._parts)


class Rule(Enum):
    """How a quantity of the whole unit is made from the same quantity of its parts."""

    SUM = auto()
    """exp(±coordinate) is the sum of theirs, as for a hazard or a cumulative hazard."""
    LEAST = auto()
    """It is a length of life, which is at most the least of theirs."""


class Alone(dict[str, Array]):
    """A point at which a `Composite` is that of one part, as though the others never failed."""

    part: str
    own: Point


@dataclass(frozen=True, eq=False)
class Composite(Quantity):
    """A quantity of a `Series`, which knows the like quantity of each part."""

    rule: Rule = Rule.SUM
    of_parts: Callable[[Array], dict[str, Quantity]] = lambda points: {}
    """From the times or probabilities."""
    failure: Callable[[Array], "Composite"] | None = None
    """For a quantile: F at any time, of which it is the inverse."""
    integral: bool = False
    """Whether each value takes an integral over time."""

    @cached_property
    def parts(self) -> dict[str, Quantity]:
        return self.of_parts(self.settings[:1].ravel())

    def coordinate(self, u: Point) -> Array:
        if isinstance(u, Alone) and u.part in self.parts:
            return self.parts[u.part].coordinate(u.own)
        return super().coordinate(u)


def sole_part(quantity: Quantity) -> tuple[str, Quantity] | None:
    """The one part on which a quantity depends, if there is just one, and the quantity there."""
    if isinstance(quantity, Composite) and len(quantity.parts) == 1:
        return next(iter(quantity.parts.items()))
    return None


def _composite(whole: Quantity, **structure: Any) -> Composite:
    return Composite(whole.title, whole.formula, whole.link, settings=whole.settings, **structure)


class SeriesQuantities(Quantities):
    """The quantities of a whole unit, at the covariates that are built into its law."""

    def __init__(self, law: Series) -> None:
        super().__init__(law)
        self._series = law
        self._parts = {part: Quantities(each, law.covariates) for part, each in law.laws.items()}

    def _curve(self, kind: str, points: ArrayLike, given: float, **structure: Any) -> Composite:
        def of_parts(some: Array) -> dict[str, Quantity]:
            return {part: getattr(each, kind)(some, given) for part, each in self._parts.items()}

        whole = getattr(Quantities, kind)(self, points, given)
        return _composite(whole, of_parts=of_parts, **structure)

    def parameter_of(self, part: str, name: str) -> Composite:
        own = {part: self._parts[part].parameter(name)}
        return _composite(self.parameter(joint_name(part, name)), of_parts=lambda _: own)

    def reliability(self, t: ArrayLike, given: float = 0.0) -> Composite:
        return self._curve("reliability", t, given)

    def failure(self, t: ArrayLike, given: float = 0.0) -> Composite:
        return self._curve("failure", t, given)

    def hazard(self, t: ArrayLike, given: float = 0.0) -> Composite:
        return self._curve("hazard", t, given)

    def quantile(self, p: ArrayLike, given: float = 0.0) -> Composite:
        def failure(t: Array) -> Composite:
            return self.failure(t, given)

        return self._curve("quantile", p, given, rule=Rule.LEAST, failure=failure)

    def mean_life(self, given: float = 0.0) -> Composite:
        log_age = float(log_time(np.array(given)))
        whole = replace(
            super().mean_life(given), formula=lambda u, _: self._series.log_mean_left(log_age, u)
        )
        own = {part: each.mean_life(given) for part, each in self._parts.items()}
        return _composite(whole, rule=Rule.LEAST, of_parts=lambda _: own, integral=True)

    def incidence(self, part: str, t: ArrayLike, given: float = 0.0) -> Quantity:
        """The chance of having failed by one mode, while all the modes are at work."""
        log_age = float(log_time(np.array(given)))

        def coordinate(u: Point, settings: Array) -> Array:
            x = log_time(given + settings[0])
            log_chance = self._series.log_incidence([part], log_age, x, u)
            v = np.where(log_chance < -30, log_chance, FAILURE.inverse(np.exp(log_chance)))
            return np.maximum(v, LOG_ZERO)

        title = f"incidence({{}} | age {label(given)})" if given else "incidence({})"
        return Composite(title, coordinate, FAILURE, settings=self._settings(t), integral=True)

    def first_failing(self, title: str, parts: Collection[str]) -> Quantity:
        """The chance that one of these parts fails before all the others, on the logit scale.

        The opposite chance has its own integral, so that one near 1 keeps its digits too.
        """
        series, end = self._series, np.array(FOREVER)
        others = [part for part in series.laws if part not in parts]

        def log_odds(u: Point, _: Array) -> Array:
            first, later = (series.log_incidence(k, LOG_ZERO, end, u) for k in (parts, others))
            never = -np.exp(series.log_cumulative(end, u))
            return np.asarray(first - np.logaddexp(later, never))

        return Composite(title, log_odds, Link(0.0, 1.0), integral=True)
