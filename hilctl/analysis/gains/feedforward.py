"""A feedforward that was fitted, and its files."""

import warnings
from collections.abc import Callable
from pathlib import Path

import tomli_w
from numpy.typing import ArrayLike

from hilctl.analysis.gains.c_source import c_source
from hilctl.analysis.gains.hal_gains import HalGains
from hilctl.analysis.gains.words import unit_of
from hilctl.errors import InputError
from hilctl.public import Public
from hilctl.settings import to_table
from hilctl.signals.signal import Signal, as_signal
from hilctl.tables.names import c_identifier
from hilctl.tables.writing import replacing
from hilctl.task.channels import Channels
from hilctl.task.horizon import FINITE, PERIODIC, Horizon
from hilctl.task.terms import Extent, Gains

_HEADING = """\
# Feedforward from hilctl: u = u0 + the sum of each gain times its term of the reference.
# Name this file in [first_input], with kind = "feedforward".

"""


class Feedforward(Public, shows="gains margins units u0 ts rms_errors notes input save"):
    """Make one with `hilctl.feedforward`. `gains`, their 95% `margins` and their `units` are by the
    names that a basis gives its coefficients.

    `rms_errors` is what the model expects of each output with the gains alone, on the moves that
    were fitted. `notes` say which gains those moves leave open.
    """

    def __init__(
        self,
        stored: Gains,
        channels: Channels,
        rms_errors: list[float],
        notes: list[str],
        moves: int,
        horizon: Horizon,
        for_hal: Callable[[], HalGains],
    ) -> None:
        self._for_hal = for_hal
        self._stored = stored
        self._horizon = horizon
        self.channels = channels
        self.moves = moves
        self.gains = stored.gains
        self.margins = stored.margins
        self.units = {name: unit_of(stored.terms[name], channels) for name in stored.gains}
        self.u0 = stored.u0
        self.ts = stored.ts
        self.rms_errors = rms_errors
        self.notes = notes

    def input(self, reference: ArrayLike, *, periodic: bool | None = None) -> Signal:
        """The whole input for a reference at the run's rate. By default it is one period if the
        last run's was. It warns of one that is faster or further than any that was fitted."""
        horizon = self._horizon if periodic is None else PERIODIC if periodic else FINITE
        reference = as_signal(reference, "the reference", channels=self._stored.outputs)
        if len(reference) < 2:
            raise InputError("the reference needs at least two samples.")
        if warning := self._stored.fitted_on.warning(Extent.of(reference, self.ts, horizon)):
            warnings.warn(warning, stacklevel=2)
        return self._stored.input(reference, self.ts, horizon)

    def save(self, path: str | Path) -> None:
        """As hilctl's own .toml, as a .h with a C function, or as a .hal for LinuxCNC. Its gains
        are fitted anew, to the terms that have a pin, so they are not those of `gains`."""
        path = Path(path)
        if path.suffix.lower() == ".hal":
            self._for_hal().save(path)
            return
        if path.suffix.lower() == ".toml":
            text = _HEADING + tomli_w.dumps({"feedforward": to_table(self._stored)})
        elif path.suffix.lower() == ".h":
            text = c_source(self._stored, c_identifier(path.stem), self._horizon.periodic)
        else:
            raise InputError(f"hilctl writes feedforward as .toml, .h or .hal, not {path.name}.")
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        rows = [
            f"  {name} = {gain:.6g} ± {self.margins[name]:.2g} {self.units[name]}"
            for name, gain in self.gains.items()
        ]
        return "\n".join([f"Feedforward from {self.moves} of the machine's moves", *rows])
