// One model, kept current. Its event stream brings the history; each change also refreshes the active set.

import { events, get, modelPath, pause, Problem } from "./api.js";
import { keepRunning, showConnected } from "./connection.js";

const MAX_EVENTS = 1000;
const MAX_POINTS = 800;
const RATE_WINDOW = 5000;
// Health and the waiting count change with the clock and with predictions, which send no event.
const LONGEST_REST = 10_000;

export const hasRules = ({ spec }) => spec.learner === "rules";

export class LiveModel {
  /** The server's answers: the model, its latest `metrics` event and the top of its active set. */
  info = null;
  progress = null;
  sparsity = null;
  /** For a model of two classes that gives chances. */
  thresholds = null;
  /** For a model of rules. */
  effects = null;
  challengers = [];
  changes = [];
  restorePoints = [];
  events = [];
  series = [];
  missing = false;
  #lastId = null;
  #stale = false;
  #refreshed = 0;
  #arrivals = [];

  /** `onChange` may return a promise, which the next refresh waits for. */
  constructor(name, onChange, signal) {
    this.path = modelPath(name);
    this.onChange = onChange;
    keepRunning((shown) => this.#unlessMissing(this.#listen(shown)), 1000, signal);
    keepRunning((shown) => this.#unlessMissing(this.#refresh(shown)), 100, signal);
  }

  /** Samples a second, lately. */
  get rate() {
    const now = performance.now();
    const [first, ...later] = this.#arrivals.filter(({ at }) => now - at < RATE_WINDOW);
    return later.length ? (1000 * (later.at(-1).samples - first.samples)) / (later.at(-1).at - first.at) : 0;
  }

  /** Of two classes, the one that effects are shown for, and the sign that turns the server's towards it. */
  get side() {
    const [{ classes }, { quality, positive }] = [this.info, this.progress];
    const flipped = quality.metric === "auc" && positive === classes[0];
    return { label: String(classes[flipped ? 0 : 1]), sign: flipped ? -1 : 1 };
  }

  refreshSoon() {
    this.#stale = true;
  }

  async #listen(signal) {
    for await (const { event, id, data } of events(`${this.path}/events?since=0`, signal, this.#lastId)) {
      if (event === "reset") this.#forget();
      if (event === "selection") this.events.push(data);
      if (event === "point") this.series.push(data);
      if (event === "metrics") this.#advance(data);
      if (event === "unavailable") throw new Problem(503, data.detail);
      if (event === "deleted") return this.#showMissing();
      this.#lastId = id;
    }
    throw new Error("the event stream ended");
  }

  #advance(progress) {
    showConnected();
    this.progress = progress;
    this.events = this.events.slice(-MAX_EVENTS);
    this.series = thinned(this.series);
    this.#arrivals = [
      ...this.#arrivals.slice(-40),
      { at: performance.now(), samples: progress.samples_seen },
    ];
    this.refreshSoon();
  }

  async #refresh(signal) {
    if (!this.progress || (!this.#stale && performance.now() - this.#refreshed < LONGEST_REST)) return;
    const [started, progress] = [performance.now(), this.progress];
    const info = await get(this.path, signal);
    // Each feature carries a weight per class, so a model of many classes gets a shorter page.
    const limit = info.classes.length > 50 ? 30 : 200;
    const sparsity = await get(`${this.path}/sparsity`, signal, { limit });
    const thresholds = await this.#thresholdsOf(info, signal);
    const { effects = null } = hasRules(info) ? await get(`${this.path}/effects`, signal, { limit: 10 }) : {};
    const { challengers, changes } = await get(`${this.path}/challengers`, signal);
    const { restore_points: restorePoints } = await get(`${this.path}/restore-points`, signal);
    if (!this.progress) return;
    Object.assign(this, { info, sparsity, thresholds, effects, missing: false });
    Object.assign(this, { challengers, changes, restorePoints });
    this.#refreshed = performance.now();
    await this.onChange();
    this.#stale = this.progress !== progress;
    showConnected();
    // However large the model, watching it takes at most a fifth of the server's time.
    await pause(Math.max(400, 4 * (performance.now() - started)), signal);
  }

  async #thresholdsOf({ spec }, signal) {
    if (this.progress?.positive == null || spec.params.loss !== "logistic") return null;
    return get(`${this.path}/thresholds`, signal).catch((error) => {
      // A third class may just have come.
      if (error.status !== 422) throw error;
      return null;
    });
  }

  async #unlessMissing(work) {
    try {
      await work;
    } catch (error) {
      if (error.status !== 404) throw error;
      this.#showMissing();
    }
  }

  #showMissing() {
    showConnected();
    this.missing = true;
    this.#forget();
  }

  #forget() {
    Object.assign(this, { info: null, progress: null, sparsity: null, events: [], series: [] });
    [this.#lastId, this.#stale, this.#arrivals] = [null, false, []];
    this.onChange();
  }
}

/** Keeps the latest points whole, and older ones evenly spaced. */
function thinned(series) {
  if (series.length <= MAX_POINTS) return series;
  const latest = series.slice(-MAX_POINTS / 4);
  const span = latest[0].samples_seen / (MAX_POINTS / 2);
  const spaced = new Map(
    series.slice(0, -latest.length).map((point) => [Math.floor(point.samples_seen / span), point]),
  );
  return [...spaced.values(), ...latest];
}
