"""The camera server's folder, under each way in which the camera's software may save."""

import os
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from films import write_cine
from harness import Process, wait_for
from hilctl import InputError, PlantError
from hilctl_drivers.ejet import cine_folder
from hilctl_drivers.ejet.camera import Camera

FILE = Path("shot.cine")


def frames(shot):
    return np.random.default_rng(shot).integers(0, 4096, (4, 16, 16))


def saved(shot):
    """The bytes of a recording. All have the same size."""
    return Path(write_cine("draft", frames(shot), np.arange(4), trigger=shot)).read_bytes()


@pytest.fixture
def folder(monkeypatch):
    monkeypatch.setattr(cine_folder, "_STILL_SECONDS", 0.0)
    FILE.write_bytes(saved(0))
    folder = cine_folder.CineFolder(Path())
    yield folder
    folder.arm()  # which closes the file


def settled(folder):
    with suppress(InputError):
        folder.recording()
    return folder.recording()


def finds(folder, shot):
    video = settled(folder)
    return np.array_equal([video.frame(index) for index in range(4)], frames(shot))


def replace(data):
    Path("draft").write_bytes(data)
    Path("draft").replace(FILE)


def keep_the_time(data):
    stat = FILE.stat()
    FILE.write_bytes(data)
    os.utime(FILE, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def keep_a_backup(data):
    FILE.replace("backup.cine")
    FILE.write_bytes(data)


@pytest.mark.parametrize("save", [FILE.write_bytes, replace, keep_the_time, keep_a_backup])
def test_each_recording_under_one_name_is_its_own_shots(folder, save):
    for shot in (1, 2, 3):
        folder.arm()
        assert settled(folder) is None
        save(saved(shot))
        assert finds(folder, shot)


def test_an_old_recording_that_is_touched_saved_again_or_renamed_is_not_new(folder):
    for act in (lambda: os.utime(FILE, (1, 1)), lambda: FILE.rename("b.cine")):
        folder.arm()
        replace(saved(0))
        assert settled(folder) is None
        folder.arm()
        act()
        assert settled(folder) is None


@pytest.mark.parametrize(
    ("rest", "problem"),
    [
        (lambda: b"", "truncated"),
        (lambda: bytes(1000), "incomplete"),
        (lambda: saved(0)[-1000:], "still being saved"),
    ],
    ids=["growing", "reserved", "in place"],
)
def test_half_a_recording_is_not_served(folder, rest, problem):
    FILE.write_bytes(saved(1)[:-1000] + rest())
    with pytest.raises(InputError, match=problem):
        settled(folder)
    FILE.write_bytes(saved(1))
    assert finds(folder, 1)


@pytest.mark.parametrize("written", [0, 100, -1000])
def test_the_last_shots_recording_does_not_pass_for_this_ones(folder, written):
    FILE.write_bytes(saved(1)[:written])
    folder.arm()
    FILE.write_bytes(saved(1))
    with suppress(InputError):
        assert settled(folder) is None
    FILE.write_bytes(saved(2))
    assert finds(folder, 2)


def test_a_recording_that_is_replaced_while_it_is_read_is_refused(folder):
    FILE.write_bytes(saved(1))
    video = wait_for(lambda: settled(folder))
    replace(saved(2))
    with pytest.raises(PlantError, match="replaced"):
        video.frame(3)


def test_the_server_serves_flipped_and_packed_recordings_under_one_name():
    with (
        Process("serve-camera", ".", "--address", "tcp://127.0.0.1:*") as served,
        closing(Camera(served.first["address"])) as camera,
    ):
        for shot in (0, 1):
            camera.arm(shot)
            write_cine(FILE, frames(shot), np.arange(4), trigger=shot, packed=12, flip_v=True)
            assert (camera.recording(10, 0, 3).frame(3) == frames(shot)[3]).all()
