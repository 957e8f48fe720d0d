"""Families that raise a simpler one to a power: S = S0^λ, or F = F0^λ.

A power of S adds log λ to log H. A power of F adds log λ to log(-log F), and `mirror` takes either
of those logs to the other. As in `location_scale.py`, z is log(t / scale), and a positive
parameter's coordinate is its log. Formulas are written for a scale of 1.

A family that can have several peaks has several `starts`: one for ordinary data, and the others
towards its `limits`, near which a rival peak or ridge may lie. Their offsets were found by trial.
"""

import numpy as np
from scipy.special import betaln, digamma, exp1, hyperu, zeta

from lifebayes.families.law import Outline, ScaleLaw, positive
from lifebayes.families.location_scale import (
    ONE_TIME,
    LogLogistic,
    Weibull,
    log_logistic_shape,
    log_weibull_shape,
)
from lifebayes.numerics.arrays import (
    NEGLIGIBLE,
    Array,
    Point,
    log_expm1_exp,
    log_softplus,
    mirror,
    softplus,
)

_GEOMETRIC_TERMS = 53  # of a series whose terms halve, one for each bit of a float
_LOG_LARGEST = 700.0  # exp overflows soon after this
_LARGEST_LOG_POWER = 600.0  # past this, λ times a tail of F0 may leave the range of floats
_LARGE_GOMPERTZ_SHAPE = 500.0  # exp(shape) overflows soon after; `hyperu` loses digits near 10
_SMALL_POWER = 1e-5  # below this, a difference of digammas is less accurate than its series


def _log_exprel(y: Array) -> Array:
    """log(expm1(a) / a) for a = exp(y)."""
    return np.where(y < -NEGLIGIBLE, 0.0, log_expm1_exp(y) - y)


class HalfLogistic(ScaleLaw):
    """S = 2 / (1 + exp(t)), so that H = t + log((1 + exp(-t)) / 2). The mean is log 4."""

    name, title = "halflogistic", "half-logistic"
    links = positive("scale")
    single_peak = True

    # H is proportional to time in both tails, so past the clip log H moves one for one with z.
    def standard_cumulative(self, z: Array, u: Point) -> Array:
        inside = np.clip(z, -NEGLIGIBLE, NEGLIGIBLE)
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
    """H = log(1 + t)."""

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return log_softplus(z)

    def standard_hazard(self, z: Array, u: Point) -> Array:
        return -softplus(-z)

    def standard_time(self, y: Array, u: Point) -> Array:
        return log_expm1_exp(y)


class _UnitGompertz(ScaleLaw):
    """H = exp(t) - 1."""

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
    """S = (2 / (1 + exp(t)))^shape."""

    name, title = "ghl", "generalized half-logistic"
    links = positive("shape", "scale")
    held = {"scale": 1.0}
    base = HalfLogistic()
    limits = {
        (("shape", 1), ("scale", 1)): "the exponential",
        (("shape", -1), ("scale", -1)): "the exponential",
    }

    def standard_mean(self, u: Point) -> Array:
        """Σ 2^-j / (shape + j) over j ≥ 0, from the integral of S in the variable S^(1 / shape)."""
        shape = np.exp(np.minimum(u["shape"], _LOG_LARGEST))
        later_terms = sum(0.5**j * shape / (shape + j) for j in range(1, _GEOMETRIC_TERMS + 1))
        return np.asarray(np.log1p(later_terms) - u["shape"])


class Burr12(_SurvivalPower):
    """S = (1 + t^c)^-k."""

    name, title = "burr12", "Burr XII"
    links = positive("c", "k", "scale")
    held = {"scale": 1.0}
    base, power = _BurrBase(), "k"
    limits = {(("k", 1), ("scale", 1)): "the Weibull", (("c", 1), ("k", -1)): "the Pareto"}

    def standard_mean(self, u: Point) -> Array:
        """k B(k - 1 / c, 1 + 1 / c), if c k > 1."""
        k, inverse = np.exp(u["k"]), np.exp(-u["c"])
        return np.where(k > inverse, u["k"] + betaln(k - inverse, 1 + inverse), np.inf)

    def starts(self, outline: Outline) -> list[Point]:
        c = log_logistic_shape(outline)
        return [
            {"c": c, "scale": outline.middle},
            {"c": c, "scale": outline.last + outline.spread},
            {"c": c + 1.5, "scale": (outline.first + outline.middle) / 2},
            {"c": c + 6, "scale": outline.first - outline.spread / 100},
        ]


