// A trial's signals, with a panel for each channel. The first of `trials` is the one that is shown,
// and a second one is laid under it.

import { BLUE, INK, ORANGE, RED, drawPanels, line, logarithmic, markers } from "./panels.js";

const COLOURS = [BLUE, ORANGE];
const STANDARD = ["r", "y", "e", "u"];
const AROUND_ZERO = { zeroline: true, rangemode: "tozero" };
const [TALL, SHORT] = [115, 85]; // pixels

// `zoom` gets the range of time that the user wants.
export function drawSignals(trials, range, zoom, withOthers) {
  const [data] = trials;
  const each = (name) => data.axes[name].map((_, channel) => signalPanel(trials, name, channel));
  const others = Object.keys(data.signals).filter((name) => withOthers && !STANDARD.includes(name));
  const errors = each("e");
  const panels = [
    ...each("y").flatMap((output, channel) => [output, errors[channel]]),
    ...["u", ...others].flatMap(each),
  ];
  const whole = [0, (data.samples - 1) * data.ts];
  const xaxis = { title: "Time (s)", fixedrange: false, range: range ?? whole };
  return drawPanels(
    "signals",
    panels,
    { xaxis, dragmode: "zoom" },
    {
      plotly_doubleclick: () => zoom(null),
      plotly_relayout: (changes, plot) => {
        if ("xaxis.range[0]" in changes || "xaxis.range[1]" in changes)
          zoom([...plot.layout.xaxis.range]);
      },
    },
  );
}

export function drawSpectrum(trials) {
  const { axes, f } = trials[0].spectrum;
  const height = axes.length > 1 ? TALL : 160;
  const panels = axes.map((axis, channel) => {
    const traces = trials.map(({ spectrum, record }, order) => ({
      x: spectrum.f[channel],
      y: spectrum.values[channel],
      ...look("e", record, order),
    }));
    const values = traces.flatMap((trace) => trace.y);
    return {
      title: `Error of ${axis.name}${axis.unit ? "" : ", per √Hz"}`,
      traces: traces.toReversed(),
      yaxis: logarithmic(values, height, axis),
      left: 96,
      height,
    };
  });
  const tickvals = frequencyTicks(f[0][0], f[0].at(-1));
  const formats = { tickformat: "~s", hoverformat: ".4~s" };
  return drawPanels("spectrum", panels, {
    xaxis: { title: "Frequency (Hz)", type: "log", tickvals, ...formats },
  });
}

export function drawNext({ signals: { u }, axes, limits, samples, ts }) {
  const panels = axes.u.map((axis, channel) => {
    const bounds = ["u_min", "u_max"]
      .filter((name) => limits[name] != null)
      .map((name) => ({
        name,
        x: [0, (samples - 1) * ts],
        y: Array(2).fill(axis.factor * (limits[name][channel] ?? limits[name])),
        hoverinfo: "skip",
        ...line(RED, "dash"),
      }));
    const input = { name: "u", ...scaled(u, channel, axis), ...line(BLUE), ...hover("") };
    const height = axes.u.length > 1 ? SHORT : TALL;
    return { title: titled(axis.name, axis), traces: [input, ...bounds], height };
  });
  return drawPanels("next", panels, { xaxis: { title: "Time (s)" } });
}

function signalPanel(trials, name, channel) {
  const [{ signals, axes, at_points: atPoints }] = trials;
  const having = trials.filter((trial) => trial.axes[name]?.[channel]);
  // Two trials share the unit that suits the larger.
  const [axis] = having.map((trial) => trial.axes[name][channel]).sort((a, b) => b.size - a.size);
  const traces = having.map((trial, order) => ({
    ...scaled(trial.signals[name], channel, axis),
    ...look(name, trial.record, order),
    ...(name === "e" && atPoints && { ...markers("circle", COLOURS[order]), meta: "" }),
  }));
  traces.reverse();
  const height = axes.y.length > 1 ? SHORT : TALL;
  if (name === "e") {
    const sizes = trials.map(({ record }) => record.shown.errors[channel]).filter(Boolean);
    const aside = sizes.length ? `RMS ${sizes.join(", against ")}` : "";
    const title = titled(`Error of ${axis.name}`, axis);
    return { title, aside, traces, height, yaxis: AROUND_ZERO };
  }
  if (name === "y") {
    const style = atPoints ? markers("x", INK) : line(INK, "dash", 1);
    const named = { name: "r", meta: "Reference", ...hover("Reference") };
    traces.push({ ...scaled(signals.r, channel, axis), ...named, ...style });
  }
  const role = { y: "Output: ", u: "Input: " }[name] ?? "";
  return { title: titled(role + axis.name, axis), traces, height };
}

function look(name, { trial, probe }, order) {
  const meta = `Trial ${trial}${probe ? ", a probe" : ""}`;
  return { name: order ? `${name} compared` : name, meta, ...hover(meta), ...line(COLOURS[order]) };
}

// Plotly's own ticks between the decades run into each other.
function frequencyTicks(low, high) {
  const decades = Math.log10(high / low);
  const multiples = decades > 3 ? [1] : [1, 2, 5];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++)
    ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
  return ticks;
}

function scaled({ t, values }, channel, { factor }) {
  return { x: t[channel], y: values[channel].map((value) => (value == null ? null : value * factor)) };
}

const hover = (label) => ({ hovertemplate: `%{y:.4~g}<extra>${label}</extra>` });
const titled = (words, { unit }) => (unit ? `${words} (${unit})` : words);
