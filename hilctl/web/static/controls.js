// The buttons that send commands. A question is asked in the page, since a dialog would block Stop.

import { pending, post } from "./api.js";
import { $, capitalized, say } from "./dom.js";

const NO_DEADLINE = " A trial has no deadline, so a plant that hangs stays on until it is stopped.";
const NOT_STOPPED = "Stop has had no answer. Use the machine's own emergency stop.";
const [CLICK_MS, STOP_MS] = [1000, 1000];
// The status shows these failures itself.
const LATCHED = ["stopped", "fault"];
// The commands that each state accepts. The first is the usual next one.
const ACCEPTED = {
  disarmed: ["arm", "discard", "rollback", "compute"],
  idle: ["step", "start", "discard", "rollback", "compute"],
  running: ["pause", "discard"],
  pausing: ["discard"],
  stopped: ["reset", "discard", "rollback", "compute"],
  fault: ["reset", "discard", "rollback", "compute"],
};
const BUTTONS = ["arm", "step", "start", "pause", "reset", "discard", "rollback", "compute"];

// The daemon queues commands, so a second press of one that waits would be carried out too.
export function enableControls({ status, records, trial }) {
  const accepted = ACCEPTED[status?.state] ?? [];
  const record = records.find((each) => each.trial === trial);
  const isStarting = pending.includes("step") || pending.includes("start");
  const barred = {
    step: isStarting,
    start: isStarting,
    discard: !record || record.discarded,
    rollback: !record || record.discarded || record.probe || isStarting,
    compute: pending.includes("preview"),
  };
  for (const name of BUTTONS) {
    $(name).disabled = !accepted.includes(name) || pending.includes(name) || Boolean(barred[name]);
    $(name).classList.toggle("next", accepted[0] === name && name !== "discard");
  }
  $("count").disabled = $("start").disabled;
  const queued = [
    "arm",
    "discard",
    "rollback",
    ...(status?.state === "idle" ? ["step", "start"] : []),
  ];
  const waiting = status?.phase && pending.find((name) => queued.includes(name));
  say("waiting", waiting && `${capitalized(waiting)} is not done yet, since the daemon is busy.`);
}

// `view` has the latest status, and the trial that is shown.
export function connectControls(view, refresh) {
  async function send(command, given) {
    ask(null);
    say("refused", "", "refusal");
    const answer = post(command, given);
    enableControls(view);
    const error = await answer.then(
      () => null,
      (failure) => failure,
    );
    await refresh();
    if (!error) return;
    const isEcho = command === "step" && LATCHED.includes(view.status?.state) && !error.lost;
    const outcome = error.lost ? "got no answer" : "failed";
    if (!isEcho) say("refused", `${capitalized(command)} ${outcome}: ${error.message}`, "refusal");
  }

  async function stop() {
    const answer = post("stop");
    const warn = () => say("unstopped", NOT_STOPPED);
    const timer = setTimeout(warn, STOP_MS);
    ask(null);
    await answer.then(() => say("unstopped", ""), warn);
    clearTimeout(timer);
    await refresh();
  }

  // Stop acts on the press, so a finger that slips off it still stops.
  let pressed = -Infinity;
  $("stop").onpointerdown = $("stop").onclick = ({ type, timeStamp }) => {
    if (type === "pointerdown") pressed = timeStamp;
    if (type === "pointerdown" || timeStamp > pressed + CLICK_MS) stop();
  };
  for (const command of ["step", "pause", "reset"]) $(command).onclick = () => send(command);
  $("start").onclick = () => {
    if (!$("count").reportValidity()) return;
    send("start", { trials: Number($("count").value || $("count").placeholder) });
  };
  $("arm").onclick = () => {
    const hint = view.status.trial_seconds === null ? NO_DEADLINE : "";
    const text = `Is the area clear? Once armed, the machine moves or fires on Step or Start.${hint}`;
    ask(text, "Arm", () => send("arm"));
  };
  $("discard").onclick = () => {
    const { trial } = view;
    const text = `Learn nothing from trial ${trial}? It stays in the history. This cannot be undone.`;
    ask(text, "Discard", () => send("discard", { trial }));
  };
  $("rollback").onclick = () => {
    const { trial } = view;
    const text = `Compute the next input from trial ${trial}? Nothing is deleted.`;
    ask(text, "Roll back", () => send("rollback", { trial }));
  };
  $("no").onclick = () => ask(null);
  $("dismiss").onclick = () => say("refused", "", "refusal");
}

// With null, it withdraws the question.
export function ask(question, answer, action) {
  say("asked", question, "question");
  if (!question) return;
  say("yes", answer);
  $("yes").onclick = action;
  $("no").focus();
}
