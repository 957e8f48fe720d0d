"""The log-likelihood of a batch of samples, at many parameter points at once.

It is a weighted sum over rows, whose terms are those of `terms.py` or the model's own. A point's
arrays may have any shape that ends in the batch's axis, and the result has that shape.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.families.law import NO_COLUMNS, Life, Model, RowBlock, Term
from lifebayes.inference.blocks import carried_back, frames, joined, own_point
from lifebayes.inference.terms import BLOCK, TERMS, log_increment
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, column, log_time, take_lanes
from lifebayes.numerics.stencil import Local, differentiate


def _in_logs(rows: Rows) -> Rows:
    entry = None if rows.entry is None else log_time(rows.entry)
    x = log_time(np.where(rows.weight == 0, 1.0, rows.time))
    return parked(Rows(x, rows.weight, entry, rows.covariates))


def parked(rows: Rows) -> Rows:
    """Rows in log time, with those of no weight moved to where they cannot give 0 × inf."""
    if rows.weight.all():
        return rows
    idle = rows.weight == 0
    latest = np.where(idle, LOG_ZERO, rows.time).max(axis=0, initial=LOG_ZERO)
    x = np.where(idle, np.where(latest > LOG_ZERO, latest, 0.0), rows.time)
    entry = None if rows.entry is None else np.where(idle, LOG_ZERO, rows.entry)
    return Rows(x, rows.weight, entry, rows.covariates)


def _weighty(rows: Rows) -> Rows:
    """A single sample's rows, without those of no weight. An infinite H there would give NaN."""
    if rows.weight.shape[1] > 1 or rows.weight.all():
        return rows
    return rows.select(rows.weight[:, 0] != 0)


