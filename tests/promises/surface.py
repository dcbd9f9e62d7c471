"""What a program can rely on, one fact a line, as found in the hilctl that is installed.

released_names.txt is what this file prints in an environment with the release b1ab59f and pytest:

    PYTHONPATH=tests RELEASE/.venv/bin/python tests/promises/surface.py

For a new release, add its documented members and messages here, and add its lines to that file.
"""

import inspect
import pkgutil
import re
import uuid
from contextlib import chdir, contextmanager
from dataclasses import MISSING, fields, is_dataclass
from enum import IntEnum
from importlib import import_module, resources
from importlib.metadata import distribution
from pathlib import Path
from struct import Struct
from tempfile import TemporaryDirectory
from typing import get_type_hints

import msgpack
import numpy as np
import typer
import zmq

import hilctl
import hilctl_drivers
import hilctl_plants
from films import write_cine
from harness import STAGE, Daemon, Process, wait_for, write

MODEL = "x0 ts parameters states inputs outputs simulate with_parameters"
RESULTS = "trials ts law settings parameters path history best signals images actions export close"
CONTEXT = "__enter__ __exit__"
# The members that the released manual names. Those of the other dataclasses are their parameters.
MEMBERS = {
    "Model": f"__init__ from_continuous {MODEL}",
    "PiecewiseModel": f"__init__ {MODEL}",
    "PiecewiseAffineModel": f"__init__ {MODEL}",
    "LinearModel": f"__init__ from_tf from_zpk a b c d poles {MODEL}",
    "Location": "__init__",
    "AffineLocation": "__init__",
    "Experiment": "load from_settings name trials seed model reference ts law limits connect",
    "Results": f"__init__ {CONTEXT} {RESULTS}",
    "Run": f"create open step ask tell preview rollback tune {CONTEXT} {RESULTS}",
    "TrialRecord": "trial status law parent started nrmse peak_error update_seconds notes to_dict",
    "Study": "summary by_bin save truths errors nrmse converged_at",
    "Client": "__init__ status history step start pause stop reset arm preview rollback tune "
    f"shutdown events close {CONTEXT}",
    "Identification": "model facts warnings save",
    "Finding": "topic ok text values",
    "Plant": "open run make_safe close",
    "Setup": "ts reference inputs limits seed",
    "Measurement": "__init__ y signals notes images",
    "Simulation": "hardware real_time simulate open run make_safe close",
}
RETURNED = {
    "invert": "u ambiguous",
    "measure_video": "t h volume flow droplet_volume contiguous final_volume outlet substrate "
    "jet_break",
    "identify_ejet": "printer model arguments pulses errors save",
}
ANY_PORT = "tcp://127.0.0.1:*"
# A fact of this form binds the caller, so it may go, but no new one may come.
NEEDS = " needs "


def parameters(owner, function):
    yield f"{owner} can be called"
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{owner} takes any {p.kind.description} argument"
        elif p.name != "self":
            yield f"{owner} takes {p.name}"
            if p.kind is p.POSITIONAL_OR_KEYWORD:
                yield f"{owner} takes {p.name} at position {position}"
            if p.default is p.empty:
                yield f"{owner}{NEEDS}{p.name}"


def members(owner, cls, names):
    for name in names.split():
        member = getattr(cls, name, MISSING)
        if callable(member):
            yield from parameters(f"{owner}.{name}", member)
        elif member is not MISSING or name in getattr(cls, "__dataclass_fields__", ()):
            yield f"{owner} has {name}"


def names():
    for package in (hilctl, hilctl_drivers, hilctl_plants):
        for name in package.__all__:
            owner, value = f"{package.__name__}.{name}", getattr(package, name)
            yield f"{owner} exists"
            if inspect.isfunction(value):
                yield from parameters(owner, value)
                if name in RETURNED:
                    result = get_type_hints(value)["return"]
                    yield from members(f"{owner}()", result, RETURNED[name])
            elif inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{owner} extends {base.__name__}" for base in value.__mro__[1:-3])
            else:
                yield from members(owner, value, MEMBERS.get(name, ""))


def keys(owner, cls):
    yield f"{owner} exists"
    for field in fields(cls):
        if field.init:
            yield f"{owner} has the key {field.name}"
            if field.default is MISSING and field.default_factory is MISSING:
                yield f"{owner}{NEEDS}{field.name}"


def kinds():
    from hilctl.laws.catalog import LAWS

    # The release has this private module in another folder.
    folder = "experiment" if Path(hilctl.__file__).with_name("experiment").is_dir() else "trials"
    models = import_module(f"hilctl.{folder}.model_table")._KINDS
    for table, classes in {"law": LAWS, "model": models}.items():
        for kind, cls in classes.items():
            # Only hilctl writes a traced model, and the stored runs show that those still open.
            if kind != "traced":
                yield from keys(f"{table} {kind}", cls)


