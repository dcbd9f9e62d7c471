import numpy as np
import pytest

from films import MENISCI, PIXEL, film, write_cine
from hilctl_drivers.vision.pipeline import measure
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet import renderer
from hilctl_sims.ejet.automaton import STEP, eject
from hilctl_sims.ejet.physics import Printer

OPTIONS = "--pixel-size", PIXEL, "--out", "out.csv"


def measured(frames, **options):
    return measure(Video(frames.__getitem__, 50e-6 * np.arange(len(frames))), PIXEL, **options)


def check(found, truth, length):
    assert found.outlet == pytest.approx(truth["outlet"], abs=0.3)
    assert found.substrate == pytest.approx(truth["floor"], abs=0.7)
    assert found.volume[:4].mean() / truth["meniscus"] == pytest.approx(1, abs=0.02)
    assert found.final_volume / truth["droplet"] == pytest.approx(1, abs=0.02)
    assert -found.h[:4].mean() / PIXEL == pytest.approx(length, abs=1.5)
    assert found.contiguous.tolist() == [False] * 4 + [True] * 2 + [False] * 6


@pytest.mark.system
def test_volumes_over_shapes_noise_blur_light_and_bit_depth():
    rng, warned = np.random.default_rng(5), 0
    for index in range(48):
        drop = [(20.0, 20.0), (30.0, 16.0), (40.0, 9.0), (14.0, 22.0)][index % 4]
        optics = dict(zip(["blur", "noise", "uneven"], rng.uniform(0, [2, 0.03, 0.5]), strict=True))
        optics |= {"top": rng.choice([1, 255, 4095, 65535]), "taper": rng.choice([0, 0.05, 0.15])}
        frames, truth = film(rng, list(MENISCI)[index % 3], rng.uniform(14, 28), drop, **optics)
        found = measured(frames)
        volumes = found.volume[:4].mean(), found.final_volume
        meniscus, droplet = np.divide(volumes, [truth["meniscus"], truth["droplet"]])
        assert droplet == pytest.approx(1, abs=0.02), index
        # A meniscus that is nearly a hemisphere leaves no corner to mark the outlet.
        assert found.warnings or meniscus == pytest.approx(1, abs=0.02), index
        warned += bool(found.warnings)
    assert warned <= 2


@pytest.mark.parametrize(
    "scene",
    [
        {"mirror": 0.0},
        {"mirror": 0.7},
        {"substrate_light": 0.7},
        {"substrate_light": 0.15},
        {"spot": True},
    ],
    ids=str,
)
def test_other_substrates_and_a_bright_spot(scene):
    frames, truth = film(np.random.default_rng(1), length=24, **scene)
    check(measured(frames), truth, 24)


def test_dust_is_no_droplet_and_the_user_may_give_the_landmarks():
    frames, truth = film(np.random.default_rng(2))
    frames[:, 120:125, 20:25] = 30
    check(measured(frames), truth, 20)
    given = measured(frames, outlet=truth["outlet"] - 5, substrate=truth["floor"])
    assert given.outlet == truth["outlet"] - 5 and given.volume[0] > 1.3 * truth["meniscus"]


@pytest.mark.parametrize("pulse", [2e-3, 4e-3])
def test_the_reflection_of_a_jet_on_its_way_does_not_hide_the_substrate(pulse):
    optics, times = renderer.Optics(), 150e-6 * np.arange(22)
    ejection = eject(Printer(), np.where(STEP * np.arange(3300) < pulse, 1300.0, 525.0))
    found = measure(renderer.film(Printer(), ejection, times, optics, 0), optics.pixel_size)
    assert found.substrate == pytest.approx(optics.outlet + 150e-6 / optics.pixel_size, abs=0.5)
    assert (found.broken_at is None) == (pulse > times[-1]) and not found.warnings


def test_no_jet_dropped_frames_and_no_nozzle_each_say_so(cli):
    frames, _ = film(np.random.default_rng(4), top=4095)
    write_cine("rest.cine", frames[:4], [0, 1e-4, 2e-4, 5e-4])
    [line] = cli("vision", "rest.cine", *OPTIONS, "--json").lines
    assert line["droplet_volume"] is None
    assert "dropped 2 frames" in line["notes"][0] and "No jet" in line["notes"][1]
    for empty in (frames[:, 100:], np.zeros_like(frames), 4095 - frames):
        write_cine("empty.cine", empty, np.arange(12))
        assert cli("vision", "empty.cine", *OPTIONS).failed(2, "no nozzle")
