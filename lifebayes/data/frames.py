"""Any table as a DataFrame, any list as a Series, and a frame's columns by name."""

import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import PLAIN_NUMBER
from lifebayes.errors import DataError, unknown, warn


def _in_pandas(data: Any) -> Any:
    """polars' and Arrow's tables and columns as pandas'; anything else as it is."""
    if hasattr(type(data), "collect_schema") and hasattr(type(data), "collect"):
        data = data.collect()
    if not hasattr(type(data), "to_pandas"):
        return data
    try:
        return data.to_pandas()
    except ImportError:  # polars converts through pyarrow, which may not be installed
        if hasattr(data, "columns"):
            return pd.DataFrame(data.to_dict(as_series=False))
        return pd.Series(data.to_list(), name=data.name)


def _from_columns(given: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: each if isinstance(each, pd.Series) else _unindexed(each)
        for name, each in given.items()
    }
    try:
        frame = pd.DataFrame(columns)
    except (ValueError, TypeError) as cause:
        raise DataError(f"The dict cannot be made into a DataFrame: {cause}.") from cause
    indexes = [each.index for each in columns.values() if isinstance(each, pd.Series)]
    if not all(index.equals(frame.index) for index in indexes):
        unlabelled = [name for name, each in columns.items() if not isinstance(each, pd.Series)]
        if any(
            np.ndim(columns[name]) and frame[name].nunique(dropna=False) > 1 for name in unlabelled
        ):
            raise DataError(
                "The dict's Series have different indexes, so the rows of its other columns could"
                " belong to either. Make one DataFrame of them first."
            )
        if all(len(index) < len(frame) for index in indexes):
            warn(
                "The dict's Series have different indexes, and were matched by them. To match them"
                " by position, pass each one's .to_numpy()."
            )
    return frame


def _unindexed(values: Any) -> Any:
    converted = _in_pandas(values)
    return converted.array if isinstance(converted, pd.Series) else converted


def _field(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """One field of a record array, with bytes as text and in the machine's byte order."""
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "backslashreplace")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def as_frame(data: Any) -> pd.DataFrame | None:
    """The data as a DataFrame, or None if they are not a table of named columns."""
    if isinstance(data, Mapping):
        return _from_columns(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_columns({name: _field(np.atleast_1d(data)[name]) for name in data.dtype.names})
    data = _in_pandas(data)
    return data if isinstance(data, pd.DataFrame) else None


def flat_series(values: Any, what: str) -> pd.Series:
    values = _in_pandas(values)
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    flat = getattr(values, "ndim", 1) == 1 and not isinstance(values, str | bytes | Mapping | Set)
    if not flat or not hasattr(values, "__iter__"):
        raise DataError(
            f"{what} must be a flat list, array or Series, not {type(values).__name__}. For several"
            " columns use a DataFrame."
        )
    values = values if hasattr(values, "__len__") else list(values)
    return pd.Series(values, dtype=None if len(values) else float, copy=False)


def get_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    if name not in frame.columns:
        raise DataError(unknown("column", name, frame.columns) + layout_hint(frame))
    column = frame[name]
    if isinstance(column, pd.DataFrame) or f"{name}.1" in frame.columns:
        raise DataError(
            f"More than one column is named {name!r} (pandas reads a repeat as '{name}.1'). Rename"
            " or drop one."
        )
    return column


def layout_hint(frame: pd.DataFrame) -> str:
    """What the column names suggest went wrong when the file was read."""
    names = [str(name) for name in frame.columns]
    if any(name.startswith("sep=") for name in names):
        return " The file begins with a sep= line: read it with skiprows=1 and that separator."
    if len(names) == 1 and (separator := re.search(r"[;\t|,]", names[0])):
        return f" The header was not split: read the file with sep={separator[0]!r}."
    if names and all(
        PLAIN_NUMBER.fullmatch(name.strip()) or re.fullmatch(r"[\d.]+", name) for name in names
    ):
        return " The columns seem to have no header: read the file with header=None and names=."
    if any(name.startswith("Unnamed: ") for name in names[1:]) or (
        len(names) == 1 and frame.index.dtype.kind != "i"
    ):
        return " The header may be on a later line: read the file with skiprows=."
    if len(frame) == 0:
        return " The table is empty: the data may be on another sheet (sheet_name=)."
    if any(name != name.strip() for name in names):
        return " Some names have spaces round them: frame.columns.str.strip() removes these."
    return ""
