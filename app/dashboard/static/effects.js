// Each field's whole effect through all the terms that read it: a curve for a number, and bars for categories.

import { bottomAxis, lineChart } from "./chart.js";
import { card, h, nameTag, patch } from "./dom.js";
import { decimal, signed } from "./format.js";
import { signedBar } from "./weights.js";

const MAX_CATEGORIES = 6;
// About how much of a curve's width a character of its labels takes.
const CHARACTER = 0.04;
const DAY = 86_400_000;
const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const instant = (days) => (Math.abs(days) < 2e6 ? new Date(days * DAY).toISOString() : "");
const plain = (value) => (Number.isInteger(value) && Math.abs(value) < 1e3 ? String(value) : decimal(value));
const SPELLINGS = {
  weekday: (day) => WEEKDAYS[Math.round(day) - 1],
  date: (days) => instant(days).slice(0, 10),
  time: (days) => instant(days).slice(11, 16),
};

export function effectsPanel(model) {
  const [note, body] = [h("p"), h("ul")];

  function update() {
    const curves = model.effects.map((effect) => strongestClass(effect, model.side.sign));
    // One scale for all, so that a field that matters little looks flat.
    const heights = curves.flatMap(({ points }) => points.map(([, height]) => height));
    const range = [Math.min(0, ...heights), Math.max(1e-12, ...heights)];
    const { classes } = model.info;
    const subject =
      classes.length === 2
        ? ["the score of ", nameTag(model.side.label)]
        : classes.length
          ? "a class's score"
          : "the prediction";
    patch(note, "How each field moves ", subject, " from its mean");
    patch(
      body,
      curves.map((curve) =>
        h(
          "li",
          h("h3", nameTag(curve.name), classes.length > 2 && nameTag(`class ${curve.label}`, ".tag")),
          drawn(curve, range),
        ),
      ),
    );
  }

  return {
    element: card("effects", "Effects by field", note, body),
    applies: () => model.effects?.length > 0,
    update,
  };
}

/** The effect as `[value, height]` points, for the class that the field moves most. */
function strongestClass(effect, sign) {
  const heightsOf = (label) => effect.points.map(({ effects }) => effects[label]);
  const spread = (label) => Math.max(...heightsOf(label)) - Math.min(...heightsOf(label));
  const label = Object.keys(effect.points[0].effects).reduce((a, b) => (spread(b) > spread(a) ? b : a));
  return {
    ...effect,
    label,
    points: effect.points.map(({ value, effects }) => [value, sign * effects[label]]),
  };
}

function drawn(curve, range) {
  const { type, points } = curve;
  if (type === "category" || type === "text") return bars(categories(points), range);
  const isFlag = type === "number" && points.every(([value]) => value === 0 || value === 1);
  return isFlag ? bars([points[0], points.at(-1)], range) : line(curve, range);
}

function line({ name, part, type, points }, [low, high]) {
  const [first, last] = [points[0][0], points.at(-1)[0]];
  // Amounts and the like span decades, and would crowd into a corner.
  const warp = type === "number" && first > 0 && last > 200 * first ? Math.log : (value) => value;
  const spell = SPELLINGS[part ?? type] ?? plain;
  const axis = { at: (value) => (warp(value) - warp(first)) / (warp(last) - warp(first) || 1) };
  const baseline = [first, last].map((end) => [end, 0]);
  const heights = points.map(([, height]) => height);
  const story = `${name} moves it by ${signed(Math.min(...heights))} to ${signed(Math.max(...heights))}`;
  const clearsTheEnds = ([value]) => {
    const room = (end) => CHARACTER * (spell(end).length + spell(value).length / 2 + 1);
    return axis.at(value) > room(first) && axis.at(value) < 1 - room(last);
  };
  const marked = steps(points, Boolean(part)).filter(clearsTheEnds).slice(0, 1);
  const labels = [[first], ...marked, [last]].map(([value]) => [axis.at(value), spell(value)]);
  return h(
    "div.square",
    { role: "img", "aria-label": story, title: story },
    lineChart({
      points: part ? points : subdivided(points),
      baseline,
      axis,
      ticks: [low, high],
      label: signed,
      stepped: Boolean(part),
    }),
    bottomAxis(labels),
  );
}

/** A straight piece bends on a logarithmic axis. */
function subdivided(points) {
  return points.flatMap(([value, height], index) => {
    const [next, nextHeight] = points[index + 1] ?? [value, height];
    const shares = Array.from({ length: 12 }, (_, step) => (step / 12) ** 2);
    return shares.map((share) => [value + share * (next - value), height + share * (nextHeight - height)]);
  });
}

/** `[value, size]` of the curve's jumps, largest first. */
function steps(points, stepped) {
  return points
    .slice(1)
    .map(([value, height], index) => [value, Math.abs(height - points[index][1])])
    .filter(([value, size], index) => size > 0 && (stepped || value === points[index][0]))
    .sort((a, b) => b[1] - a[1]);
}

/** The server lists those that differ most from all others first, and all others last. */
function categories(points) {
  const others = [points.length > MAX_CATEGORIES ? "most others" : "any other", points.at(-1)[1], ".aside"];
  return [...points.slice(0, -1).slice(0, MAX_CATEGORIES - 1), others].sort((a, b) => b[1] - a[1]);
}

function bars(rows, [low, high]) {
  const row = ([value, height, kind = ""]) =>
    h(
      `tr${kind}`,
      h("th", { scope: "row" }, nameTag(String(value))),
      signedBar(height / Math.max(high, -low)),
      h("td.number", signed(height)),
    );
  return h("table", h("tbody", rows.map(row)));
}
