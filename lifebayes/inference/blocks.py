"""Independent blocks: sets of parameters that each have a factor of the likelihood to themselves.

This is a shortcut. If log L = Σ log L_k(θ_k), each block can be maximised, differentiated and
integrated by itself, in its own few dimensions. The information is then block diagonal, and under
independent priors the posterior is a product. A block's parameters are named "block:name".
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.stencil import Local, read_stencil, stencil

_Value = TypeVar("_Value")

# Names

Owners = Mapping[str, tuple[str, str]]
"""By joint name, the block and the parameter's own name."""


def joint_name(block: str, name: str) -> str:
    """A block that has no name leaves its parameters' names as they are."""
    return f"{block}:{name}" if block else name


def joined(by_block: Mapping[str, Mapping[str, _Value]]) -> dict[str, _Value]:
    """The blocks' points, or anything else that they hold by parameter, under the joint names."""
    return {
        joint_name(block, name): each
        for block, own in by_block.items()
        for name, each in own.items()
    }


def own_point(block: str, names: Iterable[str], u: Point) -> Point:
    """Those of a block's parameters that a joint point has, under their own names."""
    return {name: u[key] for name in names if (key := joint_name(block, name)) in u}


# Derivatives


class Frame(NamedTuple):
    """Where one block's stencil lies, for given axes (n, d, d) of all the parameters.

    Those axes move the block's `rows` by a matrix B. With B = U S V', the stencil lies along the
    `axes` U S, and `back` V' carries the derivatives over by the chain rule.
    """

    rows: slice
    axes: Array
    back: Array


def frames(axes: Array, sizes: Sequence[int]) -> list[Frame]:
    found = []
    for first, last in pairwise(accumulate(sizes, initial=0)):
        moves = np.nan_to_num(axes[:, first:last])
        left, lengths, back = np.linalg.svd(moves, full_matrices=False)
        found.append(Frame(slice(first, last), left * lengths[:, None], back))
    return found


def carried_back(value: Array, own: Sequence[Local], within: Sequence[Frame]) -> Local:
    """The gradient Σ V g and the Hessian Σ V H V', from each block's g and H within its frame."""
    back = np.concatenate([frame.back for frame in within], axis=1)
    gradient = np.concatenate([each.gradient for each in own], axis=1)
    half = [each.hessian @ frame.back for each, frame in zip(own, within, strict=True)]
    return Local(value, (gradient[:, None] @ back)[:, 0], back.mT @ np.concatenate(half, axis=1))


def differentiate_by_block(
    function: Callable[[Array], Array], at: Array, axes: Array, sizes: Sequence[int]
) -> Local:
    """As `differentiate`, but with a Hessian that leaves out the mixed terms of different blocks.

    The gradient is exact, so Newton's method comes to the same point in a few more steps.
    """
    within, offsets = frames(axes, sizes), [stencil(d) for d in sizes]
    ends = list(accumulate((each.shape[1] for each in offsets), initial=0))
    spans = [slice(*pair) for pair in pairwise(ends)]
    points = np.repeat(at[:, None], ends[-1], axis=1)  # (d, all the stencils' points, n)
    for frame, own_offsets, span in zip(within, offsets, spans, strict=True):
        points[frame.rows, span] += (frame.axes @ own_offsets).transpose(1, 2, 0)
    values = np.broadcast_to(function(points), points.shape[1:])
    own = [read_stencil(values[span], d) for span, d in zip(spans, sizes, strict=True)]
    return carried_back(values[0], own, within)


# Quantities


class Rule(Enum):
    """How a quantity is made from one term of each block."""

    SUM = auto()
    """exp(coordinate) is the sum of the terms'. For a chance of survival, exp(-coordinate) is."""
    LEAST = auto()
    """It is positive, and at most the least of the terms. With one term, it is that term."""


class Alone(dict[str, Array]):
    """A point at which a `Blockwise` quantity is one block's term, as if there were no others."""

    def __init__(self, u: Point, block: str, own: Point) -> None:
        super().__init__(u)
        self.block, self.own = block, own


@dataclass(frozen=True, eq=False)
class Blockwise(Quantity):
    """A quantity that knows its terms. Where the blocks are not independent, they go unused."""

    rule: Rule = Rule.SUM
    like: Mapping[str, Quantity] = field(default_factory=dict)
    """By block, its term at any settings, as a function of the block's own parameters."""
    inverts: "Blockwise | None" = None
    """A sum that rises with its first setting, if this quantity is the inverse function of that."""

    @cached_property
    def terms(self) -> dict[str, Quantity]:
        return {block: replace(each, settings=self.settings) for block, each in self.like.items()}

    def coordinate(self, u: Point) -> Array:
        if isinstance(u, Alone) and u.block in self.terms:
            return self.terms[u.block].coordinate(u.own)
        return super().coordinate(u)


def sole_term(quantity: Quantity) -> tuple[str, Quantity] | None:
    """The block on which a quantity depends, if there is just one, and the quantity there."""
    if isinstance(quantity, Blockwise) and len(quantity.terms) == 1:
        return next(iter(quantity.terms.items()))
    return None
