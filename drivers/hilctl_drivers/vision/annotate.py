"""Frames with the measurement drawn on them, so that a person can check it."""

import io

import numpy as np
from PIL import Image, ImageDraw

from hilctl_drivers.vision.pipeline import Measured
from hilctl_drivers.vision.video import Video


def litres(volume: float) -> str:
    """A volume in m³, in the unit that suits it."""
    units = {"mL": 1e-6, "µL": 1e-9, "nL": 1e-12}
    unit = next((unit for unit, size in units.items() if volume >= size), "pL")
    return f"{volume / units.get(unit, 1e-15):.3f} {unit}"


def annotated(video: Video, measured: Measured, index: int, pixel_size: float) -> bytes:
    """A PNG of one frame."""
    frame = video.frame(index).astype(float)
    low, high = np.percentile(frame, [0.5, 99.5])
    grey = np.clip(30 + 200 * (frame - low) / (high - low or 1.0), 0, 255).astype(np.uint8)
    image = Image.fromarray(grey // 4 * 4).convert("RGB")  # fewer greys halve the file
    draw = ImageDraw.Draw(image)
    lines = [
        ("outlet", measured.outlet, "#0050ff"),
        ("break", measured.jet_break, "#d00000"),
        ("substrate", measured.substrate, "#008030"),
    ]
    for name, row, colour in lines:
        if row is not None:
            draw.line([0, row - 0.5, image.width, row - 0.5], colour)
            draw.text((2, row - 13), name, colour)
    tip = measured.outlet - measured.h[index] / pixel_size
    draw.line([measured.axis - 8, tip - 0.5, measured.axis + 8, tip - 0.5], "#ff8000")
    volume = measured.volume if measured.substrate is None else measured.droplet_volume
    figures = f"{1e3 * measured.t[index]:.2f} ms\n{litres(volume[index])}".replace("µ", "u")
    width = draw.multiline_textbbox((0, 0), figures)[2]
    draw.multiline_text((image.width - width - 2, 2), figures, "black")
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def key_frames(measured: Measured) -> list[int]:
    """At rest, at touchdown, just after the break, and at the end."""
    touchdown, last = int(np.argmax(measured.contiguous)), len(measured.t) - 1
    return sorted({0, touchdown, measured.broken_at or last, last})
