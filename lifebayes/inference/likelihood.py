"""The log-likelihood of a batch of samples, at many parameter points at once."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.families.law import Law
from lifebayes.families.wrapped import THRESHOLD, log_excess
from lifebayes.inference.chain_rule import by_chain_rule
from lifebayes.inference.contributions import BLOCK, TERMS, View, log_increment
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    Array,
    Point,
    column,
    log_time,
    take_lanes,
)
from lifebayes.numerics.stencil import Local, differentiate


def _in_logs(rows: Rows) -> Rows:
    entry = None if rows.entry is None else log_time(rows.entry)
    x = log_time(np.where(rows.weight == 0, 1.0, rows.time))
    return _parked(Rows(x, rows.weight, entry, rows.covariates))


def _parked(rows: Rows) -> Rows:
    """Rows in log time, with those that carry nothing moved to where they cannot give 0 × inf."""
    if rows.weight.all():
        return rows
    idle = rows.weight == 0
    latest = np.where(idle, LOG_ZERO, rows.time).max(axis=0, initial=LOG_ZERO)
    x = np.where(idle, np.where(latest > LOG_ZERO, latest, 0.0), rows.time)
    entry = None if rows.entry is None else np.where(idle, LOG_ZERO, rows.entry)
    return Rows(x, rows.weight, entry, rows.covariates)


class Likelihood:
    """log L = Σ log h(failures) - Σ H(exposure) + Σ log P(failing within an interval)."""

    error = 0.0
    """A bound on the error of log L, where compressed rows stand in for the data."""

    def __init__(self, law: Law, sample: Sample, held: Point) -> None:
        self.law, self.held, self.size = law, held, sample.size
        self.names = tuple(name for name in law.links if name not in held)
        self.n_failures, self.n_units = sample.n_failures, sample.n_survivors + sample.n_failures
        self._renewed = sample.renewed
        # Whether the exposure begins with the failures' own rows, each from age 0.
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

    def take(self, lanes: Array) -> "Likelihood":
        """Some members of the batch, in any order and with repeats."""
        other = copy.copy(self)
        other.size = len(lanes)
        other.held = {name: take_lanes(value, lanes) for name, value in self.held.items()}
        if len(self.n_failures) > 1:
            other.rows = {kind: rows.take(lanes) for kind, rows in self.rows.items()}
            other.n_failures, other.n_units = self.n_failures[lanes], self.n_units[lanes]
        return other

    def estimates_added(self, name: str) -> bool:
        """Whether the law was given this cured share or threshold, and it is free."""
        return name in self.law.added and name in self.names

    def tiled(self, count: int) -> "Likelihood":
        """The batch `count` times over, with the members varying fastest."""
        return self.take(np.tile(np.arange(self.size), count))

    def holding(self, values: Point) -> "Likelihood":
        other = copy.copy(self)
        other.held = {**self.held, **values}
        other.names = tuple(name for name in self.names if name not in values)
        return other

    def without_data(self) -> "Likelihood":
        """A constant likelihood, under which the posterior is the prior."""
        other = copy.copy(self)
        other.rows = {kind: self.rows[kind].select(slice(0)) for kind in ("hazard", "exposure")}
        other.n_failures = np.zeros(1)
        return other

    def thinned(self, most: int) -> "Likelihood":
        """An evenly spaced subset of the rows, reweighted: near enough to start a search from."""
        other = copy.copy(self)
        other.rows, other.paired = {}, False
        for kind, rows in self.rows.items():
            part = rows.select(slice(None, None, len(rows) // most + 1))
            scale = rows.weight.sum(axis=0) / np.maximum(part.weight.sum(axis=0), 1e-300)
            other.rows[kind] = Rows(
                np.ascontiguousarray(part.time), part.weight * scale, part.entry, part.covariates
            )
        return other

    def with_rows(self, rows: dict[str, Rows]) -> "Likelihood":
        """The likelihood with other rows, of the same kinds and pairing, in place of its own."""
        other = copy.copy(self)
        other.rows = rows
        return other

    def under(self, law: Law) -> "Likelihood":
        """The same rows under another law, whose parameters are held where they are here."""
        other = copy.copy(self)
        other.law = law
        other.held = {name: u for name, u in self.held.items() if name in law.links}
        other.names = tuple(name for name in law.links if name not in other.held)
        return other

    def _for_each(self, rows: dict[str, Rows]) -> "Likelihood":
        """With rows that now differ from member to member."""
        other, zeros = self.with_rows({}), np.zeros(self.size)
        for kind, each in rows.items():
            entry = None if each.entry is None else each.entry + zeros
            other.rows[kind] = Rows(each.time + zeros, each.weight + zeros, entry, each.covariates)
        other.n_failures, other.n_units = self.n_failures + zeros, self.n_units + zeros
        return other

    def unstretched(self, effects: Array) -> "Likelihood":
        """With the times that covariates of zero would give, for slopes (covariates, batch)."""
        rows = {}
        for kind, each in self.rows.items():
            assert each.covariates is not None
            offset = each.covariates[:, : len(effects)] @ effects
            entry = None if each.entry is None else each.entry - offset
            rows[kind] = Rows(each.time - offset, each.weight, entry)
        return self._for_each(rows)

    def after(self, log_threshold: Array) -> "Likelihood":
        """With every time measured from a threshold (batch,) that no failure precedes."""
        rows = {}
        for kind, each in self.rows.items():
            x = np.fmax(log_excess(each.time, log_threshold), LOG_ZERO)
            entry = each.entry
            if entry is not None:
                entry = np.fmax(log_excess(entry, log_threshold), LOG_ZERO)
            weight = each.weight if kind == "hazard" else each.weight * (x > LOG_ZERO)
            rows[kind] = _parked(Rows(x, weight, entry, each.covariates))
        other = self._for_each(rows)
        other.paired &= bool((rows["hazard"].time > LOG_ZERO).all())
        return other

    def with_survivors(self, share: Array) -> "Likelihood":
        """With only a share (batch,) of the survivors, and none that outlives the law's range."""
        rows, survivor = self.rows["exposure"], np.ones((len(self.rows["exposure"]), 1), dtype=bool)
        if not self._renewed:
            survivor[: len(self.rows["hazard"])] = False
            survivor[len(rows) - len(self.rows.get("span", ())) :] = False
        kept = share * (rows.time < np.log(self.law.support[1]))
        weight = rows.weight * np.where(survivor, kept, 1.0)
        other = self._for_each(self.rows | {"exposure": _parked(replace(rows, weight=weight))})
        other.n_units = other.n_failures + (weight * survivor).sum(axis=0)
        return other

    def failure_rows(self) -> list[Rows]:
        """The rows of every kind whose units are known to have failed by their time."""
        return [rows for kind, rows in self.rows.items() if kind != "exposure"]

    def first_failure(self) -> Array:
        """By member, the first log time by which a unit is known to have failed, or inf."""
        times = [np.where(rows.weight > 0, rows.time, np.inf) for rows in self.failure_rows()]
        return np.asarray(np.concatenate(times).min(axis=0, initial=np.inf))

    @property
    def n_rows(self) -> int:
        """The rows that one evaluation passes over."""
        return sum(len(rows) for rows in self.rows.values()) - self.paired * len(
            self.rows["hazard"]
        )

    def _summands(self) -> dict[str, Rows]:
        """The rows by term. Where it is cheaper, a failure's log h - H is taken as one log f."""
        if not self.paired or self.law.power is not None:
            return self.rows
        rows = dict(self.rows)
        failures = rows["density"] = rows.pop("hazard")
        rows["exposure"] = rows["exposure"].select(slice(len(failures), None))
        return rows

    def point(self, u: Sequence[Array] | Array) -> Point:
        return {**self.held, **dict(zip(self.names, u, strict=True))}

    def stacked(self, u: Point) -> Array:
        """The inverse of `point`, as an array (d, batch)."""
        zeros = np.zeros(self.size)
        return np.array([u[name] + zeros for name in self.names]).reshape(-1, self.size)

    def __call__(self, u: Point, kinds: Iterable[str] | None = None) -> Array:
        total = np.zeros(1)
        chosen = (
            self._summands()
            if kinds is None
            else {kind: self.rows[kind] for kind in kinds if kind in self.rows}
        )
        for kind, rows in chosen.items():
            term, sign = TERMS[kind]
            for view, weight, axis in self._blocks(rows, u):
                part = _weighted_sum(term(self.law.plain, view), weight, axis)
                total = total + part if sign > 0 else total - part
        return total

    def by_row(self, u: Point) -> Array:
        """Each row's term, along the first axis: failures, survivors, intervals, then a tally."""
        terms = {}
        for kind, rows in self.rows.items():
            term, sign = TERMS[kind]
            parts = [np.zeros((0, *np.broadcast_shapes(*map(np.shape, u.values()))))]
            for view, weight, axis in self._blocks(rows, u):
                values = np.moveaxis(term(self.law.plain, view), axis, 0)
                parts.append(sign * values * column(weight[:, 0], values.ndim))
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
        for view, weight, axis in self._blocks(self.rows[kind], u):
            y = log_increment(self.law.plain, view)
            if view.offset is not None and not weight.all():
                # Its covariates could make an idle row tower over the rest, which would underflow.
                y = np.where(weight.reshape(view.x.shape) > 0, y, -np.inf)
            top = y.max(axis=axis, keepdims=True)
            top = np.where(np.isfinite(top), top, 0.0)
            part = np.log(_weighted_sum(np.exp(y - top), weight, axis)) + top.squeeze(axis)
            total = part if total is None else np.logaddexp(total, part)
        return np.full(1, -np.inf) if total is None else total

    def _blocks(self, rows: Rows, u: Point) -> Iterator[tuple[View, Array, int]]:
        """Blocks of rows with their weights, and the axis along which the rows lie.

        numpy is fastest with a long last axis, so the rows of a single long sample go there.
        """
        count, batch = rows.time.shape
        largest = max(u.values(), key=np.size)
        ndim = max(1, *(value.ndim for value in u.values()))
        last = batch == 1 and count > 2 * max(largest.shape[-2:], default=0) > 0
        step = max(BLOCK // max(largest.size, batch), 4)
        if last:
            u = {name: value[..., None] for name, value in u.items()}
        slopes = None
        if rows.covariates is not None and self.law.slopes:
            slopes = np.stack(np.broadcast_arrays(*(u[name] for name in self.law.slopes)))
            slopes = slopes.reshape(
                (len(slopes),) + (1,) * (ndim + last + 1 - slopes.ndim) + slopes.shape[1:]
            )
        layout = (-1,) if last else (-1, *(1,) * (ndim - 1), batch)
        for begin in range(0, count, step):
            block = rows if step >= count else rows.select(slice(begin, begin + step))
            offset, own = None, u
            if slopes is not None and block.covariates is not None:
                design = block.covariates[:, : len(slopes)]
                offset = (
                    np.tensordot(slopes[..., 0], design, (0, 1))
                    if last
                    else np.tensordot(design, slopes, 1)
                )
            if self.law.ancillary and block.covariates is not None:
                columns = block.covariates.T
                own = self.law.own_point(u, columns if last else columns[(..., *(None,) * ndim)])
            entry = None if block.entry is None else block.entry.reshape(layout)
            yield (
                View(block.time.reshape(layout), entry, offset, own),
                block.weight,
                -1 if last else 0,
            )

    def local(self, at: Array, axes: Array, width: Array) -> Local:
        """Derivatives along given axes. Over `width` in log time, log H changes by about 1."""
        law = self.law
        free = sum(name in self.names for name in law.coefficients)
        # The chain rule's small stencil would step in time across a threshold or an end.
        stretchable = THRESHOLD not in law.added and law.core.support == (0, np.inf)
        if free < 2 or not stretchable:
            return differentiate(lambda u: self(self.point(u)), at, axes)
        return by_chain_rule(law, self._summands(), self.point(at), self.names, axes, width)


def _weighted_sum(values: Array, weight: Array, axis: int) -> Array:
    if axis == -1:
        return values @ weight[:, 0]
    if weight.shape[1] == 1:
        return (weight[:, 0] @ values.reshape(len(values), -1)).reshape(values.shape[1:])
    return np.asarray(np.einsum("r...b,rb->...b", values, weight))
