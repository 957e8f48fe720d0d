"""The derivatives of a regression's log-likelihood, at a cost that is linear in its covariates.

A row's term l feels all of a formula's coefficients through one number, its linear predictor
η = x'β. So each row is differenced in its few predictors and the shapes θ alone. The design
carries the results over to the coefficients, as in a generalized linear model:

    ∂L/∂β = Σ x ∂l/∂η,    ∂²L/∂β∂β' = Σ x x' ∂²l/∂η²,    ∂²L/∂β∂θ = Σ x ∂²l/∂η∂θ.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.law import Life, Model, RowBlock, Term
from lifebayes.inference.terms import BLOCK
from lifebayes.models.regression.predictor import Predictor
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


def _by_row(
    model: Model, term: Term, rows: Rows, centre: Point, names: Sequence[str], time_unit: Array
) -> Local:
    """Each row's weighted term (n, rows), and its derivatives (n, rows, k) and (n, rows, k, k).

    They are per STEP in k directions: log time in units of `time_unit`, and the named parameters.
    """
    assert rows.covariates is not None
    k, n = 1 + len(names), len(time_unit)
    steps = stencil(k)[..., None, None] * STEP  # (k, points, 1, 1)
    life = model.life(centre, rows.covariates)
    sizes = _step_sizes(life, rows.time, names)
    moved = {name: life.u[name] + steps[i] * sizes[..., i] for i, name in enumerate(names, 1)}
    near = Life(life.law, life.u | moved, life.offset + steps[0] * time_unit)
    block = RowBlock(rows.time, rows.entry, rows.covariates.T[..., None])
    values = term(near, block) * rows.weight  # (points, rows, n)
    local = read_stencil(values.reshape(len(values), -1), k)
    f, g, h = (each.reshape(len(rows), n, *each.shape[1:]).swapaxes(0, 1) for each in local)
    if sizes.ndim > 1:
        sizes = sizes.swapaxes(0, 1)
        g, h = g / sizes, h / (sizes[..., None] * sizes[..., None, :])
    return Local(f, g, h)


def by_chain_rule(
    model: Model,
    time: Predictor,
    ancillary: Mapping[str, Predictor],
    summands: Sequence[tuple[Term, Rows]],
    centre: Point,
    names: Sequence[str],
    axes: Array,
    time_unit: Array,
) -> Local:
    """At a point of n lanes, along `axes` (n, d, d) in the free parameters `names`."""
    n, d, _ = axes.shape
    centre = {name: np.broadcast_to(each, (n,)) for name, each in centre.items()}
    linear = {model.scale, *time.slopes}.union(*(each.names for each in ancillary.values()))
    shapes = [name for name in names if name not in linear]
    moves = dict(zip(names, axes.swapaxes(0, 1) / STEP, strict=True))

    def moved(some: Sequence[str | None]) -> Array:
        """(n, some, d): how far each axis moves these parameters, in steps."""
        own = [moves[name] if name in moves else np.zeros((n, d)) for name in some]
        return np.reshape(own, (-1, n, d)).swapaxes(0, 1)

    per_unit = 1 / time_unit[:, None, None]
    slope_axes, shape_axes = moved(time.slopes) * per_unit, moved(shapes)
    scale_axes = model.scale_sign * moved([model.scale]) * per_unit
    m = 1 + len(ancillary)  # the predictors, with that of log time first
    value, gradient, hessian = np.zeros(n), np.zeros((n, d)), np.zeros((n, d, d))
    step = max(BLOCK // (stencil(m + len(shapes)).shape[1] * n), 1)
    for term, rows in summands:
        for begin in range(0, len(rows), step):
            block = rows.select(slice(begin, begin + step))
            f, g, h = _by_row(model, term, block, centre, [*ancillary, *shapes], time_unit)
            design = block.covariates
            assert design is not None
            # By predictor, (n, rows, d): how far each axis moves it in each row.
            reaches = [time.design(design) @ slope_axes + scale_axes]
            reaches += [each.design(design) @ moved(each.names) for each in ancillary.values()]
            value += f.sum(axis=1)
            gradient += (g[:, :, m:].sum(axis=1)[:, None] @ shape_axes)[:, 0]
            hessian += shape_axes.mT @ h[:, :, m:, m:].sum(axis=1) @ shape_axes
            for i, reach in enumerate(reaches):
                gradient += (g[:, None, :, i] @ reach)[:, 0]
                across = reach.mT @ h[:, :, i, m:] @ shape_axes
                hessian += across + across.mT
                for j, other in enumerate(reaches):
                    hessian += reach.mT @ (h[:, :, i, j, None] * other)
    return Local(value, gradient, hessian)
