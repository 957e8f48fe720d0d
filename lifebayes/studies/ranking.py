"""Families ranked by an information criterion."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.record import read_record
from lifebayes.errors import DataError, LifeBayesError, NoEstimateError, choice
from lifebayes.families.registry import LAWS, find_law
from lifebayes.fitted.mle import find_maximum
from lifebayes.numerics.arrays import quiet
from lifebayes.problem import pose


@quiet
def rank(
    source: Any = None,
    data: Any = None,
    *,
    dists: Iterable[Any] | None = None,
    censoring: Any = None,
    by: str = "aic",
    weights: Any = None,
    unit: str | None = None,
    missing: str = "raise",
) -> pd.DataFrame:
    """Fit each family by maximum likelihood, and rank them by "aic", "aicc" or "bic", best first.

    Scale is freed in ghl, exhl and burr12, so that the ranking does not depend on the unit of time.
    A family with no MLE comes last, with the `reason`. The other arguments are those of `fit`.
    """
    by = choice("criterion", str(by).lower(), ("aic", "aicc", "bic"))
    record = read_record(source, data, censoring, weights, unit, missing)
    rows: dict[str, dict[str, Any]] = {}
    for dist in (
        LAWS
        if dists is None
        else [dists]
        if isinstance(dists, str) or not isinstance(dists, Iterable)
        else dists
    ):
        law = find_law(dist)
        if law.name in rows:
            raise LifeBayesError(
                f"Two families in dists are named {law.name!r}. Remove or rename one."
            )
        row = rows[law.name] = {
            "n_params": len(law.links),
            "llf": np.nan,
            "aic": np.nan,
            "aicc": np.nan,
            "bic": np.nan,
            "reason": "",
        }
        try:
            problem = pose(record, law, free=list(law.held))
            k = row["n_params"] = len(problem.names)
            llf = float(find_maximum(problem).peak.value[0])
        except (NoEstimateError, DataError) as cause:
            row["reason"] = str(cause)
            continue
        n, aic = problem.n_units, 2 * k - 2 * llf
        correction = 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf
        row |= {"llf": llf, "aic": aic, "aicc": aic + correction, "bic": k * np.log(n) - 2 * llf}
    if not rows:
        raise LifeBayesError("dists is empty. Leave it out to rank all the built-in families.")
    table = (
        pd.DataFrame.from_dict(rows, orient="index")
        .rename_axis("dist")
        .sort_values(by, kind="stable")
    )
    table.insert(5, "delta", table[by] - table[by].min())
    return table
