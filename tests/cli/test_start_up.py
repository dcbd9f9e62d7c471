"""Ctrl+C while the program still imports."""

import os
from pathlib import Path

import pytest

from harness import program, write

# It sends the program a real signal, as the import of a module begins.
HOOK = """
import signal, sys, time

def plainly():
    signal.raise_signal(signal.SIGINT)

def disguised():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def in_a_finalizer():
    type("Lock", (), {{"__del__": lambda self: plainly()}})()
    time.sleep(0.2)

class Finder:
    def find_spec(self, name, *_):
        if name == "{module}":
            sys.meta_path.remove(self)
            {how}()

sys.meta_path.insert(0, Finder())
"""


@pytest.mark.system
@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("hilctl.errors", "plainly"),
        ("typer", "plainly"),
        ("zmq", "disguised"),
        ("hilctl_drivers", "plainly"),
        ("hilctl.analysis", "plainly"),
        ("hilctl.analysis", "disguised"),
        ("hilctl.analysis", "in_a_finalizer"),
    ],
)
def test_it_ends_with_one_line(monkeypatch, module, how):
    write("sitecustomize.py", HOOK.format(module=module, how=how))
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    done = program("check", "printhead")
    assert (done.status, done.out, done.err) == (1, "", "error: interrupted.\n")
