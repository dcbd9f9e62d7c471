"""What the estimate tells the operator. A topic comes up again only when it has changed."""

import numpy as np
from scipy import fft

from hilctl.estimation.bands import power
from hilctl.estimation.estimate import Estimate
from hilctl.estimation.estimator import News
from hilctl.estimation.parameters import Fit
from hilctl.estimation.tuning import CLEARLY, NEGLIGIBLE, SIGNIFICANT
from hilctl.optimal.lifted import Lifted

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


def notes(news: News, nominal: Lifted) -> list[str]:
    """It keeps in the belief what has been said."""
    estimate = news.estimate
    belief = estimate.belief
    said = [_spikes(news, nominal.model.ts)] if len(news.spikes) else []
    said += [_EVENTS[event.kind].format(event.trial) for event in news.events]
    if news.fit and (text := _parameters(news.fit, nominal)) not in ("", belief.said.get("fit")):
        said.append(text)
        belief.said["fit"] = text
    if belief.suspect is not None:
        return said
    drift = _drift(estimate)
    found = _nuisances(estimate) | _response(estimate)
    found |= {
        "drift": drift,
        "silence": _silence(estimate),
        "offset at the start": _offset(estimate),
    }
    found |= {"end": "" if drift else _end(estimate)}
    belief.held = {topic: belief.held.get(topic, 0) + 1 for topic, text in found.items() if text}
    if any(event.kind == "change" for event in news.events):
        belief.said.pop("end", None)
    for topic, trials in belief.held.items():
        if trials >= _CONFIRMED and topic not in belief.said:
            said.append(belief.said.setdefault(topic, found[topic]))
    return said


def _spikes(news: News, ts: float) -> str:
    times = ", ".join(f"{sample * ts:g}" for sample in news.spikes[:_LISTED])
    more = f" and {len(news.spikes) - _LISTED} more" if len(news.spikes) > _LISTED else ""
    return (
        f"The output has a spike at t = {times} s{more}, as from a sensor's glitch. "
        "The estimate uses the samples around it."
    )


def _parameters(fit: Fit, nominal: Lifted) -> str:
    were = nominal.model.parameters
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
    """Only those that are a fair part of all that does not repeat."""
    found, outputs = {}, estimate.posterior.outputs
    for index, output in enumerate(outputs):
        name, first = f"Output {index + 1}" if outputs[1:] else "The output", 0
        for each in output.nuisances:
            sizes = output.sizes[:, first : (first := first + len(each.shapes))]
            spread = np.cov(sizes, rowvar=False) * (each.shapes @ each.shapes.T)
            rms = float(np.sqrt(spread.sum() / each.shapes.shape[1]))
            hertz = each.frequency / estimate.evidence.model.model.ts
            texts = {
                "line": f"has a hum at {hertz:.3g} Hz, of {rms:.2g} RMS, that does not repeat",
                "shift": f"shifts in time by about {np.std(sizes, ddof=1):.2g} samples from trial "
                "to trial, as with jitter of the trigger",
                "offset": f"has an offset that varies by about {rms:.2g} from trial to trial",
                "start": "begins in another state in each trial",
            }
            is_slight = each.kind == "shift" and CLEARLY * np.std(sizes) < 1
            if CLEARLY * rms**2 > output.noise_power and not is_slight:
                topic = f"{each.kind} {index} {hertz:.2g}"
                found[topic] = f"{name} {texts[each.kind]}. No input can cancel that."
    return found


def _response(estimate: Estimate) -> dict[str, str]:
    """The correction's gain and delay, at the frequencies of the largest step."""
    model, belief = estimate.evidence.model, estimate.belief
    if belief.filter is None:
        return {}
    if model.model.outputs > 1 or model.points is not None or not belief.steps:
        return {}
    if belief.count > 1 + _CONFIRMED:  # the small steps that follow show friction more than gain
        return {}
    size, steps = (
        2 * model.samples,
        [estimate.evidence.step(*pair).expected for pair in belief.steps],
    )
    weights = np.abs(fft.rfft(np.diff(max(steps, key=power)[:, 0]), size)) ** 2
    if not weights[1:].any():
        return {}
    h, angles = estimate.correction.response(size)[:, 0, 0], 2 * np.pi * fft.rfftfreq(size)
    gain = np.average(np.abs(h), weights=weights) * np.sign(estimate.correction.gain)
    lag, found = -np.sum(weights * np.angle(h / gain)) / np.sum(weights * angles), {}
    with_lag, without = (
        weights @ np.abs(h / gain - np.exp(-1j * angles * t)) ** 2 for t in (lag, 0)
    )
    if abs(gain - 1) > 1 / CLEARLY:
        found["gain"] = f"The machine responds {gain:.2g} times as strongly as the model."
    if abs(lag) >= _LAG_SAMPLES and CLEARLY * with_lag < without:
        found["lag"] = (
            f"The output comes about {abs(lag):.0f} samples {'later' if lag > 0 else 'sooner'} "
            "than the model expects. Either the model's delay is wrong, or the recording is "
            "shifted against the input, as by a late or early trigger. In that case the true "
            "motion will be off by as much, however small the measured error."
        )
    return found


def _silence(estimate: Estimate) -> str:
    if len(numbers := estimate.posterior.numbers) < 2:
        return ""
    step, noise = estimate.evidence.step(*numbers[-2:]), estimate.posterior.noise_power
    left = estimate.posterior.repeating(numbers[-1]).power
    expected = min(power(estimate.correction(step.expected)), left)
    if power(step.measured) > CLEARLY * noise or expected < SIGNIFICANT**4 * noise:
        return ""
    return "The output does not follow changes of the input. Is all connected, and within range?"


def _drift(estimate: Estimate) -> str:
    size = estimate.nrmse(estimate.drift)
    return f"The machine drifts: each trial adds an NRMSE of about {size:.2g}." if size else ""


def _offset(estimate: Estimate) -> str:
    model, posterior = estimate.evidence.model, estimate.posterior
    if model.points is not None or model.periodic or len(posterior.numbers) < 3:
        return ""
    errors = np.array([estimate.evidence.error(n)[0] for n in posterior.numbers])
    outputs = np.array([estimate.evidence.expected(n)[0] for n in posterior.numbers])
    noise = np.maximum(errors.std(axis=0), np.sqrt([out.noise_power for out in posterior.outputs]))
    stuck = np.flatnonzero(
        (np.abs(errors).min(axis=0) > SIGNIFICANT * noise) & ~np.ptp(outputs, axis=0).astype(bool)
    )
    if not len(stuck):
        return ""
    return (
        f"Each trial starts {abs(errors[:, stuck[0]].mean()):.2g} away from the reference, before "
        "any input can act. Either the reference starts away from the machine, or the sensor has "
        "an offset. In that case the true motion will be off by as much."
    )


def _end(estimate: Estimate) -> str:
    latest, noise = estimate.belief.window[-1], estimate.posterior.noise_power
    if estimate.nrmse(power(estimate.evidence.error(latest))) < 1e-12:
        return "The error is down to rounding."
    if CLEARLY * estimate.posterior.repeating(latest).power < noise:
        return f"The error is down to the noise, an NRMSE of {estimate.nrmse(noise):.2g}."
    return ""
