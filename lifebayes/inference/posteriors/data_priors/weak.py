"""What `Weak()` becomes, given the data.

Each parameter gets a wide normal prior on its unconstrained scale, placed by a pilot fit so that no
unit matters. With r failures, and s the spread of log time (1 / shape for a Weibull, but at least
1), a family with a time scale gets

    log shape     ~  N(r / (r + 5) × its estimate, 2²), truncated,
    log quantile  ~  N(the failures' mean log time, (3 s (1 + min(5 / r, 1)))²).

The quantile is one amid the failures, which the data determine almost independently of the shapes.
When few units fail the scale itself lies far beyond the data, and any prior on it is a strong prior
on the shapes (Tian, Lewis-Beck, Niemi and Meeker, 2024). A shape's prior is truncated before the
spread grows very wide, since that is where the means of quantiles and of the scale go infinite.

Where several parameters change with the unit of time, each is normal about its estimate, with the
failures' typical time as the unit. A parameter with a finite range is uniform.

That much serves any model. One that wants other priors for its own parameters, or another pilot
fit, also inherits from `WeakGuide`.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from lifebayes.families.law import Model
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.weak_densities import (
    Feature,
    Level,
    Normal,
    Placed,
    TypicalParameter,
    TypicalQuantile,
    TypicalUnit,
    Uniform,
)
from lifebayes.inference.posteriors.data_priors.weak_pilot import LOOSE, Pilot, typical
from lifebayes.numerics.arrays import Array, Point
from lifebayes.priors import Prior, Weak

# These numbers define the prior, and docs/methods.md states them. They are choices, not results:
# examples/benchmarks/weak_coverage.py measures the coverage that they give.
_SHAPE_SD = 2.0
_LOGIT_SD = 2.5  # for a parameter with a finite range, where it cannot be uniform
# In spreads. A narrower one costs a Weibull shape of 0.4 two points of coverage with five failures.
_QUANTILE_SD = 3.0
_ERRORS_AN_SD = 4.0  # with no time scale, a prior's sd is at least so many standard errors
_FEW_FAILURES = 5.0  # at which a shape's centre is halfway from 1 to its estimate
_MOST_SHRINKAGE = 3.0  # the furthest that a log shape's centre is moved from its estimate
_CUT = 3.0  # sds from its centre, beyond which a shape never goes
_STEPS = np.linspace(0, 1, 121)[1:]  # the shares of that distance at which it may end sooner
_WIDE, _WIDEST = 3.0, 6.0  # times the spread: for s = 1, Weibull shapes of 1/3 and 1/6
# Standard errors from a log shape's estimate. With five failures, 0.5% of a posterior lies beyond.
_RULED_OUT = 4.5

# A prior has held a posterior back if the posterior's mean is so many sds from its centre. A
# truncated one stops the mean short of `_CUT`, so less is asked of it.
_SURPRISE, _SURPRISE_IF_CUT = 3.0, 0.75 * _CUT
_RIM, _PILED = 0.1, 0.25  # or if, within so many sds of an end, lies this share of the posterior


class WeakGuide:
    """A model's own part of `Weak()`. Each default is what serves a plain family."""

    def pilot_fit(self, likelihood: Likelihood) -> Pilot:
        """For one sample under this very model. It may be the fit of a simpler one."""
        return Pilot(likelihood, self.family_time)

    def family_time(self, x: Array, u: Point) -> Array:
        """A log age on the clock of the plain family that the model was made from."""
        return x

    def made_from(self, parameter: str) -> tuple[str, ...]:
        """The model's parameters from which it makes this parameter of a unit's life."""
        return (parameter,)

    def weak_level(self, placing: "Placing") -> Level:
        """Which quantile of the plain family takes the time scale's prior."""
        return placing.level

    def weak_priors(self, placing: "Placing") -> dict[str, Prior]:
        """Priors for those of `placing.names` that the general rules should not place."""
        return {}


_PLAIN = WeakGuide()


def weak_guide_of(model: Model) -> WeakGuide:
    return model if isinstance(model, WeakGuide) else _PLAIN


