"""What an FMU says of itself, checked against a `[plant]` table. None of its code is loaded."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import Any, Literal, TypeAlias

from hilctl.errors import InputError, describe
from hilctl.plant.protocol import Setup

Parameter: TypeAlias = bool | int | float | str | list[float]
Interface: TypeAlias = Literal["co-simulation", "model-exchange"]

_REAL = ("Real", "Float64", "Float32")
_NOT_NUMBERS = ("String", "Binary", "Clock")
_LISTED = 12  # names in a message; an FMU may have thousands


@dataclass(frozen=True)
class Description:
    """`model`, and the variables in `inputs` and `outputs`, are FMPy's.

    `structure` has the structural parameters of FMI 3, and `parameters` all others.
    """

    model: Any
    inputs: list[Any]
    outputs: list[Any]
    parameters: Mapping[str, Parameter]
    structure: Mapping[str, Parameter]
    interface: Interface


def size(variable: Any) -> int:
    """In FMI 3 a variable may be an array."""
    return math.prod(variable.shape or ())


def read_description(
    file: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    parameters: Mapping[str, Parameter],
    interface: Interface | None,
    setup: Setup,
) -> Description:
    model = _read(file)
    interface = interface or _default_interface(model)
    if interface not in (offered := _interfaces(model)):
        raise InputError(f'plant.interface: {file.name} is exported only for "{offered[0]}".')
    if interface == "co-simulation":
        _check_step(model, setup.ts)
    variables = {variable.name: variable for variable in model.modelVariables}
    structural = {name for name, v in variables.items() if v.causality == "structuralParameter"}
    structure = {name: value for name, value in parameters.items() if name in structural}
    parameters = {name: value for name, value in parameters.items() if name not in structural}
    for name, value in structure.items():
        _check_parameter(variables, name, value)
    _resize(variables, structure)
    for name, value in parameters.items():
        _check_parameter(variables, name, value)
    drivable = {name: v for name, v in variables.items() if v.causality == "input"}
    free = [name for name in drivable if name not in parameters]
    driven = [_find(drivable, name, "inputs", "input") for name in inputs or free]
    declared = [name for name, v in variables.items() if v.causality == "output"]
    read = [_find(variables, name, "outputs", "variable", declared) for name in outputs or declared]
    for variable in driven:
        if variable.type not in _REAL:
            raise InputError(
                f'plant.inputs: "{variable.name}" is of the type {variable.type}, and a learned '
                "input is a real number. Name the others, and set this one in plant.parameters."
            )
        if variable.name in parameters or inputs.count(variable.name) > 1:
            raise InputError(f'plant.inputs: "{variable.name}" is given a value twice.')
    for variable in read:
        if variable.type in _NOT_NUMBERS:
            raise InputError(f'plant.outputs: "{variable.name}" is no number.')
    for key, found, wanted in (
        ("inputs", driven, setup.inputs),
        ("outputs", read, setup.reference.shape[1]),
    ):
        if (count := sum(map(size, found))) != wanted:
            raise InputError(
                f"the FMU's {key} ({_listed([v.name for v in found])}) are {count} in all, but the "
                f"model has {wanted}. Name those to use in plant.{key}."
            )
    return Description(model, driven, read, parameters, structure, interface)


def used_interface(table: Mapping[str, Any], file: Path) -> Interface:
    """By a resolved table. One without the key is from a release that preferred co-simulation."""
    model = _read(file)
    if "interface" not in table:
        return _interfaces(model)[0]
    return table["interface"] or _default_interface(model)


def cautions(file: Path, description: Description, ts: float) -> Iterator[str]:
    """Why the FMU's own solver may give wrong values, with no error."""
    if description.interface != "co-simulation":
        return
    model = description.model
    other = 'set plant.interface = "model-exchange"'
    other = other if model.modelExchange else "export it for model exchange"
    step = float(getattr(model.defaultExperiment, "stepSize", None) or ts)
    if not math.isclose(step, ts, rel_tol=1e-6):
        yield (
            f"the FMU's default stepSize is {step:g} s, and the plant's ts is {ts:g} s. Some "
            "exports advance by their own step whatever they are asked. Export it with a step of "
            f"{ts:g} s, or {other}."
        )
    if _is_from_openmodelica(model) and not _has_cvode(file):
        yield (
            "OpenModelica's co-simulation takes one Euler step a sample, which can make a stable "
            f"model diverge. Export it with --fmiFlags=s:cvode, or {other}."
        )


def _interfaces(model: Any) -> list[Interface]:
    parts: dict[Interface, Any] = {
        "co-simulation": model.coSimulation,
        "model-exchange": model.modelExchange,
    }
    return [name for name, part in parts.items() if part]


