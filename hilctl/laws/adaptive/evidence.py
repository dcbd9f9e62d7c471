"""What the trials so far say about the machine: its parameters, its correction and its noise."""

from functools import cache

import numpy as np

from hilctl.estimation.input_error import fit_input_error
from hilctl.estimation.parameters import fit_parameters
from hilctl.laws.adaptive.correction import Correction
from hilctl.laws.adaptive.memory import Memory
from hilctl.laws.adaptive.noise import Noise
from hilctl.optimal.anchor import anchored, is_unstable
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Trial
from hilctl.signals.signal import Signal

_KEPT = 6


class Evidence:
    """Making one takes in the latest trial, and brings the memory up to date."""

    def __init__(self, model: Lifted, history: History, memory: Memory, *, refit: bool) -> None:
        self.trial, self._memory = cache(history.recall), memory
        self.model = model.corrected(model.model.with_parameters(memory.parameters))
        self.correction = (
            Correction(np.array(memory.taps), np.array(memory.sizes))
            if memory.taps
            else Correction.none(model.model.outputs)
        )
        self.unstable = model.space is None and is_unstable(model)
        self._outputs: dict[int, Signal] = {}
        self._white = Noise.white(history.latest.y[model.rows])

        latest, telling = history.latest.number, memory.telling_next
        if memory.base is not None:
            memory.recent = [*memory.recent[-3:], (memory.base, latest)]
            if telling:
                memory.telling = [*memory.telling[1 - _KEPT :], (memory.base, latest)]
        self.refitted = refit and bool(model.model.parameters) and (memory.trials < 3 or telling)
        # Later fits grow rarer: by then the correction is what is still changing.
        self.refitted &= memory.trials < 5 or memory.trials >= 1.5 * memory.refitted_at
        if self.refitted:
            self._refit(model, latest)
        if self.unstable:
            self.model = fit_input_error(self.model, self._records(latest))
        if self.refitted or not memory.gains:
            self._measure_scales(history.latest.u)
        self._anchor(history.latest)
        if not self.unstable and memory.telling and (telling or self.refitted):
            self._correct()
        self.noise = self._white if self.unstable else self._noise()

    def learn_from(self, first: int, second: int) -> None:
        if (first, second) not in self._memory.telling:
            self._memory.telling = [*self._memory.telling[1 - _KEPT :], (first, second)]
            self._correct()

    def expected(self, number: int) -> Signal:
        """The model's output for a trial's input."""
        if number not in self._outputs:
            self._outputs[number] = self.model.simulate(self.trial(number).u)
        return self._outputs[number]

    def _correct(self) -> None:
        steps = [self._step(*pair) for pair in self._memory.telling]
        static = self.model.points is not None
        self.correction = Correction.fit(steps, self._noise().spectrum.mean(axis=0), static=static)
        self._memory.taps = self.correction.taps.tolist()
        self._memory.sizes = self.correction.sizes.tolist()

    def _step(self, first: int, second: int) -> tuple[Signal, Signal]:
        """The change of the output that the model expects between two trials, and the measured."""
        expected = np.nan_to_num(
            self.expected(second) - self.expected(first), nan=0, posinf=0, neginf=0
        )
        measured = self.trial(second).y - self.trial(first).y
        return expected[self.model.rows], measured[self.model.rows]

    def _noise(self) -> Noise:
        """Only a small step shows the noise: what a large one leaves is the model's error."""
        left = []
        for pair in self._memory.recent:
            expected, measured = self._step(*pair)
            unexplained = min(measured - self.correction(expected), measured, key=_size)
            if _size(expected) < _size(unexplained):
                left.append(unexplained)
        if not left:
            return self._white
        least = min(map(_size, left))
        return Noise.between([each for each in left if _size(each) <= 2 * least])

    def _measure_scales(self, u: Signal) -> None:
        system, memory = self.model.linearize(u), self._memory
        gains = system.gains(len(u))
        memory.gains, memory.weights = gains.tolist(), [1.0] * self.model.model.outputs
        # With inputs enough for every output, a small unit must not make one count for less.
        if 1 < len(memory.weights) <= len(gains):
            response = system.forward(np.random.default_rng(0).normal(1, 1, u.shape) / gains)
            powers = np.mean(response**2, axis=0)
            memory.weights = np.where(powers > 0, powers.max() / (powers + 1e-300), 1.0).tolist()

    def _anchor(self, trial: Trial) -> None:
        memory, noise = self._memory, self._white.variance
        miss = 0.0 if self.unstable else np.mean((trial.y - self.expected(trial.number)) ** 2)
        if self.unstable or miss > 0.01 * memory.first_error + 4 * noise:
            scales = np.array([memory.gains]), np.array([memory.weights])
            self.model = anchored(self.model, trial, *scales, noise=noise, unstable=self.unstable)
            self._outputs.clear()

    def _records(self, latest: int) -> list[tuple[Signal, Signal]]:
        memory = self._memory
        numbers = list(dict.fromkeys([latest, *(n for pair in memory.telling[::-1] for n in pair)]))
        return [(self.trial(n).u, self.trial(n).y) for n in numbers[:4]]

    def _refit(self, nominal: Lifted, latest: int) -> None:
        memory, records = self._memory, self._records(latest)
        fitted = fit_parameters(nominal, records, memory.parameters, unstable=self.unstable).model
        memory.parameters, memory.refitted_at = dict(fitted.parameters), memory.trials
        self.model = nominal.corrected(fitted)
        self._outputs.clear()


def _size(signal: Signal) -> float:
    return float(np.linalg.norm(signal))