class Placing:
    """The general rules, and what they have learnt from one sample."""

    names: list[str]
    """The parameters that were given `Weak()`."""
    level: Level
    """The plain family's quantile amid the failures."""
    spread: float
    """The s of the formulas above."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self.likelihood, self._priors = likelihood, priors
        self.names = [name for name, prior in priors.items() if isinstance(prior, Weak)]
        self._guide, self._typical = weak_guide_of(likelihood.model), typical(likelihood)
        pilot = self.pilot = self._guide.pilot_fit(likelihood)
        self._centre = pilot.point | self._shrunk_shapes()
        y, self._log_quantile = pilot.quantile_amid_the_failures()
        self.level = Level(y, f"B{-100 * np.expm1(-np.exp(y)):.3g}")
        # The pilot fit's own spread counts only over one unit of log H, amid the failures. Beyond
        # them it may be wild.
        amid = pilot.spread(pilot.point, (y - 0.5, y + 0.5))
        self.spread = float(np.nanmax([amid.item(), pilot.spread(self._centre).item(), 1.0]))

    def priors(self) -> dict[str, Prior]:
        own = self._guide.weak_priors(self)
        return {name: own[name] if name in own else self._general(name) for name in self.names}

    def _general(self, name: str) -> Prior:
        link = self.likelihood.model.links[name]
        if name in self.pilot.dimensions:
            return self.on_parameter(name, {name: 1.0})[name]
        if np.isfinite(link.high - link.low):
            return Uniform(link.low, link.high)
        return Normal(link, *self._centre_and_sd(name), *self._ends(name))

    # Shapes

    def _shrunk_shapes(self) -> Point:
        """A few failures say little of a shape, so its log is shrunk by the share 5 / (r + 5).

        With no free time scale the shapes must also put the lives in their place, so that no value
        of them is neutral, and none is shrunk.
        """
        pilot = self.pilot
        if not (pilot.joint_scale or (pilot.scale is not None and self.free([pilot.scale]))):
            return {}
        share = _FEW_FAILURES / (self.likelihood.n_failures[0] + _FEW_FAILURES)
        estimates = {name: pilot.point[name] for name in pilot.shapes}
        return {
            name: u - np.clip(share * u, -_MOST_SHRINKAGE, _MOST_SHRINKAGE)
            for name, u in estimates.items()
        }

    def _centre_and_sd(self, parameter: str) -> tuple[float, float]:
        """For the coordinate of one of the typical unit's parameters."""
        pilot = self.pilot
        link, error = pilot.model.links[parameter], pilot.errors[parameter]
        if np.isfinite(link.high - link.low):
            return 0.0, _LOGIT_SD
        centre = self._centre[parameter].item()
        if pilot.scale is None and not pilot.joint_scale:
            return centre, max(_SHAPE_SD, _ERRORS_AN_SD * error)
        return centre, error if error >= LOOSE else _SHAPE_SD

    def _ends(self, shape: str) -> tuple[float, float]:
        """Where a shape's prior is truncated, below and above.

        The means of lives are decided by the widest spread of log time that is allowed. So, going
        out from its centre, the prior ends as soon as the spread is wide and the data rule the
        shape out, or else when the spread is wider still.
        """
        pilot, error = self.pilot, self.pilot.errors[shape]
        centre, sd = self._centre_and_sd(shape)
        informed = error > 0 and len(pilot.shapes) == 1  # several can make up for one another
        reach = _RULED_OUT * error if informed else np.inf

        def end(way: float) -> float:
            path = centre + way * _CUT * sd * _STEPS
            ruled_out = way * (path - pilot.point[shape]) > reach
            widest = np.where(ruled_out, _WIDE, _WIDEST) * self.spread
            too_wide = pilot.spread(self._centre | {shape: path}) > widest
            return float(path[too_wide.argmax() if too_wide.any() else -1])

        return end(-1.0), end(1.0)

    # Priors that are stated for the typical unit

    def free(self, parameters: Iterable[str]) -> list[str]:
        """The model's free parameters from which these parameters of a unit are made."""
        names = (name for each in parameters for name in self._guide.made_from(each))
        return [name for name in dict.fromkeys(names) if name in self.likelihood.names]

    def unit(self, parameters: Iterable[str], but: Iterable[str] = ()) -> TypicalUnit:
        """The typical unit as a function of these parameters, with the rest held or at 0.

        So are those of `but`, whose own priors it will serve.
        """
        model, held = self.likelihood.model, self.likelihood.held
        free = [name for name in self.free(parameters) if name not in set(but)]
        # A prior that itself refers to others could make a circle, so its guess is used instead.
        given = tuple(name for name in free if not self._priors[name]._refers_to())
        guesses = {name: self._centre[name] for name in free if name in self._centre}
        constants = dict.fromkeys(model.links, np.zeros(1)) | held | guesses
        return TypicalUnit(model, self._typical, given, constants)

    def on_parameter(self, parameter: str, move: Mapping[str, float]) -> dict[str, Prior]:
        """Priors that give one of the typical unit's parameters its own.

        They are for the model's parameters in `move`, which adds 1 to that one's coordinate.
        """
        if parameter == self.pilot.scale:
            return self.on_quantile(move)
        needed = [parameter]
        if (dimension := self.pilot.dimensions.get(parameter)) is not None:
            needed += [*sorted(dimension.depends_on), *self.pilot.model.coefficients]
        feature = TypicalParameter(self.unit(needed, but=move), parameter, dimension)
        return self._normals(feature, *self._centre_and_sd(parameter), move)

    def on_quantile(self, move: Mapping[str, float]) -> dict[str, Prior]:
        """The same for the time scale, whose prior is that of a quantile amid the failures."""
        pilot, level = self.pilot, self._guide.weak_level(self)
        own = [name for name in pilot.model.links if name not in pilot.model.boundaries]
        unit = self.unit([*own, *level.follows], but=move)
        scale = None
        if pilot.scale is not None and not pilot.joint_scale:
            scale = pilot.scale, pilot.dimensions[pilot.scale]
        clamps = {name: self._ends(name) for name in pilot.shapes if name not in self.names}
        sd = _QUANTILE_SD * self.spread
        if pilot.shapes:  # a few failures may understate the spread itself by half
            sd *= 1 + _FEW_FAILURES / max(self.likelihood.n_failures[0], _FEW_FAILURES)
        feature = TypicalQuantile(unit, pilot.family, level, scale, clamps)
        return self._normals(feature, self._log_quantile, sd, move)

    def _normals(
        self, feature: Feature, centre: float, sd: float, move: Mapping[str, float]
    ) -> dict[str, Prior]:
        links = self.likelihood.model.links
        return {
            name: Normal(links[name], centre, sd, of=feature, per=per) for name, per in move.items()
        }


