// The table of trials, and the notes, images and margins.

import { $, element, figure, rounded, say } from "./dom.js";

const bodies = new Map(); // by what they show, so that a click outlasts an update

export function listTrials({ records, outputs }, best, chosen, choose) {
  const columns = columnsFor(outputs);
  const headings = ["Trial", ...columns.map(([heading]) => heading), "Law"];
  // Only the user's own names may be too long for a column, and break within a word.
  const style = (text) => (outputs.some(({ name }) => name === text) ? "name" : "");
  const cells = headings.map((text) => element("th", style(text), text));
  $("trials").tHead.rows[0].replaceChildren(...cells);
  say("trials-key", outputs.length > 1 && "Each output has its RMS error.");
  const former = new Map(bodies);
  bodies.clear();
  let above = $("trials").tHead;
  for (const record of records.toReversed()) {
    const key = JSON.stringify([record, record.trial === best, headings]);
    const body = former.get(key) ?? trialBody(record, columns, record.trial === best, choose);
    bodies.set(key, body);
    body.classList.toggle("chosen", record.trial === chosen);
    if (!body.isConnected) above.after(body);
    above = body;
  }
  for (const [key, body] of former) if (!bodies.has(key)) body.remove();
}

export function marks(record, isBest) {
  return [isBest && "best", record.probe && "probe", record.discarded && "discarded"].filter(
    Boolean,
  );
}

export function listNotes(notes) {
  $("notes").replaceChildren(...notes.map((note) => element("li", "", note)));
}

export function listImages(images) {
  const figures = Object.entries(images).map(([caption, png]) => {
    const image = Object.assign(new Image(), { src: `data:image/png;base64,${png}`, alt: caption });
    return element("figure", "", image, element("figcaption", "", caption));
  });
  $("images").replaceChildren(...figures);
  $("images-card").hidden = !figures.length;
}

export function listMargins({ margins = [], predicted_nrmse: predicted }) {
  const rows = margins.map(({ limit, time, margin, shown: { signal, value, bound } }) => {
    const name = limit.startsWith("u_") ? signal : `${signal}, predicted`;
    const cells = [name, value, `${rounded(time)} s`, `${limit} = ${bound}`];
    return element(
      "tr",
      margin < 0 ? "beyond" : "",
      ...cells.map((text) => element("td", "", text)),
    );
  });
  $("margins").tBodies[0].replaceChildren(...rows);
  $("margins").hidden = !rows.length;
  say("predicted", predicted == null ? "" : `The model predicts an NRMSE of ${figure(predicted)}.`);
}

// All of a trial's figures, in a sentence.
export function figures({ nrmse, repeating_nrmse: repeats, noise_nrmse: noise, shown }) {
  const peak = shown.peak ? `The error peaks at ${shown.peak}. ` : "";
  const parts = [
    repeats != null && `${figure(repeats, 1)} that repeats`,
    noise != null && `${figure(noise, 1)} of noise`,
  ].filter(Boolean);
  const split = parts.length ? `, with an estimated ${parts.join(" and ")}` : "";
  return `${peak}The NRMSE is ${figure(nrmse)}${split}.`;
}

// Each is a heading, and what a trial has under it.
function columnsFor(outputs) {
  const nrmse = ["NRMSE", (record) => figure(record.nrmse)];
  const errors = outputs.map(({ name }, index) => [name, ({ shown }) => shown.errors[index]]);
  if (outputs.length > 1) return [...errors, nrmse];
  const part = (name) => (record) =>
    outputs[0]?.unit ? record.shown[name] : figure(record[`${name}_nrmse`], 1);
  const parts = [
    ["Repeats", part("repeating")],
    ["Noise", part("noise")],
  ];
  return outputs[0]?.unit ? [["RMS error", errors[0][1]], ...parts, nrmse] : [nrmse, ...parts];
}

function trialBody(record, columns, isBest, choose) {
  const law = [record.law, ...marks(record, isBest)].join(", ");
  const cells = [record.trial, ...columns.map(([, cell]) => cell(record) ?? ""), law];
  const notes = record.notes.map((note) =>
    Object.assign(element("td", "note", note), { colSpan: cells.length - 1 }),
  );
  const body = element(
    "tbody",
    marks(record, isBest).join(" "),
    element("tr", "", ...cells.map((text) => element("td", "", String(text)))),
    ...notes.map((note) => element("tr", "", element("td", ""), note)),
  );
  body.onclick = () => choose(record.trial);
  return body;
}
