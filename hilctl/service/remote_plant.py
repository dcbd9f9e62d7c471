"""The plant `zmq`. docs/remote-plant.md has the messages."""

import uuid
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread
from typing import Annotated, Any, ClassVar

from msgspec import Meta

from hilctl.errors import HilctlError, InputError, PlantError
from hilctl.plant.protocol import Measurement, Setup
from hilctl.service.caller import Caller
from hilctl.service.keys import Keys
from hilctl.service.protocol import Message, Unreachable
from hilctl.signals.signal import Signal, pack, unpack

# Those of the protocol's first version: a server may refuse a key that it does not know.
_SHARED_LIMITS = (
    *("u_min", "u_max", "u_rate", "y_min", "y_max", "y_tolerance"),
    *("width_min", "width_max", "pulses", "rest"),
)


@dataclass(kw_only=True)
class RemotePlant:
    """A rig on another computer, behind `hilctl serve-plant`."""

    hardware: ClassVar[bool] = True
    connection: ClassVar[tuple[str, ...]] = ("address", "key", "server_key", "timeout")
    identified_by: ClassVar[tuple[str, ...]] = ("address",)
    confirms_on_open: ClassVar[bool] = True
    hazard: ClassVar[str] = "the remote machine"

    address: str
    key: Path | None = None
    server_key: Path | None = None
    # After this many seconds of silence, either side takes the other for gone.
    timeout: Annotated[float, Meta(ge=0.2, le=60)] = 1.0

    def open(self, setup: Setup) -> None:
        self._keys = Keys.for_client(self.key, self.server_key)
        self._session, self._attempts, self._closed = uuid.uuid4().hex, 0, Event()
        self._caller = self._connect()
        self._heart = Thread(target=self._beat, args=[setup], daemon=True)
        self._heart.start()
        try:
            opened = self._call(
                "open",
                timeout=self.timeout,
                ts=setup.ts,
                reference=pack(setup.reference),
                inputs=setup.inputs,
                limits={name: getattr(setup.limits, name) for name in _SHARED_LIMITS},
                seed=setup.seed,
                **self._period(setup),
            )
        except BaseException:
            self.close()
            raise
        self.confirms_safe = opened.get("confirms_safe", True)

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        self._attempts += 1
        self._call("heartbeat", stop)  # for the server's clock
        result = self._call("run", stop, attempt=self._attempts, trial=trial, u=pack(u))
        signals = {name: unpack(**packed) for name, packed in result.get("signals", {}).items()}
        notes = tuple(map(str, result.get("notes", ())))
        return Measurement(unpack(**result["y"]), signals, notes, result.get("images", {}))

    def make_safe(self) -> None:
        self._closed.set()  # should the request be lost, the missing heartbeats do the same
        self._call("safe")

    def close(self) -> None:
        self._closed.set()
        self._heart.join()
        self._caller.close()

    def _period(self, setup: Setup) -> Message:
        """It is sent only to a server that knows the key, since another may refuse it."""
        if setup.period and "period" in self._call("heartbeat").get("accepts", ()):
            return {"period": setup.period}
        return {}

    def _connect(self) -> Caller:
        return Caller(self.address, self._keys, self.timeout, "plant server", ["run"])

    def _call(self, command: str, stop: Event | None = None, **arguments: Any) -> Message:
        try:
            return self._caller.call(command, stop=stop, session=self._session, **arguments)
        except Unreachable as error:
            raise PlantError(str(error)) from None
        except InputError as error:
            raise InputError(f"the plant at {self.address}: {error}") from None

    def _beat(self, setup: Setup) -> None:
        with closing(self._connect()) as caller:
            while not self._closed.wait(self.timeout / 5):
                with suppress(HilctlError):  # the next trial reports a server that is gone
                    pulse = caller.call("heartbeat", stop=self._closed, session=self._session)
                    if isinstance(phase := pulse.get("phase"), str):
                        share = pulse.get("progress")
                        setup.report(phase, share if isinstance(share, int | float) else None)
