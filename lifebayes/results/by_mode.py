"""Arguments that serve every failure mode, or are dicts by mode."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from lifebayes.data.cells import listing, plain
from lifebayes.errors import LifeBayesError, unknown
from lifebayes.families.holding import percent_failed
from lifebayes.families.law import Model
from lifebayes.inference.blocks import joined, joint_name
from lifebayes.results.arguments import parameters_taken


def checked_mode(given: Any, modes: Collection[Hashable], where: str = "") -> Hashable:
    """The mode that was named. A code such as 1 may be written "1"."""
    for mode in modes:
        if str(mode) == str(given) or (isinstance(given, Hashable) and mode == given):
            return mode
    raise LifeBayesError(where + unknown("failure mode", given, modes))


def _is_by_mode(
    argument: str, given: Mapping[Any, Any], modes: Sequence[Hashable], names: Collection[str]
) -> bool:
    if not names or any(isinstance(each, Mapping) for each in given.values()):
        return True
    of_parameter = [key in names or percent_failed(key) is not None for key in given]
    of_mode = [str(key) in map(str, modes) for key in given]
    if given and all(of_parameter) and all(of_mode):
        raise LifeBayesError(
            f"{listing(given)} in {argument} could name a failure mode or a parameter. Write a dict"
            f" of dicts: {argument}={{mode: {{parameter: ...}}}}."
        )
    return any(m and not p for m, p in zip(of_mode, of_parameter, strict=True))


def by_mode(
    argument: str,
    given: Any,
    modes: Sequence[Hashable],
    names: Collection[str] = (),
    every: bool = False,
) -> dict[Hashable, Any]:
    """Each mode's value, or None. Given the parameters' `names`, a dict may be by those."""
    if not isinstance(given, Mapping) or not _is_by_mode(argument, given, modes, names):
        return dict.fromkeys(modes, given)
    where = f"{argument} is a dict by mode, and no unit failed by one of its keys. "
    values = {checked_mode(key, modes, where): each for key, each in given.items()}
    if every and (absent := [mode for mode in modes if values.get(mode) is None]):
        raise LifeBayesError(
            f"{argument} has nothing for mode {' or '.join(map(plain, absent))}. Give an entry for"
            f" each of {listing(modes, 50)}, or one {argument} for all."
        )
    return {mode: values.get(mode) for mode in modes}


def with_joint_names(
    function: Callable[..., Any], modes: Mapping[Hashable, Model]
) -> Callable[..., Any]:
    """A user's function takes each parameter as a dict by mode; this one takes "mode:name"."""
    links = joined({str(mode): each.links for mode, each in modes.items()})
    known = list(dict.fromkeys(name for each in modes.values() for name in each.links))
    names = parameters_taken(function, known, " (each as a dict by mode)")

    def of_all(**values: Any) -> Any:
        def of_modes(name: str) -> dict[Hashable, Any]:
            keys = {mode: joint_name(str(mode), name) for mode in modes}
            return {mode: values[key] for mode, key in keys.items() if key in values}

        return function(**{name: of_modes(name) for name in names})

    try:
        of_all(**{name: link.value(np.zeros(())) for name, link in links.items()})
    except (KeyError, TypeError) as cause:
        first = plain(next(iter(modes)))
        raise LifeBayesError(
            f"The function raised {cause!r}. Each parameter comes as a dict by mode, as in lambda"
            f" {known[0]}: {known[0]}[{first}]. The modes are {listing(modes, 50)}."
        ) from cause
    except (ArithmeticError, ValueError):
        pass  # the trial values are arbitrary, and may lie outside its domain
    of_all.__name__ = getattr(function, "__name__", "<lambda>")
    return of_all
