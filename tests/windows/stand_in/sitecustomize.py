"""On PYTHONPATH, this gives each Python process some of Windows' ways.

The POSIX modules are missing, asyncio cannot watch a socket, and there is a console. Writing an
event's number to the file `console-PID` sends that event.
"""

import asyncio
import ctypes
import os
import signal
import subprocess  # noqa: F401  (it needs the real modules)
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import filelock  # noqa: F401  (it has its own way on Windows)

CLOSE = 2
handlers = []


def console():
    mailbox = Path(f"console-{os.getpid()}").absolute()
    mailbox.touch()
    while not (text := mailbox.read_text()):
        time.sleep(0.02)
    handled = any(handler(int(text)) for handler in reversed(handlers))
    if int(text) == CLOSE or not handled:
        os._exit(99)


def add_reader(*_):
    raise NotImplementedError


sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "resource", "tornado"]))
del signal.SIGHUP, os.nice, os.sched_getaffinity
asyncio.SelectorEventLoop.add_reader = add_reader
kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
ctypes.windll, ctypes.WINFUNCTYPE = SimpleNamespace(kernel32=kernel32), ctypes.CFUNCTYPE
threading.Thread(target=console, daemon=True).start()
