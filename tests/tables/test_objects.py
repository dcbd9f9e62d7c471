"""MATLAB's objects, written by mat-io in the layout of their classes."""

import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from hilctl.errors import InputError
from hilctl.tables.binary.objects import load_objects
from hilctl.tables.reading import Layout, Record, read_signal

matio = pytest.importorskip("matio")

TS, N = 0.002, 40
T = TS * np.arange(N)
Y = 1e-3 * np.sin(50 * T + 1)
EMPTY = np.zeros((0, 0))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(value):
    if isinstance(value, dict):
        row = tuple(map(stored, value.values()))
        return np.array([[row]], [(key, object) for key in value])
    if isinstance(value, list):
        cell = np.empty((1, len(value)), object)
        cell[0] = value
        return cell
    if isinstance(value, str):
        return np.array([value])
    return np.array([[value]]) if isinstance(value, float | bool) else value


def instance(kind, **properties):
    from matio.utils import MatlabOpaque

    return MatlabOpaque({key: stored(value) for key, value in properties.items()}, kind)


def series(data, name="unnamed", unit="m", time_unit="seconds", step=TS, t=None, first=True):
    data = data[:, None] if data.ndim == 1 else data
    length = float(data.shape[0 if first else -1])
    times = (
        {"Time_": EMPTY, "Start_": 0.0, "Increment_": step} if t is None else {"Time_": t[:, None]}
    )
    return instance(
        "timeseries",
        Name=name,
        Data_=data,
        IsTimeFirst_=first,
        DataInfo=instance("tsdata.datametadata", Units=unit),
        TimeInfo=instance("tsdata.timemetadata", Units=time_unit, Length=length, **times),
    )


def dataset(storage="RamDatasetStorage", **signals):
    elements = [
        instance("Simulink.SimulationData.Signal", Name=name, Values=values)
        for name, values in signals.items()
    ]
    key = "Elements" if storage == "RamDatasetStorage" else "Elements_"
    kept = instance(f"Simulink.SimulationData.Storage.{storage}", any={key: elements})
    return instance("Simulink.SimulationData.Dataset", any={"Name": "log", "Storage": kept})


def output(**data):
    return instance("Simulink.SimulationOutput", Data=data)


def save(version="v7", **variables):
    matio.save_to_mat("a.mat", {k: stored(v) for k, v in variables.items()}, version=version)


def reads(*columns):
    y = read_signal("a.mat", "y", TS, 1, N, columns=list(columns))
    np.testing.assert_allclose(y[:, 0], Y, atol=1e-12)


def refuses(cause, *columns):
    with pytest.raises(InputError, match=cause):
        reads(*columns)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_timeseries_has_its_own_time_and_units(version):
    fine = np.sin(25 * TS * np.arange(2 * N) + 1)
    save(version, Ts=0.5, rig={"pos": series(fine, "stage", "mm", "milliseconds", step=1.0)})
    for name in ((), ("stage",), ("pos",), ("rig.pos",)):
        reads(*name)


def test_the_time_may_be_listed_and_may_be_the_last_axis():
    both = np.stack([2 * Y, Y])[:, None, :]
    save(y=series(Y, t=T / 60, time_unit="minutes"), pair=series(both, first=False))
    reads()
    reads("pair2")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_simulation_output_gives_each_signal_with_its_own_time(version):
    in_mm = series(1e3 * Y, "", instance("Simulink.SimulationData.Unit", Name="mm"))
    log = dataset(y=in_mm, slow=series(Y[::2], step=2 * TS), bus={"inner": series(Y)})
    scope = {"time": T[:, None], "signals": {"values": Y[:, None], "label": ""}}
    fine = np.arange(2 * N)[:, None] * TS / 2
    save(
        version, out=output(tout=fine, array=1e-3 * np.sin(50 * fine + 1), logsout=log, scope=scope)
    )
    for name in ((), ("array",), ("inner",), ("scope",), ("out.logsout.y",)):
        reads(*name)
    record = Record(Path("a.mat"), Layout())
    record.values("y", chosen=["slow"])
    np.testing.assert_allclose(record.times(), T[::2])


def test_two_signals_of_an_object_are_a_refusal():
    save(out=output(a=series(Y), b=series(2 * Y)))
    refuses(r"--column.*a, b")


def test_an_object_changes_nothing_for_the_vectors_beside_it(monkeypatch):
    log = output(tout=2 * T[:, None], y=series(2 * Y))
    save(a=log, data={"t": T, "y": Y})
    reads()
    reads(2)
    monkeypatch.setitem(sys.modules, "matio", None)
    reads()
    refuses(re.escape("hilctl[matlab]"), "a")


def test_a_signal_that_cannot_be_read_is_named_and_none_is_taken_for_it():
    save(out=output(u=series(Y), y=instance("timetable", any={"a": 1.0})))
    refuses(r"out.y is a MATLAB object \(timetable\)")
    save(logsout=dataset("MatFileDatasetStorage", y=series(Y)))
    refuses("save -v7")


def test_no_link_inside_an_object_is_followed():
    save("v7.3", y=series(Y))
    with h5py.File("a.mat", "a") as file:
        file["#refs#/far"] = h5py.ExternalLink("other.h5", "/")
    refuses("far is a link")


def test_an_object_of_the_old_kind_has_its_class_too():
    scipy.io.savemat("a.mat", {"g": scipy.io.matlab.MatlabObject(stored({"Ts": 0.5}), "frd")})
    assert load_objects("a.mat")["g"] == {"__class__": "frd", "Ts": 0.5}


def test_an_object_is_a_dict_and_needs_the_extra_only_if_there_is_one(monkeypatch):
    save(model={"g": instance("frd", Response=np.ones((2, 1, 3)))})
    found = load_objects("a.mat")["model"]["g"]
    assert found["__class__"] == "frd" and found["Response"].shape == (2, 1, 3)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matio", None)
        with pytest.raises(InputError, match=re.escape("hilctl[matlab]")):
            load_objects("a.mat")
    save(y=Y)
    monkeypatch.setitem(sys.modules, "matio", None)
    assert np.array_equal(load_objects("a.mat")["y"], Y)
