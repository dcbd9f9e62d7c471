"""A trial's own gains."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import hilctl
from harness import STAGE, write

BASIS = {
    "input": {"kind": "basis", "functions": ["offset", "position"]},
    "law": {"kind": "norm-optimal"},
}


@pytest.mark.parametrize("rest", [0.0, 0.5])
def test_the_gains_give_that_very_trials_input_also_in_an_older_run(cli, rest):
    changes = BASIS | {"model.u0": [rest], "plant.model.u0": [rest]}
    records = hilctl.run(hilctl.Experiment.load(write("e.toml", STAGE), changes), "run")
    lines = [json.loads(line) for line in cli("history", "run", "--json").out.splitlines()]
    assert [line["gains"] for line in lines] == [record.gains for record in records]
    assert f"position = {records[-1].gains['position']:.6g}" in cli("history", "run").out
    with closing(sqlite3.connect("run/journal.sqlite")) as journal, journal:
        journal.execute("UPDATE trials SET gains = NULL, rms_errors = NULL")
    with hilctl.Results("run") as results:
        assert results.history() == records
        for record in records:
            signals, gains = results.signals(record.trial), record.gains
            u = rest + gains["offset"] + gains["position"] * signals["r"]
            np.testing.assert_allclose(signals["u"], u, atol=1e-12)


def test_a_free_input_has_none():
    assert [record.gains for record in hilctl.run(write("e.toml", STAGE))] == [None] * 4


@pytest.mark.system
def test_the_daemon_sends_a_pulses_height_and_width(daemon):
    record = daemon("ejet").client.step()
    assert record.gains == pytest.approx({"height": 1250.0, "width": 0.0019})
