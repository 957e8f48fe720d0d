"""A study gives the same table on any of joblib's backends."""

import joblib
import pandas as pd
import pytest

import lifebayes as lb


def local_study(**options):
    class Local(lb.Family):
        parameters = ["rate"]

        def cumulative_hazard(self, t, rate):
            return rate * t**2

    schemes = [lb.TypeII(9, 5), lb.TypeII(9, 9)]
    return lb.simulate(Local, {"rate": 2}, schemes, t=1, reps=20, seed=1, **options).table


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_a_local_family_runs_under_each_backend(backend):
    with joblib.parallel_config(backend=backend):
        table = local_study(n_jobs=2)
    pd.testing.assert_frame_equal(table, local_study(), check_exact=True)


def small_study(**options):
    estimators = {"MLE": lb.Estimator(), "Bayes": lb.Estimator(lb.Gamma(1, 1), lb.Linex(1))}
    return lb.simulate(
        "exhl",
        {"shape": 0.5},
        [lb.TypeII(10, 5), lb.TypeI(10, 1)],
        estimators,
        t=1,
        reps=2500,
        seed=7,
        **options,
    ).table


# Beside the test above, so that loky's processes, which are slow to start, serve both.
def test_a_seed_gives_the_identical_table_on_any_workers():
    from distributed import Client, LocalCluster

    expected = small_study()
    pd.testing.assert_frame_equal(small_study(n_jobs=2), expected, check_exact=True)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(small_study(n_jobs=-1), expected, check_exact=True)
        assert cluster.scheduler.n_tasks > 0
