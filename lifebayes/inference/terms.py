"""What a row of each kind adds to the log-likelihood.

A unit that was watched from the age e adds log P(what was seen | it reached e):

    running at t             -(H(t) - H(e))                                       "exposure"
    failed at t              -(H(t) - H(e)) + log h(t)                            and "hazard"
    failed within (s, t]     -(H(s) - H(e)) + log(1 - exp(-(H(t) - H(s))))        and "span"

If failed units go on running, n untimed failures by t are a Poisson count, and add n log H(t) to
the exposure: a "tally". For a failure that was watched from new, "density" is the sum of its two
terms, log f(t), which is often the cheaper to compute.
"""

import numpy as np

from lifebayes.families.law import Life, RowBlock, Term
from lifebayes.numerics.arrays import LOG_ZERO, NEGLIGIBLE, Array, log1mexp

BLOCK = 1 << 16  # values computed at a time; this many stay in the processor's cache
# Over a width w in log time, H(t) - H(e) loses -log10(w) digits and the two-point Gauss rule errs
# by w⁴. At this width both keep twelve digits.
_NARROW = 1e-4
_CERTAIN = 4.0  # a log H past which 1 - exp(-H) rounds to 1


def _log_narrow_increment(life: Life, x: Array, width: Array) -> Array:
    """log ∫ t h(t) d log t over the `width` of log time before x, by the two-point Gauss rule."""
    places = (x - width * (0.5 + side / np.sqrt(12)) for side in (-1, 1))
    first, second = (life.log_hazard(place) + place for place in places)
    return np.asarray(np.logaddexp(first, second) + np.log(width / 2))


def log_increment(life: Life, rows: RowBlock) -> Array:
    """log(H(x) - H(entry))."""
    y = life.log_cumulative(rows.x)
    if rows.entry is None:
        return y
    before = life.log_cumulative(rows.entry)
    from_new = (rows.entry == LOG_ZERO) | (before == -np.inf)
    y = np.where(from_new, y, y + log1mexp(np.maximum(y - before, 0.0)))
    width = rows.x - rows.entry
    if (narrow := width < _NARROW).any():
        y = np.where(narrow, _log_narrow_increment(life, rows.x, np.where(narrow, width, 0.0)), y)
    return y


def log_failing(life: Life, rows: RowBlock) -> Array:
    """log(1 - exp(-Δ)) for the increment Δ of H. For a tiny Δ that is log Δ itself."""
    y = log_increment(life, rows)
    moderate = np.minimum(np.maximum(y, -NEGLIGIBLE), _CERTAIN)
    return np.log(-np.expm1(-np.exp(moderate))) + np.minimum(y + NEGLIGIBLE, 0.0)


TERMS: dict[str, Term] = {
    "exposure": lambda life, rows: -np.exp(log_increment(life, rows)),
    "hazard": lambda life, rows: life.log_hazard(rows.x),
    "density": lambda life, rows: life.log_density(rows.x),
    "span": log_failing,
    "tally": log_increment,
}
