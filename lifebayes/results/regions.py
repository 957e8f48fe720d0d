"""The joint region of two parameters: by likelihood ratio, or of highest posterior density."""

from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError, choice, collect_warnings, warn
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.mle import MaximumFit
from lifebayes.fitted.sandwich import SandwichFit, warn_of_independence
from lifebayes.fitted.spacings import SpacingsFit
from lifebayes.inference.compression import sketch
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.numerics.links import POSITIVE, REAL, Link
from lifebayes.plots.regions import Region
from lifebayes.plots.scales import LINEAR, SKEW_LEVELS, readable_scale
from lifebayes.results.ridge_mesh import Mesh, ridge_mesh

Pair = tuple[str, str]

_SHAPE, _PROFILED_SHAPE = (121, 61), (51, 21)  # lines and nodes; a profile climbs at every node
_FARTHEST = 40.0  # standard deviations, to which a region is followed along a real parameter
# Along a logarithm it is followed for five of them, but for 30 decades at least and 100 at most.
_LOG_REACH, _LOG_REACHES = 5.0, np.log([1e30, 1e100])
_OPEN_LOG_REACHES = np.log([1e7, 1e100])  # if it does not close, more would only squeeze the peak
_WHOLE_REACH = 1e4  # standard deviations, within which even a heavy tail has nearly all its mass
_EDGE_DEPTH = 14.0  # a log density this far down leaves well under 1e-3 of the mass outside
_BINS = 121  # on each axis, for the draws
_DRAWS, _BANDWIDTH = 20_000, 0.25  # in standard deviations, about Scott's rule for so many draws
_WIDE = np.log(2)  # a standard deviation of a logarithm, or of log odds
_IN_COORDINATES = ", in logs"
_LOWEST = -1e3  # a height for nodes at which the data are impossible, to interpolate from


def joint_region(fit: Fit, param: Any, alpha: float) -> Region:
    if not isinstance(fit, MaximumFit | PosteriorFit) or fit.parts:
        raise LifeBayesError("Each mode has its own parameters. Use causes[mode].plot('contour').")
    pair, level = _pair(fit, param), f"{100 * (1 - alpha):g}%"
    if isinstance(fit, MaximumFit):
        mesh, kind = _likelihood_ratio(fit, pair, alpha)
    elif _has_own_density(fit):
        mesh, kind = _highest_density(fit, pair, alpha)
    else:
        mesh, kind = _smoothed(fit, pair, alpha)
    if mesh.is_open:
        warn(
            f"The {level} region is drawn open: it runs to the end of a parameter's range, or"
            " further than the plot follows it."
        )
    links = fit.problem.model.links
    quantities = dict(zip(fit.problem.names, fit.parameters, strict=True))
    # A threshold is read against the ages, and 0 is an ordinary value of it.
    across, up = (links[name] == POSITIVE and name != THRESHOLD for name in pair)
    return Region(
        pair,
        (links[pair[0]], links[pair[1]]),
        mesh.u,
        np.fmax(mesh.height, _LOWEST),
        f"{level} {kind}",
        np.concatenate([fit.estimate(quantities[name]) for name in pair]),
        _estimator(fit),
        (across, up),
    )


def _estimator(fit: Fit) -> str:
    if isinstance(fit, PosteriorFit):
        return f"estimate, {fit.loss!r}"
    return "MPS estimate" if isinstance(fit, SpacingsFit) else "MLE"


def _pair(fit: Fit, param: Any) -> Pair:
    names = fit.problem.names
    if len(names) < 2:
        raise LifeBayesError(
            f"A contour plot needs two free parameters, and this fit has only {names[0]}. For its"
            " interval use conf_int()."
        )
    param = names[:2] if param is None else param
    if not isinstance(param, list | tuple) or len(param) != 2 or param[0] == param[1]:
        raise LifeBayesError(f"A contour plot takes two parameters, as in param={names[:2]}.")
    return choice("free parameter", param[0], names), choice("free parameter", param[1], names)


