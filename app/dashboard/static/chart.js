// A line chart that stretches to its box: the line is SVG, and the labels are HTML placed by share.

import { h } from "./dom.js";

const SIZE = 1000;

/** A round step that cuts `span` into at most about `parts`. */
function roundStep(span, parts) {
  const power = 10 ** Math.floor(Math.log10(span / parts));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= span / parts);
}

function multiples(step, first, last) {
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

/** The axis of sample counts. `at` gives a count's place, from 0 to 1. */
export function sampleAxis(from, to) {
  const span = Math.max(to - from, 1);
  const step = Math.max(roundStep(span, 7), 1);
  return {
    from,
    to,
    ticks: multiples(step, Math.ceil(from / step), Math.floor(to / step)),
    at: (samples) => Math.min(Math.max((samples - from) / span, 0), 1),
  };
}

/** Round values that enclose `low` to `high`. */
export function valueTicks(low, high, { smallestStep, ceiling = Infinity, parts = 3 }) {
  const step = Math.max(high > low ? roundStep(high - low, parts) : 0, smallestStep);
  const last = Math.max(Math.ceil(Math.min(high, ceiling) / step - 1e-9), 1);
  return multiples(step, Math.min(Math.floor(low / step + 1e-9), last - 1), last);
}

/** `points` and `baseline` are lists of `[x, value]`; the dot marks `marked`, one of the points. */
export function lineChart({ points, baseline = [], marked, axis, ticks, label, stepped }, ...extras) {
  const [low, high] = [ticks[0], ticks.at(-1)];
  // A value off the scale leaves the box, where the line is clipped.
  const depth = (value) => Math.min(Math.max((high - value) / (high - low), -9), 10);
  const path = (pairs) =>
    pairs
      .map(([x, value]) => [axis.at(x), depth(value)].map((share) => (SIZE * share).toFixed(1)))
      .map(([x, y], index) => (index === 0 ? `M${x} ${y}` : stepped ? `H${x}V${y}` : `L${x} ${y}`))
      .join("");
  const line = path(points);
  // The shade is what the model gains on the baseline, where there is one.
  const floor = baseline.length
    ? path(baseline.toReversed()).replace("M", "L")
    : line && `V${SIZE}H${SIZE * axis.at(points[0][0])}`;
  return h(
    "div.plot",
    { "aria-hidden": "true" },
    h(
      "svg",
      { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none" },
      h("path.area", { d: line && `${line}${floor}Z` }),
      h("path.baseline", { d: path(baseline) }),
      h("path.line", { d: line }),
    ),
    ticks.map((tick) => h("div.rule", { "--y": depth(tick) }, h("span", label(tick)))),
    marked &&
      marked[1] >= low &&
      marked[1] <= high &&
      h("i.dot", { "--x": axis.at(marked[0]), "--y": depth(marked[1]) }),
    extras,
  );
}

/** Labels under a plot, each `[place from 0 to 1, text]`, and what they measure. */
export function bottomAxis(labels, title) {
  return h(
    "div.bottom-axis",
    { "aria-hidden": "true" },
    h(
      "div",
      labels.map(([place, text]) => h("span", { "--x": place }, text)),
    ),
    title && h("p", title),
  );
}
