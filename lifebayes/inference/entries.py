"""The entries of an array quantity, a block at a time."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array

_MOST_NAMED = 3
# A posterior remembers its work on a quantity while that lives, so the blocks are kept alive.
_BLOCKS: WeakKeyDictionary[Quantity, dict[int, list[Quantity]]] = WeakKeyDictionary()


def by_entry(answer: Callable[[Quantity], Array], quantity: Quantity, at_once: int = 1) -> Array:
    """A posterior's answers for at most so many entries at a time, joined along the last axis.

    An entry at time 0 goes alone, since it is often the same for all parameters.
    """
    if quantity.size == 1:
        return answer(quantity)
    known = _BLOCKS.setdefault(quantity, {})
    if at_once not in known:
        zeros = np.flatnonzero(quantity.settings[0] == 0)
        cuts = sorted({*range(0, quantity.size, at_once), *zeros, *(zeros + 1), quantity.size})
        known[at_once] = [quantity.take(slice(begin, end)) for begin, end in pairwise(cuts)]
    answers = [(answer(block), block.size) for block in known[at_once]]
    return np.concatenate([np.broadcast_to(a, (*a.shape[:-1], n)) for a, n in answers], axis=-1)


def in_blocks(answer: Callable[[Quantity], Array], quantity: Quantity, at_once: int) -> Array:
    """An answer (..., entries) that takes memory for each entry, found for so many at a time."""
    if quantity.size <= (at_once := max(at_once, 1)):
        return answer(quantity)
    blocks = (quantity.take(slice(i, i + at_once)) for i in range(0, quantity.size, at_once))
    return np.concatenate([answer(block) for block in blocks], axis=-1)


def entry_names(quantity: Quantity, flagged: Array) -> str:
    """The first few flagged entries, as in "R(1), R(2), R(3) and 7 more"."""
    return flagged_names([quantity], [flagged])


def flagged_names(quantities: Sequence[Quantity], flags: Sequence[Array]) -> str:
    """The same over several quantities; empty if no entry is flagged."""
    names, count = [], 0
    for quantity, flagged in zip(quantities, flags, strict=True):
        if len(entries := np.flatnonzero(flagged)):
            names += quantity.take(entries[:_MOST_NAMED]).names
            count += min(len(entries), quantity.size)  # a single entry may serve a whole batch
    if count > 1 and len(set(names)) == 1:  # one quantity, at several rows of covariates
        return f"{names[0]} in {count:,} rows"
    if count > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{count - _MOST_NAMED:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if count > 1 else "".join(names)
