// Two loops: a quick one asks for the status, and the other brings each part of the page up to it.

import { get, post } from "./api.js";
import { ask, connectControls, enableControls } from "./controls.js";
import { $, capitalized, figure, say } from "./dom.js";
import { showLost, showStatus } from "./header.js";
import { listImages, listMargins, listNotes, listTrials, marks } from "./lists.js";
import { drawConvergence, drawNext, drawSignals, drawSpectrum, ready } from "./plots.js";

const POLL_MS = 200;
const SILENCE_SECONDS = 2.5;
const STANDARD = ["r", "y", "e", "u"];
const AT_REST = ["disarmed", "idle", "stopped", "fault"];

// `status` is null while there is no connection, and `visit` counts the connections.
const view = { status: null, stored: false, visit: 0, records: [], trial: null, range: null };
const shown = new Map(); // for each part of the page, what it was last drawn for
let [asked, answered] = [0, 0];
let wake = () => {};

async function refresh() {
  const turn = ++asked;
  const [status, error] = await get("status", {}, view.stored ? 60 : SILENCE_SECONDS).then(
    (result) => [result, null],
    (failure) => [null, failure],
  );
  if (turn < answered) return; // a later answer has overtaken it
  answered = turn;
  if (status && (!view.status || status.run !== view.status.run)) view.visit++;
  if (status?.state !== view.status?.state) ask(null);
  if (status && view.status && status.state !== view.status.state) say("refused", "", "refusal");
  if (status && status.run !== view.run) begin(status.run);
  view.status = status;
  view.stored ||= status?.state === "stored";
  if (status) showStatus(status);
  else showLost(error, view.stored);
  enableControls(view);
  wake();
}

// Another run, as after a restart of the daemon, keeps nothing of the last one's view.
function begin(run) {
  Object.assign(view, { run, records: [], trial: null });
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
    view.records = (await get("history")).trials;
    $("no-trials").hidden = $("no-trial-card").hidden = view.records.length > 0;
    for (const id of ["convergence", "trials-card", "trial-card"])
      $(id).hidden = !view.records.length;
    const top = best ? ` · ★ best: trial ${best.trial}, ${figure(best.nrmse)}` : "";
    say("summary", `${trials} of ${status.planned} trials${top}`);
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
}

async function updateTrial(record, version, best) {
  const { trial } = record;
  await update("trials", [version, trial], async () => {
    say("trial-title", [`Trial ${trial}`, ...marks(record, trial === best)].join(", "));
    listNotes(record.notes);
    listTrials(view.records, best, trial, choose);
    enableControls(view);
    $("earlier").disabled = record === view.records[0];
    $("later").disabled = record === view.records.at(-1);
    await drawConvergence(view.records, best, trial, choose);
  });
  const [range, others] = [view.range, $("others").checked];
  await update("signals", [trial, range, others], async () => {
    const data = await get("signals", { trial, ...(range && { start: range[0], end: range[1] }) });
    say("trouble", "");
    $("has-others").hidden = Object.keys(data.signals).every((name) => STANDARD.includes(name));
    await drawSignals(data, range, zoom, others);
    $("spectrum-card").hidden = !data.spectrum;
    if (data.spectrum) await drawSpectrum(data.spectrum);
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
  $("no-next").hidden = isKnown;
  $("next").hidden = !isKnown;
  if (isKnown) await drawNext(data);
}

async function showPreview() {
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
    if (view.status) await updateAll(view.status);
    await woken;
  }
}

connectControls(view, refresh);
$("unscripted").hidden = true;
$("earlier").onclick = () => choose(view.trial - 1);
$("later").onclick = () => choose(view.trial + 1);
$("follow").onchange = $("others").onchange = () => wake();
$("compute").onclick = () =>
  showPreview().catch((error) => say("next-refusal", capitalized(error.message)));
$("unzoom").onclick = () => zoom(null);
poll();
follow();
