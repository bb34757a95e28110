// One model's page: its heading and figures, and the panels below them.

import { calibrationPanel } from "./calibration.js";
import { candidatesPanel } from "./candidates.js";
import { challengersPanel } from "./challengers.js";
import { changesPanel } from "./changes.js";
import { classesPanel } from "./classes.js";
import { h, patch } from "./dom.js";
import { effectsPanel } from "./effects.js";
import { featuresPanel } from "./features.js";
import { firstSteps } from "./first-steps.js";
import { duration, plural } from "./format.js";
import { healthNotes } from "./health.js";
import { historyPanel } from "./history.js";
import { hasRules, LiveModel } from "./live-model.js";
import { predictPanel } from "./predict.js";
import { rulesPanel } from "./rules.js";
import { summaryOf } from "./summary.js";
import { thresholdPanel } from "./threshold.js";
import { weightsPanel } from "./weights.js";

const PANELS = [
  challengersPanel,
  historyPanel,
  changesPanel,
  thresholdPanel,
  calibrationPanel,
  classesPanel,
  weightsPanel,
  rulesPanel,
  predictPanel,
  effectsPanel,
  featuresPanel,
  candidatesPanel,
];

export function modelPage(name, signal) {
  const model = new LiveModel(name, update, signal);
  const panels = PANELS.map((make) => make(model, signal));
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
    else if (model.info) patch(summary, summaryOf(model, progress));
  }

  async function update() {
    progress = model.progress;
    showSummary();
    grid.hidden = !model.info?.samples_seen;
    if (grid.hidden) return;
    for (const { element, applies } of panels) element.hidden = applies ? !applies() : false;
    // With a rare class, choosing a threshold is the main job, so it comes first.
    grid.classList.toggle("rare", progress.quality.metric === "auc" && Boolean(model.thresholds));
    grid.classList.toggle("of-rules", hasRules(model.info));
    await Promise.all(panels.filter(({ element }) => !element.hidden).map((panel) => panel.update()));
  }

  // The rate falls to nothing without any event to say so.
  const timer = setInterval(showSummary, 2000);
  signal.addEventListener("abort", () => clearInterval(timer));
  return h("div", summary, grid);
}

function untrained({ name, spec, waiting, health }) {
  const due = spec.label_wait_seconds
    ? `Each is learned ${duration(spec.label_wait_seconds)} after it was served.`
    : "Each is learned when its label comes.";
  return h(
    "div.welcome",
    h("h1", `${name} has no samples yet`),
    h(
      "p",
      waiting
        ? `${plural(waiting, "prediction waits", "predictions wait")}. ${due}`
        : "Send it some, and this page shows what it learns.",
    ),
    healthNotes(health),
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
