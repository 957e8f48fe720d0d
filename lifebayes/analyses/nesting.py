"""Whether one model is a special case of another, as a likelihood-ratio test assumes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError, collect_warnings, warn
from lifebayes.families.law import Law
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.models.regression.model import ancillary_of, slopes_of, time_predictor
from lifebayes.models.regression.predictor import INTERCEPT, Predictor
from lifebayes.numerics.arrays import Array, Point
from lifebayes.problem import Problem

_SPANNED = 1e-7  # the share of a column that may lie outside the span of others
_NONE_CURED = -40.0  # a logit at which the cured share is 0 to rounding
_CELLS, _UNITS = 12, 1000.0  # of the perfect sample by which two families are compared
_REPRODUCED = 1e-4  # the log-likelihood that the larger family may lose on that sample


def _units(sample: Sample) -> tuple[Array, Array]:
    """The distinct (kind, entry, time, end) of a sample's rows, sorted, and the units at each."""
    keys, weights = [], []
    for kind, rows in enumerate(
        (sample.failures, sample.survivors, sample.intervals, sample.tally)
    ):
        if rows is not None:
            blank = np.zeros_like(rows.time)
            entry, end = (blank if each is None else each for each in (rows.entry, rows.end))
            keys.append(np.hstack([blank + kind, entry, rows.time, end])[rows.weight[:, 0] > 0])
            weights.append(rows.weight[rows.weight > 0])
    distinct, place = np.unique(np.vstack(keys), axis=0, return_inverse=True)
    return distinct, np.bincount(place.ravel(), np.concatenate(weights))


def _refuse_other_data(full: Problem, restricted: Problem) -> None:
    pairs = zip(_units(full.record.sample), _units(restricted.record.sample), strict=True)
    if not all(np.array_equal(one, other) for one, other in pairs):
        raise LifeBayesError(
            f"These are fits of different data ({full.n_units:,} units with {full.n_failures:,}"
            f" failures, and {restricted.n_units:,} with {restricted.n_failures:,}), so their"
            " likelihoods cannot be compared. Fit both to the same rows, in one unit of time. With"
            " missing='drop', first drop the rows that either model would."
        )


class _Compared(NamedTuple):
    """A problem, with the covariates (rows, columns) of the rows by which it is compared."""

    problem: Problem
    design: Array


class _Table(NamedTuple):
    """The rows of a problem's table that stand for some unit."""

    time: Array
    frame: pd.DataFrame
    """The columns that the formulas read, as they were given."""
    design: Array


def _table(problem: Problem, other: Problem) -> _Table:
    """A problem with no covariates treats all units alike, so it borrows the other's rows."""
    table = (other if problem.covariates is None else problem).record.table
    assert table is not None and table.covariates is not None
    kept = table.count > 0
    design = table.covariates.matrix[kept]
    if problem.covariates is None:
        design = design[:, :0]
    return _Table(table.lower[kept], table.covariates.frame[kept], design)


def _keys(one: _Table, other: _Table) -> list[Array]:
    """For each table, numbers (rows,) that are equal where two rows may be the same unit.

    Such rows agree in their time, and in each column that holds the same values in both tables.
    Any other column of one name was centred or rounded for one model, and tells nothing.
    """
    keys, cut = [np.concatenate([one.time, other.time])], [len(one.time)]
    for name in one.frame.columns.intersection(other.frame.columns):
        cells = pd.concat([one.frame[name], other.frame[name]])
        codes = pd.factorize(cells.astype(str) if cells.dtype == object else cells)[0]
        first, second = np.split(codes, cut)
        if np.array_equal(np.unique(first), np.unique(second)):
            keys.append(codes)
    numbers = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1]
    return np.split(numbers.ravel(), cut)


def _same_units(full: _Table, restricted: _Table) -> tuple[Array, Array]:
    """Rows of the full model's table, and the restricted model's rows of the same units.

    If the rows are in another order, only those whose key determines the restricted design.
    """
    (full_key, key), design = _keys(full, restricted), restricted.design
    if np.array_equal(full_key, key):
        return np.arange(len(key)), np.arange(len(key))
    row_of = np.full(max(full_key.max(), key.max()) + 1, -1)
    row_of[key] = np.arange(len(key))
    ambiguous = (design != design[row_of[key]]).any(axis=1)
    row_of[key[ambiguous]] = -1
    rows = np.flatnonzero(row_of[full_key] >= 0)
    return rows, row_of[full_key[rows]]


