"""What a run's plant says of the HAL pins that take its gains. It is read as plain data."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from hilctl.errors import InputError
from hilctl.settings import Positive, Table, convert

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,46}")


@dataclass(frozen=True)
class AxisPins:
    """`unit` is the machine's unit, in the output's SI unit."""

    unit: Positive
    gain_pins: dict[Literal["position", "velocity", "acceleration", "friction"], str]


@dataclass(frozen=True)
class Pins:
    """The controller gets each command `lead` samples before the output is to be there."""

    axes: list[AxisPins]
    lead: Annotated[int, Meta(ge=0, le=1)]


def pins_of(plant: Table) -> Pins:
    axes = plant.get("axes")
    is_list = isinstance(axes, list) and all(isinstance(axis, dict) for axis in axes)
    if not axes or not is_list or not all("gain_pins" in axis for axis in axes):
        raise InputError(
            f'a .hal sets the pins of LinuxCNC, and the plant "{plant["kind"]}" names none. '
            "Write a .toml or a .h instead."
        )
    wanted = [{key: axis.get(key) for key in ("unit", "gain_pins")} for axis in axes]
    pins = convert({"axes": wanted, "lead": plant.get("lead")}, Pins, "plant")
    names = [name for axis in pins.axes for name in axis.gain_pins.values()]
    for name in names:
        # The user will hand the file to halcmd, which can also start programs.
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} in plant.axes is no name of a HAL pin.")
    if len(set(names)) < len(names):
        raise InputError("plant.axes names one pin for two gains.")
    return pins
