"""The driver on a real pty."""

import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import hilctl
from harness import Process, as_flags, program, wait_for
from hilctl_sims.rig.bench import BOOT_SECONDS
from hilctl_sims.rig.cable import Damage
from hilctl_sims.rig.device import Device
from hilctl_sims.rig.processor import Capacity
from hilctl_sims.rig.rail import Rail
from rigs import CompiledCore, bench, either_firmware, experiment

ZERO = np.zeros((701, 1))


def learn(*overrides):
    return program("run", "printhead-rig", "--arm", "--trials", 6, "--json", *as_flags(overrides))


@pytest.mark.system
def test_it_learns_on_the_emulator():
    with Process("emulate", "printhead", "--fast") as emulator:
        assert learn(*emulator.first["set"]).lines[5]["nrmse"] < 5e-4


@pytest.mark.system
def test_it_learns_on_the_c_core():
    with bench(CompiledCore) as rig:
        assert learn(f"plant.port={rig.port.path}", "plant.boot_seconds=0").lines[5]["nrmse"] < 5e-4


class Logged(Rail):
    def __init__(self):
        super().__init__()
        self.log = []

    def advance(self, millivolts):
        self.log.append((round(self.position / 50e-6), millivolts or 0))
        super().advance(millivolts)


@either_firmware
@pytest.mark.parametrize(
    "options",
    [
        {"damage": Damage(corrupt=0.01, drop=0.01, repeat=0.01)},
        {"damage": Damage(corrupt=0.05, drop=0.05, repeat=0.05)},
        {"mishaps": {0: "late", 1: "late"}},
    ],
    ids=["1%", "5%", "late"],
)
def test_a_stored_trial_is_exactly_what_the_rail_did(firmware, options):
    rail = Logged()
    with bench(firmware, rail, **options) as rig, experiment(rig).connect() as plant:
        for trial in range(4):
            u = 0.05 * np.sin(np.arange(701) / (10 + trial))[:, None]
            rail.log.clear()
            measured = plant.run(trial, u, threading.Event())
            counts, millivolts = np.array(rail.log).T
            voltage = np.rint(1000 * measured.signals["voltage"])
            windows = np.lib.stride_tricks.sliding_window_view(millivolts, 701)
            [first] = np.flatnonzero((windows == voltage).all(axis=1))
            offset = counts[first : first + 701] - np.rint(measured.y / 50e-6)
            assert np.ptp(offset) == 0 and abs(offset[0]) <= 3


def test_it_is_silent_until_the_bootloader_has_left_and_connects_only_once():
    patient = {"plant.boot_seconds": 2.0}
    with bench(boot_seconds=BOOT_SECONDS) as rig, experiment(rig, **patient).connect():
        assert "configure" in rig.seen()
        with pytest.raises(hilctl.PlantError, match="in use"), experiment(rig).connect():
            pass


def test_a_slow_bootloader_gets_a_second_and_longer_silence():
    with bench(boot_seconds=0.6) as rig, experiment(rig, **{"plant.boot_seconds": 0.4}).connect():
        assert "configure" in rig.seen()


def test_bytes_hold_the_emulated_bootloader():
    with (
        bench(boot_seconds=0.3) as rig,
        pytest.raises(hilctl.PlantError, match="no sound answer"),
        experiment(rig).connect(),
    ):
        pass


@pytest.mark.parametrize(("size", "overflows"), [(64, False), (32, True)])
def test_the_first_firmwares_receive_buffer_is_enough(size, overflows):
    with bench(capacity=Capacity(receive_buffer=size)) as rig, experiment(rig).connect() as plant:
        with suppress(hilctl.PlantError):
            plant.run(0, ZERO, threading.Event())
        assert ("overflow" in rig.seen()) == overflows


def test_beyond_the_count_rate_the_board_loses_its_place():
    changes = {"plant.encoder_step": 1e-6, "plant.max_count_rate": 1e6}
    with (
        bench(rail=Rail(step=1e-6)) as rig,
        experiment(rig, **changes).connect() as plant,
        pytest.raises(hilctl.PlantError, match="following_limit"),
    ):
        plant.run(0, ZERO, threading.Event())


def test_a_fine_encoder_wraps_and_saturation_is_reported():
    changes = {"plant.encoder_step": 2e-7, "plant.voltage_limit": 0.17, "plant.max_count_rate": 2e6}
    with (
        bench(rail=Rail(step=2e-7), capacity=Capacity(count_rate=1e7)) as rig,
        experiment(rig, **changes).connect() as plant,
    ):
        measured = plant.run(0, ZERO, threading.Event())
        assert measured.y[-1] == pytest.approx(0.05, abs=0.002)
        assert "saturated at 0.17 V" in measured.notes[0]
        with pytest.raises(hilctl.LimitError, match="voltage_limit"):
            plant.run(1, ZERO + 1, threading.Event())


def test_endless_trickle_meets_the_deadline():
    with bench(mishaps={0: "trickle"}, fast=False) as rig:
        with pytest.raises(hilctl.PlantError, match="no sound answer"):
            hilctl.run(experiment(rig), arm=True)
        wait_for(lambda: "motor off" in rig.seen())


def test_after_stop_during_a_retry_only_abort_is_sent():
    heard, deaf, stop = [], threading.Event(), threading.Event()

    class Deaf(Device):
        def _answer(self, message):
            heard.append(message[0])
            return b"?" if deaf.is_set() else super()._answer(message)

    with bench(Deaf) as rig, experiment(rig).connect() as plant:
        deaf.set()
        threading.Thread(target=lambda: wait_for(lambda: heard.count(3) > 1) and stop.set()).start()
        with pytest.raises(hilctl.Aborted):
            plant.run(0, ZERO, stop)
        time.sleep(0.2)
        deaf.clear()
        heard.clear()
        with pytest.raises(hilctl.Aborted):
            plant.run(0, ZERO, stop)
    assert set(heard) == {6} and "start" not in rig.seen()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant.port": ""}, "plant.port is not set"),
        ({"plant.baud": 57600}, "cannot carry 1000 samples"),
        ({"plant.ts": 0.002}, "runs at plant.ts = 0.001"),
        ({"plant.travel_max": 0.04}, "beyond the rig's travel"),
        ({"reference.initial": 0.01}, "starts at home"),
        ({"plant.encoder_step": 5e-6}, "the reference needs .* plant.max_count_rate = 40,000"),
        ({"plant.encoder_step": 1e-5, "plant.home_speed": 0.5}, "home_speed needs 50,000"),
        ({"plant.voltage_limit": 30}, "above the rig's supply"),
    ],
)
def test_an_experiment_that_does_not_suit_the_rig_moves_nothing(changes, words):
    with bench() as rig:
        with pytest.raises(hilctl.InputError, match=words):
            hilctl.run(experiment(rig, **changes), arm=True)
        assert "motor on" not in rig.seen()


def test_it_needs_arm_and_a_port_that_exists(cli):
    assert cli("run", "printhead-rig").failed(2, "--arm")
    assert cli("run", "printhead-rig", "--arm", "--set", "plant.port=nil").failed(1, "No such file")


def test_it_conforms():
    with bench() as rig:
        assert len(hilctl.check_plant(experiment(rig), arm=True)) == 5
