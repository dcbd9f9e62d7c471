"""What the estimate tells the operator. A topic comes up again only when it has changed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import fft

from hilctl.estimation.bands import power
from hilctl.estimation.estimate import Estimate, has_few_samples
from hilctl.estimation.estimator import News
from hilctl.estimation.nuisance import Nuisance
from hilctl.estimation.output import Output
from hilctl.estimation.parameters import Fit
from hilctl.estimation.start import FEWEST_PAIRS
from hilctl.estimation.tuning import NEGLIGIBLE, SIGNIFICANT
from hilctl.signals.signal import Array, Signal, column_names
from hilctl.task.channels import Channel

_EVENTS = {
    "surprise": "This trial is far from its prediction, and the new input does not explain that. "
    "The estimate leaves it out until the next trial shows whether it repeats.",
    "disturbance": "Trial {0} had a disturbance that did not repeat, such as a bump. The estimate "
    "leaves it out.",
    "change": "The machine changed at trial {0}, and has stayed that way. Earlier trials no longer "
    "count as the best.",
}
# For how many trials in a row a finding must hold before it is said.
_CONFIRMED = 2
# A model commonly lacks a sample or two of delay, which is no news.
_LAG_SAMPLES = 3
_LISTED = 4
# Nor is a gain that is off by under this share, or a jitter of under so many samples.
_GAIN_ERROR = 0.25
_JITTER_SAMPLES = 0.25
# A nuisance is named if it has this share of all that does not repeat.
_FAIR_SHARE = 0.25
# A lag is named if it leaves under this share of what a plain gain leaves of the correction.
_LAG_FIT = 0.25
# An output has not moved if it changed by under so many times the noise's power.
_STILL = 4.0
# An error under this share of its task's size is that of the arithmetic.
_ROUNDING = 1e-12


def notes(news: News) -> list[str]:
    """It keeps in the belief what has been said."""
    estimate = news.estimate
    belief = estimate.belief
    given = estimate.given.model
    said = [_spikes(news, given.ts)] if len(news.spikes) else []
    said += [_EVENTS[event.kind].format(event.trial) for event in news.events]
    text = _parameters(news.fit, given.parameters) if news.fit else ""
    if text and text != belief.said.get("fit"):
        said.append(text)
        belief.said["fit"] = text
    if belief.suspect is not None:
        return said
    found = _findings(estimate)
    belief.held = {topic: belief.held.get(topic, 0) + 1 for topic, text in found.items() if text}
    if any(event.kind == "change" for event in news.events):
        belief.said.pop("end", None)
    for topic, trials in belief.held.items():
        if trials >= _CONFIRMED and topic not in belief.said:
            said.append(belief.said.setdefault(topic, found[topic]))
    return said


def _findings(estimate: Estimate) -> dict[str, str]:
    """What holds now, by topic. With few samples the noise is unknown, and all else rests on it."""
    if has_few_samples(estimate.given.task):
        return {"end": _exact(estimate)}
    drift = _drift(estimate)
    found = _nuisances(estimate) | _response(estimate) | _silences(estimate) | _offsets(estimate)
    return found | {"drift": drift, "end": "" if drift else _exact(estimate) or _end(estimate)}


def _channel(estimate: Estimate, index: int) -> Channel:
    """An output that the user has not named goes by its number."""
    outputs = estimate.given.model.outputs
    title = column_names("y", outputs)[index]
    channel = estimate.given.task.channels.within(title)
    if channel.name != title:
        return replace(channel, name=f"the output {channel.name}")
    return replace(channel, name=f"output {index + 1}" if outputs > 1 else "the output")


def _name(estimate: Estimate, index: int) -> str:
    """At the start of a sentence."""
    name = _channel(estimate, index).name
    return name[0].upper() + name[1:]


def _size(estimate: Estimate, powers: Array, roughly: str = "") -> str:
    """Of an error with these powers in the scaled outputs: in each one's unit, if all have one."""
    channels = estimate.given.task.channels.outputs
    if not (channels and all(channel.unit for channel in channels)):
        return f"an NRMSE of {roughly}{estimate.nrmse(powers):.2g}"
    sizes = np.sqrt(powers) * estimate.evidence.scales
    pairs = zip(channels, sizes, strict=True)
    return f"an RMS of {roughly}" + ", ".join(
        f"{each.show(size, 2)} on {each.name}" for each, size in pairs
    )


