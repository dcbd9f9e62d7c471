"""Random mixtures of the features of an experiment, and a machine that differs from its model.

Each channel is a damped mass on a spring, with a static gain near 1. The machine's gains and
frequencies are off, its channels are coupled more strongly, and its sensors have a little noise.
An input of zero keeps every limit, and the input that would track the reference breaks most.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import hilctl

TS, SAMPLES, DAMPING, NOISE = 0.01, 60, 0.7, 1e-4
AMPLITUDES = np.array([1.0, 0.7])
INPUT_LIMITS = ("u", "u_rate")


@dataclass(frozen=True)
class Mixture:
    seed: int
    kind: str
    channels: int
    law: str
    inject: str | None
    delays: tuple[float, ...]
    ratio: int
    upsampling: str
    decimation: str
    periodic: bool
    points: bool
    basis: str | None
    limits: tuple[str, ...]
    start: float
    frequencies: tuple[float, ...]
    true_gain: float
    true_speed: float
    # How many times wider than a limit that binds.
    width: float = 1.0
    # What the last channel's numbers are multiplied by.
    drive_unit: float = 1.0
    output_unit: float = 1.0

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def amplitudes(self):
        return AMPLITUDES[: self.channels]

    @property
    def drive_units(self):
        return np.append(np.ones(self.channels - 1), self.drive_unit)

    @property
    def output_units(self):
        return np.append(np.ones(self.channels - 1), self.output_unit)

    @property
    def input_units(self):
        """An input that is added to the set point has the output's unit."""
        return self.output_units if self.inject == "reference" else self.drive_units

    @property
    def probes(self):
        """Limits on the output or the effort add two small ones."""
        small = 2 * bool(set(self.limits) - set(INPUT_LIMITS))
        return self.channels + 1 + small if self.kind == "unknown" else 0


def draw(seed, **fixed):
    """The mixture of a seed, with some features fixed. It has at least one limit."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    drawn = {
        "kind": one_of("linear", "linear", "python", "frf", "unknown"),
        "channels": one_of(1, 2),
        "law": one_of("adaptive", "adaptive", "norm-optimal"),
        "inject": one_of(None, None, "input", "reference"),
        "delays": one_of((0, 0), (0, 0), (0, 0), (0.02, 0.02), (0.03, 0), (0.01, 0.08)),
        "ratio": one_of(1, 1, 2, 3),
        "upsampling": one_of("hold", "linear"),
        "decimation": one_of("plain", "anti-aliased"),
        "periodic": one_of(False, False, True),
        "points": one_of(False, False, False, True),
        "basis": one_of(None, None, None, None, "functions", "splines"),
        "start": one_of(0.0, 0.1, 0.25),
        "frequencies": tuple(rng.uniform(25, 40, 2).round(1).tolist()),
        "true_gain": round(rng.uniform(0.75, 1.1), 3),
        "true_speed": round(rng.uniform(0.9, 1.1), 3),
    } | fixed
    possible = [*INPUT_LIMITS, "y", *(["effort"] if drawn["inject"] else [])]
    limits = [name for name in possible if rng.random() < 0.5] or [one_of(*possible)]
    return Mixture(seed, **{"limits": tuple(limits)} | drawn)


def springs(ts, frequencies, drive, output_units, stiffening):
    """The nonlinear model. `drive` is the matrix from the inputs to the static positions."""
    channels = range(len(frequencies))

    def derivative(t, x, u, p):
        rates = []
        for i, w in enumerate(frequencies):
            position, speed = x[2 * i], x[2 * i + 1]
            force = p["gain"] * sum(drive[i][j] * u[j] for j in channels)
            spring = position + p["stiffening"] * position**3
            rates += [speed, w**2 * (force - spring) - 2 * DAMPING * w * speed]
        return rates

    def output(t, x, u, p):
        return [output_units[i] * x[2 * i] for i in channels]

    x0, parameters = [0.0] * 2 * len(channels), {"gain": 1.0, "stiffening": stiffening}
    return hilctl.Model.from_continuous(
        derivative, output, x0, ts, parameters, inputs=len(channels)
    )


def _dynamics(mixture, ts, gain=1.0, speed=1.0, coupling=0.05, stiffening=0.1):
    count = mixture.channels
    w = speed * np.array(mixture.frequencies[:count])
    drive = gain * np.array([[1, coupling], [-coupling, 1]])[:count, :count] / mixture.drive_units
    if mixture.kind == "python":
        arguments = {"ts": ts, "frequencies": w.tolist(), "drive": drive.tolist()}
        arguments |= {"output_units": mixture.output_units.tolist(), "stiffening": stiffening}
        return {"kind": "python", "factory": "mixtures:springs", "arguments": arguments}
    sampling = {"ts": ts, "continuous": True}
    if count == 1:
        num = w**2 * drive[0] * mixture.output_units
        den = np.concatenate([[1.0], 2 * DAMPING * w, w**2])
        return {"kind": "tf", "num": num.tolist(), "den": den.tolist()} | sampling
    zero = np.zeros((count, count))
    a = np.block([[zero, np.eye(count)], [np.diag(-(w**2)), np.diag(-2 * DAMPING * w)]])
    b = np.vstack([zero, np.diag(w**2) @ drive])
    c = np.hstack([np.diag(mixture.output_units), zero])
    return {"kind": "ss", "a": a.tolist(), "b": b.tolist(), "c": c.tolist()} | sampling


def _response(table):
    """Write a linear model's frequency response to the current folder."""
    keys = {key: value for key, value in table.items() if key != "kind"}
    model = (hilctl.LinearModel.from_tf if table["kind"] == "tf" else hilctl.LinearModel)(**keys)
    f = np.linspace(0, 0.5 / TS, 129)
    z = np.exp(2j * np.pi * f * TS)[:, None, None]
    g = model.c @ np.linalg.solve(z * np.eye(model.states) - model.a, model.b)
    np.savez("response.npz", f=f, g=g)
    return {"kind": "frf", "file": "response.npz", "ts": TS}


