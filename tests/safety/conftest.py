import os
import signal
import subprocess
from contextlib import ExitStack, suppress

import pytest

from harness import PROGRAM, Process


@pytest.fixture
def launch():
    """Start the program in a process group of its own, without waiting for a line from it."""
    with ExitStack() as stack:

        def end(process):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        def start(*arguments, **options):
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
            process = subprocess.Popen([*PROGRAM, *arguments], start_new_session=True, **options)
            stack.callback(end, stack.enter_context(process))
            return process

        yield start


@pytest.fixture
def plant_server():
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(
            Process("serve-plant", *arguments, "--address", "tcp://127.0.0.1:*")
        )
