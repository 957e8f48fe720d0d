"""Recording a user's method, by calling it once with symbols in place of arrays."""

import copy
import types
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike
from scipy import special, stats

Entry: TypeAlias = tuple[str | np.ufunc, tuple[Any, ...]]
"""("input", (position,)), ("number", (value,)), or a function and its operands' entries."""
Tape: TypeAlias = tuple[Entry, ...]
"""A calculation, entry by entry. The last is the result."""

_LONGEST_TAPE = 600  # a printed formula has under 100 steps; a long series is better left in floats

# A tape is a calculation in floats, with 0 and 1 for truth values. So on truth values these
# operators are recorded as what numpy means by them, and of whole numbers only these are traced.
_ON_TRUTHS: dict[object, np.ufunc] = {
    np.add: np.logical_or,
    np.bitwise_or: np.logical_or,
    np.bitwise_and: np.logical_and,
    np.bitwise_xor: np.not_equal,
    np.invert: np.logical_not,
}
_ON_WHOLE_NUMBERS = ("where", np.add, np.subtract, np.multiply, np.negative)
_LOGICAL = (np.logical_and, np.logical_or, np.logical_xor, np.logical_not)


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array, and writes down what numpy is asked to do with it.

    `kind` is the dtype that the array would have.
    """

    def __init__(self, tape: list[Entry], entry: Entry, kind: DTypeLike = float) -> None:
        if len(tape) > _LONGEST_TAPE:
            raise TypeError("too long to trace")
        self.tape, self.place, self.kind = tape, len(tape), np.dtype(kind)
        tape.append(entry)

    def _symbol(self, operand: Any) -> "Symbol":
        if isinstance(operand, Symbol):
            return operand
        return Symbol(self.tape, ("number", (float(operand),)), np.asarray(operand).dtype)

    def _truth(self) -> "Symbol":
        return self if self.kind == np.bool_ else self.record(np.not_equal, self, 0.0)

    def record(self, function: str | np.ufunc, *operands: Any) -> "Symbol":
        symbols = [self._symbol(each) for each in operands]
        # Empty arrays have numpy say what type the result has, or that there is none.
        call: Callable[..., Any] = np.where if isinstance(function, str) else function
        kind = call(*(np.empty(0, each.kind) for each in symbols)).dtype
        if kind == np.bool_:
            function = _ON_TRUTHS.get(function, function)
        elif kind != np.float64 and not (kind == np.int_ and function in _ON_WHOLE_NUMBERS):
            raise TypeError("not a calculation in floats")
        if function in _LOGICAL:
            symbols = [each._truth() for each in symbols]
        elif isinstance(function, str):
            symbols[0] = symbols[0]._truth()
        else:
            function.resolve_dtypes((*[np.dtype(float)] * len(symbols), None))  # or it raises
        return Symbol(self.tape, (function, tuple(each.place for each in symbols)), kind)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        target = options.pop("out", (None,))[0]
        if method != "__call__" or options or ufunc.nout > 1 or ufunc.signature:
            return NotImplemented
        result = self.record(ufunc, *operands)
        if target is None:
            return result
        if result.kind != target.kind:
            return NotImplemented
        target.place = result.place  # as in `total += term`
        return target

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return self.record("where", *args)
        if function is np.clip:
            return Symbol.clip(*args, **options)
        if function in (np.zeros_like, np.ones_like):
            return self._symbol(function(np.empty((), self.kind), *args[1:], **options))
        if function is np.broadcast_arrays:
            return args
        return NotImplemented

    def clip(self: Any, a_min: Any = None, a_max: Any = None) -> Any:
        raised = self if a_min is None else np.maximum(self, a_min)
        return raised if a_max is None else np.minimum(raised, a_max)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a symbol has no values")

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no values")


def _normal_pdf(z: Any) -> Any:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


_Standard: TypeAlias = Callable[..., Any]
# The cdf and pdf in standard form. Those that hold for z > 0 only are guarded where they are used.
_STANDARD_FORMS: dict[str, tuple[_Standard, _Standard]] = {
    "norm": (special.ndtr, _normal_pdf),
    "logistic": (special.expit, lambda z: special.expit(z) * special.expit(-z)),
    "expon": (lambda z: 1 - np.exp(-z), lambda z: np.exp(-z)),
    "lognorm": (
        lambda z, s: special.ndtr(np.log(z) / s),
        lambda z, s: _normal_pdf(np.log(z) / s) / (s * z),
    ),
    "weibull_min": (
        lambda z, c: 1 - np.exp(-(z**c)),
        lambda z, c: c * z ** (c - 1) * np.exp(-(z**c)),
    ),
    "gamma": (
        lambda z, a: special.gammainc(a, z),
        lambda z, a: z ** (a - 1) * np.exp(-z) / special.gamma(a),
    ),
    "beta": (
        lambda z, a, b: special.betainc(a, b, z),
        lambda z, a, b: z ** (a - 1) * (1 - z) ** (b - 1) / special.beta(a, b),
    ),
}


class _ScipyFamily:
    """The common methods of a scipy.stats family, in operations that can be traced."""

    def __init__(self, family: Any) -> None:
        self._family = family
        self._cdf, self._pdf = _STANDARD_FORMS[family.name]

    def _within(self, function: _Standard, above: float, args: Any, named: Any) -> tuple[Any, Any]:
        names = (self._family.shapes or "").replace(",", " ").split()
        given = dict(zip([*names, "loc", "scale"], args[1:], strict=False)) | named
        scale = given.pop("scale", 1.0)
        z = (args[0] - given.pop("loc", 0.0)) / scale
        value = function(z, **given)
        if np.isfinite(self._family.a):
            value = np.where(z > self._family.a, value, 0.0)
        if np.isfinite(self._family.b):
            value = np.where(z < self._family.b, value, above)
        return value, scale

    def cdf(self, *args: Any, **named: Any) -> Any:
        return self._within(self._cdf, 1.0, args, named)[0]

    def pdf(self, *args: Any, **named: Any) -> Any:
        return np.divide(*self._within(self._pdf, 0.0, args, named))

    def sf(self, *args: Any, **named: Any) -> Any:
        return 1 - self.cdf(*args, **named)

    def logcdf(self, *args: Any, **named: Any) -> Any:
        return np.log(self.cdf(*args, **named))

    def logsf(self, *args: Any, **named: Any) -> Any:
        return np.log(self.sf(*args, **named))

    def logpdf(self, *args: Any, **named: Any) -> Any:
        return np.log(self.pdf(*args, **named))

    def ppf(self, q: Any) -> Any:
        return special.ndtri(q) if self._family.name == "norm" else self._family.ppf(q)


class _Namespace:
    """A module, or the user's family, whose attributes are replaced by their stand-ins."""

    def __init__(self, original: object, home: str | None) -> None:
        self.__original, self.__home = original, home

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self.__original, name), self.__home)


