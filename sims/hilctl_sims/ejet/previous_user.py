"""Whoever had the generator before."""

import numpy as np

from hilctl_sims.ejet.generator import CHOICES, MEMORY_POINTS, Keysight
from hilctl_sims.ejet.scpi import short

_SHARE_CHANGED = 0.5


def use(generator: Keysight, seed: int) -> None:
    """Send it commands at random, so that its state is one that the instrument can get into."""
    rng = np.random.default_rng(seed)
    name, size = rng.choice(["HILCTL", "THEIRS"]), 2 * rng.choice([64, MEMORY_POINTS])
    low, high = np.sort(rng.uniform(-10, 10, 2))
    commands = [
        *(f"{short(header)} {rng.choice(options)}" for header, options in CHOICES.items()),
        f"FUNC:ARB {name}",
        f"FUNC:ARB:SRAT {10 ** rng.uniform(0, 8.4)}",
        f"OUTP:LOAD {rng.choice(['INF', '50', '600'])}",
        f"VOLT:HIGH {rng.uniform(-10, 10)}",
        f"VOLT:LOW {rng.uniform(-10, 10)}",
        f"VOLT:LIM:LOW {low};HIGH {high}",
        f"BURS:NCYC {rng.choice(['2', '5', 'INF'])}",
        f"BURS:PHAS {rng.uniform(-360, 360)}",
        f"TRIG:COUN {rng.integers(2, 10)}",
        f"TRIG:DEL {10 ** rng.uniform(-5, 0)}",
        "MISTYPED",
    ]
    upload = f"DATA:ARB:DAC {name},#{len(str(size))}{size}".encode() + bytes(int(size))
    chosen = [text.encode() for text in rng.permutation(commands) if rng.random() < _SHARE_CHANGED]
    generator.feed(bytearray(b"\n".join([upload, *chosen, b""])), quietly=True)
