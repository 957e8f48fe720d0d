"""Labels that would split a group, or match no row, without a word."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from lifebayes.data.cells import is_text, listing, plain, refuse_error_cells
from lifebayes.errors import DataError, warn

# A column of numbers with more values than this is a measurement, not a set of codes.
_MOST_CODES = 10
_DEBRIS = re.compile(r"\x1b\[[\d;]*m|</?[a-z][^<>]*>|&nbsp;|(?<=[^\W\d]) (?=[^\W\d])")
_DASHES_AND_QUOTES = str.maketrans("‐‑‒–—−‘’", "------''")


def _folded(label: str) -> str:
    """What is left of a label when all that the eye may miss is taken away."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).translate(_DASHES_AND_QUOTES)
        label = "".join(each for each in label if unicodedata.category(each) != "Cf")
    return " ".join(label.split()).casefold()


def _bare(label: str) -> str:
    """A label without the marks that typing, or pasting from a page or a terminal, leaves."""
    first_line = re.split(r"[\t\r\n]", label.strip())[0]
    return _DEBRIS.sub("", _folded(first_line)).strip(".,;:!?*_`'\"")


def _warn_of_debris(label: str, first: str, name: str) -> None:
    warn(
        f"{label!a} in {name} is read as a label other than {first!a}. If they are one, make them"
        f" alike with .replace({label!a}, {first!a}); if they are two, rename one."
    )


def _refuse_twin(label: str, first: str, name: str) -> None:
    how = "case or spaces" if (label + first).isascii() else "case or spaces, or in Unicode form"
    raise DataError(
        f"{label!a} in {name} differs from {first!a} only in {how}. If they are one label, make"
        f" them alike with .replace({label!a}, {first!a}); if they are two, rename one."
    )


def _texts(labels: Iterable[Any]) -> list[str]:
    return [str(each) for each in labels if isinstance(each, str)]


def refuse_near_twins(column: pd.Series, name: str) -> None:
    """Labels that differ only in case, spaces or Unicode form are slips that split a group."""
    refuse_error_cells(column, name)
    spellings: dict[str, str] = {}
    for label in _texts(column.unique()):
        if (first := spellings.setdefault(_folded(label), label)) != label:
            _refuse_twin(label, first, name)
    bare: dict[str, str] = {}
    for label in sorted(spellings.values(), key=len):
        if (first := bare.setdefault(_bare(label) or label, label)) != label:
            _warn_of_debris(label, first, name)
            break


def refuse_near_misses(column: pd.Series, name: str, labels: list[Any]) -> None:
    """Refuse a cell that all but matches one of the labels sought."""
    refuse_error_cells(column, name)
    sought = _texts(labels)
    spellings = {_folded(label): label for label in sought}
    bare = {_bare(label): label for label in sought if _bare(label)}
    for cell in sorted(set(_texts(column.unique())).difference(sought)):
        if _folded(cell) in spellings:
            _refuse_twin(cell, spellings[_folded(cell)], name)
        if _bare(cell) in bare:
            _warn_of_debris(cell, bare[_bare(cell)], name)


def warn_of_absent(column: pd.Series, name: str, labels: list[Any]) -> None:
    """A label that is sought and is in no row may be misspelt."""
    held = column.unique()
    held = held[~pd.isna(held)]
    if is_text(column):
        sought: list[Any] = [label for label in _texts(labels) if label]
    elif column.dtype.kind in "if" and 1 < len(held) <= _MOST_CODES:
        sought = [label for label in labels if isinstance(label, numbers.Integral)]
    else:
        return
    present = set(held)
    if absent := [label for label in sought if label not in present]:
        warn(
            f"No row of {name} is {' or '.join(map(plain, absent[:6]))}. It holds {listing(held)}."
        )
