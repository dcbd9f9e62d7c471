"""What the benchmarks share. Every result is a ratio of two measurements in the same run."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

_missed: list[str] = []


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    """The best of several: whatever else the machine does can only add time."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def busy(action: Callable[[], object]) -> float:
    """Seconds of this process's processor time."""
    began = time.process_time()
    action()
    return time.process_time() - began


def peak_megabytes() -> float:
    """Of this process. Not by getrusage, whose peak a child inherits."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def verdict(title: str, value: float, *, least: float = 0.0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    met = least <= value <= most
    print(f"{title:<72}{value:>8.2f}  ({target}){'' if met else '  MISSED'}", flush=True)
    if not met:
        _missed.append(title)


def finish() -> None:
    sys.exit(1 if _missed else 0)
