"""Measuring a video file."""

from pathlib import Path

import numpy as np

from hilctl import InputError
from hilctl.plugin import located, replacing, write_signals
from hilctl_drivers.vision.annotate import annotated
from hilctl_drivers.vision.pipeline import Measured, measure
from hilctl_drivers.vision.video import open_video


def measure_video(
    path: str | Path,
    pixel_size: float,
    fps: float | None = None,
    *,
    out: str | Path | None = None,
    annotate: str | Path | None = None,
    outlet: float | None = None,
    substrate: float | None = None,
    reflection: bool = True,
) -> Measured:
    """`out` is for a table of the signals, and `annotate` a folder for up to 300 marked frames."""
    if out is not None and Path(out).resolve() == Path(path).resolve():
        raise InputError(f"{out} is the video itself. Choose another --out.")
    with located(path), open_video(Path(path), fps) as video:
        measured = measure(
            video, pixel_size, outlet=outlet, substrate=substrate, reflection=reflection
        )
        if annotate is not None:
            for index in np.unique(np.linspace(0, len(video) - 1, 300).astype(int)).tolist():
                with replacing(Path(annotate, f"annotated-{index:06}.png"), parents=True) as draft:
                    draft.write_bytes(annotated(video, measured, index, pixel_size))
    if out is not None:
        write_signals(Path(out), measured.t, {k: v[:, None] for k, v in measured.signals.items()})
    return measured


def remarks(measured: Measured) -> list[str]:
    found = [f"The camera dropped {measured.dropped} frames."] if measured.dropped else []
    if measured.substrate is None:
        found.append(
            "No jet lands, and no substrate is found. The volume is that of all the fluid below "
            "the outlet."
        )
    elif measured.broken_at is None and measured.contiguous.any():
        found.append("The jet has not broken by the last frame.")
    elif measured.broken_at is None:
        found.append("No jet reaches the substrate in this video.")
    return [*found, *measured.warnings]
