"""Following a page of the manual, block by block, as its reader does."""

import io
import os
import re
import signal
import socket
import subprocess
import sys
from collections import deque
from contextlib import ExitStack, redirect_stdout, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from markdown_it import MarkdownIt

import hilctl
from harness import wait_for

ROOT = Path(__file__).parents[1]
# These commands keep their terminal. Each is ready once it has printed this.
STAYING = {
    "hilctl serve ": r"(?i)serving",
    "hilctl watch --web": r"http://\S+\s",
    "hilctl emulate ": r"Ready",
}
# Every test is seeded, also where a page's simulation is not.
SEEDED_BY_INPUT = "default_rng(int(1e6 * abs(u).sum()))"
SEEDED = {"np.random.normal": f"np.random.{SEEDED_BY_INPUT}.normal"}


def commands_in(script):
    """A command goes on for as many lines as bash needs to parse it."""
    command = ""
    for line in script.splitlines(keepends=True):
        command += line
        parsed = subprocess.run(["bash", "-n"], input=command, capture_output=True, text=True)
        if not parsed.stderr and not line.endswith("\\\n"):
            yield command
            command = ""
    assert not command, f"this command has no end: {command}"


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def open_page(printed):
    """The live page, at the address that a command has printed."""
    address = re.search(r"http://127\.0\.0\.1:\S+", printed)[0]
    with build_opener(ProxyHandler({}), HTTPCookieProcessor()).open(address, timeout=60) as page:
        return page.read().decode()


class Reader:
    """It works in the current folder, and fails at the end if any block has been left out.

    `cannot_run` maps the first words of a command to the reason why it is skipped, and `changes`
    maps text of the page to what is typed in its place.
    """

    def __init__(self, page, cannot_run=None, changes=None, **variables):
        self.text = (ROOT / page).read_text("utf-8")
        tokens = MarkdownIt().parse(self.text)
        self.blocks = deque(token for token in tokens if token.type in ("fence", "code_block"))
        self.cannot_run = dict(cannot_run or {})
        self.changes = SEEDED | (changes or {})
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = os.environ | {"PATH": path, "HILCTL_ADDRESS": free_address()} | variables
        self.names = {"__name__": "__main__"}
        self.printed = ""
        self.terminals = ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.terminals.close()
        if kind is None:
            assert not self.blocks, f"nothing runs this block:\n{self.blocks[0].content}"
            assert not self.cannot_run, f"the page no longer has {list(self.cannot_run)}"

    def follow(self, until=None):
        """Run the blocks before the one that holds `until`, or all. It returns what they print."""
        before = len(self.printed)
        while self.blocks and not (until and until in self.blocks[0].content):
            block = self.blocks.popleft()
            run = {"sh": self.type, "console": self.type, "python": self.execute}.get(block.info)
            assert run, f"nothing runs this block:\n{block.content}"
            run(block.content)
        assert self.blocks or not until, f"no block holds {until}"
        return self.printed[before:]

    def take(self, words):
        """Follow the page up to the block that holds these words, which the test has to use."""
        self.follow(until=words)
        return self.blocks.popleft().content

    def type(self, script):
        for old, new in self.changes.items():
            script = script.replace(old, new)
        before = len(self.printed)
        for command in commands_in(script):
            if skipped := [start for start in self.cannot_run if command.startswith(start)]:
                del self.cannot_run[skipped[0]]
            elif ready := [STAYING[start] for start in STAYING if command.startswith(start)]:
                self.printed += self._start(command, ready[0])
            else:
                self.printed += self._complete(command)
        return self.printed[before:]

    def execute(self, code):
        """A page's snippets share their names, as a notebook's cells do."""
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, self.names)
        self.printed += printed.getvalue()

    def _complete(self, command):
        process, log = self._spawn(command)
        assert process.wait(300) == 0, f"{command}{log.read_text()}"
        return log.read_text()

    def _start(self, command, ready):
        process, log = self._spawn(f"exec {command}")
        wait_for(lambda: process.poll() is not None or re.search(ready, log.read_text()), 120)
        assert process.poll() is None, f"{command}{log.read_text()}"
        return log.read_text()

    def _spawn(self, command):
        log = self.terminals.enter_context(NamedTemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            ["bash", "-ec", command],
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        self.terminals.callback(_end, process)
        return process, Path(log.name)


def _end(process):
    if process.poll() is None:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def rms_errors(run):
    """Each trial's RMS error, on the first output."""
    with hilctl.Results(run) as results:
        return [record.rms_errors[0] for record in results.history()]
