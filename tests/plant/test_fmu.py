"""The plant `fmu`, with FMUs that are built here from stage.c, against scipy."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from scipy import signal

import hilctl
from harness import program, relative, write
from hilctl.experiment.plant_table import build_plant
from hilctl.plant.protocol import connected

fmpy = pytest.importorskip("fmpy")

REFUSE, CRASH, HANG, WARN, END, EULER = range(1, 7)
BOTH = "CoSimulation ModelExchange"
EXPERIMENT = """
trials = 5
model = { kind = "tf", num = [1.2], den = [1.0, 22.0, 400.0], continuous = true, ts = 0.01 }
reference = { kind = "moves", duration = 0.6, moves = [{start=0.1, duration=0.3, distance=0.02}] }
plant = { kind = "fmu", file = "stage.fmu", inputs = ["force"], outputs = ["x"] }
law = { kind = "norm-optimal" }
"""
# In the order of their value references: the name, the start, and further attributes.
VARIABLES = [
    ("force", 0, 'causality="input"'),
    ("bias", 0, 'causality="input"'),
    ("x", 0, 'causality="output" initial="exact"'),
    ("v", 0, 'causality="output" initial="exact"'),
    ("der(x)", None, ""),
    ("der(v)", None, ""),
    ("mass", 1, 'causality="parameter" variability="fixed"'),
    ("damping", 20, 'causality="parameter" variability="fixed"'),
    ("spring.c", 400, 'causality="parameter" variability="fixed"'),
    ("fault", 0, 'causality="parameter" variability="fixed"'),
    ("Gain", 1, 'causality="parameter" variability="tunable"'),
]


EVENTS = [(name, 0, 'causality="parameter" variability="fixed"') for name in ("kick", "wall")]


def description(version, interface, attributes, tool, defaults):
    rows = []
    for number, (name, start, more) in [*enumerate(VARIABLES), *enumerate(EVENTS, start=14)]:
        own = f'name="{name}" valueReference="{number}" {more}'
        value = f'derivative="{number - version + 1}"' if start is None else f'start="{start}"'
        if version == 2:
            kind = "Integer" if name == "fault" else "Real"
            rows.append(f"<ScalarVariable {own}><{kind} {value}/></ScalarVariable>")
        else:
            rows.append(f"<{'Int32' if name == 'fault' else 'Float64'} {own} {value}/>")
    if version == 2:
        structure = '<Derivatives><Unknown index="5"/><Unknown index="6"/></Derivatives>'
    else:
        structure = "".join(f'<ContinuousStateDerivative valueReference="{n}"/>' for n in (4, 5))
        rows.append(
            '<Float64 name="state" valueReference="12"><Dimension valueReference="13"/></Float64>'
        )
        rows.append(
            '<UInt64 name="size" valueReference="13" causality="structuralParameter" '
            'variability="fixed" start="2"/>'
        )
    token = "guid" if version == 2 else "instantiationToken"
    counts = 'numberOfEventIndicators="1"' if version == 2 else ""
    kinds = "".join(f'<{kind} modelIdentifier="stage" {attributes}/>' for kind in interface.split())
    return f"""<?xml version="1.0" encoding="UTF-8"?>
        <fmiModelDescription fmiVersion="{version}.0" modelName="stage" {token}="1"
        generationTool="{tool}" {counts}>{kinds}<DefaultExperiment {defaults}/>
        <ModelVariables>{"".join(rows)}</ModelVariables>
        <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("it needs gcc")
    folder, source = tmp_path_factory.mktemp("fmu"), Path(__file__).with_name("stage.c")
    headers = Path(fmpy.__file__).with_name("c-code")
    for version in (2, 3):
        header = (headers / f"fmi{version}Functions.h").read_text()
        names = set(re.findall(r"fmi\dFullName\((fmi\w+)\)", header))
        rest = folder / "rest.c"
        rest.write_text("".join(f"__attribute__((weak)) int {n}() {{return 0;}}" for n in names))
        flags = ["-shared", "-fPIC", f"-DVERSION={version}", f"-I{headers}"]
        subprocess.run(["gcc", *flags, source, rest, "-o", folder / f"{version}.so"], check=True)
    return folder