def _reach(links: list[Link], covariance: Array, in_logs: Array = _LOG_REACHES) -> Array:
    """How far along each coordinate a region is drawn."""
    sd = np.sqrt(np.diag(covariance))
    real = [link == REAL for link in links]
    return np.asarray(np.where(real, _FARTHEST * sd, np.clip(_LOG_REACH * sd, *in_logs)))


def _profiled(held: Likelihood, start: Array) -> Array:
    """The greatest log-likelihood at each node. Far nodes have none, and their supremum serves."""
    # The full search would take minutes, so the fit's own peak is followed.
    if not held.model.one_shape:
        return climb(held, start).value
    with collect_warnings():
        return Maximum(held, start).peak.value


def _likelihood_ratio(fit: MaximumFit, pair: Pair, alpha: float) -> tuple[Mesh, str]:
    """log L above its peak less χ²(2) / 2, which is -log alpha. Other parameters are profiled."""
    fit.middle(fit.parameters[0])  # refuses a fit that has no estimate
    if isinstance(fit, SandwichFit):
        warn_of_independence("A likelihood-ratio region")
    likelihood, peak = fit.maximum.likelihood, fit.maximum.peak
    if THRESHOLD in likelihood.model.ages and THRESHOLD in likelihood.names:
        raise LifeBayesError(
            "With a free threshold the likelihood ratio gives no region of known level. Hold the"
            " threshold with fixed=, or plot a Bayes fit."
        )
    places = [likelihood.names.index(name) for name in pair]
    others = [i for i in range(len(likelihood.names)) if i not in places]
    shape, top = _SHAPE, peak.value[0]
    if others:  # a long sample's sketch is far closer than a plot can show
        shape, likelihood = _PROFILED_SHAPE, sketch(likelihood)
        top = likelihood(likelihood.point(peak.u))[0]
    centre, covariance = peak.u[places, 0], peak.covariance[0][np.ix_(places, places)]

    def height(u: Array) -> Array:
        point = dict(zip(pair, u, strict=True))
        if others:
            across = peak.covariance[0][np.ix_(others, places)]
            start = peak.u[others] + across @ np.linalg.solve(covariance, u - centre[:, None])
            value = _profiled(likelihood.tiled(u.shape[1]).holding(point), start)
        else:
            value = likelihood({**likelihood.held, **point})
        return np.asarray(value - top - np.log(alpha))

    links = [likelihood.model.links[name] for name in pair]
    reach, open_reach = _reach(links, covariance), _reach(links, covariance, _OPEN_LOG_REACHES)
    mesh = ridge_mesh(height, centre, covariance, reach, shape)
    if mesh.is_open and (open_reach < reach).any():
        mesh = ridge_mesh(height, centre, covariance, open_reach, shape)
    kind = "product-of-spacings" if isinstance(fit, SpacingsFit) else "likelihood-ratio"
    return mesh, f"{kind} region, profiled" if others else f"{kind} region"


def _has_own_density(fit: PosteriorFit) -> bool:
    """Whether the posterior is likelihood times prior in two parameters, and no mixture of such."""
    priors = fit.posterior.target.priors
    return len(fit.priors) == 2 and all(priors.get(name) is p for name, p in fit.priors.items())


def _log_slope(fit: Fit, point: Point, pair: Pair) -> Array:
    """The log Jacobian from the pair's coordinates to their values."""
    first, second = (fit.problem.model.links[name].log_slope(point[name]) for name in pair)
    return np.ravel(first + second)


