"""Model exchange: the FMU gives rates and events, and FMPy's CVode integrates them."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from hilctl.errors import PlantError

ENDED = "the FMU ended the simulation."
_TOLERANCE = 1e-10  # learning finds any error that does not repeat
_MAX_STEPS = 1_000_000  # in one sample
_MAX_EVENTS = 100_000  # in one sample


class Solver:
    """For an FMU that has just been initialized.

    Its own time counts from the FMU's start time, so that a late start costs it no digits.
    """

    def __init__(self, fmu: Any, model: Any, start: float, ts: float) -> None:
        from fmpy.sundials import CVodeSolver

        self._fmu, self._model, self._start, self._ts = fmu, model, start, ts
        self._is_fmi2 = model.fmiVersion.startswith("2")
        self._now = 0.0
        self._next_event = self._settle()
        states, indicators = model.numberOfContinuousStates, model.numberOfEventIndicators
        if not self._is_fmi2:  # a structural parameter may have changed them
            states = fmu.getNumberOfContinuousStates() or states
            indicators = fmu.getNumberOfEventIndicators() or indicators
        self._cvode = CVodeSolver(
            nx=states,
            nz=indicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives if self._is_fmi2 else fmu.getContinuousStateDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=lambda time: fmu.setTime(start + time),
            input=SimpleNamespace(apply=lambda time: None),  # the inputs are held
            startTime=0.0,
            maxStep=ts,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=_MAX_STEPS,
        )

    def advance(self, end: float, set_inputs: Callable[[], None] | None) -> None:
        """To the next sample. If the inputs change there, that is an event."""
        # Times that differ only by their rounding are one instant.
        slack = max(1e-9 * self._ts, 4 * math.ulp(abs(self._start) + end))
        for _ in range(_MAX_EVENTS):
            due = self._next_event - self._start
            goal, has_crossed = due if due < end - slack else end, False
            if goal - self._now > slack:
                has_crossed, _, self._now = self._cvode.step(self._now, goal)
            is_due, has_arrived = due <= self._now + slack, end <= self._now + slack
            self._fmu.setTime(self._next_event if is_due else self._start + self._now)
            change = set_inputs if has_arrived else None
            if self._complete_step() or has_crossed or is_due or change:
                self._handle_event(change)
            if has_arrived:
                return
        raise PlantError(f"the FMU has over {_MAX_EVENTS:,} events in one sample.")

    def _complete_step(self) -> bool:
        """Whether the FMU asks for an event."""
        if not self._model.modelExchange.needsCompletedIntegratorStep:
            return False
        wants_event, has_ended = self._fmu.completedIntegratorStep()
        if has_ended:
            raise PlantError(ENDED)
        return bool(wants_event)

    def _handle_event(self, set_inputs: Callable[[], None] | None) -> None:
        self._fmu.enterEventMode()
        if set_inputs:
            set_inputs()
        self._next_event = self._settle()
        self._cvode.reset(self._now)

    def _settle(self) -> float:
        """Leaves Event Mode, and gives the FMU's time of its next event."""
        update = self._fmu.newDiscreteStates if self._is_fmi2 else self._fmu.updateDiscreteStates
        is_unsettled = True
        while is_unsettled:
            is_unsettled, has_ended, _, _, is_planned, planned = update()
            if has_ended:
                raise PlantError(ENDED)
        self._fmu.enterContinuousTimeMode()
        return planned if is_planned else math.inf