def _default_interface(model: Any) -> Interface:
    """An FMU's own solver comes first, but OpenModelica's is by default too coarse."""
    return _interfaces(model)[-1 if _is_from_openmodelica(model) else 0]


def _is_from_openmodelica(model: Any) -> bool:
    return "openmodelica" in (model.generationTool or "").lower()


def _has_cvode(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        flags = [name for name in archive.namelist() if name.endswith("_flags.json")]
        return any(b"cvode" in archive.read(name) for name in flags)


def _resize(variables: Mapping[str, Any], structure: Mapping[str, Any]) -> None:
    """A structural parameter may be the length of arrays."""
    lengths = {variables[name].valueReference: value for name, value in structure.items()}
    for variable in variables.values():
        if variable.shape:
            pairs = zip(variable.dimensions, variable.shape, strict=True)
            variable.shape = tuple(lengths.get(axis.valueReference, n) for axis, n in pairs)


def _read(file: Path) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError('the plant "fmu" needs FMPy: pip install "hilctl[fmu]".') from None
    try:
        with zipfile.ZipFile(file) as archive:
            members = [PurePosixPath(name) for name in archive.namelist() if name[-1:] != "/"]
        # Many real exports break the schema in ways that do no harm.
        model = fmpy.read_model_description(str(file), validate=False)
    except OSError as error:
        raise InputError(f"plant.file: {file} cannot be read: {error.strerror}.") from None
    except Exception as error:
        raise InputError(f"plant.file: {file} is no FMU ({describe(error)}).") from None
    if model.fmiVersion.startswith("1") or not (model.coSimulation or model.modelExchange):
        raise InputError(
            f"plant.file: export {file.name} as FMI 2 or 3, for co-simulation or model exchange."
        )
    here = fmpy.platform if model.fmiVersion.startswith("2") else fmpy.platform_tuple
    built = sorted({m.parts[1] for m in members if m.parts[0] == "binaries" and len(m.parts) > 2})
    if here not in built:
        advice = "Export it for this platform"
        if any(member.parts[0] == "sources" for member in members):
            advice += f", or compile its sources: fmpy compile {file.name}"
        raise InputError(
            f"plant.file: {file.name} has no binary for this computer, which is {here}. "
            f"It has {_listed(built)}. {advice}."
        )
    return model


def _check_step(model: Any, ts: float) -> None:
    if step := float(getattr(model.coSimulation, "fixedInternalStepSize", None) or 0):
        steps = ts / step
        if not math.isclose(steps, max(round(steps), 1), rel_tol=1e-6):
            raise InputError(
                f"the FMU takes fixed steps of {step:g} s, so the plant's ts must be a multiple "
                f"of that, and not {ts:g}."
            )


def _check_parameter(variables: Mapping[str, Any], name: str, value: Parameter) -> None:
    from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

    usual = [key for key, v in variables.items() if v.causality == "parameter"]
    variable = _find(variables, name, "parameters", "variable", usual)
    if not (settable_in_instantiated(variable) or settable_in_initialization_mode(variable)):
        raise InputError(
            f'plant.parameters: the FMU does not let "{name}" be set. Its parameters are: '
            f"{_listed(usual)}."
        )
    if variable.shape:
        wanted = f"a list of {size(variable)} numbers"
        fits = isinstance(value, list) and len(value) == size(variable)
    elif variable.type == "Boolean":
        wanted, fits = "true or false", isinstance(value, bool)
    elif variable.type in _NOT_NUMBERS:
        wanted, fits = "text", isinstance(value, str)
    elif variable.type in _REAL:
        wanted, fits = "a number", type(value) in (int, float)
    else:
        wanted, fits = "a whole number", type(value) is int
    if fits and variable.type.startswith("UInt") and type(value) is int:
        wanted, fits = "at least 0", value >= 0
    if not fits:
        raise InputError(f'plant.parameters: "{name}" must be {wanted}, not {value!r}.')


def _find(
    variables: Mapping[str, Any], name: str, key: str, kind: str, usual: Sequence[str] | None = None
) -> Any:
    if name in variables:
        return variables[name]
    spelled = {each.lower(): each for each in variables}
    if nearest := get_close_matches(name.lower(), spelled, n=1):
        hint = f'Did you mean "{spelled[nearest[0]]}"?'
    else:
        hint = f"Its {key} are: {_listed([*variables] if usual is None else usual)}."
    raise InputError(f'plant.{key}: the FMU has no {kind} "{name}". {hint}')


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more or "none"
