"""The settings of one axis."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from hilctl import InputError
from hilctl.plugin import Positive
from hilctl_drivers.linuxcnc.fragment import check_name

Term: TypeAlias = Literal["position", "velocity", "acceleration", "friction"]


@dataclass(kw_only=True)
class Axis:
    """All in SI units. `unit` is the machine's unit in those, such as 0.001 for millimetres."""

    # Nothing that describes the machine has a default: a wrong guess could crash it.
    pid: str
    unit: Positive
    travel_min: float
    travel_max: float
    following_limit: Positive
    home_speed: Positive
    home_acceleration: Positive
    # Homing ends with a slow move of this length and sign, so friction stops it alike each time.
    approach: float = 0.0
    # A bit that is true while the amplifier itself says that it has power.
    powered_pin: str = ""
    # Where `hilctl feedforward` puts each term's gain.
    gain_pins: dict[Term, str] | None = None

    def complete(self, number: int) -> None:
        """Check the settings, and name the pins that go without saying."""
        if self.gain_pins is None:
            self.gain_pins = {
                "velocity": f"{self.pid}.FF1",
                "acceleration": f"{self.pid}.FF2",
                "friction": f"hilctl.{number}.friction.gain",
            }
        for term, pin in self.gain_pins.items():
            check_name(pin, f"the gain of {term}")
        if self.powered_pin:
            check_name(self.powered_pin, "powered_pin")
        if not self.travel_min < self.travel_max:
            raise InputError(f"the travel_min of {self.pid} is not below its travel_max.")
