"""Only some signals, and C headers of floats and scaled integers."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import hilctl
from harness import STAGE, read_csv, write

NAME = "a ??( é *"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "stage.toml").write_text(STAGE)
    hilctl.run(folder / "stage.toml", folder / NAME)
    return folder / NAME


def compiled(arrays):
    """The values of each header's array, as a C program sees them."""
    includes = "".join(f'#include "{stem}.h"\n' for stem in arrays)
    prints = "".join(
        f'for (int k = 0; k < {stem.upper()}_SAMPLES; k++) printf("%.17g ", (double){name}[k]);'
        for stem, name in arrays.items()
    )
    write("main.c", f"#include <stdio.h>\n{includes}int main(void) {{ {prints} }}")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-pedantic"]
    subprocess.run(["gcc", *flags, "main.c", "-o", "main"], check=True)
    return np.array(subprocess.check_output(["./main"]).split(), float).reshape(len(arrays), -1)


def test_each_type_compiles_and_holds_its_values(cli, run):
    with hilctl.Results(run) as results:
        u, r = (results.signals(2)[name][:, 0] for name in "ur")
    cases = {
        "double": ("u", None, u),
        "float": ("u", None, u.astype(np.float32)),
        "int8": ("u", -1e3, np.rint(-1e3 * u)),
        "int16_t": ("u", 1e5, np.rint(1e5 * u)),
        "int32": ("u", 1e10, np.rint(1e10 * u)),
        "uint8_t": ("r", 12750, np.rint(12750 * r)),
        "uint16": ("r", 3e6, np.rint(3e6 * r)),
        "uint32": ("r", 2e11, np.rint(2e11 * r)),
    }
    for c_type, (name, scale, _) in cases.items():
        flags = ["--signals", name, "--c-type", c_type, *(["--scale", scale] if scale else [])]
        assert cli("export", run, "--trial", 2, "--out", f"as_{c_type}.h", *flags).status == 0
    values = compiled({f"as_{key}": f"as_{key}_{case[0]}" for key, case in cases.items()})
    np.testing.assert_array_equal(values, [case[2] for case in cases.values()])
    text = Path("as_int16_t.h").read_text()
    assert "#define AS_INT16_T_SCALE (100000.0)" in text and "_y[" not in text
    assert r'Trial 2 of the run "a \x3f\x3f( \xe9 \x2a"' in text


def test_a_name_cannot_end_its_comment():
    experiment = hilctl.Experiment.load(write("e.toml", STAGE), {"name": "*/ x /*\n#error \\"})
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        run.step(plant)
        run.export(0, "named.h", signals=["r"], c_type="float", scale=2)
    assert compiled({"named": "named_r"}).max() == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--signals r --c-type int8 --scale 1e4", "stored as 200, but int8 holds -128 to 127"),
        ("--signals r --c-type uint8 --scale -100", "needs a signed type"),
        ("--signals r --c-type int16", "A scale of up to 1.63e+06 fits"),
        ("--signals r --c-type int16 --scale 1", "stored as 0"),
        ("--c-type float --scale 1e60", "float holds"),
        ("--c-type long", 'not "long"'),
        ("--scale 0", "not 0"),
        ("--signals u,v", 'no signal "v"'),
        ("--signals t", "at least one"),
        ("--scale 2 --out kept.csv", "for a .h file"),
    ],
)
def test_a_refusal_writes_nothing(cli, run, flags, words):
    write("kept.h", "as it was")
    assert cli("export", run, "--out", "kept.h", *flags.split()).failed(2, words)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("kept.h", "as it was")]


def test_signals_are_chosen_in_any_format(cli, run):
    assert cli("export", run, "--out", "a.csv", "--signals", "y, u", "--signals", "e").status == 0
    assert read_csv("a.csv").dtype.names == ("t", "y", "u", "e")
    assert cli("export", run, "--out", "a.npz", "--signals", "u").status == 0
    with np.load("a.npz") as arrays:
        assert list(arrays) == ["t", "u"]
