"""A state-space model of a given order, fitted to spectra as a sum of modes.

Vector fitting (Gustavsen and Semlyen, 1999) finds poles with no first guess, and the method of
Levenberg and Marquardt then minimises the output error. A complex pole's conjugate comes next.
"""

from typing import NamedTuple

import numpy as np

from hilctl.analysis.identification.records import Complex, Mask, Spectra
from hilctl.models.realization import StateSpace
from hilctl.optimal.levenberg_marquardt import DampingSchedule, NormalEquations, minimize
from hilctl.signals.signal import Array

_RIDGE = 1e-13
_CONVERGED = 1e-3  # the share of the cost that a step must gain
_DAMPING = DampingSchedule(first=1e-6, decrease=30, least=_RIDGE, most=1e4)


class Modes(NamedTuple):
    """y = c (z − poles)⁻¹ b · drives + d · (the terms that need no state). `direct` marks the
    inputs that act on the output at once."""

    poles: Complex
    b: Complex
    c: Complex
    d: Array
    direct: Mask

    def errors(self, spectra: Spectra) -> Complex:
        states = spectra.drives @ self.b.T / (spectra.z[:, None] - self.poles)
        return spectra.y - states @ self.c.T - _stateless(spectra, self.direct) @ self.d.T

    def state_space(self) -> StateSpace:
        pairs = _pairing(self.poles)
        inverse = np.linalg.inv(pairs)
        d = np.zeros((len(self.c), len(self.direct)))
        d[:, self.direct] = self.d[:, : self.direct.sum()]
        a, b = (inverse * self.poles) @ pairs, inverse @ self.b[:, : len(self.direct)]
        return a.real, b.real, (self.c @ pairs).real, d


