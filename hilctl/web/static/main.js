// Two loops: a quick one asks for the status, and the other brings each part of the page up to it.

import { download, get, post } from "./api.js";
import { ask, connectControls, enableControls } from "./controls.js";
import { drawConvergence } from "./convergence.js";
import { $, capitalized, figure, say } from "./dom.js";
import { showLost, showStatus, showVerdict } from "./header.js";
import { figures, listImages, listMargins, listNotes, listTrials, marks } from "./lists.js";
import { ready } from "./panels.js";
import { drawNext, drawSignals, drawSpectrum } from "./plots.js";

const POLL_MS = 200;
const SILENCE_SECONDS = 2.5;
const STANDARD = ["r", "y", "e", "u"];
const AT_REST = ["disarmed", "idle", "stopped", "fault"];

// `status` is null while there is no connection, and `visit` counts the connections.
const view = { status: null, stored: false, visit: 0, records: [], trial: null, range: null };
const shown = new Map(); // for each part of the page, what it was last drawn for
let [asked, answered, previews] = [0, 0, 0];
let wake = () => {};

async function refresh() {
  const turn = ++asked;
  const [status, error] = await get("status", {}, view.stored ? 60 : SILENCE_SECONDS).then(
    (result) => [result, null],
    (failure) => [null, failure],
  );
  if (turn < answered) return; // a later answer has overtaken it
  answered = turn;
  if (status && (!isConnected() || status.run !== view.status.run)) view.visit++;
  if (status?.state !== view.status?.state) ask(null);
  if (status && view.status && status.state !== view.status.state) say("refused", "", "refusal");
  if (status && status.run !== view.run) begin(status.run);
  view.status = status;
  view.stored ||= status?.state === "stored";
  if (status) showStatus(status);
  else showLost(error, view.stored);
  if (status) showVerdict(status.verdict);
  $("download").disabled = $("compared").disabled = !isConnected();
  enableControls(view);
  wake();
}

// Another run, as after a restart of the daemon, keeps nothing of the last one's view.
function begin(run) {
  Object.assign(view, { run, records: [], outputs: [], trial: null });
  $("compared").value = "";
  $("follow").checked = $("spectrum-card").hidden = $("images-card").hidden = true;
  zoom(null);
}

function choose(trial) {
  $("follow").checked = false;
  view.trial = trial;
  wake();
}

function zoom(range) {
  view.range = range;
  $("unzoom").disabled = !range;
  wake();
}

const isConnected = () => Boolean(view.status) && view.status.state !== "ended";
const chosen = () => view.records.find((record) => record.trial === view.trial);

// Draw a part anew if what it depends on has changed. One that fails is tried again when it does.
async function update(part, inputs, draw) {
  const key = JSON.stringify([view.visit, inputs]);
  if (shown.get(part) === key) return;
  shown.set(part, key);
  try {
    await draw();
  } catch (error) {
    if (error.lost) shown.delete(part);
    else say(part === "preview" ? "next-refusal" : "trouble", capitalized(error.message));
  }
}

async function updateAll(status) {
  const { revision, trials, parent, best, law } = status;
  const version = [revision, trials, parent, best, law];
  await update("history", version, async () => {
    ({ trials: view.records, outputs: view.outputs } = await get("history"));
    say("no-trials", "No trial has run yet.");
    offerComparisons();
    $("no-trials").hidden = $("no-trial-card").hidden = view.records.length > 0;
    for (const id of ["convergence", "trials-card", "trial-card"])
      $(id).hidden = !view.records.length;
    const errors = view.records.find((record) => record.trial === best?.trial)?.shown.errors;
    const error = view.outputs.some(({ unit }) => unit) && errors?.join(", ");
    const top = best ? ` · ★ best: trial ${best.trial}, ${error || figure(best.nrmse)}` : "";
    say("summary", `${trials} of ${Math.max(trials, status.planned)} trials${top}`);
  });
  if ($("follow").checked || !chosen()) view.trial = view.records.at(-1)?.trial ?? null;
  if (chosen()) await updateTrial(chosen(), version, best?.trial);
  await update("next", version, async () => {
    say("next-refusal", "");
    listMargins({});
    await showNext();
  });
  if ($("next").hidden) await update("awaited", [version, status.phase], showNext);
  // The margins come between trials only, so nothing waits for them. The page begins no solve by
  // itself: the operator may just have stopped that very one.
  const isCheap = !$("next").hidden || !trials;
  if (AT_REST.includes(status.state) && isCheap) update("preview", version, showPreview);
  if (view.lacksNext) explainNoNext(previews > 0 || status.phase === "solving");
}

