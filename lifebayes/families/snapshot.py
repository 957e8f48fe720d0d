"""A user's family as it stands now, so that a later change to it leaves a result alone."""

import contextlib
import copy
import pickle
import types
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array

_LIBRARIES = ("builtins", "lifebayes", "numpy", "scipy")


def is_users(thing: Any) -> bool:
    """Whether a class or a function was written outside the libraries that families build on."""
    return str(thing.__module__).partition(".")[0] not in _LIBRARIES


def _names(code: types.CodeType) -> Iterator[str]:
    """The global names that code may read, with those of the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _settings(family: Any) -> dict[str, Any]:
    """Its attributes and methods, with those that it has from the user's classes."""
    found: dict[str, Any] = {}
    for owner in filter(is_users, reversed(type(family).__mro__)):
        found |= {name: each for name, each in vars(owner).items() if not name.startswith("__")}
    return {**found, **vars(family)}


class _Copier:
    """Copies plain data, and functions together with the variables that they read.

    What the originals share, the copies share: one function may set a global for another.
    """

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}

    def copy(self, thing: Any, home: str | None) -> Any:
        """Only the functions of the module `home` are copied."""
        if id(thing) in self._copies:
            return self._copies[id(thing)]
        if type(thing) in (list, dict, set, types.SimpleNamespace) or isinstance(thing, np.ndarray):
            return self._copies.setdefault(id(thing), copy.copy(thing))
        if isinstance(thing, types.FunctionType) and thing.__module__ == home:
            return self._function(thing)
        return thing

    def _function(self, original: types.FunctionType) -> types.FunctionType:
        module, closure = original.__globals__, original.__closure__ or ()
        scope = self._copies.setdefault(id(module), dict(module))
        cells = tuple(self._copies.setdefault(id(each), types.CellType()) for each in closure)
        twin = types.FunctionType(original.__code__, scope, None, original.__defaults__, cells)
        twin.__kwdefaults__, self._copies[id(original)] = original.__kwdefaults__, twin
        vars(twin).update(vars(original))
        for name in module.keys() & _names(original.__code__):
            scope[name] = self.copy(module[name], original.__module__)
        for cell, source in zip(cells, closure, strict=True):
            if source != types.CellType():  # a cell is empty until its variable is assigned
                cell.cell_contents = self.copy(source.cell_contents, original.__module__)
        return twin


def _instance_copy(family: Any) -> Any:
    """copy.copy fails if __new__ takes arguments, or if __getattr__ reads an attribute.

    For a singleton it returns the original.
    """
    with contextlib.suppress(TypeError, RecursionError):
        if (twin := copy.copy(family)) is not family:
            return twin
    twin = object.__new__(type(family))
    vars(twin).update(vars(family))
    return twin


def _can_pickle(thing: Any) -> bool:
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True


def _values(evaluate: Callable[[Any], Any], family: Any) -> list[Array]:
    try:
        with np.errstate(all="ignore"):
            return [np.asarray(each, dtype=float) for each in evaluate(family)]
    except Exception:  # a real fault shows itself when the family is used
        return []


class Snapshot:
    """Holds as `family` a copy with its own attributes, and its own globals and closures.

    Objects other than plain data are shared with the original, and so are their attributes.
    """

    def __init__(self, family: Any) -> None:
        self.family, self._data = _instance_copy(family), _instance_copy(family)
        self._from_class = _settings(family).keys() - vars(family).keys()
        copier = _Copier()
        for name, setting in _settings(self.family).items():
            function = setting.__func__ if isinstance(setting, staticmethod) else setting
            if isinstance(function, types.FunctionType):
                twin = copier.copy(function, function.__module__)
                is_method = function is setting and name not in vars(family)
                vars(self.family)[name] = twin.__get__(self.family) if is_method else twin
            elif not callable(setting) and not hasattr(setting, "__get__"):
                vars(self._data)[name] = vars(self.family)[name] = copier.copy(setting, None)

    def check_against(self, original: Any, evaluate: Callable[[Any], Any]) -> None:
        """Hold the original instead, if `evaluate` gives other arrays for the copy.

        No copy can stand for a family that looks itself up by identity, as in `table[self]`.
        """
        ours, theirs = _values(evaluate, self.family), _values(evaluate, original)
        same = partial(np.array_equal, equal_nan=True)
        if len(ours) != len(theirs) or not all(map(same, ours, theirs)):
            self.family, self._data = original, None  # there is no copy to pickle

    def __deepcopy__(self, memo: dict[int, Any]) -> "Snapshot":
        return self  # nothing changes it

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies of functions cannot be pickled, so they are made again on loading.

        An attribute of the class that cannot be pickled, such as a module, is then read again too.
        """
        if self._data is None:
            warn(
                f"A copy of {type(self.family).__name__} computes other values than the original,"
                " so it may be another family once it is unpickled or in another process. Keep its"
                " settings as attributes."
            )
            return Snapshot, (self.family,)
        data = _instance_copy(self._data)
        for name in self._from_class:
            if not _can_pickle(vars(data).get(name)):
                del vars(data)[name]
        return Snapshot, (data,)
