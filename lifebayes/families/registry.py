"""From what a user passes as `dist` to a law, and from parameter values to coordinates."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from lifebayes.errors import LifeBayesError, choice, number, unknown
from lifebayes.families import location_scale, powers
from lifebayes.families.bounded import Bounded
from lifebayes.families.custom import Family, UserLaw
from lifebayes.families.faults import refuse_fault
from lifebayes.families.found import FoundLaw
from lifebayes.families.gamma import GammaLaw
from lifebayes.families.gengamma import GeneralizedGamma
from lifebayes.families.law import Law, Model
from lifebayes.families.scipy_law import ScipyLaw, whole_shapes
from lifebayes.families.snapshot import is_users
from lifebayes.numerics.arrays import Point, quiet
from lifebayes.numerics.links import POSITIVE

LAWS: dict[str, Law] = {
    law.name: law
    for law in (
        powers.GeneralizedHalfLogistic(),
        powers.ExponentiatedHalfLogistic(),
        powers.Burr12(),
        powers.HalfLogistic(),
        location_scale.Weibull(),
        location_scale.Exponential(),
        location_scale.LogNormal(),
        location_scale.LogLogistic(),
        GammaLaw(),
        powers.Gompertz(),
        powers.Lomax(),
        location_scale.Rayleigh(),
        powers.ExponentiatedWeibull(),
        location_scale.InverseWeibull(),
        GeneralizedGamma(),
    )
}
RANKED = tuple(name for name in LAWS if name not in ("inverse_weibull", "gengamma"))
"""What `rank` tries by default. No family joins it, so that a ranking keeps its rows."""

_AT_AN_END = 40.0  # the coordinate at which a bounded parameter is within rounding of its end
_MOST_REMEMBERED = 256
# What was found of users' formulas that passed the check, so that later fits skip both steps.
_STRUCTURES: dict[Hashable, tuple[str | None, float, str | None, str | None]] = {}


class Derived(ABC):
    """A family that a user has made from another."""

    @abstractmethod
    def _law(self) -> Law: ...


def _on_its_support(law: FoundLaw) -> Law:
    return law if law.clock == POSITIVE else Bounded(law)


def _user_law(family: Family) -> Law:
    law = UserLaw(family)
    if law.signature in _STRUCTURES:
        law.scale, law.scale_sign, law.power, law.cdf_power = _STRUCTURES[law.signature]
        return _on_its_support(law)
    refuse_fault(law, law.trial_point(), whole=False)
    law.find_structure()
    if law.signature is not None and len(_STRUCTURES) < _MOST_REMEMBERED:
        _STRUCTURES[law.signature] = (law.scale, law.scale_sign, law.power, law.cdf_power)
    return _on_its_support(law)


@functools.lru_cache(maxsize=_MOST_REMEMBERED)
def _scipy_law(distribution: rv_continuous) -> Law:
    return _on_its_support(ScipyLaw(distribution))


@quiet
def find_law(dist: Any) -> Law:
    if isinstance(dist, str):
        if dist.lower() not in LAWS:
            raise LifeBayesError(unknown("distribution", dist, LAWS))
        return LAWS[dist.lower()]
    if isinstance(dist, Derived):
        return dist._law()
    if isinstance(dist, type) and issubclass(dist, Derived):
        raise LifeBayesError(f"{dist.__name__} needs a family, as in {dist.__name__}('weibull').")
    if isinstance(dist, type) and issubclass(dist, Family):
        dist = dist()
    if isinstance(dist, Family):
        return _user_law(dist)
    if isinstance(dist, rv_continuous):
        # A user's subclass may read settings that have changed since it was last seen.
        return _on_its_support(ScipyLaw(dist)) if is_users(type(dist)) else _scipy_law(dist)
    raise LifeBayesError(
        "dist must be a name such as 'weibull', a Family, or a continuous scipy.stats family, "
        f"not {type(dist).__name__}. Give the family without parameters, and hold any with fixed=."
    )


def coordinates(model: Model, values: Mapping[str, Any]) -> Point:
    """Checked parameter values, on their unconstrained scales."""
    point = {}
    for name, value in values.items():
        if name in model.replaced and name not in model.links:
            raise LifeBayesError(model.replaced[name])
        link = model.links[choice(f"{model.name} parameter", name, model.links)]
        if name in whole_shapes(model) and not np.isclose(
            number(name, value), np.rint(value), 1e-12, 0
        ):
            raise LifeBayesError(f"{name} must be a whole number in {model.name}, not {value!r}.")
        if name in model.boundaries and number(name, value) == 0:  # the simpler model
            point[name] = np.array(-np.inf)
        elif (
            name not in model.boundaries
            and np.isfinite(link.high - link.low)
            and number(name, value) in (link.low, link.high)
        ):
            point[name] = np.array(_AT_AN_END if value == link.high else -_AT_AN_END)
        else:
            point[name] = np.asarray(link.inverse(number(name, value, link.low, link.high)))
    return point