@pytest.fixture
def build(libraries):
    def make(
        version=2,
        interface="CoSimulation",
        attributes="",
        platform=None,
        binary=None,
        tool="",
        defaults="",
    ):
        platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
        with zipfile.ZipFile("stage.fmu", "w") as archive:
            text = description(version, interface, attributes, tool, defaults)
            archive.writestr("modelDescription.xml", text)
            binary = binary or (libraries / f"{version}.so").read_bytes()
            archive.writestr(f"binaries/{platform}/stage{fmpy.sharedLibraryExtension}", binary)
        write("e.toml", EXPERIMENT)

    return make


def load(**plant):
    return hilctl.Experiment.load("e.toml", {f"plant.{key}": v for key, v in plant.items()})


def play(u, channels=1, **plant):
    experiment = load(**plant)
    setup = replace(experiment.setup, inputs=u.shape[1], reference=np.zeros((len(u), channels)))
    with connected(build_plant(experiment.plant), setup) as opened:
        first, second = (opened.run(trial, u, Event()) for trial in range(2))
    assert np.array_equal(first.y, second.y)
    return first


def oracle(force, mass=1.0, spring=400.0, x0=0.0, ts=0.01, damping=20.0):
    """The position and the speed under a zero-order hold."""
    a, b = np.array([[0, 1], [-spring / mass, -damping / mass]]), np.array([[0], [1 / mass]])
    system = signal.cont2discrete((a, b, np.eye(2), np.zeros((2, 1))), ts)
    return signal.dlsim(system, force, x0=[x0, 0])[1]


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_each_trial_is_the_held_response_from_the_initial_state(build, version, interface):
    build(version, interface)
    u = np.random.default_rng(0).normal(size=(30, 2))
    parameters = {"mass": 2, "spring": {"c": 900.0}, "x": 1e-3, "Gain": 3.0}
    y = play(u, 2, inputs=["bias", "force"], outputs=["v", "x"], parameters=parameters).y
    expected = oracle(u @ [1, 3], 2, 900, 1e-3)
    assert relative(y[:, 0], expected[:, 1]) < 1e-5 and relative(y[:, 1], expected[:, 0]) < 1e-5


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_an_array_is_several_channels_and_a_fixed_input_is_none(build, interface):
    build(3, interface)
    u = np.ones((10, 1))
    y = play(u, 2, inputs=[], outputs="state", parameters={"bias": 0.5}).y
    assert relative(y, oracle(u + 0.5)) < 1e-5


def test_openmodelica_runs_by_model_exchange_unless_the_other_is_chosen(build, cli):
    build(2, BOTH, tool="OpenModelica Compiler v1.24.0")
    u, stiff = np.ones((40, 1)), {"fault": EULER, "spring.c": 1e4}
    expected = oracle(u, spring=1e4)[:, :1]
    assert relative(play(u, parameters=stiff).y, expected) < 1e-5
    assert relative(play(u, parameters=stiff, interface="co-simulation").y, expected) > 100
    assert "Euler" not in cli("check", "e.toml").out
    assert "Euler" in cli("check", "e.toml", "--set", "plant.interface=co-simulation").out


def test_any_other_tool_runs_by_co_simulation_unless_the_other_is_chosen(build):
    build(3, BOTH, 'fixedInternalStepSize="0.01"', tool="Simulink")
    u, coarse = np.ones((20, 1)), {"fault": EULER}
    assert relative(play(u, parameters=coarse).y, oracle(u)[:, :1]) > 0.01
    y = play(u, parameters=coarse, interface="model-exchange", ts=0.005).y
    assert relative(y, oracle(u, ts=0.005)[:, :1]) < 1e-5


