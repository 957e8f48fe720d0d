"""A few weighted rows that take the place of many.

Without covariates, or within one level of them, the log-likelihood sums a smooth function of log
time over the rows. The n-point Gauss rule for the rows' own distribution gives that sum exactly
for polynomials of degree 2n - 1 (Golub and Welsch, 1969), and so all but exactly for the function.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.inference.guide import guide_of
from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import LOG_ZERO, log_excess
from lifebayes.numerics.gauss import gauss_rule

ORDERS = (8, 12, 18, 27, 40, 60)  # each is half as great again, so a failed check costs little
_LEAST_SAVING = 1.5  # times fewer rows in a level, or it keeps its own
_MOST_KEPT = 0.8  # of all the rows; with more, the check would cost more than is saved
_FEW_ROWS = 32  # fewer are not worth the check
_MOST_LEVELS = 100  # of the covariates; each has its own rule
# The earliest and latest rows stay as they are: far from the mode they decide the likelihood.
_EXTREMES = 1
_SKETCH_ORDER = 18  # found by trial: a climb on all the rows then ends in a few steps
_WORTH_A_SKETCH = 300  # rows; with fewer, a call of the law costs more than its rows do


class _Level:
    """Rows that differ in nothing but their times.

    Lives may begin at any age up to the log time `edge`. The sum has a kink at each row before
    that, so those are kept, and after it the sum is smooth in the log of the time since the edge.
    """

    def __init__(self, rows: Rows, edge: float = -np.inf) -> None:
        self._edge = np.array(edge)
        some = rows.weight[:, 0] > 0
        self._x, where = np.unique(rows.time[some, 0], return_inverse=True)
        self._weight = np.bincount(where, rows.weight[some, 0], len(self._x))
        self._covariates = None if rows.covariates is None else rows.covariates[:1]
        self._inner = slice(_EXTREMES + int((self._x <= max(edge, LOG_ZERO)).sum()), -_EXTREMES)

    def rows(self, order: int) -> Rows:
        """Those that are kept, with the nodes and weights of the rule in place of the rest."""
        x, weight, inner = self._x, self._weight, self._inner
        if len(x[inner]) > _LEAST_SAVING * order:
            since = log_excess(x[inner, None], self._edge)
            nodes, weights = gauss_rule(since, weight[inner, None], order)
            rule = np.logaddexp(self._edge, nodes), weights
            x, weight = (
                np.concatenate([whole[: inner.start], part[:, 0], whole[inner.stop :]])
                for whole, part in zip((x, weight), rule, strict=True)
            )
        covariates = None if self._covariates is None else self._covariates.repeat(len(x), axis=0)
        return Rows(x[:, None], weight[:, None], None, covariates)


def _merged(rows: Rows) -> Rows:
    """Identical rows as one, with their weights added."""
    parts = [each for each in (rows.time, rows.entry, rows.covariates) if each is not None]
    _, first, where = np.unique(np.hstack(parts), axis=0, return_index=True, return_inverse=True)
    kept = rows.select(first)
    weight = np.bincount(where.ravel(), rows.weight[:, 0])[:, None]
    return Rows(kept.time, weight, kept.entry, kept.covariates)


class _Group:
    """Rows of one kind. Those with two times each, or with many levels, are only merged."""

    def __init__(self, rows: Rows, edge: float) -> None:
        self._rows = rows
        self._levels: list[_Level] = []
        if len(rows) == 0:
            return
        if rows.covariates is None:
            self._levels = [_Level(rows, edge)] if rows.entry is None else []
        elif len(np.unique(rows.covariates[: 10 * _MOST_LEVELS], axis=0)) > _MOST_LEVELS:
            return
        elif rows.entry is None:
            settings, level = np.unique(rows.covariates, axis=0, return_inverse=True)
            if len(settings) <= _MOST_LEVELS:
                self._levels = [
                    _Level(rows.select(level.ravel() == i)) for i in range(len(settings))
                ]
        if not self._levels:
            self._rows = _merged(rows)

    def rows(self, order: int) -> Rows:
        return Rows.join([each.rows(order) for each in self._levels] or [self._rows])


def compressions(likelihood: Likelihood, orders: tuple[int, ...] = ORDERS) -> Iterator[Likelihood]:
    """Compressions of a single sample's likelihood, each longer and closer than the one before."""
    if likelihood.size > 1 or likelihood.n_rows < _FEW_ROWS:
        return
    kinds = dict(likelihood.rows)
    if likelihood.paired:
        kinds["exposure"] = kinds["exposure"].select(slice(len(kinds["hazard"]), None))
    edge, wall = -np.inf, guide_of(likelihood.model).wall
    if wall is not None and not wall.moves(likelihood):
        edge = float(np.max(likelihood.held.get(wall.parameter, wall.farthest_place(likelihood))))
    groups = {kind: _Group(rows, edge) for kind, rows in kinds.items()}
    for order in orders:
        rows = {kind: group.rows(order) for kind, group in groups.items()}
        if likelihood.paired:
            rows["exposure"] = Rows.join([rows["hazard"], rows["exposure"]])
        shorter = likelihood.with_rows(rows)
        if shorter.n_rows > _MOST_KEPT * likelihood.n_rows:
            return
        yield shorter


def sketch(likelihood: Likelihood) -> Likelihood:
    """An unchecked compression of a long sample. It misses any narrow feature of a density."""
    timed = likelihood.paired and "span" not in likelihood.rows  # intervals would be merged
    # Covariates may carry a kink to any row, and a rule serves only a smooth sum.
    smooth = likelihood.model.smooth or not likelihood.has_covariates
    if not (timed and smooth) or likelihood.n_rows <= _WORTH_A_SKETCH:
        return likelihood
    return next(compressions(likelihood, (_SKETCH_ORDER,)), likelihood)


def thinned(likelihood: Likelihood, enough: int) -> Likelihood:
    """Every so many units of a long sample, reweighted, leaving about `enough` of each kind."""
    rows = likelihood.rows
    if len(likelihood.n_failures) > 1 or likelihood.n_rows <= 3 * enough or "tally" in rows:
        return likelihood

    def some(part: Rows) -> Rows:
        kept = part.select(slice(None, None, len(part) // enough + 1))
        return replace(kept, weight=kept.weight * part.weight.sum() / (kept.weight.sum() or 1.0))

    # The exposure lists the failures, the survivors and the intervals, and must keep the same ones.
    cuts = [0, likelihood.survivors.start, likelihood.survivors.stop, None]
    exposure = [some(rows["exposure"].select(slice(*cuts[i : i + 2]))) for i in range(3)]
    kept = {kind: some(each) for kind, each in rows.items()} | {"exposure": Rows.join(exposure)}
    return likelihood.with_rows(kept)
