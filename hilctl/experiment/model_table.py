"""The `[model]` table: one dataclass for each kind."""

import copy
import importlib
import runpy
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from traceback import extract_tb
from typing import Annotated, Any, Protocol

from msgspec import Meta

from hilctl.errors import InputError, describe, located, suggest
from hilctl.experiment.file import read_settings
from hilctl.models.affine import AffineLocation, PiecewiseAffineModel
from hilctl.models.constraints import Expressions
from hilctl.models.delay import placed
from hilctl.models.feedback import Feedback, Injection
from hilctl.models.graph import rebuild
from hilctl.models.importing import from_response, from_system, is_response, is_system, sampled
from hilctl.models.linear import LinearModel
from hilctl.models.matlab import Form, from_variables
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel, MeasuredModel
from hilctl.models.serialized import deserialize
from hilctl.models.unknown import UnknownModel
from hilctl.settings import NonNegative, PerChannel, Positive, choose, convert
from hilctl.signals.signal import as_array
from hilctl.tables.formats import load_variables
from hilctl.tables.frequency_response import read_response
from hilctl.tables.reading import reading
from hilctl.tables.response_titles import Columns, Units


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
    form: Form | None = None

    def build(self, folder: Path) -> Model:
        with reading(folder / self.file):
            variables = load_variables(folder / self.file)
            return from_variables(variables, self.ts, self.continuous, self.form)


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
        model = _adopted(model, self.ts)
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


@dataclass(frozen=True)
class _Response:
    """A measured response as numbers: complex `g`, or as a run stores it, `real` and `imag`."""

    ts: Positive
    f: Any = None
    g: Any = None
    real: Any = None
    imag: Any = None
    std: Any = None

    def build(self, folder: Path) -> MeasuredModel:
        if self.f is None or (self.g is None and (self.real is None or self.imag is None)):
            raise InputError("give file, or else f with real and imag.")
        if self.g is not None:
            return MeasuredModel(self.f, self.g, self.ts, self.std)
        real, imag = as_array(self.real, "real"), as_array(self.imag, "imag")
        if real.shape != imag.shape:
            raise InputError(f"real has the shape {real.shape}, and imag {imag.shape}.")
        return MeasuredModel(self.f, real + 1j * imag, self.ts, self.std)


@dataclass(frozen=True)
class _ResponseFile(_Response):
    file: str | None = None
    inputs: Annotated[int, Meta(ge=1)] | None = None
    sheet: str | None = None
    columns: Columns = field(default_factory=Columns)
    units: Units = field(default_factory=Units)
    continuous: bool | None = None

    def build(self, folder: Path) -> MeasuredModel:
        if self.file is None:
            if (self.columns, self.units) != (Columns(), Units()):
                raise InputError("columns and units describe a file, so give file.")
            model = super().build(folder)
            return model.held() if self.continuous else model
        path = folder / self.file
        found = read_response(path, self.inputs, self.sheet, self.columns, self.units, self.ts)
        with located(path):
            model = MeasuredModel(found.f, found.g, self.ts, found.std)
            return sampled(model, found.period, self.continuous, path.name)


@dataclass(frozen=True)
class _Impulse:
    response: Any
    ts: Positive

    def build(self, folder: Path) -> Model:
        return ImpulseModel(self.response, self.ts)


@dataclass(frozen=True)
class _Unknown:
    ts: Positive
    probe: PerChannel
    inputs: int = 1
    outputs: int = 1  # the experiment takes it from the reference

    def build(self, folder: Path) -> Model:
        return UnknownModel(self.outputs, self.inputs, self.ts, self.probe)


@dataclass(frozen=True)
class _Loop:
    """How a run stores a model with its `[controller]`. Both parts are data."""

    plant: Any
    controller: Any
    inject: Injection
    ts: Positive

    def build(self, folder: Path) -> Model:
        plant, controller = _data(self.plant, "plant"), _data(self.controller, "controller")
        if not isinstance(controller, LinearModel):
            raise InputError("its controller is not linear.")
        return Feedback(plant, controller, self.inject).close()


@dataclass(frozen=True)
class _StoredConstraints:
    names: list[str]
    step: Any


