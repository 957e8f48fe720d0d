"""The entries of an array quantity, one at a time."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array

_MOST_NAMED = 3
# A posterior remembers its work on a quantity while that lives, so the entries are kept alive.
_ENTRIES: WeakKeyDictionary[Quantity, list[Quantity]] = WeakKeyDictionary()


def by_entry(answer: Callable[[Quantity], Array], quantity: Quantity) -> Array:
    """A posterior's answers for each entry of a quantity, along the last axis."""
    if quantity.size == 1:
        return answer(quantity)
    if quantity not in _ENTRIES:
        _ENTRIES[quantity] = [quantity.take([i]) for i in range(quantity.size)]
    return np.concatenate([answer(entry) for entry in _ENTRIES[quantity]], axis=-1)


def entry_names(quantity: Quantity, flagged: Array) -> str:
    """The first few flagged entries, as in "R(1), R(2), R(3) and 7 more"."""
    entries = np.flatnonzero(flagged)
    names = quantity.take(entries[:_MOST_NAMED]).names
    if quantity.size > 1 and len(entries) > _MOST_NAMED:
        names.append(f"{len(entries) - _MOST_NAMED:,} more")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
