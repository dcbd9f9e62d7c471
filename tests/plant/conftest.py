import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from scripts import survivors


@pytest.fixture(autouse=True)
def temporary(_in_scratch_folder, tmp_path, monkeypatch):
    """Where the trials' files go. A test that fails leaves no script running."""
    (folder := tmp_path / "temporary files").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield folder
    for pid in survivors() if Path("pids").exists() else []:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
