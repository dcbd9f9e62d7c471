// The plots. Plotly reads markup in names, so they hold only our own words and identifiers.

import { $ } from "./dom.js";

const COLOURS = ["#1f66b0", "#d9730d", "#1b8a4b", "#8a4fb5", "#0f95a8", "#a8622c", "#c23f8d"];
const [BLUE, ORANGE, GREEN] = COLOURS;
const [INK, GREY, RED] = ["#1d2733", "#7b8794", "#c2200f"];
const TITLES = { y: "Output", e: "Error", u: "Input" };
const PANEL_PIXELS = 145;
const LOGARITHMIC = { type: "log", tickformat: "~e", minorloglabels: "complete", nticks: 6 };
const AROUND_ZERO = { zeroline: true, rangemode: "tozero" };
const POINTS = { mode: "markers", cliponaxis: false };
const HIGHLIGHT = {
  yref: "paper",
  y0: 0,
  y1: 1,
  layer: "below",
  line: { color: "#d3e4f7", width: 8 },
};

// It is large, so it loads after the buttons are at work.
export const ready = new Promise((resolve) => {
  const script = document.createElement("script");
  script.src = new URL("../plotly.js", import.meta.url);
  script.onload = resolve;
  document.head.append(script);
});

export async function drawConvergence(records, best, chosen, choose) {
  const kept = records.filter((record) => !record.discarded && !record.probe);
  const levels = decades(records);
  const floor = 10 ** (levels[0] + 0.03 * (levels[1] - levels[0]));
  const series = (name, rows, key, look) => ({
    name,
    x: rows.map((record) => record.trial),
    // An error of exactly 0 has no place on a logarithmic axis, and lies on its floor.
    y: rows.map(({ [key]: value }) => value || (value === 0 && key === "nrmse" ? floor : null)),
    customdata: rows.map((record) => record[key]),
    showlegend: rows.some((record) => Math.log10(record[key]) > levels[0]),
    hovertemplate: "%{customdata:.2e}",
    ...look,
  });
  const marks = (symbol, color, size = 8) => ({ mode: "markers", marker: { symbol, color, size } });
  const star = marks("star", GREEN, 13);
  const only = (test) => records.filter(test);
  const mode = kept.length > 60 ? "lines" : "lines+markers";
  const traces = [
    series("Measured", kept, "nrmse", { mode, line: { color: BLUE } }),
    series("Repeats", kept, "repeating_nrmse", line(ORANGE, "dash")),
    series("Noise floor", kept, "noise_nrmse", line(GREY, "dot")),
    series(
      "Probe",
      only((record) => record.probe),
      "nrmse",
      marks("diamond-open", GREY),
    ),
    series(
      "Discarded",
      only((record) => record.discarded),
      "nrmse",
      marks("x-thin-open", GREY),
    ),
    series(
      "Best",
      only((record) => record.trial === best),
      "nrmse",
      { ...star, showlegend: false },
    ),
  ];
  const [first, last] = [records[0].trial, Math.max(records.at(-1).trial, 4)];
  const pad = 0.04 * (last - first);
  const range = [first - pad, last + pad];
  const plot = await draw("convergence", traces, {
    height: 270,
    showlegend: true,
    xaxis: axis("Trial", { range, dtick: last - first < 12 ? 1 : undefined }),
    yaxis: axis("NRMSE", { ...LOGARITHMIC, range: levels }),
    shapes: [{ type: "line", x0: chosen, x1: chosen, ...HIGHLIGHT }],
  });
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points }) => choose(points[0].x));
}

