"""A linear model from the variables of a .mat file. What they state is used, or refused."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.models.delay import placed
from hilctl.models.importing import timing_of
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.signals.signal import Array, as_array
from hilctl.tables import units

_FORMS = (("A", "B", "C"), ("num", "den"), ("p", "k"))
_MAX_CONDITION = 1e12
_ABSORB = "Save [A, B, C, D, Ts] = ssdata(absorbDelay(c2d(sys, ts)))."
_MOVE = "Remove it from the file, and give {} in [model] if it belongs to the model."
_UNUSED = {
    "InternalDelay": f"a delay inside the model. {_ABSORB}",
    **dict.fromkeys(
        ["delay", "deadtime", "dead_time", "timedelay", "time_delay"],
        f"a delay, in seconds or in samples. {_MOVE.format('delay')}",
    ),
    **dict.fromkeys(
        ["u0", "y0", "InputOffset", "OutputOffset", *(f"Offsets.{n}" for n in ("u", "y", "dx"))],
        f"an operating point. {_MOVE.format('u0 and y0')}",
    ),
}


class _Variables:
    """Those of the one model in a file, which may also hold a controller's in another structure."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._all = variables
        scopes = dict.fromkeys(name[: name.rfind(".") + 1] for name in variables)
        lower = {name.lower() for name in variables}
        models = [
            (form, scope)
            for form in _FORMS
            for scope in scopes
            if all((scope + name).lower() in lower for name in form)
        ]
        if not models:
            raise InputError(
                "it needs A, B, C and D; num and den; or z, p and k. Only MATLAB can read its own "
                "objects, so save these: [A, B, C, D, Ts] = ssdata(absorbDelay(sys))."
            )
        self.form, self._scope = models[0]
        if len(rivals := [scope + form[0] for form, scope in models if form == self.form]) > 1:
            raise InputError(f"it holds several models: {', '.join(rivals)}. Save only one.")
        self._others = tuple({scope for _, scope in models} - {self._scope, ""})

    def get(self, name: str) -> Any:
        """The model's own comes first, then the file's, and the usual spelling before another."""
        for wanted in (self._scope + name, name):
            found = [key for key in self._all if key.lower() == wanted.lower()]
            if found:
                return self._all[wanted if wanted in found else found[0]]
        return None

    def numbers(self, name: str) -> Array | None:
        value = self.get(name)
        if isinstance(value, list) and len(value) == 1:  # a sparse matrix
            value = value[0]
        if value is not None and not isinstance(value, np.ndarray):
            raise InputError(
                f"{name} is not an array of numbers. Save [A, B, C, D, Ts] = ssdata(sys)."
            )
        return value if value is not None and value.size else None

    def is_set(self, name: str) -> bool:
        value = self.get(name)
        return isinstance(value, np.ndarray) and bool(value.any())

    def period(self) -> float | None:
        """Failing its own, a Ts among the file's settings, but never another model's."""
        settings = [
            value
            for key, value in self._all.items()
            if key.lower().endswith(".ts") and not key.startswith(self._others)
        ]
        own = self.numbers("Ts")
        value = settings[0] if own is None and len(settings) == 1 else own
        if value is not None and np.size(value) != 1:
            raise InputError("Ts must be one number.")
        return None if value is None else float(value.item())


def from_variables(
    variables: Mapping[str, Any], ts: float | None, continuous: bool | None
) -> Model:
    """From A, B, C and D; num and den; or z, p and k. A Ts of 0 means continuous, as in MATLAB."""
    v = _Variables(variables)
    _refuse_the_rest(v)
    timing = _timing(v.period(), ts, continuous)
    if v.form[0] == "A":
        model = _state_space(v, timing)
    elif v.form[0] == "num":
        model = LinearModel.from_tf(*_polynomials(v), **timing)
    else:
        zeros, poles = (np.zeros(0) if (r := v.numbers(name)) is None else r for name in "zp")
        model = LinearModel.from_zpk(zeros, poles, _needed(v, "k").item(), **timing)
    # MATLAB counts a discrete model's delays in samples.
    return placed(model, _delays(v, model) * (1 if timing["continuous"] else model.ts), 0.0, 0.0)


def _timing(own: float | None, ts: float | None, continuous: bool | None) -> dict[str, Any]:
    if continuous:  # then a Ts is the period to sample it at
        return timing_of(0.0, ts or (own if own and own > 0 else None))
    if own is None and continuous is None:
        raise InputError("the file has no Ts, so say continuous = true or continuous = false.")
    if own == 0 and continuous is False:
        raise InputError("its Ts is 0, which means continuous, but continuous = false.")
    return timing_of(True if own is None or own < 0 else own, ts)


