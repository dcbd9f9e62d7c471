"""How often, and how fast, a law converges as the truth moves away from the model."""

import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hilctl.analysis.study_results import Study
from hilctl.errors import HilctlError, InputError, LimitError, PlantError, RunStopped, SolverError
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant
from hilctl.experiment.study_table import StudyPlan
from hilctl.laws.catalog import change_law, resolve_law
from hilctl.loop.run import Run
from hilctl.plant.protocol import MANUAL, connected
from hilctl.settings import convert
from hilctl.signals.signal import Array
from hilctl.terminal import guard_streams

_BATCH = 10
_MAX_FIGURES = 20_000_000


def study(
    experiment: Experiment,
    laws: Sequence[str] = (),
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[int], object] = lambda runs: None,
    **plan: float,
) -> Study:
    """Run each law on random truths. `plan` overrides keys of the experiment's `[study]` table.

    It starts child processes, so a script must call it under `if __name__ == "__main__":`.
    """
    chosen = convert(asdict(experiment.study) | plan, StudyPlan, "study")
    names = list(dict.fromkeys(laws or [experiment.law["kind"]]))
    if len(names) * chosen.bins * chosen.per_bin * chosen.trials > _MAX_FIGURES:
        raise InputError(f"a study is limited to {_MAX_FIGURES:,} trials in all.")
    variants = [_variant(experiment, law, chosen) for law in names]
    nominal = _numbers(variants[0].plant["parameters"])
    errors, seeds = _draw(chosen, len(nominal), experiment.seed)
    truths = np.array(list(nominal.values())) * (1 + errors)

    nrmse = np.empty((len(names), len(truths), chosen.trials))
    packed = [pickle.dumps(variant.to_settings()) for variant in variants]
    batches = [slice(first, first + _BATCH) for first in range(0, len(truths), _BATCH)]
    with _executor(scheduler, workers) as executor:
        tasks = {
            executor.submit(_simulate, packed[law], truths[batch], seeds[batch]): (law, batch)
            for batch, law in product(batches, range(len(names)))
        }
        try:
            for task in as_completed(tasks):
                nrmse[tasks[task]] = task.result()
                on_progress(len(task.result()))
        finally:
            for task in tasks:
                task.cancel()
    return Study(chosen, list(nominal), truths, np.linalg.norm(errors, axis=1), names, nrmse)


def _variant(experiment: Experiment, law: str, plan: StudyPlan) -> Experiment:
    """The experiment with this law, a simulated plant, and no guard to cut a divergence short."""
    settings = experiment.to_settings() | {"trials": plan.trials, "guard": {"enabled": False}}
    settings["law"] = resolve_law(change_law(experiment.law, {"kind": law}, experiment.presets))
    if experiment.plant["kind"] == MANUAL:
        settings |= {"plant": {"kind": "sim"}, "reference": experiment.task.reference}
        if experiment.first_input is not None:
            settings["first_input"] = experiment.task.rates.sampled(experiment.first_input)
    variant = Experiment.from_settings(settings)
    if build_plant(variant.plant).hardware:
        raise InputError("a study needs a simulated plant, and this one is hardware.")
    if not _numbers(variant.plant.get("parameters", {})):
        raise InputError(
            "a study varies the truth's named parameters, and this plant has none. "
            'Use plant.kind = "sim" with a Python model that names its parameters, '
            "or give an FMU's in plant.parameters."
        )
    return variant


def _numbers(parameters: Mapping[str, Any]) -> dict[str, float]:
    """An FMU may also have switches, texts and arrays, which stay as they are."""
    return {
        name: value
        for name, value in parameters.items()
        if isinstance(value, int | float) and not isinstance(value, bool)
    }


def _draw(plan: StudyPlan, count: int, seed: int) -> tuple[Array, list[int]]:
    """Each truth's relative errors and noise seed, which depend on its place in the study alone."""
    errors, seeds = [], []
    for place in product(range(plan.bins), range(plan.per_bin)):
        rng = np.random.default_rng([seed, *place])
        direction = rng.uniform(-1, 1, count)
        size = plan.max_error * (place[0] + rng.random()) / plan.bins
        errors.append(size * direction / np.linalg.norm(direction))
        seeds.append(int(rng.integers(2**63)))
    return np.array(errors), seeds


def _simulate(packed: bytes, truths: Array, seeds: Sequence[int]) -> Array:
    """The NRMSE of each trial on each truth, and NaN from the trial at which a run broke down."""
    experiment, nominal = _unpack(packed)
    nrmse = np.full((len(truths), experiment.trials), np.nan)
    # The other cores have runs of their own, and a sum's last digit depends on the threads.
    threadpool_limits(1)
    for row, values, seed in zip(nrmse, truths.tolist(), seeds, strict=True):
        varied = dict(zip(_numbers(nominal.parameters), values, strict=True))
        plant = replace(nominal, parameters={**nominal.parameters, **varied})
        with Run.create(experiment) as run, connected(plant, replace(experiment.setup, seed=seed)):
            run.estimating = False
            with suppress(LimitError, PlantError, RunStopped, SolverError):
                for _ in range(experiment.trials):
                    run.step(plant)
            row[: run.trials] = [record.nrmse for record in run.history()]
    return nrmse


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> tuple[Experiment, Any]:
    experiment = Experiment.resolve(pickle.loads(packed))
    return experiment, build_plant(experiment.plant)


def _begin_worker() -> None:
    guard_streams()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle


@contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers or cores, context, _begin_worker) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs dask: pip install "dask[distributed]".') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HilctlError(f"no dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
