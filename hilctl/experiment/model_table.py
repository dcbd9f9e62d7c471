"""The `[model]` table: one dataclass for each kind."""

import importlib
import runpy
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from traceback import extract_tb
from typing import Any, Protocol

from hilctl.errors import InputError, describe, located, suggest
from hilctl.experiment.file import read_settings
from hilctl.models.affine import AffineLocation, PiecewiseAffineModel
from hilctl.models.graph import rebuild
from hilctl.models.importing import from_system, from_variables, is_system
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.serialized import deserialize
from hilctl.settings import Positive, choose, convert
from hilctl.tables.binary import load_variables
from hilctl.tables.reading import reading


class _Kind(Protocol):
    def build(self, folder: Path) -> Model: ...


@dataclass(frozen=True, kw_only=True)
class _Linear:
    ts: Positive
    continuous: bool = False


@dataclass(frozen=True, kw_only=True)
class _TransferFunction(_Linear):
    num: float | list[float]
    den: float | list[float]

    def build(self, folder: Path) -> Model:
        return LinearModel.from_tf(self.num, self.den, ts=self.ts, continuous=self.continuous)


@dataclass(frozen=True, kw_only=True)
class _ZerosPolesGain(_Linear):
    zeros: list[float | str | tuple[float, float]] = field(default_factory=list)
    poles: list[float | str | tuple[float, float]]
    gain: float

    def build(self, folder: Path) -> Model:
        zeros, poles = ([_complex(root) for root in roots] for roots in (self.zeros, self.poles))
        return LinearModel.from_zpk(zeros, poles, self.gain, ts=self.ts, continuous=self.continuous)


@dataclass(frozen=True, kw_only=True)
class _StateSpace(_Linear):
    a: Any
    b: Any
    c: Any
    d: Any = 0.0
    x0: list[float] | None = None

    def build(self, folder: Path) -> Model:
        matrices = self.a, self.b, self.c, self.d
        return LinearModel(*matrices, ts=self.ts, continuous=self.continuous, x0=self.x0)


@dataclass(frozen=True)
class _Location:
    a: Any
    b: Any
    c: Any
    d: Any = 0.0
    f: Any = 0.0
    g: Any = 0.0
    b_r: Any = 0.0
    d_r: Any = 0.0
    signatures: Any = ()


@dataclass(frozen=True)
class _PiecewiseAffine:
    ts: Positive
    locations: list[_Location]
    hyperplanes: Any = ()
    offsets: Any = ()
    x0: list[float] | None = None

    def build(self, folder: Path) -> Model:
        locations = [AffineLocation(**vars(location)) for location in self.locations]
        return PiecewiseAffineModel(
            locations, self.hyperplanes, self.offsets, ts=self.ts, x0=self.x0
        )


@dataclass(frozen=True)
class _Matlab:
    file: str
    ts: Positive | None = None
    continuous: bool | None = None

    def build(self, folder: Path) -> Model:
        with reading(folder / self.file):
            return from_variables(load_variables(folder / self.file), self.ts, self.continuous)


@dataclass(frozen=True)
class _Python:
    factory: str
    arguments: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    ts: Positive | None = None

    def build(self, folder: Path) -> Model:
        source, _, name = self.factory.rpartition(":")
        if not source:
            raise InputError(f'factory = "{self.factory}" is not of the form "file.py:function".')
        try:
            model = _find(source, name, folder)(**self.arguments)
        except InputError:
            raise
        except Exception as error:
            frames = [f for f in extract_tb(error.__traceback__) if f.filename.endswith(source)]
            place = f"{source}, line {frames[-1].lineno}" if frames else self.factory
            raise InputError(f"{place}: {describe(error)}") from error
        if is_system(model):
            model = from_system(model, self.ts)
        if not isinstance(model, Model):
            raise InputError(f"{self.factory} returned {type(model).__name__}, not a hilctl.Model.")
        if self.ts is not None and abs(self.ts - model.ts) > 1e-9 * self.ts:
            raise InputError(
                f"ts = {self.ts:g}, but {self.factory} makes a model with {model.ts:g}."
            )
        return model.with_parameters(self.parameters)


@dataclass(frozen=True)
class _Traced:
    """How a run stores a Python model: as its expression graph, which needs none of the code."""

    step: Any
    x0: list[float]
    ts: Positive
    parameters: dict[str, float]

    def build(self, folder: Path) -> Model:
        # Journal format 1 holds CasADi's own serialisation.
        step = deserialize(self.step) if isinstance(self.step, str) else rebuild(self.step)
        return Model.from_step(step, self.x0, self.ts, self.parameters)


# These hold numbers alone, and are all that `Model.to_table` writes.
_DATA_KINDS: dict[str, type[_Kind]] = {
    "tf": _TransferFunction,
    "zpk": _ZerosPolesGain,
    "ss": _StateSpace,
    "pwa": _PiecewiseAffine,
    "traced": _Traced,
}
_KINDS: dict[str, type[_Kind]] = _DATA_KINDS | {"mat": _Matlab, "python": _Python}


def stored_model(table: object, where: str = "model") -> Model:
    """The model of a table that is not the user's own, and so may name no file and no code."""
    if not isinstance(table, Mapping) or str(table.get("kind")) not in _DATA_KINDS:
        raise InputError(
            f"{where} is not stored as data, and hilctl follows no file or code that a run names."
        )
    return build_model(table, Path(), where)


def build_model(source: object, folder: Path, where: str = "model") -> Model:
    """The model that a table describes. From Python, the model itself may stand in its place."""
    if isinstance(source, Mapping) and source.keys() == {"file"}:
        path = folder / str(source["file"])
        if path.suffix.lower() == ".toml":  # as `hilctl identify` writes it
            table = read_settings(path)[0].get("model")
            if not isinstance(table, dict) or "kind" not in table:
                raise InputError(f"{path} has no [model] with a kind.")
            source, folder = table, path.parent
    if isinstance(source, Mapping):
        cls, settings = choose(source, _KINDS, where)
        kind = convert(settings, cls, where)
        with located(where):
            source = kind.build(folder)
    if is_system(source):
        with located(where):
            source = from_system(source)
    if not isinstance(source, Model):
        raise InputError(f"{where} must be a table, not {type(source).__name__}.")
    if isinstance(source, LinearModel):
        with located(where):
            source.check_stable()
    return source


def _complex(root: float | str | tuple[float, float]) -> complex:
    """TOML has no complex numbers, so one is "0.5+0.2j" or [0.5, 0.2]."""
    if isinstance(root, tuple):
        return complex(*root)
    try:
        return complex(str(root).replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(f'"{root}" is not a number such as "0.5+0.2j".') from None


def _find(source: str, name: str, folder: Path) -> Callable[..., object]:
    if not source.endswith(".py"):
        names = vars(importlib.import_module(source))
    elif (path := folder / source).is_file():
        # As for any script, the files beside it can be imported.
        sys.path.insert(0, str(path.parent))
        try:
            names = runpy.run_path(str(path))
        finally:
            sys.path.remove(str(path.parent))
    else:
        raise InputError(f"{path} does not exist.")
    functions = {key: value for key, value in names.items() if callable(value)}
    if name not in functions:
        raise InputError(f'{source} has no function "{name}". {suggest(name, functions)}')
    return functions[name]