def _highest_density(fit: PosteriorFit, pair: Pair, alpha: float) -> tuple[Mesh, str]:
    """The density of the parameters themselves, above the level that encloses 1 - alpha.

    If either is very skewed, that density is highest near 0, where there is hardly any mass. The
    density of the coordinates, which are logarithms as a rule, then takes its place.
    """
    target = fit.posterior.target
    skewed = any(
        readable_scale(each.link, fit.posterior.marginal(each).quantile(SKEW_LEVELS)[:, 0])
        is not LINEAR
        for each in fit.parameters
    )
    peak = target.peak(False)
    centre, covariance = peak.u[:, 0], peak.covariance[0]

    def of_coordinates(w: Array) -> Array:
        return np.asarray(np.fmax(target.log_density(w[..., None])[:, 0], -np.inf))

    def of_parameters(w: Array) -> Array:
        point = target.point(w[..., None])
        change = np.ravel(target.log_change_to_parameters(point)) - sum(
            target.links[name].log_slope(w[i]) for i, name in enumerate(target.names)
        )
        if skewed:
            change += _log_slope(fit, point, pair)
        return np.asarray(np.fmax(of_coordinates(w) + change, -np.inf))

    floor, sd = of_coordinates(peak.u)[0] - _EDGE_DEPTH, np.sqrt(np.diag(covariance))
    whole = ridge_mesh(
        lambda w: of_coordinates(w) - floor, centre, covariance, _WHOLE_REACH * sd, (_BINS, _BINS)
    )
    density = of_parameters(whole.u.reshape(2, -1))
    order = np.argsort(density)
    below = np.cumsum((np.exp(whole.height) * whole.area).ravel()[order])
    level = density[order][np.searchsorted(below, alpha * below[-1])]

    reach = _reach([target.links[name] for name in target.names], covariance)
    w, height = ridge_mesh(lambda w: of_parameters(w) - level, centre, covariance, reach, _SHAPE)
    point = target.point(w.reshape(2, -1, 1))
    mesh = Mesh(np.array([point[name].reshape(height.shape) for name in pair]), height)
    return mesh, "highest posterior density region" + (_IN_COORDINATES if skewed else "")


def _smoothed(fit: PosteriorFit, pair: Pair, alpha: float) -> tuple[Mesh, str]:
    """A kernel estimate of the pair's density, above the level that encloses 1 - alpha of draws.

    Where the draws spread widely, it is the density of the coordinates. That of the parameters
    would magnify the few draws near the end of a range into a ragged edge.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    drawn = fit.posterior.sample(_DRAWS, np.random.default_rng(0))
    u = np.array([np.broadcast_to(drawn[name].ravel(), _DRAWS) for name in pair])
    for name, values in zip(pair, u, strict=True):
        if np.ptp(values) == 0:
            raise LifeBayesError(
                f"{name} has a single value under this fit, so there is no region to plot."
            )
    centre, factor = u.mean(axis=1, keepdims=True), cholesky(np.cov(u)[None])[0]
    z = np.linalg.solve(factor, u - centre)
    reach = np.abs(z).max() + 4 * _BANDWIDTH
    step = 2 * reach / _BINS
    counts = np.histogram2d(z[0], z[1], _BINS, [(-reach, reach)] * 2)[0]
    middles = step * (np.arange(_BINS) + 0.5) - reach
    mesh = centre + factor @ np.array(np.meshgrid(middles, middles, indexing="ij")).reshape(2, -1)
    links = fit.problem.model.links
    wide = any(
        links[name] != REAL and sd > _WIDE for name, sd in zip(pair, u.std(axis=1), strict=True)
    )
    slope = 0.0 if wide else _log_slope(fit, dict(zip(pair, mesh, strict=True)), pair)
    density = np.log(gaussian_filter(counts, _BANDWIDTH / step)).ravel() - slope
    height = np.fmax(density, _LOWEST).reshape(counts.shape)
    level = np.quantile(map_coordinates(height, (z + reach) / step - 0.5, order=1), alpha)
    kind = "credible region, from smoothed draws" + (_IN_COORDINATES if wide else "")
    return Mesh(mesh.reshape(2, *counts.shape), height - level), kind
