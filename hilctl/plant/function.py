"""A function from u to y as a plant, and what to make of whatever a user's code returns."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Event
from typing import Any, ClassVar, TypeAlias, cast

import numpy as np

from hilctl.errors import InputError, PlantError
from hilctl.plant.interruption import interruptible
from hilctl.plant.protocol import Measurement, Plant, Setup
from hilctl.signals.signal import Signal, as_array

AnyPlant: TypeAlias = Plant | Callable[[Signal], object]

METHODS = ("open", "run", "make_safe", "close")
_COLUMNS = "u has a column for each input, so u[:, 0] is the first as a flat array."


def as_plant(given: AnyPlant, setup: Setup) -> Plant:
    """A Plant as it is. A function has nothing to connect, so it comes open."""
    if inspect.isclass(given):
        raise InputError(f"the plant is the class {given.__name__}. Pass an instance of it.")
    if callable(getattr(given, "run", None)):
        return cast(Plant, given)
    if not (callable(given) and takes_u(given)):
        raise InputError(
            "a plant is a plain function of one argument, u, or an object with the methods "
            f"{', '.join(METHODS)}. This {type(given).__name__} is neither."
        )
    plant = FunctionPlant(given, getattr(given, "__name__", "the function"))
    plant.open(setup)
    return plant


@dataclass
class FunctionPlant:
    """It may move anything, and has no way to switch that off between trials."""

    hardware: ClassVar[bool] = True
    confirms_safe: ClassVar[bool] = False
    _switches_off: ClassVar[bool] = False

    function: Callable[[Signal], object]
    name: str

    def open(self, setup: Setup) -> None:
        self._returns = Returns(self.name, setup)

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        result = interruptible(lambda: self.function(u.copy()), stop)
        return self._returns.checked(trial, u, result)

    def make_safe(self) -> None:
        pass

    def close(self) -> None:
        pass


class Returns:
    """What the user's code of that `name` returns from its trials."""

    def __init__(self, name: str, setup: Setup) -> None:
        self._name = name
        self._outputs = setup.reference.shape[1]
        self._has_warned = False

    def checked(self, trial: int, u: Signal, result: Any) -> Measurement:
        measured = result if isinstance(result, Measurement) else Measurement(result)
        try:
            y = _shaped(measured.y, len(u), self._outputs)
        except InputError as error:
            raise PlantError(f"trial {trial} failed: {self._name}: {error}") from None
        if not self._has_warned and _is_static(u, y):
            self._has_warned = True
            note = f"y is only a multiple of u, as after filtering along the wrong axis. {_COLUMNS}"
            measured = replace(measured, notes=(*measured.notes, note))
        return replace(measured, y=y)


def takes_u(function: Callable[..., object]) -> bool:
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
