// The table of trials, and the notes, images and margins.

import { $, element, figure, rounded, say } from "./dom.js";

const bodies = new Map(); // by what they show, so that a click outlasts an update

export function listTrials(records, best, chosen, choose) {
  const former = new Map(bodies);
  bodies.clear();
  let above = $("trials").tHead;
  for (const record of records.toReversed()) {
    const key = JSON.stringify([record, record.trial === best]);
    const body = former.get(key) ?? trialBody(record, record.trial === best, choose);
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
  const rows = margins.map(({ limit, bound, signal, value, time, margin }) => {
    const name = limit.startsWith("u_") ? signal : `${signal}, predicted`;
    const cells = [name, rounded(value), `${rounded(time)} s`, `${limit} = ${rounded(bound)}`];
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

function trialBody(record, isBest, choose) {
  const parts = [record.repeating_nrmse, record.noise_nrmse].map((part) => figure(part, 1));
  const law = [record.law, ...marks(record, isBest)].join(", ");
  const cells = [record.trial, figure(record.nrmse), ...parts, figure(record.peak_error), law];
  const notes = record.notes.map((note) =>
    Object.assign(element("td", "note", note), { colSpan: 5 }),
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
