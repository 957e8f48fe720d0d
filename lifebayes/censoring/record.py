"""A user's data joined with the scheme that they are said to come from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.bartholomew import count_alone
from lifebayes.censoring.base import MAX_DRAWN, Design, Scheme, checked_scheme
from lifebayes.censoring.inspections import COUNTS_ONLY, Inspections
from lifebayes.censoring.observed import Observed, Strata
from lifebayes.censoring.progressive import Progressive
from lifebayes.data.causes import Causes, warn_of_survivors_as_mode
from lifebayes.data.cells import refuse_rows
from lifebayes.data.continuation import continued_rows
from lifebayes.data.missing import Policy
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.table import Table, read_table
from lifebayes.errors import DataError, LifeBayesError, choice, warn
from lifebayes.numerics.arrays import Array

_ORDER = (
    "The time in {row} is below the one before it. Each removal belongs to one failure, so sorting"
    " would be a guess. If each removal belongs to the time in its place, give the removals as a"
    " column, which moves with its rows. Only if they are in order of failure, sort the times."
)


@dataclass(frozen=True)
class Record:
    sample: Sample
    design: Design
    table: Table | None = None
    formula: str | None = None
    """As it is shown, with any ancillary formulas after it."""
    unit: str | None = None
    causes: Causes | None = None
    """The mode of each of the sample's rows of failures."""
    continued: int = 0
    """How many of the sample's units seem to be the later rows of others."""

    def warn_of_continued_rows(self, consequence: str) -> None:
        """For a result that takes each row for a unit of its own."""
        if self.continued:
            warn(
                f"Some units seem to have several rows: {self.continued:,} begin at the age at"
                f" which an unfailed row ends. {consequence}"
            )

    def warn_of_continued_survivors(self) -> None:
        """For a prediction of what the survivors will do."""
        survivors = int(self.sample.n_survivors[0])
        self.warn_of_continued_rows(
            f"A prediction takes each row for a unit, so it finds {survivors:,} survivors where"
            f" there may be only {survivors - self.continued:,}. Join each unit's rows into one,"
            " from its first start to its last stop. If the rows are separate units, the"
            " prediction is right."
        )


def _failure_rows(table: Table) -> Array:
    """The table's row for each unit that failed."""
    rows = np.flatnonzero(table.exact)
    counts = table.count[rows]
    if counts.sum() > MAX_DRAWN:
        raise DataError(
            f"A scheme takes up to {MAX_DRAWN:,} failures. In its place, give the survivors as"
            " rows with status 0."
        )
    return np.repeat(rows, counts.astype(np.int64))


def _tally(rows: Rows) -> tuple[Array, Array]:
    some = rows.weight[:, 0] > 0
    times, where = np.unique(rows.time[some, 0], return_inverse=True)
    return times, np.bincount(where, rows.weight[some, 0], len(times))


def _require_agreement(table: Table, sample: Sample, scheme: Scheme) -> None:
    stated, implied = _tally(table.sample().survivors), _tally(sample.survivors)
    if len(stated[0]) != len(implied[0]) or not np.allclose(stated, implied, rtol=1e-12, atol=0):

        def words(times: Array, counts: Array) -> str:
            shown = [f"{n:.0f} at {t:g}" for t, n in zip(times[:5], counts, strict=False)]
            return ", ".join([*shown, "..."] if len(times) > 5 else shown) or "none"

        raise DataError(
            f"The data's survivors ({words(*stated)}) are not those of {scheme!r}"
            f" ({words(*implied)}). If the scheme is right, give it the failure times alone; if"
            " the data are, leave it out."
        )


def _require_alignment(table: Table, scheme: Scheme) -> None:
    """Removals go by position, so a Series whose labels would pair them otherwise is refused."""
    if table.removed is not None and table.covariates is None:
        return  # the data's own column travels with its rows, and the scheme must agree with it
    removals, failures = scheme._labelled, table.index[table.exact]
    if removals is None or not removals.index.is_unique or not failures.isin(removals.index).all():
        return
    if not np.array_equal(removals.loc[failures], removals.iloc[: len(failures)]):
        raise DataError(
            "The removals are a Series whose index is in another order than the data's. To match"
            " them by label, pass removals.loc[data.index]; only if they are in order of failure"
            " already, removals.to_numpy()."
        )


def _by_stress(table: Table, scheme: Scheme) -> tuple[Sample, Design, Array]:
    if (
        not isinstance(scheme, Progressive)
        or scheme.unobserved
        or (table.count != table.exact).any()
    ):
        raise DataError(
            f"{scheme!r} cannot say at which covariates the survivors ran. With covariates give"
            " every unit a row and a status, or give one row for each failure with Progressive"
            " removals."
        )
    assert table.covariates is not None
    listed = not isinstance(scheme.removals, str)
    if listed:
        scheme._require_all(table.lower)
    removed = scheme._plan if listed or table.removed is None else table.removed
    replace(scheme, removals=removed.astype(np.int64).tolist())  # checks n
    settings, level = np.unique(table.covariates.matrix, axis=0, return_inverse=True)
    level = level.ravel()
    order = np.argsort(level, kind="stable") if listed else np.lexsort((table.lower, level))
    groups = np.split(order, np.cumsum(np.bincount(level))[:-1])
    for rows in groups:
        refuse_rows(np.diff(table.lower[rows], prepend=0.0) < 0, table.index[rows], _ORDER)
    plans = [removed[rows].astype(np.int64).tolist() for rows in groups]
    design = Strata([Progressive(plan, group_size=scheme.group_size) for plan in plans], settings)
    return design._reduce([table.lower[rows, None] for rows in groups]), design, order


