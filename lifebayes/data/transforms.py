"""The functions of a right side, and the constants that they take from the data and keep."""

import ast
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sized
from functools import cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from lifebayes.data.blanks import as_column, in_rows
from lifebayes.data.cells import is_text, refuse_rows, tidy
from lifebayes.data.formula import FUNCTIONS
from lifebayes.data.hooks import Hooks
from lifebayes.data.operands import numbers_of
from lifebayes.data.rewriting import Site, called_name
from lifebayes.data.sizes import refuse_size
from lifebayes.errors import DataError

_BORROWED = (
    "I bs cc cr cs center scale standardize poly lag exp2 contr Treatment Sum Helmert Diff Poly"
)
_STATISTIC = re.compile(r"(nan)?(a?min|a?max|mean|average|median|quantile|percentile|std|var|ptp)")


class Labelled(NamedTuple):
    """What C(...) gives."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


def _as_labelled(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Labelled:
    if isinstance(data, Labelled):
        data = data.values
    elif isinstance(data, list | tuple) and all(isinstance(each, Hashable) for each in data):
        data = tidy(pd.Series(list(data)))  # a label may be a tuple, as from zip(g, h)
    elif isinstance(data, Sized) and not isinstance(data, str):
        data = as_column(data, pd.RangeIndex(len(data)))
    if not isinstance(data, pd.Series) or isinstance(contrasts, pd.Series | str):
        raise DataError(
            "C takes one column, as in C(g) or C(g, Treatment('a')). For two, write C(g) + C(h)."
        )
    return Labelled(data, contrasts, None if levels is None else list(levels), spans_intercept)


def _hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Labelled:
    """formulaic's hashed, which deals the labels into so many levels."""
    from formulaic.transforms import hashed

    refuse_size(f"hashed, with {levels:,} levels,", levels, len(data))
    codes = np.asarray(hashed(data, levels))
    return _as_labelled(codes, contrasts, levels=range(levels), spans_intercept=spans_intercept)


def _offset(values: Any) -> Any:
    if isinstance(values, np.ndarray | list):
        values = as_column(values, pd.RangeIndex(len(values)))
    if not isinstance(values, pd.Series) or values.dtype.kind not in "biuf":
        raise DataError("offset takes one column of numbers, as in offset(log(v)).")
    return values.astype(float)


def _refuse_strata(*_: Any, **__: Any) -> NoReturn:
    raise DataError(
        "strata() is not a term here. For a shape of its own in each group, remove it and pass"
        " ancillary={'shape': '~ group'}. The lognormal's shape is named 'sigma'."
    )


def _refuse_cluster(*_: Any, **__: Any) -> NoReturn:
    raise DataError(
        "cluster() is not a term here. Remove it, and pass cov_type='cluster' and groups=, which"
        " names the column."
    )


@cache
def functions() -> dict[str, Any]:
    """The names that a right side may call."""
    from formulaic.transforms import TRANSFORMS

    borrowed = {name: TRANSFORMS[name] for name in _BORROWED.split()}
    of_r = {"offset": _offset, "strata": _refuse_strata, "cluster": _refuse_cluster}
    # formulaic's own exp10 is x**10.
    ours = {"C": _as_labelled, "hashed": _hashed, "exp10": lambda x: 10.0**x}
    return FUNCTIONS | borrowed | of_r | ours


def not_a_number(name: str, values: pd.Series) -> DataError:
    if values.dtype.kind == "m":
        return DataError(
            f"{name} holds timedeltas. For a number, write I(({name}) / pd.Timedelta(hours=1))."
        )
    return DataError(
        f"{name} holds dates. For a level at each date write C({name}); for a trend,"
        f" I(({name} - pd.Timestamp('{values.min():%Y-%m-%d}')).dt.days)."
    )


def refuse_complex(name: str, values: Any) -> None:
    if isinstance(values, pd.Series | pd.DataFrame | np.ndarray) and np.iscomplexobj(values):
        raise DataError(f"{name} has complex values. Take their np.real, np.imag or np.abs.")