@pytest.mark.parametrize(
    ("interface", "step", "warns"),
    [("CoSimulation", 0.002, True), ("CoSimulation", 0.01, False), ("ModelExchange", 0.002, False)],
)
def test_check_warns_of_a_default_step_that_is_not_ts(build, cli, interface, step, warns):
    build(2, interface, defaults=f'stepSize="{step}"')
    assert bool(re.search(r"! plant .*stepSize is 0.002 s", cli("check", "e.toml").out)) == warns


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_structural_parameter_is_set_in_configuration_mode_and_sizes_arrays(build, interface):
    build(3, interface)
    u = np.ones((10, 1))
    assert relative(play(u, outputs="state", parameters={"size": 1}).y, oracle(u)[:, :1]) < 1e-5
    with pytest.raises(hilctl.InputError, match="at least 0"):
        play(u, parameters={"size": -1})


def test_model_exchange_takes_a_long_sample_and_an_undriven_input_in_silence(build, capfd):
    build(2, "ModelExchange")
    u = np.random.default_rng(0).normal(size=(4, 1))
    write(
        "e.toml",
        EXPERIMENT.replace("ts = 0.01", "ts = 1.0").replace("0.6,", "6.0,").replace("0.3,", "3.0,"),
    )
    measured = play(u, parameters={"damping": 1.0})
    assert relative(measured.y, oracle(u, ts=1.0, damping=1.0)[:, :1]) < 1e-5
    assert not measured.notes and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_a_late_start_time_changes_nothing(build, version, interface):
    build(version, interface, defaults='startTime="1e6"')
    u = np.random.default_rng(0).normal(size=(20, 1))
    assert relative(play(u, ts=0.001).y, oracle(u, ts=0.001)[:, :1]) < 1e-4


@pytest.mark.parametrize("kick", [0.03, 0.0325])
@pytest.mark.parametrize(("version", "start"), [(2, 0), (2, 1e6), (3, 1e6)])
def test_model_exchange_finds_events_of_time_and_of_state(build, version, start, kick):
    build(version, "ModelExchange", defaults=f'startTime="{start}"')
    free = {"spring.c": 0.0, "damping": 0.0, "kick": kick, "wall": 0.045}
    y = play(np.zeros((12, 1)), parameters=free).y[:, 0]
    travelled = np.maximum(0.01 * np.arange(12) - kick, 0)
    np.testing.assert_allclose(y, 0.045 - np.abs(travelled - 0.045), atol=1e-8)


@pytest.mark.parametrize("has_key", [True, False])
def test_a_run_keeps_the_interface_that_it_used(build, monkeypatch, has_key):
    build(2, BOTH, tool="OpenModelica Compiler v1.24.0")
    common = {"plant.parameters": {"fault": EULER, "bias": 1.0}, "law": {"kind": "repeat"}}
    used, other = ("model-exchange", "co-simulation")[:: 1 if has_key else -1]

    def run(trials, **more):
        experiment = hilctl.Experiment.load("e.toml", common | {"trials": trials} | more)
        return hilctl.run(experiment, "run", resume=trials > 1)

    if has_key:
        run(1)
    else:  # as the releases without the key stored it and ran it
        first = hilctl.Experiment.load("e.toml", common | {"trials": 1})
        table = {key: value for key, value in first.plant.items() if key != "interface"}
        with monkeypatch.context() as patch:
            patch.setattr("hilctl.plant.fmu_description._is_from_openmodelica", lambda _: False)
            hilctl.run(replace(first, plant=table), "run")
    run(2)
    run(3)
    with pytest.raises(hilctl.InputError, match=r"differs in: plant\.interface"):
        run(4, **{"plant.interface": other})
    records = run(4, **{"plant.interface": used})
    assert len(records) == 4 and len({record.nrmse for record in records}) == 1
    assert records[0].nrmse != pytest.approx(1)


