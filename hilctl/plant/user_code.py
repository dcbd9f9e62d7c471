"""Loading a user's Python, and saying where in it an error arose."""

import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from hilctl.errors import Aborted, HilctlError, InputError, PlantError, describe, suggest

_LIBRARIES = (str(Path(__file__).parents[1]) + os.sep, str(Path(os.__file__).parent), "<")


def source_of(factory: str, folder: Path) -> tuple[Path | str, str]:
    """The file or the module of "source:name", and the name."""
    source, _, name = factory.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(
            f'factory must name a file and something in it, as in "rig.py:play", not "{factory}".'
        )
    return (folder / Path(source).expanduser() if source.endswith(".py") else source), name


def read_source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"plant.factory: {path} cannot be read: {error.strerror}.") from None


def load(factory: str, folder: Path) -> object:
    source, name = source_of(factory, folder)
    text = read_source(source) if isinstance(source, Path) else b""
    with running(factory, folder, InputError):
        if isinstance(source, Path):
            module = _module(source, text)
        else:
            module = importlib.import_module(source)
    if not hasattr(module, name):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(f'plant.factory: {source} has no "{name}". {suggest(name, own)}')
    return getattr(module, name)


@cache  # as an import is, so that a port which the file opens is not opened twice
def _module(path: Path, text: bytes) -> ModuleType:
    module = ModuleType(f"hilctl_plant_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def running(factory: str, folder: Path, kind: type[HilctlError] = PlantError) -> Iterator[None]:
    """As a script runs: in the experiment's folder, and able to import the files beside it."""
    source = source_of(factory, folder)[0]
    beside = str(source.parent if isinstance(source, Path) else folder)
    with ExitStack() as stack:
        with suppress(OSError):  # a plant must be made safe also when its folder has gone
            stack.enter_context(chdir(folder))
        sys.path.insert(0, beside)
        try:
            yield
        except Aborted:
            raise
        except (Exception, SystemExit) as error:
            raise kind(f"{factory} failed: {explain(error)}") from error
        finally:
            with suppress(ValueError):
                sys.path.remove(beside)


def explain(error: BaseException) -> str:
    """The error, and the last place in the user's own code that led to it."""
    if isinstance(error, SyntaxError) and error.filename:
        place = _place(error.filename, error.lineno, error.text)
        return f"{type(error).__name__}: {error.msg}{place}"
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES[0])]
    own = [
        frame
        for frame in foreign
        if not frame.filename.startswith(_LIBRARIES) and "-packages" not in frame.filename
    ]
    installed = [frame for frame in foreign if "-packages" in frame.filename]
    places = [_place(frame.filename, frame.lineno, frame.line) for frame in own or installed[:1]]
    return describe(error) + "".join(places[-1:])


def _place(file: str, number: int | None, line: str | None) -> str:
    return f"\n{file}, line {number}: {(line or '').strip()}".rstrip(": ")
