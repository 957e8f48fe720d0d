"""What `Weak()` becomes, given the data.

Each parameter gets a wide normal prior on its unconstrained scale, placed by a pilot fit so that no
unit matters. The time scale's is stated for a quantile amid the failures, which the data determine
almost independently of the shapes. When few units fail the scale itself lies far beyond the data,
and any prior on it is a strong prior on the shapes (Tian, Lewis-Beck, Niemi and Meeker, 2024).

A shape's prior is cut off before the distribution of log time grows very wide, since that is where
the means of quantiles and of the time scale go infinite.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lifebayes.errors import warn
from lifebayes.families.dimensions import TIME, dimensions
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.weak_densities import (
    Normal,
    Placed,
    Statement,
    TypicalParameter,
    TypicalQuantile,
    TypicalUnit,
    Uniform,
    UniformThreshold,
)
from lifebayes.inference.posteriors.data_priors.weak_pilot import LOOSE, Pilot, spread, typical
from lifebayes.models.cure import CURED
from lifebayes.models.regression.model import ancillary_of, slopes_of, time_predictor
from lifebayes.models.regression.predictor import Predictor, constant_of, weighted_design
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.links import POSITIVE, REAL
from lifebayes.priors import Prior, Weak

# Standard deviations on the unconstrained scale. That of the quantile, and that of a
# coefficient × its covariate's sd, are in units of the spread of log time, if that exceeds 1.
# A narrower quantile costs a Weibull shape of 0.4 over two points of coverage with five failures.
_SHAPE_SD, _QUANTILE_SD, _EFFECT_SD = 2.0, 3.0, 3.0
# For an ancillary parameter: of a coefficient × its covariate's sd, and of the logit of a share.
_ANCILLARY_SD, _LOGIT_SD = 1.0, 2.5
_CUT = 3.0  # sds from its centre, beyond which a shape never goes
_STEPS = np.linspace(0, 1, 121)[1:]  # the shares of that distance at which it may end sooner
_WIDE, _WIDEST = 3.0, 6.0  # times the spread of log time: Weibull shapes of 1/3 and 1/6
# Standard errors from the pilot's log shape. With five failures, 0.5% of a posterior lies beyond.
_RULED_OUT = 4.5
_ERRORS_AN_SD = 4.0  # with no time scale, a prior's sd is at least so many standard errors
_HALF_TRUST = 5.0  # the failures at which a shape's centre is halfway from 1 to the data's value
_MOST_PULL = 3.0  # and the furthest that it is moved towards 1, in logs
_SURPRISE, _SURPRISE_IF_CUT = 3.0, 0.75 * _CUT  # sds from a prior's centre to a posterior's mean
_RIM, _PILED = 0.1, 0.25  # sds from the end of a prior, and too large a share of a posterior there


def _column_spreads(likelihood: Likelihood, predictor: Predictor) -> dict[str, float]:
    design, share = weighted_design(likelihood, predictor)
    spreads = np.sqrt(share @ (design - share @ design) ** 2)
    # A rare level's sd is tiny, so an indicator is measured as if its two values were as common.
    low, high = design.min(axis=0), design.max(axis=0)
    spreads = np.where(((design == low) | (design == high)).all(axis=0), (high - low) / 2, spreads)
    return dict(zip(predictor.names, spreads, strict=True))


class _Placing:
    """The weak prior of each parameter, for one sample."""

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self._likelihood, self._law, self._priors = likelihood, likelihood.model, priors
        self._typical = typical(likelihood)
        pilot = self._pilot = Pilot(likelihood)
        self._centre = dict(pilot.point)
        if pilot.levels or (pilot.scale is not None and self._free_behind([pilot.scale])):
            # A few failures say little of a shape. With no free time scale the shapes must also
            # put the lives in their place, so that no value of them is neutral.
            share = _HALF_TRUST / (likelihood.n_failures[0] + _HALF_TRUST)
            for name in pilot.shapes:
                pull = np.clip(share * pilot.point[name], -_MOST_PULL, _MOST_PULL)
                self._centre[name] = pilot.point[name] - pull
        # The pilot's own spread counts only amid the failures: beyond them it may be wild.
        self._level, self._log_quantile = pilot.quantile_inside_the_data()
        amid = spread(pilot.law, pilot.point, (self._level - 0.5, self._level + 0.5))
        self._spread = float(np.nanmax([amid.item(), spread(pilot.law, self._centre).item(), 1.0]))

    def _free_behind(self, parameters: Iterable[str]) -> list[str]:
        """The free ones among these parameters of a unit, or among their coefficients."""
        ancillary = ancillary_of(self._law)
        names = (n for p in parameters for n in (ancillary[p].names if p in ancillary else [p]))
        return [name for name in names if name in self._likelihood.names]

    def _unit(self, parameters: Iterable[str], but: Iterable[str] = ()) -> TypicalUnit:
        """The typical unit as a function of these parameters, with those of `but` at 0."""
        free = [name for name in self._free_behind(parameters) if name not in set(but)]
        # A prior that itself refers to others could make a circle, so the pilot's value stands in.
        given = tuple(name for name in dict.fromkeys(free) if not self._priors[name]._refers_to())
        zeros = dict.fromkeys(self._law.links, np.zeros(1))
        guesses = {name: self._centre[name] for name in free if name in self._centre}
        return TypicalUnit(self._law, self._typical, given, zeros | self._likelihood.held | guesses)

    def _centre_and_sd(self, parameter: str) -> tuple[float, float]:
        """For the coordinate of one of the typical unit's parameters."""
        link, error = (
            (dict(self._law.law.links) | dict(self._law.links))[parameter],
            self._pilot.errors[parameter],
        )
        if np.isfinite(link.high - link.low):
            return 0.0, _LOGIT_SD
        if self._pilot.scale is None and not self._pilot.levels:
            return self._centre[parameter].item(), max(_SHAPE_SD, _ERRORS_AN_SD * error)
        return self._centre[parameter].item(), error if error >= LOOSE else _SHAPE_SD

    def _ends(self, shape: str) -> tuple[float, float]:
        """Where a shape's prior is truncated, below and above.

        The means of lives are decided by the widest spread of log time that is allowed. So the
        prior ends as soon as the spread is wide and the data rule it out, and else when it is wider
        still.
        """
        pilot, (centre, sd), ends = self._pilot, self._centre_and_sd(shape), []
        error = pilot.errors[shape]
        informed = error > 0 and len(pilot.shapes) == 1  # several can make up for one another
        reach = _RULED_OUT * error if informed else np.inf
        for way in (-1.0, 1.0):
            path = centre + way * _CUT * sd * _STEPS
            ruled_out = way * (path - pilot.point[shape]) > reach
            widest = np.where(ruled_out, _WIDE, _WIDEST) * self._spread
            beyond = spread(pilot.law, self._centre | {shape: path}) > widest
            ends.append(float(path[beyond.argmax() if beyond.any() else -1]))
        return ends[0], ends[1]

    def _on_quantile(self, carriers: Iterable[str]) -> tuple[Statement, float, float]:
        """What the time scale's prior is stated for, with its centre and its sd."""
        pilot, law = self._pilot, self._law
        follows = CURED in law.boundaries and bool(self._free_behind([CURED]))
        own = [name for name in self._pilot.law.links if name not in law.boundaries]
        unit = self._unit(own + [CURED] * follows, carriers)
        cured = pilot.point[CURED].item() if follows else None
        uncut = [name for name in pilot.shapes if not isinstance(self._priors.get(name), Weak)]
        scale = None
        if pilot.scale is not None and not pilot.levels:
            scale = pilot.scale, pilot.dimensions[pilot.scale]
        ends = {name: self._ends(name) for name in uncut}
        quantile = TypicalQuantile(unit, self._level, scale, ends, cured)
        # A few failures may understate the spread itself by half, unless the shapes are held.
        doubt = _HALF_TRUST / max(self._likelihood.n_failures[0], _HALF_TRUST)
        sd = _QUANTILE_SD * self._spread * (1 + doubt * bool(pilot.shapes))
        return quantile, self._log_quantile, sd

    def _on_typical(
        self, parameter: str, carriers: Iterable[str]
    ) -> tuple[Statement, float, float]:
        """The same for any parameter of the typical unit."""
        if parameter == self._pilot.scale:
            return self._on_quantile(carriers)
        dimension = self._pilot.dimensions.get(parameter)
        others = [*sorted(dimension.depends_on), *slopes_of(self._law)] if dimension else []
        unit = self._unit([parameter, *others], carriers)
        return TypicalParameter(unit, parameter, dimension), *self._centre_and_sd(parameter)

    def _effects(self, predictor: Predictor, sd: float) -> dict[str, Prior]:
        spreads = _column_spreads(self._likelihood, predictor)
        return {name: Normal(REAL, 0.0, sd / spreads[name]) for name in predictor.slopes}

    @cached_property
    def _of_coefficients(self) -> dict[str, Prior]:
        """Those that make up a constant carry the typical unit's prior, and the rest are effects.

        No range of one coefficient could bound every unit's shape, so none is cut off.
        """
        priors: dict[str, Prior] = {}
        if slopes_of(self._law):
            priors |= self._effects(time_predictor(self._law), _EFFECT_SD * self._spread)
        if levels := self._pilot.levels:
            of, centre, sd = self._on_quantile(levels)
            priors |= {k: Normal(REAL, centre, sd, of=of, per=v) for k, v in levels.items()}
        for parameter, predictor in ancillary_of(self._law).items():
            priors |= self._effects(predictor, _ANCILLARY_SD)
            constant = constant_of(self._likelihood, predictor)
            of, centre, sd = self._on_typical(parameter, constant)
            priors |= {k: Normal(REAL, centre, sd, of=of, per=v) for k, v in constant.items()}
        return priors

    def _of_threshold(self) -> Prior:
        if slopes_of(self._law) and self._likelihood.n_failures[0]:
            return UniformThreshold(self._unit(slopes_of(self._law)))
        if slopes_of(self._law):  # no failure ends its range, and an arbitrary end would be a cliff
            of = TypicalParameter(self._unit(slopes_of(self._law)), THRESHOLD, TIME)
            return Normal(POSITIVE, -_SHAPE_SD, _SHAPE_SD, of=of)  # mostly before the typical time
        last_seen = self._likelihood.rows["exposure"].time.max()
        first = self._likelihood.first_failure()[0]
        return Uniform(0, float(np.exp(first if first < np.inf else last_seen)))

    def prior(self, name: str) -> Prior:
        law, link = self._law, self._law.links[name]
        if name in slopes_of(law) or name not in self._pilot.law.links:
            return self._of_coefficients[name]
        if name == THRESHOLD and not law.smooth:
            return self._of_threshold()
        if name in self._pilot.dimensions:
            of, centre, sd = self._on_typical(name, [name])
            return Normal(link, centre, sd, of=of)
        if np.isfinite(link.high - link.low):
            return Uniform(link.low, link.high)
        return Normal(link, *self._centre_and_sd(name), *self._ends(name))


