// Errors by class, most missed first.

import { card, h, nameTag, patch } from "./dom.js";
import { count, percent } from "./format.js";

const MAX_CLASSES = 10;
const SERVED = "These count the classes that were served. A threshold trades one error for the other.";

export function classesPanel(model) {
  const [note, body] = [h("p"), h("div.body")];

  function update() {
    const classes = Object.entries(model.progress.classes)
      .map(([label, tally]) => ({ label, ...tally, missed: Math.round(tally.count * (1 - tally.recall)) }))
      .sort((a, b) => b.missed - a.missed);
    const extent = classes.length > MAX_CLASSES ? `, worst ${MAX_CLASSES} of ${count(classes.length)}` : "";
    patch(note, `Since the start${extent}`);
    const advice = model.thresholds && h("p.outcome", SERVED);
    patch(body, classes.length > 2 ? table(classes.slice(0, MAX_CLASSES)) : [classes.map(block), advice]);
  }

  return {
    element: card("classes", "Errors by class", note, body),
    applies: () => model.info.spec.task !== "regression",
    update,
  };
}

const MEANINGS = {
  recall: "Of this class's samples, the share predicted as it",
  precision: "Of the samples predicted as this class, the share that were it",
};

const rate = (value) => h("div.rate", h("span.meter", { "--share": value ?? 0 }), percent(value));

function block(tally) {
  return h(
    "div.class",
    h("h3", nameTag(tally.label), h("span", `${count(tally.missed)} missed of ${count(tally.count)}`)),
    h(
      "dl",
      Object.entries(MEANINGS).map(([key, title]) => [h("dt", { title }, key), h("dd", rate(tally[key]))]),
    ),
  );
}

function table(classes) {
  const row = (tally) =>
    h(
      "tr",
      h("th", { scope: "row" }, nameTag(tally.label)),
      h("td.number.wide", count(tally.count)),
      h("td.number", count(tally.missed)),
      h("td.rated", rate(tally.recall)),
      h("td.rated", rate(tally.precision)),
    );
  const headings = [
    h("th", "Class"),
    h("th.number.wide", "Samples"),
    h("th.number", "Missed"),
    h("th.rated", { title: MEANINGS.recall }, "Recall"),
    h("th.rated", { title: MEANINGS.precision }, "Precision"),
  ];
  return h("table", h("thead", h("tr", headings)), h("tbody", classes.map(row)));
}
