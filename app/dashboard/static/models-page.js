// The list of models, or how to make the first.

import { get } from "./api.js";
import { keepRunning, showConnected } from "./connection.js";
import { h, nameTag, patch } from "./dom.js";
import { firstSteps } from "./first-steps.js";
import { count, FIGURES, plural } from "./format.js";
import { concernBadge, healthNotes } from "./health.js";
import { hasRules } from "./live-model.js";
import { gauge } from "./summary.js";

const PAGE = 60;

export function modelsPage(signal) {
  let limit = PAGE;
  const page = h("div.models", {
    onclick: ({ target }) => target.matches(".more-models") && (limit += PAGE),
  });
  keepRunning(
    async (shown) => {
      const { models, unreadable = [], next } = await get("v1/models", shown, { limit });
      showConnected();
      patch(page, models.length + unreadable.length ? listing(models, unreadable, next) : welcome());
    },
    2000,
    signal,
  );
  return page;
}

function listing(models, unreadable, next) {
  const extent = next
    ? `The first ${count(models.length)}`
    : `${plural(models.length, "model")} on this server`;
  const damage = unreadable.map((name) => ({ code: "unreadable", detail: `open ${name} for the cause` }));
  return [
    h("header.heading", h("h1", "Models"), h("p", extent)),
    healthNotes(damage),
    h(
      "ul.model-grid",
      models.map((model) => h("li", tile(model))),
    ),
    next && h("button.more-models", { type: "button" }, "Show more"),
  ];
}

function tile({ name, spec, classes, samples_seen, n_active, n_features, quality, health }) {
  const task = spec.task === "regression" ? "regression" : plural(classes.length, "class", "classes");
  const size = hasRules({ spec })
    ? plural(n_active, "term")
    : `${count(n_active)} of ${plural(n_features, "feature")} active`;
  return h(
    "a.card.model-tile",
    { href: `#/models/${name}` },
    h("header", h("h2", nameTag(name)), concernBadge(health)),
    h("p", `${spec.learner} · ${task}`),
    standing(quality),
    h("footer", h("p", size), h("p", plural(samples_seen, "sample"))),
  );
}

function standing(quality) {
  if (quality?.value == null) return [h("p.standing", h("strong", "–"), " no figure yet"), h("span.gauge")];
  const { metric, value, baseline } = quality;
  const { title, format } = FIGURES[metric];
  return [
    h("p.standing", h("strong", format(value)), h("span", title), h("span", `baseline ${format(baseline)}`)),
    gauge(metric, value, baseline),
  ];
}

function welcome() {
  return h(
    "div.welcome",
    h("h1", "No models yet"),
    h("p", "Make one from a terminal, and it appears here as it starts to learn."),
    firstSteps(),
  );
}
