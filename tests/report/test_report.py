"""What a report says, and of which runs it can be made."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import hilctl
from hilctl.analysis.report.chart import Chart, Line, Look
from hilctl.analysis.report.figure import trial_figure
from hilctl.analysis.report.plots import Plotter, style
from hilctl.analysis.report.run import Digest
from hilctl.analysis.report.sections import sections
from report_runs import DEN, MOVE, NUM, TRUE_DEN, TRUE_NUM, TS, failed, stage, unlike_sizes

UNKNOWN = {"kind": "unknown", "ts": TS, "probe": 0.001}
PID = {"kind": "pid", "kp": 0.3, "ki": 5.0, "ts": TS}


@pytest.fixture(scope="module")
def one():
    return stage()


@pytest.fixture(scope="module")
def three():
    return unlike_sizes()


@pytest.fixture(scope="module")
def probed():
    return stage(6, model=UNKNOWN)


def words(runs):
    hilctl.report(runs, "report.html")
    page = Path("report.html").read_text("utf-8")
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids)) and set(re.findall(r"url\(#(.*?)\)", page)) <= set(ids)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.split("</style>")[1])).split())


def charts(*runs):
    digests = [Digest(run, f"run {n}") for n, run in enumerate(runs)]
    return {chart.heading: chart for section in sections(digests) for chart in section.charts}


def lines(chart):
    return {line.look.label: line for line in chart.lines}


def response(num, den, f):
    z = np.exp(2j * np.pi * f * TS)
    return np.polyval(num, z) / np.polyval(den, z)


def test_it_leads_with_the_verdict_and_each_outputs_errors_and_leaves_the_run_open(three):
    lead = words(three).split("Convergence")[0]
    assert three.verdict().text in lead
    for i, output in enumerate(three.channels.outputs):
        before, after = (three.signals(trial)["e"][:, i] for trial in (0, "best"))
        figures = np.sqrt(np.mean(before**2)), np.sqrt(np.mean(after**2)), np.abs(after).max()
        assert " ".join([output.name, *map(output.show, figures)]) in lead


def test_each_channel_has_its_own_scale(three):
    outputs = {"axis 1: output (µm)", "axis 2: output (mm)", "axis 3: output (mrad)"}
    assert outputs | {"axis 1: error of the best trial (nm)"} <= set(charts(three))


def test_probes_are_marked_and_their_signals_are_not_drawn(probed):
    found = charts(probed)
    assert lines(found["position: RMS error (µm)"])["probe"].x.tolist() == [1, 2]
    assert not {"trial 1", "trial 2"} & set(lines(found["drive: input (mV)"]))


@pytest.mark.parametrize("periodic", [False, True])
def test_the_learned_response_is_the_machines_as_far_as_it_is_drawn(one, periodic):
    run = stage(periodic=True) if periodic else one
    (found,) = Digest(run, "run").response[0]
    drawn = np.isfinite(found.learned)
    # A smooth move shows nothing of the high frequencies.
    assert drawn[found.f < 3].all() and not drawn[found.f > 15].any()
    true = response(TRUE_NUM, TRUE_DEN, found.f[drawn])
    assert found.learned[drawn] == pytest.approx(true, rel=0.2)
    assert found.given == pytest.approx(response(NUM, DEN, found.f))


def test_with_no_model_there_is_only_the_learned_response(probed):
    (found,) = Digest(probed, "run").response[0]
    drawn = np.isfinite(found.learned)
    assert found.given is None and found.f[drawn].max() > 15
    true = response(TRUE_NUM, TRUE_DEN, found.f[drawn])
    assert found.learned[drawn] == pytest.approx(true, rel=0.2)


def test_a_periodic_task_of_one_frequency_shows_the_response_there():
    sine = 0.002 * np.sin(2 * np.pi * 2.0 * TS * np.arange(200))
    (found,) = Digest(stage(3, periodic=True, reference=sine, limits={}), "run").response[0]
    assert found.f[np.isfinite(found.learned)] == pytest.approx([2.0])


def test_an_integrator_with_a_delay_has_its_true_response():
    model = {"kind": "tf", "num": [0.1], "den": [1.0, -1.0], "ts": TS, "delay": 2 * TS}
    plant = {"kind": "sim", "model": model | {"num": [0.08]}, "output_noise": 1e-6}
    (found,) = Digest(stage(4, model=model, plant=plant, limits={}), "run").response[0]
    assert found.given == pytest.approx(response([0.1], [1, -1, 0, 0], found.f))
    assert np.nanmedian(np.abs(found.learned / found.given)) == pytest.approx(0.8, rel=0.05)


def test_the_effort_has_its_limits_and_a_far_limit_is_only_named():
    found = charts(stage(3, controller=PID, limits={"effort_max": 0.007, "u_max": 10.0}))
    assert [level.y for level in found["drive: effort (mV)"].near_levels] == [0.007]
    far = found["drive: input (mV)"]
    assert not far.near_levels and far.remark == "The upper limit is 10 V."


def test_only_its_points_count_in_a_task_of_points():
    run = stage(3, points=[0.5, 0.7])
    page = words(run)
    peak = np.abs(run.signals("best")["e"][[50, 70]]).max()
    assert f"{run.channels.outputs[0].show(peak)} Convergence" in page
    assert "spectrum" not in page and "no frequency response is learned" in page


@pytest.mark.parametrize("trials", [0, 1])
def test_a_failure_comes_first(trials):
    lead = words(failed(trials)).split("Convergence")[0]
    assert f"Trial {trials} failed: the amplifier has tripped." in lead


def test_several_runs_overlay_like_channels_and_list_only_the_settings_that_differ(one, three):
    other = stage(2, ts=TS / 2, reference=0.003 * MOVE)
    found = charts(one, other, three)
    inputs = lines(found["drive: input (mV)"])
    ends = {name: line.x[-1] for name, line in inputs.items()}
    assert ends == pytest.approx({"run 0": 1.99, "run 1": 0.995})
    assert list(lines(found["coil 1: input (A)"])) == ["run 2"]
    differ = words([one, other]).split("Settings that differ")[1]
    assert "model.ts 0.01 stage (1) 0.005 stage (2)" in differ and "reference 200" in differ
    assert "limits" not in differ and "law" not in differ


def test_a_channels_name_stays_text():
    name, unit = '=SUM(A1)</svg><script>$\\oops$"\x1b', "<i>$\\x$"
    channel = [{"name": name, "unit": unit}]
    run = stage(2, channels={"outputs": channel, "inputs": channel})
    shown = name.replace("\x1b", "\\x1b")
    assert f"{shown}: input ({unit})" in words(run)
    assert not re.search("<script|<i>|\x1b", Path("report.html").read_text("utf-8"))
    figure = trial_figure(run)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].get_title("left").startswith(shown)


def test_a_trials_figure_has_each_channel_in_its_unit(three):
    plots = {axes.get_title("left"): axes for axes in trial_figure(three, 1).axes}
    assert len(plots) == 9
    drawn = plots["axis 2: error (µm)"].lines[0].get_ydata()
    assert drawn == pytest.approx(1e6 * three.signals(1)["e"][:, 1])


@pytest.mark.parametrize(
    ("values", "is_log", "labels"),
    [
        ([318.0, 318.002], False, "318 318.0005 318.001 318.0015 318.002"),
        ([0.0, 6e-15], False, "0 2e-15 4e-15 6e-15"),
        ([0.9, 60.0], True, "1 2 5 10 20 50"),
        ([1.0, 1e308], True, "1e0 1e100 1e200 1e300"),
    ],
)
def test_an_axiss_labels_are_plain_and_unlike(values, is_log, labels):
    line = Line(Look("", "k"), np.arange(2.0), np.array(values))
    with style():
        svg = Plotter().svg(Chart("", "", [line], along="trial", is_log=is_log), is_wide=False)
    texts = re.findall(r">([^<]*)</text>", svg.replace("\N{MINUS SIGN}", "-"))
    assert " ".join(texts).split(" trial ")[1] == labels
