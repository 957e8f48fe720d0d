"""The coordinates in which a posterior is integrated, and the prior's density in them.

A parameter has up to three coordinates, each unconstrained.

- The model's own, u. A point is made of these.
- The *stated* one, which is that of whatever the prior is stated for. It is u itself, unless a
  prior on a life such as B10 takes the place of the time scale's. That life is the time scale
  times a function of the shapes, so its logarithm is a shear of u, with unit Jacobian.
- The *working* one, w, whose link covers only the range that the prior and the data allow. An end
  of that range then lies at infinity, where no rule of integration can trip over it.
"""

from functools import cached_property

import numpy as np

from lifebayes.errors import NoEstimateError
from lifebayes.inference.guide import guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.assignment import stated_link, working_link
from lifebayes.inference.posteriors.rules.log_density import Coordinates
from lifebayes.inference.starts.base import StartingValues
from lifebayes.inference.wall import Wall
from lifebayes.numerics.arrays import Array, Point, softplus
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.priors import OnQuantile, Prior

_SAME_PLACE = 1e-12  # a prior that ends this near a wall, in logs, ends at it
_TOWARDS_ZERO = np.array([-100.0, -200.0])  # coordinates at which a prior shows its power law


class WorkingCoordinates:
    """`names` are the free parameters in the order of integration, the outermost first.

    Methods that take coordinates `w` accept the first few of them, as a nested rule has them.
    """

    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self.likelihood, self.priors, self.model = likelihood, priors, likelihood.model
        model, guide = self.model, guide_of(likelihood.model)
        self.wall = guide.wall
        self._life = next((p for p in priors.values() if isinstance(p, OnQuantile)), None)
        self._rates = {name for prior in priors.values() for name in prior._refers_to()}
        self.led_by_prior = {
            name
            for name, prior in priors.items()
            if prior._carries_the_unit and self.starting.scale is None
            if name != model.power and not self.starting.time_like(name)
        }
        """The parameters that carry the unit of time where the model declares nothing of them. Only
        their weak priors know where they lie, and how they follow the others."""
        self.names = tuple(sorted(likelihood.names, key=self._inwardness))
        self._stated = {name: stated_link(priors[name], model.links[name]) for name in self.names}
        self.links = {name: working_link(priors[name], self._stated[name]) for name in self.names}
        self._log_mass = sum(priors[name]._log_mass(self.links[name]) for name in self.names)
        self._refuse_infinite_mass_at_boundaries()
        guide.check_priors(likelihood, priors, self.links)
        self._end = self._end_at_wall()
        """The log of the place of a fixed wall, if a working link ends there."""
        self.narrowed = {
            name
            for name in self.names
            if self.links[name] != model.links[name] or priors[name] is self._life
        }
        """The parameters whose working coordinates are not the model's own."""

    @cached_property
    def starting(self) -> StartingValues:
        return starting_values(self.likelihood)

    @property
    def moving_pole(self) -> Wall | None:
        """The wall, if it may have a pole that no link can move out to infinity.

        Only an exact failure time has a density, which can be unbounded.
        """
        timed = self.likelihood.rows["hazard"].weight.any()
        return self.wall if self.wall and self.wall.moves(self.likelihood) and timed else None

    def _inwardness(self, name: str) -> tuple[bool, ...]:
        """A key that sorts each parameter after those on which its place depends.

        The first look places the power and the scale given all the rest. Most quantities are also
        monotone in them, which is what the innermost axis should be.
        """
        model, wall = self.model, self.wall
        moving_wall = wall is not None and name == wall.parameter and wall.moves(self.likelihood)
        return (
            self.priors[name] is self._life,
            name == model.power,
            name == self.starting.scale,
            moving_wall,
            name in self.led_by_prior,
            self.starting.time_like(name),
            name not in model.boundaries,
            name not in model.coefficients,  # a shape's constant follows its coefficients
            name in model.coefficients and bool(self.priors[name]._refers_to()),
        )

    def _refuse_infinite_mass_at_boundaries(self) -> None:
        """At 0 the likelihood is the simpler model's, so the prior's mass there must be finite.

        That can lie so far below the mode that no quadrature would meet it.
        """
        improper = {name: prior for name, prior in self.priors.items() if not prior._proper}
        for name, boundary in self.model.boundaries.items():
            if (prior := improper.get(name)) is not None:
                link, w = self.links[name], _TOWARDS_ZERO
                near, far = prior._log_density(w, link, {}) + link.log_slope(w)
                if far >= near:
                    raise NoEstimateError(
                        f"There is no Bayes estimate: the posterior is improper. {prior!r} has"
                        f" infinite mass as {name} runs to 0, where the likelihood levels off at"
                        f" that of the plain family. Give {name} a proper prior, such as"
                        f" {boundary.proper_prior}, or use Weak()."
                    )
            if flat := sorted(improper.keys() & boundary.coefficients):
                raise NoEstimateError(
                    f"There is no Bayes estimate: the likelihood levels off as {boundary.noun} runs"
                    f" to 0, so {flat[0]} needs a proper prior. Give it one such as"
                    " scipy.stats.norm(0, 2.5), or use Weak()."
                )

    def _end_at_wall(self) -> Array | None:
        """End a working link at a fixed wall, which moves any pole there out to infinity."""
        wall = self.wall
        if wall is None or wall.parameter not in self.names or wall.moves(self.likelihood):
            return None
        link, places = self.links[wall.parameter], wall.place(self.likelihood, {})
        place = float(places[0])
        assert (places == place).all()  # samples that differ are taken one at a time
        if place == np.inf or np.log(link.high) < place - _SAME_PLACE:
            return None
        end = min(float(np.exp(place)), link.high)
        if end <= link.low:
            raise NoEstimateError(
                f"There is no Bayes estimate: a unit had failed by time {end:g}, and the prior"
                f" {self.priors[wall.parameter]!r} gives no weight to a {wall.parameter} before"
                " that. Widen it."
            )
        self.links[wall.parameter] = Link(link.low, end)
        return np.array(place)

    def _standard_life(self, point: Point) -> Array:
        """The log of the life that has a prior, were the time scale 1."""
        assert self._life is not None and self.model.scale is not None
        level = np.log(-np.log1p(-np.array([self._life.percent / 100])))
        return self.model.law.log_time(level, {**point, self.model.scale: np.zeros(1)})

    def _stated_coordinate(self, name: str, u: Array, point: Point) -> Array:
        if self.priors[name] is not self._life:
            return u
        return self.model.scale_sign * u + self._standard_life(point)

    def point(self, w: Coordinates) -> Point:
        """The model's own coordinates, for as many parameters as are given."""
        point = dict(self.likelihood.held)
        for name, each in zip(self.names, w, strict=False):
            stated, working = self._stated[name], self.links[name]
            if self._end is not None and self.wall and name == self.wall.parameter:
                log_gap = np.log(working.high - working.low) - softplus(each)
                point |= self.wall.beside(self._end, log_gap)
            if working != stated:
                positive = stated == POSITIVE
                each = working.log_value(each) if positive else stated.inverse(working.value(each))
            if self.priors[name] is self._life:
                each = self.model.scale_sign * (each - self._standard_life(point))
            point[name] = each
        return point

    def stated(self, point: Point) -> Array:
        """The stated coordinates (d, ...)."""
        coordinates = (self._stated_coordinate(name, point[name], point) for name in self.names)
        return np.stack(np.broadcast_arrays(*coordinates))

    def coordinates(self, point: Point) -> Array:
        """The inverse of `point`; NaN outside a prior's range."""
        pairs = zip(self.names, self.stated(point), strict=True)
        return np.stack([self.links[n].inverse(self._stated[n].value(u)) for n, u in pairs])

    def log_change_to_parameters(self, point: Point) -> Array:
        """log |d life / d parameter|, which turns a density in B10 into one in the time scale's."""
        if self._life is None:
            return np.zeros(1)
        name = self.names[-1]
        life = self._stated_coordinate(name, point[name], point)
        return np.asarray(life - self.model.links[name].log_slope(point[name]))

    def rate_logs(self, point: Point) -> Point:
        """What priors refer to: the logs of positive parameters, and the coordinates of others."""
        known = self.model.links
        links = {name: known.get(name, POSITIVE) for name in self._rates if name in point}
        return {
            name: point[name] if link.low < 0 else link.log_value(point[name])
            for name, link in links.items()
        }

    def log_jacobian(self, w: Coordinates) -> Array:
        """Σ log |d value / d w|."""
        pairs = zip(self.names, w, strict=False)
        return sum((self.links[name].log_slope(each) for name, each in pairs), np.zeros(()))

    def log_prior(self, w: Coordinates, point: Point) -> Array:
        """The log prior density of w, whose `point` it is. If proper, it has mass 1."""
        logs, total = self.rate_logs(point), np.array(-self._log_mass)
        for name, each in zip(self.names, w, strict=False):
            link = self.links[name]
            density = self.priors[name]._log_density(each, link, logs) + link.log_slope(each)
            total = total + density
        return total
