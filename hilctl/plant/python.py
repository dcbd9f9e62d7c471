"""The plant `python`. docs/connect.md has its keys."""

import ast
import inspect
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

from hilctl.errors import HilctlError, InputError, PlantError
from hilctl.plant import user_code
from hilctl.plant.function import METHODS, FunctionPlant, Returns, takes_u
from hilctl.plant.protocol import Measurement, Setup
from hilctl.signals.signal import Signal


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
            return not isinstance(self._plant, FunctionPlant)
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
        missing = [name for name in METHODS if not callable(getattr(found, name, None))]
        if missing and not callable(found):
            lacks = f", since it lacks {', '.join(missing)}" if "run" not in missing else ""
            raise InputError(
                f"plant.factory: {self.factory} gives {type(found).__name__}, which is neither a "
                f"function from u to y nor a Plant{lacks}."
            )
        if missing and not takes_u(found):
            raise InputError(
                f"plant.factory: {self.factory} must be a plain function of one argument, u."
            )
        plant = FunctionPlant(found, self.factory) if missing else found
        with self._running():
            plant.open(setup)
        self._plant, self._returns = plant, Returns(self.factory, setup)

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        with self._running():
            result = self._plant.run(trial, u.copy(), stop)
        is_checked = isinstance(self._plant, FunctionPlant)
        return result if is_checked else self._returns.checked(trial, u, result)

    def make_safe(self) -> None:
        with self._running():
            self._plant.make_safe()

    def close(self) -> None:
        with self._running():
            self._plant.close()

    def _running(self, kind: type[HilctlError] = PlantError) -> AbstractContextManager[None]:
        return user_code.running(self.factory, self.folder, kind)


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
