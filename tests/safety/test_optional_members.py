"""What `check` and the conformance checks say of a plant's optional members."""

import pytest
from powered import Powered

import device
import hilctl


def deadlines(source, **overrides):
    return [(f.ok, f.values) for f in hilctl.check(source, overrides) if f.topic == "deadline"]


def test_check_points_out_hardware_with_no_deadline():
    name = device.experiment()
    assert deadlines(name) == [(False, {"seconds": None})]
    assert deadlines(name, **{"plant.seconds": 2}) == [(True, {"seconds": 2})]
    both = {"plant.seconds": 2, "limits.trial_seconds": 5}
    assert deadlines(name, **both) == [(True, {"seconds": 5})]
    assert deadlines(name, plant={"kind": "sim"}) == []


def test_check_loads_no_plant_for_a_stored_run(monkeypatch):
    hilctl.run(device.experiment(), "stored", arm=True)
    monkeypatch.setattr(Powered, "__init__", lambda *_, **__: pytest.fail("it was loaded"))
    assert deadlines("stored") == []


@pytest.mark.parametrize(
    ("name", "value"),
    [("confirms_on_open", "yes"), ("hazard", 5), ("trial_seconds", lambda self, setup: 0)],
)
def test_conformance_names_an_unsound_member(monkeypatch, name, value):
    monkeypatch.setattr(Powered, name, value, raising=False)
    with pytest.raises(hilctl.PlantError, match=name):
        hilctl.check_plant(device.experiment(), arm=True)
    assert not device.shots()