def _topic(words: str, index: int) -> str:
    return f"{words} {index}" if index else words


def _spikes(news: News, ts: float) -> str:
    times = ", ".join(f"{sample * ts:g}" for sample in news.spikes[:_LISTED])
    more = f" and {len(news.spikes) - _LISTED} more" if len(news.spikes) > _LISTED else ""
    return (
        f"The output has a spike at t = {times} s{more}, as from a sensor's glitch. "
        "The estimate uses the samples around it."
    )


def _parameters(fit: Fit, were: Mapping[str, float]) -> str:
    moved = {
        n: abs(v / were[n] - 1) if were[n] else float(v != 0)
        for n, v in fit.model.parameters.items()
    }
    names = [name for name in sorted(moved, key=lambda n: -moved[n]) if moved[name] > NEGLIGIBLE]
    if not names:
        return ""
    known = [
        f"{name} = {found.value:.3g} ± {found.margin:.1g} (was {were[name]:.3g})"
        for name in names
        if (found := fit.estimates[name]).margin is not None
    ]
    vague = [name for name in names if fit.estimates[name].margin is None]
    sentences = [f"Refitted {_listed(known)}."] if known else []
    if vague:
        sentences.append(
            f"Refitted {_listed(vague)} to match the trials, but "
            f"{'their true values are' if vague[1:] else 'its true value is'} not determined."
        )
    return " ".join(sentences)


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED] + ["…"] * (len(items) > _LISTED))


def _nuisances(estimate: Estimate) -> dict[str, str]:
    found = {}
    for index, output in enumerate(estimate.posterior.outputs):
        for each, sizes, rms in _notable(output):
            hertz = each.frequency / estimate.given.task.ts
            size = _channel(estimate, index).show(rms * estimate.evidence.scales[index], 2)
            text = _nuisance(each, sizes, size, hertz)
            name = _name(estimate, index)
            found[f"{each.kind} {index} {hertz:.2g}"] = f"{name} {text}. No input can cancel that."
    return found


def _notable(output: Output) -> Iterator[tuple[Nuisance, Array, float]]:
    """Each nuisance that is a fair part of all that does not repeat, and any start, however brief.

    With it come its sizes, as (trials, shapes), and the RMS by which it varies.
    """
    edges = np.cumsum([len(each.shapes) for each in output.nuisances])
    for each, sizes in zip(output.nuisances, np.split(output.sizes, edges, axis=1), strict=False):
        spread = np.cov(sizes, rowvar=False) * (each.shapes @ each.shapes.T)
        rms = float(np.sqrt(spread.sum() / each.shapes.shape[1]))
        if each.kind == "start":
            is_notable = len(sizes) > FEWEST_PAIRS
        else:
            is_slight = each.kind == "shift" and np.std(sizes) < _JITTER_SAMPLES
            is_notable = rms**2 > _FAIR_SHARE * output.noise_power and not is_slight
        if is_notable:
            yield each, sizes, rms


def _nuisance(nuisance: Nuisance, sizes: Array, rms: str, hertz: float) -> str:
    return {
        "line": f"has a hum at {hertz:.3g} Hz, of {rms} RMS, that does not repeat",
        "shift": f"shifts in time by about {np.std(sizes, ddof=1):.2g} samples from trial to "
        "trial, as with jitter of the trigger",
        "offset": f"has an offset that varies by about {rms} from trial to trial",
        "start": "begins in another state in each trial",
    }[nuisance.kind]


def _response(estimate: Estimate) -> dict[str, str]:
    """The correction's gain and delay, at the frequencies of the largest step."""
    belief, task = estimate.belief, estimate.given.task
    if belief.filter is None or not belief.steps:
        return {}
    if estimate.given.model.outputs > 1 or task.points is not None:
        return {}
    if belief.count > 1 + _CONFIRMED:  # the small steps that follow show friction more than gain
        return {}
    size = 2 * task.samples
    largest = max((estimate.evidence.step(*pair).expected for pair in belief.steps), key=power)
    weights = np.abs(fft.rfft(np.diff(largest[:, 0]), size)) ** 2
    if not weights[1:].any():
        return {}
    h = estimate.correction.response(size)[:, 0, 0]
    angles = 2 * np.pi * fft.rfftfreq(size)
    gain = np.average(np.abs(h), weights=weights) * np.sign(estimate.correction.gain)
    lag = -np.sum(weights * np.angle(h / gain)) / np.sum(weights * angles)
    left_by_lag = weights @ np.abs(h / gain - np.exp(-1j * angles * lag)) ** 2
    left_by_gain = weights @ np.abs(h / gain - 1) ** 2
    found = {}
    if abs(gain - 1) > _GAIN_ERROR:
        found["gain"] = f"The machine responds {gain:.2g} times as strongly as the model."
    if abs(lag) >= _LAG_SAMPLES and left_by_lag < _LAG_FIT * left_by_gain:
        found["lag"] = (
            f"The output comes about {abs(lag):.0f} samples {'later' if lag > 0 else 'sooner'} "
            "than the model expects. Either the model's delay is wrong, or the recording is "
            "shifted against the input, as by a late or early trigger. In that case the true "
            "motion will be off by as much, however small the measured error."
        )
    return found


