"""The plant `command`, in this process."""

import re
import shutil
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import read_csv, relative, wait_for
from hilctl.plant import command as command_plant
from scripts import PLAY, SAVE, UNRULY, command, survivors

MOVING = {"first_input": {"kind": "sine", "duration": 0.5, "amplitude": 0.5, "frequency": 3.0}}
PERIODIC = {"periodic": True, "settle_periods": 2, "law": {"kind": "norm-optimal"}}


def run(path, out=None, **overrides):
    return hilctl.run(hilctl.Experiment.load(path, overrides), out, arm=True, resume=True)


def fault(path, **overrides):
    with pytest.raises(hilctl.PlantError) as caught:
        run(path, **overrides)
    return str(caught.value)


def first_trial(path):
    experiment = hilctl.Experiment.load(path)
    with hilctl.Run.create(experiment) as current, experiment.connect() as plant:
        return current.step(plant), current.journal.signals(0)


def test_it_needs_arming_and_learns_and_leaves_no_file(temporary):
    path = command(f'{SAVE}; echo "$3 $2" >> calls; cp "$1" last.csv', "my {trial} rig")
    with pytest.raises(hilctl.InputError, match="--arm"):
        hilctl.run(path)
    records = run(path, "run")
    assert records[2].nrmse < 0.5 * records[0].nrmse
    calls = [line.split(" ", 1) for line in (path.parent / "calls").read_text().splitlines()]
    assert [trial for trial, _ in calls] == ["0", "1", "2"] and len({p for _, p in calls}) == 3
    with hilctl.Results("run") as results:
        assert np.array_equal(
            read_csv(path.parent / "last.csv")["u"], results.signals(2)["u"][:, 0]
        )
    assert not [*temporary.iterdir()]


def test_it_conforms():
    assert len(hilctl.check_plant(command(SAVE, hardware=False, safe=["true"]))) == 5


def test_words_stay_words():
    words = ["a b", "$HOME; *", "{other} {{trial}} {", "--n={trial}", ""]
    script = f'{SAVE}; shift 2; printf "%s\\n" "$@" > words; cat > typed'
    first_trial(command(script, command=["sh", "rig.sh", "{input}", "{output}", *words]))
    given = Path("words").read_text().splitlines()
    assert given == ["a b", "$HOME; *", "{other} {0} {", "--n=0", ""]
    assert Path("typed").read_text() == ""


@pytest.mark.system
def test_it_resumes_from_elsewhere_after_a_move_but_not_from_the_run(cli, monkeypatch):
    run(command(f"{SAVE}; touch marker", "old"), "old/run", trials=1)
    Path("old/marker").unlink()
    shutil.move("old", "new")
    monkeypatch.chdir("new")
    readers = ["history run", "export run --out t.csv", "check run", "check e.toml"]
    for line in [*readers, "init e.toml --from run --out carried"]:
        assert cli(*line.split()).status == 0, line
    for line in ("run run --arm --out other", "serve run --out run", "safe run"):
        assert cli(*line.split()).failed(2, "Resume from the experiment file")
    assert not Path("marker").exists()
    monkeypatch.chdir("..")
    assert len(run("new/e.toml", "new/run", trials=2)) == 2 and Path("new/marker").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"command": "python 'my rig.py'"}, 'Write command = ["python", "my rig.py"]'),
        ({"command": "play > {output}"}, '["sh", "-c", "play > {output}"]'),
        ({"command": []}, "must begin with the program"),
        ({"safe": ["off", "{trial}"]}, "belongs to no trial"),
        ({"safe": ["no-such-program"]}, 'plant.safe: there is no program "no-such-program"'),
        ({"suffix": "/x"}, "suffix must be"),
        ({"column": "x"}, 'Did you mean "columns"?'),
    ],
)
def test_a_wrong_table_is_refused_before_any_trial(keys, words):
    with pytest.raises(hilctl.InputError, match=re.escape(words)):
        run(command("touch marker", **keys))
    assert not Path("marker").exists()


@pytest.mark.parametrize(
    ("word", "words"),
    [
        ("no-such-program", "on PATH"),
        ("sh rig.sh", '["sh", "rig.sh"]'),
        ("./absent", "does not exist"),
        ("./rig.sh", "is not executable"),
    ],
)
def test_a_missing_program_is_a_fault_that_check_foresees(word, words):
    path = command(SAVE, command=[word, "{input}", "{output}"])
    assert words in fault(path)
    assert [words in f.text for f in hilctl.check(path) if f.topic == "plant"] == [True]


def test_a_slip_in_the_words_is_pointed_out():
    path = command(SAVE, command=["sh", "absent.sh", "{in}", ">", "{output}"])
    found = " ".join(f.text for f in hilctl.check(path) if not f.ok)
    assert "absent.sh does not exist" in found
    for text in (found, fault(path)):
        assert "has no {input}" in text and "No shell" in text


def test_a_script_with_no_interpreter_says_so():
    path = command(SAVE, command=["./rig.sh"])
    Path("rig.sh").chmod(0o755)
    assert "#!/bin/sh" in fault(path)


