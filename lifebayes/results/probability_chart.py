"""What a probability plot shows: its paper, and a line with points for each group or mode."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError
from lifebayes.fitted.base import Fit
from lifebayes.inference.guide import quantities_of
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Band, Curve, rounded
from lifebayes.plots.probability import Paper, Series, Sheet
from lifebayes.results.captions import (
    band_label,
    condition,
    condition_at,
    counts,
    estimates,
    given_survival,
    time_label,
)
from lifebayes.results.observations import (
    at_level,
    first_entry,
    fitted_hazard,
    level_rows,
    moved_to,
    positions,
)
from lifebayes.results.probability_lines import (
    B10,
    Line,
    b10_life,
    fitted_line,
    fraction_at,
    share_that_fails,
    weibull_height,
)

_ABOUT_B10 = (0.05, 0.2)  # the least range of the fraction failed
_MOST_BANDS = 4  # more would hide one another
_PAPER_EDGE = 1e-12  # of the fraction failed, short of where the paper is infinite


class Group(NamedTuple):
    """What one line stands for."""

    fit: Fit
    quantities: Quantities
    sample: Sample | None
    """None for a line with no points of its own: a use condition, or a unit of several modes."""
    points_label: str
    line_label: str
    """Empty if the entry of the points serves for both."""
    banded: bool = True
    followed: bool = True
    """Whether the axis of time follows the line to its ends. A rare mode's may run on for ages."""
    outlined: bool = False
    entry_of_parts: float = 0.0
    """For a unit of several modes, the first entry of their data."""

    @property
    def entry(self) -> float:
        """The age on which the line and the points are conditional."""
        return first_entry(self.sample) or self.entry_of_parts

    def points(self) -> tuple[Array, Array] | None:
        if self.sample is None:
            return None
        return positions(self.sample, fitted_hazard(self.fit, self.quantities, self.sample))


def probability_sheet(fit: Fit, at: Any, alpha: float, label: str | None) -> Sheet:
    problem = fit.problem
    if problem.record.sample.tally is not None or not problem.n_failures:
        raise LifeBayesError("A probability plot needs failure times, and these data have none.")
    if fit.parts:
        heading, groups = _modes(fit, at, label)
    elif problem.covariates is None:
        heading, groups = "", [_single(fit, at, label)]
    else:
        heading, groups = _named(label, estimates(fit)), _levels(fit, at)
    points = [group.points() for group in groups]
    share = max(share_that_fails(group.fit, group.quantities, group.entry) for group in groups)
    span = _span([each[1] for each in points if each is not None], share)
    series, times = [], [each[0] for each in points if each is not None]
    for group, seen in zip(groups, points, strict=True):
        level = alpha if group.banded else None
        line = fitted_line(group.fit, group.quantities, span, level, group.entry)
        series.append(_series(group, line, seen, band_label(fit, alpha)))
        if group.followed:
            times.append(line.in_view())
    return Sheet(_paper(groups[0].fit), series, _range(times), span, time_label(problem), heading)


def _series(group: Group, line: Line, seen: tuple[Array, Array] | None, shading: str) -> Series:
    life = b10_life(group.fit, group.quantities) if group.entry else line.b10
    of_new = " for new units" if group.entry else ""
    b10 = f", B10 life {rounded(life)}{of_new}" if np.isfinite(life) else ""
    given = given_survival(group.entry)
    if group.line_label:
        of_points, of_line = group.points_label + given, group.line_label + given + b10
    else:
        of_points, of_line = group.points_label + given + b10, ""
    curve = Curve(line.times, line.fractions, of_line)
    band = None if line.limits is None else Band(curve, line.limits, shading, line.sideways)
    return Series(curve, None if seen is None else Curve(*seen, of_points), band, group.outlined)


def _named(label: str | None, text: str) -> str:
    return text if label is None else f"{label}, {text}"


def _single(fit: Fit, at: Any, label: str | None) -> Group:
    sample, name = fit.problem.record.sample, "data" if label is None else f"data ({label})"
    points, line = f"{name}: {counts(sample)}", _named(label, estimates(fit))
    return Group(fit, fit.problem.quantities(at), sample, points, line)


