"""A file whose last line has no end may be whole, or may have lost digits."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import scripts
from harness import STAGE, program, write
from hilctl.tables.reading import Layout, Record

WARNING = "may be cut short"
T = 0.01 * np.arange(61)


def table(y, form="{!r}"):
    return "t,y\n" + "\n".join(f"{k / 100},{form.format(v)}" for k, v in enumerate(y.tolist()))


def is_warned_of(text):
    record = Record(Path(write("y.csv", text)), Layout())
    record.signal("y", 0.01, 1)
    return any(WARNING in note for note in record.notes)


def test_tell_warns_of_a_last_number_that_is_cut(cli):
    cli("init", write("e.toml", STAGE), "--out", "run")
    cli("ask", "run", "--out", "u.csv")
    whole = table(0.02 * np.sin(9 * T))
    write("y.csv", whole[: whole.rindex(",") + len(",-0.01")])
    done = program("tell", "run", "y.csv")
    assert done.status == 0 and WARNING in done.out and "line 62" in done.out


def test_a_command_is_warned_of_only_in_the_trial_that_it_cuts():
    script = f'{scripts.PLAY} | head -c -$((1 + 16 * ($3 == 2))) > "$2"'
    task = {"reference": scripts.TASK["reference"] | {"frequency": 2.2}}
    experiment = scripts.command(script, task=task, hardware=False)
    trials = program("run", experiment, "--out", "run", "--no-report", "--json").lines
    assert [WARNING in " ".join(trial["notes"]) for trial in trials] == [False, False, True]


@pytest.mark.parametrize(("form", "lost"), [("{!r}", 6), ("{!r}", 15), ("{:g}", 4), ("{:.0f}", 1)])
def test_a_cut_is_seen_in_any_format(form, lost):
    scale = 1000 if form == "{:.0f}" else 1
    assert is_warned_of(table(scale * np.sin(9 * T + 1.03) / 3, form)[:-lost])


def test_a_whole_file_with_no_last_line_end_gets_no_warning():
    rng, share = np.random.default_rng(0), T / T[-1]
    shapes = [
        np.sin(2 * np.pi * share),
        np.sin(np.pi * share / 2),
        0.02 * share,
        0.125 * (3 * share**2 - 2 * share**3),
        1 - np.exp(-9 * share),
        np.minimum(2 * share, 1),
        np.round(50 * np.sin(7 * share)) / 1000,
        0.5 * (np.arange(61) % 20 > 9),
        0 * share,
    ]
    forms = ["{!r}", "{:.17g}", "{:g}", "{:.3g}", "{:.4f}", "{:.6e}"]
    for y, form, noise in product(shapes, forms, [0, 1e-6, 1e-3, 1e-2]):
        text = table(y + noise * rng.normal(size=len(y)), form)
        assert not is_warned_of(text), text[-200:]
