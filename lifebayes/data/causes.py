"""The column that says by which mode each unit failed."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_blank, plain, refuse_rows
from lifebayes.data.labels import refuse_near_twins
from lifebayes.data.missing import Policy
from lifebayes.data.sample import Rows
from lifebayes.data.status import MARKS_SURVIVORS
from lifebayes.errors import DataError, warn
from lifebayes.numerics.arrays import Array

_MOST_MODES = 2000  # each is a fit of its own, and their joint covariance grows as the square

# Both patterns are matched against a label's words, in lower case and without punctuation.
_SAYS_SURVIVED = re.compile(
    r"(still |is )?(running|alive|working|operating|operational|functioning|in (service|use))"
    r"|(no|not|non|un|never|did not|didn t|has not) ?(yet )?(fail(ed|ures?|s)?|events?|broken)"
    r"( yet)?|(right )?cens(or|oring)?|ok|okay"
)
"""Labels that name no way of failing."""
_MAY_SAY_SURVIVED = re.compile(
    # Nothing to record: a dash or any other mark without words, a zero, "n/a" or "no defect".
    r"|0+( 0+)?|false|no?|none|nil|null|nan|n ?[af]|not (applicable|returned)"
    r"|no (mode|cause|fault|defect|fail|event|claim|return).*|(failure|fault|event) ?free|dnf"
    r"|n[ft]f|no (issue|problem|damage).*|(un|not )damaged"
    # The field's own words, and their abbreviations.
    r"|s|sus|(.* )?susp.*|cen|(.* )?cens.*|r ?c|surv.*|run ?(outs?)?|truncated"
    # The unit is well.
    r"|good|fine|intact|healthy|normal|active|live|functional|serviceable|pass|passed.*|success"
    r"|(still|alive) .*|(running|working|operating) (ok|fine|well|normally|at .*)"
    r"|in (operation|(the )?field)|(on|in|under) test|ongoing|pending|at risk"
    # It was taken off test, or the test ended.
    r"|(.* )?(removed|withdrawn|retired)( .*)?|removal|withdrawal|lost.*|drop(ped)? ?out"
    r"|preventive.*|discontinued|eo[st]|end of .*|time ?out"
    r"|(test |study )?(end(ed)?|stopped|terminated|completed)"
)
"""Labels that often mark survivors, but may be a mode: a vehicle's suspension, or a code of 0."""


class Causes(NamedTuple):
    modes: tuple[Hashable, ...]
    codes: Array
    """By row, the place of its mode among them; -1 where no unit failed."""
    has_status: bool = False
    """Whether some other column says which units failed."""

    @property
    def candidates(self) -> list[tuple[int, ...]]:
        """By code, the places of the modes for which it stands."""
        return [(place,) for place in range(len(self.modes))]


def unlabelled_failures(column: pd.Series, failed: Array, policy: Policy, designed: bool) -> Array:
    """The failures with no mode, if the policy lets them go."""
    blank: Array = failed & is_blank(column)
    if designed or policy.missing != "drop":
        refuse_rows(
            blank,
            column.index,
            "The failure in {row} has no mode. Fill it in, or label such failures as a mode of"
            " their own, as with .fillna('unknown'). If the unit did not fail, give it status 0.",
        )
    elif blank.any():
        warn(
            f"missing='drop' leaves out failures that have no mode ({blank.sum():,} of"
            f" {failed.sum():,} rows of failures), so the unit will seem more reliable than it is."
            " To keep them, label them as a mode of their own, as with .fillna('unknown')."
        )
    return blank


def _label(cell: Any) -> Hashable:
    """A cell as a plain value. Blanks make pandas read codes such as 1 and 2 as 1.0 and 2.0."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def read_causes(column: pd.Series, failed: Array, has_status: bool) -> Causes:
    """Modes come in the order of a categorical column, or else sorted."""
    cells = column[failed]
    name = "the modes" if column.name is None else f"column {column.name!r}"
    try:
        codes, found = pd.factorize(cells, sort=True)
    except TypeError as cause:
        raise DataError(f"Each cell of {name} must be one label, as text or a number.") from cause
    if len(found) > _MOST_MODES:
        raise DataError(
            f"There are {len(found):,} different labels in {name}, past the limit of"
            f" {_MOST_MODES:,} failure modes. cause= takes the way in which each unit failed, not"
            " serial numbers or free text. Group the labels into a few modes."
        )
    modes = tuple(_label(each) for each in found)
    refuse_near_twins(cells, name)
    texts = [str(mode) for mode in modes]
    for text in texts:
        if texts.count(text) > 1:
            raise DataError(
                f"{text} is both a number and text in {name}. Make them alike with .astype(str)."
            )
    by_row = np.full(len(column), -1)
    by_row[failed] = codes
    return Causes(modes, by_row, has_status)


def _words(mode: Hashable) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(mode))  # as in StillRunning
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _may_mark_survivors(mode: Hashable, modes: tuple[Hashable, ...]) -> bool:
    if _words(mode) == "c":  # for "censored", unless the modes are lettered A, B, C
        return "b" not in map(_words, modes)
    if re.fullmatch("99+", _words(mode)):  # a code for "none", unless the modes count up to it
        return str(int(_words(mode)) - 1) not in map(_words, modes)
    return str(mode).strip() == "-1" or bool(_MAY_SAY_SURVIVED.fullmatch(_words(mode)))


def warn_of_survivors_as_mode(causes: Causes, failures: Rows, has_survivors: bool) -> None:
    """Warn of a mode that may be the survivors' label. It is still fitted, as it may be a mode.

    `causes` has a code for each row of `failures`. A doubtful label is trusted if the data have
    another way to mark survivors: a status, or survivors that a scheme or a blank mode gave.
    """
    unmarked = not (causes.has_status or has_survivors)
    time, units = failures.time[:, 0], failures.weight[:, 0]
    last = time == time.max()
    # Whatever their label, units that all leave together at the end were probably still running.
    at_end_only = (
        set() if last.all() else set(causes.codes[last]) - set(np.unique(causes.codes[~last]))
    )
    for code, mode in enumerate(causes.modes):
        certain = MARKS_SURVIVORS.search(str(mode)) or _SAYS_SURVIVED.fullmatch(_words(mode))
        left_together = code in at_end_only and units[causes.codes == code].sum() > 1
        if certain or (unmarked and (left_together or _may_mark_survivors(mode, causes.modes))):
            warn(
                f"{plain(mode)} is read as a failure mode, so its units count as failures. If they"
                f" did not fail, give them status 0, as with Surv(time, mode != {plain(mode)})."
                + ("" if certain else " If they did, a column of status 1 says so.")
            )