def _levels(fit: Fit, at: Any) -> list[Group]:
    """Each level of the covariates, or all units pooled if the levels are many; then `at`."""
    problem = fit.problem
    covariates = problem.covariates
    assert covariates is not None
    if (rows := level_rows(covariates)) is None:
        typical = covariates.matrix.mean(axis=0)
        levels = [("all units, moved to the mean covariates", typical, moved_to(fit, typical))]
    else:
        levels = [
            (
                condition({name: column.iloc[row] for name, column in covariates.frame.items()}),
                covariates.matrix[row],
                at_level(problem.record.sample, covariates.matrix[row]),
            )
            for row in rows
        ]
    banded = len(levels) <= (_MOST_BANDS if at is None else 1)
    groups = [
        Group(fit, Quantities(problem.model, setting), own, f"{name}: {counts(own)}", "", banded)
        for name, setting, own in levels
    ]
    if at is not None:
        use = problem.quantities(at)
        groups.append(Group(fit, use, None, "", f"use condition, {condition_at(problem, at)}"))
    return groups


def _modes(fit: Fit, at: Any, label: str | None) -> tuple[str, list[Group]]:
    """A heading; and each mode as though it were the only one, and then the whole unit.

    With covariates, each mode's own fit moves every unit to one condition.
    """
    problem, setting = fit.problem, None
    if (covariates := problem.covariates) is None:
        heading, whole = label or "", problem.quantities(at)
    else:
        setting = covariates.matrix.mean(axis=0) if at is None else covariates.row(at)
        place = "the mean covariates" if at is None else condition_at(problem, at)
        heading = _named(label, f"all units, moved to {place}")
        whole = quantities_of(problem.model, np.ravel(setting))
    alone, banded, groups = len(fit.parts) == 1, len(fit.parts) < _MOST_BANDS, []
    for mode, part in fit.parts.items():
        own = part.problem.record.sample if setting is None else moved_to(part, setting)
        name = (
            f"{mode}: {part.problem.n_failures:,} of {problem.n_units:,} failed\n{estimates(part)}"
        )
        quantities = Quantities(part.problem.model, setting)
        groups.append(Group(part, quantities, own, name, "", banded, followed=alone))
    if alone:  # the one mode's line is the whole unit's
        return ", ".join(filter(None, [heading, estimates(fit)])), groups
    name = estimates(fit)
    if not fit.problem.left_out:
        name += f": {counts(problem.record.sample)}"
    entry = min(group.entry for group in groups)
    groups.append(Group(fit, whole, None, "", name, outlined=banded, entry_of_parts=entry))
    return heading, groups


def _paper(fit: Fit) -> Paper:
    """The family's own quantiles in log time, on which it is a straight line.

    A cured share or a threshold is left out of the paper, and so it shows as a bend.
    """
    problem, law, u = fit.problem, fit.problem.model.core, fit.central_point()
    if problem.covariates is not None:  # ancillary parameters are taken at the mean covariates
        own = problem.model.life(u, problem.covariates.matrix.mean(axis=0)).u
        u |= {name: each for name, each in own.items() if name != law.scale}
    if law.scale is not None:  # an intercept may have taken its place, and any scale will do
        u = {law.scale: np.zeros(()), **u}

    def height(p: Any) -> Array:
        fraction = np.clip(np.asarray(p, dtype=float), _PAPER_EDGE, 1 - _PAPER_EDGE)
        return law.log_time(weibull_height(fraction), u)

    def probability(x: Any) -> Array:
        return fraction_at(law.log_cumulative(np.asarray(x, dtype=float), u))

    return Paper(height, probability, f"Probability plot: {law.title}")


def _span(fractions: Sequence[Array], share: float) -> tuple[float, float]:
    """The range of the fraction failed: past the points, and past B10 if so large a share fails."""
    shown = np.concatenate(fractions)
    if not len(shown):
        raise LifeBayesError("These data give no point strictly between 0 and 100% failed.")
    high = min(1.5 * shown.max(), (1 + shown.max()) / 2)
    least = _ABOUT_B10[1] if share > B10 else 2 * share
    return min(shown.min() / 2, _ABOUT_B10[0]), max(high, least)


def _range(times: Sequence[Array]) -> tuple[float, float]:
    shown = np.concatenate(times)
    shown = shown[(shown > 0) & (shown < np.inf)]
    return float(shown.min()), float(shown.max())
