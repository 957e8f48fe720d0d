"""The numerical errors that a posterior has met, and how a summary states them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

PROMISED_LIMITS = 1e-4  # in posterior sds: the accuracy of limits unless a summary says otherwise
_NEGLIGIBLE = 1e-5  # a relative error that touches only the last of six printed digits
ROUNDING = 1e-12  # no smaller error is claimed


class Inaccuracy(NamedTuple):
    """One source of error. One that is given no size is always stated in full."""

    words: str
    relative: float = math.nan
    """The size of an error in expectations."""
    in_sds: float = math.nan
    """The size of an error in limits, in posterior standard deviations."""

    @property
    def is_negligible(self) -> bool:
        return self.relative <= _NEGLIGIBLE or self.in_sds <= PROMISED_LIMITS


NO_ERROR = Inaccuracy("none beyond rounding", 0.0)
Description = tuple[str, list[Inaccuracy]]
"""A method in words, and its errors."""


def rounded_up(error: float) -> str:
    """To one digit. A figure that exceeds 3e-7 only by a rounding error stays 3e-7."""
    error = max(error, ROUNDING)
    unit = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(error / unit - 1e-9) * unit:.0e}"


def in_full(errors: Sequence[Inaccuracy]) -> str:
    return "; ".join(each.words for each in errors)


def in_brief(errors: Sequence[Inaccuracy]) -> str | None:
    """The largest error in a few words; None if any is large enough to need its own account."""
    if not all(each.is_negligible for each in errors):
        return None
    if sizes := [each.relative for each in errors if each.relative > 0]:
        return f"below {rounded_up(max(sizes))} relative"
    if sizes := [each.in_sds for each in errors if each.in_sds > 0]:
        return f"limits to {rounded_up(max(sizes))} of a posterior sd"
    return NO_ERROR.words
