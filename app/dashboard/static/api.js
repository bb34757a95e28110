// Talking to the server. Paths are relative, so the dashboard also works under a proxy's prefix.

import { askForKey, currentKey } from "./key.js";

// The server sends something at least every 5 seconds.
const LONGEST_SILENCE = 15_000;
const LONGEST_REQUEST = 30_000;

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const modelPath = (name) => `v1/models/${encodeURIComponent(name)}`;

export async function get(path, signal, query = {}) {
  return (await request(`${path}?${new URLSearchParams(query)}`, { signal }, LONGEST_REQUEST)).json();
}

export async function post(path, signal, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body, signal };
  return (await request(path, options, LONGEST_REQUEST)).json();
}

/** Server-sent events as `{event, id, data}`. EventSource cannot send a key, so this reads them with fetch. */
export async function* events(path, signal, lastId) {
  const response = await request(path, { signal, headers: lastId ? { "Last-Event-ID": lastId } : {} });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  while (true) {
    const watchdog = setTimeout(() => reader.cancel(), LONGEST_SILENCE);
    const { done, value } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const blocks = (unfinished + value).split("\n\n");
    unfinished = blocks.pop();
    for (const block of blocks) {
      const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
      if (fields.data) yield { ...fields, data: JSON.parse(fields.data) };
    }
  }
}

/** Waits, but no longer than `signal` lasts. */
export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    setTimeout(resolve, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", resolve);
  });
}

async function request(path, options, timeout) {
  while (true) {
    const key = currentKey();
    const response = await fetch(path, {
      ...options,
      headers: { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) },
      signal: timeout ? AbortSignal.any([options.signal, AbortSignal.timeout(timeout)]) : options.signal,
      cache: "no-store",
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      throw new Problem(response.status, problem.detail ?? `the server answered ${response.status}`);
    }
    if (key === currentKey()) await askForKey();
  }
}