// A panel for each signal, over one axis of time. `zoom` gets the range that the user wants.
export async function drawSignals(data, range, zoom, withOthers) {
  const { r, y, e, u, ...others } = data.signals;
  const panels = Object.entries({ y, e, u, ...(withOthers && others) });
  const whole = [0, (data.samples - 1) * data.ts];
  const layout = { height: 70 + PANEL_PIXELS * panels.length, dragmode: "zoom", showlegend: true };
  const traces = [];
  panels.forEach(([name, signal], index) => {
    const [number, top] = [index ? index + 1 : "", 1 - index / panels.length];
    const domain = [Math.max(top - 0.9 / panels.length, 0), top];
    const look = name === "e" && data.at_points ? POINTS : {};
    layout[`yaxis${number}`] = axis(TITLES[name] ?? name, {
      domain,
      ...(name === "e" && AROUND_ZERO),
    });
    traces.push(...channels(name, signal.t, signal.values, { yaxis: `y${number}`, ...look }));
  });
  const wanted = data.at_points ? { ...POINTS, marker: { symbol: "x", color: INK, size: 9 } } : {};
  const legend = { name: "Reference", legendgroup: "r", ...line(INK, "dash", 1), ...wanted };
  channels("r", r.t, r.values, legend).forEach((trace, i) =>
    traces.push({ ...trace, showlegend: !i }),
  );
  layout.xaxis = axis("Time (s)", {
    fixedrange: false,
    range: [...(range ?? whole)],
    anchor: "free",
  });
  const plot = await draw("signals", traces, layout);
  plot.removeAllListeners("plotly_relayout");
  plot.removeAllListeners("plotly_doubleclick");
  plot.on("plotly_doubleclick", () => zoom(null));
  plot.on("plotly_relayout", ({ "xaxis.range[0]": start, "xaxis.range[1]": end }) => {
    if (start !== undefined || end !== undefined) zoom([...plot.layout.xaxis.range]);
  });
}

export function drawSpectrum({ f, values }) {
  return draw("spectrum", channels("e", f, values), {
    height: 220,
    xaxis: axis("Frequency (Hz)", { ...LOGARITHMIC, tickformat: "~s", hoverformat: ".4~s" }),
    yaxis: axis("Error per √Hz", LOGARITHMIC),
  });
}

export function drawNext({ signals: { u }, limits, samples, ts }) {
  const bounds = ["u_min", "u_max"].flatMap((name) =>
    [limits[name] ?? []].flat().map((bound, channel, all) => ({
      name: all.length > 1 ? `${name} of u${channel + 1}` : name,
      x: [0, (samples - 1) * ts],
      y: [bound, bound],
      showlegend: false,
      hoverinfo: "skip",
      ...line(all.length > 1 ? colour(channel) : RED, "dash"),
    })),
  );
  return draw("next", [...channels("u", u.t, u.values), ...bounds], {
    height: 190,
    xaxis: axis("Time (s)"),
    yaxis: axis("Input"),
  });
}

// The estimates can be far under anything measured, and must not squeeze the curve.
function decades(records) {
  const logs = (key) => records.map((record) => Math.log10(record[key])).filter(Number.isFinite);
  const measured = logs("nrmse").length ? logs("nrmse") : [0];
  const least = Math.min(...measured);
  const floor = Math.min(least, ...logs("noise_nrmse").filter((level) => level > least - 4));
  return [floor - 0.5, Math.max(...measured) + 0.25];
}

function channels(name, places, values, look = {}) {
  return values.map((y, channel) => ({
    name: values.length > 1 ? `${name}${channel + 1}` : name,
    x: places[channel],
    y,
    showlegend: values.length > 1,
    hovertemplate: "%{y:.4~g}",
    ...line(colour(channel)),
    ...look,
  }));
}

const colour = (channel) => COLOURS[channel % COLOURS.length];

function line(color, dash = "solid", width = 1.5) {
  return { mode: "lines", line: { color, dash, width }, marker: { color, size: 9 } };
}

function axis(text, more = {}) {
  const title = { text, standoff: 6 };
  const look = { gridcolor: "#e8ecf0", zeroline: false, zerolinecolor: "#aab4bf" };
  return { title, fixedrange: true, exponentformat: "e", ...look, ...more };
}

function draw(id, traces, layout) {
  $(id).hidden = false;
  const common = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 72, r: 8, t: 26, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", uirevision: "kept" },
    hovermode: "x",
    dragmode: false,
  };
  const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
  $(id).style.height = `${layout.height}px`;
  return Plotly.react(id, traces, { ...common, ...layout }, options);
}
