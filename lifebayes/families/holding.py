"""Which parameters are held, and at what."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from lifebayes.errors import LifeBayesError, choice
from lifebayes.families.law import Model
from lifebayes.families.registry import coordinates
from lifebayes.families.scipy_law import whole_shapes


def name_list(given: Any, argument: str) -> list[str]:
    if given is not None and not isinstance(given, Iterable):
        raise LifeBayesError(
            f"{argument} must be a parameter's name or a list of names, not {given!r}."
        )
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def percent_failed(key: object) -> float | None:
    """The 10 of "B10", if a prior's key names such a life."""
    match = re.fullmatch(r"[Bb](\d+\.?\d*|\.\d+)", str(key))
    return float(match[1]) if match else None


def freed_by(prior: Any, model: Model, fixed: Any, free: Any) -> list[str]:
    """`free`, with the standard form's held parameters that have been given a prior."""
    keys = prior if isinstance(prior, Mapping) else ()
    named = [
        key if key in model.links or percent_failed(key) is None else model.scale for key in keys
    ]
    pinned = fixed if isinstance(fixed, Mapping) else ()
    return name_list(free, "free") + [
        name for name in model.held if name in named and name not in pinned
    ]


def held_values(model: Model, fixed: Any, free: Any) -> dict[str, float]:
    fixed = {} if fixed is None else fixed
    if not isinstance(fixed, Mapping):
        raise LifeBayesError(f"fixed must be a dict such as {{'scale': 1.2}}, not {fixed!r}.")
    coordinates(model, fixed)
    freed = [
        choice(f"{model.name} parameter", name, model.links) for name in name_list(free, "free")
    ]
    if both := [name for name in freed if name in fixed]:
        raise LifeBayesError(f"{both[0]} is both fixed and free. Remove one of the two.")
    values = {**model.held, **fixed}
    held = {
        name: float(values[name]) for name in model.links if name in values and name not in freed
    }
    if loose := [name for name in whole_shapes(model) if name not in held]:
        raise LifeBayesError(
            f"The shape {loose[0]!r} of {model.core.name} must be a whole number, and only"
            f" continuous parameters can be estimated. Hold it, as in fixed={{{loose[0]!r}: 2}},"
            " or choose a family without that restriction, such as 'gamma' for the Erlang."
        )
    if len(held) == len(model.links):
        raise LifeBayesError(
            "Every parameter is held, so there is nothing to estimate. For a known distribution use"
            " distribution()."
        )
    return held
