"""The derivatives of a regression's log-likelihood, at a cost that is linear in its covariates.

A row feels all of a formula's coefficients through one number, its linear predictor. So each row is
differenced in its few predictors and the shapes alone, and the design carries the results over to
the coefficients.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.law import Law, Life
from lifebayes.inference.contributions import BLOCK, TERMS, View
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.stencil import STEP, Local, read_stencil, stencil

_PROBE = 1e-6  # a move that shows how fast log H changes with a parameter
_MOST_SENSITIVE = 1e3  # a shape of 50 at a log time of 20; a faster change is in a far tail


def _step_sizes(life: Life, x: Array, names: Sequence[str]) -> Array:
    """(rows, n, 1 + names): the shares of a full step, in log time and in each parameter.

    In a law with no time scale, such as H = λ t^k, a step in log k moves log H by k log t times as
    much. That depends on the unit of time, so the step is cut to suit each row.
    """
    if life.law.core.scale is not None:
        return np.ones(1 + len(names))
    life = life._replace(law=life.law.core)  # a cured share levels H off, but not the density
    level = life.log_cumulative(x)
    moved = (life._replace(u=life.u | {k: life.u[k] + _PROBE}).log_cumulative(x) for k in names)
    rates = np.abs(np.stack([level, *moved], axis=-1) - level[..., None]) / _PROBE
    return np.asarray(1 / np.clip(np.nan_to_num(rates), 1.0, _MOST_SENSITIVE))


def by_chain_rule(
    law: Law,
    summands: Mapping[str, Rows],
    centre: Point,
    names: Sequence[str],
    axes: Array,
    width: Array,
) -> Local:
    """At a point of n lanes, along `axes` (n, d, d) in the free parameters `names`.

    Over `width` (n,) in log time, log H changes by about 1.
    """
    n, d, _ = axes.shape
    linear = {law.scale, *law.slopes}.union(*(each.names for each in law.ancillary.values()))
    shapes = [i for i, name in enumerate(names) if name not in linear]
    m = 1 + len(law.ancillary)  # the predictors, with that of log time first
    offsets = stencil(m + len(shapes))[0][..., None, None] * STEP
    centre = {name: np.broadcast_to(each, (n,)) for name, each in centre.items()}

    # How far each axis moves each parameter, in steps of the small stencil.
    moves, still = dict(zip(names, axes.swapaxes(0, 1) / STEP, strict=True)), np.zeros((n, d))

    def moved(some: Sequence[str]) -> Array:
        return np.reshape([moves.get(name, still) for name in some], (-1, n, d)).swapaxes(0, 1)

    slope_axes = moved(law.slopes) / width[:, None, None]
    intercept_axes = law.scale_sign * moved([law.scale or ""]) / width[:, None, None]
    shape_axes = axes[:, shapes] / STEP
    differenced = [*law.ancillary, *(names[i] for i in shapes)]
    value, gradient, hessian = np.zeros(n), np.zeros((n, d)), np.zeros((n, d, d))
    step = max(BLOCK // (offsets.shape[1] * n), 1)
    for kind, rows in summands.items():
        term, sign = TERMS[kind]
        for begin in range(0, len(rows), step):
            block = rows.select(slice(begin, begin + step))
            design = block.covariates
            assert design is not None
            plain, u, offset = law.life(centre, design)
            sizes = _step_sizes(Life(plain, u, offset), block.time, differenced)
            u = u | {k: u[k] + offsets[i] * sizes[..., i] for i, k in enumerate(differenced, 1)}
            view = View(block.time, block.entry, offset + offsets[0] * width, u)
            values = term(plain, view) * (sign * block.weight)
            f, g, h = read_stencil(values.reshape(len(values), -1), len(offsets))
            g, h = (each.reshape(len(block), n, *each.shape[1:]).swapaxes(0, 1) for each in (g, h))
            if plain.core.scale is None:
                sizes = sizes.swapaxes(0, 1)
                g, h = g / sizes, h / (sizes[..., None] * sizes[..., None, :])
            # By predictor, (n, rows, d): how far each axis moves it in each row.
            reaches = [design[:, : len(law.slopes)] @ slope_axes + intercept_axes]
            reaches += [each.design(design) @ moved(each.names) for each in law.ancillary.values()]
            value += f.reshape(-1, n).sum(axis=0)
            gradient += (g[:, :, m:].sum(axis=1)[:, None] @ shape_axes)[:, 0]
            hessian += shape_axes.mT @ h[:, :, m:, m:].sum(axis=1) @ shape_axes
            for i, reach in enumerate(reaches):
                gradient += (g[:, None, :, i] @ reach)[:, 0]
                across = reach.mT @ h[:, :, i, m:] @ shape_axes
                hessian += across + across.mT
                for j, other in enumerate(reaches):
                    hessian += reach.mT @ (h[:, :, i, j, None] * other)
    return Local(value, gradient, hessian)
