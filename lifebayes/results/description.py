"""What a summary says of the data and the model."""

from typing import Any

import numpy as np

from lifebayes.families.law import Model
from lifebayes.models.competing.model import Competing
from lifebayes.models.regression.model import ancillary_of, slopes_of
from lifebayes.numerics.links import Link
from lifebayes.problem import Problem


def model_title(model: Model) -> str:
    title = model.title
    if model.title.lower().replace("-", "").replace(" ", "_") != model.name.lower():
        title += f" ({model.name})"
    return f"{title} accelerated failure time model" if slopes_of(model) else title


def _unconstrained(name: str, link: Link) -> str:
    """A parameter's coordinate, as a formula."""
    above = f"{name} - {link.low:g}".replace("- -", "+ ") if link.low else name
    if link.high == np.inf:
        return name if link.low == -np.inf else f"log({above})"
    below = f"{link.high:g} - {name}"
    if link.low == -np.inf:
        return f"-log({below})"
    return f"logit({name})" if (link.low, link.high) == (0, 1) else f"log({above}) - log({below})"


def coefficient_notes(model: Model) -> list[str]:
    """What the coefficients act on, in the model or in any of its failure modes."""
    notes = []
    for each in model.modes.values() if isinstance(model, Competing) else [model]:
        if slopes_of(each):
            kind = "Coefficients of the main formula" if ancillary_of(each) else "Coefficients"
            notes.append(f"{kind} act on log time: a positive one lengthens life.")
        for name in ancillary_of(each):
            scale = _unconstrained(name, each.law.links[name])
            notes.append(f"The coefficients named {name}:... add up to {scale}.")
    return list(dict.fromkeys(notes))


def data_facts(problem: Problem, at: Any) -> list[tuple[str, str]]:
    record, sample = problem.record, problem.record.sample
    on_test, failed = f"{problem.n_units:,} on test", f"{problem.n_failures:,}"
    if sample.renewed:
        units = f"{on_test} and kept running, with {failed} failures"
    else:
        units = f"{on_test}, {failed} failed"
        if sample.intervals is not None:
            units += f" ({sample.intervals.weight.sum():,.0f} not timed exactly)"
        units += f", {sample.n_survivors[0]:,.0f} survived"
    facts = {"Formula": record.formula, "Design": record.design._describe(sample), "Units": units}
    if record.continued:
        facts["Rows"] = (
            f"each is counted as a unit, but {record.continued:,} seem to continue others"
        )
    if record.table and (dropped := record.table.dropped):
        facts["Dropped"] = f"{dropped:,} {'rows' if dropped > 1 else 'row'} with missing values"
    facts["Time unit"] = record.unit
    held = ", ".join(f"{name} = {value:.12g}" for name, value in problem.fixed.items())
    facts["Held"] = held
    if at is not None and problem.covariates:
        names = problem.covariates.frame
        facts["At"] = ", ".join(f"{name} = {np.ravel(at[name])[0]}" for name in names)
    return [(name, str(value)) for name, value in facts.items() if value]
