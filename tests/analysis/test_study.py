from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import hilctl
from harness import program
from hilctl.experiment.study_table import StudyPlan

SMALL = {"bins": 3, "per_bin": 4, "trials": 12}


@pytest.fixture(scope="module")
def local():
    experiment = hilctl.Experiment.load("cart-pendulum", {"seed": 5})
    return experiment, hilctl.study(experiment, ["ililc", "gradient"], workers=2, **SMALL)


def test_each_truth_is_in_its_bin_and_is_the_plant_that_was_run(local):
    experiment, study = local
    nominal = np.array(list(experiment.model.parameters.values()))
    errors = np.linalg.norm(study.truths / nominal - 1, axis=1)
    assert np.array_equal(errors // (0.1 / 3), np.repeat([0, 1, 2], 4))
    truth = {"plant.parameters": dict(zip(study.parameters, study.truths[5].tolist(), strict=True))}
    truth |= {"trials": 2, "law.kind": "gradient", "guard.enabled": False}
    alone = hilctl.run(hilctl.Experiment.load("cart-pendulum", truth))
    assert study.nrmse[1, 5, :2] == pytest.approx([record.nrmse for record in alone], 0.02)


@pytest.mark.system
def test_a_cluster_gives_the_same_results(local):
    experiment, study = local
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        remote = hilctl.study(experiment, study.laws, scheduler=cluster.scheduler_address, **SMALL)
    assert np.array_equal(remote.nrmse, study.nrmse, equal_nan=True)


def test_converged_means_staying_under_the_tolerance():
    a = [[1, 0.5, 0.05, 0.05], [1, 0.05, 0.2, 0.05], [1, 0.05, 0.05, np.nan]]
    b = [[1, 0.01, 0.01, 0.01], [1, 1, 1, 1], [0.01] * 4]
    plan = StudyPlan(bins=1, per_bin=3, trials=4, tolerance=0.1)
    study = hilctl.Study(plan, [], np.zeros((3, 0)), np.zeros(3), ["a", "b"], np.array([a, b]))
    assert np.array_equal(study.converged_at, [[2, 3, np.nan], [1, np.nan, 0]], equal_nan=True)
    first, second = study.summary()
    assert (first["converged"], first["mean_trials"], first["common"]) == (2, 2.5, 1)
    assert (first["rate"], second["rate"]) == pytest.approx((0.3, 0.01))


@pytest.mark.system
def test_the_command_ends_with_a_line_for_each_law():
    sizes = ["--bins", 2, "--per-bin", 2, "--max-error", 0.1]
    *_, last = program("study", "mass-spring", *sizes, "--out", "s", "--json").lines
    assert last.items() >= {"law": "nilc", "runs": 4, "converged": 4}.items()
    assert Path("s/study.png").read_bytes().startswith(b"\x89PNG")
    assert len(Path("s/study.csv").read_text().splitlines()) == 5


def test_bad_studies_are_refused(cli):
    assert cli("study", "unstable-zero").failed(2, "named parameters")
    assert cli("study", "mass-spring", "--bins", 0).failed(2, "study.bins")
    assert cli("study", "cart-pendulum", "--law", "ililc", "--law", "nilc").failed(2, "diverge")
