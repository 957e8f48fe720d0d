"""Lists of removals, and their short text form: "0*6, 15, 0*7" is value*repeats."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from lifebayes.errors import MAX_UNITS, DataError, whole
from lifebayes.numerics.arrays import Array

MAX_ENTRIES = 1_000_000  # so that a slip such as "15*1000000000" cannot fill the memory
_TERM = re.compile(r"\s*([0-9]{1,18})\s*(?:\*\s*([0-9]{1,18})\s*)?")


def is_scheme_text(text: str) -> bool:
    """Whether text is meant as removals rather than as the name of a column."""
    return re.search(r"[^\W\d_x]|^x", text) is None


def _too_long(count: int) -> DataError:
    return DataError(
        f"The scheme has {count:,} entries, past the limit of {MAX_ENTRIES:,}. Its text is"
        " value*repeats."
    )


def _parse(text: str) -> list[int]:
    if text.count(",") >= MAX_ENTRIES:
        raise _too_long(text.count(",") + 1)
    terms = []
    for part in text.strip().strip("()[]").split(","):
        match = _TERM.fullmatch(part)
        if match is None or int(match[2] or 1) == 0:
            raise DataError(
                f"Cannot read {part.strip()[:40]!r} in the scheme. Write whole numbers between"
                " commas, with value*repeats for runs: '0*6, 15' is six zeros and then 15."
            )
        terms.append((int(match[1]), int(match[2] or 1)))
    if (count := sum(repeats for _, repeats in terms)) > MAX_ENTRIES:
        raise _too_long(count)
    return [value for value, repeats in terms for _ in range(repeats)]


def read_removals(given: Any) -> tuple[int, ...]:
    if isinstance(given, str):
        given = _parse(given)
    if (
        not hasattr(given, "__len__")
        or isinstance(given, Mapping | Set)
        or getattr(given, "ndim", 1) != 1
    ):
        raise DataError(
            "removals must be a list of whole numbers or text such as '0*6, 15', not"
            f" {type(given).__name__}."
        )
    if len(given) > MAX_ENTRIES:
        raise _too_long(len(given))
    removals = tuple(
        (
            value
            if type(value) is int and value >= 0
            else whole(f"Removal {i}", value, error=DataError)
        )
        for i, value in enumerate(given, start=1)
    )
    if sum(removals) > MAX_UNITS:
        raise DataError(
            f"The scheme removes {sum(removals):,} units, past the limit of {MAX_UNITS:,}."
        )
    return removals


def write_removals(removals: Sequence[int]) -> str:
    runs = [(value, len(list(run))) for value, run in itertools.groupby(removals)]
    return ", ".join(
        f"{value}*{count}" if count > 2 else ", ".join([str(value)] * count)
        for value, count in runs
    )


def failures_seen(
    lives: Array, leaving: Callable[[int, float], float], rng: np.random.Generator
) -> Array:
    """The sorted lives that end on test, if `leaving(i, time)` units leave at failure i, from 0.

    Units leave in one random order, which makes each withdrawal a random choice of the survivors.
    """
    on_test, seen = [True] * len(lives), list[float]()
    queue = (unit for unit in rng.permutation(len(lives)).tolist() if on_test[unit])
    for unit, life in enumerate(lives.tolist()):
        if on_test[unit]:
            on_test[unit] = False
            for withdrawn in itertools.islice(queue, int(leaving(len(seen), life))):
                on_test[withdrawn] = False
            seen.append(life)
    return np.array(seen)
