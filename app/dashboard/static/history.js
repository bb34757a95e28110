// Accuracy, the active count and the features' lanes on one axis, with one cursor through all three.

import { lineChart, sampleAxis, valueTicks } from "./chart.js";
import { card, h, patch } from "./dom.js";
import { compact, count, headline, moment } from "./format.js";
import { chooseLanes, laneRow } from "./lanes.js";

const RECENT_POINTS = 40;
// The first scans are close together and swing wildly: few of them are drawn, and the scales fit the rest.
const SETTLING_SHARE = 0.02;

export function historyPanel(model) {
  let recentOnly = false;
  /** The sample count under the pointer, or chosen with the arrow keys. */
  let cursor = null;
  let axis, points, lanes;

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
    const values = settled.map((point) => point[key]);
    const marked = pointAtCursor();
    return h(
      `div.chart.${stepped ? "size" : "quality"}`,
      h("p", h("span", title), h("strong", format(marked[key]))),
      lineChart({
        points: drawn.map((point) => [point.samples_seen, point[key]]),
        marked: marked[key] != null && [marked.samples_seen, marked[key]],
        ticks: values.length ? ticksOf(Math.min(...values), Math.max(...values)) : [0, 1],
        label: tick,
        axis,
        stepped,
      }),
    );
  }

  function draw() {
    const quality = headline(model.info.spec.task);
    const qualityTicks = (low, high) =>
      valueTicks(low, high, {
        smallestStep: quality.ceiling === 1 ? 0.01 : high / 100 || 1,
        ceiling: quality.ceiling,
      });
    const sizeTicks = (_, high) => valueTicks(0, high, { smallestStep: 1 });
    const marked = cursor == null ? null : pointAtCursor();
    patch(
      charts,
      chart(quality.key, quality, qualityTicks, false),
      chart("n_active", { title: "Active features", format: count, tick: compact }, sizeTicks, true),
      h(
        "ul.lanes",
        { "aria-label": "When features were active" },
        lanes.map((lane) => laneRow(lane, axis, marked?.samples_seen)),
      ),
      h(
        "div.axis",
        { "aria-hidden": "true" },
        h("span", "Samples"),
        h(
          "div",
          axis.ticks.map((tick) => h("span", { "--x": axis.at(tick) }, compact(tick))),
        ),
      ),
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
    const { samples_seen, n_active, recent } = model.progress;
    const scans = recentOnly ? model.series.slice(-RECENT_POINTS) : model.series;
    const now = { samples_seen, n_active, accuracy: recent.accuracy, mae: recent.mae };
    points = scans.at(-1)?.samples_seen === samples_seen ? scans : [...scans, now];
    axis = sampleAxis(scans.length < model.series.length ? scans[0].samples_seen : 0, samples_seen);
    lanes = chooseLanes(model.events, model.sparsity, axis);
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
