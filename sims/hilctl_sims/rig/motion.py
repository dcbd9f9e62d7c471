"""The firmware's motion.c, in Python, so that the emulator needs no compiler."""

import math

from hilctl_drivers.printhead.wire import Fault, Settings, State

PERIOD = 0.001
CAPACITY = 512
SUPPLY_MILLIVOLTS = 24_000
_DEAD_MAN, _AT_REST, _REST_TIMEOUT = 200, 150, 3000  # in periods


class Motion:
    def __init__(self) -> None:
        self.state, self.fault = State.UNCONFIGURED, Fault.NONE
        self.silent = self.length = self.received = self.played = 0
        # A slot holds (reference, millivolts) until it is played, and then (counts, millivolts).
        self.ring: list[tuple[float, int]] = [(0, 0)] * CAPACITY
        self._counter = self._counts = 0
        self._rest_position = 0.0

    @property
    def powered(self) -> bool:
        return self.state >= State.SEEKING

    def configure(self, s: Settings) -> bool:
        sound = (
            math.isfinite(s.a1 + s.a2 + s.b + s.kd + s.kp_low + s.kp_high + s.switch)
            and 0.9999e-8 <= s.encoder_step <= 1
            and 0 < s.voltage_limit <= SUPPLY_MILLIVOLTS / 1000
            and -10 <= s.travel_min < 0 < s.travel_max <= 10
            and 0 < s.following_limit <= 10
            and 1e-3 <= s.home_speed <= 1
            and -10 <= s.home_switch < 0 < s.home_tolerance
        )
        if sound:
            self._settings, self._homed, self.fault = s, False, Fault.NONE
            self._enter(State.IDLE)
        return sound

    def prepare(self, length: int) -> None:
        self.length, self.received, self.played = length, 0, 0
        self._memory = 0.0, 0.0, 0.0
        if not self._homed:
            self._counts = 0
        self._target, self._backing_off = self._position, True
        self._enter(State.RETURNING if self._homed else State.SEEKING)

    def abort(self) -> None:
        if self.powered:
            self._enter(State.IDLE)

    def tick(self, counter: int, at_switch: bool) -> int | None:
        """The motor's millivolts for this period, or None for no power."""
        self._counts += (counter - self._counter + 2**15) % 2**16 - 2**15
        self._counter, feedforward = counter, 0
        self.silent += self.powered
        if self.powered and self.silent > _DEAD_MAN:
            self._trip(Fault.SILENT_HOST)
        match self.state:
            case State.SEEKING:
                self._seek(at_switch)
            case State.RETURNING:
                self._go_home()
            case State.RUNNING if self.played == self.received:
                self._trip(Fault.UNDERRUN)
            case State.RUNNING:
                self._target, feedforward = self.ring[self.played % CAPACITY]
            case State.SETTLING:
                self._await_rest(self._settings.following_limit, State.IDLE)
        return self._control(feedforward) if self.powered else None

    @property
    def _position(self) -> float:
        return self._counts * self._settings.encoder_step

    def _enter(self, state: State) -> None:
        self.state, self._resting, self._waiting = state, 0, 0

    def _trip(self, fault: Fault) -> None:
        self.fault = fault
        self._enter(State.FAULT)

    def _seek(self, at_switch: bool) -> None:
        s = self._settings
        self._backing_off &= at_switch
        if at_switch and not self._backing_off:
            lead = self._target - self._position
            self._counts, self._homed = round(s.home_switch / s.encoder_step), True
            self._target = self._position + lead
            self._enter(State.RETURNING)
            return
        self._target += (PERIOD if self._backing_off else -PERIOD) * s.home_speed
        if not 1.1 * (s.home_switch - s.travel_max) <= self._target <= -s.home_switch:
            self._trip(Fault.NO_SWITCH)

    def _go_home(self) -> None:
        step = PERIOD * self._settings.home_speed
        if abs(self._target) > step:
            self._target -= math.copysign(step, self._target)
        else:
            self._target = 0.0
            self._await_rest(self._settings.home_tolerance, State.READY)

    def _await_rest(self, tolerance: float, following: State) -> None:
        s, drift = self._settings, abs(self._position - self._rest_position)
        moved = drift > max(2.5 * s.encoder_step, s.home_tolerance / 5)
        if not self._resting or moved or abs(self._target - self._position) > tolerance:
            self._rest_position, self._resting = self._position, 0
        self._resting, self._waiting = self._resting + 1, self._waiting + 1
        if self._resting > _AT_REST:
            self._enter(following)
        elif self._waiting > _REST_TIMEOUT:
            self._trip(Fault.NO_REST)

    def _feedback(self, error: float) -> float:
        s, (last_error, last_smooth, older_smooth) = self._settings, self._memory
        smooth = s.b * (error + last_error) - s.a1 * last_smooth - s.a2 * older_smooth
        self._memory = error, smooth, last_smooth
        kp = s.kp_low if abs(last_error) <= s.switch else s.kp_high
        return kp * smooth + s.kd * (smooth - last_smooth) / PERIOD

    def _control(self, feedforward: int) -> int | None:
        s, error = self._settings, self._target - self._position
        volts = self._feedback(error) + feedforward / 1000
        if self.state >= State.READY and not s.travel_min <= self._position <= s.travel_max:
            self._trip(Fault.TRAVEL)
        elif not (abs(error) <= s.following_limit and math.isfinite(volts)):
            self._trip(Fault.FOLLOWING)
        if not self.powered:
            return None
        millivolts = round(1000 * min(max(volts, -s.voltage_limit), s.voltage_limit))
        if self.state == State.RUNNING:
            self.ring[self.played % CAPACITY] = self._counts % 2**16, millivolts
            self.played += 1
            if self.played == self.length:
                self._enter(State.SETTLING)
        return millivolts