def _under_scheme(table: Table, scheme: Scheme) -> tuple[Sample, Design, Array]:
    """The sample, its design, and the table's row for each of the sample's failures."""
    if table.entry is not None or (table.failed & ~table.exact).any():
        raise DataError(
            "A censoring scheme takes exact failure times. With intervals or entry times, give the"
            " scheme's survivors rows of their own, and then leave censoring= out."
        )
    if table.covariates is not None:
        return _by_stress(table, scheme)
    rows = _failure_rows(table)
    by_column = isinstance(scheme, Progressive) and isinstance(scheme.removals, str)
    if (falls := np.diff(table.lower[rows], prepend=0.0) < 0).any():
        if scheme._paired and table.removed is None:
            refuse_rows(falls, table.index[rows], _ORDER)
        rows = rows[np.argsort(table.lower[rows], kind="stable")]
    times = table.lower[rows]
    if by_column and isinstance(scheme, Progressive) and table.removed is not None:
        refuse_rows(
            ~table.exact & (table.removed > 0),
            table.index,
            "Units are removed in {row}, where none failed. Progressive removals happen at"
            " failures.",
        )
        # A row's removals follow the last of its tied failures.
        removals = np.where(np.diff(rows, append=-1) != 0, table.removed[rows], 0).astype(np.int64)
        scheme = replace(scheme, removals=removals.tolist())
    scheme = scheme._resolved(times)
    scheme._check(times)
    sample = scheme._reduce(times[:, None])
    if (table.removed is not None and not by_column) or (table.count[~table.exact] > 0).any():
        _require_agreement(table, sample, scheme)
    return sample, scheme, rows


def _is_progressive(table: Table) -> bool:
    """Whether the table is one of exact failures and their removals, and no more."""
    if table.removed is None or table.entry is not None or not len(table.index):
        return False
    return bool(table.exact.all() and (table.covariates is None or (table.count == 1).all()))


def _causes(table: Table, sample: Sample, rows: Array) -> Causes | None:
    if table.causes is None:
        return None
    if sample.intervals is not None:
        raise DataError(
            "Failure modes need exact failure times, and these data have left- or"
            " interval-censored (or unobserved) failures. The likelihood of those does not split"
            " by mode, so fitting each mode alone would be wrong. Leave cause= out to fit the whole"
            " unit or, if the intervals are short beside the lives, give each failure the middle of"
            " its interval."
        )
    if not table.causes.modes:
        raise DataError("No unit failed, so there are no failure modes to fit. Leave cause= out.")
    causes = table.causes._replace(codes=table.causes.codes[rows])
    warn_of_survivors_as_mode(causes, sample.failures, bool(sample.n_survivors[0]))
    return causes


def read_record(
    source: Any,
    data: Any,
    censoring: Any,
    weights: Any,
    unit: str | None,
    missing: str,
    cause: Any = None,
    groups: Any = None,
    ancillary: Any = None,
) -> Record:
    choice("value of missing", missing, ("raise", "drop"))
    code = source if isinstance(source, str) else None
    if code is None and source is not None:
        if data is not None:
            raise LifeBayesError(
                "The second argument is only for a formula's DataFrame: fit(formula, frame, ...). "
                "For times and a status, give {'time': times, 'event': status}."
            )
        data = source
    scheme = None if censoring is None else checked_scheme(censoring)
    if isinstance(scheme, Inspections):
        if code is not None or weights is not None or cause is not None or ancillary:
            raise DataError(COUNTS_ONLY)
        table = scheme._table(data)
        return Record(table.sample(), scheme, table, unit=unit)
    if data is None and code is None:
        if scheme is None or (sample := count_alone(scheme)) is None:
            raise DataError(
                "There are no data. Give failure times (an empty list if none failed), a DataFrame,"
                " or Bartholomew(n, T, failures=count)."
            )
        if cause is not None or ancillary:
            raise DataError(
                "Failure modes and covariates need the failure times, and a count has none. Give"
                " them."
            )
        return Record(sample, scheme, unit=unit)

    removals = scheme.removals if isinstance(scheme, Progressive) else None
    column = removals if isinstance(removals, str) else None
    policy = Policy(missing, in_scheme=scheme is not None)
    table = read_table(code, data, weights, column, unit, policy, cause, groups, ancillary)
    if table.covariates is not None and table.covariates.ancillary:
        sides = [f"{name} ~ {side.code}" for name, side in table.covariates.ancillary.items()]
        code = "; ".join(filter(None, [code, *sides]))
    if scheme is None and _is_progressive(table):
        scheme = Progressive("removed")
    if scheme is not None:
        columns = data.values() if isinstance(data, Mapping) else [data]
        if any(isinstance(each, pd.Series | pd.DataFrame) for each in columns):
            _require_alignment(table, scheme)
        sample, design, rows = _under_scheme(table, scheme)
        return Record(sample, design, table, code, unit, _causes(table, sample, rows))
    sample = table.sample()
    if sample.n_units[0] == 0 and table.dropped:
        raise DataError("Every row has a missing value, so missing='drop' leaves no units.")
    if sample.n_units[0] == 0:
        raise DataError(
            "There are no units in the data. For a test in which none failed, give the survivors,"
            " or censoring=TypeI(n, T)."
        )
    causes = _causes(table, sample, table.exact)
    return Record(sample, Observed(sample), table, code, unit, causes, continued_rows(table))
