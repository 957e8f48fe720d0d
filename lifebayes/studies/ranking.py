"""Families ranked by an information criterion."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.analyses.goodness import STATISTICS
from lifebayes.censoring.record import read_record
from lifebayes.errors import (
    DataError,
    LifeBayesError,
    NoEstimateError,
    choice,
    collect_warnings,
    generator,
    warn,
)
from lifebayes.families.registry import RANKED, find_law
from lifebayes.fitted.mle import MaximumFit, find_maximum
from lifebayes.numerics.arrays import quiet
from lifebayes.problem import pose

_CRITERIA = ("aic", "aicc", "bic")
_GOODNESS = [column for name in STATISTICS for column in (name, f"{name}_pvalue")]


def _goodness(fit: MaximumFit, reps: int) -> dict[str, Any]:
    """What `gof` gives, as columns. A family with too many parameters to test has a reason."""
    problem = fit.problem
    if problem.n_failures <= len(problem.names):
        return {"reason": "There are no more failures than free parameters, so no test of fit."}
    with collect_warnings() as cautions:
        values = np.column_stack(fit.goodness(reps, None)).ravel()
    for caution in cautions:
        warn(f"In the test of fit of {problem.model.name}: {caution}")
    return dict(zip(_GOODNESS, values, strict=True))


@quiet
def rank(
    source: Any = None,
    data: Any = None,
    *,
    dists: Iterable[Any] | None = None,
    censoring: Any = None,
    by: str = "aic",
    gof: bool = False,
    reps: int = 1000,
    seed: Any = None,
    weights: Any = None,
    unit: str | None = None,
    missing: str = "raise",
    cause: None = None,
) -> pd.DataFrame:
    """Fit several families by maximum likelihood, and rank them by an information criterion.

    The scale of ghl, exhl and burr12 is estimated here, so that the ranking does not depend on the
    unit of time.

    Args:
        source: Failure times, a DataFrame or a formula, as in `fit`.
        data: The DataFrame for a formula, or the data themselves.
        dists: A list of the families to compare, each as `dist` in `fit`. The default is every
            built-in family but "inverse_weibull" and "gengamma".
        censoring: The scheme that says what happened to the units that did not fail.
        by: The criterion: "aic", "aicc" or "bic". The sample size in the last two is the number of
            units, whether they failed or not.
        gof: Whether to add the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling tests of
            fit, as the columns `KS`, `CvM` and `AD`, each with its p-value (`KS_pvalue` and so on).
        reps: The number of parametric bootstrap samples for those p-values.
        seed: A whole number or a numpy Generator, which makes those p-values repeatable.
        weights: The number of units in each row, as a column name or an array.
        unit: The unit in which timedeltas are analysed, such as "h".
        missing: "raise", or "drop" to leave out rows with a missing value.
        cause: This is refused if it is given, since each failure mode needs a ranking of its own.

    Returns:
        A DataFrame with a row for each family, best first. It has the number of parameters
        `n_params`, the maximised log-likelihood `llf`, the three criteria, and `delta`, by which
        the chosen criterion exceeds its least value. A family that could not be fitted comes last,
        with the `reason`.

    Examples:
        The Weibull fits these data hardly better than the exponential, so its extra parameter costs
        it nearly 2 points of AIC.

        >>> import lifebayes as lb
        >>> fans = lb.datasets.load_generator_fans()
        >>> table = lb.rank("Surv(hours, status) ~ 1", fans, dists=["weibull", "exponential"])
        >>> table["delta"].round(2).to_dict()
        {'exponential': 0.0, 'weibull': 1.95}
    """
    if cause is not None:
        raise LifeBayesError(
            "rank takes no cause=, since each failure mode has its own best family. Rank one mode"
            " at a time, with the other modes' failures as survivors:"
            " rank(\"Surv(time, failed) ~ 1\", data.assign(failed=data['mode'] == 'wear')). Then"
            " give fit(..., cause=...) a dict of families by mode."
        )
    if seed is not None:
        generator(seed)
    by = choice("criterion", str(by).lower(), _CRITERIA)
    record = read_record(source, data, censoring, weights, unit, missing)
    rows: dict[str, dict[str, Any]] = {}
    unfitted = dict.fromkeys(["llf", *_CRITERIA, *(_GOODNESS if gof else ())], np.nan)
    if dists is None:
        dists = RANKED
    elif isinstance(dists, str) or not isinstance(dists, Iterable):
        dists = [dists]
    for dist in dists:
        law = find_law(dist)
        if law.name in rows:
            raise LifeBayesError(
                f"Two families in dists are named {law.name!r}. Remove or rename one."
            )
        row = rows[law.name] = {"n_params": len(law.links), **unfitted, "reason": ""}
        try:
            problem = pose(record, law, free=list(law.held))
            k = row["n_params"] = len(problem.names)
            with collect_warnings() as cautions:
                fit = MaximumFit(problem, find_maximum(problem, rivals=False), seed)
        except (NoEstimateError, DataError) as refusal:
            row["reason"] = str(refusal)
            continue
        for caution in cautions:
            warn(f"In the fit of {law.name}: {caution}")
        llf = float(fit.maximum.peak.value[0])
        n, aic = problem.n_units, 2 * k - 2 * llf
        correction = 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf
        row |= {"llf": llf, "aic": aic, "aicc": aic + correction, "bic": k * np.log(n) - 2 * llf}
        if gof:
            row |= _goodness(fit, reps)
    if not rows:
        raise LifeBayesError("dists is empty. Leave it out to rank all the built-in families.")
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values(by, kind="stable")
    table.insert(5, "delta", table[by] - table[by].min())
    return table.rename_axis("dist")
