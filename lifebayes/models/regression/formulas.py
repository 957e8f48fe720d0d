"""From a user's formulas to a `Regression`, or to the reason that they cannot be used."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from lifebayes.errors import DataError, LifeBayesError, unknown
from lifebayes.families.law import Model
from lifebayes.models.regression.model import NO_SLOPES, Regression
from lifebayes.models.regression.predictor import INTERCEPT, Predictor

_TIME_SCALES = ("scale", "rate", "mu")  # what the families call theirs


class Columns(Protocol):
    """What one formula adds to the design."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def intercept(self) -> bool: ...

    @property
    def offsets(self) -> Sequence[str]: ...


def check_ancillary(names: Iterable[str] | None, family: Model) -> None:
    """Refuse the parameters that cannot take ancillary covariates."""
    for name in names or ():
        if name == family.scale or (name == INTERCEPT and family.scale):
            raise LifeBayesError(
                f"{family.scale} sets the time scale of {family.name}, so its covariates go in the"
                " formula itself, as in 'Surv(time, status) ~ group'. Remove it from ancillary."
            )
        if name in family.ages:
            raise LifeBayesError(
                f"The {name} takes no ancillary covariates, since the likelihood would have a spike"
                " at the first failure of every setting. Put them in the formula itself, where they"
                f" stretch the {name} with the rest of a life, or fit each group on its own."
            )
        others = [each for each in family.links if each != family.scale]
        if not others:
            raise LifeBayesError(
                f"{family.name} has no parameter but its time scale. Put the covariates in the"
                " formula itself, or choose a family with a shape, such as the Weibull."
            )
        if name not in others:
            raise LifeBayesError(
                "ancillary names no parameter. " + unknown(f"{family.name} parameter", name, others)
            )


def _check_stretch(base: Model, slopes: Sequence[str]) -> None:
    low, high = base.core.support
    if (low, high) != (0, np.inf):
        raise DataError(
            f"Covariates stretch time, so they cannot act on {base.name}, whose lifetimes lie "
            f"in the fixed range ({low:g}, {high:g}). Fit each group on its own, or choose a "
            "family on (0, inf)."
        )
    if clash := set(slopes) & (set(base.links) - {base.scale}):
        raise DataError(
            f"The covariate {clash.pop()!r} has the name of a parameter of {base.name}. Rename"
            " the column."
        )


def regression(base: Model, main: Columns | None, formulas: Mapping[str, Columns]) -> Regression:
    """`main` acts on log time, and `formulas` on other parameters. An offset's slope is 1."""
    time, scale, held = NO_SLOPES, base.scale, dict(base.held)
    replaced = {}
    if main is not None:
        _check_stretch(base, main.names)
        time = Predictor(None, tuple(main.names), slice(0, len(main.names)))
        scale = INTERCEPT if main.intercept and base.scale else None
        if scale == INTERCEPT != base.scale and INTERCEPT in base.links:
            raise DataError(
                f"A shape of {base.name} is named {INTERCEPT!r}, as the formula's own intercept is."
                " Rename that parameter."
            )
        held = dict.fromkeys(main.offsets, 1.0)
        for name in _TIME_SCALES:
            replaced[name] = (
                f"With covariates, the coefficient 'Intercept' takes the place of {name}."
            )
    ancillary, first = {}, len(time.slopes)
    for name, columns in formulas.items():
        slopes = tuple(f"{name}:{each}" for each in columns.names)
        intercept = f"{name}:{INTERCEPT}" if columns.intercept else None
        ancillary[name] = Predictor(intercept, slopes, slice(first, first + len(slopes)))
        first += len(slopes)
        if clash := set(ancillary[name].names) & {*base.links, *time.slopes}:
            raise DataError(f"Two coefficients are named {clash.pop()!r}. Rename the column.")
        held.pop(name, None)
        held |= {f"{name}:{each}": 1.0 for each in columns.offsets}
        replaced[name] = (
            f"With ancillary covariates, {', '.join(ancillary[name].names)} take the place of"
            f" {name}. Hold those, on its unconstrained scale."
        )
    model = Regression(base, time, scale, ancillary, held)
    model.replaced = replaced
    return model
