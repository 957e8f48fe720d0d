"""A share of units that never fail: the limited failure population of Meeker (1987).

With the cured share c, and the base law S0 for the units that are liable to fail,

    S = c + (1 - c) S0,    f = (1 - c) f0,    h = h0 / (1 + odds / S0),

where odds = c / (1 - c). The coordinate of c is its logit, log odds.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from lifebayes.errors import LifeBayesError
from lifebayes.families.law import Boundary, Law
from lifebayes.inference.likelihood import Likelihood, parked
from lifebayes.inference.maxima.climbs import climb
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.data_priors.weak import Placing
from lifebayes.inference.posteriors.data_priors.weak_densities import Level
from lifebayes.inference.starts.base import LEAST_FAILURES, LEVEL, Place, StartingValues
from lifebayes.models.wrapper import Wrapper, WrapperStarts
from lifebayes.numerics.arrays import NEGLIGIBLE, Array, Point, log1mexp, log_cdf, softplus
from lifebayes.numerics.links import Link
from lifebayes.priors import OnQuantile, Prior

CURED = "cured"
_LOG_HALF = float(np.log(0.5))
_MODERATE = 300.0  # the product of two exponentials of this neither overflows nor underflows
# A search supposes that r (n / r)^p of n units are liable, given r failures, for each of these p.
_LIABLE_POWERS = np.array([0.0, 0.15, 0.5, 0.9])
_FEWEST_LIABLE = 0.01  # survivors; with none at all, a threshold of the base could pass them
_SOME_LIABLE = 0.3  # by which a first logit is lowered, as some of the survivors may yet fail


def _log_cumulative(log_failed: Array, log_surviving: Array) -> Array:
    """log H = log(-log S), from whichever of log F and log S has the digits."""
    early = np.where(log_failed < -NEGLIGIBLE, log_failed, np.log(-np.log1p(-np.exp(log_failed))))
    return np.where(log_failed < _LOG_HALF, early, np.log(-log_surviving))


def _log_shares(u: Point) -> tuple[Array, Array]:
    """log c and log(1 - c)."""
    return -softplus(-u[CURED]), -softplus(u[CURED])


def _liable_level(failed: Array | float, logit: Array, most: Array | float) -> Array:
    """The base's log H at the age by which the share `failed` of all the units has failed.

    The share of the liable units is failed / (1 - c). Since c may be too great for that, it is made
    to stop smoothly short of `most`, as (share⁻⁴ + most⁻⁴)^(-1/4). Fourth powers make the turn
    sharp enough to change a share of half that size by under 2%.
    """
    liable = expit(-logit)
    share = ((liable / failed) ** 4 + most**-4) ** -0.25
    return np.asarray(np.log(-np.log1p(-share)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _AmidTheFailures(Level):
    """The quantile of the liable units by which the share `failed` of all the units has failed.

    The data fix that share whatever c is, so this quantile stays amid the failures as c moves. It
    stops short of the median, or of the pilot fit's own quantile if that is later.
    """

    failed: float

    def at(self, u: Point) -> Array:
        most = max(-np.expm1(-np.exp(self.log_cumulative)), 0.5)
        return np.atleast_1d(_liable_level(self.failed, u[CURED], most))


class CureModel(Wrapper):
    parameter, link = CURED, Link(0.0, 1.0)
    boundary = Boundary("a cured share", "scipy.stats.beta(1, 1)")

    def __init__(self, base: Law) -> None:
        super().__init__(base)
        self.name, self.title = f"Cure({base.name})", f"{base.title} with a cured share"
        self.support, self.spares_some = (base.support[0], np.inf), True

    def log_cumulative(self, x: Array, u: Point) -> Array:
        y = self.base.log_cumulative(x, u)
        if np.abs(u[CURED]).max(initial=0.0) < _MODERATE:
            # H = log(1 + F / S), where F / S = F0 / (odds + S0). A tiny H is in proportion to H0.
            moderate = np.maximum(y, -_MODERATE)
            log_s0 = -np.exp(moderate)
            ratio = -np.expm1(log_s0) / (np.exp(u[CURED]) + np.exp(log_s0))
            return np.asarray(np.log(np.log1p(ratio)) + np.fmin(y - moderate, 0.0))
        cured, liable = _log_shares(u)
        level = _log_cumulative(liable + log_cdf(y), np.logaddexp(cured, liable - np.exp(y)))
        return level if np.isfinite(cured).all() else np.where(cured == -np.inf, y, level)

    def log_hazard(self, x: Array, u: Point) -> Array:
        """The base's hazard, times the chance that a survivor is one that can fail."""
        log_odds = u[CURED] + np.exp(self.base.log_cumulative(x, u))
        log_odds = np.where(u[CURED] == -np.inf, -np.inf, log_odds)
        log_hazard = self.base.log_hazard(x, u) - softplus(log_odds)
        return np.where(log_odds == np.inf, -np.inf, log_hazard)

    def log_density(self, x: Array, u: Point) -> Array:
        return np.asarray(self.base.log_density(x, u) - softplus(u[CURED]))

    def log_time(self, y: Array, u: Point) -> Array:
        """The base's, at F0 = F / (1 - c) and S0 = (S - c) / (1 - c); +inf where S ≤ c."""
        cured, liable = _log_shares(u)
        log_s = -np.exp(y)
        log_ratio = np.where(cured == -np.inf, np.inf, log_s - cured)  # of S to c
        level = _log_cumulative(log_cdf(y) - liable, log_s + log1mexp(log_ratio) - liable)
        reached = (log_ratio > 0) & (level < np.inf)
        x = self.base.log_time(np.where(reached, level, 0.0), u)
        return np.where(reached, x, np.where(np.isnan(log_ratio), np.nan, np.inf))

    def log_mean(self, u: Point) -> Array:
        """+inf, unless nobody is cured."""
        cured = u[CURED] + np.zeros(np.broadcast(*(u[name] for name in self.links)).shape)
        endless = np.where(np.isnan(cured), np.nan, np.inf)
        if (plain := cured == -np.inf).any():
            return np.where(plain, self.base.log_mean(u), endless)
        return endless

    def final_cumulative(self, u: Point) -> Array:
        """-log c."""
        return softplus(-u[CURED])

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        return _CureStarts(likelihood, self.base)

    def search(self, likelihood: Likelihood) -> Peak:
        """The likelihood has false peaks, so climbs start from shares across the whole range.

        For each, the base is fitted to the failures and to the survivors that would be liable, as
        in a step of the EM algorithm.
        """
        count = len(_LIABLE_POWERS)
        tiled = likelihood.tiled(count)
        failures = np.maximum(tiled.n_failures, LEAST_FAILURES)
        survivors = np.maximum(tiled.n_units - tiled.n_failures, LEAST_FAILURES)
        liable = failures * (1 + survivors / failures) ** _LIABLE_POWERS.repeat(likelihood.size)
        share = np.clip((liable - failures) / survivors, _FEWEST_LIABLE / survivors, 1.0)
        base = _with_survivors(tiled.under(likelihood.model.without(CURED)), share)
        point = base.point(highest(base).u)
        if CURED in likelihood.names:
            point[CURED] = np.log((1 - share) * survivors / liable)
        return climb(tiled, tiled.stacked(point)).best_of(count)

    def weak_level(self, placing: Placing) -> Level:
        if not placing.free([CURED]):
            return super().weak_level(placing)
        level, liable = placing.level.log_cumulative, expit(-placing.pilot.point[CURED].item())
        failed = float(-np.expm1(-np.exp(level)) * liable)  # F = F0 (1 - c)
        name = f"about B{100 * failed:.3g} of all units"
        return _AmidTheFailures(level, name, follows=(CURED,), failed=failed)

    def check_priors(
        self, likelihood: Likelihood, priors: dict[str, Prior], ranges: dict[str, Link]
    ) -> None:
        life = next((each for each in priors.values() if isinstance(each, OnQuantile)), None)
        if life is None:
            return
        most = ranges[CURED].high if CURED in ranges else self.link.value(likelihood.held[CURED])
        if np.max(most) > 1 - life.percent / 100:
            raise LifeBayesError(
                f"{life.name} is infinite where cured exceeds {1 - life.percent / 100:g}, so it"
                " cannot take a prior. Keep cured below that by its prior, or give a prior for"
                f" {likelihood.model.scale} instead."
            )


