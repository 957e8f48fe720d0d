"""Randomised Sobol' points through the posteriors of independent blocks of parameters.

Each block's posterior is already a set of weighted nodes: a rule of quadrature, or draws. A joint
point takes one node of each block. The node is chosen by inverting the nodes' distribution one
coordinate at a time (Rosenblatt, 1952), so points that are even in the unit cube give nodes that
are even in the posterior, however skew it is and however many blocks there are.

The Sobol' sequence is scrambled several times over, and each scramble has nodes of its own: its
share of the draws, or copies of the rule that are shifted at random (Cranley and Patterson, 1976).
So the scrambles give independent answers, whose spread is the whole error (Owen, 1997), even for a
function with a step between two nodes.
"""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import qmc

from lifebayes.inference.blocks import joined
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.base import Derived, Posterior
from lifebayes.inference.posteriors.data_priors.blend import Blend
from lifebayes.inference.posteriors.rules.exact import Quadrature
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, Point

GOAL = 0.005
"""The error, in posterior standard deviations, at which no more points are taken."""
SCRAMBLES = 8
_STANDARD_ERRORS = 3.5  # Student's t for 99%, on the scrambles' seven degrees of freedom
_SHIFT = 0.25  # its sd, in posterior sds: about half the gap between a rule's nodes
_NODES_IN_SCRAMBLE, _MOST_COPIES = 2048, 8  # a small rule is shifted several times for each
# The width, in sds, over which a block's nodes are thick. It only sets how finely they are sliced:
# ten times as much doubled the errors in a trial, and they were still stated.
_BULK = 5.0


def scramble_error(terms: Array, weights: Array) -> Array:
    """A bound on the error of the ratio R = Σ terms / Σ weights, for terms (..., points).

    With T_k and W_k the sums over scramble k of m, Var R ≈ m / (m - 1) Σ (T_k - R W_k)² / (Σ W)².
    """
    ratio = terms.sum(axis=-1, keepdims=True) / weights.sum()
    residuals = (terms - ratio * weights).reshape(*terms.shape[:-1], -1, SCRAMBLES).sum(axis=-2)
    variance = SCRAMBLES / (SCRAMBLES - 1) * (residuals**2).sum(axis=-1)
    return np.asarray(_STANDARD_ERRORS * np.sqrt(variance) / weights.sum())


def _components(posterior: Posterior, share: float = 1.0) -> list[tuple[Posterior, float]]:
    """The posteriors with one density each of which this is a mixture, and their shares."""
    if isinstance(posterior, Derived):
        return _components(posterior.full, share)
    if isinstance(posterior, Blend):
        parts = zip(posterior.parts, posterior.weights[:, 0], strict=True)
        return [each for part, weight in parts for each in _components(part, share * weight)]
    return [(posterior, share)]


