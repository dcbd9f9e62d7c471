"""The files that `hilctl new` writes."""

import json
import re
import sys
from importlib.resources import files
from pathlib import Path
from string import Template

from hilctl.errors import InputError, suggest
from hilctl.experiment.file import builtin_text
from hilctl.plant.protocol import installed

_PLANTS = {
    "command": """\
kind = "command"             # a program in any language
command = [$python, "$script", "{input}", "{output}"]
# safe = [$python, "switch_off.py"]    # without it, hilctl can only end the script
""",
    "python": """\
kind = "python"              # a function cannot switch the machine off; a class with make_safe can
factory = "$script:measure"
""",
}


def write_starter(name: str, file: Path) -> list[Path]:
    """An experiment file, and beside it any script that it names. It is all of them or none."""
    written: list[Path] = []
    for path, text in _texts(name, file).items():
        try:
            with path.open("x", encoding="utf-8") as stream:
                written.append(path)
                stream.write(text)
        except OSError as error:
            for each in written:
                each.unlink()
            raise InputError(f"{path} is not written: {error.strerror}.") from None
    return written


def _texts(name: str, file: Path) -> dict[Path, str]:
    if name in installed("experiments"):
        return {file: builtin_text(name)}
    if name not in _PLANTS:
        known = [*_PLANTS, *installed("experiments")]
        raise InputError(f'there is no built-in experiment "{name}". {suggest(name, known)}')
    # A plain name needs no quoting, and the ending keeps it from hiding a module such as `signal`.
    script = re.sub(r"[^A-Za-z0-9]+", "_", file.stem) + "_machine.py"
    # The `python` on the path may be another, with no numpy.
    python = json.dumps(Path(sys.executable).as_posix(), ensure_ascii=False)
    plant = Template(_PLANTS[name]).substitute(script=script, python=python)
    return {
        file: Template(_template("experiment.toml")).substitute(plant=plant),
        file.parent / script: _template(f"{name}.py"),
    }


def _template(name: str) -> str:
    return files(__package__).joinpath("templates", f"{name}.in").read_text(encoding="utf-8")
