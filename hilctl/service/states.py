"""The daemon's state machine."""

from enum import StrEnum

from hilctl.errors import StateError


class State(StrEnum):
    DISARMED = "disarmed"
    IDLE = "idle"
    RUNNING = "running"
    PAUSING = "pausing"
    STOPPED = "stopped"
    FAULT = "fault"
    CLOSING = "closing"


DISARMED, IDLE, RUNNING, PAUSING, STOPPED, FAULT, CLOSING = State
_AT_REST = (DISARMED, IDLE, STOPPED, FAULT)
_OPEN = (*_AT_REST, RUNNING, PAUSING)
_STAY = {state: state for state in State}

# For each event, the states that accept it and where it leads. A plant that is not hardware is
# armed as soon as it is disarmed. "done" and "fault" come from the loop, and "stay" from a
# shutdown whose plant did not confirm that it is safe. The rest come from clients.
TRANSITIONS: dict[str, dict[State, State]] = {
    "arm": {DISARMED: IDLE, IDLE: IDLE},
    "step": {IDLE: RUNNING},
    "start": {IDLE: RUNNING},
    "pause": _STAY | {RUNNING: PAUSING},
    "done": _STAY | {RUNNING: IDLE, PAUSING: IDLE},
    "stop": dict.fromkeys(State, STOPPED) | {FAULT: FAULT, CLOSING: CLOSING},
    "fault": dict.fromkeys(State, FAULT) | {CLOSING: CLOSING},
    "reset": dict.fromkeys(_AT_REST, DISARMED),
    "rollback": {state: state for state in _AT_REST},
    "discard": {state: state for state in _OPEN},
    "tune": {state: state for state in _OPEN},
    "preview": {state: state for state in _OPEN},
    "shutdown": dict.fromkeys(State, CLOSING),
    "stay": dict.fromkeys(State, FAULT),
}

_ADVICE = {
    DISARMED: "Clear the area, then send arm.",
    RUNNING: "Wait, or send pause.",
    PAUSING: "Wait for the trial to finish.",
    STOPPED: "Send reset first.",
    FAULT: "Remove the cause, then send reset.",
    CLOSING: "The daemon is shutting down.",
}


def following(state: State, event: str) -> State:
    if state not in TRANSITIONS[event]:
        raise StateError(f'{event} is not possible in the state "{state}". {_ADVICE[state]}')
    return TRANSITIONS[event][state]
