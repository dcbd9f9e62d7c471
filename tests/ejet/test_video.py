from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from films import PIXEL, film, write_cine
from harness import read_csv, shared_data
from hilctl_drivers.vision.video import open_video

OPTIONS = "--pixel-size", PIXEL, "--out", "out.csv"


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


def test_a_real_cine_is_read_and_not_measured(cli):
    path = shared_data("cine_781.cine")
    with open_video(path) as video:
        assert (len(video), video.frame(14).shape) == (15, (256, 256))
        assert 2**11 < video.frame(0).max() < 2**12
        # It holds every tenth frame of a recording at 90,000 a second, from number −5417.
        assert video.times * 9000 == pytest.approx(np.arange(-5417, -5402), abs=2)
    assert cli("vision", path, *OPTIONS).failed(2, "no nozzle")
