"""Opening a serial port that the user has named."""

import errno
import os
from typing import Any

import serial

from hilctl import InputError, PlantError


def open_port(port: str, baud: int, **options: Any) -> serial.Serial:
    """Exclusively, so that two programs never drive one device."""
    if not port:
        raise InputError(
            "plant.port is not set. Name the device's serial port, as in "
            "--set plant.port=/dev/ttyACM0 or COM3."
        )
    try:
        return serial.Serial(port, baud, exclusive=True, **options)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY):
            raise PlantError(f"{port} is in use by another program.") from None
        cause = os.strerror(number) if number else str(error)
        raise PlantError(f"cannot open {port}: {cause}.") from None