@dataclass(frozen=True)
class _Shared:
    """The keys that every kind takes."""

    delay: NonNegative | list[NonNegative] = 0.0
    u0: PerChannel = 0.0
    y0: PerChannel = 0.0
    constraints: _StoredConstraints | None = None

    def apply(self, model: Model) -> Model:
        if self.constraints is not None:
            function, names = rebuild(self.constraints.step), tuple(self.constraints.names)
            sizes = [function.size_in(i) for i in range(function.n_in())]
            fitting = [symbol.shape for symbol in model.symbols()] if model.has_states else []
            if sizes != fitting or (function.n_out(), function.numel_out()) != (1, len(names)):
                raise InputError("its constraints do not fit it.")
            model = copy.copy(model)
            model.constraints = Expressions(names, function)
        return placed(model, self.delay, self.u0, self.y0)


_SHARED = _Shared.__dataclass_fields__.keys()
# These hold numbers alone, and are all that `Model.to_table` writes.
_DATA_KINDS: dict[str, type[_Kind]] = {
    "tf": _TransferFunction,
    "zpk": _ZerosPolesGain,
    "ss": _StateSpace,
    "pwa": _PiecewiseAffine,
    "traced": _Traced,
    "frf": _Response,
    "impulse": _Impulse,
    "unknown": _Unknown,
    "loop": _Loop,
}
_KINDS: dict[str, type[_Kind]] = _DATA_KINDS | {
    "mat": _Matlab,
    "python": _Python,
    "frf": _ResponseFile,
}


def stored_model(table: object, where: str = "model") -> Model:
    """The model of a table that is not the user's own, and so may name no file and no code."""
    return stable(_data(table, where), where)


def build_model(source: object, folder: Path, where: str = "model") -> Model:
    """The model that a table describes. From Python, the model itself may stand in its place."""
    return stable(open_model(source, folder, where), where)


def stable(model: Model, where: str, periodic: bool = False) -> Model:
    with located(where):
        if model.feedback is None:
            model.check_stable(periodic)
            return model
        model.feedback.check_stable(model)
        if periodic:
            model.check_stable(periodic)
    return model


def open_model(source: object, folder: Path, where: str, ts: float | None = None) -> Model:
    """The same, but it may be unstable, since a controller may yet close it."""
    if isinstance(source, Mapping) and source.keys() - _SHARED - {"ts"} == {"file"}:
        path = folder / str(source["file"])
        if path.suffix.lower() == ".toml":  # as `hilctl identify` writes it
            table = read_settings(path)[0].get("model")
            if not isinstance(table, dict) or "kind" not in table:
                raise InputError(f"{path} has no [model] with a kind.")
            shared = {key: source[key] for key in _SHARED if key in source}
            if "ts" in source and (table.get("continuous") or "ts" not in table):
                shared["ts"] = source["ts"]
            source, folder = table | shared, path.parent
    if isinstance(source, Mapping):
        return _from_table(source, _KINDS, folder, where)
    with located(where):
        model = _adopted(source, ts)
    if not isinstance(model, Model):
        raise InputError(f"{where} must be a table, not {type(source).__name__}.")
    return model


def _data(table: object, where: str) -> Model:
    if (
        not isinstance(table, Mapping)
        or str(table.get("kind")) not in _DATA_KINDS
        or "file" in table
    ):
        raise InputError(
            f"{where} is not stored as data, and hilctl follows no file or code that a run names."
        )
    return _from_table(table, _DATA_KINDS, Path(), where)


def _from_table(
    table: Mapping[str, Any], kinds: Mapping[str, type[_Kind]], folder: Path, where: str
) -> Model:
    cls, settings = choose(table, kinds, where)
    shared = convert({key: settings.pop(key) for key in _SHARED if key in settings}, _Shared, where)
    kind = convert(settings, cls, where, also=("delay", "u0", "y0"))
    with located(where):
        return shared.apply(kind.build(folder))


def _adopted(source: object, ts: float | None) -> object:
    """A system of python-control or scipy as a model. Anything else stays as it is."""
    if is_response(source):
        return from_response(source, ts)
    return from_system(source, ts) if is_system(source) else source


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
