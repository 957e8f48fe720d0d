"""The curves of a Bayes fit's own plots: prior and posterior, the chains, and sensitivity."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lifebayes.errors import LifeBayesError, collect_warnings
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.posteriors.assignment import stated_name, working_link
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS
from lifebayes.inference.posteriors.sampling.mcmc import Chains
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Band, Curve, Style
from lifebayes.plots.posteriors import (
    plot_autocorrelation,
    plot_density,
    plot_sensitivity,
    plot_trace,
)
from lifebayes.plots.scales import LINEAR, SKEW_LEVELS, Scale, readable_scale, scale_in_use
from lifebayes.priors import Contaminated, EBayes, EmpiricalBayes, OnQuantile
from lifebayes.results.joint import chain_values
from lifebayes.results.robustness import chosen_contamination, sensitivity_table
from lifebayes.results.targets import one_target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAYES_PLOTS = ("posterior", "trace", "autocorrelation", "sensitivity")
_NOTED_BEYOND = 0.02  # of a posterior's mass, which a long, low tail can hide


def plot_bayes(
    fit: PosteriorFit, kind: str, style: Style, at: Any, t: Any, param: str | None
) -> "Axes":
    if fit.parts and (kind != "sensitivity" or t is None):
        return _of_modes(fit, kind, style, at, t, param)
    if kind == "sensitivity":
        eps = np.linspace(0, 1, 21)
        table = sensitivity_table(fit, eps, t, param, at)
        band = Band(
            Curve(
                eps, table["estimate"].to_numpy(), style.name_or(f"ML-II estimate, {fit.loss!r}")
            ),
            table[["lower", "upper"]].to_numpy().T,
            "posterior means over the class",
        )
        return plot_sensitivity(style, band, table.columns.name)
    quantity = _target(fit, at, t, param)
    if kind == "posterior":
        return _posterior(fit, quantity, style)
    chains = _chains(fit, quantity)
    if kind == "autocorrelation":
        return plot_autocorrelation(style, chains, quantity.name)
    scale = readable_scale(quantity.link, np.quantile(chains, SKEW_LEVELS, method="nearest"))
    return plot_trace(style, chains, quantity.name, scale)


def _target(fit: PosteriorFit, at: Any, t: Any, param: str | None) -> Quantity:
    """R(t), a parameter, or a life such as B10 that has a prior of its own."""
    for prior in fit.priors.values():
        if t is None and isinstance(prior, OnQuantile) and param == prior.name:
            return replace(fit.quantities(at).quantile(prior.percent / 100), title=prior.name)
    return one_target(fit, t, fit.problem.names[0] if param is None else param, at)


def _of_modes(fit: PosteriorFit, kind: str, style: Style, at: Any, t: Any, param: Any) -> "Axes":
    """The whole unit has a posterior of R(t). Parameters, chains and priors belong to one mode."""
    if t is not None:
        if kind == "posterior":
            return _posterior(fit, one_target(fit, t, "", at), style)
        raise LifeBayesError(
            f"Each mode has its own {kind} plot of R(t). Use causes[mode].plot({kind!r}, t=...)."
        )
    mode, name = fit.part_and_name(fit.problem.names[0] if param is None else param)
    return plot_bayes(fit.parts[mode], kind, style._replace(label=style.name_or(mode)), at, t, name)


class _PriorDensity(NamedTuple):
    height: Array
    label: str
    proper: bool = True


def _prior_density(fit: PosteriorFit, quantity: Quantity, v: Array) -> _PriorDensity | None:
    """The prior's density of a quantity; for an improper prior, its shape where it has one."""
    if fit.parts:
        return None
    priors = {
        name: prior.base if isinstance(prior, Contaminated) else prior
        for name, prior in fit.priors.items()
        if not isinstance(prior, EmpiricalBayes)
    }
    label = "base prior" if chosen_contamination(fit) else "prior"
    # The prior of a life such as B10 is filed under the time scale, and is not the scale's own.
    own = {stated_name(name, prior): prior for name, prior in priors.items()}.get(quantity.name)
    life = isinstance(own, OnQuantile)
    if isinstance(own, OnQuantile):
        own = own.prior
    if own is not None and not own._refers_to():
        link = (
            working_link(own, quantity.link) if life else fit.posterior.target.links[quantity.name]
        )
        density = np.exp(own._log_density(link.inverse(quantity.link.value(v)), link, {}))
        label = label if own._proper else "prior (improper, rescaled)"
        return _PriorDensity(np.nan_to_num(density), label, own._proper)
    if not all(prior._proper and not isinstance(prior, EBayes) for prior in priors.values()):
        return None
    method = "exact" if len(priors) <= MOST_PARAMETERS else "auto"
    with collect_warnings():  # a drawn curve needs few digits
        unseen = build_posterior(
            fit.problem.likelihood.without_data(), priors, method, np.random.default_rng(0)
        )
        marginal = unseen.marginal(quantity)
        marginal.sharpen(v[:: len(v) // 4])
        return _PriorDensity(np.exp(marginal.log_density(v)), label)


def _posterior(fit: PosteriorFit, quantity: Quantity, style: Style) -> "Axes":
    marginal = fit.posterior.marginal(quantity)
    if isinstance(marginal, Constant) or isinstance(fit.priors.get(quantity.name), EmpiricalBayes):
        raise LifeBayesError(
            f"{quantity.name} has a single value under this fit, so there is no density to plot."
        )
    scale = scale_in_use(style.ax) or readable_scale(
        quantity.link, marginal.quantile(SKEW_LEVELS)[:, 0]
    )
    x = scale.link.value(_positions(marginal, quantity, scale))
    stretch = scale.unit * np.exp(scale.link.log_slope(scale.link.inverse(x)))
    v = quantity.link.inverse(x)[:, None]
    density = (marginal.pdf(v) * np.exp(-quantity.link.log_slope(v)))[:, 0] * stretch
    prior = None
    if (known := _prior_density(fit, quantity, v)) is not None:
        height = known.height[:, 0] * stretch
        if not known.proper:
            height = 0.3 * density.max() * height / height[density.argmax()]
        prior = Curve(x, height, known.label)
    mark = float(fit.estimate(quantity)[0]), f"estimate, {fit.loss!r}"
    beyond = 1 - np.ptp(marginal.cdf(v[[0, -1]]))
    name = "posterior"
    if scale is not LINEAR and beyond > _NOTED_BEYOND:
        name += f" ({beyond:.0%} is beyond the axis)"
    return plot_density(style, Curve(x, density, name), prior, mark, quantity.name, scale)


def _positions(marginal: Marginal, quantity: Quantity, scale: Scale) -> Array:
    """Evenly along an axis, across all the posterior but its far tails."""
    ends = max(quantity.link.low, scale.ends[0]), min(quantity.link.high, scale.ends[1])
    quantiles = np.clip(marginal.quantile([0.001, 0.25, 0.75, 0.999])[:, 0], *ends)
    low, first, third, high = scale.link.inverse(quantiles)
    if low == high:
        raise LifeBayesError(
            f"Nearly all the posterior of {quantity.name} rounds to {quantiles[0]:.12g}, so there"
            " is no density to plot."
        )
    fence = 5 * (third - first) or np.inf
    low, high = max(low, first - fence), min(high, third + fence)
    margin = 0.15 * (high - low)
    shown = np.clip([low - margin, high + margin], *scale.link.inverse(np.array(ends)))
    return np.linspace(shown[0], shown[1], 202)[1:-1]


def _chains(fit: PosteriorFit, quantity: Quantity) -> Array:
    """(chains, draws)."""
    samplers = fit.posterior.find(Chains)
    if not samplers:
        raise LifeBayesError(
            "Only a fit with method='mcmc' has chains to plot. For this fit use plot('posterior')."
        )
    shape = samplers[0].chains.shape[1:-1]
    return chain_values(
        fit.posterior, lambda u: np.broadcast_to(quantity.value(u), shape), np.random.default_rng(0)
    )
