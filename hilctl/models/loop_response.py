"""Closed loops in the frequency domain, for a plant with a dead time or a measured response."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from hilctl.errors import InputError
from hilctl.models.delay import DelayedModel
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.recursion import Recursion, Spectrum
from hilctl.models.response import MeasuredModel, ResponseModel
from hilctl.signals.signal import Array, Signal

# An impulse response comes from a circle outside the unit circle, on which what wraps around the
# FFT has shrunk by _ALIASING. With an FFT of _LONGER trials, undoing that costs three digits.
_ALIASING, _LONGER = 1e-12, 4
# Integrators have no gain at z = 1 itself. Beside it, the real part is right to second order.
_BESIDE_DC, _OFF_CIRCLE = 1e-7, 1 + 1e-12
# Poles are counted outside this radius, with the phase followed in steps of at most this size.
_RADIUS, _PHASE_STEP, _REFINEMENTS = 1 + 1e-6, 0.5, 40
_POINTS_A_POLE, _ENTRIES_AT_ONCE = 8, 2_000_000


class Effort(ResponseModel):
    """A state-space loop's effort, as the model of it that the effort limits need."""

    def __init__(self, loop: LinearModel, c: Array, d: Array) -> None:
        """`d` has the columns of u, the reference and a constant 1."""
        super().__init__(len(c), loop.inputs, loop.ts)
        self._x0, self._from_u = loop.x0, Recursion(loop.a, loop.b, c, d[:, : loop.inputs])
        self._whole = Recursion(loop.a, loop.with_reference.b, c, d)

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        every = np.hstack([u, reference, np.ones((len(u), 1))])
        return self._whole.steady(every) if periodic else self._whole.run(every, self._x0)

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return self._from_u.impulse(samples, periodic)


class _Transfer(ResponseModel):
    """A stable model that is known by its transfer function."""

    negligible = 1e-9

    def __init__(self, transfer: Callable[[Spectrum], Spectrum], ts: float) -> None:
        super().__init__(*transfer(np.array([2j])).shape[1:], ts)  # type: ignore[call-arg]
        self._transfer = transfer

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        if periodic:
            angles = np.maximum(2 * np.pi * fft.rfftfreq(samples), _BESIDE_DC)
            return fft.irfft(self._transfer(_OFF_CIRCLE * np.exp(1j * angles)), samples, axis=0)
        size = fft.next_fast_len(_LONGER * samples, real=True)
        radius = _ALIASING ** (-1 / size)
        values = self._transfer(radius * np.exp(2j * np.pi * fft.rfftfreq(size)))
        growth = radius ** np.arange(samples)
        return fft.irfft(values, size, axis=0)[:samples] * growth[:, None, None]


class ResponseLoop(ResponseModel):
    """One signal of a closed loop, as the sum of its responses to u and to the reference."""

    def __init__(
        self, plant: Model, from_u: ResponseModel, from_r: ResponseModel, level: Array | None
    ) -> None:
        """`level` is the signal at rest. By default it is the plant's output."""
        super().__init__(from_u.outputs, from_u.inputs, plant.ts)
        self._plant, self._from_u, self._from_r, self._level = plant, from_u, from_r, level
        self.is_measured, self.negligible, self._x0 = plant.is_measured, from_u.negligible, plant.x0

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        rest: Array = self._plant.y0
        if self._x0.any() and not periodic:
            rest = self._plant.respond(np.tile(self._plant.u0, (len(u), 1)), reference)
        return (
            (rest if self._level is None else self._level)
            + self._from_u.respond(u - self.u0, reference, periodic)
            + self._from_r.respond(reference - rest, reference, periodic)
        )

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return self._from_u.impulse(samples, periodic)

    def caution(self, size: int) -> Array | None:
        return self._plant.caution(size)


def close(plant: DelayedModel | MeasuredModel, controller: LinearModel, at_input: bool) -> Model:
    def path(to_output: bool, from_reference: bool) -> ResponseModel:
        def closed(g: Spectrum, z: Spectrum) -> Spectrum:
            c = controller.recursion.transfer(z)
            identity = np.eye(plant.inputs) + 0 * z[:, None, None]
            effort = np.linalg.solve(identity + c @ g, c if from_reference else identity)
            return g @ effort if to_output else effort

        if isinstance(plant, MeasuredModel):
            angles = np.maximum(2 * np.pi * plant.f * plant.ts, _BESIDE_DC)
            z: Spectrum = (_OFF_CIRCLE * np.exp(1j * angles)).astype(complex)
            # Every path to the output passes through at least the shortest dead time.
            g = closed(plant.g, z)
            lags = np.full(g.shape[2], plant.lags.min() if to_output else 0.0)
            return MeasuredModel(plant.f, g / plant.turns(lags), plant.ts).delayed(lags)
        delayed = plant
        return _Transfer(
            lambda z: closed(delayed.model.recursion.transfer(z) * delayed.shift(z)[:, None], z),
            plant.ts,
        )

    if plant.x0.any() and isinstance(plant, DelayedModel):
        try:
            plant.check_stable()
        except InputError:
            raise InputError(
                "an unstable plant with a delay must start at rest: omit x0."
            ) from None
    loop, effort = (
        ResponseLoop(plant, path(output, not at_input), path(output, True), level)
        for output, level in ((True, None), (False, plant.u0))
    )
    effort._u0 = plant.u0 if at_input else effort.u0
    loop.effort = effort
    return loop


def unstable_poles(plant: DelayedModel, controller: LinearModel) -> int:
    """By the argument principle: each takes half a turn from the loop's characteristic polynomial
    in 1/z, as z goes from 1 to −1."""
    g, k = plant.model, controller
    order = g.states + k.states + int(np.ceil(plant.lags).sum())
    resonances = np.abs(np.angle([*g.poles, *k.poles]))
    evenly = np.linspace(0, np.pi, _POINTS_A_POLE * order)
    angles = np.unique([*evenly, *np.geomspace(_BESIDE_DC, np.pi, 200), *resonances])
    signs = _characteristic_signs(plant, controller, angles)
    for _ in range(_REFINEMENTS):
        coarse = np.flatnonzero(np.abs(np.angle(signs[1:] * signs[:-1].conj())) > _PHASE_STEP)
        if not 0 < len(coarse) <= len(evenly):
            break
        middles = (angles[coarse] + angles[coarse + 1]) / 2
        angles = np.insert(angles, coarse + 1, middles)
        signs = np.insert(signs, coarse + 1, _characteristic_signs(plant, controller, middles))
    return max(round(-np.angle(signs[1:] * signs[:-1].conj()).sum() / np.pi), 0)


def _characteristic_signs(plant: DelayedModel, k: LinearModel, angles: Array) -> Spectrum:
    """The phase of the determinant of the loop's equations in x, the effort and the controller."""
    g = plant.model
    n, m = g.states, g.inputs
    system = np.block(
        [
            [g.a, g.b, np.zeros((n, k.states))],
            [-k.d @ g.c, -k.d @ g.d, k.c],
            [-k.b @ g.c, -k.b @ g.d, k.a],
        ]
    )
    signs = []
    for part in np.array_split(angles, 1 + len(angles) * system.size // _ENTRIES_AT_ONCE):
        z = _RADIUS * np.exp(1j * part)
        matrices = system.astype(complex) / z[:, None, None]
        matrices[:, n : n + m] *= z[:, None, None]
        matrices[:, :, n : n + m] *= plant.shift(z)[:, None]
        signs.append(np.linalg.slogdet(np.eye(len(system)) - matrices).sign)
    return np.concatenate(signs)