class _Component:
    """A density's nodes (d, n): `w` in its own coordinates, and `z` in standardised ones.

    `scramble` says to which scramble each node belongs. All their `weights` together sum to 1.
    """

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.target = posterior.target
        if isinstance(posterior, Draws):
            self.w, self.weights = posterior.w[..., 0], posterior.weights[:, 0]
        else:
            assert isinstance(posterior, Quadrature)
            self.w, self.weights = posterior.heavy_nodes()
        self.z = self.w
        if len(self.w):
            rough = Standardised(self.target, self._moments_as_peak())
            self._coordinates = rough.recentred(
                np.nan_to_num(self._standardised(rough)), self.weights
            )
            self.z = self._standardised(self._coordinates)
        if isinstance(posterior, Draws):
            self.scramble = rng.permutation(len(self.weights)) % SCRAMBLES
        else:
            self._shift(rng)

    def _shift(self, rng: np.random.Generator) -> None:
        """Replace the rule by shifted copies. A shift δ multiplies weights by p(z + δ) / p(z)."""
        (d, n), (_, log_density) = self.z.shape, self.weigh(self.z)
        copies = SCRAMBLES * int(np.clip(_NODES_IN_SCRAMBLE // n, 1, _MOST_COPIES))
        shifts = _SHIFT * rng.standard_normal((d, copies, 1))
        self.z = (self.z[:, None] + shifts).reshape(d, copies * n)
        self.w, shifted = self.weigh(self.z)
        ratios = np.exp(shifted.reshape(copies, n) - log_density)
        weights = self.weights * np.where(np.isfinite(ratios), ratios, 0.0)
        self.weights = (weights / weights.sum(axis=1, keepdims=True)).ravel() / copies
        self.scramble = np.repeat(np.arange(copies) % SCRAMBLES, n)

    def _moments_as_peak(self) -> Peak:
        """The mean and the covariance serve in place of a mode, which there may not be."""
        mean = (self.w @ self.weights)[:, None]
        peak = Peak.unfinished(mean, np.eye(len(mean)))
        peak.spread[0] = (self.w - mean) * self.weights @ (self.w - mean).T
        return peak

    def _standardised(self, coordinates: Standardised) -> Array:
        z = np.linalg.inv(coordinates.factor) @ (
            coordinates.straightened(self.w) - coordinates.mean
        )
        return np.where(np.isfinite(z), z, np.nan)

    def weigh(self, z: Array) -> tuple[Array, Array]:
        """w (d, n) and the log density of z (d, n), up to a constant."""
        if not len(z):
            return z, np.zeros(z.shape[1])
        w, log_density = self._coordinates.weigh(z)
        if self.target is not self._coordinates.target:
            log_ratio = self.target.log_density(w) - self._coordinates.target.log_density(w)
            log_density += log_ratio[:, 0]
        return w[..., 0], log_density

    def reweighted(self, target: Target) -> Self:
        """The same nodes, weighted for a density that differs a little."""
        other, w = copy.copy(self), self.w[..., None]
        ratios = np.exp(target.log_density(w) - self.target.log_density(w)).ravel()
        weights = self.weights * np.nan_to_num(ratios)
        other.target, other.weights = target, weights / weights.sum()
        return other


class _Block:
    """One block's nodes, and the means to choose among them.

    Limits and variances depend on the tails, so a share of the choices is made in proportion to the
    square roots of the weights. The `importance` of a node, weight / chance, corrects for that.
    """

    def __init__(self, posterior: Posterior, tail_share: float, rng: np.random.Generator) -> None:
        posteriors, shares = zip(*_components(posterior), strict=True)
        self._components = [_Component(each, rng) for each in posteriors]
        self._w = np.hstack([each.w for each in self._components])
        self._z = np.hstack([each.z for each in self._components])
        scramble = np.concatenate([each.scramble for each in self._components])
        sizes = [len(each.weights) for each in self._components]
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self.dimension, self.weights = len(self._z), self._weights(shares)
        roots = np.sqrt(self.weights)
        chances = (1 - tail_share) * self.weights + tail_share * roots / roots.sum()
        self._chances = chances / np.bincount(scramble, chances)[scramble]
        self._order, self._edges = self._nested_cells(scramble)

    def _weights(self, shares: tuple[float, ...]) -> Array:
        pairs = zip(self._components, shares, strict=True)
        return np.concatenate([share * each.weights for each, share in pairs])

    def _nested_cells(self, scramble: Array) -> tuple[Array, list[Array]]:
        """An order of the nodes and, for each coordinate, the cumulative chances at cells' edges.

        A scramble's nodes are cut into slices by their first coordinate, each slice is cut by the
        second, and so on. For n nodes there are about n^(1/d) cuts each time, and the last cells
        are single nodes. The chances of scramble k run from k to k + 1.
        """
        z, d, n = np.nan_to_num(self._z), self.dimension, len(scramble) / SCRAMBLES
        slices = np.round(z[:-1] * n ** (1 / max(d, 1)) / _BULK)
        order = np.lexsort([*z[-1:], *slices[::-1], self._owner, scramble])
        order = order[self._chances[order] > 0]
        cumulative = np.append(0.0, np.cumsum(self._chances[order]))
        cut = (np.diff(scramble[order]) != 0) | (np.diff(self._owner[order]) != 0)
        edges = []
        for each in slices:
            cut |= np.diff(each[order]) != 0
            edges.append(cumulative[np.r_[True, cut, True]])
        return order, [*edges, cumulative]

    def choose(self, uniform: Array) -> Array:
        """The nodes for points (d, n) of the unit cube. Each coordinate picks a cell by chance."""
        low = np.arange(uniform.shape[1]) % SCRAMBLES
        high, cell = low + 1, low
        for u, edges in zip(uniform, self._edges, strict=False):
            cell = np.searchsorted(edges[:-1], low + u * (high - low), side="right") - 1
            low, high = edges[cell], edges[cell + 1]
        return np.asarray(self._order[cell])

    def importance(self, chosen: Array) -> Array:
        return np.asarray(SCRAMBLES * self.weights[chosen] / self._chances[chosen])

    def point(self, chosen: Array) -> Point:
        return self._components[0].target.point(self._w[:, chosen])

    def moved(self, chosen: Array, moves: Array) -> tuple[Point, Array]:
        """The points and log densities (m, n) after each of the moves (d, m) from each node."""
        z = self._z[:, None, chosen] + moves[..., None]
        w, log_density = np.empty(z.shape), np.empty(z.shape[1:])
        for k, component in enumerate(self._components):
            if count := np.count_nonzero(own := self._owner[chosen] == k):
                shape = (len(z), z.shape[1], count)
                own_w, own_density = component.weigh(z[..., own].reshape(len(z), shape[1] * count))
                w[..., own] = own_w.reshape(shape)
                log_density[:, own] = own_density.reshape(-1, count)
        return self._components[0].target.point(w), log_density

    def reweighted(self, posterior: Posterior) -> Self:
        posteriors, shares = zip(*_components(posterior), strict=True)
        other, pairs = copy.copy(self), zip(self._components, posteriors, strict=True)
        other._components = [own.reweighted(each.target) for own, each in pairs]
        other.weights = other._weights(shares)
        return other


class Choice(NamedTuple):
    """Joint points. They take turns among the scrambles, so that choices can be joined."""

    nodes: dict[str, Array]
    """By block, the index of each point's node."""
    weights: Array


class SobolPoints:
    """`known` holds further parameters, which have no posterior. Points are columns (n, 1)."""

    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        # With K blocks no point then has an importance above (1 - 1/K)^-K, which is 4 at most.
        tail_share = 1 / max(len(posteriors), 2)
        rng = np.random.default_rng([seed, 1])
        self._blocks = {name: _Block(each, tail_share, rng) for name, each in posteriors.items()}
        self._known, self._seed = known, seed
        self.sizes = np.array([block.dimension for block in self._blocks.values()])
        """The number of coordinates in each block."""

    def reweighted(self, name: str, posterior: Posterior) -> Self:
        """The same points, weighted for a slightly different posterior of one block."""
        other = copy.copy(self)
        other._blocks = self._blocks | {name: self._blocks[name].reweighted(posterior)}
        return other

    def _by_block(self, rows: Array) -> Iterator[tuple[str, _Block, Array]]:
        own_rows = np.split(rows, np.cumsum(self.sizes)[:-1])
        return zip(self._blocks, self._blocks.values(), own_rows, strict=True)

    def _columns(self, points: Mapping[str, Point]) -> Point:
        u = self._known | joined(points)
        return {name: np.reshape(each, (-1, 1)) for name, each in u.items()}

    def choose(self, begin: int, end: int) -> Choice:
        """The points from `begin` up to `end` of each scramble."""
        rng, d = np.random.default_rng(self._seed), int(self.sizes.sum())
        scrambles = [qmc.Sobol(d, rng=rng).random(end)[begin:].T for _ in range(SCRAMBLES)]
        uniform = np.stack(scrambles, axis=-1).reshape(d, (end - begin) * SCRAMBLES)
        nodes = {name: block.choose(own) for name, block, own in self._by_block(uniform)}
        weights = [block.importance(nodes[name]) for name, block in self._blocks.items()]
        return Choice(nodes, np.prod(weights, axis=0))

    def at(self, choice: Choice) -> Point:
        return self._columns({k: block.point(choice.nodes[k]) for k, block in self._blocks.items()})

    def moved(self, choice: Choice, moves: Array) -> tuple[Point, Array]:
        """Each of n points after each of the moves (d, m) in standardised coordinates.

        Gives m × n points, and their log densities (m, n) up to a constant for each of the n.
        """
        points, total = {}, np.zeros(1)
        for name, block, own in self._by_block(moves):
            points[name], log_density = block.moved(choice.nodes[name], own)
            total = total + log_density
        return self._columns(points), total

    @cached_property
    def centre(self) -> Point:
        """The point at each block's heaviest node."""
        heaviest = {k: np.array([block.weights.argmax()]) for k, block in self._blocks.items()}
        return {name: each[0] for name, each in self.at(Choice(heaviest, np.ones(1))).items()}
