// The list of models, or how to make the first.

import { get } from "./api.js";
import { keepRunning, showConnected } from "./connection.js";
import { h, nameTag, patch } from "./dom.js";
import { count, plural } from "./format.js";
import { firstSteps } from "./first-steps.js";

export function modelsPage(signal) {
  const page = h("div.models");
  keepRunning(
    async (shown) => {
      const { models } = await get("v1/models", shown);
      showConnected();
      patch(page, models.length ? listing(models) : welcome());
    },
    2000,
    signal,
  );
  return page;
}

function listing(models) {
  return [
    h("header.heading", h("h1", "Models"), h("p", plural(models.length, "model"), " on this server")),
    h(
      "ul.model-grid",
      models.map((model) => h("li", tile(model))),
    ),
  ];
}

function tile({ name, spec, classes, samples_seen, n_active, n_features }) {
  const task = spec.task === "regression" ? "regression" : plural(classes.length, "class", "classes");
  return h(
    "a.card.model-tile",
    { href: `#/models/${name}` },
    h("h2", nameTag(name)),
    h("p", `${spec.learner} · ${task}`),
    h("p.usage", h("strong", count(n_active)), ` of ${plural(n_features, "feature")} active`),
    h("span.meter", { "--share": n_active / (n_features || 1) }),
    h("p", plural(samples_seen, "sample")),
  );
}

function welcome() {
  return h(
    "div.welcome",
    h("h1", "No models yet"),
    h("p", "Make one from a terminal, and it appears here as it starts to learn."),
    firstSteps(),
  );
}
