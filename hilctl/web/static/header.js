// The state, the plant's safety, the phase and the verdict.

import { $, capitalized, say } from "./dom.js";

const STATES = {
  disarmed: { advice: "Clear the area, then arm." },
  idle: {},
  running: { tone: "busy" },
  pausing: { tone: "busy" },
  stopped: { tone: "warn", advice: "Reset to go on." },
  fault: { tone: "alarm", advice: "Remove the cause, then reset." },
  closing: { tone: "warn" },
  ended: { name: "Shut down" },
  stored: { name: "Stored run" },
};
// The verdict's topics that say too little alone. "Start" would even pass for a button.
const TOPICS = {
  scale: "Check the scale",
  timing: "Check the timing",
  start: "Check the starting point",
  limit: "At a limit",
};
const HALTED = ["stopped", "fault", "closing"];
const UNKNOWN = "The machine may still be running, and Stop may not reach it.";
const LOST = {
  daemon: (error) => `The daemon is lost. ${UNKNOWN}\n${capitalized(error.message)}`,
  server: () =>
    `The page's server does not answer. ${UNKNOWN}\n` +
    "Use hilctl stop, or start hilctl watch --web again and open its new address.",
};

export function showStatus(status) {
  const { tone, name, advice } = STATES[status.state] ?? {};
  const title = name ?? capitalized(status.state);
  document.body.classList.toggle("has-daemon", status.state !== "stored");
  document.body.classList.remove("lost");
  document.title = `${title} · ${status.experiment} · hilctl`;
  say("name", status.experiment);
  say("run", status.run);
  say("lost", "");
  say("ended", status.state === "ended" && farewell(status));
  say("advice", status.phase ? "" : advice);
  if ([...HALTED, "disarmed"].includes(status.state)) say("unstopped", "");
  pill("state", title, tone);
  pill("safety", ...safety(status));
  showPhase(status);
  showReason(status.state === "ended" ? {} : status);
  $("arm").hidden = !status.hardware;
  $("count").placeholder = Math.max(status.planned - status.trials, 1);
}

// What was last heard may no longer hold, so none of it is shown as the present.
export function showLost(error, stored) {
  const live = LOST[error.lost] ?? (() => capitalized(error.message));
  document.body.classList.add("lost");
  document.body.classList.toggle("has-daemon", !stored);
  document.title = "No connection · hilctl";
  say("lost", stored ? `The run cannot be read: ${error.message}` : live(error));
  say("ended", "");
  say("advice", "");
  say("reason", "");
  pill("state", "No connection", "alarm");
  pill("safety", "Plant: not known", "warn");
  showPhase({});
}

function farewell({ hardware, reason, run }) {
  const unwatched = hardware ? " This page no longer watches the machine." : "";
  const browse = `To look through the run, use hilctl watch --web --run ${run}`;
  return `The daemon has shut down. ${capitalized(reason ?? "")}${unwatched}\n${browse}`;
}

// It is computed beside the trials, so it says which one it is of.
export function showVerdict(verdict) {
  const isShown = verdict?.trial != null;
  say("verdict", isShown && verdict.text, "verdict-card");
  if (!isShown) return;
  const tone = verdict.ok ? "good" : verdict.topic === "learning" ? "busy" : "warn";
  pill("topic", TOPICS[verdict.topic] ?? capitalized(verdict.topic), tone);
  say("verdict-title", `Verdict after trial ${verdict.trial}`);
}

function safety({ hardware, safe, state }) {
  if (!hardware) return ["Not hardware"];
  // Another program may have the machine by now.
  if (state === "ended")
    return safe ? ["Was confirmed safe at shutdown"] : ["Plant: not known", "warn"];
  if (safe) return ["Confirmed safe", "good"];
  if (safe !== false) return ["Cannot confirm that it is safe", "warn"];
  return HALTED.includes(state) ? ["NOT confirmed safe", "alarm"] : ["May be on", "warn"];
}

function showPhase({ phase, progress, remaining }) {
  const share = progress == null ? "" : `, ${Math.round(100 * progress)}%`;
  const queued = remaining > 1 ? ` · ${remaining} trials to go` : "";
  say("phase", phase && capitalized(phase) + share + queued);
  $("progress").hidden = !phase;
  if (progress == null) $("progress").removeAttribute("value");
  else $("progress").value = progress;
}

// That the machine may be on comes first, however long the fault's own text is.
function showReason({ state, reason, warning, hardware }) {
  const danger = hardware && HALTED.includes(state) ? warning : null;
  const cause = danger ? reason?.replace(`\nThen ${danger}`, "").replace(danger, "") : reason;
  say("reason", [danger, cause].filter(Boolean).map(capitalized).join("\n\n"));
  $("reason").className = `banner ${state === "fault" || danger ? "alarm" : "warn"}`;
}

function pill(id, text, tone = "") {
  say(id, text);
  for (const each of ["good", "busy", "warn", "alarm"]) $(id).classList.toggle(each, each === tone);
}