def strained(priors: dict[str, Prior], posterior: Posterior) -> list[str]:
    """The parameters whose weak priors have held the posterior back from where the data lead."""
    weak = {name: prior for name, prior in priors.items() if isinstance(prior, Normal)}
    if not weak:
        return []
    point, weights = posterior.nodes()
    logs, found = posterior.target.rate_logs(point), []
    for name, prior in weak.items():
        centre, sd = prior.conditional(point | logs)
        z = np.where(weights > 0, (point[name] - centre) / sd, 0.0)
        rim = np.minimum(point[name] - prior.low, prior.high - point[name]) < _RIM * prior.sd
        far = _SURPRISE if np.isinf(prior.low) else _SURPRISE_IF_CUT
        if abs(np.sum(weights * z)) > far or np.sum(weights * rim) > _PILED:
            found.append(name)
    return found


def has_weak(priors: dict[str, Prior]) -> bool:
    """Whether any of them is `Weak()`, or stands for it."""
    return any(isinstance(prior, Weak | Placed) for prior in priors.values())


def _warn_if_tied_to_the_unit(likelihood: Likelihood, weak: list[str]) -> None:
    """In exp(-λ t^k), a group's effect on log λ changes by its effect on k times log(unit)."""
    law, log_time = likelihood.model, typical(likelihood).log_time
    for name, dimension in dimensions(law.core).items():
        varies = name in ancillary_of(law) and set(weak) & set(ancillary_of(law)[name].slopes)
        if varies and dimension.depends_on & set(ancillary_of(law)) and abs(log_time) > 1:
            warn(
                f"Weak() depends on the unit of time here, and is far from weak: the effects on"
                f" {name} take in those on {' and '.join(sorted(dimension.depends_on))}. Put the"
                f" covariates of {name} in the main formula, or divide the times by about"
                f" {np.exp(log_time):.1g}."
            )


def placed(priors: dict[str, Prior], likelihood: Likelihood) -> dict[str, Prior]:
    """The priors, with each `Weak()` replaced by what it becomes for a single sample."""
    weak = [name for name, prior in priors.items() if isinstance(prior, Weak)]
    if not weak:
        return priors
    if ancillary_of(likelihood.model):
        _warn_if_tied_to_the_unit(likelihood, weak)
    placing = _Placing(likelihood, priors)
    return priors | {name: placing.prior(name) for name in weak}


def unplaced(priors: dict[str, Prior]) -> dict[str, Prior]:
    """The inverse of `placed`."""
    return {name: Weak() if isinstance(prior, Placed) else prior for name, prior in priors.items()}
