"""Families from the literature, typed as they are printed.

Each formula takes its functions from `m`, so that numpy and mpmath can both evaluate it.
"""

from types import SimpleNamespace
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import special

import lifebayes as lb

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "pi")},
    atan=np.arctan,
    erf=special.erf,
    Phi=special.ndtr,
    gamma=special.gamma,
    beta=special.beta,
    P=special.gammainc,
    I=special.betainc,
)
MPMATH = SimpleNamespace(
    **{name: getattr(mp, name) for name in vars(NUMPY) if name not in ("Phi", "P", "I")},
    Phi=mp.ncdf,
    P=lambda a, z: mp.gammainc(a, 0, z, regularized=True),
    I=lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
)


class Printed(NamedTuple):
    cdf: object
    pdf: object = None
    support: tuple = (0, np.inf)
    ranges: dict = {}

    @property
    def names(self):
        code = self.cdf.__code__
        return code.co_varnames[2 : code.co_argcount]

    def family(self, with_pdf=False):
        members = {
            "parameters": {name: self.ranges.get(name, (0, np.inf)) for name in self.names},
            "support": self.support,
            "cdf": lambda _, t, **values: self.cdf(NUMPY, t, **values),
        }
        if with_pdf:
            members["pdf"] = lambda _, t, **values: self.pdf(NUMPY, t, **values)
        return type("Printed", (lb.Family,), members)


def weibull(m, t, c, k):
    return 1 - m.exp(-((k * t) ** c))


def weibull_pdf(m, t, c, k):
    return c * k**c * t ** (c - 1) * m.exp(-((k * t) ** c))


def expo(m, t, k):
    return 1 - m.exp(-k * t)


