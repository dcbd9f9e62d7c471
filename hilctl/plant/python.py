"""The plant `python`. docs/connect.md has its keys."""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np

from hilctl.errors import HilctlError, InputError, PlantError
from hilctl.plant import user_code
from hilctl.plant.interruption import interruptible
from hilctl.plant.protocol import Measurement, Setup
from hilctl.signals.signal import Signal, as_array

_METHODS = ("open", "run", "make_safe", "close")
_COLUMNS = "u has a column for each input, so u[:, 0] is the first as a flat array."


@dataclass(kw_only=True)
class PythonPlant:
    """A Python function from u to y, or a Plant, in a file of your own."""

    connection: ClassVar[tuple[str, ...]] = ("folder",)
    identified_by: ClassVar[tuple[str, ...]] = ("factory", "folder")

    factory: str
    hardware: bool = True
    folder: Path

    def __post_init__(self) -> None:
        user_code.source_of(self.factory, self.folder)
        # The user's file is not loaded before `open`, so until then nothing is claimed for it.
        self._plant: Any = None

    @property
    def confirms_safe(self) -> bool:
        return self._plant is not None and getattr(self._plant, "confirms_safe", True)

    @property
    def confirms_on_open(self) -> bool:
        return getattr(self._plant, "confirms_on_open", False)

    @property
    def _switches_off(self) -> bool:
        """Before `open`, as far as the file's text tells."""
        if self._plant is not None:
            return not isinstance(self._plant, _Function)
        source, name = user_code.source_of(self.factory, self.folder)
        return not (isinstance(source, Path) and _defines_function_of_u(source, name))

    def trial_seconds(self, setup: Setup) -> float | None:
        if not callable(method := getattr(self._plant, "trial_seconds", None)):
            return None
        with self._running():
            return method(setup)

    def problems(self, setup: Setup) -> Iterator[str]:
        """What can be told without running anything."""
        source, name = user_code.source_of(self.factory, self.folder)
        if isinstance(source, Path):
            try:
                code = ast.unparse(ast.parse(user_code.read_source(source), source))
                if name not in code and "import *" not in code:
                    yield f'plant.factory: {source} has no "{name}".'
            except InputError as error:
                yield str(error)
            except (SyntaxError, ValueError) as error:
                yield f"plant.factory: {user_code.explain(error)}"

    def open(self, setup: Setup) -> None:
        found: Any = user_code.load(self.factory, self.folder)
        if _is_maker(found):
            with self._running(InputError):
                found = found()
        missing = [name for name in _METHODS if not callable(getattr(found, name, None))]
        if missing and not callable(found):
            lacks = f", since it lacks {', '.join(missing)}" if "run" not in missing else ""
            raise InputError(
                f"plant.factory: {self.factory} gives {type(found).__name__}, which is neither a "
                f"function from u to y nor a Plant{lacks}."
            )
        if missing and not _takes_u(found):
            raise InputError(
                f"plant.factory: {self.factory} must be a plain function of one argument, u."
            )
        plant = _Function(found) if missing else found
        with self._running():
            plant.open(setup)
        self._plant, self._outputs, self._warned = plant, setup.reference.shape[1], False

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        with self._running():
            result = self._plant.run(trial, u.copy(), stop)
        measured = result if isinstance(result, Measurement) else Measurement(result)
        try:
            y = _shaped(measured.y, len(u), self._outputs)
        except InputError as error:
            raise PlantError(f"trial {trial} failed: {self.factory}: {error}") from None
        if not self._warned and _is_static(u, y):
            self._warned = True
            note = f"y is only a multiple of u, as after filtering along the wrong axis. {_COLUMNS}"
            measured = replace(measured, notes=(*measured.notes, note))
        return replace(measured, y=y)

    def make_safe(self) -> None:
        with self._running():
            self._plant.make_safe()

    def close(self) -> None:
        with self._running():
            self._plant.close()

    def _running(self, kind: type[HilctlError] = PlantError) -> AbstractContextManager[None]:
        return user_code.running(self.factory, self.folder, kind)


@dataclass
class _Function:
    """A function has no way to switch anything off between trials."""

    confirms_safe: ClassVar[bool] = False
    function: Callable[[Signal], object]

    def open(self, setup: Setup) -> None:
        pass

    def run(self, trial: int, u: Signal, stop: Event) -> object:
        return interruptible(lambda: self.function(u), stop)

    def make_safe(self) -> None:
        pass

    def close(self) -> None:
        pass


def _is_maker(found: object) -> bool:
    """A class, or a function that needs no argument, makes the plant and is not the plant."""
    if not inspect.isfunction(found):
        return inspect.isclass(found)
    return all(
        each.default is not each.empty and each.name != "u"
        for each in inspect.signature(found).parameters.values()
    )


def _defines_function_of_u(source: Path, name: str) -> bool:
    try:
        statements = ast.parse(user_code.read_source(source)).body
    except (SyntaxError, ValueError):  # `problems` tells of it
        return False
    return any(
        isinstance(each, ast.FunctionDef)
        and each.name == name
        and len(each.args.posonlyargs + each.args.args) > len(each.args.defaults)
        for each in statements
    )


def _takes_u(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return not inspect.iscoroutinefunction(function)


def _shaped(values: Any, samples: int, outputs: int) -> Signal:
    if values is None:
        raise InputError("it returned nothing. Return the measured output.")
    # scipy's simulations return the times and the states too.
    if isinstance(values, tuple) and len(values) not in (outputs, samples):
        raise InputError(f"it returned a tuple of {len(values)}. Return the output alone.")
    y = as_array(values, "what it returned")
    if y.shape == (samples, outputs):
        return y
    if y.squeeze().shape == ((samples,) if outputs == 1 else (outputs, samples)):
        return y.reshape(outputs, samples).T
    hint = f" {_COLUMNS}" if y.shape == (samples, samples) else ""
    raise InputError(
        f"it returned the shape {y.shape}, but the output must have a row for each sample and a "
        f"column for each output: {(samples, outputs)}.{hint}"
    )


def _is_static(u: Signal, y: Signal) -> bool:
    """scipy's filters work along the last axis, where each row of u is one sample long."""
    if u.shape != y.shape or u.shape[1] != 1 or not np.ptp(u):
        return False
    peak = np.argmax(np.abs(u))
    return bool(np.allclose(y, u * (y[peak] / u[peak]), rtol=1e-9, atol=0))