def placed(priors: dict[str, Prior], likelihood: Likelihood) -> dict[str, Prior]:
    """The priors, with each `Weak()` replaced by what it becomes for a single sample."""
    if not any(isinstance(prior, Weak) for prior in priors.values()):
        return priors
    # A model that adds no parameter hands its first look to a simpler one, which serves here too.
    simplest = starting_values(likelihood).likelihood
    return priors | Placing(simplest, priors).priors()


def unplaced(priors: dict[str, Prior]) -> dict[str, Prior]:
    """The inverse of `placed`."""
    return {name: Weak() if isinstance(prior, Placed) else prior for name, prior in priors.items()}


def has_weak(priors: dict[str, Prior]) -> bool:
    """Whether any of them is `Weak()`, or stands for it."""
    return any(isinstance(prior, Weak | Placed) for prior in priors.values())


def strained(priors: dict[str, Prior], posterior: Posterior) -> list[str]:
    """The parameters whose weak priors have held the posterior back from where the data lead.

    Either the posterior mean of z = (coordinate - the prior's centre) / its sd is far from 0, or
    the posterior is piled against an end of the prior.
    """
    normals = {name: prior for name, prior in priors.items() if isinstance(prior, Normal)}
    if not normals:
        return []
    point, weights = posterior.nodes()
    logs, found = posterior.target.rate_logs(point), []
    for name, prior in normals.items():
        centre, sd = prior.conditional(point | logs)
        z = np.where(weights > 0, (point[name] - centre) / sd, 0.0)
        surprise = _SURPRISE if np.isinf(prior.low) else _SURPRISE_IF_CUT
        from_end = np.minimum(point[name] - prior.low, prior.high - point[name])
        at_rim = np.where(from_end < _RIM * prior.sd, weights, 0.0)
        if abs(np.sum(weights * z)) > surprise or at_rim.sum() > _PILED:
            found.append(name)
    return found
