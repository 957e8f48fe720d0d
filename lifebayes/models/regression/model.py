"""Any model with linear predictors for its time scale, for its other parameters, or for both.

A unit with covariates x lives exp(x'β) times as long as one with covariates of zero: the
accelerated failure time model. The intercept takes the place of the base's time scale, and is its
logarithm. A base with no time scale keeps its own parameters, which then describe covariates of
zero. Any other parameter may be *ancillary*: its unconstrained coordinate is then a linear
predictor of its own.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.law import NO_STRETCH, Life, Model, Term
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.data_priors.weak import Placing, weak_guide_of
from lifebayes.inference.posteriors.data_priors.weak_pilot import Pilot
from lifebayes.inference.starts.base import StartingValues
from lifebayes.models.made import MadeModel
from lifebayes.models.regression.ancillary_starts import AncillaryStarts
from lifebayes.models.regression.derivatives import by_chain_rule
from lifebayes.models.regression.predictor import (
    INTERCEPT,
    Predictor,
    unstretched,
    without_columns,
)
from lifebayes.models.regression.search import (
    ancillary_starts,
    search_ancillary,
    set_aside_collapsed,
)
from lifebayes.models.regression.time_starts import TimeStarts
from lifebayes.models.regression.weak import RegressionPilot, ancillary_priors, time_priors
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import REAL, Link
from lifebayes.numerics.stencil import Local
from lifebayes.priors import Prior

NO_SLOPES = Predictor(None, (), slice(0, 0))


class Regression(MadeModel):
    """`time` has the slopes of log time, on the design's first columns, and `ancillary` the rest.

    `scale` is the parameter that stands for the base's time scale: `INTERCEPT`, or that scale under
    its own name, or None to hold it at 1.
    """

    def __init__(
        self,
        base: Model,
        time: Predictor,
        scale: str | None,
        ancillary: Mapping[str, Predictor],
        held: Mapping[str, float],
    ) -> None:
        super().__init__(base)
        self.time, self.ancillary, self.held = time, dict(ancillary), held
        self.scale = scale
        self.scale_sign = 1.0 if scale == INTERCEPT else base.scale_sign
        self.coefficients = sum((each.slopes for each in ancillary.values()), time.slopes)
        self.links = self._links()
        self.boundaries = {
            name: each._replace(coefficients=ancillary[name].names) if name in ancillary else each
            for name, each in base.boundaries.items()
        }
        self.one_shape = base.one_shape and not ancillary
        if ancillary:
            self.advice_on_rivals = (
                "If groups with their own shapes share a time scale, put them in the main formula"
                " too."
            )
        else:  # a stretch of time alone keeps the base's shortcuts
            self.power = self._renamed(base.power)
            self.cdf_power, self.single_peak = base.cdf_power, base.single_peak
            self.limits = {
                tuple((self._renamed(name) or INTERCEPT, sign) for name, sign in way): limit
                for way, limit in base.limits.items()
            }

    def _renamed(self, name: str | None) -> str | None:
        return self.scale if name == self.base.scale else name

    def _links(self) -> dict[str, Link]:
        """The intercept, the slopes, and then the base's parameters or their coefficients."""
        intercept = [INTERCEPT] if self.scale == INTERCEPT else []
        links = dict.fromkeys([*intercept, *self.time.slopes], REAL)
        for name, link in self.base.links.items():
            if name in self.ancillary:
                links |= dict.fromkeys(self.ancillary[name].names, REAL)
            elif self._renamed(name) == name:
                links.setdefault(name, link)
        return links

    def _at_zero(self, u: Point) -> Point:
        """The point u, with the base's time scale under its own name."""
        base = self.base
        if base.scale is None or self.scale == base.scale != INTERCEPT:
            return u
        return u | {base.scale: base.scale_sign * u[INTERCEPT] if self.scale else NO_STRETCH}

    def life_given(self, u: Point, columns: Array) -> Life:
        """With no columns at all, it is the life at covariates of zero."""
        own = {name: each.value(u, columns) for name, each in self.ancillary.items()}
        life = self.base.life_given(self._at_zero(u) | own, columns[len(self.coefficients) :])
        if not self.time.slopes:
            return life
        offset = self.time.effect(u, columns)
        return life._replace(offset=offset if life.offset is NO_STRETCH else offset + life.offset)

    def without(self, name: str) -> "Regression":
        base = self.base.without(name)
        scale = self.scale if self.base.scale else base.scale
        return Regression(base, self.time, scale, self.ancillary, self.held)

    def exponent(self, u: Point) -> Array | float:
        sign = self.base.scale_sign if self.power == INTERCEPT else 1.0
        return sign * self.base.exponent(u)

    @property
    def multiplier(self) -> str | None:
        return self.power if self.power == self.base.multiplier else None

    def derivatives(
        self,
        summands: Sequence[tuple[Term, Rows]],
        centre: Point,
        names: Sequence[str],
        axes: Array,
        time_unit: Array,
    ) -> Local | None:
        # The chain rule steps in time, which would cross a threshold or an end of the range.
        steps_in_time = self.smooth and self.core.support == (0, np.inf)
        if sum(name in names for name in self.coefficients) < 2 or not steps_in_time:
            return None
        return by_chain_rule(
            self, self.time, self.ancillary, summands, centre, names, axes, time_unit
        )

    # The guide

    def sharing(self, likelihood: Likelihood) -> Likelihood:
        """The same data, with all units sharing their ancillary parameters."""
        if not self.ancillary:
            return likelihood
        columns = slice(len(self.time.slopes), len(self.coefficients))
        rows = {kind: without_columns(each, columns) for kind, each in likelihood.rows.items()}
        stretching = Regression(self.base, self.time, self.scale, {}, {})
        return likelihood.with_rows(rows).under(stretching if self.time.slopes else self.base)

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        if self.ancillary:
            return AncillaryStarts(likelihood, self.ancillary, self.sharing(likelihood))
        return TimeStarts(likelihood, self.time, self.base)

    def search(self, likelihood: Likelihood) -> Peak | None:
        return search_ancillary(likelihood) if self.ancillary else super().search(likelihood)

    def further_starts(self, likelihood: Likelihood) -> list[Array]:
        if self.ancillary:
            return [ancillary_starts(likelihood)]
        return super().further_starts(likelihood)

    def set_aside_spikes(self, likelihood: Likelihood, ends: Peak, count: int) -> None:
        if self.wall is None or self.wall.parameter in likelihood.names:
            super().set_aside_spikes(likelihood, ends, count)
        if self.ancillary:
            set_aside_collapsed(likelihood, ends, count)

    # Weak()

    def pilot_fit(self, likelihood: Likelihood) -> Pilot:
        """All units share their ancillary parameters in it."""
        if self.ancillary:
            starting = AncillaryStarts(likelihood, self.ancillary, self.sharing(likelihood))
            sharing = starting.inner.likelihood
            return weak_guide_of(sharing.model).pilot_fit(sharing)
        with_intercept = Regression(self.base, self.time, INTERCEPT, {}, {})
        return RegressionPilot(likelihood, self.time, with_intercept)

    def made_from(self, parameter: str) -> tuple[str, ...]:
        return self.ancillary[parameter].names if parameter in self.ancillary else (parameter,)

    def weak_priors(self, placing: Placing) -> dict[str, Prior]:
        own = time_priors(placing, self.time) | ancillary_priors(placing, self.ancillary)
        return super().weak_priors(placing) | own


def _regression_in(model: Model) -> Regression | None:
    """The model itself, or the one from which it was made."""
    while isinstance(model, MadeModel) and not isinstance(model, Regression):
        model = model.base
    return model if isinstance(model, Regression) else None


def time_predictor(model: Model) -> Predictor:
    """The coefficients that stretch time, without any intercept."""
    return regression.time if (regression := _regression_in(model)) else NO_SLOPES


def slopes_of(model: Model) -> tuple[str, ...]:
    return time_predictor(model).slopes


def ancillary_of(model: Model) -> Mapping[str, Predictor]:
    return regression.ancillary if (regression := _regression_in(model)) else {}


def baseline(likelihood: Likelihood, slopes: Point) -> Likelihood:
    """Under the base model, the data as covariates of zero would give them, at these slopes."""
    model = likelihood.model
    if not isinstance(model, Regression) or not model.time.slopes:
        return likelihood
    return unstretched(likelihood, model.time, slopes).under(model.base)
