"""The generator's driver and its emulator, as seen from the instrument's side."""

import socket
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyvisa

from hilctl import PlantError
from hilctl_drivers.ejet import visa
from hilctl_drivers.ejet.generator import Generator
from hilctl_sims.ejet import previous_user
from hilctl_sims.ejet.cable import Cable
from hilctl_sims.ejet.generator import Keysight

PULSE = np.repeat([2.625, 6.25, 4.0, 2.625], [1, 40, 15, 8])
STEPS = np.array([-32767, 32767, 32767, 0] + [-32767] * 4, ">i2")
UPLOAD = b"SOUR1:DATA:ARB:DAC a,#216" + STEPS.tobytes()
READY = (
    "OUTP:LOAD INF;:FUNC:ARB a;:FUNC ARB;:FUNC:ARB:FILT OFF;:VOLT:HIGH 4;LOW 2;"
    ":TRIG:SOUR BUS;:BURS:STAT ON;:OUTP:TRIG ON;:OUTP ON"
)


class Instrument(Keysight):
    def __init__(self, **options):
        self.bursts, self.events = [], []
        super().__init__(lambda *burst: self.bursts.append(burst), self.events.append, **options)

    def say(self, *lines):
        data = b"".join((x if isinstance(x, bytes) else x.encode()) + b"\n" for x in lines)
        return self.feed(bytearray(data)).decode().strip()


@contextmanager
def served(feed, serial=False):
    cable, done = Cable(feed, serial=serial), threading.Event()
    thread = threading.Thread(target=cable.serve, args=[done])
    thread.start()
    try:
        yield cable
    finally:
        done.set()
        thread.join()


def shoot(resource, volts=PULSE, rate=1e6):
    with closing(Generator(resource, 115_200)) as generator:
        generator.load(volts, rate)
        generator.output_on()
        generator.fire(0)
        generator.output_off()


def assert_one_shot(instrument, volts=PULSE, rate=1e6):
    [(played, played_rate, triggers_camera)] = instrument.bursts
    assert played == pytest.approx(volts, abs=1e-3)
    assert (played_rate, triggers_camera, instrument.errors) == (rate, True, [])
    assert instrument.events[-2:] == ["output on", "output off"]
    assert "firing repeatedly" not in instrument.events


@pytest.mark.system
def test_the_first_shot_is_right_from_power_on_and_from_100_states_that_somebody_left():
    with served(lambda buffer: instrument.feed(buffer)) as cable:
        changed = set()
        for seed in [None, *range(100)]:
            instrument = Instrument()
            if seed is not None:
                previous_user.use(instrument, seed)
            changed |= dict(instrument.settings.items() - Instrument().settings.items()).keys()
            shoot(cable.resource)
            assert_one_shot(instrument)
    assert changed == Instrument().settings.keys()


@pytest.mark.parametrize("volts", [PULSE, -PULSE, PULSE - 5, PULSE / 100])
@pytest.mark.parametrize("model", ["33522B", "33521A"])
def test_levels_on_either_side_of_the_present_ones_cause_no_conflict(volts, model):
    instrument = Instrument(model=model)
    with served(instrument.feed) as cable:
        shoot(cable.resource, volts)
    assert_one_shot(instrument, volts)


def test_a_rate_that_needs_a_filter_gets_one():
    instrument = Instrument()
    with served(instrument.feed) as cable:
        shoot(cable.resource, rate=1e8)
    assert (instrument.bursts[0][1], instrument.errors) == (1e8, [])


def test_a_delay_that_will_not_go_keeps_the_output_off():
    def feed(buffer):
        instrument.settings["TRIG:DEL"] = 1e-4
        return instrument.feed(buffer)

    instrument = Instrument()
    with served(feed) as cable, pytest.raises(PlantError, match="TRIG1:DEL"):
        shoot(cable.resource)
    assert instrument.events == []


def test_over_gpib_an_answer_that_nobody_read_is_not_taken_for_ours(monkeypatch):
    instrument, unread = Instrument(), ["0", "1"]

    class Bus:
        def open_resource(self, resource, **options):
            assert resource == "GPIB0::10::INSTR" and "baud_rate" not in options
            return self

        def write_raw(self, data):
            unread.extend(instrument.feed(bytearray(data)).decode().splitlines())

        def query(self, text):
            self.write_raw(f"{text}\n".encode())
            return self.read()

        def read(self):
            return unread.pop(0)

        def close(self):
            pass

    monkeypatch.setattr(pyvisa, "ResourceManager", Bus)
    shoot("GPIB0::10::INSTR")
    assert_one_shot(instrument)


