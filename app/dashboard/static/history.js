// Quality beside its baseline, the active count and the features' lanes on one axis, under one cursor.

import { lineChart, sampleAxis, valueTicks } from "./chart.js";
import { card, h, patch } from "./dom.js";
import { compact, count, FIGURES, moment, timeLabel } from "./format.js";
import { chooseLanes, laneRow } from "./lanes.js";
import { hasRules } from "./live-model.js";
import { marksRow } from "./marks.js";

const RECENT_POINTS = 40;
// The first scans are close together and swing wildly: few of them are drawn, and the scales fit the rest.
const SETTLING_SHARE = 0.02;
const BASELINES = {
  auc: () => 0.5,
  average_precision: (point) => point.positive_rate,
  accuracy: (point) => point.baseline,
  mae: (point) => point.baseline,
};

export function historyPanel(model) {
  let recentOnly = false;
  /** The sample count under the pointer, or chosen with the arrow keys. */
  let cursor = null;
  let axis, points, lanes, figures;

  const charts = h("div.charts", {
    tabindex: 0,
    role: "group",
    "aria-label": "Charts. The arrow keys move through the samples.",
    onpointermove: follow,
    onpointerleave: () => moveTo(null),
    onblur: () => moveTo(null),
    onkeydown: step,
  });
  const ranges = h(
    "div.switch",
    { role: "radiogroup", "aria-label": "Range" },
    ["All", "Recent"].map((range, index) =>
      h(
        "label",
        h("input", { type: "radio", name: "range", checked: !index, onchange: () => zoom(index > 0) }),
        range,
      ),
    ),
  );

  function zoom(recent) {
    recentOnly = recent;
    update();
  }

  function follow(event) {
    const { left, width } = charts.querySelector(".plot").getBoundingClientRect();
    const share = (event.clientX - left) / width;
    moveTo(share < 0 ? null : axis.from + share * (axis.to - axis.from));
  }

  function step(event) {
    const index = points.indexOf(pointAtCursor());
    const next = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: points.length - 1 }[event.key];
    if (!points[next]) return;
    event.preventDefault();
    moveTo(points[next].samples_seen);
  }

  function moveTo(samples) {
    cursor = samples;
    if (model.info) draw();
  }

  function pointAtCursor() {
    if (cursor == null) return points.at(-1);
    const distance = (point) => Math.abs(point.samples_seen - cursor);
    return points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  }

  function chart(key, { title, format, tick }, ticksOf, stepped) {
    const known = points.filter((point) => point[key] != null);
    const settled = known.filter(({ samples_seen }) => samples_seen >= SETTLING_SHARE * axis.to);
    const early = known.slice(0, -settled.length);
    const drawn = [...early.filter((_, index) => index % Math.ceil(early.length / 4) === 0), ...settled];
    const baselineOf = BASELINES[key] ?? (() => null);
    const values = settled.flatMap((point) => [point[key], baselineOf(point) ?? point[key]]);
    const marked = pointAtCursor();
    const beside = marked[key] == null ? null : baselineOf(marked);
    return h(
      `div.chart.${stepped ? "size" : key === figures[0] ? "quality" : "second"}`,
      h(
        "p",
        h("span", title),
        h("strong", format(marked[key])),
        beside != null && h("small.dashed", `baseline ${format(beside)}`),
      ),
      lineChart({
        points: drawn.map((point) => [point.samples_seen, point[key]]),
        baseline: drawn.map((point) => [point.samples_seen, baselineOf(point)]).filter(([, y]) => y != null),
        marked: marked[key] != null && [marked.samples_seen, marked[key]],
        ticks: values.length ? ticksOf(Math.min(...values), Math.max(...values)) : [0, 1],
        label: tick,
        axis,
        stepped,
      }),
    );
  }

  function axisRow(title, label) {
    const labels = axis.ticks.map((tick) => h("span", { "--x": axis.at(tick) }, label(tick)));
    return h("div.axis", { "aria-hidden": "true" }, h("span", title), h("div", labels));
  }

  /** Under each sample count, the time of the first scan that reached it. */
  function timeRow() {
    const timed = points.filter(({ time }) => time != null);
    if (!timed.length) return null;
    const timeAt = (samples) => (timed.find((point) => point.samples_seen >= samples) ?? timed.at(-1)).time;
    return axisRow("Time", (samples) => timeLabel(timeAt(samples), timed.at(-1).time - timed[0].time));
  }

  function draw() {
    const qualityTicks = (ceiling) => (low, high) =>
      valueTicks(low, high, { smallestStep: 10 ** Math.round(Math.log10(high || 1) - 2), ceiling });
    const size = hasRules(model.info) ? "Terms" : "Active features";
    const sizeTicks = (_, high) => valueTicks(0, high, { smallestStep: 1 });
    const marked = cursor == null ? null : pointAtCursor();
    patch(
      charts,
      marksRow(model, axis),
      figures.map((key) => chart(key, FIGURES[key], qualityTicks(FIGURES[key].ceiling), false)),
      chart("n_active", { title: size, format: count, tick: compact }, sizeTicks, true),
      h(
        "ul.lanes",
        { "aria-label": "When features were active" },
        lanes.map((lane) => laneRow(lane, axis, marked?.samples_seen)),
      ),
      axisRow("Samples", compact),
      timeRow(),
      h(
        "div.cursor",
        { "aria-live": "polite" },
        marked &&
          h(
            "div",
            { "--x": axis.at(marked.samples_seen) },
            h("span", h("b", count(marked.samples_seen)), " ", moment(marked.time)),
          ),
      ),
    );
  }

  function update() {
    const { samples_seen, n_active, recent, window, quality, learned_at } = model.progress;
    figures = quality.metric === "auc" ? ["auc", "average_precision"] : [quality.metric];
    const scans = recentOnly ? model.series.slice(-RECENT_POINTS) : model.series;
    const now = {
      samples_seen,
      n_active,
      time: learned_at,
      accuracy: recent.accuracy,
      mae: recent.mae,
      baseline: recent.baseline.accuracy ?? recent.baseline.mae,
      auc: window.auc,
      average_precision: window.average_precision,
      positive_rate: window.baseline.average_precision,
    };
    points = scans.at(-1)?.samples_seen === samples_seen ? scans : [...scans, now];
    axis = sampleAxis(scans.length < model.series.length ? scans[0].samples_seen : 0, samples_seen);
    lanes = chooseLanes(model.events, model.sparsity, axis, figures.length > 1 ? 6 : 16);
    charts.style.setProperty("--longest-name", Math.max(0, ...lanes.map(({ name }) => name.length)));
    draw();
  }

  const legend = h(
    "ul.legend",
    h("li.departed", "left"),
    h("li.stayed", "stayed"),
    h("li.arrived", "entered"),
  );
  return { element: card("history", "Over time", [legend, ranges], charts), update };
}
