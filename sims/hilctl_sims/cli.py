"""The `emulate` commands. They import what they need when they run."""

import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from threading import Event
from typing import Annotated, Any, get_args

from typer import Option, Typer

from hilctl import InputError, PlantError
from hilctl.plugin import printing

emulate = Typer(help="Stand in for a rig, on its real protocols.", no_args_is_help=True)
commands = Typer()
commands.add_typer(emulate, name="emulate")

_Json = Annotated[bool, Option("--json", help="Print JSON Lines.")]
_Seed = Annotated[int | None, Option(min=0, metavar="S", help="Seed simulated noise.")]
_Show = Callable[[dict[str, Any], str], None]


def _share(what: str) -> Any:
    return Option(min=0, max=1, metavar="SHARE", help=f"The share of frames to {what}.")


@emulate.command()
def printhead(
    fast: Annotated[bool, Option("--fast", help="Run as fast as the host keeps up.")] = False,
    corrupt: Annotated[float, _share("corrupt")] = 0.0,
    drop: Annotated[float, _share("drop")] = 0.0,
    repeat: Annotated[float, _share("deliver twice")] = 0.0,
    faults: Annotated[
        list[str] | None,
        Option(
            "--fault",
            metavar="KIND:TRIAL",
            help="unplug, reboot, jam, trickle or late, for 2 s from early in a trial. May repeat.",
        ),
    ] = None,
    boot: Annotated[
        float | None,
        Option(min=0, max=30, metavar="SECONDS", help="How long its bootloader waits. 0 is none."),
    ] = None,
    seed: _Seed = None,
    as_json: _Json = False,
) -> None:
    """The printhead rig, on a pty."""
    from hilctl_sims.rig.bench import BOOT_SECONDS, Bench, Mishap
    from hilctl_sims.rig.cable import Damage
    from hilctl_sims.rig.rail import Rail

    with printing(as_json) as show:
        bench = Bench(
            Rail(seed or 0),
            fast=fast,
            boot_seconds=BOOT_SECONDS if boot is None else boot,
            damage=Damage(corrupt, drop, repeat),
            mishaps=_schedule(faults, get_args(Mishap)),
            seed=seed or 0,
            report=_reporter(show),
        )
        patience = [] if boot is None else [f"plant.boot_seconds={2 * boot:g}"]
        _announce(show, "printhead-rig", [f"plant.port={bench.port.path}", *patience])
        with suppress(KeyboardInterrupt):
            bench.run(Event())


@emulate.command()
def ejet(
    serial: Annotated[bool, Option("--serial", help="Put the generator on a pty.")] = False,
    used: Annotated[
        bool, Option("--used", help="Start the generator as somebody left it, by --seed.")
    ] = False,
    faults: Annotated[
        list[str] | None,
        Option(
            "--fault",
            metavar="KIND:SHOT",
            help="no-jet, missed-trigger, dropped-frames, long-gap, no-nozzle, load, hang-up, "
            "unplug (for 15 s) or trickle. May repeat.",
        ),
    ] = None,
    seed: _Seed = None,
    as_json: _Json = False,
) -> None:
    """The e-jet printer's generator and camera, on loopback."""
    from hilctl_sims.ejet.bench import Bench, Mishap

    with printing(as_json) as show, suppress(KeyboardInterrupt):
        mishaps = _schedule(faults, get_args(Mishap))
        bench = Bench(
            serial=serial, used=used, mishaps=mishaps, seed=seed or 0, report=_reporter(show)
        )
        bench.run(Event(), partial(_announce, show, "ejet-rig"))


@emulate.command()
def linuxcnc(
    axes: Annotated[int, Option(min=1, max=4, metavar="N", help="How many axes.")] = 1,
    as_json: _Json = False,
) -> None:
    """LinuxCNC's HAL, with simulated servo axes."""
    from hilctl_drivers.linuxcnc.programs import running_hal
    from hilctl_sims.linuxcnc.bench import PIDS, simulated

    with printing(as_json) as show, suppress(KeyboardInterrupt), simulated(axes) as ours:
        if axes == 1:
            _announce(show, "linuxcnc-axis", [])
        else:
            show({"set": []}, f"Ready. List {', '.join(PIDS[:axes])} in your plant.axes.")
        while running_hal() & ours:
            time.sleep(0.5)
        raise PlantError("something else has unloaded HAL.")


def _schedule(faults: list[str] | None, kinds: tuple[str, ...]) -> dict[int, Any]:
    schedule = {}
    for fault in faults or []:
        kind, _, trial = fault.partition(":")
        if kind not in kinds:
            nearest = get_close_matches(kind.lower(), kinds, n=1)
            hint = f'Did you mean "{nearest[0]}"?' if nearest else f"Use {', '.join(kinds)}."
            raise InputError(f'there is no fault "{kind}". {hint}')
        if not trial.isdecimal():
            raise InputError(f'--fault needs a trial\'s number, as in "{kind}:2".')
        schedule[int(trial)] = kind
    return schedule


def _announce(show: _Show, experiment: str, overrides: list[str]) -> None:
    flags = " ".join(f"--set {shlex.quote(override)}" for override in overrides)
    text = f"Ready. In another terminal:\n  hilctl run {experiment} --arm {flags}".rstrip()
    show({"set": overrides}, text)


def _reporter(show: _Show) -> Callable[[dict[str, Any]], None]:
    def report(event: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):  # a script may want the first line only
            show(event, event["event"])

    return report
