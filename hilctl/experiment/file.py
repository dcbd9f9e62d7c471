"""Finding an experiment's TOML, reading it and overriding its keys."""

import logging
import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from hilctl.errors import InputError, located, suggest
from hilctl.experiment.encoding import advice, experiment_text, is_garbled
from hilctl.plant.protocol import MANUAL, installed
from hilctl.settings import Table, assign
from hilctl.tables.reading import Layout

MAX_BYTES = 50_000_000
_LAYOUT = Layout.__dataclass_fields__.keys() - {"start"}  # a sine has a start of its own
# These describe the machine, whatever kind of table models it.
_ANY_KIND = {"model": ("u0", "y0"), "controller": ("inject",)}
_OTHER_MODEL = re.compile(r"model(\.(kind|factory|file|b|c))?")
_PATH = re.compile(r'(\b(?:file|factory|run|key|server_key)\s*=\s*)"([^"\n]*\\[^"\n]*)"')
_HINTS = [
    ("^```", "Delete the lines of backticks, which were copied with the text."),
    ("[“”„‘’]", 'Use straight quotes: "like this".'),
    ("[\u00a0−–]", "It holds a no-break space or a dash, as pasted from a document. Retype it."),
    (r"=\s*-?\d+,\d", "Use a decimal point, not a comma."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5 or 5.0."),
    (r"=\s*(True|False)", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", "Text needs quotes."),
    (r"\d\s+-?\d|;", "Put commas between numbers, and each row in its own brackets."),
]


def builtin_text(name: str) -> str:
    """An entry point in `hilctl.experiments` names the package that holds NAME.toml."""
    builtins = installed("experiments")
    if name not in builtins:
        raise InputError(f'there is no built-in experiment "{name}". {suggest(name, builtins)}')
    return files(builtins[name].module).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def builtin_summaries() -> dict[str, str]:
    """Each built-in experiment's first comment line."""
    return {
        name: builtin_text(name).partition("\n")[0].lstrip("# ")
        for name in sorted(installed("experiments"))
    }


def read_settings(source: str | Path) -> tuple[Table, Path]:
    """An experiment's tables, and the folder that its paths are relative to."""
    path = Path(source)
    if isinstance(source, str) and source in installed("experiments"):
        return tomllib.loads(builtin_text(source)), Path()
    if not path.exists() and re.fullmatch(r"[\w-]+", str(source)):
        raise InputError(
            f'"{source}" is neither a file nor a built-in experiment. '
            f"{suggest(str(source), installed('experiments'))}"
        )
    with located(path):
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"an experiment file is limited to {MAX_BYTES // 10**6} MB.")
            settings = _parse(data := path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.") from None
    if is_garbled(data):
        logging.getLogger(__name__).warning("%s: its text may be misread. %s", path, advice(data))
    return settings, path.parent


def read_plant(source: str | Path) -> tuple[Table, Path]:
    """An experiment's `[plant]` alone, and its folder. No file that it names is opened."""
    settings, folder = read_settings(source)
    with located(source):
        if not (table := _table(settings, "plant")):
            raise InputError("it has no [plant].")
    return table, folder


def _parse(data: bytes) -> Table:
    # In TOML, "data\new.csv" has a line break in it. Nobody means that, and Windows takes "/" too.
    text = _PATH.sub(_forward_slashes, experiment_text(data))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hints = [hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0])]
        if not line.isascii() and (encoding := advice(data)):
            hints = [encoding] if "\\" in line or not hints else hints
        raise InputError(
            "\n".join([f"it is not valid TOML: {error}", line[:200], *hints[:1]]).strip()
        ) from None


def _forward_slashes(match: re.Match[str]) -> str:
    escaped = "\\" not in match[2].replace("\\\\", "")
    path = (match[2].replace("\\\\", "\\") if escaped else match[2]).replace("\\", "/")
    return f'{match[1]}"{path}"'


def without_stale_channels(settings: Table, overrides: Mapping[str, Any]) -> Table:
    """A built-in experiment's names are those of its own model, and need not suit another."""
    if any(_OTHER_MODEL.fullmatch(key) for key in overrides):
        return {key: value for key, value in settings.items() if key != "channels"}
    return settings


def override(settings: Table, overrides: Mapping[str, Any]) -> Table:
    """Set dotted keys. A table whose `kind` changes loses the keys of its former kind."""
    settings = dict(settings)
    for name in ("model", "controller", "reference", "plant"):
        table, kind = settings.get(name), overrides.get(f"{name}.kind")
        if isinstance(table, dict) and kind not in (None, table.get("kind")):
            settings[name] = {"ts": table["ts"]} if _keeps_rate(settings, name, kind) else {}
            settings[name] |= {key: table[key] for key in _ANY_KIND.get(name, ()) if key in table}
    if "reference.file" in overrides:
        settings["reference"] = {
            key: value for key, value in _table(settings, "reference").items() if key in _LAYOUT
        }

    law_changes = {}
    for key, value in overrides.items():
        if key.startswith("law."):
            law_changes[key.removeprefix("law.")] = value
        else:
            settings = assign(settings, key, value)
    if law_changes:
        # A plant's process reads model files through this one, and needs no law.
        from hilctl.laws.catalog import DEFAULT_LAW, change_law

        law = {"kind": DEFAULT_LAW, **_table(settings, "law")}
        settings["law"] = change_law(law, law_changes, _table(settings, "presets"))
    return settings


def without_plant(settings: Table) -> Table:
    """For the loop by files: of the plant, only the rate remains."""
    plant = _table(settings, "plant")
    if plant.get("kind", MANUAL) == MANUAL:
        return settings  # as it is, so that a misspelt key is still caught
    ts = plant.get("ts", _table(plant, "model").get("ts"))
    return {**settings, "plant": {"kind": MANUAL} | ({} if ts is None else {"ts": ts})}


def _keeps_rate(settings: Table, name: str, kind: object) -> bool:
    # A discrete model can be simulated only at its own rate.
    own_rate = name == "plant" and kind == "sim" and not _table(settings, "model").get("continuous")
    return "ts" in settings[name] and not own_rate


def _table(settings: Table, name: str) -> Table:
    table = settings.get(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, as in [{name}].")
    return table
