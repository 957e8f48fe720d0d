"""Plots of a Bayes fit: prior against posterior, the chains, and sensitivity."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lifebayes.errors import LifeBayesError, collect_warnings
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.posteriors.contamination import Mixture
from lifebayes.inference.posteriors.exact import MOST_PARAMETERS
from lifebayes.inference.posteriors.marginal import Constant
from lifebayes.inference.posteriors.mcmc import Chains
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import axes, literal
from lifebayes.priors import Contaminated, EmpiricalBayes
from lifebayes.results.bayes import BayesResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAYES_PLOTS = ("posterior", "trace", "autocorrelation", "sensitivity")
_CHAINS_SHOWN, _LAGS = 4, 50


def _prior_density(results: BayesResults, quantity: Quantity, v: Array) -> tuple[Array, str] | None:
    """The prior's density of a quantity; for an improper prior, its shape where it has one."""
    posterior = results._posterior
    priors = {
        name: prior.base if isinstance(prior, Contaminated) else prior
        for name, prior in results._priors.items()
        if not isinstance(prior, EmpiricalBayes)
    }
    label = "base prior" if posterior.find(Mixture) or results.contamination else "prior"
    own = priors.get(quantity.name)
    if own is not None and not isinstance(getattr(own, "rate", None), str):
        link = posterior.target.links[quantity.name]
        density = np.exp(own._log_density(link.inverse(quantity.link.value(v)), link, {}))
        return np.nan_to_num(density), label if own._proper else "prior (improper, rescaled)"
    if not all(prior._proper for prior in priors.values()):
        return None
    method = "exact" if len(priors) <= MOST_PARAMETERS else "auto"
    with collect_warnings():  # a drawn curve needs few digits
        unseen: Posterior = build_posterior(
            posterior.target.likelihood.without_data(), priors, method, np.random.default_rng(0)
        )
        marginal = unseen.marginal(quantity)
        marginal.sharpen(v[:: len(v) // 4])
        return np.exp(marginal.log_density(v)), label


def _posterior(results: BayesResults, quantity: Quantity, ax: "Axes | None") -> "Axes":
    marginal = results._posterior.marginal(quantity)
    if isinstance(marginal, Constant) or isinstance(
        results._priors.get(quantity.name), EmpiricalBayes
    ):
        raise LifeBayesError(
            f"{quantity.name} has a single value under this fit, so there is no density to plot."
        )
    low, first, third, high = marginal.quantile([0.001, 0.25, 0.75, 0.999])[:, 0]
    low, high = max(low, first - 5 * (third - first)), min(high, third + 5 * (third - first))
    margin = 0.15 * (high - low)
    x = np.linspace(
        max(low - margin, quantity.link.low), min(high + margin, quantity.link.high), 202
    )[1:-1]
    v = quantity.link.inverse(x)[:, None]
    density = (marginal.pdf(v) * np.exp(-quantity.link.log_slope(v)))[:, 0]
    prior = _prior_density(results, quantity, v)
    ax = axes(ax)
    (line,) = ax.plot(x, density, label="posterior")
    ax.fill_between(x, density, color=line.get_color(), alpha=0.2, linewidth=0)
    if prior is not None:
        height = prior[0][:, 0]
        ax.plot(
            x,
            (
                height
                if "improper" not in prior[1]
                else 0.3 * density.max() * height / height[density.argmax()]
            ),
            "--",
            label=prior[1],
        )
    ax.axvline(
        results._estimate(quantity, None),
        color="black",
        linewidth=1,
        linestyle=":",
        label=literal(f"estimate, {results._loss!r}"),
    )
    ax.set(xlabel=literal(quantity.name), ylabel="density", ylim=(0, 1.25 * density.max()))
    ax.legend()
    return ax


def _chains(results: BayesResults, quantity: Quantity) -> Array:
    """(chains, draws). Under a mixture, each draw comes from one part's chains, by its weight."""
    samplers = results._posterior.find(Chains)
    if not samplers:
        raise LifeBayesError(
            "Only a fit with method='mcmc' has chains to plot. For this fit use plot('posterior')."
        )
    values = [
        np.broadcast_to(quantity.value(each.target.point(each.chains)), each.chains.shape[1:])[
            ..., 0
        ]
        for each in samplers
    ]
    if len(values) == 1:
        return values[0]
    weight = results._posterior.find(Mixture)[0].base_weight[0]
    return np.where(np.random.default_rng(0).random(values[0].shape) < weight, *values)


def plot_bayes(
    results: BayesResults, kind: str, ax: "Axes | None", at: Any, t: Any, param: str | None
) -> "Axes":
    if kind == "sensitivity":
        table = results.sensitivity(np.linspace(0, 1, 21).tolist(), t, param=param, at=at)
        ax = axes(ax)
        (line,) = ax.plot(
            table.index, table["estimate"], label=literal(f"ML-II estimate, {results._loss!r}")
        )
        ax.fill_between(
            table.index,
            table["lower"],
            table["upper"],
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
            label="posterior means over the class",
        )
        ax.set(xlabel="contamination ε", ylabel=literal(table.columns.name), xlim=(0, 1))
        ax.legend()
        return ax
    quantity = results._one_target(t, results.model._names[0] if param is None else param, at)
    if kind == "posterior":
        return _posterior(results, quantity, ax)
    chains = _chains(results, quantity)
    ax = axes(ax)
    if kind == "trace":
        for i, chain in enumerate(chains[:_CHAINS_SHOWN], start=1):
            ax.plot(chain, linewidth=0.5, alpha=0.8, label=f"chain {i}")
        ax.set(
            xlabel=f"draw after warm-up ({_CHAINS_SHOWN} of {len(chains)} chains)",
            ylabel=literal(quantity.name),
        )
        ax.legend(ncols=_CHAINS_SHOWN, fontsize="small")
    else:
        from arviz_stats.base import array_stats

        ax.bar(
            np.arange(_LAGS + 1), array_stats.autocorr(chains).mean(axis=0)[: _LAGS + 1], width=0.6
        )
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(xlabel="lag", ylabel=literal(f"autocorrelation of {quantity.name}"))
    return ax
