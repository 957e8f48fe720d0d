"""How a law's parameters change with the unit of time.

If every life is multiplied by c, a parameter of *dimension* d is multiplied by c^d. A time scale
has dimension 1, a rate -1 and a shape 0. In 1 - exp(-lam t^k), lam has dimension -k.

A family with a time scale has no other dimensions. A model declares those of the parameters that it
adds, in `Model.dimensions`. For a user's family with no time scale they are found by trial.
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
# Trial points, and how far they lie from the law's own. A constant, k and 1 / k can be told apart
# only as k varies, but far from its own point a formula may not be a distribution at all.
_POINTS_A_PARAMETER, _SCATTER = 8, 0.25
_STEP = 1e-5  # of a central difference, which is then good to about 1e-9
_PARTS = 60  # a dimension's constants are whole multiples of 1/60, such as 2, 1/2 and 1/3
_TRIAL_STRETCH = 0.7  # the log c of the final check: any moderate one would do
_SAME = 1e-7  # in log H: above the rounding of a user's formula, and far below any effect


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
        """u + d log c, or u c^d if it is signed."""
        change = self.at(u) * log_c
        return np.asarray(coordinate * np.exp(change) if self.signed else coordinate + change)


def constant(power: float) -> Dimension:
    return Dimension((Term(power),))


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


def _derivative(law: Law, x: Array, u: Point) -> Array:
    """A central difference of log H, for arguments whose first axis is a step down and then up."""
    before, after = law.log_cumulative(x, u)
    return np.asarray((after - before) / (2 * _STEP))


def _collected(candidates: list[tuple[str, Dimension]], factors: Array) -> dict[str, Dimension]:
    """For each parameter, the sum of its candidate terms whose factors are not 0."""
    found: dict[str, Dimension] = {}
    for (name, each), factor in zip(candidates, factors, strict=True):
        if factor:
            earlier = found[name].terms if name in found else ()
            found[name] = Dimension((*earlier, each.terms[0]._replace(factor=factor)), each.signed)
    return found


@lru_cache(maxsize=8)  # a study asks once for each replicate
def _by_trial(law: FoundLaw) -> dict[str, Dimension]:
    """Empty if no change of the parameters makes up for a change of unit.

    With y = log H, x = log t and s = log c, the law must satisfy y(x + s; u(s)) = y(x; u). So

        Σ (∂y/∂u_j) (du_j/ds) = -∂y/∂x,

    where du_j/ds is the dimension d_j, or u_j d_j for a signed one. That is linear in the factors
    of the candidate terms. Least squares solves it over arrays (levels of y, trial points), and
    the rounded solution is then checked with a finite stretch.
    """
    rng, count = np.random.default_rng(0), _POINTS_A_PARAMETER * len(law.links)
    u = {k: v + rng.uniform(-_SCATTER, _SCATTER, count) for k, v in law.trial_point().items()}
    x, steps = law.log_time(_LEVELS, u), np.array([-_STEP, _STEP])[:, None, None]
    slopes = {name: _derivative(law, x, u | {name: u[name] + steps}) for name in u}

    candidates = _candidates(law)
    columns = [slopes[k] * d.at(u) * (u[k] if d.signed else 1.0) for k, d in candidates]
    design, wanted = np.stack(columns, axis=-1), -_derivative(law, x + steps, u)
    known = np.isfinite(design).all(axis=-1) & np.isfinite(wanted)
    if known.sum() <= len(candidates):
        return {}
    sizes = np.fmax(np.linalg.norm(design[known], axis=0), np.finfo(float).tiny)
    factors = np.linalg.lstsq(design[known] / sizes, wanted[known])[0] / sizes
    found = _collected(candidates, np.round(factors * _PARTS) / _PARTS)

    after = law.log_cumulative(x + _TRIAL_STRETCH, stretched(found, u, _TRIAL_STRETCH))
    misfit = np.abs(after - law.log_cumulative(x, u))[known]
    return found if (misfit < _SAME).all() else {}


def _of_family(model: Model) -> dict[str, Dimension]:
    """Those of the plain family, under the names that they have in the model."""
    core = model.core
    if model.scale is not None:
        return {model.scale: constant(model.scale_sign)}
    if core.scale is not None:
        return {core.scale: constant(core.scale_sign)} if core.scale in model.links else {}
    if isinstance(core, FoundLaw):
        return dict(_by_trial(core))
    return {name: constant(power) for name, power in core.dimensions.items()}


def dimensions(model: Model) -> dict[str, Dimension]:
    """For the parameters whose dimension is not 0, in a model whose units have one shape.

    It is empty if the family itself depends on the unit, as with a fixed range of lifetimes, or if
    the coefficients of a formula with no intercept carry the unit.
    """
    of_family = _of_family(model)
    declared = {name: constant(power) for name, power in model.dimensions.items()}
    return of_family | declared if of_family else {}