class Lomax(_SurvivalPower):
    """S = (1 + t)^-shape, with mean 1 / (shape - 1)."""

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
    """H = shape (exp(t) - 1)."""

    name, title = "gompertz", "Gompertz"
    links = positive("shape", "scale")
    base = _UnitGompertz()
    single_peak = True
    limits = {
        (("shape", 1), ("scale", 1)): "the exponential",
        (("shape", -1),): ONE_TIME,
    }

    def standard_mean(self, u: Point) -> Array:
        """exp(λ) E1(λ) = U(1, 1, λ), which tends to -log λ - γ for a small λ and to 1 / λ."""
        log_shape = u["shape"]
        shape = np.exp(np.clip(log_shape, -NEGLIGIBLE, NEGLIGIBLE))
        large = hyperu(1, 1, np.maximum(shape, _LARGE_GOMPERTZ_SHAPE))
        mean = np.where(shape < _LARGE_GOMPERTZ_SHAPE, np.exp(shape) * exp1(shape), large)
        mean = np.where(log_shape < -NEGLIGIBLE, -log_shape - np.euler_gamma, mean)
        return np.where(log_shape > NEGLIGIBLE, -log_shape, np.log(mean))

    def starts(self, outline: Outline) -> list[Point]:
        return [{"scale": outline.last + np.log(np.minimum(outline.spread, 1.0))}]


class _CdfPower(ScaleLaw):
    """F = F0^λ."""

    base: HalfLogistic | Weibull
    cdf_power: str

    def standard_cumulative(self, z: Array, u: Point) -> Array:
        return mirror(mirror(self.base.standard_cumulative(z, u)) + u[self.cdf_power])

    def standard_density(self, z: Array, u: Point) -> Array:
        """dF / dz = λ F (d log H0 / dz) H0 / expm1(H0).

        With a = -log F0, F = exp(-λa) and 1 / expm1(H0) = exp(a - H0).
        Taking both from one a saves a quarter of the time of a three-parameter posterior.
        """
        y, log_power = self.base.standard_cumulative(z, u), u[self.cdf_power]
        inside = np.maximum(y, -NEGLIGIBLE)  # further left, a is -y
        cumulative = np.exp(inside)
        a = np.log1p(1 / np.expm1(cumulative))
        minus_log_cdf = (a + (inside - y)) * np.exp(log_power)
        if (np.abs(log_power) > _LARGEST_LOG_POWER).any():
            minus_log_cdf = np.exp(mirror(y) + log_power)
        log_slope = self.base.standard_steepness(z, u) + inside + a - cumulative
        return np.asarray(log_power + log_slope - minus_log_cdf)

    def _log_reversed_hazard(self, z: Array, y: Array, u: Point) -> Array:
        """log(d log F0 / dz), given y = log H0. It is (d log H0 / dz) H0 / expm1(H0)."""
        return np.asarray(self.base.standard_steepness(z, u) - _log_exprel(y))

    def standard_hazard(self, z: Array, u: Point) -> Array:
        """With a = -log F0, dH / dz = (-d log a / dz) / exprel(λa).

        That slope is (d log F0 / dz) / a, and also (dH0 / dz) exprel(a). The first form is free of
        cancellation early, and the second late.
        """
        y = self.base.standard_cumulative(z, u)
        log_a = mirror(y)
        early = self._log_reversed_hazard(z, y, u) - log_a
        late = self.base.standard_hazard(z, u) + _log_exprel(log_a)
        return np.asarray(np.where(y < 0, early, late) - _log_exprel(log_a + u[self.cdf_power]))

    def standard_time(self, y: Array, u: Point) -> Array:
        return self.base.standard_time(mirror(mirror(y) - u[self.cdf_power]), u)


class ExponentiatedHalfLogistic(_CdfPower):
    """F = tanh(t / 2)^shape."""

    name, title = "exhl", "exponentiated half-logistic"
    links = positive("shape", "scale")
    held = {"scale": 1.0}
    base, cdf_power = HalfLogistic(), "shape"
    single_peak = True

    def standard_mean(self, u: Point) -> Array:
        """ψ((λ + 1) / 2) - ψ(1 / 2) = λ π² / 4 - 7 ζ(3) λ² / 4 + ..."""
        shape = np.exp(u["shape"])
        series = u["shape"] + np.log(np.pi**2 / 4 - 7 * zeta(3) / 4 * shape)
        direct = np.log(digamma((shape + 1) / 2) - digamma(0.5))
        return np.asarray(np.where(shape < _SMALL_POWER, series, direct))

    def starts(self, outline: Outline) -> list[Point]:
        return [{"shape": np.minimum(log_weibull_shape(outline), 3.0)}]


class ExponentiatedWeibull(_CdfPower):
    """F = (1 - exp(-t^shape))^power."""

    name, title = "exponentiated_weibull", "exponentiated Weibull"
    links = positive("power", "shape", "scale")
    base, cdf_power = Weibull(), "power"
    limits = {
        (("power", -1), ("shape", 1)): "the power-function distribution",
        (("power", 1),): "the Fréchet (inverse Weibull)",
    }

    def starts(self, outline: Outline) -> list[Point]:
        shape = log_weibull_shape(outline)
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