class Likelihood:
    """A model, the parameters that are `held`, and the `rows` of each kind, in log time.

    The exposure has a row for every unit: the failures, then the survivors, then the intervals. It
    is `paired` if each of those failures was watched from new, so that its terms make a density.
    The methods that return a likelihood leave this one as it is.
    """

    error = 0.0
    """A bound on the error of log L, where compressed rows take the place of the data."""
    blocks: Mapping[str, "Likelihood"] = {}
    """Its factors, if it is a product over independent blocks. They then hold all the rows."""

    def __init__(self, model: Model, sample: Sample, held: Point) -> None:
        self.model, self.held, self.size = model, held, sample.size
        self.names = tuple(name for name in model.links if name not in held)
        self.n_failures, self.n_units = sample.n_failures, sample.n_survivors + sample.n_failures
        self._renewed = sample.renewed
        self.paired = not sample.renewed
        exposed = Rows.join([sample.survivors] if sample.renewed else sample.groups)
        if exposed.entry is not None or not exposed.time.all():
            lived = exposed.time > (0.0 if exposed.entry is None else exposed.entry)
            exposed = Rows(exposed.time, exposed.weight * lived, exposed.entry, exposed.covariates)
            self.paired &= exposed.entry is None and bool(sample.failures.time.all())
        failures = sample.failures
        self.rows = {
            "hazard": _in_logs(Rows(failures.time, failures.weight, None, failures.covariates)),
            "exposure": _in_logs(exposed),
        }
        if (spans := sample.intervals) is not None and spans.end is not None:
            start = spans.time if spans.time.any() else None
            self.rows["span"] = _in_logs(Rows(spans.end, spans.weight, start, spans.covariates))
        if sample.tally is not None:
            self.rows["tally"] = _in_logs(sample.tally)

    @classmethod
    def of_blocks(cls, model: Model, blocks: Mapping[str, "Likelihood"], known: Point) -> Self:
        """For one sample. `known` holds the model's parameters that are in no block."""
        no_rows = Rows(np.zeros((0, 1)), np.zeros((0, 1)))
        held = known | joined({name: each.held for name, each in blocks.items()})
        product = cls(model, Sample(no_rows, no_rows), held)
        product.blocks = blocks
        product.n_failures = np.sum([each.n_failures for each in blocks.values()], axis=0)
        return product

    # Related likelihoods

    def take(self, lanes: Array) -> Self:
        """Some members of the batch, in any order and with repeats."""
        other = copy.copy(self)
        other.size = len(lanes)
        other.held = {name: take_lanes(value, lanes) for name, value in self.held.items()}
        if len(self.n_failures) > 1:
            other.rows = {kind: rows.take(lanes) for kind, rows in self.rows.items()}
            other.n_failures, other.n_units = self.n_failures[lanes], self.n_units[lanes]
        return other

    def tiled(self, count: int) -> Self:
        """The batch `count` times over, with the members varying fastest."""
        return self.take(np.tile(np.arange(self.size), count))

    def holding(self, values: Point) -> Self:
        other = copy.copy(self)
        other.held = {**self.held, **values}
        other.names = tuple(name for name in self.names if name not in values)
        return other

    def under(self, model: Model) -> Self:
        """The same rows under another model, whose parameters are held where they are here."""
        other = copy.copy(self)
        other.model = model
        other.held = {name: u for name, u in self.held.items() if name in model.links}
        other.names = tuple(name for name in model.links if name not in other.held)
        return other

    def with_rows(self, rows: dict[str, Rows]) -> Self:
        """With other rows, of the same kinds and pairing, in place of its own."""
        other = copy.copy(self)
        other.rows = rows
        return other

    def with_rows_by_member(self, rows: dict[str, Rows]) -> Self:
        """The same, for rows that may differ between members which have so far shared theirs."""
        other, zeros = self.with_rows({}), np.zeros(self.size)
        for kind, each in rows.items():
            entry = None if each.entry is None else each.entry + zeros
            other.rows[kind] = Rows(each.time + zeros, each.weight + zeros, entry, each.covariates)
        other.n_failures, other.n_units = self.n_failures + zeros, self.n_units + zeros
        return other

    def without_data(self) -> Self:
        """A constant likelihood, under which the posterior is the prior."""
        other = self.with_rows({k: self.rows[k].select(slice(0)) for k in ("hazard", "exposure")})
        other.n_failures = np.zeros(1)
        return other

    # The rows and the parameters

    @property
    def has_covariates(self) -> bool:
        return self.rows["exposure"].covariates is not None

    @property
    def n_rows(self) -> int:
        """The rows that one evaluation passes over. A paired failure's two count as one."""
        count = sum(len(rows) for rows in self.rows.values())
        return count - len(self.rows["hazard"]) if self.paired else count

    @property
    def survivors(self) -> slice:
        """The rows of the exposure whose units were still running at their time."""
        if self._renewed:
            return slice(0, len(self.rows["exposure"]))
        before_spans = len(self.rows["exposure"]) - len(self.rows.get("span", ()))
        return slice(len(self.rows["hazard"]), before_spans)

    def failure_rows(self) -> list[Rows]:
        """The rows of every kind whose units are known to have failed by their time."""
        return [rows for kind, rows in self.rows.items() if kind != "exposure"]

    def first_failure(self) -> Array:
        """By member, the first log time by which a unit is known to have failed, or inf."""
        times = [np.where(rows.weight > 0, rows.time, np.inf) for rows in self.failure_rows()]
        return np.asarray(np.concatenate(times).min(axis=0, initial=np.inf))

    def point(self, u: Sequence[Array] | Array) -> Point:
        """From the free parameters' coordinates (d, ...), in the order of `names`."""
        return {**self.held, **dict(zip(self.names, u, strict=True))}

    def stacked(self, u: Point) -> Array:
        """The inverse of `point`, as an array (d, batch)."""
        zeros = np.zeros(self.size)
        return np.array([u[name] + zeros for name in self.names]).reshape(-1, self.size)

    # Values

    def _term(self, kind: str) -> Term:
        return self.model.terms.get(kind) or TERMS[kind]

    def _summands(self) -> list[tuple[Term, Rows]]:
        """Each term with its rows. A law with a power has h and H at hand, so it gains nothing."""
        rows = dict(self.rows)
        if self.paired and self.model.power is None and not self.model.terms:
            failures = rows["density"] = rows.pop("hazard")
            rows["exposure"] = rows["exposure"].select(slice(len(failures), None))
        return [(self._term(kind), _weighty(each)) for kind, each in rows.items()]

    def __call__(self, u: Point, kinds: Iterable[str] | None = None) -> Array:
        """log L, or the part of it that some kinds of row make."""
        if self.blocks:
            own = (
                each(own_point(k, each.model.links, u), kinds) for k, each in self.blocks.items()
            )
            return sum(own, np.zeros(1))
        if kinds is None:
            summands = self._summands()
        else:
            summands = [(self._term(k), self.rows[k]) for k in kinds if k in self.rows]
        total = np.zeros(1)
        for term, rows in summands:
            for life, block, weight, axis in self._row_blocks(rows, u):
                total = total + _weighted_sum(term(life, block), weight, axis)
        return total

    def by_row(self, u: Point) -> Array:
        """Each row's part of log L, down the first axis: failures, survivors, intervals, tally."""
        terms = {}
        for kind, rows in self.rows.items():
            parts = [np.zeros((0, *np.broadcast_shapes(*map(np.shape, u.values()))))]
            for life, block, weight, axis in self._row_blocks(rows, u):
                values = np.moveaxis(self._term(kind)(life, block), axis, 0)
                parts.append(values * column(weight[:, 0], values.ndim))
            terms[kind] = np.concatenate(parts)
        hazard, exposure = terms["hazard"], terms["exposure"]
        if self._renewed:
            return np.concatenate([hazard, exposure, terms.get("tally", hazard[:0])])
        exposure[: len(hazard)] += hazard
        if "span" in terms:
            exposure[-len(terms["span"]) :] += terms["span"]
        return exposure

    def log_total_increment(self, kind: str, u: Point) -> Array:
        """log Σ weight × (H(time) - H(entry)) over one kind of row, without overflow."""
        total = None
        for life, block, weight, axis in self._row_blocks(self.rows[kind], u):
            y = log_increment(life, block)
            if len(block.columns) and not weight.all():
                # Its covariates could make an idle row tower over the rest, which would underflow.
                y = np.where(weight.reshape(block.x.shape) > 0, y, -np.inf)
            top = y.max(axis=axis, keepdims=True)
            top = np.where(np.isfinite(top), top, 0.0)
            part = np.log(_weighted_sum(np.exp(y - top), weight, axis)) + top.squeeze(axis)
            total = part if total is None else np.logaddexp(total, part)
        return np.full(1, -np.inf) if total is None else total

    def local(self, at: Array, axes: Array, time_unit: Array) -> Local:
        """The value, gradient and Hessian at points (d, n), per step along `axes` (n, d, d).

        Over `time_unit` (n,) in log time, log H changes by about 1.
        """
        if self.blocks:
            within = frames(axes, [len(each.names) for each in self.blocks.values()])
            pairs = zip(self.blocks.values(), within, strict=True)
            own = [each.local(at[frame.rows], frame.axes, time_unit) for each, frame in pairs]
            return carried_back(np.sum([each.value for each in own], axis=0), own, within)
        centre = self.point(at)
        shortcut = self.model.derivatives(self._summands(), centre, self.names, axes, time_unit)
        return shortcut or differentiate(lambda u: self(self.point(u)), at, axes)

    def _row_blocks(self, rows: Rows, u: Point) -> Iterator[tuple[Life, RowBlock, Array, int]]:
        """Blocks of rows, each with its units' lives, its weights, and the axis of its rows.

        That is a new first axis. But numpy is fastest with a long last axis, so the rows of a
        single sample go on a new last one if they outnumber the points.
        """
        count, batch = rows.time.shape
        largest = max(u.values(), key=np.size)
        ndim = max(1, *(value.ndim for value in u.values()))
        rows_last = batch == 1 and count > 2 * max(largest.shape[-2:], default=0) > 0
        if rows_last:
            u = {name: value[..., None] for name, value in u.items()}
        axis, layout = (-1, (-1,)) if rows_last else (0, (-1, *(1,) * (ndim - 1), batch))
        step = max(BLOCK // max(largest.size, batch), 4)
        for begin in range(0, count, step):
            block = rows if step >= count else rows.select(slice(begin, begin + step))
            columns = NO_COLUMNS if block.covariates is None else block.covariates.T
            if len(columns) and not rows_last:
                columns = columns[(..., *(None,) * ndim)]
            entry = None if block.entry is None else block.entry.reshape(layout)
            laid_out = RowBlock(block.time.reshape(layout), entry, columns)
            yield self.model.life_given(u, columns), laid_out, block.weight, axis


def _weighted_sum(values: Array, weight: Array, axis: int) -> Array:
    """Σ weight × value over the rows, for weights (rows, batch) and rows along `axis`."""
    if axis == -1:
        return values @ weight[:, 0]
    if weight.shape[1] == 1:
        return (weight[:, 0] @ values.reshape(len(values), -1)).reshape(values.shape[1:])
    return np.asarray(np.einsum("r...b,rb->...b", values, weight))
