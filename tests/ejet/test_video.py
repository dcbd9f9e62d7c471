import struct
import sys
from pathlib import Path

import numpy as np
import pims
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from films import PIXEL, film, write_cine
from harness import read_csv, shared_data
from hilctl import InputError
from hilctl_drivers.vision.video import open_video

OPTIONS = "--pixel-size", PIXEL, "--out", "out.csv"
CASES = Path(__file__).parents[1] / "cases"
NOISE = np.random.default_rng(0).integers(64, 4064, (3, 8, 12), dtype="u2")
TIMES = [-1e-4, 0, 1e-4]


def read(path):
    with open_video(Path(path), 1.0) as video:
        return np.array([video.frame(index) for index in range(len(video))])


def patch(path, at, layout, value):
    data = bytearray(Path(path).read_bytes())
    struct.pack_into(layout, data, at, value)
    Path(path).write_bytes(data)
    return path


def test_every_format_gives_the_same_table(cli):
    frames, truth = film(np.random.default_rng(3), top=4095)
    np.save("v.npy", frames)
    tifffile.imwrite("v.tif", frames)
    write_cine("v.cine", frames, 50e-6 * np.arange(12))
    Path("v").mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(f"v/frame{index}.png")
    tables = []
    for name in ("v.npy", "v.tif", "v", "v.cine"):
        rate = () if name == "v.cine" else ("--fps", 20_000)
        [line] = cli("vision", name, *OPTIONS, *rate, "--annotate", "marked", "--json").lines
        assert line["droplet_volume"] / truth["droplet"] == pytest.approx(1, abs=0.02)
        tables.append(read_csv("out.csv"))
    assert tables[0].dtype.names == ("t", "h", "volume", "flow", "droplet_volume")
    for table in tables:
        assert table["t"] == pytest.approx(tables[0]["t"], abs=1e-9)
        assert (table["volume"] == tables[0]["volume"]).all()
    assert len(list(Path("marked").iterdir())) == 12

    for name in ("v.npy", "v.tif", "v.cine"):
        whole = Path(name).read_bytes()
        for share in (0.001, 0.6, 0.99):
            Path(name).write_bytes(whole[: int(share * len(whole))])
            assert cli("vision", name, *OPTIONS, "--fps", 1).failed(2, name, "truncated")
    assert cli("vision", "v", *OPTIONS).failed(2, "--fps")


def test_a_real_cine_is_read():
    path = shared_data("cine_781.cine")
    with open_video(path) as video:
        assert (len(video), video.frame(14).shape) == (15, (256, 256))
        assert 2**11 < video.frame(0).max() < 2**12
        # It holds every tenth frame of a recording at 90,000 a second, from number −5417.
        assert video.times * 9000 == pytest.approx(np.arange(-5417, -5402), abs=2)
        # Its bFlipV is set, which pims leaves to its caller.
        assert (video.frame(3) == pims.Cine(str(path))[3][::-1]).all()


def test_a_real_cine_of_bubbles_on_a_fibre_is_not_measured(cli):
    assert cli("vision", shared_data("cine_781.cine"), *OPTIONS).failed(2, "nozzle")


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("linear12.cine", 4.37e-16),
        ("packed10.cine", 4.37e-16),
        ("bayer.cine", 4.37e-16),
        ("meniscus.tif", 1.49e-15),
        ("lzw.tif", 1.49e-15),
    ],
)
def test_the_volume_does_not_depend_on_how_the_file_was_saved(cli, name, volume):
    options = "--pixel-size", 1e-6, "--fps", 1000, "--out", "out.csv"
    assert cli("vision", CASES / f"vision_{name}", *options).status == 0
    assert read_csv("out.csv")["volume"][0] / volume == pytest.approx(1, abs=0.03)


@given(
    packed=st.sampled_from([None, 10, 12]),
    flip_h=st.booleans(),
    flip_v=st.booleans(),
    rotate=st.sampled_from([0, 90, -90, 180]),
)
def test_a_cine_is_read_as_it_is_shown(**options):
    with open_video(Path(write_cine("v.cine", NOISE, TIMES, **options))) as video:
        assert video.times == pytest.approx(TIMES, abs=1e-9)
    # The companded codes lie up to 9 levels apart.
    assert read("v.cine") == pytest.approx(NOISE, abs=5 if options["packed"] == 10 else 0)


