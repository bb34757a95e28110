// Each challenger beside the champion, on the samples that both predicted.

import { card, h, nameTag, patch } from "./dom.js";
import { count, decimal, FIGURES, percent, plural } from "./format.js";

const LOSSES = { log_loss: "log loss", error: "error", absolute_error: "mean error" };
const SHOWN = { ...FIGURES, log_loss: { title: "Log loss", format: decimal } };
const LOWER_IS_BETTER = new Set(["log_loss", "mae"]);

export function challengersPanel(model) {
  const body = h("div.body");

  function update() {
    const reach = Math.max(0.05, ...model.challengers.map(({ evidence }) => 2 * Math.abs(evidence.gain ?? 0)));
    patch(
      body,
      model.challengers.map((challenger) => duel(challenger, model, Math.min(reach, 1))),
    );
  }

  return {
    element: card("challengers", "Challengers", h("p", "On the same recent samples"), body),
    applies: () => model.challengers.length > 0,
    update,
  };
}

function duel({ name, spec, verdict, evidence, compared, metrics, n_active }, { info, progress }, reach) {
  const isRare = progress.quality.metric === "auc";
  const ofClasses = isRare ? ["auc", "average_precision", "log_loss"] : ["accuracy", "macro_f1", "log_loss"];
  const row = (key) => {
    const [own, other] = [metrics.champion, metrics.challenger].map(
      (side) => side[isRare ? "window" : "recent"][key],
    );
    const lead = own == null || other == null ? 0 : (LOWER_IS_BETTER.has(key) ? -1 : 1) * (other - own);
    const cell = (value, leads) => h(leads ? "td.number.leads" : "td.number", SHOWN[key].format(value));
    return h("tr", h("th", { scope: "row" }, SHOWN[key].title), cell(own, lead < 0), cell(other, lead > 0));
  };
  const heading = (title, learner) => h("th.number", { scope: "col" }, title, h("small", learner));
  return h(
    `div.duel.${verdict}`,
    h("h3", nameTag(name), h("span.ruling", verdict)),
    h("p", sentence(evidence), h("small", `${plural(compared, "sample")} compared`)),
    interval(evidence, reach),
    h(
      "table",
      h("thead", h("tr", h("td"), heading("Champion", info.spec.learner), heading("Challenger", spec.learner))),
      h(
        "tbody",
        (spec.task === "regression" ? ["mae", "r2"] : ofClasses).map(row),
        h(
          "tr",
          h("th", { scope: "row" }, "Terms"),
          [info.n_active, n_active].map((n) => h("td.number", count(n))),
        ),
      ),
    ),
  );
}

function sentence({ loss, gain, low, high }) {
  if (gain == null) return "Too early to compare";
  const [from, to] = (gain < 0 ? [-high, -low] : [low, high]).map((end) => percent(end, 0).replace("-", "−"));
  const leader = gain < 0 ? "The champion" : "It";
  return `${leader} has ${percent(Math.abs(gain), 0)} less ${LOSSES[loss]} (${from} to ${to})`;
}

/** The confidence sequence, on a line whose middle is no difference. */
function interval({ gain, low, high }, reach) {
  const at = (value) => Math.min(Math.max(0.5 + value / (2 * reach), 0), 1);
  return h(
    "div.gain",
    { "aria-hidden": "true" },
    gain != null && [h("b", { "--from": at(low), "--to": at(high) }), h("i", { "--x": at(gain) })],
    h("span", "worse"),
    h("span", "better"),
  );
}
