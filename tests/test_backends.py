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
