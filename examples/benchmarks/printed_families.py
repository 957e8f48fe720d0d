"""Families as the literature prints them, with no care for rounding."""

import numpy as np

import lifebayes as lb


class Lindley(lb.Family):
    parameters = ["theta"]

    def cdf(self, t, theta):
        return 1 - (1 + theta + theta * t) / (1 + theta) * np.exp(-theta * t)


class Chen(lb.Family):
    parameters = ["lam", "beta"]

    def cumulative_hazard(self, t, lam, beta):
        return lam * np.expm1(t**beta)


class GeneralizedExponential(lb.Family):
    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return (1 - np.exp(-lam * t)) ** alpha


class NadarajahHaghighi(lb.Family):
    parameters = ["alpha", "lam"]

    def cdf(self, t, alpha, lam):
        return 1 - np.exp(1 - (1 + lam * t) ** alpha)


class MarshallOlkinWeibull(lb.Family):
    parameters = ["alpha", "beta", "lam"]

    def cdf(self, t, alpha, beta, lam):
        survival = np.exp(-((lam * t) ** beta))
        return (1 - survival) / (1 - (1 - alpha) * survival)


class KumaraswamyWeibull(lb.Family):
    parameters = ["a", "b", "c", "lam"]

    def cdf(self, t, a, b, c, lam):
        return 1 - (1 - (1 - np.exp(-((lam * t) ** c))) ** a) ** b
