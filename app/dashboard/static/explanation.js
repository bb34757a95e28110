// A prediction, and the contributions that add up to its score.

import { h, nameTag } from "./dom.js";
import { decimal, percent, plural, signedColumn } from "./format.js";
import { signedBar } from "./weights.js";

const MAX_CONTRIBUTIONS = 6;
const MAX_CLASSES = 3;

export function explanation({ prediction, probabilities, explanation: reasons, warnings = [] }) {
  if (prediction === null) return h("p.empty", "The model has learned nothing yet.");
  const likeliest = Object.entries(probabilities ?? {})
    .sort((a, b) => b[1] - a[1])
    .slice(0, MAX_CLASSES);
  const verdict =
    reasons.label === null && typeof prediction === "number" ? decimal(prediction) : String(prediction);
  return [
    h(
      "div.verdict",
      h("p", h("span", "Prediction"), nameTag(verdict)),
      h(
        "ul",
        likeliest.map(([label, chance]) =>
          h("li", nameTag(label), h("span.meter", { "--share": chance }), h("span", percent(chance))),
        ),
      ),
    ),
    warnings.map((warning) => h("p.problem", warning)),
    terms(reasons),
  ];
}

function terms({ label, score, intercept, contributions }) {
  const telling = contributions
    .filter(({ value, contribution }) => value !== null && contribution !== 0)
    .slice(0, MAX_CONTRIBUTIONS);
  const others = contributions.filter((term) => !telling.includes(term));
  const rows = [
    ...telling.map(({ name, field, value, contribution }) => [
      name === field ? `${name} = ${value}` : name,
      contribution,
    ]),
    others.length > 0 && [
      plural(others.length, "other feature"),
      others.reduce((sum, term) => sum + term.contribution, 0),
      ".aside",
    ],
    ["Baseline", intercept, ".aside"],
  ].filter(Boolean);
  const largest = Math.max(...rows.map(([, amount]) => Math.abs(amount)));
  const format = signedColumn(largest);
  return h(
    "table.bars",
    h(
      "tbody",
      rows.map(([title, amount, kind = ""]) =>
        h(
          `tr${kind}`,
          h("th.term", { scope: "row" }, nameTag(title)),
          signedBar(amount / largest),
          h("td.number", format(amount)),
        ),
      ),
    ),
    h(
      "tfoot",
      h(
        "tr",
        h("th.term", { scope: "row" }, nameTag(label === null ? "Total" : `Score for ${label}`)),
        h("td"),
        h("td.number", format(score)),
      ),
    ),
  );
}