def _effects(compared: _Compared, parameter: str | None) -> tuple[Array, Array]:
    """What can be added to a parameter's coordinate or, for None, to log time.

    That is the columns (rows, k) whose coefficients are free, and the sum of those that are held.
    """
    model, design = compared.problem.model, compared.design
    held = dict(compared.problem.likelihood.held)
    if parameter is None:
        predictor = time_predictor(model)._replace(intercept=model.scale)
        if model.scale in held:
            held[model.scale] = model.scale_sign * held[model.scale]
    else:
        predictor = ancillary_of(model).get(parameter, Predictor(parameter, (), slice(0)))
    columns = predictor.design(design)
    pairs = zip(predictor.names, columns.T, strict=True)
    known = sum((held[name] * x for name, x in pairs if name in held), np.zeros(len(design)))
    # A cured share that is held at 0 is the limit of a constant.
    known = np.nan_to_num(known, neginf=_NONE_CURED)
    return columns[:, [name not in held for name in predictor.names]], known


def _spans(free: Array, wanted: Array) -> bool:
    free = free / np.maximum(np.linalg.norm(free, axis=0), np.finfo(float).tiny)
    left = np.linalg.norm(wanted - free @ np.linalg.lstsq(free, wanted)[0], axis=0)
    return bool((left <= _SPANNED * np.linalg.norm(wanted, axis=0)).all())


def _reproduces_stretch(full: _Compared, restricted: _Compared) -> bool:
    """Whether the full model can stretch each unit's time as the restricted one does.

    Families measure their time scales in different ways, and some, such as one with a threshold,
    have none. A stretch that all units share is then left to the comparison of the families.
    """
    (free, known), (wanted, wanted_known) = _effects(full, None), _effects(restricted, None)
    widened = np.column_stack([free, np.ones(len(free))])
    for_held = free if full.problem.family is restricted.problem.family else widened
    for_free = free if full.problem.family.scale else widened
    return _spans(for_free, wanted) and _spans(for_held, (wanted_known - known)[:, None])


def _is_shared(full: Problem, restricted: Problem, parameter: str) -> bool:
    """Whether a parameter means the same in both families."""
    one, other = full.family, restricted.family
    alike = one.core.name == other.core.name or parameter in one.boundaries
    return alike and parameter in one.links and parameter in other.links


def _reproduces_parameter(full: _Compared, restricted: _Compared, parameter: str) -> bool:
    wanted, wanted_known = _effects(restricted, parameter)
    if _is_shared(full.problem, restricted.problem, parameter):
        free, known = _effects(full, parameter)
        return _spans(free, np.column_stack([wanted, wanted_known - known]))
    # Another family has its own name for the parameter, as the generalized gamma's sigma is for
    # the Weibull's shape.
    return any(_spans(_effects(full, each)[0], wanted) for each in ancillary_of(full.problem.model))


def _reproduces(full: _Compared, restricted: _Compared) -> bool:
    one, other = full.problem, restricted.problem
    varying = {*ancillary_of(other.model)}
    varying |= {name for name in ancillary_of(one.model) if _is_shared(one, other, name)}
    reproduced = (_reproduces_parameter(full, restricted, each) for each in varying)
    return _reproduces_stretch(full, restricted) and all(reproduced)


def _rank(design: Array) -> int:
    """The number of ways in which the rows differ."""
    return int(np.linalg.matrix_rank((design - design[:1]) / _spread(design))) if design.size else 0


def _refuse_other_covariates(full: Problem, restricted: Problem) -> None:
    if not (restricted.model.coefficients or full.model.coefficients):
        return
    one, other = _table(full, restricted), _table(restricted, full)
    larger, smaller = one.design, other.design
    as_given = _Compared(full, larger), _Compared(restricted, smaller)
    if np.array_equal(one.time, other.time) and _reproduces(*as_given):
        return
    # Even where the times are in one order, ties may not be.
    full_rows, rows = _same_units(one, other)
    if not _reproduces(_Compared(full, larger[full_rows]), _Compared(restricted, smaller[rows])):
        raise LifeBayesError(
            "The models are not nested: the restricted one has an effect that the full one cannot"
            " reproduce. Add its terms to the full formula, or compare the two by aic."
        )
    # Any model reproduces as many units as it has coefficients, or an effect that does not vary.
    too_few = len(rows) <= larger.shape[1] + 1 < len(larger)
    if too_few or _rank(smaller[rows]) < _rank(smaller):
        warn(
            "The two fits may have their rows in different orders, and too many times are tied to"
            " match them, so it is not known whether the models are nested. Fit both to one table."
        )


def _perfect_sample(law: Law, u: Point) -> tuple[Sample, float]:
    """Units spread over cells as a law says, and the greatest likelihood that they allow."""
    reached = -np.expm1(-law.final_cumulative(u)).item()
    failed = reached * np.arange(1, _CELLS)[:, None] / _CELLS
    ends = np.exp(law.log_time(np.log(-np.log1p(-failed)), u))
    shares = np.diff(failed, axis=0, prepend=0.0, append=1.0)
    cells = Rows(np.vstack([[0.0], ends[:-1]]), _UNITS * shares[:-1], end=ends)
    sample = Sample(cells.select(slice(0)), Rows(ends[-1:], _UNITS * shares[-1:]), cells)
    return sample, float(_UNITS * (shares * np.log(shares)).sum())