PRINTED = {
    "Lindley": Printed(
        lambda m, t, k: 1 - (1 + k * t / (1 + k)) * m.exp(-k * t),
        lambda m, t, k: k**2 / (1 + k) * (1 + t) * m.exp(-k * t),
    ),
    "power Lindley": Printed(
        lambda m, t, a, k: 1 - (k + 1 + k * t**a) / (k + 1) * m.exp(-k * t**a),
        lambda m, t, a, k: a * k**2 / (k + 1) * (1 + t**a) * t ** (a - 1) * m.exp(-k * t**a),
    ),
    "exponentiated Lindley": Printed(
        lambda m, t, a, k: (1 - (1 + k + k * t) / (1 + k) * m.exp(-k * t)) ** a
    ),
    "inverse Lindley": Printed(
        lambda m, t, k: (1 + k / ((1 + k) * t)) * m.exp(-k / t),
        lambda m, t, k: k**2 / (1 + k) * (1 + t) / t**3 * m.exp(-k / t),
    ),
    "xgamma": Printed(
        lambda m, t, k: 1 - (1 + k + k * t + k**2 * t**2 / 2) / (1 + k) * m.exp(-k * t),
        lambda m, t, k: k**2 / (1 + k) * (1 + k * t**2 / 2) * m.exp(-k * t),
    ),
    "Chen": Printed(
        lambda m, t, k, b: 1 - m.exp(k * (1 - m.exp(t**b))),
        lambda m, t, k, b: k * b * t ** (b - 1) * m.exp(t**b + k * (1 - m.exp(t**b))),
    ),
    "Nadarajah-Haghighi": Printed(
        lambda m, t, a, k: 1 - m.exp(1 - (1 + k * t) ** a),
        lambda m, t, a, k: a * k * (1 + k * t) ** (a - 1) * m.exp(1 - (1 + k * t) ** a),
    ),
    "generalized exponential": Printed(
        lambda m, t, a, k: expo(m, t, k) ** a,
        lambda m, t, a, k: a * k * m.exp(-k * t) * expo(m, t, k) ** (a - 1),
    ),
    "alpha power exponential": Printed(
        lambda m, t, a, k: (a ** expo(m, t, k) - 1) / (a - 1),
        lambda m, t, a, k: m.log(a) / (a - 1) * k * m.exp(-k * t) * a ** expo(m, t, k),
    ),
    "Marshall-Olkin Weibull": Printed(
        lambda m, t, a, c, k: weibull(m, t, c, k) / (1 - (1 - a) * (1 - weibull(m, t, c, k))),
        lambda m, t, a, c, k: (
            a * weibull_pdf(m, t, c, k) / (1 - (1 - a) * m.exp(-((k * t) ** c))) ** 2
        ),
    ),
    "Kumaraswamy Weibull": Printed(
        lambda m, t, a, b, c, k: 1 - (1 - weibull(m, t, c, k) ** a) ** b,
        lambda m, t, a, b, c, k: (
            (a * b * weibull_pdf(m, t, c, k) * weibull(m, t, c, k) ** (a - 1))
            * (1 - weibull(m, t, c, k) ** a) ** (b - 1)
        ),
    ),
    "beta exponential": Printed(
        lambda m, t, a, b, k: m.I(a, b, expo(m, t, k)),
        lambda m, t, a, b, k: k / m.beta(a, b) * m.exp(-b * k * t) * expo(m, t, k) ** (a - 1),
    ),
    "gamma Lomax": Printed(lambda m, t, a, b, k: m.P(a, -m.log(1 - (1 - (1 + k * t) ** -b)))),
    "Stacy": Printed(
        lambda m, t, a, c, k: m.P(a, (k * t) ** c),
        lambda m, t, a, c, k: c * k * (k * t) ** (a * c - 1) * m.exp(-((k * t) ** c)) / m.gamma(a),
    ),
    "odd log-logistic exponential": Printed(
        lambda m, t, a, k: expo(m, t, k) ** a / (expo(m, t, k) ** a + (1 - expo(m, t, k)) ** a)
    ),
    "transmuted Weibull": Printed(
        lambda m, t, p, c, k: (1 + p) * weibull(m, t, c, k) - p * weibull(m, t, c, k) ** 2,
        lambda m, t, p, c, k: weibull_pdf(m, t, c, k) * (1 + p - 2 * p * weibull(m, t, c, k)),
        ranges={"p": (-1, 1)},
    ),
    "exponential Poisson": Printed(
        lambda m, t, a, k: (m.exp(a * m.exp(-k * t)) - m.exp(a)) / (1 - m.exp(a)),
        lambda m, t, a, k: a * k / (1 - m.exp(-a)) * m.exp(-a - k * t + a * m.exp(-k * t)),
    ),
    "exponential logarithmic": Printed(
        lambda m, t, p, k: 1 - m.log(1 - (1 - p) * m.exp(-k * t)) / m.log(p), ranges={"p": (0, 1)}
    ),
    "Birnbaum-Saunders": Printed(lambda m, t, a, b: m.Phi((m.sqrt(t / b) - m.sqrt(b / t)) / a)),
    "half-normal": Printed(
        lambda m, t, s: m.erf(t / (s * m.sqrt(2))),
        lambda m, t, s: m.sqrt(2 / m.pi) / s * m.exp(-(t**2) / (2 * s**2)),
    ),
    "power lognormal": Printed(lambda m, t, a, s, b: 1 - (1 - m.Phi(m.log(t / b) / s)) ** a),
    "inverse Gaussian": Printed(
        lambda m, t, b, k: (
            m.Phi(m.sqrt(k / t) * (t / b - 1))
            + m.exp(2 * k / b) * m.Phi(-m.sqrt(k / t) * (t / b + 1))
        ),
        lambda m, t, b, k: (
            m.sqrt(k / (2 * m.pi * t**3)) * m.exp(-k * (t - b) ** 2 / (2 * b**2 * t))
        ),
    ),
    "sine exponential": Printed(
        lambda m, t, k: m.sin(m.pi / 2 * expo(m, t, k)),
        lambda m, t, k: m.pi / 2 * k * m.exp(-k * t) * m.cos(m.pi / 2 * expo(m, t, k)),
    ),
    "tangent exponential": Printed(lambda m, t, k: m.tan(m.pi / 4 * expo(m, t, k))),
    "power half-Cauchy": Printed(lambda m, t, a, b: 2 / m.pi * m.atan((t / b) ** a)),
    "Topp-Leone exponential": Printed(
        lambda m, t, a, k: expo(m, t, k) ** a * (2 - expo(m, t, k)) ** a
    ),
    "inverse Weibull": Printed(
        lambda m, t, a, b: m.exp(-a * t**-b),
        lambda m, t, a, b: a * b * t ** (-b - 1) * m.exp(-a * t**-b),
    ),
    "inverted exponentiated Rayleigh": Printed(lambda m, t, a, b: 1 - (1 - m.exp(-b / t**2)) ** a),
    "Dagum": Printed(lambda m, t, a, b, p: (1 + (t / b) ** -a) ** -p),
    "exponentiated half-logistic": Printed(
        lambda m, t, a, k: ((1 - m.exp(-k * t)) / (1 + m.exp(-k * t))) ** a
    ),
    "Weibull exponential": Printed(
        lambda m, t, a, b, k: 1 - m.exp(-a * (expo(m, t, k) / (1 - expo(m, t, k))) ** b)
    ),
    "two exponentials": Printed(
        lambda m, t, p, a, b: 1 - p * m.exp(-a * t) - (1 - p) * m.exp(-b * t), ranges={"p": (0, 1)}
    ),
    "Kumaraswamy": Printed(
        lambda m, t, a, b: 1 - (1 - t**a) ** b,
        lambda m, t, a, b: a * b * t ** (a - 1) * (1 - t**a) ** (b - 1),
        support=(0, 1),
    ),
    "Topp-Leone": Printed(lambda m, t, a: (2 * t - t**2) ** a, support=(0, 1)),
    "unit Weibull": Printed(lambda m, t, a, b: m.exp(-a * (-m.log(t)) ** b), support=(0, 1)),
    "unit Lindley": Printed(
        lambda m, t, k: 1 - (1 - k * t / ((1 + k) * (t - 1))) * m.exp(-k * t / (1 - t)),
        lambda m, t, k: k**2 / (1 + k) * (1 - t) ** -3 * m.exp(-k * t / (1 - t)),
        support=(0, 1),
    ),
    "Pareto": Printed(
        lambda m, t, a: 1 - (2 / t) ** a, lambda m, t, a: a * 2**a / t ** (a + 1), (2, np.inf)
    ),
}


def exact_logs(printed, x, u, digits=400):
    """(log H, log h, log f) at log time x, by mpmath; None where its digits do not suffice."""
    with mp.workdps(digits):
        values = {}
        for name in printed.names:
            low, high = printed.ranges.get(name, (0, np.inf))
            grown = mp.exp(float(u[name]))
            values[name] = grown if high == np.inf else low + (high - low) * grown / (1 + grown)
        t, step = mp.exp(x), mp.mpf(10) ** (-digits // 4)
        cdf, later = (printed.cdf(MPMATH, each, **values) for each in (t, t * (1 + step)))
        if min(cdf, 1 - cdf, (later - cdf) / step) < mp.mpf(10) ** (-digits // 2):
            return None
        log_density, cumulative = mp.log((later - cdf) / (t * step)), -mp.log1p(-cdf)
        return float(mp.log(cumulative)), float(log_density + cumulative), float(log_density)
