// Keeping a page current, and saying so when it is not.

import { pause, Problem } from "./api.js";
import { moment } from "./format.js";

const RETRY = 500;
const badge = document.getElementById("connection");
const outage = document.getElementById("outage");
let lostAt = null;

export function showConnected() {
  if (badge.dataset.state === "live") return;
  lostAt = null;
  badge.dataset.state = "live";
  badge.textContent = "Live";
  outage.hidden = true;
}

function showLost(error) {
  lostAt ??= Date.now() / 1000;
  const cause = error instanceof Problem ? `: ${error.message}` : "";
  const message = `Connection lost at ${moment(lostAt)}${cause}. What you see may be out of date. Trying again…`;
  badge.dataset.state = "lost";
  badge.textContent = "Offline";
  if (outage.textContent !== message) outage.textContent = message;
  outage.hidden = false;
}

/**
 * Run `work` again and again, `rest` milliseconds apart, until `signal` ends.
 * A hidden tab does no work: browsers allow only six connections to a server.
 */
export async function keepRunning(work, rest, signal) {
  while (!signal.aborted) {
    const turn = new AbortController();
    const shown = AbortSignal.any([signal, turn.signal]);
    document.addEventListener("visibilitychange", () => turn.abort(), { signal: shown });
    try {
      if (!document.hidden) await work(shown);
    } catch (error) {
      if (!shown.aborted) showLost(error);
      await pause(RETRY, shown);
    }
    await pause(rest, shown);
    turn.abort();
  }
}