@pytest.mark.parametrize("serial", [False, True])
def test_an_answer_that_trickles_in_meets_the_deadline(serial, monkeypatch):
    monkeypatch.setattr(visa, "DEADLINE", 0.5)
    instrument = Instrument()
    with (
        served(instrument.feed, serial) as cable,
        closing(Generator(cable.resource, 115_200)) as generator,
    ):
        generator.load(PULSE, 1e6)
        cable.trouble = "trickle"
        with pytest.raises(PlantError, match=r"deadline of 0\.5 s"):
            generator.output_on()
        generator.output_off()
    assert instrument.events == ["output on", "output off"]


def test_a_write_that_blocks_meets_the_deadline_and_its_rest_is_never_delivered(monkeypatch):
    monkeypatch.setattr(visa, "DEADLINE", 0.3)
    monkeypatch.setattr(visa.Link, "seconds_for", lambda *_: 0)
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        link = visa.Link(f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET", 115_200)
        with pytest.raises(PlantError, match="deadline"):
            link.write(bytes(2**25))
        with deaf.accept()[0] as connection, pytest.raises(ConnectionResetError):
            time.sleep(0.1)
            while connection.recv(2**20):
                pass


@pytest.mark.parametrize(
    ("lines", "code", "query", "answer"),
    [
        (["VOLT:LOW 2"], -221, "VOLT:HIGH?", 2.001),
        (["SOURce1:VOLTage:HIGH -1"], -221, "VOLT:LOW?", -1.001),
        (["VOLT:HIGH 7.35"], -222, "VOLT:HIGH?", 5),
        (["VOLT:LIM:HIGH 1;STAT ON", "VOLT:HIGH 3"], -221, "VOLT:HIGH?", 1),
        (["AM:STAT ON", "BURS:STAT ON"], -221, "AM:STAT?", 0),
        (["TRIG:SOUR EXT", "OUTP:TRIG ON"], -221, "OUTP:TRIG?", 0),
        (["FUNC:ARB:SRAT 1e8;FILT OFF"], -221, "FUNC:ARB:SRAT?", 62.5e6),
        (["VOLT:UNIT DBM", "OUTP:LOAD INF"], -221, "OUTP:LOAD?", 9.9e37),
        (["BURS:NCYC 2;OUTP ON"], -113, "OUTP?", 0),
        (["OUTPU ON"], -113, "OUTP?", 0),
        (["OUTP MAYBE"], -224, "OUTP?", 0),
        (["*TRG", "*RST"], -211, "*OPC?", 1),
        ([UPLOAD, UPLOAD], 786, "FUNC:ARB:POIN?", 250),
        ([b"DATA:ARB:DAC big,#72000000" + bytes(2_000_000), UPLOAD], 781, "*OPC?", 1),
    ],
)
def test_the_emulator_adjusts_or_refuses_and_queues_an_error(lines, code, query, answer):
    instrument = Instrument()
    instrument.say(*lines)
    assert [int(error.split(",")[0]) for error in instrument.errors] == [code]
    assert float(instrument.say(query)) == pytest.approx(answer)


@pytest.mark.parametrize(
    "leftover",
    [
        *("OUTP:TRIG:SOUR CH2", "TRIG:DEL 1e-4", "FUNC:ARB:ADV TRIG", "FUNC:ARB a", "FUNC SIN"),
        *("OUTP:POL INV", "OUTP:MODE GAT", "SUM:STAT ON", "COMB:FEED CH2", "SWE:STAT ON"),
        *("BURS:MODE GAT", "BURS:NCYC 2", "BURS:PHAS 90", "INIT:CONT OFF", "FUNC:ARB:FILT NORM"),
    ],
)
def test_in_the_emulator_a_setting_that_was_left_spoils_the_shot(leftover):
    def shot(*lines):
        instrument = Instrument()
        instrument.say(UPLOAD, READY, *lines, "*TRG")
        return [(list(volts), camera) for volts, _, camera in instrument.bursts]

    assert shot() == [([2, 4, 4, 3, 2, 2, 2, 2], True)] != shot(leftover)


def test_the_emulator_doubles_levels_meant_for_50_ohms_and_apply_fires_repeatedly():
    instrument = Instrument()
    instrument.say(UPLOAD, READY.replace("INF", "50"), "*TRG", "APPL:ARB")
    assert (instrument.bursts[0][0].min(), instrument.bursts[0][0].max()) == (4, 8)
    assert instrument.events == ["output on", "firing repeatedly"]