function explainNoNext(isComputing) {
  say("why-no-next", isComputing ? "It is being computed." : "It has not been computed yet.");
  $("compute").hidden = isComputing;
}

function offerComparisons() {
  const { value } = $("compared");
  const options = view.records.map((record) => {
    const words = [`trial ${record.trial}`, ...marks(record, false)];
    return new Option(words.join(", "), record.trial);
  });
  // Options that stay are left alone, so that a list that is open outlasts a trial.
  [new Option("no other trial", ""), ...options].forEach((option, index) => {
    if ($("compared").options[index]?.text !== option.text) $("compared").options[index] = option;
  });
  $("compared").length = options.length + 1;
  $("compared").value = options.some((option) => option.value === value) ? value : "";
}

async function updateTrial(record, version, best) {
  const { trial } = record;
  await update("trials", [version, trial], async () => {
    say("trial-title", [`Trial ${trial}`, ...marks(record, trial === best)].join(", "));
    say("figures", figures(record));
    listNotes(record.notes);
    listTrials(view, best, trial, choose);
    enableControls(view);
    $("earlier").disabled = record === view.records[0];
    $("later").disabled = record === view.records.at(-1);
    await drawConvergence(view, best, trial, choose);
  });
  const [range, others] = [view.range, $("others").checked];
  const compared = view.records.find((each) => `${each.trial}` === $("compared").value);
  const records = [...new Set([record, compared ?? record])];
  await update("signals", [records.map((each) => each.trial), range, others], async () => {
    const span = range && { start: range[0], end: range[1] };
    const fetched = async (record) => ({
      ...(await get("signals", { trial: record.trial, ...span })),
      record,
    });
    const trials = await Promise.all(records.map(fetched));
    const [data] = trials;
    say("trouble", "");
    $("has-others").hidden = Object.keys(data.signals).every((name) => STANDARD.includes(name));
    await drawSignals(trials, range, zoom, others);
    $("spectrum-card").hidden = !data.spectrum;
    if (data.spectrum) await drawSpectrum(trials.filter((each) => each.spectrum));
  });
  await update("images", trial, async () => listImages((await get("images", { trial })).images));
}

async function showNext() {
  const data = await get("signals");
  const isKnown = "u" in data.signals;
  const hasLimits = data.limits.u_min != null || data.limits.u_max != null;
  const parent = view.status?.parent ?? data.trial - 1;
  const origin = parent === data.trial - 1 ? "" : `, from trial ${parent}`;
  say(
    "next-title",
    `The input for trial ${data.trial}${origin}${hasLimits ? ", and its limits" : ""}`,
  );
  view.lacksNext = !isKnown;
  if (isKnown) say("why-no-next", "Loading…");
  $("no-next").hidden = isKnown;
  $("next").hidden = !isKnown;
  if (isKnown) await drawNext(data);
}

async function showPreview() {
  previews++;
  await fetchPreview().finally(() => previews--);
}

async function fetchPreview() {
  const key = shown.get("next");
  const preview = await post("preview", { signals: false }).catch((error) => {
    if (error.kind !== "aborted") throw error;
    shown.delete("preview"); // a stop cancelled it
  });
  if (!preview || key !== shown.get("next")) return;
  listMargins(preview);
  say("next-refusal", preview.refusal && `This trial would be refused: ${preview.refusal}.`);
  if ($("next").hidden) await showNext();
}

async function poll() {
  for (;;) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, view.stored ? 5 * POLL_MS : POLL_MS));
  }
}

async function follow() {
  await ready;
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    if (isConnected()) await updateAll(view.status);
    await woken;
  }
}

connectControls(view, refresh);
$("unscripted").hidden = true;
$("earlier").onclick = () => choose(view.trial - 1);
$("later").onclick = () => choose(view.trial + 1);
$("follow").onchange = $("others").onchange = $("compared").onchange = () => wake();
$("download").onclick = () =>
  download("input", { trial: view.trial }, `input-${view.trial}.csv`).catch((error) =>
    say("trouble", `The download failed: ${error.message}`),
  );
$("compute").onclick = () =>
  showPreview().catch((error) => say("next-refusal", capitalized(error.message)));
$("unzoom").onclick = () => zoom(null);
poll();
follow();