def test_it_conforms_and_learns_with_no_arming_and_resumes_after_a_move(build):
    build()
    assert len(hilctl.check_plant("e.toml")) == 5
    records = hilctl.run("e.toml", "run")
    assert records[-1].nrmse < 0.01 * records[0].nrmse
    Path("moved").mkdir()
    for name in ("e.toml", "stage.fmu", "run"):
        shutil.move(name, "moved")
    longer = hilctl.Experiment.load("moved/e.toml", {"trials": 6})
    assert len(hilctl.run(longer, "moved/run", resume=True)) == 6


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"inputs": "Force"}, 'no input "Force". Did you mean "force"?'),
        ({"inputs": "x"}, "Its inputs are: force, bias."),
        ({"inputs": []}, "(force, bias) are 2 in all, but the model has 1"),
        ({"outputs": "position"}, "Its outputs are: x, v."),
        ({"parameters": {"gain": 1.0}}, 'Did you mean "Gain"?'),
        ({"parameters": {"der(x)": 1.0}}, 'does not let "der(x)" be set'),
        ({"parameters": {"fault": 0.5}}, "must be a whole number"),
        ({"parameters": {"mass": "heavy"}}, "must be a number"),
        ({"parameters": {"force": 1.0}}, "given a value twice"),
        ({"interface": "model-exchange"}, 'exported only for "co-simulation"'),
        ({"interface": "both"}, "plant.interface"),
        ({"file": "absent.fmu"}, "cannot be read"),
        ({"file": "e.toml"}, "is no FMU"),
    ],
)
def test_a_mistake_is_named(build, plant, words):
    build()
    with pytest.raises(hilctl.InputError, match=re.escape(words)):
        hilctl.run(load(**plant))


@pytest.mark.parametrize(
    ("export", "words"),
    [
        ({"platform": "win32"}, "no binary for this computer.*It has win32"),
        ({"version": 3, "attributes": 'fixedInternalStepSize="0.004"'}, "fixed steps of 0.004 s"),
        ({"binary": b"damaged"}, "Failed to load"),
    ],
)
def test_an_export_that_cannot_run_here_says_why(build, export, words, tmp_path):
    build(**export)
    with pytest.raises(hilctl.HilctlError, match=words):
        hilctl.run("e.toml")
    assert Path.cwd() == tmp_path


def test_without_fmpy_the_extra_is_named(build, cli, monkeypatch):
    build()
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(hilctl.InputError, match=re.escape("hilctl[fmu]")):
        hilctl.run("e.toml")
    assert re.search(r"! plant .*hilctl\[fmu\]", cli("check", "e.toml").out)


@pytest.mark.parametrize("version", [2, 3])
def test_what_the_fmu_says_reaches_the_operator(build, version):
    build(version)
    u = np.ones((20, 1))
    assert play(u, parameters={"fault": WARN}).notes == ("The FMU says: the spring is tired",)
    with pytest.raises(hilctl.PlantError, match=r"(?s)at t = 0.1 s.*the spring broke"):
        play(u, parameters={"fault": REFUSE})
    with pytest.raises(hilctl.PlantError, match=r"at t = 0.1 s"):
        play(u, parameters={"fault": END})


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_it_reports_its_progress_and_stops_in_mid_trial(build, interface):
    build(2, interface)
    experiment, stop, seen = load(), Event(), []

    def listen(phase, fraction):
        seen.append(fraction)
        if fraction > 0.5:
            stop.set()

    setup = replace(experiment.setup, _listener=listen)
    with connected(build_plant(experiment.plant), setup) as plant, pytest.raises(hilctl.Aborted):
        plant.run(0, np.ones_like(setup.reference), stop)
    assert seen == sorted(seen) and 0.5 < seen[-1] < 0.55


@pytest.mark.system
@pytest.mark.parametrize(("fault", "words"), [(CRASH, "process died"), (HANG, "deadline")])
def test_a_crash_or_a_hang_is_a_fault(build, fault, words):
    build()
    settings = "--set", f"plant.parameters.fault={fault}", "--set", "limits.trial_seconds=2"
    assert program("run", "e.toml", "--no-report", *settings).failed(1, words)


@pytest.mark.system
def test_a_study_varies_the_parameters(build):
    build()
    plan = {"bins": 2, "per_bin": 2, "trials": 2, "max_error": 0.3}
    study = hilctl.study(load(parameters={"mass": 1, "spring.c": 400.0}), workers=1, **plan)
    assert study.parameters == ["mass", "spring.c"]
    assert len(np.unique(study.nrmse[0, :, 1])) == 4


@pytest.mark.system
def test_the_daemon_steps_it(build, daemon):
    build(3)
    served = daemon("e.toml")
    assert served.first["hardware"] is False
    served.client.arm()
    assert json.loads(served.command("step", "--json").out)["status"] == "completed"
