"""A linear model from the variables of a .mat file. What they state is used, or refused."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from hilctl.errors import InputError
from hilctl.models.delay import placed
from hilctl.models.importing import timing_of
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.signals.signal import Array, as_array
from hilctl.tables import units

Form = Literal["ss", "tf", "zpk"]

_log = logging.getLogger(__name__)
_FORMS: dict[Form, tuple[str, ...]] = {
    "ss": ("A", "B", "C"),
    "tf": ("num", "den"),
    "zpk": ("p", "k"),
}
_COMPARED = 100  # samples of two models' impulse responses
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
    """Those of one model in a file, which may also hold a controller's in another structure."""

    def __init__(self, variables: Mapping[str, Any], form: Form, scope: str) -> None:
        self._all, self.form, self.scope = variables, form, scope
        self._others = tuple({other for _, other in _places(variables)} - {scope, ""})
        spellings = [spell for spell in (str.upper, str.lower) if self._has(map(spell, "abc"))]
        self._spell = spellings[0] if spellings and form == "ss" else None

    def __str__(self) -> str:
        return ", ".join(self.scope + (self._spell or str)(name) for name in _FORMS[self.form])

    def _has(self, names: Iterable[str]) -> bool:
        return all(self.scope + name in self._all for name in names)

    def are_scalars(self) -> bool:
        """Then they may as well be any parameters that a script has left."""
        return all(np.size(self.get(name)) == 1 for name in _FORMS[self.form])

    def left_out(self) -> list[str]:
        """What would have been D or E, in another spelling or beside the model's structure."""
        absent = [name for name in "de" if self._spell and self.get(name.upper()) is None]
        wanted = [scope.lower() + name for name in absent for scope in (self.scope, "")]
        return [key for key, value in self._all.items() if key.lower() in wanted and np.any(value)]

    def get(self, name: str) -> Any:
        """The model's own comes first, then the file's, and the usual spelling before another."""
        if self._spell and name in ("A", "B", "C", "D", "E"):  # beside A, B and C, d is a damping
            return self._all.get(self.scope + self._spell(name))
        for wanted in (self.scope + name, name):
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
    variables: Mapping[str, Any],
    ts: float | None,
    continuous: bool | None,
    form: Form | None = None,
) -> Model:
    """From A, B, C and D; num and den; or z, p and k. A Ts of 0 means continuous, as in MATLAB."""
    v, *others = _candidates(variables, form)
    _refuse_the_rest(v)
    timing = _timing(v.period(), ts, continuous)
    model = _linear(v, timing)
    for other in others:
        if other.are_scalars() and other.get("z") is None and not v.are_scalars():
            continue  # a pressure p and a stiffness k
        if other.scope != v.scope and not v.are_scalars():
            _log.warning(
                f"The model is taken from {v}, and not from {other}. To choose, give form."
            )
        elif _differs(model, other, timing):
            raise InputError(
                f'it holds two models, one in {v} and one in {other}. Give form = "{v.form}" or '
                f'form = "{other.form}".'
            )
    for name in v.left_out():
        _log.warning(
            f"{name} is taken as no part of the model in {v}. If it is one, name it as they are."
        )
    # MATLAB counts a discrete model's delays in samples.
    return placed(model, _delays(v, model) * (1 if timing["continuous"] else model.ts), 0.0, 0.0)


def _places(variables: Mapping[str, Any]) -> list[tuple[Form, str]]:
    scopes = dict.fromkeys(name[: name.rfind(".") + 1] for name in variables)
    lower = {name.lower() for name in variables}
    return [
        (form, scope)
        for form, names in _FORMS.items()
        for scope in scopes
        if all((scope + name).lower() in lower for name in names)
    ]


def _candidates(variables: Mapping[str, Any], form: Form | None) -> list[_Variables]:
    found = [_Variables(variables, *at) for at in _places(variables) if form in (None, at[0])]
    if not found and form:
        raise InputError(f'form = "{form}" needs {", ".join(_FORMS[form])}, which it lacks.')
    if not found:
        raise InputError(
            "it needs A, B, C and D; num and den; or z, p and k. Of a MATLAB object, save these: "
            "[A, B, C, D, Ts] = ssdata(absorbDelay(sys))."
        )
    if len(rivals := [v.scope + _FORMS[v.form][0] for v in found if v.form == found[0].form]) > 1:
        raise InputError(f"it holds several models: {', '.join(rivals)}. Save only one.")
    return found


def _linear(v: _Variables, timing: Mapping[str, Any]) -> LinearModel:
    if v.form == "ss":
        return _state_space(v, timing)
    if v.form == "tf":
        return LinearModel.from_tf(*_polynomials(v), **timing)
    zeros, poles = (np.zeros(0) if (r := v.numbers(name)) is None else r for name in "zp")
    if (gain := _needed(v, "k")).size != 1:
        raise InputError("k must be one number. For several channels, save A, B, C and D.")
    return LinearModel.from_zpk(zeros, poles, gain.item(), **timing)


def _differs(model: LinearModel, other: _Variables, timing: Mapping[str, Any]) -> bool:
    """A workspace often holds one model in two forms, and that leaves nothing to choose."""
    try:
        theirs = _linear(other, timing).impulse(_COMPARED)
    except InputError:
        return False  # those variables are no model
    ours = model.impulse(_COMPARED)
    return ours.shape != theirs.shape or np.abs(ours - theirs).max() > 1e-4 * np.abs(ours).max()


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
