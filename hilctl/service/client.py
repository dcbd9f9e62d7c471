"""Driving a daemon from Python."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import zmq

from hilctl.errors import RunStopped
from hilctl.journal.record import TrialRecord
from hilctl.service import protocol, sockets
from hilctl.service.caller import Caller
from hilctl.service.keys import KeyFile, Keys
from hilctl.service.protocol import Message

if TYPE_CHECKING:
    from hilctl.loop.preview import Preview


class Client:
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
        self._caller = Caller(self.address, self._keys, timeout, "daemon")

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
        """Abort the trial and make the plant safe, until `reset`."""
        return self._call("stop")

    def reset(self) -> Message:
        return self._call("reset")

    def arm(self) -> Message:
        return self._call("arm")

    def preview(self) -> "Preview":
        from hilctl.loop.preview import Preview

        return Preview.from_message(self._call("preview"))

    def rollback(self, trial: int, *, repeat: bool = False) -> None:
        self._call("rollback", trial=trial, repeat=repeat)

    def tune(self, changes: Mapping[str, Any]) -> Message:
        return self._call("tune", changes=dict(changes))["law"]

    def shutdown(self) -> None:
        """Return once the plant is safe and the run is released."""
        self._call("shutdown")

    def events(self, quiet: float = 1.0) -> Iterator[tuple[str, Message]]:
        """Published (topic, message) pairs, until the daemon shuts down.

        After `quiet` seconds without one, it asks for the status and yields that as "state".
        """
        status = self.status()
        address = status["events"]
        if address.startswith("tcp://") and self.address.startswith("tcp://"):
            # The daemon knows its port, but not the name by which we reach it.
            address = f"tcp://{sockets.split(self.address)[0]}:{sockets.split(address)[1]}"
        with sockets.connect(zmq.SUB, address, self._keys) as subscriber:
            subscriber.subscribe(b"")
            topic, message = "state", status
            while True:
                yield topic, message
                if topic == "state" and message["state"] == "closing":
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

    def _call(self, command: str, **arguments: Any) -> Message:
        reply = self._caller.exchange(command, arguments)
        if reply["ok"]:
            return reply["result"]
        error = protocol.error_from(reply)
        if isinstance(error, RunStopped):
            error.record = TrialRecord.from_dict(reply["result"])
        raise error
