"""The driver against the compiled sketch, behind the stock bootloader."""

import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import hilctl
import mega
from harness import wait_for
from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import State
from hilctl_sims.rig.bench import BOOT_SECONDS
from hilctl_sims.rig.rail import Rail

pytestmark = pytest.mark.system
HELLO = wire.frame(wire.REQUEST.pack(wire.Command.HELLO, 7, 0))
ZERO = np.zeros((12_001, 1))


def milliseconds_to_boot(byte_at=None):
    chip = mega.Mega(mega.current())
    for clock in range(10_000):
        chip.period(b"\0" if clock == byte_at else b"")
        if not chip.in_bootloader():
            return clock
    return None


def test_the_bootloader_keeps_the_times_that_the_emulator_and_the_driver_assume():
    assert milliseconds_to_boot() == pytest.approx(1000 * BOOT_SECONDS, abs=10)
    assert milliseconds_to_boot(byte_at=300) == pytest.approx(300 + 5000, abs=10)


def test_the_uart_takes_ten_bits_a_byte():
    chip = mega.Mega(mega.current())
    for _ in range(900):
        chip.period()
    chip.period(bytes(1152) + HELLO)
    silent = next(clock for clock in range(200) if chip.period())
    assert 101 <= silent <= 103  # with 11 bits, over 110


def test_the_uart_holds_two_bytes_and_its_shift_register():
    chip = mega.Mega(mega.current())
    chip.period()
    chip.flash(True, b"\xff\xcf" * 4096, 8192)  # from now on, each instruction jumps to itself
    for sent, overruns in [(3, 0), (1, 1), (5, 6)]:
        chip.period(bytes(sent))
        assert chip.overruns() == overruns


def test_it_learns_and_does_so_again_after_a_reset_in_mid_trial(daemon):
    with mega.board() as board:
        served = daemon("printhead-rig", "--set", f"plant.port={board.port.path}")
        assert served.command("arm").status == served.command("start", "--trials", 5).status == 0
        wait_for(lambda: served.client.status()["state"] in ("idle", "fault"), 120)
        assert served.client.history()[4].nrmse < 5e-4

        served.client.rollback(0)
        served.client.start(1)
        wait_for(lambda: (last := board.replies[-1]).state == State.RUNNING and last.played > 400)
        board.reset_button.set()
        assert "restarted" in served.reaches("fault")["reason"]
        assert not board.powered
        assert served.command("reset").status == served.command("arm").status == 0
        errors = [served.client.step().nrmse for _ in range(4)]
        assert errors[0] > 1e-3 and errors[-1] < 5e-4


def test_a_board_with_the_first_firmware_still_learns():
    with mega.board(mega.released()) as board:
        changes = {"plant.port": str(board.port.path), "trials": 5}
        records = hilctl.run(hilctl.Experiment.load("printhead-rig", changes), arm=True)
        assert records[4].nrmse < 5e-4


@contextmanager
def twenty_moves(sketch, step=50e-6):
    with mega.board(sketch, Rail(step=step)) as board:
        settings = {"plant.port": str(board.port.path), "plant.encoder_step": step}
        experiment = hilctl.Experiment.load("printhead-rig", mega.TWENTY_MOVES | settings)
        with experiment.connect() as plant:
            yield board, lambda: plant.run(0, ZERO, threading.Event()), experiment.reference


@pytest.mark.parametrize("step", [50e-6, 26.3e-6], ids=["built-in encoder", "at max_count_rate"])
def test_twenty_moves_lose_no_byte_and_no_count(step):
    with twenty_moves(mega.current(), step) as (board, trial, _), board.watching() as lost:
        trial()
    assert (lost.requests, lost.overruns, lost.counts) == (0, 0, 0)
    assert 0 < lost.buffer_peak <= 128


def test_with_both_cores_busy_twenty_moves_succeed_or_fail_cleanly():
    with twenty_moves(mega.current()) as (board, trial, reference), ExitStack() as stack:
        for _ in range(2):
            spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill)
        try:
            assert np.abs(trial().y - reference[:, 0]).max() < 0.008
        except hilctl.PlantError as error:
            assert "the rig" in str(error)
        wait_for(lambda: not board.powered)
