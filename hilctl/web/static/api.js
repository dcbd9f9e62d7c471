// Requests to the server that served this page.

const base = new URL("../api/", import.meta.url);
let clock; // the server's, by which it knows a click that has waited too long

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

export function post(command, given = {}) {
  return exchange(command, { method: "POST", body: JSON.stringify({ ...given, clock }) });
}

async function exchange(path, options) {
  let response, reply;
  try {
    response = await fetch(new URL(path, base), options);
    reply = await response.json();
  } catch {
    throw new Failure("hilctl watch --web does not answer.", { lost: "server" });
  }
  if (!reply.ok) {
    const lost = response.status === 503 ? "daemon" : undefined;
    throw new Failure(reply.error.message, { kind: reply.error.kind, lost });
  }
  if (path.startsWith("status")) clock = reply.clock;
  return reply.result;
}