def _refuse_the_rest(v: _Variables) -> None:
    for name, cause in _UNUSED.items():
        if v.is_set(name):
            raise InputError(f"its {name} may be {cause}")
    for name in ("TimeUnit", "InputUnit", "OutputUnit"):
        stated = v.get(name)
        for unit in stated if isinstance(stated, list) else [stated]:
            is_time = name == "TimeUnit"
            if not isinstance(unit, str) or not unit or not (is_time or _is_known(unit)):
                continue
            if not _is_known(unit) or units.factor(unit) != 1:
                raise InputError(f"its {name} is {unit}. Convert the model to SI units.")


def _is_known(unit: str) -> bool:
    try:
        return units.factor(unit) > 0
    except InputError:
        return False


def _needed(v: _Variables, name: str) -> Array:
    if (value := v.numbers(name)) is None:
        raise InputError(f"{name} is empty.")
    return value


def _state_space(v: _Variables, timing: Mapping[str, Any]) -> LinearModel:
    a = np.atleast_2d(as_array(_needed(v, "A"), "A"))
    # A vector has lost its direction in the file. A matrix has not, and is never rearranged.
    b, c = np.squeeze(_needed(v, "B")), np.squeeze(_needed(v, "C"))
    b = b if b.ndim > 1 or b.size % len(a) else b.reshape(len(a), -1)
    c = c if c.ndim > 1 or c.size % len(a) else c.reshape(-1, len(a))
    d: Any = np.squeeze(_needed(v, "D")) if v.is_set("D") else 0.0
    d = d.reshape(len(c), -1) if np.ndim(d) == 1 and d.size % len(c) == 0 else d
    e = np.atleast_2d(np.squeeze(e)) if (e := v.numbers("E")) is not None else np.zeros((0, 0))
    if e.shape == a.shape:
        a, b = _explicit(as_array(e, "E"), a, b)
    elif min(e.shape) > 1:
        raise InputError(f"E has the shape {e.shape}, and A {a.shape}.")
    x0 = _needed(v, "x0").ravel() if v.is_set("x0") else None
    return LinearModel(a, b, c, d, x0=x0, **timing)


def _explicit(e: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """E x' = A x + B u, solved for x'. Units alone must not make E look singular."""
    rows = np.abs(e).max(axis=1, keepdims=True)
    columns = np.abs(e / rows).max(axis=0) if rows.all() else rows
    if columns.all() and np.linalg.cond(e / rows / columns) < _MAX_CONDITION:
        return np.linalg.solve(e / rows, a / rows), np.linalg.solve(e / rows, b / rows)
    raise InputError(
        "its E is singular, so some states are algebraic. Remove them, and save "
        "[A, B, C, D, Ts] = ssdata(ss(sys, 'explicit'))."
    )


def _polynomials(v: _Variables) -> tuple[Array, Array]:
    num, den = np.squeeze(_needed(v, "num")), np.squeeze(_needed(v, "den"))
    if max(num.ndim, den.ndim) > 1:
        raise InputError("num and den must be vectors. For several channels, save A, B, C and D.")
    if isinstance(variable := v.get("Variable"), str) and variable.endswith("^-1"):
        size = max(num.size, den.size)
        return np.pad(num.ravel(), (0, size - num.size)), np.pad(den.ravel(), (0, size - den.size))
    return num, den


def _delays(v: _Variables, model: LinearModel) -> Array:
    """For each input. One that all outputs share is the same at the input."""
    total = np.zeros((model.outputs, model.inputs))
    shapes = {"InputDelay": (1, model.inputs), "OutputDelay": (model.outputs, 1)}
    for name in (*shapes, "IODelay" if v.is_set("IODelay") else "IODelayMatrix"):
        if (stated := v.numbers(name)) is None or not stated.any():
            continue
        delay, shape = as_array(stated, name), shapes.get(name, total.shape)
        if delay.size not in (1, np.prod(shape)) or delay.min() < 0:
            raise InputError(f"{name} must be one delay or {np.prod(shape)}, and not negative.")
        total += delay.reshape(shape) if delay.size > 1 else delay.item()
    if not np.allclose(total, total[0], rtol=1e-9, atol=0):
        raise InputError(f"its delays differ from one output to another. {_ABSORB}")
    return total[0]