def _with_survivors(likelihood: Likelihood, share: Array) -> Likelihood:
    """With only a share (batch,) of the survivors, and none that outlives the law's range."""
    rows = likelihood.rows["exposure"]
    survived = np.zeros((len(rows), 1), dtype=bool)
    survived[likelihood.survivors] = True
    kept = share * (rows.time < np.log(likelihood.model.support[1]))
    weight = rows.weight * np.where(survived, kept, 1.0)
    exposure = parked(replace(rows, weight=weight))
    fewer = likelihood.with_rows_by_member(likelihood.rows | {"exposure": exposure})
    fewer.n_units = fewer.n_failures + (weight * survived).sum(axis=0)
    return fewer


class _CureStarts(WrapperStarts):
    """The base is fitted to the units that can fail."""

    def own_starts(self, u: Point, proposal: int) -> Point:
        return {CURED: np.log(1 / self.failed_share - 1) - _SOME_LIABLE}

    def inner_point(self, u: Point) -> Point:
        """By the middle failure, at most half of the liable units can have failed."""
        return u | {LEVEL: _liable_level(self.failed_share / 2, u[CURED], 0.5)}

    def place(self, name: str, u: Point) -> Place:
        if name != CURED:
            return super().place(name, u)
        # Survivors may be cured or only late, so the share is less sure than its count suggests.
        centre, width, unit = self.usual_place(u[CURED], np.ones(1))
        return Place(centre, np.maximum(2 * width, _SOME_LIABLE), unit)
