"""What the commands print for people, in the names and units of `[channels]`."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import hilctl
from hilctl.cli.trial_table import TrialTable

SIZES = {"x": ("m", 4e-3), "tilt": ("rad", 0.8), "drop": ("m^3", 6e-15), "force": ("N", 2e3)}


def stored(names, **more):
    """A run with one trial, whose output was 0. Each input moves its output by its size."""
    sizes = np.array([SIZES[name][1] for name in names])
    channels = {
        "outputs": [{"name": name, "unit": SIZES[name][0]} for name in names],
        "inputs": [{"name": f"to {name}", "unit": "V"} for name in names],
    }
    settings = {
        "model": hilctl.LinearModel(0 * np.diag(sizes), np.eye(len(sizes)), np.diag(sizes), ts=1),
        "reference": np.array([0.0, 1, 1, 1])[:, None] * sizes,
        "channels": channels,
    }
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings | more), "run") as run:
        run.tell(0 * run.ask())


def test_each_output_has_its_error_in_its_own_unit(cli):
    stored(["x", "tilt", "drop"])
    heading, line = cli("history", "run").out.splitlines()[:2]
    assert "peak" not in heading
    for title, value in [("RMS x", "3.46 mm"), ("RMS tilt", "693 mrad"), ("RMS drop", "5.2 pL")]:
        assert heading.index(title) + len(title) == line.index(value) + len(value)


def test_many_outputs_get_a_line_of_their_own(cli):
    stored(list(SIZES))
    listed = "RMS 3.46 mm on x, 693 mrad on tilt, 5.2 pL on drop, 1.73 kN on force"
    assert listed in cli("history", "run").out


def test_a_verdict_on_many_outputs_names_the_worst():
    model = hilctl.LinearModel(np.zeros((6, 6)), np.eye(6), np.eye(6), ts=1)
    reference = np.array([0.0, 1, 1, 1])[:, None] * np.ones(6)
    settings = {"model": model, "reference": reference}
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings)) as run:
        run.ask()
        run.tell(reference * [0.9, 0.2, 0.8, 0.1, 0.3, 0.4])
        text = run.verdict().text
    assert "0.779 on y4, 0.693 on y2, 0.606 on y5 and 0.52 on y6, the worst of 6 outputs" in text


def test_a_line_of_an_older_daemon_has_the_columns_that_it_had():
    line = {"trial": 0, "status": "completed", "law": "nilc", "parent": None, "started": ""}
    line |= {"nrmse": 1.0, "peak_error": 0.004, "update_seconds": None, "notes": []}
    record = hilctl.TrialRecord.from_dict(line)
    table = TrialTable({}, [record])
    assert table.heading == "trial      NRMSE   repeats     noise  peak error     update  law"
    assert table.line(record).split() == ["0", "1.000e+00", "4.000e-03", "nilc"]


def test_a_margin_names_its_channel_and_its_message_stays_as_it_was(cli):
    stored(["x", "tilt"], law={"kind": "norm-optimal"}, limits={"u_max": [2, 0.5], "u_rate": 9})
    shown = cli("preview", "--run", "run").out
    assert "u_max (to tilt)" in shown and "against 500 mV" in shown and "against 9 V/s" in shown
    margin = json.loads(cli("preview", "--run", "run", "--json").out)["margins"][1]
    assert margin.keys() == {"limit", "bound", "signal", "value", "time", "margin"}
    assert (margin["signal"], margin["bound"]) == ("u2", 0.5)


def test_a_refusal_names_its_channel():
    with pytest.raises(hilctl.LimitError, match=r"to x reaches 3 V .* limits.u_max = 500 mV"):
        stored(["x"], first_input=np.full(4, 3.0), limits={"u_max": 0.5})


def test_every_built_in_names_its_channels_until_it_is_given_another_model():
    for name in ("printhead", "mass-spring", "cart-pendulum", "unstable-zero", "ejet"):
        assert hilctl.Experiment.load(name).channels.outputs[0].name
    two_inputs = {"model.b": [[0, 1], [0, 0], [1, 0]], "law.kind": "adaptive"}
    assert hilctl.Experiment.load("unstable-zero", two_inputs).model.inputs == 2


@pytest.mark.parametrize("kind", ["python", pytest.param("command", marks=pytest.mark.system)])
def test_a_new_experiment_learns_as_it_is_written(cli, kind):
    Path("my lab").mkdir()
    assert cli("new", kind, "my lab/signal 1.toml").status == 0
    script = Path("my lab/signal_1_machine.py")
    script.write_text(script.read_text().replace("rng()", "rng(int(1e6 * abs(u).sum()))"))
    records = hilctl.run(hilctl.Experiment.load("my lab/signal 1.toml", {"trials": 6}), arm=True)
    assert records[-1].rms_errors[0] < 3e-6


def test_new_replaces_nothing_and_leaves_nothing_half_written(cli):
    Path("stage_machine.py").write_text("mine")
    assert cli("new", "command", "stage.toml").failed(2, "stage_machine.py is not written")
    assert [path.read_text() for path in Path().glob("stage*")] == ["mine"]
    assert cli("new", "comand", "other.toml").failed(2, '"command"')


def test_error_output_that_repeats_is_noted_once():
    Path("m.py").write_text(
        "import sys\n"
        "print('hot' if sys.argv[3] == '2' else 'reading ' + sys.argv[1], file=sys.stderr)\n"
        "rows = [line.split(',') for line in open(sys.argv[1]).readlines()[1:]]\n"
        "y = [0, *(0.8 * float(u) for _, u in rows)]\n"
        "open(sys.argv[2], 'w').write('y\\n' + '\\n'.join(map(str, y[:-1])))\n"
    )
    command = [sys.executable, "m.py", "{input}", "{output}", "{trial}"]
    settings = {
        "model": {"kind": "tf", "num": [1.0], "den": [1.0, 0.0], "ts": 1.0},
        "reference": np.sin(np.linspace(0, 3, 20)) ** 2,
        "plant": {"kind": "command", "command": command, "hardware": False, "force": True},
        "law": {"kind": "nilc"},
        "trials": 4,
    }
    records = hilctl.run(hilctl.Experiment.from_settings(settings))
    noted = [any("error output" in note for note in record.notes) for record in records]
    assert noted == [True, False, True, False]