def _converted(convert: Callable[..., Any], given: Any, *args: Any, **named: Any) -> Any:
    """What np.asarray or its like gives: the same array, a copy, or one of floats."""
    if not isinstance(given, Symbol):
        return convert(given, *args, **named)
    before = np.empty(0, given.kind)
    after = convert(before, *args, **named)
    if after.dtype == given.kind:
        return given if after is before else copy.copy(given)
    if after.dtype != np.float64:
        raise TypeError("not a calculation in floats")
    return given * 1.0


def _is_from(thing: Any, module: str | None) -> bool:
    return isinstance(thing, types.FunctionType) and thing.__globals__.get("__name__") == module


def _stand_in(thing: Any, home: str | None) -> Any:
    """What to use for something that would insist on real arrays.

    `np.asarray` and scipy.stats cannot be intercepted through their arguments. So the functions
    of the user's module, whose name is `home`, are copied with other globals. The originals
    are not touched.
    """
    if any(thing is each for each in (np.asarray, np.asanyarray, np.array, np.atleast_1d)):
        return partial(_converted, thing)
    if isinstance(thing, types.ModuleType) and thing.__name__ in ("numpy", "scipy", "scipy.stats"):
        return _Namespace(thing, home)
    if any(thing is getattr(stats, name) for name in _STANDARD_FORMS):
        return _ScipyFamily(thing)
    if isinstance(thing, types.MethodType) and _is_from(thing.__func__, home):
        return types.MethodType(_stand_in(thing.__func__, home), _Namespace(thing.__self__, home))
    if _is_from(thing, home):
        scope = thing.__globals__

        def copied(*args: Any, **named: Any) -> Any:
            used = {n: _stand_in(scope[n], home) for n in thing.__code__.co_names if n in scope}
            twin = types.FunctionType(
                thing.__code__, scope | used, None, thing.__defaults__, thing.__closure__
            )
            twin.__kwdefaults__ = thing.__kwdefaults__
            return twin(*args, **named)

        return copied
    return thing


def trace(method: Callable[..., Any], names: Sequence[str]) -> Tape | None:
    """The steps of method(t, **parameters), or None if it needs to see actual numbers."""
    home = getattr(method, "__globals__", {}).get("__name__")
    for version in (method, _stand_in(method, home)):
        tape: list[Entry] = []
        t, *parameters = (Symbol(tape, ("input", (i,))) for i in range(len(names) + 1))
        try:
            t.record(np.positive, version(t, **dict(zip(names, parameters, strict=True))))
        except Exception:  # a real fault shows itself when the method is called with numbers
            continue
        return tuple(tape)
    return None
