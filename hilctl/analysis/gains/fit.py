"""From runs of one machine to its feedforward."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from hilctl.analysis.gains.feedforward import Feedforward
from hilctl.analysis.gains.hal_gains import HalGains, Presets, hal_gains, presets_of
from hilctl.analysis.gains.words import undetermined
from hilctl.errors import InputError, located, suggest
from hilctl.experiment.experiment import Experiment
from hilctl.journal.results import Results
from hilctl.learning.loops import means_the_same
from hilctl.learning.moves import Move, moves_of
from hilctl.learning.new_move import SIMPLEST_FIRST, extent_of
from hilctl.learning.term_fit import TermFit
from hilctl.learning.threads import one_thread
from hilctl.task.terms import FUNCTIONS, Gains, Term, terms_of

Source = str | Path | Results


def feedforward(runs: Source | Sequence[Source], terms: Sequence[str] | None = None) -> Feedforward:
    """Fit gains to the best input of each run, and to the moves that it was carried over from.

    `terms` names functions, such as "velocity", or single gains, such as "u1_velocity2". By
    default the data choose them.
    """
    sources = [runs] if isinstance(runs, str | Path | Results) else list(runs)
    if not sources:
        raise InputError("give at least one run.")
    with one_thread(), np.errstate(all="ignore"):
        experiments, moves, presets = _read(sources)
        last = experiments[-1]
        inputs, outputs = last.model.inputs, last.model.outputs
        candidates, named = _candidates(terms, inputs, outputs)
        # A held input comes half a sample late, which terms at the plant's own rate do not.
        rates = last.task.rates
        advance = (rates.ratio - rates.samples_a_step) / (2 * rates.ratio)
        fit = TermFit(moves, candidates, required=named, advance=advance)
        if not np.isfinite([*fit.gains.values(), *fit.rms_errors]).all():
            raise InputError("the fit is not finite, since the model diverges along these moves.")
        gains = Gains(
            ts=last.ts,
            u0=last.task.u0.tolist(),
            gains={term.name(inputs, outputs): gain for term, gain in fit.gains.items()},
            margins={term.name(inputs, outputs): each for term, each in fit.margins.items()},
            fitted_on=extent_of(moves),
        )
        channels = last.channels.filled(inputs, outputs)
        notes = undetermined(fit, channels)
    refit = partial(hal_gains, experiments, moves, presets, None if terms is None else candidates)
    return Feedforward(
        gains, channels, fit.rms_errors.tolist(), notes, len(moves), last.task.horizon, refit
    )


def feedforward_for_hal(runs: Sequence[Source], terms: Sequence[str] | None = None) -> HalGains:
    """The gains that `Feedforward.save` writes to a .hal."""
    with one_thread(), np.errstate(all="ignore"):
        experiments, moves, presets = _read(runs)
    model = experiments[-1].model
    asked = None if terms is None else _candidates(terms, model.inputs, model.outputs)[0]
    return hal_gains(experiments, moves, presets, asked)


def _read(sources: Sequence[Source]) -> tuple[list[Experiment], list[Move], list[Presets]]:
    experiments: list[Experiment] = []
    moves: list[Move] = []
    presets: list[Presets] = []
    for source in sources:
        with ExitStack() as stack:
            results = (
                source if isinstance(source, Results) else stack.enter_context(Results(source))
            )
            name = results.path or "the run"
            experiment = Experiment.from_run(results.settings, name)
            with located(name):
                for difference in _differences(experiments[0], experiment) if experiments else ():
                    raise InputError(
                        f"it has {difference} than the first run, so its machine is another."
                    )
                found = moves_of(results, experiment.trial_map, experiment.moves)
                presets.append(presets_of(results.signals(results.best().trial)))
        experiments.append(experiment)
        # A run and one that was carried over from it both hold its move.
        moves += [new for new in found if not any(np.array_equal(new.u, old.u) for old in moves)]
    return experiments, moves, presets


def _differences(first: Experiment, other: Experiment) -> Iterator[str]:
    if (first.model.inputs, first.model.outputs) != (other.model.inputs, other.model.outputs):
        yield "other channels"
    if (first.ts, first.model.ts) != (other.ts, other.model.ts):
        yield "another sample period"
    if not means_the_same(first.model, other.model):
        yield "its input at another place in the loop"


def _candidates(
    names: Sequence[str] | None, inputs: int, outputs: int
) -> tuple[list[Term], list[Term] | None]:
    """The terms that may be kept, simplest first, and those of them that were named one by one."""
    every = terms_of(SIMPLEST_FIRST, inputs, outputs)
    if names is None:
        return every, None
    names = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    single = {term.name(inputs, outputs): term for term in every}
    if not names:
        raise InputError(f"name at least one term: {', '.join(FUNCTIONS)}.")
    for name in names:
        if name not in single and name not in FUNCTIONS:
            raise InputError(f'"{name}" is no term. {suggest(name, [*FUNCTIONS, *single])}')
    named = [single[name] for name in names if name in single]
    return [term for term in every if term.function in names or term in named], named
