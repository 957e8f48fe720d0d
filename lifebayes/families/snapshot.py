"""A user's family as it stands now, so that a later change to it leaves a result alone."""

import copy
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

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


def _copied(thing: Any, home: str, copies: dict[int, Any]) -> Any:
    """A copy of plain data, or of a function of the module `home` together with what it reads."""
    if id(thing) in copies:
        return copies[id(thing)]
    if type(thing) in (list, dict, set, types.SimpleNamespace) or isinstance(thing, np.ndarray):
        return copy.copy(thing)
    if not (isinstance(thing, types.FunctionType) and thing.__module__ == home):
        return thing
    scope, cells = dict(thing.__globals__), [types.CellType() for _ in thing.__closure__ or ()]
    twin = types.FunctionType(thing.__code__, scope, None, thing.__defaults__, tuple(cells))
    twin.__kwdefaults__, copies[id(thing)] = thing.__kwdefaults__, twin
    vars(twin).update(vars(thing))
    for name in scope.keys() & _names(thing.__code__):
        scope[name] = _copied(scope[name], home, copies)
    for cell, original in zip(cells, thing.__closure__ or (), strict=True):
        if original != types.CellType():  # a cell is empty until its variable is assigned
            cell.cell_contents = _copied(original.cell_contents, home, copies)
    return twin


class Snapshot:
    """Holds as `family` a copy with its own attributes, and its own globals and closures.

    Objects other than plain data are shared with the original, and so are their attributes.
    """

    def __init__(self, family: Any) -> None:
        self._data, self.family = copy.copy(family), copy.copy(family)
        copies: dict[int, Any] = {}
        for name, setting in _settings(self.family).items():
            function = setting.__func__ if isinstance(setting, staticmethod) else setting
            if isinstance(function, types.FunctionType):
                twin = _copied(function, function.__module__, copies)
                is_method = function is setting and name not in vars(family)
                vars(self.family)[name] = twin.__get__(self.family) if is_method else twin
            elif not callable(setting) and not hasattr(setting, "__get__"):
                vars(self._data)[name] = vars(self.family)[name] = _copied(setting, "", copies)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies of functions cannot be pickled, so they are made again on loading."""
        return Snapshot, (self._data,)
