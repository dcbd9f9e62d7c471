"""Videos of shapes whose volumes are known in closed form. They share no code with hilctl."""

import struct
from pathlib import Path

import numpy as np
from scipy import ndimage

PIXEL = 0.65e-6
# Radius at the share s of the way from rim to tip, and the volume over π rim² length.
MENISCI = {
    "paraboloid": (lambda s, rim, h: rim * np.sqrt(1 - s), lambda rim, h: 1 / 2),
    "cone": (lambda s, rim, h: rim * (1 - s), lambda rim, h: 1 / 3),
    "cap": (
        lambda s, rim, h: np.sqrt((1 - s) * (rim**2 + s * h**2)),
        lambda rim, h: 1 / 2 + h**2 / rim**2 / 6,
    ),
}


def film(
    rng,
    shape="paraboloid",
    length=20.0,
    drop=(30.0, 16.0),
    *,
    blur=1.0,
    noise=0.01,
    uneven=0.2,
    top=255,
    taper=0.05,
    mirror=1.0,
    substrate_light=1.0,
    spot=False,
):
    """Four frames at rest, two with a jet, six with a cap on the substrate; and the true sizes."""
    rim, axis = rng.uniform(28, 36), rng.uniform(70, 130)
    outlet, floor = rng.uniform(30, 50), rng.uniform(190, 205)
    z, x = (np.arange(240 * 6)[:, None] + 0.5) / 6, (np.arange(200 * 6) + 0.5) / 6 - axis
    height = np.abs(floor - z)
    s = np.clip((z - outlet) / length, 0, 1)
    hanging = np.where(z < outlet, rim + taper * (outlet - z), MENISCI[shape][0](s, rim, length))
    cap = MENISCI["cap"][0](np.minimum(height / drop[1], 1), *drop)
    across, down = np.linspace(-1, 1, 200), np.linspace(-1, 1, 240)[:, None]
    light = np.exp(-uneven * ((across - 0.3) ** 2 + down**2) / 2) * (1 + 0.3 * uneven * across)

    def clean(radius):
        ink = (np.abs(x) < radius) * np.where(z > floor, mirror, 1.0)
        if spot:
            ink[np.hypot(x, z - outlet - 3) < 4] = 0
        grey = (1 - 0.85 * ink) * np.where(z > floor, substrate_light, 1.0)
        grey = ndimage.gaussian_filter(grey.reshape(240, 6, 200, 6).mean(axis=(1, 3)), blur)
        return light * grey

    stages = [clean(r) for r in (hanging, np.maximum(hanging + cap, 3), hanging + cap)]
    frames = np.repeat(stages, [4, 2, 6], axis=0)
    frames = (
        0.8 * top * (frames * rng.normal(1, noise, (12, 1, 1)) + rng.normal(0, noise, frames.shape))
    )
    if top > 1:
        frames = np.clip(np.rint(frames), 0, top).astype("u1" if top < 256 else "u2")
    volume = np.pi * PIXEL**3 * np.array([rim**2 * length, drop[0] ** 2 * drop[1]])
    volume *= MENISCI[shape][1](rim, length), MENISCI["cap"][1](*drop)
    return frames, {"outlet": outlet, "floor": floor, "meniscus": volume[0], "droplet": volume[1]}


def write_cine(
    path,
    frames,
    times,
    *,
    trigger=0.0,
    packed=None,
    flip_h=False,
    flip_v=False,
    rotate=0,
    mosaic=None,
):
    """A .cine that the camera's software shows as `frames`, which have 12 linear bits.

    `packed` is 10 or 12. `mosaic` is the gains of a colour sensor's cell of 2×2 pixels.
    """
    frames = np.rot90(frames, -rotate // 90, axes=(1, 2))
    frames = frames[:, :: -1 if flip_v else 1, :: -1 if flip_h else 1]
    count, rows, columns = frames.shape
    if mosaic is not None:
        frames = np.rint(frames * np.tile(mosaic, (rows // 2, columns // 2)))
    pixels = [_stored(frame.astype("<u2"), packed) for frame in frames]
    setup, trigger = bytearray(10412), (1_700_000_000 << 32) + round(trigger * 2**32)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    fields = {756: flip_h, 760: flip_v, 768: 20_000, 800: 800, 884: rotate, 896: packed or 12}
    for offset, value in (fields | {808: 0 if mosaic is None else 3, 5736: 4095}).items():
        struct.pack_into("<i", setup, offset, value)
    stamps = np.array([trigger + round(t * 2**32) for t in times], "<u8").tobytes()
    tags = struct.pack("<IHH", 8 + 8 * count, 1002, 1) + stamps
    tags += struct.pack("<IHH", 8 + 4 * count, 1003, 0) + bytes(4 * count)
    table, size = 84 + len(setup) + len(tags), len(pixels[0])
    kind, packing = 0 if mosaic is None else 2, {None: 0, 10: 256, 12: 1024}[packed]
    head = struct.pack(
        "<2s3HiIi4IQ", b"CI", 44, kind, 1, 0, count, 0, count, 44, 84, table, trigger
    )
    head += struct.pack("<IiiHHIIiiII", 40, columns, rows, 1, 16, packing, size, 0, 0, 0, 4096)
    offsets = (table + 8 * count + (8 + size) * np.arange(count)).astype("<u8").tobytes()
    images = [struct.pack("<II", 8, size) + data for data in pixels]
    Path(path).write_bytes(b"".join([head, setup, tags, offsets, *images]))
    return path


def _stored(frame, packed):
    if packed is None:
        return frame[::-1].tobytes()
    if packed == 10:
        from pycine.linLUT import linLUT

        frame = np.searchsorted((linLUT[1:] + linLUT[:-1]) / 2, frame)
    return np.packbits(frame.reshape(-1, 1) >> np.arange(packed)[::-1] & 1).tobytes()
