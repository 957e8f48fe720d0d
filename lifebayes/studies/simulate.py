"""Monte Carlo comparison of estimators, on the same batched core as `fit`."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from lifebayes.censoring.base import Scheme, checked_scheme
from lifebayes.errors import LifeBayesError, generator, tail_probability, warn, whole
from lifebayes.families.distribution import member
from lifebayes.families.holding import name_list
from lifebayes.families.law import Law
from lifebayes.families.registry import find_law
from lifebayes.numerics.arrays import quiet
from lifebayes.results.arguments import read_times
from lifebayes.studies.estimator import Estimator, Recipe
from lifebayes.studies.experiment import Chunk, Experiment
from lifebayes.studies.replicates import Replicates
from lifebayes.studies.study import Study
from lifebayes.studies.truths import Values, at_truth, read_truths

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


def _recipes(
    law: Law,
    values: Values,
    estimators: Iterable[Estimator],
    fixed: Mapping[str, float] | list[str],
    free: list[str],
) -> list[Recipe]:
    """The estimators under one truth."""
    if not isinstance(fixed, Mapping):
        fixed = {name: values.get(name, np.nan) for name in fixed}
    return [Recipe(at_truth(each, values), law, values, dict(fixed), free) for each in estimators]


@quiet
def simulate(
    dist: Any,
    params: Mapping[str, float] | Sequence[Mapping[str, float]] | Mapping[Any, Mapping[str, float]],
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
    """Compare estimators in a Monte Carlo study.

    It simulates `reps` life tests under each censoring scheme, and applies every estimator to the
    same samples.

    Args:
        dist: The family from which the lives are drawn and which is fitted, as in `fit`.
        params: A dict of the true parameters. For several sets of true values, give a list of such
            dicts, or a dict of them by label. Each set gets the samples that a study of it alone
            would get with the same seed.
        censoring: A censoring scheme, a list of schemes, or a dict of them by label. For complete
            samples of n units, use `TypeII(n, n)`.
        estimators: A dict of `Estimator` objects by label. The default is the MLE alone.
        t: A time, or a list of times, at which the reliability R(t) and the hazard h(t) are
            estimated too.
        reps: The number of replicates (simulated tests) for each scheme and set of true values.
        seed: A whole number or a numpy Generator, which makes the study repeatable on any number of
            workers.
        free: "scale", to estimate it in ghl, exhl or burr12, which otherwise treat it as known.
        fixed: The names of parameters that the estimators hold at their true values, or a dict of
            other values at which to hold them.
        alpha: If it is given, intervals of level 1 - alpha are computed, and the study reports
            their coverage and mean width.
        n_jobs: The number of joblib workers, or -1 for all cores. By default joblib's own setting
            applies.
        progress: Whether to show a progress bar. By default a long run shows one in a terminal or a
            notebook.

    Returns:
        A study. Its `table` has the bias, mean squared error and other statistics of each
        estimator, and its `estimates` has every estimate. It also has the methods `summary`, `plot`
        and `sample`.

    Examples:
        With 11 failures, the MLE of an exponential rate is too high by a tenth on average, and the
        exact interval has its nominal coverage.

        >>> import lifebayes as lb
        >>> estimators = {"MLE": lb.Estimator(interval="exact")}
        >>> scheme = lb.TypeII(n=20, r=11)
        >>> study = lb.simulate("exponential", {"rate": 1}, scheme, estimators, alpha=0.1, seed=1)
        >>> study.table[["bias", "coverage"]].round(1).to_dict("records")
        [{'bias': 0.1, 'coverage': 0.9}]
    """
    from tqdm.auto import tqdm

    law = find_law(dist)
    truths, several = read_truths(law, params)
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
    fixed = fixed if isinstance(fixed, Mapping) else name_list(fixed, "fixed")
    freed = name_list(free, "free")
    recipes = {
        label: _recipes(law, {**law.held, **values}, estimators.values(), fixed, freed)
        for label, values in truths.items()
    }
    times = np.zeros(0) if t is None else np.array(list(dict.fromkeys(read_times(t))))
    alpha = None if alpha is None else tail_probability(alpha)
    if alpha is None and any(each.interval for each in estimators.values()):
        raise LifeBayesError(
            "An estimator names an interval, so the study needs their level: pass alpha=0.05."
        )
    if n_jobs is not None and whole("n_jobs", n_jobs, -4096, 4096) == 0:
        raise LifeBayesError("n_jobs must be a number of workers, or -1 for all cores; not 0.")
    targets = sum(len(each.names) + 2 * len(times) for some in recipes.values() for each in some)
    count = reps * len(schemes) * targets
    if count > MAX_ESTIMATES:
        raise LifeBayesError(
            f"The study would keep {count:,} estimates, past the limit of {MAX_ESTIMATES:,}. Lower"
            " reps, or split it."
        )

    entropy = generator(seed).integers(2**63, size=2).tolist()
    parts: dict[Hashable, Replicates] = {}
    for label, values in truths.items():
        truth, by_scheme = member(law, values), {}
        for i, (name, scheme) in enumerate(schemes.items()):
            rows = len(scheme._simulate(truth, np.random.default_rng(0), 1).failures)
            by_scheme[name] = Experiment(
                scheme, truth, recipes[label], times, alpha, (*entropy, i), rows
            )
        parts[label] = Replicates(by_scheme, list(estimators), reps)
    places = [(part, i) for part in parts.values() for i in range(len(schemes))]
    experiments = [each for part in parts.values() for each in part.experiments.values()]
    if (failures := reps * sum(each.rows for each in experiments)) > MAX_FAILURES:
        raise LifeBayesError(
            f"The study would draw about {failures:,} failures, past the limit of"
            f" {MAX_FAILURES:,}. Lower reps."
        )
    tasks = [
        (i, begin, end)
        for i, experiment in enumerate(experiments)
        for begin, end in experiment.chunks(reps)
    ]
    chunks = _run(experiments, tasks, n_jobs)
    # Even a disabled bar would start tqdm's monitor thread.
    bar = None
    if _shows_progress(progress):
        bar = tqdm(total=reps * len(places), unit="rep", delay=0 if progress else 2, leave=False)
    with nullcontext() if bar is None else bar:
        for (i, begin, end), chunk in zip(tasks, chunks, strict=True):
            part, place = places[i]
            part.add(place, begin, chunk)
            if bar is not None:
                bar.update(end - begin)
    for part in parts.values():
        part.close()
    cautions = dict.fromkeys(each for part in parts.values() for each in part.cautions)
    for caution in list(cautions)[:3]:
        warn(f"In some replicates: {caution}")
    return Study(parts, several)
