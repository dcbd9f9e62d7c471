"""The runs' settings as rows of text."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hilctl.analysis.report.run import Digest

_HIDDEN = ("study", "presets", "moves", "remarks")
_LONGEST = 120


def flat_settings(run: Digest) -> dict[str, str]:
    tables = {key: value for key, value in run.settings.items() if key not in _HIDDEN}
    refitted = {f"refitted {name}": f"{value:.6g}" for name, value in run.parameters.items()}
    return refitted | dict(_walk("", tables | {"law": run.law}))


def differences(runs: Sequence[Digest]) -> dict[str, dict[str, list[Digest]]]:
    """For each setting in which they differ, the runs that have each value."""
    tables = [flat_settings(run) for run in runs]
    found: dict[str, dict[str, list[Digest]]] = {}
    for key in dict.fromkeys(key for table in tables for key in table):
        for run, table in zip(runs, tables, strict=True):
            found.setdefault(key, {}).setdefault(table.get(key, "not set"), []).append(run)
    return {key: values for key, values in found.items() if len(values) > 1}


def _walk(prefix: str, table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A value that is too long to show gets a checksum, so that unlike ones never read alike."""
    for key, value in table.items():
        if key == "step":
            continue
        if isinstance(value, dict):
            yield from _walk(f"{prefix}{key}.", value)
        elif isinstance(value, np.ndarray):
            yield prefix + key, f"{len(value)} samples, {_checksum(value.tobytes())}"
        elif value not in (None, []):
            text = str(value)
            if len(text) > _LONGEST:
                start = text[:80].rsplit(" ", 1)[0]
                text = f"{start} …, {_checksum(text.encode(errors='replace'))}"
            yield prefix + key, text


def _checksum(data: bytes) -> str:
    return f"checksum {zlib.crc32(data):08x}"