def test_python_is_found_off_the_path(monkeypatch):
    monkeypatch.setenv("PATH", "/absent")
    path = command("", command=["python", "-c", "import sys; sys.exit(sys.prefix)"])
    assert sys.prefix in fault(path)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (f"{SAVE}; echo no power >&2; exit 3", ["exit status 3", "no power"]),
        ("echo no licence; exit 1", ["no licence"]),
        ("kill -SEGV $$", ["SIGSEGV"]),
        ("true", ["without saving {output}"]),
        (r"printf '\033[31m\377\033]0;x\007 hot' >&2; false", ["\n\ufffd ]0;x  hot"]),
        ("seq 200000 >&2; false", ["only the end", "\n200000\n"]),
        (f'{PLAY} | sed "1s/y/a,b/; 1!s/$/,1/" > "$2"', ["(plant.columns)"]),
        (f'{PLAY} | sed "1s/y/y [furlong]/" > "$2"', ["(plant.unit)"]),
        (f'{PLAY} | head -n 20 > "$2"', ["output.csv"]),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_files(script, words):
    message = fault(command(script))
    assert all(each in message for each in words), message
    assert "--" not in message and len(message) < 3000
    assert Path(message.rpartition("kept in ")[2], "input.csv").exists()


def test_error_output_of_a_good_trial_is_a_note():
    record, _ = first_trial(command(f"{SAVE}; echo chatter; echo it is warm >&2"))
    assert [*record.notes] == ["The command's error output: it is warm"]


@pytest.mark.parametrize(
    ("script", "keys"),
    [
        (
            """awk -F, 'NR == 1 {print "clock;load;x"}
                NR > 1 {print 1000 * $1 ";" NR % 3 ";" 800 * u; u = $2}' "$1" > "$2" """,
            {"columns": ["x"], "unit": "mm", "time": "clock", "time_unit": "ms"},
        ),
        (
            """awk -F, 'BEGIN {print "t,u,y"; for (n = 0; n < 17; n++) print n / 100 ",0,0"}
                NR > 1 {print 0.01 * n++ "," $2 "," 0.8 * u; u = $2}' "$1" > "$2" """,
            {"align": "u"},
        ),
        (f'case "$2" in *.gz) {PLAY} | gzip > "$2";; esac', {"suffix": ".csv.gz"}),
        (f'{PLAY} > "$2.txt"', {}),
    ],
)
def test_the_readers_keys_apply(script, keys):
    _, signals = first_trial(command(script, task=MOVING, **keys))
    assert relative(signals["y"][1:], 0.8 * signals["u"][:-1]) < 1e-4


def test_an_implausible_output_is_kept_and_can_be_mended_or_forced():
    path = command(SAVE.replace("0.8", "800"), task=MOVING | {"trials": 1})
    message = fault(path, out="run")
    assert "(plant.unit)" in message and "plant.force = true" in message
    assert read_csv(message.rpartition("kept as ")[2])["y"].max() > 300
    assert run(path, "run", **{"plant.unit": "mm"})[-1].peak_error < 2
    assert "Forced" in run(path, **{"plant.force": True})[0].notes[0]


def test_a_stale_output_is_refused_also_after_a_restart():
    path = command(f'[ -e old ] || {PLAY} > old; cp old "$2"', task=MOVING | {"trials": 2})
    for _ in range(2):
        assert "very measurement of trial 0" in fault(path, out="run")
    assert "very measurement" in run(path, "run", **{"plant.again": True})[-1].notes[0]


@pytest.mark.parametrize("script", [SAVE.replace("0.8", "0"), SAVE.replace("%.17g", "%.1f")])
def test_an_output_may_repeat_where_the_machine_sticks_or_rounds(script):
    law = {"law": {"kind": "ililc", "gain": 1e-5}, "trials": 2}
    assert "very measurement" in run(command(script, task=MOVING | law))[-1].notes[0]


@pytest.mark.parametrize("cut", ["cat", "sed 2,101d"])
def test_a_periodic_task_saves_all_periods_or_the_last(cut):
    _, signals = first_trial(command(f'{PLAY} | {cut} > "$2"', task=MOVING | PERIODIC))
    assert relative(signals["y"], 0.8 * np.roll(signals["u"], 1)) < 1e-9


def test_part_of_the_periods_is_refused():
    assert "all 150" in fault(command(f'{PLAY} | head -n 101 > "$2"', task=MOVING | PERIODIC))


@pytest.mark.system
def test_a_stop_ends_everything_and_then_makes_it_safe():
    safe = ["sh", "-c", "for p in $(cat pids); do cat /proc/$p/cmdline; done > left; true"]
    experiment = hilctl.Experiment.load(command(UNRULY + "wait", safe=safe))
    stop = threading.Event()
    threading.Thread(target=lambda: (wait_for(Path("warden").exists), stop.set())).start()
    with hilctl.Run.create(experiment) as current, experiment.connect() as plant:
        with pytest.raises(hilctl.Aborted):
            current.step(plant, stop)
        assert survivors() == [] and Path("left").read_text() == ""


def test_the_deadline_lets_the_script_clean_up(caplog):
    script = "trap 'echo switched off >&2; exit' TERM; sleep 600 & echo $! > pids; wait"
    assert "deadline" in fault(command(script), **{"limits.trial_seconds": 0.5})
    assert survivors() == [] and "switched off" in caplog.text


def test_a_background_child_neither_holds_up_a_trial_nor_outlives_it():
    first_trial(command(f"sleep 600 & echo $! > pids; {SAVE}"))
    assert survivors() == []


def test_a_safe_command_that_hangs_is_ended_and_confirms_nothing(monkeypatch):
    monkeypatch.setattr(command_plant, "_SAFE_SECONDS", 0.3)
    path = command(SAVE, safe=["sh", "-c", "echo $$ > pids; sleep 600"])
    assert "plant.safe did not end" in fault(path, trials=1) and survivors() == []
