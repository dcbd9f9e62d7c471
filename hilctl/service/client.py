"""Driving a daemon from Python."""

import os
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import zmq

from hilctl.errors import PlantError, RunStopped
from hilctl.journal.record import TrialRecord
from hilctl.public import Public
from hilctl.service import protocol, sockets
from hilctl.service.caller import Caller
from hilctl.service.keys import KeyFile, Keys
from hilctl.service.protocol import Message

if TYPE_CHECKING:
    from hilctl.loop.preview import Preview

# These must not be carried out after their sender has given up. The others do no harm.
_PERISHABLE = ("arm", "step", "start", "reset", "tune", "rollback", "discard")


class Client(
    Public,
    shows="status history step start pause stop reset arm preview rollback discard "
    "tune shutdown wait_safe events close",
):
    """A connection to `hilctl serve`, for one thread.

    A call waits for as long as the daemon says that it is still working on it, and raises
    Unreachable after `timeout` seconds of silence.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        timeout: float = 3.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self.address = address or os.environ.get("HILCTL_ADDRESS") or protocol.DEFAULT_ADDRESS
        self._keys = Keys.for_client(
            key or os.environ.get("HILCTL_KEY") or None,
            server_key or os.environ.get("HILCTL_SERVER_KEY") or None,
        )
        self._caller = Caller(self.address, self._keys, timeout, "daemon", _PERISHABLE)

    def status(self) -> Message:
        return self._call("status")

    def history(self) -> list[TrialRecord]:
        """The latest completed trials, up to 1,000."""
        return [TrialRecord.from_dict(line) for line in self._call("history")["trials"]]

    def step(self) -> TrialRecord:
        """Run one trial and wait for it."""
        return TrialRecord.from_dict(self._call("step"))

    def start(self, trials: int | None = None) -> Message:
        """Begin `trials` more trials, or the rest of the experiment's, and return at once."""
        return self._call("start", trials=trials)

    def pause(self) -> Message:
        """Let the trial finish, and begin no other."""
        return self._call("pause")

    def stop(self) -> Message:
        """Abort the trial and begin to make the plant safe, until `reset`. It returns at once."""
        return self._call("stop")

    def wait_safe(self, seconds: float = 10.0) -> Message:
        """After `stop`: the status once the plant has confirmed, or if it has no means to."""
        deadline = time.monotonic() + seconds
        while (status := self.status()).get("safe") is False:
            if time.monotonic() > deadline:
                raise PlantError(f"{status['warning']}\nThe daemon keeps trying.")
            time.sleep(0.02)
        return status

    def reset(self) -> Message:
        return self._call("reset")

    def arm(self) -> Message:
        return self._call("arm")

    def preview(self) -> "Preview":
        from hilctl.loop.preview import Preview

        return Preview.from_message(self._call("preview"))

    def rollback(self, trial: int, *, repeat: bool = False) -> None:
        self._call("rollback", trial=trial, repeat=repeat)

    def discard(self, trial: int) -> None:
        self._call("discard", trial=trial)

    def tune(self, changes: Mapping[str, Any]) -> Message:
        return self._call("tune", changes=dict(changes))["law"]

    def shutdown(self, *, force: bool = False) -> Message:
        """Return once the plant is safe and the run is released. If the plant does not confirm,
        raise a PlantError; the daemon then stays and keeps trying, unless `force`."""
        return self._call("shutdown", **({"force": True} if force else {}))

    def events(self, quiet: float = 1.0) -> Iterator[tuple[str, Message]]:
        """Published (topic, message) pairs, until the daemon shuts down.

        After `quiet` seconds without one, it asks for the status and yields that as "state".
        """
        status = self.status()
        with self.subscriber(status["events"]) as subscriber:
            topic, message = "state", status
            while True:
                yield topic, message
                closing = topic == "state" and message["state"] == "closing"
                if closing and message.get("safe") is not False:
                    return
                if subscriber.poll(round(quiet * 1000)):
                    name, data = subscriber.recv_multipart()
                    topic, message = name.decode(), protocol.decode(data)
                else:
                    topic, message = "state", self.status()

    def close(self) -> None:
        self._caller.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def request(self, command: str, arguments: Message) -> Message:
        """Any message's result, as it comes."""
        return self._call(command, **arguments)

    def subscriber(self, address: str, topic: str = "") -> "zmq.Socket[bytes]":
        """A socket for the events at the status's address. The caller closes it."""
        if address.startswith("tcp://") and self.address.startswith("tcp://"):
            # The daemon knows its port, but not the name by which we reach it.
            address = f"tcp://{sockets.split(self.address)[0]}:{sockets.split(address)[1]}"
        socket = sockets.connect(zmq.SUB, address, self._keys)
        socket.subscribe(topic)
        return socket

    def _call(self, command: str, **arguments: Any) -> Message:
        if command in _PERISHABLE:
            self.status()  # for the daemon's clock
        reply = self._caller.exchange(command, arguments)
        if reply["ok"]:
            return reply["result"]
        error = protocol.error_from(reply)
        if isinstance(error, RunStopped):
            error.record = TrialRecord.from_dict(reply["result"])
        raise error
