"""Families that raise a simpler one to a power: S = S0^λ, or F = F0^λ."""

import numpy as np
from scipy.special import betaln, digamma, exp1, hyperu

from lifebayes.families.law import Outline, ScaleLaw, positive
from lifebayes.families.location_scale import ONE_TIME, LogLogistic, Weibull
from lifebayes.numerics.arrays import (
    NEGLIGIBLE,
    Array,
    Point,
    log_expm1_exp,
    log_softplus,
    mirror,
    softplus,
)


class HalfLogistic(ScaleLaw):
    name, title = "halflogistic", "half-logistic"
    links = positive("scale")
    single_peak = True

    # H is proportional to time in both tails, so past the clip log H moves one for one with z.
    def standard_cumulative(self, z: Array, u: Point) -> Array:
        inside = np.minimum(np.maximum(z, -NEGLIGIBLE), NEGLIGIBLE)
        time = np.exp(inside)
        return np.asarray(np.log(time + np.log1p(np.expm1(-time) / 2)) + (z - inside))

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return z - np.log1p(np.exp(-np.exp(z)))

    def standard_steepness(self, z: Array, u: Point) -> Array:
        """log(d log H / dz)."""
        inside = np.clip(z, -NEGLIGIBLE, NEGLIGIBLE)
        return self.standard_hazard(inside, u) - self.standard_cumulative(inside, u)

    def standard_time(self, y: Array, u: Point) -> Array:
        inside = np.clip(y, -NEGLIGIBLE, NEGLIGIBLE)
        cumulative = np.exp(inside)
        return np.asarray(np.log(cumulative + np.log1p(-np.expm1(-cumulative))) + (y - inside))

    def standard_mean(self, u: Point) -> Array:
        return np.array(np.log(np.log(4.0)))


