"""Monte Carlo comparison of estimators, on the same batched core as `fit`."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.base import Scheme, checked_scheme
from lifebayes.errors import LifeBayesError, generator, tail_probability, warn, whole
from lifebayes.families.distribution import member
from lifebayes.families.holding import name_list
from lifebayes.families.registry import find_law
from lifebayes.numerics.arrays import quiet
from lifebayes.results.arguments import read_times
from lifebayes.studies.estimator import Estimator, Recipe
from lifebayes.studies.experiment import Chunk, Experiment
from lifebayes.studies.study import Study

MAX_REPS = 10_000_000
MAX_ESTIMATES = 200_000_000
MAX_FAILURES = 10_000_000_000


def _labelled(censoring: Any) -> dict[Any, Scheme]:
    if isinstance(censoring, Mapping):
        schemes = {label: checked_scheme(scheme) for label, scheme in censoring.items()}
    else:
        given = list(censoring) if isinstance(censoring, list | tuple) else [censoring]
        schemes = {repr(checked_scheme(scheme)): scheme for scheme in given}
        if len(schemes) < len(given):
            raise LifeBayesError(
                "censoring lists a scheme twice. Remove one, or label them in a dict."
            )
    if not schemes:
        raise LifeBayesError(
            "censoring is empty. For complete samples of n units use TypeII(n, n)."
        )
    return schemes


def _shows_progress(progress: bool | None) -> bool:
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _run(
    experiments: list[Experiment], tasks: list[tuple[int, int, int]], n_jobs: int | None
) -> Iterable[Chunk]:
    """Each task's chunk in order, from whichever joblib backend is active."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend, like multiprocessing, gives its results only at the end
        parallel = Parallel(n_jobs=n_jobs)
    # The wrapper sends a Family that was defined in a function, which plain pickle cannot.
    runs = [wrap_non_picklable_objects(each.run, keep_wrapper=False) for each in experiments]
    chunks: Iterable[Chunk] = parallel(delayed(runs[i])(begin, end) for i, begin, end in tasks)
    return chunks


@quiet
def simulate(
    dist: Any,
    params: Mapping[str, float],
    censoring: Scheme | Sequence[Scheme] | Mapping[Any, Scheme],
    estimators: Mapping[str, Estimator] | None = None,
    *,
    t: Any = None,
    reps: int = 1000,
    seed: Any = None,
    free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | Mapping[str, float] | None = None,
    alpha: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Draw `reps` tests under each scheme, and apply every estimator to the same samples.

    Args:
        dist: The family, as in `fit`.
        params: Its true parameters.
        censoring: One scheme, a list, or a dict by label.
        estimators: `Estimator`s by label; the MLE alone by default.
        t: Times at which R(t) and h(t) are estimated too.
        reps: Replicates under each scheme.
        seed: Gives the identical table on any number of workers.
        free: "scale", to estimate it in ghl, exhl or burr12.
        fixed: Names of parameters held at their true values, or a dict of other values.
        alpha: Asks for intervals of level 1 - alpha, with their coverage and width.
        n_jobs: Workers for joblib; -1 is all cores. By default joblib's own setting applies.
        progress: Whether long runs show a bar. By default they do in a terminal or notebook.
    """
    from tqdm.auto import tqdm

    law = find_law(dist)
    params = dict(params) if isinstance(params, pd.Series) else params
    if not isinstance(params, Mapping):
        raise LifeBayesError(f"params must be a dict of the true values of {', '.join(law.links)}.")
    truth, values = member(law, params), {**law.held, **params}
    schemes, reps = _labelled(censoring), whole("reps", reps, 1, MAX_REPS)
    estimators = {"MLE": Estimator()} if estimators is None else estimators
    if (
        not isinstance(estimators, Mapping)
        or not estimators
        or not all(isinstance(each, Estimator) for each in estimators.values())
    ):
        raise LifeBayesError(
            "estimators must be a dict such as {'MLE': Estimator(), 'Bayes':"
            " Estimator(prior=Gamma(1, 1))}."
        )
    held = (
        dict(fixed)
        if isinstance(fixed, Mapping)
        else {name: values.get(name, np.nan) for name in name_list(fixed, "fixed")}
    )
    recipes = [
        Recipe(each, law, values, held, name_list(free, "free")) for each in estimators.values()
    ]
    times = np.zeros(0) if t is None else np.array(list(dict.fromkeys(read_times(t))))
    alpha = None if alpha is None else tail_probability(alpha)
    if alpha is None and any(each.interval for each in estimators.values()):
        raise LifeBayesError(
            "An estimator names an interval, so the study needs their level: pass alpha=0.05."
        )
    if n_jobs is not None and whole("n_jobs", n_jobs, -4096, 4096) == 0:
        raise LifeBayesError("n_jobs must be a number of workers, or -1 for all cores; not 0.")
    count = reps * len(schemes) * sum(len(recipe.names) + 2 * len(times) for recipe in recipes)
    if count > MAX_ESTIMATES:
        raise LifeBayesError(
            f"The study would keep {count:,} estimates, past the limit of {MAX_ESTIMATES:,}. Lower"
            " reps, or split it."
        )

    entropy = generator(seed).integers(2**63, size=2).tolist()
    rows = [
        len(scheme._simulate(truth, np.random.default_rng(0), 1).failures)
        for scheme in schemes.values()
    ]
    if reps * sum(rows) > MAX_FAILURES:
        raise LifeBayesError(
            f"The study would draw about {reps * sum(rows):,} failures, past the limit of"
            f" {MAX_FAILURES:,}. Lower reps."
        )
    experiments = [
        Experiment(scheme, truth, recipes, times, alpha, (*entropy, i), rows[i])
        for i, scheme in enumerate(schemes.values())
    ]
    study = Study(dict(zip(schemes, experiments, strict=True)), list(estimators), reps)
    tasks = [
        (i, begin, end)
        for i, experiment in enumerate(experiments)
        for begin, end in experiment.chunks(reps)
    ]
    chunks = _run(experiments, tasks, n_jobs)
    # Even a disabled bar would start tqdm's monitor thread.
    bar = (
        tqdm(total=reps * len(schemes), unit="rep", delay=0 if progress else 2, leave=False)
        if _shows_progress(progress)
        else None
    )
    try:
        for (i, begin, end), chunk in zip(tasks, chunks, strict=True):
            study._add(i, begin, chunk)
            if bar is not None:
                bar.update(end - begin)
    finally:
        if bar is not None:
            bar.close()
    study._close()
    for caution in study._cautions[:3]:
        warn(f"In some replicates: {caution}")
    return study
