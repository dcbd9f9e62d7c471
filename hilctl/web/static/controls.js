// The buttons that send commands. A question is asked in the page, since a dialog would block Stop.

import { post } from "./api.js";
import { $, capitalized, say } from "./dom.js";

const NO_DEADLINE = " A trial has no deadline, so a plant that hangs stays on until it is stopped.";
const NOT_STOPPED = "Stop got no answer. Use the machine's own emergency stop.";
const CLICK_MS = 1000;
// The status shows these failures itself.
const LATCHED = ["stopped", "fault"];

// `view` has the latest status, and the trial that is shown.
export function connectControls(view, refresh) {
  async function send(command, given) {
    ask(null);
    say("refused", "", "refusal");
    try {
      await post(command, given);
      await refresh();
    } catch (error) {
      if (command === "stop") return say("unstopped", NOT_STOPPED);
      await refresh();
      const isEcho = command === "step" && LATCHED.includes(view.status?.state) && !error.lost;
      const outcome = error.lost ? "got no answer" : "failed";
      if (!isEcho) say("refused", `${capitalized(command)} ${outcome}: ${error.message}`, "refusal");
    }
  }

  // Stop acts on the press, so a finger that slips off it still stops.
  let pressed = -Infinity;
  $("stop").onpointerdown = $("stop").onclick = ({ type, timeStamp }) => {
    if (type === "pointerdown") pressed = timeStamp;
    if (type === "pointerdown" || timeStamp > pressed + CLICK_MS) send("stop");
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