class Constants(NamedTuple):
    """What a term took from the data, by the text of the call that took it."""

    states: dict[tuple[str, int], dict[str, Any]]
    """Those of formulaic's transforms, for each time that the call ran, as in a comprehension."""
    statistics: dict[str, Any]
    """Such as x.max(). A cap of x.max() changes no row of the data, but must hold at new rows."""


class TermHooks(Hooks):
    """Takes the `constants` from the rows that are checked, and uses them on any others."""

    def __init__(self, constants: Constants, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._constants, self._runs = constants, Counter[str]()

    def _invoke(
        self,
        site: Site,
        function: Callable[..., Any],
        arguments: list[Any],
        options: dict[str, Any],
        needed: list[Any] | None,
    ) -> Any:
        if function is pd.cut or function is pd.qcut:
            self._refuse_many(site, [*arguments[1:2], options.get("bins"), options.get("q")])
        if called_name(site.node) == "value_counts" and any(map(is_text, arguments[:1])):
            # Tied counts then come in the order of the levels, whatever the order of the rows.
            arguments = [arguments[0].astype("category"), *arguments[1:]]
        if function is _as_labelled:
            labelled = function(*arguments, **options)
            return labelled._replace(values=in_rows(labelled.values, self._rows))
        if getattr(function, "__is_stateful_transform__", False):
            return self._transform(site, function, arguments, dict(options))
        return self._kept(
            site, partial(super()._invoke, site, function, arguments, options, needed)
        )

    def subscript(self, place: int, value: Any) -> Any:
        return self._kept(self._sites[place], lambda: value)

    def _kept(self, site: Site, compute: Callable[[], Any]) -> Any:
        """The data's own value, if this is a single number or a named statistic."""
        if site.repeated:
            return compute()
        text, kept = self._expression.typed_text(site.node), self._constants.statistics
        if text in kept:
            return kept[text]
        value = compute()
        named = isinstance(site.node, ast.Call) and _STATISTIC.fullmatch(called_name(site.node))
        # An integer is a size or a place, as in np.zeros(len(x)), and must follow the new rows.
        single = isinstance(value, float | np.floating)
        is_statistic = single or (named and len(self._rows) not in np.shape(value))
        if self._checked and is_statistic:
            kept[text] = value
        return value

    def _transform(
        self, site: Site, function: Any, arguments: list[Any], options: dict[str, Any]
    ) -> Any:
        text = self._expression.typed_text(site.node)
        given, *others = arguments or [options.pop("data" if "data" in options else "x")]
        if isinstance(given, pd.Series) and given.index.sort_values().equals(self._rows):
            given = given.sort_index()  # the result is an array, which cannot say its rows
        operand = self._operand(as_column(given, self._rows), (site.node.args or [site.node])[0])
        values = numbers_of(operand)
        if isinstance(values, pd.Series):
            if values.dtype.kind in "mM":
                raise not_a_number(self._expression.typed_text(site.node.args[0]), values)
            refuse_complex(text, values)
            values = values.astype(float)
            problem = f"The argument of {text} is {{value}} in {{row}}. Covariates must be finite."
            refuse_rows(np.isinf(values.to_numpy()), self._index, problem, values.to_numpy())
        if function.__name__ not in ("scale", "center", "standardize"):
            self._refuse_many(site, [*others[:1], options.get("df"), options.get("degree")])
        self._runs[text] += 1
        state = self._constants.states.setdefault((text, self._runs[text]), {})

        def transform(known: Any) -> Any:
            return function(known, *others, **options, _state=state)

        return super()._invoke(site, transform, [values], {}, None)

    def _refuse_many(self, site: Site, sizes: list[Any]) -> None:
        """Refuse too many bins or degrees before they are computed."""
        width = max((each for each in sizes if isinstance(each, int)), default=0)
        refuse_size(self._expression.typed_text(site.node), width, len(self._rows))

    def _note_logical(self, node: ast.expr) -> None:
        raise DataError(
            f"{self._expression.typed_text(node)} is arithmetic in R, and logic in pandas. For"
            " numbers write each truth value as 1 * (a); for logic, use | and ~."
        )
