"""How a law's parameters change with the unit of time.

If every life is multiplied by c, a parameter of *dimension* d is multiplied by c^d. A time scale
has dimension 1, a rate -1 and a shape 0. In 1 - exp(-lam t^k), lam has dimension -k.

A law that declares a time scale has no other dimensions. For any other they are found by trial.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifebayes.families.found import FoundLaw
from lifebayes.families.law import Law, Model
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import REAL, Link

_LEVELS = np.linspace(-3.0, 1.0, 9)[:, None]  # values of log H at which a law is tried
_POINTS_A_PARAMETER, _SCATTER = 8, 0.25  # trial points, and how far they lie from the law's own
_STEP = 1e-5  # of a central difference, which is then good to about 1e-9
_PARTS = 60  # a dimension's constants are whole multiples of 1/60, such as 2, 1/2 and 1/3
_TRIAL_STRETCH, _SAME = 0.7, 1e-7  # the log c of the final check, and its tolerance in log H


class Term(NamedTuple):
    """factor × (a parameter's value)^power, or with no parameter just the factor."""

    factor: float
    name: str | None = None
    link: Link = REAL
    power: int = 1

    def at(self, u: Point) -> Array:
        if self.name is None:
            return np.array(self.factor)
        return np.asarray(self.factor * self.link.value(u[self.name]) ** self.power)


class Dimension(NamedTuple):
    """A sum of terms."""

    terms: tuple[Term, ...]
    signed: bool = False
    """Whether c^d multiplies the coordinate itself, which is otherwise a logarithm."""

    @property
    def depends_on(self) -> set[str]:
        return {term.name for term in self.terms if term.name is not None}

    def at(self, u: Point) -> Array:
        return sum((term.at(u) for term in self.terms), np.zeros(()))

    def stretched(self, coordinate: Array, u: Point, log_c: Array | float) -> Array:
        change = self.at(u) * log_c
        return np.asarray(coordinate * np.exp(change) if self.signed else coordinate + change)


TIME = Dimension((Term(1.0),))


def stretched(dimensions: Mapping[str, Dimension], u: Point, log_c: Array | float) -> Point:
    """The parameters of lives that are c times as long."""
    return u | {name: each.stretched(u[name], u, log_c) for name, each in dimensions.items()}


def _candidates(law: Law) -> list[tuple[str, Dimension]]:
    """Each term that a dimension may have: a constant, another parameter, or its reciprocal."""
    found = []
    for name, link in law.links.items():
        terms = [Term(1.0)]
        terms += [Term(1.0, k, law.links[k], p) for k in law.links if k != name for p in (1, -1)]
        kinds = (False, True) if link == REAL else (False,)
        found += [(name, Dimension((term,), signed)) for signed in kinds for term in terms]
    return found


@lru_cache(maxsize=8)  # a study asks once for each replicate
def _by_trial(law: FoundLaw) -> dict[str, Dimension]:
    """Empty if no change of the parameters makes up for a change of unit.

    With y = log H, x = log t and s = log c, the law must satisfy y(x + s; u(s)) = y(x; u). So
    Σ (∂y/∂u_j) (du_j/ds) = -∂y/∂x, which is linear in the factors of the candidate terms.
    """
    rng, count = np.random.default_rng(0), _POINTS_A_PARAMETER * len(law.links)
    u = {k: v + rng.uniform(-_SCATTER, _SCATTER, count) for k, v in law.trial_point().items()}
    x, steps = law.log_time(_LEVELS, u), np.array([-_STEP, _STEP])[:, None, None]

    def slope(x: Array, u: Point) -> Array:
        before, after = law.log_cumulative(x, u)
        return np.asarray((after - before) / (2 * _STEP))

    slopes = {name: slope(x, u | {name: u[name] + steps}) for name in u}
    candidates = _candidates(law)
    columns = [slopes[k] * d.at(u) * (u[k] if d.signed else 1.0) for k, d in candidates]
    system = np.stack([*columns, -slope(x + steps, u)], axis=-1)
    known = np.isfinite(system).all(axis=-1)
    if known.sum() <= len(candidates):
        return {}
    sizes = np.fmax(np.linalg.norm(system[known][:, :-1], axis=0), np.finfo(float).tiny)
    factors = np.linalg.lstsq(system[known][:, :-1] / sizes, system[known][:, -1])[0] / sizes

    found: dict[str, Dimension] = {}
    for (name, each), factor in zip(candidates, np.round(factors * _PARTS) / _PARTS, strict=True):
        if factor:
            earlier = found[name].terms if name in found else ()
            found[name] = Dimension((*earlier, each.terms[0]._replace(factor=factor)), each.signed)
    after = law.log_cumulative(x + _TRIAL_STRETCH, stretched(found, u, _TRIAL_STRETCH))
    return found if (np.abs(after - law.log_cumulative(x, u))[known] < _SAME).all() else {}


def dimensions(model: Model) -> dict[str, Dimension]:
    """For the parameters whose dimension is not 0, in a model whose units have one shape.

    It is empty if the model itself depends on the unit, as with a fixed range of lifetimes, or if
    the coefficients of a formula with no intercept carry the unit.
    """
    core = model.core
    found: dict[str, Dimension] = {}
    if model.scale is not None:
        found = {model.scale: Dimension((Term(model.scale_sign),))}
    elif core.scale is not None and core.scale in model.links:
        found = {core.scale: Dimension((Term(core.scale_sign),))}
    elif core.scale is None and isinstance(core, FoundLaw):
        found = dict(_by_trial(core))
    return found | dict.fromkeys(model.ages, TIME) if found else found
