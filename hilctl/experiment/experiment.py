"""An experiment, resolved: it refers to no file and no code, so a stored run stands alone."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError, located
from hilctl.experiment.controller_table import closed
from hilctl.experiment.file import (
    override,
    read_plant,
    read_settings,
    without_plant,
    without_stale_channels,
)
from hilctl.experiment.guard_table import Guard
from hilctl.experiment.model_table import open_model, stable
from hilctl.experiment.plant_table import (
    build_plant,
    is_stored,
    load_stored,
    resolve_plant,
    stored_plant,
)
from hilctl.experiment.signal_table import build_first_input, build_reference, count_outputs
from hilctl.experiment.stored import only_data
from hilctl.experiment.study_table import StudyPlan
from hilctl.journal.journal import Journal
from hilctl.journal.results import Results
from hilctl.laws.catalog import DEFAULT_LAW, check_law, resolve_law
from hilctl.learning.carry import Carry, Side, carried
from hilctl.lifted.choice import lift
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.delay import DelayedModel
from hilctl.models.model import Model
from hilctl.models.unknown import UnknownModel
from hilctl.plant.protocol import MANUAL, Plant, Setup, installed
from hilctl.plant.tenancy import occupying
from hilctl.public import Public, described
from hilctl.settings import LONGEST_WAIT, NonNegative, Table, convert, plain, to_table
from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array, Signal, check_length
from hilctl.task.channels import Channels
from hilctl.task.horizon import FINITE, PERIODIC
from hilctl.task.input_table import build_input, resolve_input
from hilctl.task.limits import Limits
from hilctl.task.rates import Rates, Resampler, rate_ratio
from hilctl.task.task import Task


@dataclass(frozen=True)
class _File:
    model: Any
    reference: Any
    name: str = "experiment"
    trials: Annotated[int, Meta(ge=1)] = 10
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    periodic: bool = False
    settle_periods: Annotated[int, Meta(ge=0, le=1000)] = 1
    points: list[NonNegative] = field(default_factory=list)
    first_input: Any = None
    controller: Any = None
    input: dict[str, Any] = field(default_factory=dict)
    plant: dict[str, Any] = field(default_factory=dict)
    law: dict[str, Any] = field(default_factory=dict)
    presets: dict[str, dict[str, Any]] = field(default_factory=dict)
    rates: Rates = field(default_factory=Rates)
    limits: Limits = field(default_factory=Limits)
    guard: Guard = field(default_factory=Guard)
    study: StudyPlan = field(default_factory=StudyPlan)
    channels: Channels = field(default_factory=Channels)
    carry: Carry | None = None
    input_before: list[float] | None = None
    moves: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(
    Public,
    shows="load from_settings name trials seed model reference ts law limits periodic connect",
):
    """Make one with `load` or `from_settings`. Its signals are at the plant's rate."""

    name: str
    trials: int
    seed: int
    model: Model
    reference: Signal
    points: list[float]
    first_input: Signal | None
    input: Table
    plant: Table
    law: Table
    presets: dict[str, Table]
    rates: Rates
    limits: Limits
    guard: Guard
    study: StudyPlan
    periodic: bool = False
    settle_periods: int = 1
    channels: Channels = field(default_factory=Channels)
    # That of the run whose input was carried over. Any other follows from the first input.
    input_before: list[float] | None = None
    # The moves of the runs that it was carried over from, for the runs that come after it.
    moves: list[Table] = field(default_factory=list)
    # Where its first input came from, and any warning about that.
    remarks: list[str] = field(default_factory=list)
    # The table by which it was carried over. A run stores only what came of it.
    carry: Carry | None = None

    @classmethod
    def load(
        cls, source: str | Path, overrides: Mapping[str, Any] | None = None, *, manual: bool = False
    ) -> "Experiment":
        """A built-in experiment, a TOML file, or the experiment stored in a run.

        `overrides` maps dotted keys to values. For a run, its `plant` may name an experiment file
        whose `[plant]` to take. With `manual`, only the plant's rate is kept.
        """
        experiment = cls.read(source, overrides or {}, manual=manual, driven=not manual)
        with located(source):
            experiment.check_law(experiment.law)
        return experiment

    @classmethod
    def read(
        cls, source: str | Path, overrides: Mapping[str, Any], *, manual: bool, driven: bool = False
    ) -> "Experiment":
        """The same, without checking the law. A run's plant is loaded only if it is `driven`."""
        if not Journal.exists(Path(source)):
            settings, folder = read_settings(source)
            if source in installed("experiments"):
                settings = without_stale_channels(settings, overrides)
            with located(source):
                settings = override({"name": Path(source).stem, **settings}, overrides)
                return cls.resolve(without_plant(settings) if manual else settings, folder)
        with Journal.open(Path(source)) as journal:
            stored = journal.experiment()
        # The overrides are the user's own, so they come after the run is known to be data.
        settings = cls.from_run(stored, source).to_settings() | {"model": stored["model"]}
        overrides, folder = dict(overrides), Path()
        kind = settings["plant"]["kind"]
        is_kept = overrides.get("plant.kind", kind) == kind and "plant" not in overrides
        if isinstance(overrides.get("plant"), str | Path):
            settings["plant"], folder = read_plant(overrides.pop("plant"))
        with located(source):
            if driven and is_kept:
                settings["plant"] = load_stored(settings["plant"])
            settings = override(settings, overrides)
            return cls._resolve(without_plant(settings) if manual else settings, folder, source)

    @classmethod
    def from_run(cls, settings: Table, run: object, model: Model | None = None) -> "Experiment":
        """The one way from a run's settings to an experiment. It loads nothing that they name.

        `model` is the user's own. It stands in if the run stores that very model.
        """
        with located(run):
            return cls._resolve(only_data(settings, run, model), Path(), str(run))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], folder: str | Path = ".") -> "Experiment":
        """From the tables of an experiment file. A Model or an array may stand for its table."""
        experiment = cls.resolve(settings, Path(folder))
        experiment.check_law(experiment.law)
        return experiment

    @classmethod
    def resolve(cls, settings: Mapping[str, Any], folder: Path = Path()) -> "Experiment":
        """The same, without asking whether the law suits the model."""
        return cls._resolve(settings, folder, None)

    @classmethod
    def _resolve(cls, settings: Mapping[str, Any], folder: Path, run: object) -> "Experiment":
        if callable(settings.get("plant")):
            raise InputError(
                "an experiment is stored with its run, so its plant cannot be a function. Pass "
                "that to hilctl.run as plant=, or to Run.step."
            )
        file = convert(plain(dict(settings)), _File, "")
        law = resolve_law({"kind": DEFAULT_LAW} | file.law)
        for kind, preset in file.presets.items():
            resolve_law({**preset, "kind": kind}, f"presets.{kind}")
        model = open_model(file.model, folder, "model")
        if isinstance(model, UnknownModel) and model.outputs == 1 and model.feedback is None:
            model = model.with_outputs(count_outputs(file.reference, model.ts, folder))
        if file.controller is not None:
            model = closed(model, file.controller, folder, model.ts)
        stable(model, "model" if file.controller is None else "controller", file.periodic)
        if run is not None and is_stored(file.plant):
            plant = stored_plant(file.plant, run)
        else:
            plant = resolve_plant(file.plant, file.model, model, folder, file.controller)
        ratio = rate_ratio(model.ts, plant["ts"])
        reference = build_reference(
            file.reference, plant["ts"], model.outputs, folder, periodic=file.periodic
        )
        if len(reference) <= ratio:
            raise InputError("the reference must last for at least two of the model's samples.")
        if file.periodic:
            check_length(
                len(reference) * (file.settle_periods + 1), "the trial, with its settling,"
            )
            if len(reference) % ratio:
                raise InputError(
                    f"a period of {len(reference)} samples is no whole number of the model's, "
                    f"each of which is {ratio} of them."
                )
        opened = model.feedback.plant if model.feedback else model
        late = opened.lags.max() * ratio if isinstance(opened, DelayedModel) else 0
        if late >= len(reference) and not file.periodic:
            raise InputError(
                f"model.delay is {late * plant['ts']:g} s, so the input reaches no output within "
                f"the trial's {len(reference) * plant['ts']:g} s. The delay is in seconds."
            )
        efforts = opened.inputs if model.feedback else 0
        file.limits.check(model.inputs, model.outputs, efforts)
        file.channels.check(model.inputs, model.outputs)
        if run is None and file.limits.rest > LONGEST_WAIT:  # a run that holds one still opens
            raise InputError(
                f"limits.rest is {file.limits.rest:g} s, and may be at most {LONGEST_WAIT:g} s."
            )
        first_input, remarks = build_first_input(
            file.first_input, reference, plant["ts"], model.inputs, folder, periodic=file.periodic
        )
        experiment = cls(
            name=file.name,
            trials=file.trials,
            seed=file.seed,
            model=model,
            reference=reference,
            points=file.points,
            first_input=first_input,
            input=resolve_input(file.input),
            plant=plant,
            law=law,
            presets=file.presets,
            rates=file.rates,
            limits=file.limits,
            guard=file.guard,
            study=file.study,
            periodic=file.periodic,
            settle_periods=file.settle_periods,
            channels=file.channels,
            input_before=file.input_before,
            moves=file.moves,
            remarks=[*file.remarks, *remarks],
            carry=file.carry,
        )
        if file.input_before is not None and len(file.input_before) != model.inputs:
            raise InputError(f"input_before needs {model.inputs} numbers.")
        if file.carry is None:
            return experiment
        with located("carry"), Results(folder / file.carry.run) as results:
            old = cls.from_run(results.settings, file.carry.run)
            sides = (Side(each.trial_map, each.input, each.moves) for each in (old, experiment))
            changes = carried(file.carry, results, *sides)
        if "first_input" not in changes:
            changes["remarks"] += experiment.remarks
        return replace(experiment, **changes)

    def __repr__(self) -> str:
        return described(f'Experiment "{self.name}"', self._outline())

    def _outline(self) -> dict[str, str]:
        period = quantity(self.ts, "s")
        unlimited = to_table(Limits())
        limits = [name for name, value in to_table(self.limits).items() if value != unlimited[name]]
        return {
            "trials": f"{self.trials}, of {len(self.reference)} samples {period} apart",
            "channels": str(self.task.channels),
            "model": type(self.model).__name__,
            "plant": self.plant["kind"],
            "law": self.law["kind"],
            "limits": ", ".join(limits) or "none",
        }

    @property
    def ts(self) -> float:
        """The plant's sample period."""
        return float(self.plant["ts"])

    @cached_property
    def task(self) -> Task:
        model, samples = self.model, len(self.reference)
        horizon = PERIODIC if self.periodic else FINITE
        rates = Resampler(samples, rate_ratio(model.ts, self.ts), self.rates, horizon)
        reference = rates.sampled(self.reference)
        first = np.tile(model.u0, (samples, 1)) if self.first_input is None else self.first_input
        space, before = None, first[0]
        if self.input:
            with located("input"):
                form = build_input(self.input)
                space = form.space(reference, model.ts, horizon, rates.sampled(first))
            before = space.before
        return Task(
            plant_reference=self.reference,
            plant_ts=self.ts,
            ts=model.ts,
            rates=rates,
            u0=model.u0,
            before=before if self.input_before is None else np.array(self.input_before),
            first_input=self.first_input,
            points=self._point_samples(len(reference)) if self.points else None,
            space=space,
            limits_table=self.limits,
            lead_in=self._lead_in,
            channels=self.channels.filled(model.inputs, model.outputs),
        )

    @cached_property
    def trial_map(self) -> TrialMap:
        return lift(self.model, self.task)

    @property
    def _lead_in(self) -> float:
        """Whoever plays a periodic task by hand also brings the machine into it."""
        if not self.periodic:
            return 0
        return np.inf if self.plant["kind"] == MANUAL else self.settle_periods * len(self.reference)

    @property
    def setup(self) -> Setup:
        """In a periodic task, a driven plant gets the settling periods and the one that counts."""
        reference, period = self.reference, None
        if self.periodic:
            reference, period = np.tile(reference, (self.settle_periods + 1, 1)), len(reference)
        return Setup(
            self.ts, reference, self.model.inputs, self.limits.for_plant(), self.seed, period
        )

    def connect(self) -> AbstractContextManager[Plant]:
        """The experiment's plant, open for `Run.step`, and made safe when the block ends.

        Hardware is refused while it has another owner, and `hilctl safe` ends its trials.
        """
        return occupying(build_plant(self.plant), self.setup)

    def check_law(self, law: Table) -> None:
        self.check_force(law)
        check_law(law, self.trial_map)

    def check_force(self, law: Table, plant: Plant | None = None) -> None:
        """A run's plant is not loaded to ask, so `Run.step` asks again with the one it drives."""
        if not law.get("force"):
            return
        if plant is None and self.plant["kind"] != MANUAL and not is_stored(self.plant):
            plant = build_plant(self.plant)
        if getattr(plant, "hardware", False):
            raise InputError("law.force is for simulation, and this plant is hardware.")

    def to_settings(self) -> Table:
        """Plain data and arrays, from which `resolve` makes the same experiment."""
        settings = {name: getattr(self, name) for name in self.__dataclass_fields__}
        del settings["carry"]
        for name in ("input_before", "moves", "remarks"):
            if not settings[name]:
                del settings[name]
        names = ("rates", "limits", "guard", "study", "channels")
        tables = {name: to_table(settings[name]) for name in names}
        return settings | tables | {"model": self.model.to_table()}

    def _point_samples(self, samples: int) -> Array:
        places = np.array(self.points) / self.model.ts
        for time, place in zip(self.points, places, strict=True):
            if abs(place - round(place)) > 0.01 or not 0 < round(place) < samples:
                raise InputError(
                    f"points has {time:g} s, but each must be a multiple of the model's ts, "
                    f"{self.model.ts:g}, from that to {(samples - 1) * self.model.ts:g}."
                )
        return np.unique(np.rint(places).astype(int))
