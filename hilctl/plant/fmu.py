"""The plant `fmu`. docs/connect.md has its keys."""

import tempfile
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np

from hilctl.errors import Aborted, InputError, PlantError, describe
from hilctl.plant.fmu_description import Description, read_description, size
from hilctl.plant.protocol import Measurement, Setup
from hilctl.signals.signal import Signal

# Of hilctl's own solver, for model exchange. Learning finds any error that does not repeat.
_TOLERANCE = 1e-10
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

    def __post_init__(self) -> None:
        self.inputs = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        self.outputs = [self.outputs] if isinstance(self.outputs, str) else self.outputs
        self.parameters = dict(_dotted(self.parameters))

    def problems(self, setup: Setup) -> Iterator[str]:
        """What can be told without running anything."""
        try:
            self._describe(setup)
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
        return read_description(self.file, self.inputs, self.outputs, self.parameters, setup)


class _Trial:
    """A new instance for each trial, since many exports do not implement a reset.

    Sample k of the input is held from k ts to (k + 1) ts, and that of the output is read at k ts.
    """

    def __init__(self, description: Description, setup: Setup, u: Signal, stop: Event) -> None:
        self._description, self._model = description, description.model
        self._setup, self._u, self._stop = setup, u, stop
        defaults = self._model.defaultExperiment
        self._start = float(getattr(defaults, "startTime", None) or 0)
        self._tolerance = float(getattr(defaults, "tolerance", None) or 0) or None
        self._times = self._start + setup.ts * np.arange(len(u))
        edges = np.cumsum([size(variable) for variable in description.inputs])
        self._inputs = [*zip(description.inputs, np.split(u, edges[:-1], axis=1), strict=True)]
        self.time = 0.0
        self.messages: deque[str] = deque(maxlen=_KEPT_MESSAGES)

    def simulate(self, unpacked: str) -> Signal:
        from fmpy.simulation import instantiate_fmu

        self._reach(self._start)
        with chdir("."):  # FMPy leaves the working directory changed if the library fails to load
            fmu = instantiate_fmu(unpacked, self._model, logger=self._log)
        fatal = False
        try:
            return self._step(fmu) if self._model.coSimulation else self._integrate(fmu)
        except Exception as error:
            fatal = getattr(error, "status", None) == _FATAL
            raise
        finally:
            if not fatal:
                with suppress(Exception):
                    fmu.freeInstance()

    def _step(self, fmu: Any) -> Signal:
        """Co-simulation. The standard allows no read between setting an input and the step."""
        self._initialize(fmu)
        is_fmi2, rows = self._model.fmiVersion.startswith("2"), []
        whole = "Integer" if is_fmi2 else "Int64"
        getters = [
            (
                getattr(fmu, "get" + v.type.replace("Enumeration", whole)),
                ([v.valueReference],) if is_fmi2 else ([v.valueReference], size(v)),
            )
            for v in self._description.outputs
        ]
        for k, time in enumerate(self._times.tolist()):
            self._reach(time)
            rows.append([value for get, arguments in getters for value in get(*arguments)])
            if k + 1 < len(self._times):
                self._apply(fmu, k)
                outcome = fmu.doStep(time, self._setup.ts)
                if not is_fmi2 and outcome[1]:
                    raise PlantError("the FMU ended the simulation.")
        fmu.terminate()
        return np.array(rows, dtype=float)

    def _initialize(self, fmu: Any) -> None:
        from fmpy import simulation

        def apply(values: Mapping[str, Any], settable: object) -> Mapping[str, Any]:
            return simulation.apply_start_values(fmu, self._model, dict(values), settable)

        rest = apply(self._description.parameters, simulation.settable_in_instantiated)
        if self._model.fmiVersion.startswith("2"):
            fmu.setupExperiment(self._tolerance, self._start)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(self._tolerance, self._start)
        apply(rest, simulation.settable_in_initialization_mode)
        self._apply(fmu, 0)
        fmu.exitInitializationMode()

    def _apply(self, fmu: Any, k: int) -> None:
        for variable, values in self._inputs:
            getattr(fmu, "set" + variable.type)([variable.valueReference], values[k].tolist())

    def _integrate(self, fmu: Any) -> Signal:
        """Model exchange, by FMPy's CVode. It takes two rows with the same time for a jump."""
        from fmpy import simulate_fmu

        columns = [(v.name, float, v.shape or ()) for v, _ in self._inputs]
        table = np.empty(2 * len(self._u) - 1, [("hilctl's time", float), *columns])
        table["hilctl's time"] = np.repeat(self._times, 2)[1:]
        for variable, values in self._inputs:
            held = np.repeat(values, 2, axis=0)[:-1]
            table[variable.name] = held.reshape(table[variable.name].shape)
        names = [variable.name for variable in self._description.outputs]
        result = simulate_fmu(
            fmu.unzipDirectory,
            start_time=self._start,
            stop_time=self._times[-1],
            output_interval=self._setup.ts,
            relative_tolerance=_TOLERANCE,
            record_events=False,
            start_values=dict(self._description.parameters),
            input=table,
            output=names,
            step_finished=lambda time, recorder: self._reach(time),
            model_description=self._model,
            fmu_instance=fmu,
            set_stop_time=False,
        )
        # An event just beside a sample's time is recorded too.
        rows = np.searchsorted(result["time"], self._times + 1e-6 * self._setup.ts) - 1
        if result["time"][-1] < self._times[-1] - 0.5 * self._setup.ts:
            raise PlantError("the FMU ended the simulation.")
        return np.hstack([np.reshape(result[name][rows], (len(rows), -1)) for name in names])

    def _reach(self, time: float) -> bool:
        if self._stop.is_set():
            raise Aborted("the trial was stopped.")
        self.time = time - self._start
        self._setup.report("running", self.time / (len(self._u) * self._setup.ts))
        return True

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
