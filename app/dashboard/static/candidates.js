// The race inside the `auto` learner, folded away at the foot of the page.

import { h, patch } from "./dom.js";
import { count, decimal } from "./format.js";

export function candidatesPanel(model) {
  const [summary, body] = [h("summary"), h("div.body")];

  function update() {
    const { candidates, leader } = model.info.report;
    const keys = Object.keys(candidates[0]).filter((key) => key !== "scout");
    const cell = (value) =>
      Number.isInteger(value) ? count(value) : value?.toFixed ? decimal(value) : String(value ?? "–");
    const role = ({ scout }, index) => (index === leader ? "serves" : scout ? "scout" : "");
    const row = (candidate, index) =>
      h(
        index === leader ? "tr.leader" : "tr",
        h("th", { scope: "row" }, role(candidate, index)),
        keys.map((key) => h("td.number", cell(candidate[key]))),
      );
    const headings = keys.map((key) => h("th.number", key.replaceAll("_", " ")));
    patch(summary, h("h2", "Candidates"), `The learner races ${candidates.length} settings, and serves one`);
    patch(body, h("table", h("thead", h("tr", h("td"), headings)), h("tbody", candidates.map(row))));
  }

  return {
    element: h("details.card.candidates", summary, body),
    applies: () => model.info.report.candidates?.length > 1,
    update,
  };
}