class _Imitation(NamedTuple):
    """The full family's best attempt at a distribution of the restricted one."""

    exact: bool
    inside: bool
    """Whether it lies inside the range of the parameters, and not at an end."""
    point: Point


def _imitation(family: Law, held: Point, law: Law, u: Point) -> _Imitation:
    sample, greatest = _perfect_sample(law, u)
    likelihood = Likelihood(family, sample, held)
    if not likelihood.names:
        return _Imitation(likelihood(held).item() > greatest - _REPRODUCED, True, held)
    with collect_warnings():
        best = Maximum(likelihood)
    inside = best.found[0] and np.isfinite(best.u).all()
    return _Imitation(best.peak.value[0] > greatest - _REPRODUCED, bool(inside), best.point)


def _held_for_all_units(full: Problem) -> Point:
    """The full family's parameters that are not free, as they are at covariates of zero."""
    family, held = full.family, full.likelihood.held
    own = {name: u for name, u in held.items() if name in family.links}
    if family.scale and slopes_of(full.model):
        free = _effects(_Compared(full, _table(full, full).design), None)[0]
        if not _spans(free, np.ones((len(free), 1))):
            own[family.scale] = family.scale_sign * held.get(INTERCEPT, np.zeros(()))
    return own


def _imitation_of_fit(full: Problem, restricted: Problem, estimate: Point) -> _Imitation:
    """Of a unit whose time is not stretched, since covariates stretch it alike in both models."""
    family, held, model = full.family, _held_for_all_units(full), restricted.model
    if slopes_of(model) and family.scale and family.scale not in held:
        estimate = estimate | {INTERCEPT: np.zeros(1)}  # any time scale will do, and this is safe
    if restricted.covariates is None:
        return _imitation(family, held, model.law, estimate)
    design = restricted.covariates.matrix
    first = _imitation(family, held, model.law, model.life(estimate, design.mean(axis=0)).u)
    if model.one_shape or not (first.exact and first.inside) or family.core.name == model.core.name:
        return first
    # Another unit must be matched by the time scale and the parameters that have covariates.
    farthest = design[np.argmax((abs(design - design.mean(axis=0)) / _spread(design)).sum(axis=1))]
    loose = {*ancillary_of(full.model), family.core.scale, family.core.power} - {*held}
    common = {name: u for name, u in first.point.items() if name in family.links.keys() - loose}
    return _imitation(family, held | common, model.law, model.life(estimate, farthest).u)


def _spread(design: Array) -> Array:
    return np.asarray(np.maximum(design.std(axis=0), np.finfo(float).tiny))


def _warn_of_other_family(full: Problem, restricted: Problem, estimate: Point) -> None:
    imitation, family = _imitation_of_fit(full, restricted, estimate), full.family
    at_zero = [
        name for name in family.boundaries if name not in full.fixed and _lacks(restricted, name)
    ]
    if not imitation.exact:
        warn(
            f"The full model ({family.title}) could not reproduce the restricted fit"
            f" ({restricted.family.title}). If they are not nested, the p-value has no meaning:"
            " compare them by aic."
        )
    elif at_zero or not imitation.inside:
        warn(
            f"The restricted model ({restricted.family.title}) lies on the boundary of the full one"
            f" ({family.title}), where the chi-squared p-value is too large: with one degree of"
            " freedom, by a factor of 2."
        )


def _lacks(problem: Problem, added: str) -> bool:
    """Whether a model has no cured share, or no threshold."""
    return added not in problem.family.boundaries or problem.fixed.get(added) == 0


def degrees_of_freedom(parts: Sequence[tuple[Problem, Problem, Point]]) -> int:
    """Of a test, from each independent part's full and restricted problem and the latter's MLE.

    Refuses or warns if there is no test.
    """
    for full, restricted, _ in parts:
        _refuse_other_data(full, restricted)
    more = sum(len(full.names) for full, _, _ in parts)
    fewer = sum(len(restricted.names) for _, restricted, _ in parts)
    if more <= fewer:
        raise LifeBayesError(
            f"The restricted fit has {fewer} free parameters and the full one {more}. Write"
            " full.compare_lr_test(restricted), or compare models that are not nested by aic."
        )
    for full, restricted, estimate in parts:
        _refuse_other_covariates(full, restricted)
        shapes = {name: x for name, x in full.fixed.items() if name in full.family.links}
        if full.family is not restricted.family or not shapes.items() <= restricted.fixed.items():
            _warn_of_other_family(full, restricted, estimate)
    return more - fewer
