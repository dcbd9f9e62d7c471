// The error of each trial, for each output.

import { BLUE, GREEN, GREY, ORANGE, drawPanels, line, logarithmic, markers } from "./panels.js";

const HIGHLIGHT = {
  type: "line",
  yref: "paper",
  y0: 0,
  y1: 1,
  layer: "below",
  line: { color: "#d3e4f7", width: 8 },
};
// An estimate can be far under anything measured. It is then left out, or it would squeeze the curve.
const LEAST_ESTIMATE = 1e-3;
const [TALL, SHORT] = [190, 105]; // pixels

export function drawConvergence({ records, outputs }, best, chosen, choose) {
  const errors = outputs.map((output, index) => ({
    title: `RMS error of ${output.name}`,
    error: (record) => record.rms_errors?.[index],
    height: SHORT,
    output,
  }));
  const overall = { title: "NRMSE", error: (record) => record.nrmse, height: TALL };
  // The estimates are of all outputs together, so they have a unit only if there is one output.
  let wanted = [...errors, { ...overall, title: "NRMSE of all outputs", height: SHORT }];
  if (outputs.length < 2) wanted = [outputs[0]?.unit ? { ...errors[0], height: TALL } : overall];
  const panels = wanted.map((each) => panel(records, best, each, each === wanted.at(-1)));
  const [first, last] = [records[0].trial, Math.max(records.at(-1).trial, 4)];
  const pad = 0.04 * (last - first);
  const dtick = last - first < 12 ? 1 : undefined;
  const layout = {
    xaxis: { title: "Trial", range: [first - pad, last + pad], dtick },
    shapes: [{ x0: chosen, x1: chosen, ...HIGHLIGHT }],
  };
  const listeners = { plotly_click: ({ points }) => choose(points[0].x) };
  return drawPanels("convergence", panels, layout, listeners);
}

function panel(records, best, { title, error, height, output }, hasEstimates) {
  const kept = records.filter((record) => !record.discarded && !record.probe);
  const least = Math.min(...records.map(error).filter((value) => value > 0));
  const estimate = (key) => (record) => {
    const value = (record[key] * error(record)) / record.nrmse;
    return hasEstimates && value > LEAST_ESTIMATE * least ? value : null;
  };
  const [repeats, noise] = [estimate("repeating_nrmse"), estimate("noise_nrmse")];
  const drawn = [...records.map(error), ...kept.map(repeats), ...kept.map(noise)];
  // An error of exactly 0 has no place on a logarithmic axis, and lies under all the others.
  const floor = Math.min(1, ...drawn.filter((value) => value > 0)) / 10;
  const series = (name, rows, value, look) => ({
    name,
    meta: name,
    x: rows.map((record) => record.trial),
    y: rows.map((record) => (value(record) === 0 ? floor : value(record))),
    customdata: rows.map(value),
    hovertemplate: "%{customdata:.2e}",
    ...look,
  });
  const marked = (name, test, look) => series(name, records.filter(test), error, look);
  const mode = kept.length > 60 ? "lines" : "lines+markers";
  const traces = [
    series("Measured", kept, error, { ...line(BLUE, "solid", 2), mode }),
    series("Repeats", kept, repeats, line(ORANGE, "dash")),
    series("Noise floor", kept, noise, line(GREY, "dot")),
    marked("Probe", (record) => record.probe, markers("diamond-open", GREY)),
    marked("Discarded", (record) => record.discarded, markers("x-thin-open", GREY)),
    marked("Best", (record) => record.trial === best, markers("star", GREEN, 13)),
  ];
  const values = traces.flatMap((trace) => trace.y);
  return { title, traces, height, yaxis: logarithmic(values, height, output) };
}
