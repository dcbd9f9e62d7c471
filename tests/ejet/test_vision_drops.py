"""Drops that are wider than their nozzle, and scenes with no substrate or no outlet."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from harness import shared_data
from hilctl import InputError
from hilctl_drivers import measure_video
from hilctl_drivers.vision.command import remarks
from hilctl_drivers.vision.pipeline import measure
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet.scenes import hanging_drop

BULGING = Path(__file__).parents[1] / "cases/vision_bulging_drop.tif"
FINE = 4
Z, X = (np.mgrid[: 160 * FINE, : 120 * FINE] + 0.5) / FINE - np.array([0, 60.3])[:, None, None]
NOZZLE = (np.abs(X) < 12) & (Z < 30)


def ball(row, radius, aside=0.0):
    return np.hypot(X - aside, Z - row) < radius


def drop(radius):
    """A sphere on the nozzle, and its volume in m³ at 1 µm a pixel."""
    centre = np.sqrt(radius**2 - 12**2)
    volume = np.pi * (centre + radius) * (12**2 / 2 + (centre + radius) ** 2 / 6)
    return NOZZLE | ball(30 + centre, radius), 1e-18 * volume


def of_frames(frames, pixel_size=1e-6, **options):
    return measure(Video(frames.__getitem__, np.arange(len(frames))), pixel_size, **options)


def of_shapes(*shapes, **options):
    covered = np.reshape(shapes, (-1, 160, FINE, 120, FINE)).mean(axis=(2, 4))
    grey = 220 - 190 * ndimage.gaussian_filter(covered, (0, 1, 1))
    return of_frames(np.random.default_rng(0).normal(grey, 2), **options)


def test_drops_over_sizes_bulges_blur_noise_light_and_bright_spots():
    warned = 0
    for index in range(30):
        known = hanging_drop(index, seed=1)
        found = measure(known.video, 1e-6)
        assert found.volume[0] / known.hanging == pytest.approx(1, abs=0.03), index
        assert found.substrate is None and found.final_volume is None
        warned += bool(found.warnings)
    assert warned <= 1


def test_a_bulging_drop_has_a_volume_and_no_substrate(cli):
    options = "--pixel-size", 1e-6, "--fps", 1, "--out", "out.csv"
    [line] = cli("vision", BULGING, *options, "--json").lines
    assert line["outlet"] == pytest.approx(30, abs=0.3) and line["substrate"] is None
    assert line["volume"] / 5.72e-14 == pytest.approx(1, abs=0.01)
    assert "no substrate" in line["notes"][0] and line["warnings"] == []
    given = measure_video(BULGING, 1e-6, 1, outlet=30)
    assert given.outlet == 30 and given.volume[0] / 5.72e-14 == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("zoom", "noise"), [(1, 0), (0.4, 0), (2.5, 0), (1, 10)])
def test_a_photograph_of_a_pendant_drop(zoom, noise):
    image = ndimage.zoom(tifffile.imread(shared_data("water_2.tif")).astype(float), zoom, order=1)
    found = of_frames([np.random.default_rng(0).normal(image, noise)], 1e-3 / 57 / zoom)
    assert found.volume[0] == pytest.approx(27.9e-9, rel=0.02)
    assert found.outlet / zoom == pytest.approx(60, abs=5)
    assert found.substrate is None and not found.warnings


@pytest.mark.parametrize(
    ("radius", "alter"),
    [
        (55, lambda shape: shape),
        (30, lambda shape: shape & ~ball(58, 21)),
        (30, lambda shape: shape & ~((np.abs(X) < 4) & (Z < 27))),
        (24, lambda shape: shape | ((np.abs(X + 30) < 25) & (np.abs(Z - 140) < 3))),
    ],
    ids=["nearly as wide as the image", "a clear middle", "a glass nozzle", "a scale bar"],
)
def test_a_drop_is_measured_despite(radius, alter):
    shape, volume = drop(radius)
    found = of_shapes(alter(shape))
    assert found.volume[0] / volume == pytest.approx(1, abs=0.02)
    assert found.substrate is None and not found.warnings


def test_neither_a_necked_nor_a_falling_drop_is_a_substrate():
    rest = NOZZLE | ball(21, 15)
    necked = rest | ((np.abs(X) < 5) & (Z < 70)) | ball(80, 20)
    falling = [rest | ball(row, 14) for row in (70, 85, 100)]
    for shapes in ([rest, necked], [rest, *falling], falling[:1] * 2):
        found = of_shapes(*shapes)
        assert found.substrate is None and found.final_volume is None
        assert "no substrate" in remarks(found)[0]
    assert found.droplet_volume[0] / (4e-18 / 3 * np.pi * 14**3) == pytest.approx(1, abs=0.02)
    assert "--substrate" in found.warnings[-1]
    mirrored = of_shapes(falling[0], substrate=70)
    assert mirrored.droplet_volume[0] / found.droplet_volume[0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "below",
    [Z > 130, ball(140, 22) & (Z < 130), ball(145, 25) & ball(115, 25)],
    ids=["dark", "a flat base", "a reflection"],
)
def test_a_substrate_under_a_bulging_drop_is_found(below):
    found = of_shapes(drop(24)[0] | below)
    assert (found.outlet, found.substrate) == pytest.approx((30, 130), abs=0.7)


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (np.abs(X) < 12, "no outlet.*no end"),
        (np.abs(X) < 20 - Z / 5, "no outlet.*no end"),
        (ball(25, 35), "no outlet"),
        (ball(0, 40), "no outlet"),
        (ball(60, 30), "no nozzle"),
        (NOZZLE | ball(45, 20) | ball(75, 20, aside=16), "not symmetric"),
        (NOZZLE | ball(70, 45, aside=20), "side of the image"),
        (NOZZLE | ball(98, 70), "side of the image"),
    ],
)
def test_with_no_outlet_there_is_no_number(shape, reason):
    with pytest.raises(InputError, match=reason):
        of_shapes(shape)


def test_a_volume_that_may_be_wrong_carries_a_warning():
    hemisphere = NOZZLE | ball(30, 12)
    assert "--outlet" in of_shapes(hemisphere).warnings[0]
    given = of_shapes(hemisphere, outlet=30)
    assert given.volume[0] / (2e-18 / 3 * np.pi * 12**3) == pytest.approx(1, abs=0.02)
    assert not given.warnings
    assert "blur" in of_shapes((np.abs(X) < 5) & (Z < 30) | ball(39, 10)).warnings[-1]
    cut_off = of_shapes(NOZZLE | (np.hypot(X / 30, (Z - 110) / 87) < 1))
    assert "bottom of the image" in cut_off.warnings[-1] and cut_off.substrate is None


def test_a_dry_nozzle_has_no_negative_volume_and_no_outlet_below_it():
    for outlet in (None, 30, 31):
        volume = of_shapes(*[NOZZLE] * 6, outlet=outlet).volume
        assert volume.min() >= 0 and volume.max() < 1e-18 * np.pi * 12**2
    with pytest.raises(InputError, match="below the nozzle"):
        of_shapes(NOZZLE, outlet=60)
