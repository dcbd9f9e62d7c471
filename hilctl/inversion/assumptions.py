"""The conditions for inverting a piecewise affine model, each with its failure in words."""

from collections.abc import Iterator
from itertools import product
from typing import Literal

import numpy as np

from hilctl.errors import InputError, located
from hilctl.inversion.degree import global_degree, least_degree
from hilctl.inversion.modes import Modes
from hilctl.inversion.preview import Preview
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.roots import eigenvalues, outside, show
from hilctl.signals.signal import Array

_TOLERANCE = 1e-8


def that_hold(model: PiecewiseAffineModel, samples: int) -> Iterator[str]:
    """Each condition that holds, in words. The first that does not is raised."""
    require_basics(model, samples)
    yield "switching on the state alone"
    yield "one relative degree in all locations"
    degree = global_degree(model, samples)
    if reason := why_implicit(model, degree):
        require_stable_inverse(model, degree, samples, reason)
        yield f"a stable inverse, which is implicit since {reason}"
        return
    yield "an explicit inverse"
    modes = decouple(model, degree, samples)
    yield f"{len(modes.w_s)} stable and {modes.unstable} unstable modes that decouple"
    yield f"switching on the {switching_modes(model, modes)} modes"


def require_basics(model: PiecewiseAffineModel, samples: int) -> None:
    if len(model.matrices) == 1:
        return
    if model.partition.on_input.any():
        raise InputError(
            "inversion needs the switching to depend on the state alone, but hyperplane "
            f"{np.argmax(model.partition.on_input.any(axis=1))} involves the input."
        )
    degrees = []
    for q, matrices in enumerate(model.matrices):
        with located(f"location {q}"):
            degrees.append(least_degree([matrices.linear], samples))
        if degrees[q] != degrees[0]:
            raise InputError(
                "inversion needs the same relative degree in every location, but it is "
                f"{degrees[0]} in location 0 and {degrees[q]} in location {q}."
            )


def require_stable_inverse(
    model: PiecewiseAffineModel, degree: int, samples: int, reason: str
) -> None:
    """An implicit inverse runs only forwards in time."""
    for q, matrices in enumerate(model.matrices):
        stages = [matrices.linear] * (degree + 1)
        dynamics = Preview.of(stages, samples).inverse_dynamics()[0]
        if len(unstable := outside(eigenvalues(dynamics))):
            raise InputError(
                f"location {q} has a zero at {show(unstable[0])}, outside the unit circle, and "
                f"stable inversion needs an explicit inverse. This model has none: {reason}."
            )


def why_implicit(model: PiecewiseAffineModel, degree: int) -> str | None:
    """Why the inverse has no explicit form, or None if it has one."""
    if len(model.matrices) == 1 or degree == 0:
        return None
    first, *others = model.matrices
    if degree > 2:
        return f"its global relative degree is {degree}, and explicit inverses end at 2"
    for q, other in enumerate(others, start=1):
        if any(np.any(getattr(first, m) != getattr(other, m)) for m in ("c", "d", "g", "d_r")):
            return (
                f"its output equation differs between locations 0 and {q}, so the input can "
                "choose which one applies"
            )
    if degree == 2 and not _switches_on_output(model):
        return "its relative degree is 2, and its switching depends on more than the output"
    return None


def decouple(model: PiecewiseAffineModel, degree: int, samples: int) -> Modes:
    """The one change of coordinates that splits the inverse's modes in every location."""
    modes = None
    for q, dynamics in _inverse_dynamics(model, degree, samples):
        if modes is None:
            modes = Modes.of(dynamics[0])
        elif len(dynamics) == 1 and (count := Modes.of(dynamics[0]).unstable) != modes.unstable:
            raise InputError(
                "stable inversion needs the same number of unstable modes in every location, but "
                f"the inverse has {modes.unstable} in location 0 and {count} in location {q}."
            )
        blocks = [(modes.w_s, modes.v_u), (modes.w_u, modes.v_s)]
        if not all(_vanishes(w, dynamics, v, modes) for w, v in blocks):
            raise InputError(
                "stable inversion needs one change of coordinates that decouples the inverse's "
                f"stable and unstable modes in every location and at all times, but in location "
                f"{q} they are coupled."
            )
        unstable = np.linalg.eigvals(modes.w_u @ dynamics @ modes.v_u)
        if np.any(np.abs(unstable) <= 1):
            raise InputError(
                "stable inversion needs the inverse's unstable modes to stay unstable, but in "
                f"location {q} one of them comes inside the unit circle."
            )
    assert modes is not None
    return modes


def switching_modes(model: PiecewiseAffineModel, modes: Modes) -> Literal["stable", "unstable"]:
    """The modes that the location depends on."""
    normals = model.partition.on_state
    size = np.abs(normals @ np.hstack([modes.v_s, modes.v_u])).max(axis=1, keepdims=True)
    if np.all(np.abs(normals @ modes.v_u) <= _TOLERANCE * size):
        return "stable"
    if np.all(np.abs(normals @ modes.v_s) <= _TOLERANCE * size):
        return "unstable"
    raise InputError(
        "stable inversion needs the switching to depend on the inverse's stable modes alone or "
        "on its unstable modes alone, but here it depends on both."
    )


def _switches_on_output(model: PiecewiseAffineModel) -> bool:
    """Whether each hyperplane's normal is a multiple of C."""
    normals, c = model.partition.on_state, model.matrices[0].c
    along = (normals @ c.mT) * c / (c @ c.mT)
    return bool(np.abs(normals - along).max() <= _TOLERANCE * np.abs(normals).max())


def _inverse_dynamics(
    model: PiecewiseAffineModel, degree: int, samples: int
) -> Iterator[tuple[int, Array]]:
    """Ā in each location. At degree 2 it depends on the next location as well."""
    systems = [matrices.linear for matrices in model.matrices]
    for sequence in product(range(len(systems)), repeat=max(degree, 1)):
        stages = [systems[q] for q in (*sequence, sequence[-1])][: degree + 1]
        yield sequence[0], Preview.of(stages, samples).inverse_dynamics()


def _vanishes(w: Array, a: Array, v: Array, modes: Modes) -> bool:
    basis, dual = np.hstack([modes.v_s, modes.v_u]), np.vstack([modes.w_s, modes.w_u])
    size = max(np.abs(dual @ a @ basis).max(), 1.0)
    return bool(np.all(np.abs(w @ a @ v) <= _TOLERANCE * size))