class _UnitLomax(ScaleLaw):
    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_softplus(z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return -softplus(-z)

    def standard_time(self, y: Array, u: Point) -> Array:
        return log_expm1_exp(y)


class _UnitGompertz(ScaleLaw):
    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_expm1_exp(z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return z + np.exp(z)

    def standard_time(self, y: Array, u: Point) -> Array:
        return log_softplus(y)


class _BurrBase(LogLogistic):
    _shape = "c"


class _SurvivalPower(ScaleLaw):
    """S = S0^λ."""

    base: ScaleLaw
    power: str = "shape"

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return self.base.standard_cumulative(z, u) + u[self.power]

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return self.base.standard_hazard(z, u) + u[self.power]

    def standard_time(self, y: Array, u: Point) -> Array:
        return self.base.standard_time(y - u[self.power], u)

    def starts(self, outline: Outline) -> list[Point]:
        first, middle, last, _ = outline
        scales = (middle, (first + middle) / 2 - 0.5, first - 1, last + 2)
        return [{"scale": x} for x in scales]


class GeneralizedHalfLogistic(_SurvivalPower):
    name, title = "ghl", "generalized half-logistic"
    links = positive("shape", "scale")
    held = {"scale": 1.0}
    base = HalfLogistic()
    limits = {
        (("shape", 1), ("scale", 1)): "the exponential",
        (("shape", -1), ("scale", -1)): "the exponential",
    }

    def standard_mean(self, u: Point) -> Array:
        shape = np.exp(np.minimum(u["shape"], 700.0))
        return np.asarray(
            np.log1p(sum(0.5**j * shape / (shape + j) for j in range(1, 54))) - u["shape"]
        )


class Burr12(_SurvivalPower):
    name, title = "burr12", "Burr XII"
    links = positive("c", "k", "scale")
    held = {"scale": 1.0}
    base, power = _BurrBase(), "k"
    limits = {(("k", 1), ("scale", 1)): "the Weibull", (("c", 1), ("k", -1)): "the Pareto"}

    def standard_mean(self, u: Point) -> Array:
        k, inverse = np.exp(u["k"]), np.exp(-u["c"])
        return np.where(k > inverse, u["k"] + betaln(k - inverse, 1 + inverse), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        c = np.log(1.5 / outline.spread)
        return [
            {"c": c, "scale": outline.middle},
            {"c": c, "scale": outline.last + outline.spread},
            {"c": c + 1.5, "scale": (outline.first + outline.middle) / 2},
            {"c": c + 6, "scale": outline.first - outline.spread / 100},
        ]


class Lomax(_SurvivalPower):
    name, title = "lomax", "Lomax"
    links = positive("shape", "scale")
    base = _UnitLomax()
    limits = {
        (("shape", 1), ("scale", 1)): "the exponential",
        (("scale", -1),): "a pure power law",
    }

    def standard_mean(self, u: Point) -> Array:
        return np.where(u["shape"] > 0, -np.log(np.expm1(u["shape"])), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        return [*super().starts(outline), {"scale": outline.first - 300}]


class Gompertz(_SurvivalPower):
    name, title = "gompertz", "Gompertz"
    links = positive("shape", "scale")
    base = _UnitGompertz()
    single_peak = True
    limits = {
        (("shape", 1), ("scale", 1)): "the exponential",
        (("shape", -1),): ONE_TIME,
    }

    def standard_mean(self, u: Point) -> Array:
        shape = np.exp(np.clip(u["shape"], -NEGLIGIBLE, NEGLIGIBLE))
        middle = np.where(
            shape < 500, np.exp(shape) * exp1(shape), hyperu(1, 1, np.maximum(shape, 500))
        )
        mean = np.log(np.where(u["shape"] < -NEGLIGIBLE, -u["shape"] - np.euler_gamma, middle))
        return np.where(u["shape"] > NEGLIGIBLE, -u["shape"], mean)

    def starts(self, outline: Outline) -> list[Point]:
        return [{"scale": outline.last + np.log(np.minimum(outline.spread, 1.0))}]


class _CdfPower(ScaleLaw):
    """F = F0^λ."""

    base: HalfLogistic | Weibull
    cdf_power: str

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        y, log_power = self.base.standard_cumulative(z, u), u[self.cdf_power]
        # a -> -log(1 - exp(-a)) = log1p(1 / expm1(a)) takes H0 to -log F0, and -log F to H.
        minus_log_cdf = np.log1p(1 / np.expm1(np.exp(y))) * np.exp(log_power)
        level = np.asarray(np.log(np.log1p(1 / np.expm1(minus_log_cdf))))
        # Where floats run out of range, the same is done in logs.
        if not (safe := (abs(level) < 650) & (minus_log_cdf > 1e-290) & (abs(y + 300) < 306)).all():
            y, log_power = (each[~safe] for each in np.broadcast_arrays(y, log_power))
            level[~safe] = mirror(mirror(y) + log_power)
        return level

    def standard_density(self, z: Array, u: Point) -> Array:
        # f = λ F0^λ (f0 / F0), and f0 / F0 = (d log H0 / dz) H0 / expm1(H0).
        y, log_power = self.base.standard_cumulative(z, u), u[self.cdf_power]
        inside = np.maximum(y, -NEGLIGIBLE)
        cumulative = np.exp(inside)
        minus_log = np.log1p(1 / np.expm1(cumulative))
        log_ratio = inside - cumulative + minus_log
        minus_log_cdf = np.asarray((minus_log + (inside - y)) * np.exp(log_power))
        if np.abs(log_power).max(initial=0.0) > 600:  # λ itself is out of range
            minus_log_cdf = np.exp(mirror(y) + log_power)
        return np.asarray(
            log_power + self.base.standard_steepness(z, u) + log_ratio - minus_log_cdf
        )

    def standard_hazard(self, z: Array, u: Point) -> Array:
        # With a = -log F0, each of two forms is free of cancellation in one tail:
        # h = h0 exprel(a) / exprel(λa), and h = λ (d log F0) / expm1(λa).
        def log_exprel(y: Array) -> Array:
            return np.where(y < -NEGLIGIBLE, 0.0, log_expm1_exp(y) - y)

        log_cumulative = self.base.standard_cumulative(z, u)
        y, early = mirror(log_cumulative), log_cumulative < 0
        lead = np.where(
            early, self.base.standard_steepness(z, u) - y, self.base.standard_hazard(z, u)
        )
        bend = log_exprel(np.where(early, log_cumulative, y))
        return np.asarray(lead + np.where(early, -bend, bend) - log_exprel(y + u[self.cdf_power]))

    def standard_time(self, y: Array, u: Point) -> Array:
        return self.base.standard_time(mirror(mirror(y) - u[self.cdf_power]), u)


class ExponentiatedHalfLogistic(_CdfPower):
    name, title = "exhl", "exponentiated half-logistic"
    links = positive("shape", "scale")
    held = {"scale": 1.0}
    base, cdf_power = HalfLogistic(), "shape"
    single_peak = True

    def standard_mean(self, u: Point) -> Array:
        shape = np.exp(u["shape"])
        series = u["shape"] + np.log(np.pi**2 / 4 - 2.1035995805293 * shape)  # 7 ζ(3) / 4
        return np.where(shape < 1e-5, series, np.log(digamma((shape + 1) / 2) - digamma(0.5)))

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": np.minimum(np.log(1.2 / outline.spread), 3.0)}]


class ExponentiatedWeibull(_CdfPower):
    name, title = "exponentiated_weibull", "exponentiated Weibull"
    links = positive("power", "shape", "scale")
    base, cdf_power = Weibull(), "power"
    limits = {
        (("power", -1), ("shape", 1)): "the power-function distribution",
        (("power", 1),): "the Fréchet (inverse Weibull)",
    }

    def starts(self, outline: Outline) -> list[Point]:
        shape = np.log(1.2 / outline.spread)
        return [
            {"shape": shape},
            {"power": np.array(2.5), "shape": shape - 1},
            {"power": np.array(-1.5), "shape": shape + 1.3},
            {
                "power": np.array(-5.0),
                "shape": shape + 5,
                "scale": outline.last + outline.spread / 50,
            },
        ]