def _model(mixture):
    if mixture.kind == "unknown":
        probe = (0.3 * mixture.input_units).tolist()
        return {"kind": "unknown", "ts": TS, "inputs": mixture.channels, "probe": probe}
    table = _dynamics(mixture, TS)
    return _response(table) if mixture.kind == "frf" else table


def _reference(mixture):
    samples = SAMPLES * mixture.ratio + (not mixture.periodic)
    t = np.arange(samples)[:, None] * TS / mixture.ratio
    if mixture.periodic:
        shape = np.sin(2 * np.pi * (t + mixture.start) / (SAMPLES * TS) + [0, 1])
    else:
        shape = np.sin(np.pi / 2 * np.clip((t - mixture.start) / [0.3, 0.25], 0, 1)) ** 2
    return shape[:, : mixture.channels] * mixture.amplitudes * mixture.output_units


def limits_of(mixture):
    """The `[limits]` table."""
    table, size = {}, mixture.width * mixture.amplitudes
    ranges = {"u": mixture.input_units, "y": mixture.output_units, "effort": mixture.drive_units}
    for name, units in ranges.items():
        if name in mixture.limits:
            table[f"{name}_max"] = 0.9 * size * units
            table[f"{name}_min"] = (-0.9 if mixture.periodic else -0.3) * size * units
    if "u_rate" in mixture.limits:
        table["u_rate"] = (8.0 if mixture.periodic else 4.0) * size * mixture.input_units
    return {name: bounds.tolist() for name, bounds in table.items()}


def settings_of(mixture):
    plant_ts, delays = TS / mixture.ratio, list(mixture.delays[: mixture.channels])
    delay = {"delay": delays} if any(delays) else {}
    truth = _dynamics(mixture, plant_ts, mixture.true_gain, mixture.true_speed, 0.1, 0.15)
    settings = {
        "periodic": mixture.periodic,
        "model": _model(mixture) | delay,
        "reference": _reference(mixture),
        "plant": {"kind": "sim", "ts": plant_ts, "model": truth | delay},
        "rates": {"upsampling": mixture.upsampling, "decimation": mixture.decimation},
        "law": {"kind": mixture.law},
        "limits": limits_of(mixture),
    }
    if mixture.inject:
        gains = mixture.drive_units / mixture.output_units
        pid = {"kind": "pid", "kp": (0.4 * gains).tolist(), "ki": gains.tolist()}
        settings["controller"] = pid | {"inject": mixture.inject}
    if mixture.points:
        settings["points"] = [0.2, 0.4, 0.55]
    if mixture.basis == "functions":
        settings["input"] = {"kind": "basis", "functions": ["position", "velocity", "acceleration"]}
    if mixture.basis == "splines":
        settings["input"] = {"kind": "basis", "splines": 10}
    return settings


@dataclass
class Recorder:
    """A plant that keeps each input that it gets, and adds sensor noise to another's output."""

    plant: hilctl.Plant
    mixture: Mixture
    inputs: list = field(default_factory=list)
    hardware = False

    def open(self, setup):
        self.plant.open(setup)

    def run(self, trial, u, stop):
        self.inputs.append(u.copy())
        y = self.plant.run(trial, u, stop).y
        noise = np.random.default_rng([self.mixture.seed, trial]).normal(0, NOISE, y.shape)
        return hilctl.Measurement(y + noise * self.mixture.output_units)

    def make_safe(self):
        self.plant.make_safe()

    def close(self):
        self.plant.close()


@dataclass(frozen=True)
class Learned:
    """The plant's inputs and the NRMSEs, by trial, and the refusal or stop that cut them short."""

    inputs: list
    errors: list
    ending: hilctl.HilctlError | None


def learn(mixture, steps=3, out=None, **tables):
    """Run trial 0, any probes, and some steps of the law."""
    settings = settings_of(mixture) | tables
    experiment, ending = hilctl.Experiment.from_settings(settings, Path.cwd()), None
    with hilctl.Run.create(experiment, out) as run, experiment.connect() as plant:
        recorder = Recorder(plant, mixture)
        try:
            for _ in range(1 + mixture.probes + steps):
                run.step(recorder)
        except (hilctl.LimitError, hilctl.RunStopped) as error:
            if "update failed" in str(error):  # no excuse, since an input of zero would do
                raise
            ending = error
        return Learned(recorder.inputs, [record.nrmse for record in run.history()], ending)
