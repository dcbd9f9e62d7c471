"""The plant `fmu`. docs/connect.md has its keys."""

import tempfile
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np

from hilctl.errors import Aborted, InputError, PlantError, describe
from hilctl.plant.fmu_description import Description, Interface, cautions, read_description, size
from hilctl.plant.fmu_solver import ENDED, Solver
from hilctl.plant.protocol import Measurement, Setup
from hilctl.signals.signal import Signal

_KEPT_MESSAGES, _MESSAGE_LENGTH = 5, 400
_FATAL = 4  # the status after which the standard allows no further call


@dataclass(kw_only=True)
class FmuPlant:
    """A model that Simulink, Modelica or another tool has exported as an FMU."""

    hardware: ClassVar[bool] = False
    connection: ClassVar[tuple[str, ...]] = ("file",)

    file: Path
    inputs: list[str] | str = field(default_factory=list)
    outputs: list[str] | str = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    interface: Interface | None = None

    def __post_init__(self) -> None:
        self.inputs = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        self.outputs = [self.outputs] if isinstance(self.outputs, str) else self.outputs
        self.parameters = dict(_dotted(self.parameters))

    def problems(self, setup: Setup) -> Iterator[str]:
        """What can be told without running anything."""
        try:
            yield from cautions(self.file, self._describe(setup), setup.ts)
        except InputError as error:
            yield str(error)

    def open(self, setup: Setup) -> None:
        self._setup, self._description = setup, self._describe(setup)
        from fmpy import extract

        self._unpacked = tempfile.TemporaryDirectory(prefix="hilctl-", ignore_cleanup_errors=True)
        extract(self.file, self._unpacked.name)

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        simulation = _Trial(self._description, self._setup, u, stop)
        try:
            y = simulation.simulate(self._unpacked.name)
        except Aborted:
            raise
        except Exception as error:
            # FMPy raises the bare Exception, whose name says nothing.
            cause = str(error) if type(error).__module__ != "builtins" else describe(error)
            failure = (
                f"trial {trial} failed in {self.file.name}, at t = {simulation.time:g} s: "
                f"{cause.removeprefix('Exception: ')}"
            )
            raise PlantError("\n".join([failure, *simulation.messages])) from error
        return Measurement(y, notes=tuple(simulation.messages))

    def make_safe(self) -> None:
        pass

    def close(self) -> None:
        self._unpacked.cleanup()

    def _describe(self, setup: Setup) -> Description:
        return read_description(
            self.file, self.inputs, self.outputs, self.parameters, self.interface, setup
        )


class _Trial:
    """A new instance for each trial, since many exports do not implement a reset.

    Sample k of the input is held from k ts to (k + 1) ts, and that of the output is read at k ts.
    """

    def __init__(self, description: Description, setup: Setup, u: Signal, stop: Event) -> None:
        self._description, self._model = description, description.model
        self._setup, self._u, self._stop = setup, u, stop
        defaults = self._model.defaultExperiment
        self._is_stepped = description.interface == "co-simulation"
        self._is_fmi2 = self._model.fmiVersion.startswith("2")
        self._start = float(getattr(defaults, "startTime", None) or 0)
        self._tolerance = float(getattr(defaults, "tolerance", None) or 0) or None
        edges = np.cumsum([size(variable) for variable in description.inputs])
        self._inputs = [*zip(description.inputs, np.split(u, edges[:-1], axis=1), strict=True)]
        self.time = 0.0
        self.messages: deque[str] = deque(maxlen=_KEPT_MESSAGES)

    def simulate(self, unpacked: str) -> Signal:
        from fmpy.simulation import instantiate_fmu

        self._reach(0)
        kind = "CoSimulation" if self._is_stepped else "ModelExchange"
        with chdir("."):  # FMPy leaves the working directory changed if the library fails to load
            fmu = instantiate_fmu(unpacked, self._model, kind, logger=self._log)
        fatal = False
        try:
            return self._play(fmu)
        except Exception as error:
            fatal = getattr(error, "status", None) == _FATAL
            raise
        finally:
            if not fatal:
                with suppress(Exception):
                    fmu.freeInstance()

    def _play(self, fmu: Any) -> Signal:
        self._initialize(fmu)
        if self._is_stepped:
            advance = partial(self._step, fmu)
        else:
            solver = Solver(fmu, self._model, self._start, self._setup.ts)
            advance = partial(self._integrate, fmu, solver)
        whole = "Integer" if self._is_fmi2 else "Int64"
        getters = [
            (
                getattr(fmu, "get" + v.type.replace("Enumeration", whole)),
                ([v.valueReference],) if self._is_fmi2 else ([v.valueReference], size(v)),
            )
            for v in self._description.outputs
        ]
        rows = []
        for k in range(len(self._u)):
            self._reach(k)
            rows.append([value for get, arguments in getters for value in get(*arguments)])
            if k + 1 < len(self._u):
                advance(k)
        fmu.terminate()
        return np.array(rows, dtype=float)

    def _step(self, fmu: Any, k: int) -> None:
        """Co-simulation. The standard allows no read between setting an input and the step."""
        self._apply(fmu, k)
        outcome = fmu.doStep(self._start + k * self._setup.ts, self._setup.ts)
        if not self._is_fmi2 and outcome[1]:
            raise PlantError(ENDED)

    def _integrate(self, fmu: Any, solver: Solver, k: int) -> None:
        """Model exchange. The next input is set before the next output is read."""
        is_held = np.array_equal(self._u[k], self._u[k + 1])
        solver.advance(
            (k + 1) * self._setup.ts, None if is_held else partial(self._apply, fmu, k + 1)
        )

    def _initialize(self, fmu: Any) -> None:
        from fmpy import simulation

        def apply(values: Mapping[str, Any], settable: object) -> Mapping[str, Any]:
            return simulation.apply_start_values(fmu, self._model, dict(values), settable)

        if self._description.structure:
            fmu.enterConfigurationMode()
            apply(self._description.structure, None)
            fmu.exitConfigurationMode()
        rest = apply(self._description.parameters, simulation.settable_in_instantiated)
        tolerance = self._tolerance if self._is_stepped else None
        if self._is_fmi2:
            fmu.setupExperiment(tolerance, self._start)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(tolerance, self._start)
        apply(rest, simulation.settable_in_initialization_mode)
        self._apply(fmu, 0)
        fmu.exitInitializationMode()

    def _apply(self, fmu: Any, k: int) -> None:
        for variable, values in self._inputs:
            getattr(fmu, "set" + variable.type)([variable.valueReference], values[k].tolist())

    def _reach(self, k: int) -> None:
        if self._stop.is_set():
            raise Aborted("the trial was stopped.")
        self.time = k * self._setup.ts
        self._setup.report("running", k / len(self._u))

    def _log(self, *arguments: Any) -> None:
        """The callbacks of FMI 2 and 3 both end in the status, the category and the message."""
        *_, status, _, message = arguments
        if status and message:
            words = " ".join(message.decode(errors="replace").split())[:_MESSAGE_LENGTH]
            if (line := f"The FMU says: {words}") not in self.messages:
                self.messages.append(line)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Modelica's names have dots, which TOML takes for nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
