"""The compiled sketch behind the stock bootloader, on simavr's ATmega2560."""

import ctypes
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hilctl_drivers.printhead import wire
from hilctl_sims.pty import Port
from hilctl_sims.rig.rail import Rail

ROOT = Path(__file__).parents[1]
BOOTLOADER = Path(
    "/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
)
RELEASE = "b1ab59f"
BAUD, SUPPLY_MILLIVOLTS = 115_200, 24_000
TWENTY_MOVES = {
    "reference.duration": 12.0,
    "reference.moves": [
        {"start": 0.1 + 0.59 * i, "duration": 0.5, "distance": 0.28 * (-1) ** i} for i in range(20)
    ],
}
_scratch = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Sketch:
    hex: Path
    ring: tuple[int, int, int]  # the receive buffer: the addresses of its indices, and its size
    encoder: int  # the address of the count


def _build(source):
    folder = Path(tempfile.mkdtemp(dir=_scratch.name))
    subprocess.check_output(["make", "-j2", "-C", source, f"BUILD={folder}"])
    listing = subprocess.check_output(["avr-nm", "-C", folder / "printhead_rig.elf"], text=True)
    rows = [line.split(maxsplit=2) for line in listing.splitlines()]
    addresses = {row[-1]: int(row[0], 16) % 2**16 for row in rows if row[2:]}
    return folder / "printhead_rig.hex", addresses


@cache
def current():
    path, at = _build(ROOT / "drivers/firmware")
    return Sketch(path, (at["received_head"], at["received_tail"], 256), at["encoder"])


@cache
def released():
    """The first release's firmware, from the history. It receives through the core's `Serial`."""
    folder = tempfile.mkdtemp(dir=_scratch.name)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "drivers/firmware"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    path, at = _build(Path(folder, "drivers/firmware"))
    return Sketch(path, (at["Serial"] + 25, at["Serial"] + 26, 64), at["encoder"])


@cache
def _binary(path):
    target = Path(_scratch.name, "image.bin")
    subprocess.run(["avr-objcopy", "-I", "ihex", "-O", "binary", path, target], check=True)
    return target.read_bytes()


@cache
def _library():
    target, sources = Path(_scratch.name, "mega.so"), (ROOT / "tests/board").glob("*.c")
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, *sources, "-lsimavr", "-lelf", "-o", target], check=True)
    library = ctypes.CDLL(target)
    library.mega_new.restype, library.mega_duty.restype = ctypes.c_void_p, ctypes.c_double
    library.mega_enabled.restype = library.mega_in_bootloader.restype = ctypes.c_bool
    library.mega_peek.restype = ctypes.c_uint8
    return library


class Mega:
    """The chip alone, on the caller's clock."""

    def __init__(self, sketch):
        self.sketch, self._buffer = sketch, ctypes.create_string_buffer(4096)
        self._chip = ctypes.c_void_p(_library().mega_new(BAUD))
        for path in (BOOTLOADER, sketch.hex):
            image = _binary(path)
            self.flash(path == BOOTLOADER, image, len(image))

    def __getattr__(self, name):
        """The functions of mega.c."""
        return lambda *arguments: getattr(_library(), f"mega_{name}")(self._chip, *arguments)

    def period(self, data=b"", counts=0, at_switch=False):
        """Send bytes, run a millisecond, and return what the chip had sent before it."""
        self._buffer[: len(data)] = data
        answer = self._buffer[: self.exchange(self._buffer, len(data), len(self._buffer))]
        self.run(counts, at_switch)
        return answer

    @property
    def counted(self):
        return self.peek(self.sketch.encoder) + 256 * self.peek(self.sketch.encoder + 1)


@dataclass
class Losses:
    requests: int = 0  # one that lost a byte fails its CRC, and gets no reply
    overruns: int = 0  # of the UART itself
    counts: int = 0
    buffer_peak: int = 0


class Board:
    """The chip in real time, between a pty and the truth model. Opening the port resets it."""

    def __init__(self, sketch, rail):
        self.chip, self.rail, self.port = Mega(sketch), rail, Port(BAUD)
        self.reset_button = threading.Event()
        self.powered, self.replies, self.requests = False, [], []
        self._opened, self._miscount, self._miscount_at_home = False, 0, 0
        self._from_host, self._to_host = wire.Deframer(), wire.Deframer()

    @contextmanager
    def watching(self):
        """What the board suffers during the block, in which the sketch must be running."""
        losses, first = Losses(), len(self.requests)
        self.chip.watch_ring(*self.chip.sketch.ring)
        try:
            yield losses
        finally:
            time.sleep(0.3)  # for the last replies
            answered = {reply.sequence for reply in self.replies}
            asked = [wire.REQUEST.unpack_from(request)[1] for request in self.requests[first:]]
            losses.requests = sum(sequence not in answered for sequence in asked)
            losses.counts = (self._miscount - self._miscount_at_home + 2**15) % 2**16 - 2**15
            losses.overruns, losses.buffer_peak = self.chip.overruns(), self.chip.ring_peak()

    def run(self, until):
        due = time.monotonic()
        while not until.is_set():
            # After a hiccup of this computer, the clock does not race to catch up.
            due = max(due + 0.001, time.monotonic() - 0.01)
            if (early := due - time.monotonic()) > 0:
                time.sleep(early)
            self._period()
        self.port.close()

    def _period(self):
        data = self.port.read(0.0)
        if self.reset_button.is_set() or (data is not None and not self._opened):
            self.chip.reset()
            self.reset_button.clear()
        self._opened = data is not None
        answer = self.chip.period(data or b"", self.rail.next_counts, self.rail.at_switch)
        self.port.write(answer)
        self.powered = self.chip.enabled()
        self.rail.advance(SUPPLY_MILLIVOLTS * self.chip.duty() if self.powered else None)
        self._miscount = self.chip.counted - self.rail.counter
        self.requests += self._from_host.feed(data or b"")
        self.replies += map(wire.Reply.parse, self._to_host.feed(answer))
        if self.replies and self.replies[-1].state == wire.State.READY:
            self._miscount_at_home = self._miscount


@contextmanager
def board(sketch=None, rail=None):
    done, rig = threading.Event(), Board(sketch or current(), rail or Rail())
    thread = threading.Thread(target=rig.run, args=[done])
    thread.start()
    try:
        yield rig
    finally:
        done.set()
        thread.join()