def _silences(estimate: Estimate) -> dict[str, str]:
    numbers, noise = estimate.posterior.numbers, estimate.noise_powers
    if len(numbers) < 2:
        return {}
    left = estimate.posterior.repeating(numbers[-1]).powers

    def ignores(asked: Signal, measured: Signal) -> Array:
        is_still = np.mean(measured**2, axis=0) <= _STILL * noise
        return is_still & (np.minimum(np.mean(asked**2, axis=0), left) >= SIGNIFICANT**4 * noise)

    step = estimate.evidence.step(*numbers[-2:])
    is_silent = ignores(estimate.correction(step.expected), step.measured)
    # The correction soon expects nothing of one dead output among several.
    whole = estimate.evidence.step(numbers[0], numbers[-1])
    is_silent |= ignores(estimate.correction.gain * whole.expected, whole.measured)
    return {
        _topic("silence", index): f"{_name(estimate, index)} does not follow changes of the input. "
        "Is all connected, and within range?"
        for index in np.flatnonzero(is_silent).tolist()
    }


def _drift(estimate: Estimate) -> str:
    if not estimate.drift:
        return ""
    posterior = estimate.posterior
    now = posterior.repeating(posterior.numbers[-1]).error
    ahead = posterior.repeating(posterior.numbers[-1], ahead=True).error
    size = _size(estimate, np.mean((ahead - now) ** 2, axis=0), "about ")
    return f"The machine drifts: each trial adds {size}."


def _offsets(estimate: Estimate) -> dict[str, str]:
    task, evidence, numbers = estimate.given.task, estimate.evidence, estimate.posterior.numbers
    if task.points is not None or task.horizon.periodic or len(numbers) < 3:
        return {}
    errors = np.array([evidence.error(n)[0] for n in numbers])
    outputs = np.array([evidence.expected(n)[0] for n in numbers])
    distances = np.abs(errors.mean(axis=0))
    noise = np.maximum(errors.std(axis=0), np.sqrt(estimate.noise_powers))
    is_off = np.abs(errors).min(axis=0) > SIGNIFICANT * noise
    is_fixed = np.ptp(outputs, axis=0) < NEGLIGIBLE * distances
    if not estimate.given.model.has_states:
        # A response that was fitted has a little feedthrough, whatever the machine.
        is_fixed |= errors.var(axis=0) < _STILL * estimate.noise_powers
    found = {}
    for index in np.flatnonzero(is_off & is_fixed).tolist():
        channel = _channel(estimate, index)
        where = f" in {channel.name}" if len(distances) > 1 else ""
        distance = channel.show(distances[index] * evidence.scales[index], 2)
        found[_topic("offset at the start", index)] = (
            f"Each trial starts {distance} away from the "
            f"reference{where}, before any input can act. Either the reference starts away from "
            "the machine, or the sensor has an offset. In that case the true motion will be off by "
            "as much."
        )
    return found


def _exact(estimate: Estimate) -> str:
    error = estimate.evidence.error(estimate.belief.window[-1])
    sizes = estimate.given.task.sizes / estimate.evidence.scales
    is_exact = np.all(np.mean(error**2, axis=0) < (_ROUNDING * sizes) ** 2)
    return "The error is down to rounding." if is_exact else ""


def _end(estimate: Estimate) -> str:
    """A hum is as strong in every trial. Any other nuisance leaves no level to quote."""
    kinds = {each.kind for output in estimate.posterior.outputs for each, *_ in _notable(output)}
    if kinds - {"line"} or not estimate.is_down_to_noise:
        return ""
    return f"The error is down to the noise, {_size(estimate, estimate.noise_powers)}."