@pytest.mark.parametrize("packed", [None, 10, 12])
def test_pycine_reads_the_same_pixels(packed):
    from pycine.raw import read_frames

    ours = read(write_cine("v.cine", NOISE, TIMES, packed=packed)).astype(float)
    # It stretches the companded levels, from black at 64 to white at 4064.
    ours = (ours - 64) * 4095 / 4000 if packed == 10 else ours
    assert np.array(list(read_frames("v.cine", 1)[0])) == pytest.approx(ours, abs=1)


def test_a_quarter_turn_is_counterclockwise_and_packing_shows_in_a_frames_size():
    turned = patch(write_cine("v.cine", NOISE, TIMES), 84 + 884, "<i", 90)
    assert (read(turned)[0, 0] == NOISE[0, :, -1]).all()
    assert (read(patch(write_cine("v.cine", NOISE, TIMES, packed=12), 60, "<I", 0)) == NOISE).all()


def test_only_a_companded_cine_needs_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pycine.linLUT", None)
    refused = cli("vision", CASES / "vision_packed10.cine", *OPTIONS)
    assert refused.failed(2, "vision_packed10.cine", "packed 10-bit", "hilctl[cine]")
    assert (read(write_cine("v.cine", NOISE, TIMES, packed=12)) == NOISE).all()


@pytest.mark.parametrize("gains", [[[1, 0.5], [0.7, 1]], [[0.1, 0.02], [1, 0.1]]], ids=str)
def test_a_mosaic_is_measured_whether_or_not_the_file_declares_it(cli, gains):
    frames, truth = film(np.random.default_rng(6), top=4095)
    write_cine("v.cine", frames, np.arange(12), mosaic=gains, flip_v=True)
    tifffile.imwrite("v.tif", (frames * np.tile(gains, (120, 100))).astype("u2"))
    for name in ("v.cine", "v.tif"):
        [line] = cli("vision", name, *OPTIONS, "--fps", 1, "--json").lines
        assert line["droplet_volume"] / truth["droplet"] == pytest.approx(1, abs=0.03)
        assert read_csv("out.csv")["volume"][0] / truth["meniscus"] == pytest.approx(1, abs=0.03)
    np.save("grey.npy", frames)
    assert (read("grey.npy") == frames).all()


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_a_tiff_that_libtiff_compressed(compression):
    first, *rest = map(Image.fromarray, NOISE)
    first.save("v.tif", compression=compression, save_all=True, append_images=rest)
    assert (read("v.tif") == NOISE).all()


def test_a_tiffs_tags_say_how_it_is_shown():
    grey = (NOISE // 16).astype("u1")
    for orientation in range(1, 9):
        tags = [(274, "H", 1, orientation)]
        tifffile.imwrite("v.tif", grey[0], compression="lzw", extratags=tags)
        with Image.open("v.tif") as image:
            assert (read("v.tif")[0] == np.array(image)).all()
    tifffile.imwrite("v.tif", 255 - grey, photometric="miniswhite")
    assert (read("v.tif") == grey).all()
    palette = np.tile(np.arange(256, dtype="u2")[::-1], (3, 1))
    tifffile.imwrite("v.tif", 255 - grey[0], photometric="palette", colormap=palette)
    assert (read("v.tif") == grey[0]).all()
    planes = np.stack([grey] * 3, axis=1)
    tifffile.imwrite("v.tif", planes, photometric="rgb", planarconfig="separate")
    assert (read("v.tif") == grey).all()


def test_a_refusal_names_its_cause():
    for at, value, cause in [(0, 0, "not a .cine"), (4, 1, "JPEG"), (60, 7, "biCompression 7")]:
        with pytest.raises(InputError, match=cause):
            read(patch(write_cine("v.cine", NOISE, TIMES), at, "<H", value))
    tifffile.imwrite("v.tif", NOISE[0])
    with tifffile.TiffFile("v.tif") as tiff:
        at = tiff.pages.first.tags["Compression"].valueoffset
    with pytest.raises(InputError, match="compression, THUNDERSCAN"):
        read(patch("v.tif", at, "<H", 32809))


@given(st.integers(0, 80) | st.integers(10_490, 10_600), st.integers(0, 2**32 - 1))
def test_a_damaged_cine_is_read_or_refused(at, value):
    try:
        assert read(patch(write_cine("v.cine", NOISE, TIMES), at, "<I", value)).ndim == 3
    except InputError as error:
        assert "Error" not in str(error)