def entry_points():
    for entry in distribution("hilctl").entry_points:
        loaded = entry.load()
        yield f"entry point {entry.name} is in {entry.group}"
        if entry.group == "hilctl.plants" and is_dataclass(loaded):
            yield from keys(f"plant {entry.name}", loaded)
        if entry.group == "hilctl.experiments":
            text = resources.files(loaded).joinpath(f"{entry.name}.toml").read_text("utf-8")
            yield f"experiment {entry.name} exists"
            # `new` copies these files, and `identify-ejet` writes the e-jet's factory.
            for path in re.findall(r'^factory = "(.*)"', text, re.MULTILINE):
                yield from factory(path)


def factory(path):
    return parameters(f"factory {path}", pkgutil.resolve_name(path))


def commands(command=None, owner="command hilctl"):
    if command is None:
        from hilctl.cli.main import _program_for

        command = typer.main.get_command(_program_for([]))
    yield f"{owner} exists"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for position, p in enumerate(arguments):
        yield f"{owner} takes argument {position}"
        if p.nargs == -1:
            yield f"{owner} takes many of argument {position}"
        if p.required:
            yield f"{owner}{NEEDS}argument {position}"
    for p in (p for p in command.params if p not in arguments):
        for flag in [*p.opts, *p.secondary_opts]:
            yield f"{owner} takes {flag} {'alone' if p.is_flag else 'with a value'}"
        if p.multiple:
            yield f"{owner} takes many of {p.opts[0]}"
        if p.envvar:
            yield f"{owner} reads {p.envvar}"
        if p.required:
            yield f"{owner}{NEEDS}{p.opts[0]}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{owner} {name}")


def serial_link():
    from hilctl_drivers.printhead import wire

    for name, value in vars(wire).items():
        if isinstance(value, Struct):
            yield f"serial {name} is packed as {value.format}"
        elif isinstance(value, np.dtype):
            yield f"serial {name} is packed as {value.descr}"
        elif inspect.isclass(value) and issubclass(value, IntEnum):
            yield from (f"serial {name}.{code.name} is {code.value}" for code in value)
    for name in ("VERSION", "REPLY", "MAX_MESSAGE", "MAX_RESULTS"):
        yield f"serial {name} is {getattr(wire, name)}"
    for cls in (wire.Settings, wire.Reply):
        yield f"serial {cls.__name__} holds {' '.join(cls._fields)}"
    yield f"serial frame of 01 00 02 is {wire.frame(bytes([1, 0, 2])).hex()}"


@contextmanager
def talking(server, address, facts):
    """A client that shares no code with hilctl, and notes the keys of each reply in `facts`."""
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.connect(address)

        def send(command, **arguments):
            request = {"version": 1, "id": uuid.uuid4().hex, "command": command}
            socket.send(msgpack.packb(request | {"arguments": arguments}))
            reply = msgpack.unpackb(socket.recv())
            owner = f"{server} {command}({', '.join(arguments)})"
            part = "result" if reply["ok"] else "error"
            facts.append(f"{owner} " + ("succeeds" if reply["ok"] else reply[part]["kind"]))
            facts.extend(f"{server} reply has {key}" for key in reply)
            facts.extend(f"{owner} {part} has {key}" for key in reply[part])
            return reply[part]

        yield send


def daemon():
    facts = []
    with (
        Daemon(write("stage.toml", STAGE)) as served,
        talking("daemon", served.address, facts) as send,
    ):
        for command in ("status", "step", "no-such-command"):
            send(command)
        facts += [f"daemon line has {key}" for key in send("history")["trials"][0]]
        facts += [f"daemon signal has {key}" for key in send("preview")["u"]]
        send("tune", changes={"gain": 0.5})
        send("rollback", trial=0)
        send("rollback", trial=0, repeat=True)
        for arguments in ({"trials": 1}, {}):
            send("start", **arguments)
            served.reaches("idle")
        for command in ("pause", "stop", "step", "reset", "arm", "shutdown"):
            send(command)
    return facts


def remote_plant():
    facts = []
    signal = {"channels": 1, "data": np.full(61, 0.01, "<f8").tobytes()}
    setup = {"timeout": 30.0, "ts": 0.01, "reference": signal, "inputs": 1, "limits": {}, "seed": 0}
    with (
        Process("serve-plant", write("stage.toml", STAGE), "--address", ANY_PORT) as served,
        talking("remote plant", served.first["address"], facts) as send,
    ):
        send("open", session="s", **setup)
        send("run", session="s", attempt=1, trial=0, u=signal)
        send("heartbeat", session="s")
        send("safe", session="s")
    return facts


def camera():
    facts = []
    with (
        Process("serve-camera", ".", "--address", ANY_PORT) as served,
        talking("camera", served.first["address"], facts) as send,
    ):
        send("arm", shot="s")
        send("trigger", shot="s")
        write_cine("shot.cine", np.ones((4, 16, 16), int), np.arange(4))
        wait_for(lambda: send("trigger", shot="s")["triggered"])
        send("frames", shot="s", first=0, count=2)
    return facts


SURVEYS = [names, kinds, entry_points, commands, serial_link, daemon, remote_plant, camera]

if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        for survey in SURVEYS:
            print(f"[{survey.__name__}]", *sorted(set(survey())), "", sep="\n")
