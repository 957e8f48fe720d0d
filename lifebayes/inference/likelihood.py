"""The log-likelihood of a batch of samples, at many parameter points at once."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.families.law import Law
from lifebayes.families.wrapped import THRESHOLD, log_excess
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    NEGLIGIBLE,
    Array,
    Point,
    column,
    log1mexp,
    log_time,
    take_lanes,
)
from lifebayes.numerics.stencil import STEP, Local, differentiate, read_stencil, stencil

_BLOCK = 1 << 16  # values computed at a time; this many stay in the processor's cache
# Over a relative width below this, H(hi) - H(lo) cancels, so the hazard is integrated instead.
_NARROW = 1e-4


class _View(NamedTuple):
    """Rows in log time, laid out to broadcast against a point."""

    x: Array
    entry: Array | None
    offset: Array | None
    u: Point


Term = Callable[[Law, _View], Array]


def _log_hazard(law: Law, rows: _View) -> Array:
    if rows.offset is None:
        return law.log_hazard(rows.x, rows.u)
    return law.stretched_hazard(rows.x, rows.offset, rows.u)


def _log_density(law: Law, rows: _View) -> Array:
    if rows.offset is None:
        return law.log_density(rows.x, rows.u)
    if law.scale is None:
        return np.asarray(law.log_density(rows.x - rows.offset, rows.u) - rows.offset)
    stretched = rows.u[law.scale] + law.scale_sign * rows.offset
    return law.log_density(rows.x, {**rows.u, law.scale: stretched})


def _log_narrow_increment(law: Law, rows: _View, width: Array) -> Array:
    """log ∫ t h(t) d log t over the last `width` of log time, by the two-point Gauss rule."""
    places = (rows.x - width * (0.5 + side / np.sqrt(12)) for side in (-1, 1))
    first, second = (_log_hazard(law, rows._replace(x=x)) + x for x in places)
    return np.asarray(np.logaddexp(first, second) + np.log(width / 2))


def _log_increment(law: Law, rows: _View) -> Array:
    """log(H(x) - H(entry))."""
    y = law.log_cumulative(rows.x if rows.offset is None else rows.x - rows.offset, rows.u)
    if rows.entry is None:
        return y
    before = law.log_cumulative(
        rows.entry if rows.offset is None else rows.entry - rows.offset, rows.u
    )
    whole = (rows.entry == LOG_ZERO) | (before == -np.inf)
    y = np.where(whole, y, y + log1mexp(np.maximum(y - before, 0.0)))
    width = rows.x - rows.entry
    if (narrow := width < _NARROW).any():
        y = np.where(narrow, _log_narrow_increment(law, rows, np.where(narrow, width, 0.0)), y)
    return y


def _increment(law: Law, rows: _View) -> Array:
    return np.exp(_log_increment(law, rows))


def _log_failing(law: Law, rows: _View) -> Array:
    return _log_chance(_log_increment(law, rows))


def _log_chance(y: Array) -> Array:
    """log(1 - exp(-exp(y))) to full absolute accuracy, which is cheaper than `log_cdf`."""
    inside = np.minimum(np.maximum(y, -NEGLIGIBLE), 4.0)
    return np.log(-np.expm1(-np.exp(inside))) + np.minimum(y + NEGLIGIBLE, 0.0)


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

    _TERMS: dict[str, tuple[Term, float]] = {
        "hazard": (_log_hazard, 1.0),
        "density": (_log_density, 1.0),
        "exposure": (_increment, -1.0),
        "span": (_log_failing, 1.0),
        "tally": (_log_increment, 1.0),
    }

    def take(self, lanes: Array) -> "Likelihood":
        """Some members of the batch, in any order and with repeats."""
        other = copy.copy(self)
        other.size = len(lanes)
        other.held = {name: take_lanes(value, lanes) for name, value in self.held.items()}
        if len(self.n_failures) > 1:
            other.rows = {kind: rows.take(lanes) for kind, rows in self.rows.items()}
            other.n_failures, other.n_units = self.n_failures[lanes], self.n_units[lanes]
        return other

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
            offset = each.covariates @ effects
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

    def __call__(self, u: Point, kinds: Iterable[str] | None = None) -> Array:
        total = np.zeros(1)
        chosen = (
            self._summands()
            if kinds is None
            else {kind: self.rows[kind] for kind in kinds if kind in self.rows}
        )
        for kind, rows in chosen.items():
            term, sign = self._TERMS[kind]
            for view, weight, axis in self._blocks(rows, u):
                part = _weighted_sum(term(self.law, view), weight, axis)
                total = total + part if sign > 0 else total - part
        return total

    def by_row(self, u: Point) -> Array:
        """Each row's term, along the first axis: failures, survivors, intervals, then a tally."""
        terms = {}
        for kind, rows in self.rows.items():
            term, sign = self._TERMS[kind]
            parts = [np.zeros((0, *np.broadcast_shapes(*map(np.shape, u.values()))))]
            for view, weight, axis in self._blocks(rows, u):
                values = np.moveaxis(term(self.law, view), axis, 0)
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
            y = _log_increment(self.law, view)
            top = y.max(axis=axis, keepdims=True)
            top = np.where(np.isfinite(top), top, 0.0)
            part = np.log(_weighted_sum(np.exp(y - top), weight, axis)) + top.squeeze(axis)
            total = part if total is None else np.logaddexp(total, part)
        return np.full(1, -np.inf) if total is None else total

    def _blocks(self, rows: Rows, u: Point) -> Iterator[tuple[_View, Array, int]]:
        """Blocks of rows with their weights, and the axis along which the rows lie.

        numpy is fastest with a long last axis, so the rows of a single long sample go there.
        """
        count, batch = rows.time.shape
        largest = max(u.values(), key=np.size)
        ndim = max(1, *(value.ndim for value in u.values()))
        last = batch == 1 and count > 2 * max(largest.shape[-2:], default=0) > 0
        step = max(_BLOCK // max(largest.size, batch), 4)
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
            offset = None
            if slopes is not None and block.covariates is not None:
                offset = (
                    np.tensordot(slopes[..., 0], block.covariates, (0, 1))
                    if last
                    else np.tensordot(block.covariates, slopes, 1)
                )
            entry = None if block.entry is None else block.entry.reshape(layout)
            yield (
                _View(block.time.reshape(layout), entry, offset, u),
                block.weight,
                -1 if last else 0,
            )

    def local(self, at: Array, axes: Array, width: Array) -> Local:
        """Derivatives along given axes. Over `width` in log time, log H changes by about 1."""
        slopes = [name for name in self.names if name in self.law.slopes]
        # The chain rule's small stencil would step from a threshold across the first failure.
        if len(slopes) < 2 or THRESHOLD in self.law.added:
            return differentiate(lambda u: self(self.point(u)), at, axes)
        return self._local_by_chain_rule(at, axes, width)

    def _local_by_chain_rule(self, at: Array, axes: Array, width: Array) -> Local:
        """A row feels all the coefficients through one number, so its stencil stays small."""
        law, n = self.law, at.shape[1]
        linear = (*law.slopes, law.scale)
        shapes = [i for i, name in enumerate(self.names) if name not in linear]
        offsets = stencil(1 + len(shapes))[0][..., None] * STEP
        centre = self.point(at)
        u = centre | {self.names[i]: at[i] + offsets[j] for j, i in enumerate(shapes, start=1)}
        coefficients = np.stack([np.broadcast_to(centre[name], (n,)) for name in law.slopes])
        value, gradient, hessian = (
            np.zeros(n),
            np.zeros((n, len(at))),
            np.zeros((n, len(at), len(at))),
        )
        shape_axes = axes[:, shapes] / STEP
        # How far each axis moves each coefficient, in steps of the small stencil.
        moves = dict(zip(self.names, axes.swapaxes(0, 1) / (STEP * width[:, None]), strict=True))
        still = np.zeros_like(gradient)
        slope_axes = np.stack([moves.get(name, still) for name in law.slopes], axis=1)
        intercept_axes = moves.get(law.scale or "", still)[:, None]
        step = max(_BLOCK // (offsets.shape[1] * n), 1)
        for kind, rows in self._summands().items():
            term, sign = self._TERMS[kind]
            for begin in range(0, len(rows), step):
                block = rows.select(slice(begin, begin + step))
                assert block.covariates is not None
                offset = block.covariates @ coefficients + (offsets[0] * width)[:, None]
                spread = {
                    name: each[:, None] if each.ndim == 2 else each for name, each in u.items()
                }
                values = term(law, _View(block.time, block.entry, offset, spread)) * (
                    sign * block.weight
                )
                f, g, h = read_stencil(values.reshape(len(values), -1), 1 + len(shapes))
                g, h = (
                    each.reshape(len(block), n, *each.shape[1:]).swapaxes(0, 1) for each in (g, h)
                )
                reach = block.covariates @ slope_axes + intercept_axes
                across = reach.mT @ h[:, :, 0, 1:] @ shape_axes
                value += f.reshape(-1, n).sum(axis=0)
                gradient += (
                    g[:, None, :, 0] @ reach + g[:, :, 1:].sum(axis=1)[:, None] @ shape_axes
                )[:, 0]
                hessian += reach.mT @ (h[:, :, 0, :1] * reach) + across + across.mT
                hessian += shape_axes.mT @ h[:, :, 1:, 1:].sum(axis=1) @ shape_axes
        return Local(value, gradient, hessian)


def _weighted_sum(values: Array, weight: Array, axis: int) -> Array:
    if axis == -1:
        return values @ weight[:, 0]
    if weight.shape[1] == 1:
        return (weight[:, 0] @ values.reshape(len(values), -1)).reshape(values.shape[1:])
    return np.asarray(np.einsum("r...b,rb->...b", values, weight))
