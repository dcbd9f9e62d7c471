// A stack of plots, each on its own scale. Titles and keys are HTML, where long names can wrap.

import { $, element } from "./dom.js";

export const [BLUE, ORANGE, GREEN] = ["#1f66b0", "#d9730d", "#1b8a4b"];
export const [INK, GREY, RED] = ["#1d2733", "#7b8794", "#c2200f"];
const BORDERS = { solid: "solid", dash: "dashed", dot: "dotted" };
const GLYPHS = { "diamond-open": "◇", "x-thin-open": "×", x: "✖", star: "★", circle: "●" };
const [TICKS_PIXELS, TITLE_PIXELS, DECADE_PIXELS] = [22, 20, 24];
const OPTIONS = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };

// It is large, so it loads after the buttons are at work.
export const ready = new Promise((resolve) => {
  const script = document.createElement("script");
  script.src = new URL("../plotly.js", import.meta.url);
  script.onload = resolve;
  document.head.append(script);
});

// A panel has a `title`, an `aside`, `traces`, a `height` and a `yaxis`. A trace's `meta` is its
// entry in the key. `listeners` are for Plotly's events.
export async function drawPanels(id, panels, { xaxis, ...layout }, listeners = {}) {
  const stack = $(id);
  stack.hidden = false;
  if (!stack.firstChild) stack.append(element("div", "key"));
  stack.firstChild.replaceChildren(...key(panels.flatMap((panel) => panel.traces)));
  for (const surplus of [...stack.children].slice(panels.length + 1)) {
    Plotly.purge(surplus.lastChild);
    surplus.remove();
  }
  for (const [index, panel] of panels.entries()) {
    if (!stack.children[index + 1])
      stack.append(element("div", "", element("h3", ""), element("div", "")));
    const [heading, plot] = stack.children[index + 1].children;
    const aside = panel.aside ? [" ", element("span", "quiet", panel.aside)] : [];
    heading.replaceChildren(element("span", "", panel.title), ...aside);
    const isLast = index === panels.length - 1;
    const bottom = TICKS_PIXELS + (isLast ? TITLE_PIXELS : 0);
    const height = panel.height + bottom;
    plot.style.height = `${height}px`;
    const whole = {
      font: { family: "system-ui, sans-serif", size: 12, color: INK },
      margin: { l: panel.left ?? 68, r: 18, t: 8, b: bottom },
      height,
      showlegend: false,
      hovermode: "x",
      dragmode: false,
      xaxis: axis(structuredClone(xaxis), isLast),
      yaxis: axis({ automargin: "left", ticklabelstandoff: 4, ...panel.yaxis }),
      ...layout,
    };
    await Plotly.react(plot, panel.traces, whole, OPTIONS);
    for (const [event, listener] of Object.entries(listeners)) {
      plot.removeAllListeners(event);
      plot.on(event, (details) => listener(details, plot));
    }
    // Hand the thread back, so that a press of Stop waits for one plot at most.
    await new Promise((resolve) => setTimeout(resolve));
  }
}

// An axis of whole decades that holds all the `values`, with as many labels as its height allows.
export function logarithmic(values, height, { labels = {}, unit = "" } = {}) {
  const levels = values.map(Math.log10).filter(Number.isFinite);
  const low = levels.length ? Math.floor(Math.min(...levels)) : -1;
  const high = Math.max(Math.ceil(Math.max(...levels)), low + 1);
  const step = Math.ceil(((high - low) * DECADE_PIXELS) / height);
  const powers = [];
  for (let power = high; power >= low; power -= step) powers.push(power);
  const pad = (8 * (high - low)) / height; // for a marker
  return {
    type: "log",
    range: [low - pad, high + pad],
    tickvals: powers.map((power) => 10 ** power),
    ticktext: powers.map((power) => inert((unit && labels[power]) || `1e${power} ${unit}`.trim())),
  };
}

export function line(color, dash = "solid", width = 1.5) {
  return { mode: "lines", line: { color, dash, width }, marker: { color, size: 6 } };
}

export function markers(symbol, color, size = 9) {
  return { mode: "markers", marker: { symbol, color, size }, cliponaxis: false };
}

// Plotly reads tags in its text, and a formula between dollar signs.
const inert = (text) => text.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function key(traces) {
  const drawn = traces.filter(({ meta, y }) => meta && y.some((value) => value != null));
  return [...new Map(drawn.map((trace) => [trace.meta, trace])).values()].map((trace) => {
    const sample = element("i", "", ...(trace.line ? [] : [GLYPHS[trace.marker.symbol]]));
    sample.style.color = trace.marker.color;
    if (trace.line) sample.style.borderTopStyle = BORDERS[trace.line.dash];
    return element("span", "", sample, trace.meta);
  });
}

function axis({ title, ...more }, hasTitle = false) {
  const look = { gridcolor: "#e8ecf0", zeroline: false, zerolinecolor: "#aab4bf", tickangle: 0 };
  const named = hasTitle && { title: { text: title, standoff: 6 } };
  return { fixedrange: true, exponentformat: "e", ...look, ...named, ...more };
}
