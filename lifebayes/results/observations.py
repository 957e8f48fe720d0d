"""The data as plots show them: estimates that assume no family, and the rows at one condition."""

from dataclasses import replace

import numpy as np

from lifebayes.data.covariates import Covariates
from lifebayes.data.empirical import FittedHazard, Steps, product_limit
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.turnbull import turnbull
from lifebayes.fitted.base import Fit
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array, log_time
from lifebayes.plots.canvas import Curve
from lifebayes.plots.fits import Observations
from lifebayes.results.captions import given_survival

_MOST_LEVELS = 12
_MOST_CENSORING_MARKS = 200


def first_entry(sample: Sample | None) -> float:
    """The age on which the data, and so the fitted curve beside them, are conditional."""
    return 0.0 if sample is None else float(sample.first_entry[0])


def fitted_hazard(fit: Fit, quantities: Quantities, sample: Sample) -> FittedHazard | None:
    """What the data's estimate resumes from after a gap. With no failures it has no need to."""
    entry = first_entry(sample)

    def since_entry(times: Array) -> Array:
        failure = quantities.failure(times - entry, entry)
        return np.exp(failure.coordinate(fit.central_point())).ravel()

    return since_entry if sample.n_failures[0] else None


def _empirical(sample: Sample, fitted: FittedHazard | None) -> tuple[Steps, str]:
    spans = sample.intervals
    if spans is None:
        return product_limit(sample, fitted), "Nelson-Aalen" if sample.renewed else "Kaplan-Meier"
    first = min(rows.time.min(initial=np.inf) for rows in (sample.failures, sample.survivors))
    if not spans.time.any() and (spans.end == first).all() and spans.entry is None:
        return product_limit(sample), "Kaplan-Meier"
    return turnbull(sample, fitted), "Turnbull"


def _after_gaps(steps: Steps, sample: Sample) -> Array:
    """The steps at which units enter with none at risk, and so at which no unit fails."""
    late = sample.failures.entry is not None
    return np.append(False, ~steps.known[:-1, 0] & late)


def observations(sample: Sample, fitted: FittedHazard | None, whose: str) -> Observations:
    """`whose` follows the estimate's name in the legend."""
    steps, name = _empirical(sample, fitted)
    place = steps.place[:, 0]
    known = steps.known | (steps.cdf > 0) | (steps.place > 0) & (sample.intervals is None)
    survival = np.where(known, 1 - steps.cdf, np.nan)[:, 0]
    ages, censored = np.unique(sample.survivors.time[sample.survivors.weight > 0]), None
    if 0 < len(ages) <= _MOST_CENSORING_MARKS:
        censored = Curve(ages, survival[np.searchsorted(place, ages, "right") - 1], "censored")
    gaps = np.flatnonzero(_after_gaps(steps, sample)[1:] & (np.diff(survival) != 0))
    gaps = gaps[place[gaps + 1] > first_entry(sample)]
    place, survival = np.insert(place, gaps + 1, place[gaps]), np.insert(survival, gaps + 1, np.nan)
    label = name + whose + given_survival(first_entry(sample))
    if len(gaps):
        label += ", resumed from the fit after each gap"
    return Observations(Curve(place, survival, label), name != "Turnbull", censored)


def positions(sample: Sample, fitted: FittedHazard | None) -> tuple[Array, Array]:
    """Failure times, each at the middle of the empirical estimate's jump there."""
    steps, name = _empirical(sample, fitted)
    place, cdf = steps.place[:, 0], steps.cdf[:, 0]
    jump = np.where(_after_gaps(steps, sample), 0.0, np.diff(cdf, prepend=0.0))
    place, cdf, jump = place[jump > 0], cdf[jump > 0], jump[jump > 0]
    place, tie, ties = np.unique(place, return_inverse=True, return_counts=True)
    cdf, jump = cdf[np.cumsum(ties) - 1], np.bincount(tie, jump, len(place))
    # Untimed early failures make the first jump look larger than the timed failure's own.
    if sample.intervals is not None and name != "Turnbull":
        jump[0] -= sample.intervals.weight.sum() / sample.n_units[0]
    shown = (jump > 1e-12) & (place > 0)
    if name == "Turnbull":  # at an inspection the estimate is of F itself, with no jump to halve
        jump = np.where(np.isin(place, sample.failures.time), jump, 0.0)
        shown &= cdf - jump / 2 < 1 - 1e-5 / sample.n_units[0]
    return place[shown], (cdf - jump / 2)[shown]


def at_level(sample: Sample, setting: Array) -> Sample:
    def chosen(rows: Rows) -> Rows:
        assert rows.covariates is not None
        return rows.select(
            np.flatnonzero(np.isclose(rows.covariates, setting, rtol=1e-12, atol=0).all(axis=1))
        )

    spans = None if sample.intervals is None else chosen(sample.intervals)
    return Sample(
        chosen(sample.failures),
        chosen(sample.survivors),
        spans if spans is not None and len(spans) else None,
    )


def level_rows(covariates: Covariates) -> list[int] | None:
    """A row of the data at each level, in the levels' order; None if they are too many to show."""
    first = np.unique(covariates.matrix, axis=0, return_index=True)[1]
    if len(first) > _MOST_LEVELS:
        return None
    return list(covariates.frame.iloc[first].sort_values(list(covariates.frame)).index)


def moved_to(fit: Fit, setting: Array) -> Sample:
    """Every unit, at the age to which the fit says that its own is equivalent at one setting."""
    model, sample, u = fit.problem.model, fit.problem.record.sample, fit.central_point()
    there = model.life(u, setting)

    def equivalent(times: Array, rows: Rows) -> Array:
        own = model.life(u, rows.covariates)
        if model.one_shape:
            return np.asarray(times * np.exp(there.offset - own.offset))
        return np.where(times > 0, np.exp(there.log_time(own.log_cumulative(log_time(times)))), 0.0)

    return _with_cured(sample.retimed(equivalent))


def _with_cured(sample: Sample) -> Sample:
    """A unit moved to where more are cured may never fail there, and so becomes a survivor."""
    groups = sample.groups
    ends = [rows.time if rows.end is None else rows.end for rows in groups]
    if all(np.isfinite(each).all() for each in ends):
        return sample
    last = max(each[np.isfinite(each)].max(initial=0.0) for each in ends)
    fails = [np.isfinite(each[:, 0]) for each in ends]
    spared = Rows.join([rows.select(~kept) for rows, kept in zip(groups, fails, strict=True)])
    spared = replace(spared, time=np.minimum(spared.time, last))
    if spared.entry is not None:
        spared = spared.select(spared.entry[:, 0] < spared.time[:, 0])
    failures, survivors, *spans = map(Rows.select, groups, fails)
    return Sample(failures, Rows.join([survivors, spared]), next(filter(len, spans), None))


def last_time(sample: Sample) -> float:
    return max(
        float(each.max(initial=0.0))
        for rows in sample.groups
        for each in (rows.time, rows.end)
        if each is not None
    )