def starting_poles(spectra: Spectra, order: int) -> Complex:
    """Spread over the band, more densely where the output is large."""
    weight = np.cumsum(np.linalg.norm(spectra.y, axis=1) / np.sqrt(spectra.f))
    shares = (np.arange(order // 2) + 0.5) / max(order // 2, 1)
    f = np.interp(shares * weight[-1], weight, spectra.f) * (1 + 0.01 * shares)
    upper = np.exp(2 * np.pi * f.clip(max=0.49) * (1j - 0.1))
    return _ordered(np.append(upper, [np.exp(-2 * np.pi * spectra.f[0])] * (order % 2)))


def relocated(spectra: Spectra, poles: Complex, direct: Mask, rounds: int) -> tuple[Complex, float]:
    """Vector fitting: the best poles that were met, and the squared error that they leave."""
    best, y = (poles, np.inf), spectra.y
    for _ in range(rounds + 1):
        basis, columns = _regressors(spectra, poles, direct)
        targets = np.hstack([y, (y[:, :, None] * basis[:, None]).reshape(len(y), -1)])
        targets = _real(targets)
        left = targets - columns @ _solve(columns, targets)
        own, rest = left[:, : y.shape[1]], left[:, y.shape[1] :].reshape(-1, len(poles))
        if (cost := float(np.sum(own**2))) < best[1]:
            best = poles, cost
        pairs = _pairing(poles)
        weights = pairs @ _solve(rest, -own.reshape(-1, 1))[:, 0]
        # The zeros of 1 + Σ weight / (z − pole), from a real matrix so that they pair exactly.
        zeros = np.linalg.solve(pairs, (np.diag(poles) - weights[:, None]) @ pairs).real
        poles = _stable(_ordered(np.linalg.eigvals(zeros)), spectra.samples)
    return best


def modes_at(spectra: Spectra, poles: Complex, direct: Mask) -> Modes:
    """As many states as poles. Where channels share a pole, it takes the place of a weak one."""
    drives, inputs, order = spectra.drives, len(direct), len(poles)
    solution = _solve(_regressors(spectra, poles, direct)[1], _real(spectra.y))
    count = order * drives.shape[1]
    residues = np.tensordot(
        _pairing(poles), solution[:count].reshape(order, drives.shape[1], -1), 1
    )
    terms = []
    for pole, residue in zip(poles, residues.mT, strict=True):
        if pole.imag < 0:
            continue
        residue = residue if pole.imag else residue.real
        for c in np.linalg.svd(residue[:, :inputs], full_matrices=False)[0].T:
            b = c.conj() @ residue
            effect = np.linalg.norm(spectra.u @ b[:inputs] / (spectra.z - pole))
            terms.append((effect, pole, b, c))
    kept: list[tuple[complex, Complex, Complex]] = []
    for _, pole, b, c in sorted(terms, key=lambda term: -term[0]):
        mode = [(pole, b, c), (pole.conj(), b.conj(), c.conj())][: 2 if pole.imag else 1]
        if len(kept) + len(mode) <= order:
            kept += mode
    poles, b, c = (np.array(each, complex) for each in zip(*kept, strict=True))
    return Modes(poles, b, c.T, solution[count:].T, direct)


class _Point(NamedTuple):
    """Modes, their output errors as (lines, outputs), and the sum of those squared."""

    modes: Modes
    errors: Complex
    cost: float


def refined(spectra: Spectra, modes: Modes, iterations: int) -> Modes:
    """The modes nearby with the least output error, by Levenberg-Marquardt."""

    def evaluate(modes: Modes) -> _Point:
        errors = modes.errors(spectra)
        return _Point(modes, errors, float(np.linalg.norm(errors) ** 2))

    def linearize(point: _Point) -> NormalEquations[_Point]:
        def moved(step: Array) -> _Point:
            return evaluate(_moved(point.modes, step, spectra.samples))

        hessian, descent = _normal_equations(spectra, point.modes, point.errors)
        return NormalEquations(hessian, descent, moved)

    best = minimize(
        evaluate(modes),
        linearize,
        schedule=_DAMPING,
        iterations=iterations,
        is_converged=_is_converged,
    )
    return best.modes


def _is_converged(before: float, after: float, damping: float) -> bool:
    # While the damping is within a decade of its first value, a small gain does not end the search.
    is_near_first = 1e-7 < damping < 1e-5
    return after > (1 - _CONVERGED) * before and not is_near_first


def _normal_equations(spectra: Spectra, modes: Modes, errors: Complex) -> tuple[Array, Array]:
    """Each column of the Jacobian is a spectrum times a direction among the outputs, so the
    Jacobian itself is never formed. The order is that of `_moved`."""
    order, outputs, drives = len(modes.poles), len(modes.c), spectra.drives
    lags = 1 / (spectra.z[:, None] - modes.poles)
    states, stateless = drives @ modes.b.T * lags, _stateless(spectra, modes.direct)
    driven = (drives[:, :, None] * lags[:, None]).reshape(len(lags), -1)
    shapes = np.hstack([states * lags, driven, states, stateless])
    first, last, unit = order + driven.shape[1], stateless.shape[1], np.eye(outputs)
    shape = np.concatenate(
        [
            np.arange(first),
            np.tile(first + np.arange(order), outputs),
            np.tile(first + order + np.arange(last), outputs),
        ]
    )
    directions = np.hstack(
        [np.tile(modes.c, 1 + drives.shape[1]), unit.repeat(order, 1), unit.repeat(last, 1)]
    )
    adjoint = shapes.conj().T
    normal = (adjoint @ shapes)[np.ix_(shape, shape)] * (directions.conj().T @ directions)
    pull = np.sum((adjoint @ errors)[shape] * directions.conj().T, axis=1)
    pairs, modal = _pairing(modes.poles).conj().T, first + order * outputs

    def paired(rows: Complex) -> Complex:
        head = pairs @ rows[:modal].reshape(-1, order, rows.shape[1])
        return np.vstack([head.reshape(modal, -1), rows[modal:]])

    return paired(paired(normal).conj().T).real, paired(pull[:, None])[:, 0].real


def _moved(modes: Modes, step: Array, samples: int) -> Modes:
    modal = len(step) - modes.d.size
    change = step[:modal].reshape(-1, len(modes.poles)) @ _pairing(modes.poles).T
    poles = modes.poles + change[0]
    if np.any(np.sign(poles.imag) != np.sign(modes.poles.imag)):
        return modes  # a pair may not cross the real axis
    return modes._replace(
        poles=_stable(poles, samples),
        b=modes.b + change[1 : -len(modes.c)].T,
        c=modes.c + change[-len(modes.c) :],
        d=modes.d + step[modal:].reshape(modes.d.shape),
    )


def _stateless(spectra: Spectra, direct: Mask) -> Complex:
    """The direct inputs, and for each record an error in its first sample and a steady drift."""
    ramps = spectra.starts / (spectra.z[:, None] - 1)
    return np.hstack([spectra.u[:, direct], spectra.starts, ramps])


def _regressors(spectra: Spectra, poles: Complex, direct: Mask) -> tuple[Complex, Array]:
    basis = 1 / (spectra.z[:, None] - poles) @ _pairing(poles)
    driven = (basis[:, :, None] * spectra.drives[:, None]).reshape(len(basis), -1)
    return basis, _real(np.hstack([driven, _stateless(spectra, direct)]))


def _pairing(poles: Complex) -> Complex:
    """Takes real numbers, one for each pole, to numbers that are conjugate where the poles are."""
    matrix, upper = np.eye(len(poles), dtype=complex), np.flatnonzero(poles.imag > 0)
    matrix[upper, upper + 1], matrix[upper + 1, upper] = 1j, 1
    matrix[upper + 1, upper + 1] = -1j
    return matrix


def _ordered(poles: Complex) -> Complex:
    upper = poles[poles.imag > 0]
    return np.append(np.column_stack([upper, upper.conj()]), poles[poles.imag == 0]).astype(complex)


def _stable(poles: Complex, samples: int) -> Complex:
    """Mirrored into the unit circle. Away from z = 1 a mode must also die out over a few records,
    or it could hide between two lines and ring in every simulation."""
    radius = np.abs(poles) + 1e-300
    limit = 1 - np.minimum(0.5 / samples, 1e-3 * np.abs(np.angle(poles)))
    return poles / radius * np.minimum(np.minimum(radius, 1 / radius), limit)


def _real(rows: Complex) -> Array:
    return np.vstack([rows.real, rows.imag])


def _solve(columns: Array, targets: Array) -> Array:
    normal = columns.T @ columns
    sizes = np.sqrt(np.diag(normal))[:, None] + 1e-150
    normal = normal / sizes / sizes.T + _RIDGE * np.eye(len(normal))
    return np.linalg.solve(normal, columns.T @ targets / sizes) / sizes
