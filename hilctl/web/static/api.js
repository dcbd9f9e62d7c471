// Requests to the server that served this page.

const base = new URL("../api/", import.meta.url);
let clock; // the server's, by which it knows a click that has waited too long
const [OUTCOME_MS, SAVING_MS] = [150, 60_000];

// The commands that have been sent, and are not answered yet.
export const pending = [];

export class Failure extends Error {
  // `lost` is "server" or "daemon" if that did not answer.
  constructor(message, { kind, lost }) {
    super(message);
    Object.assign(this, { kind, lost });
  }
}

export function get(command, query = {}, seconds = 60) {
  const signal = AbortSignal.timeout(1000 * seconds);
  return exchange(`${command}?${new URLSearchParams(query)}`, { signal });
}

export async function post(command, given = {}) {
  pending.push(command);
  try {
    return await exchange(command, { method: "POST", body: JSON.stringify({ ...given, clock }) });
  } finally {
    pending.splice(pending.indexOf(command), 1);
  }
}

// The server answers with a file, or else as it does to any request that fails.
export async function download(command, query, name) {
  const href = URL.createObjectURL(await get(command, query));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
}

async function exchange(path, options) {
  let response, reply;
  try {
    response = await fetch(new URL(path, base), options);
    if (response.headers.has("Content-Disposition")) return await response.blob();
    reply = await response.json();
  } catch {
    throw new Failure("hilctl watch --web does not answer.", { lost: "server" });
  }
  if ("ticket" in reply) {
    await new Promise((resolve) => setTimeout(resolve, OUTCOME_MS));
    return exchange(`outcome/${reply.ticket}`);
  }
  if (!reply.ok) {
    const lost = response.status === 503 ? "daemon" : undefined;
    throw new Failure(reply.error.message, { kind: reply.error.kind, lost });
  }
  if (path.startsWith("status")) clock = reply.clock;
  return reply.result;
}
