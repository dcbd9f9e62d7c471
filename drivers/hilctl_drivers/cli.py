"""The drivers' commands. They import what they need when they run."""

from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Annotated

from typer import Argument, Option, Typer

from hilctl.plugin import aligned, printing, progress

commands = Typer()

_Json = Annotated[bool, Option("--json", help="Print JSON Lines.")]


@commands.command("serve-camera")
def serve_camera(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where the camera saves .cine files.")],
    address: Annotated[str, Option(metavar="A", help="Such as tcp://127.0.0.1:5580.")],
    key: Annotated[
        Path | None, Option(metavar="FILE", help="This side's .key_secret, for CURVE.")
    ] = None,
    allow: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A client's .key, or a folder of them. May repeat."),
    ] = None,
    as_json: _Json = False,
) -> None:
    """Offer a camera's recordings to the controller."""
    import logging

    from hilctl_drivers.ejet import camera_server

    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    camera_server.log.setLevel(logging.INFO)
    with printing(as_json) as show, suppress(KeyboardInterrupt):

        def on_ready(bound: str) -> None:
            ready = {"address": bound, "set": [f"plant.camera={bound}"]}
            show(ready, f"Serving the camera at {bound}")

        source = camera_server.CineFolder(folder)
        camera_server.serve_camera(source, address, on_ready, Event(), key, allow or ())


@commands.command()
def vision(
    video: Annotated[
        Path, Argument(metavar="VIDEO", help="A .cine, a TIFF stack, a .npy or a folder of images.")
    ],
    pixel_size: Annotated[float, Option(metavar="M", help="In metres, such as 0.65e-6.")],
    out: Annotated[Path, Option(metavar="FILE", help="For t, h, volume, flow and droplet_volume.")],
    fps: Annotated[float | None, Option(metavar="F", help="A .cine has its own times.")] = None,
    outlet: Annotated[
        float | None, Option(metavar="ROW", help="The nozzle's end, in pixels from the top.")
    ] = None,
    substrate: Annotated[float | None, Option(metavar="ROW", help="Likewise.")] = None,
    reflection: Annotated[bool, Option(help="Average the fluid with its reflection.")] = True,
    annotate: Annotated[
        Path | None, Option(metavar="FOLDER", help="Save frames with the measurement drawn in.")
    ] = None,
    as_json: _Json = False,
) -> None:
    """Measure the meniscus and the droplet in a video of an e-jet nozzle."""
    from hilctl_drivers.vision.annotate import litres
    from hilctl_drivers.vision.command import measure_video, remarks

    with printing(as_json) as show:
        with progress("measuring"):
            m = measure_video(
                video,
                pixel_size,
                fps,
                out=out,
                annotate=annotate,
                outlet=outlet,
                substrate=substrate,
                reflection=reflection,
            )
        landmarks = {"outlet": m.outlet, "jet_break": m.jet_break, "substrate": m.substrate}
        rows = {name: f"row {row:.2f}" for name, row in landmarks.items() if row is not None}
        rows["volume"] = f"{litres(m.volume[0])} in the first frame"
        if m.final_volume is not None:
            rows["droplet"] = litres(m.final_volume)
        facts = {"frames": len(m.t), "volume": m.volume[0], "droplet_volume": m.final_volume}
        facts |= {"notes": remarks(m), "warnings": m.warnings}
        lines = [aligned(rows), *remarks(m), f"Each frame's signals are in {out}"]
        show(facts | landmarks, "\n".join(lines))


@commands.command("linuxcnc-fragment")
def linuxcnc_fragment(
    pids: Annotated[
        list[str], Option("--pid", metavar="NAME", help="The pid of an axis. May repeat.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The .hal file to write.")],
    thread: Annotated[str, Option(metavar="NAME", help="The pid's thread.")] = "servo-thread",
    as_json: _Json = False,
) -> None:
    """Write the HAL file that connects LinuxCNC's axes to hilctl."""
    from hilctl.plugin import replacing
    from hilctl_drivers.linuxcnc.fragment import fragment

    with printing(as_json) as show:
        text = fragment(pids, thread)
        with replacing(out) as draft:
            draft.write_text(text, encoding="utf-8")
        show({"file": str(out)}, f"The fragment is in {out}")
