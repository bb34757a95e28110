// One model's page: its heading and figures, and the panels below them.

import { changesPanel } from "./changes.js";
import { h, nameTag, patch } from "./dom.js";
import { featuresPanel } from "./features.js";
import { firstSteps } from "./first-steps.js";
import { count, decimal, headline, percent, plural } from "./format.js";
import { historyPanel } from "./history.js";
import { LiveModel } from "./live-model.js";
import { predictPanel } from "./predict.js";
import { weightsPanel } from "./weights.js";

export function modelPage(name, signal) {
  const model = new LiveModel(name, update, signal);
  const panels = [historyPanel, changesPanel, weightsPanel, predictPanel, featuresPanel].map((make) =>
    make(model, signal),
  );
  const summary = h("div");
  const grid = h(
    "div.panels",
    { hidden: true },
    panels.map((panel) => panel.element),
  );

  /** The progress that the panels show, which the figures must not run ahead of. */
  let progress;

  function showSummary() {
    if (model.missing) patch(summary, missing(name));
    else if (model.info?.samples_seen === 0) patch(summary, untrained(model.info));
    else if (model.info) patch(summary, heading(model.info), figures(model, progress));
  }

  async function update() {
    progress = model.progress;
    showSummary();
    grid.hidden = !model.info?.samples_seen;
    if (!grid.hidden) await Promise.all(panels.map((panel) => panel.update()));
  }

  // The rate falls to nothing without any event to say so.
  const timer = setInterval(showSummary, 2000);
  signal.addEventListener("abort", () => clearInterval(timer));
  return h("div", summary, grid);
}

function heading({ name, spec, classes, report }) {
  // A short memory in the lead is how `auto` shows that the stream drifts.
  const memory = report.candidates?.[report.leader]?.memory;
  const facts = [
    spec.task === "regression" ? "Regression" : plural(classes.length, "class", "classes"),
    `${spec.learner} learner`,
    memory && `following drift, with a memory of ${plural(memory, "sample")}`,
    spec.max_features && `at most ${plural(spec.max_features, "feature")}`,
    spec.max_groups && `at most ${plural(spec.max_groups, "group")}`,
  ];
  return h(
    "header.heading",
    h("h1", nameTag(name)),
    h(
      "ul.facts",
      facts.filter(Boolean).map((fact) => h("li", fact)),
    ),
  );
}

function figures({ info, sparsity, rate }, progress) {
  const { key, title, format } = headline(info.spec.task);
  const { recent, cumulative } = progress;
  const pace = rate >= 10 ? count(rate) : decimal(rate);
  return h(
    "dl.card.figures",
    figure(
      `Recent ${title.toLowerCase()}`,
      format(recent[key]),
      `${format(cumulative[key])} since the start`,
      `Over the last ${plural(recent.samples, "sample")}, each predicted before it was learned`,
    ),
    figure(
      "Active features",
      count(sparsity.n_active),
      `of ${count(sparsity.n_features)} seen`,
      "The features that predictions use",
    ),
    figure(
      "Stability",
      percent(sparsity.stability, 0),
      "overlap between scans",
      "How much of the active set stays from one scan to the next",
    ),
    figure("Samples", count(progress.samples_seen), rate ? `${pace} a second` : "none arriving now"),
  );
}

function figure(title, value, note, meaning) {
  return h("div", { title: meaning }, h("dt", title), h("dd.value", value), h("dd.note", note));
}

function untrained({ name, spec }) {
  return h(
    "div.welcome",
    h("h1", `${name} has no samples yet`),
    h("p", "Send it some, and this page shows what it learns."),
    firstSteps(name, spec.task),
  );
}

function missing(name) {
  return h(
    "div.welcome",
    h("h1", `No model is named ${name}`),
    h("p", "It will appear here if it is made. ", h("a", { href: "#/" }, "See all models")),
  );
}
