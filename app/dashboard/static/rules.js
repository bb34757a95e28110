// The most important terms of a model of rules, each as a sentence with its coverage and its effect.

import { card, h, nameTag, patch } from "./dom.js";
import { count, decimal, share, signedColumn } from "./format.js";
import { hasRules } from "./live-model.js";
import { effects, signedBar } from "./weights.js";

const MAX_TERMS = 12;
// An "and" between conditions: one inside a quoted value is followed by an odd number of quotes.
const AND = / and (?=(?:[^"]*"[^"]*")*[^"]*$)/;

export function rulesPanel(model) {
  const [note, body] = [h("p"), h("div.body")];

  function update() {
    const { active, n_active } = model.sparsity;
    const terms = active.slice(0, MAX_TERMS);
    const extent = terms.length < n_active ? `Top ${terms.length} of ${count(n_active)}. ` : "";
    patch(note, `${extent}Every rule that holds has its effect`);
    patch(body, terms.length ? table(terms, model) : h("p.empty", "No rule has earned its place yet."));
  }

  return { element: card("rules", "Rules", note, body), applies: () => hasRules(model.info), update };
}

function table(terms, { info: { spec, classes }, side }) {
  const strongest = terms.map(strongestEffect).map(([label, effect]) => [label, side.sign * effect]);
  const largest = Math.max(...strongest.map(([, effect]) => Math.abs(effect)));
  const asOdds = classes.length === 2 && spec.params.loss === "logistic";
  const format = asOdds ? odds : signedColumn(largest);
  const heading =
    classes.length === 2
      ? [asOdds ? "Odds of" : "Score of", nameTag(side.label)]
      : classes.length
        ? "Largest effect, and its class"
        : "Effect";
  const row = (term, index) => {
    const [label, effect] = strongest[index];
    return h(
      "tr",
      h("th", { scope: "row" }, h("p.sentence", sentence(term))),
      h("td.number.coverage", term.coverage != null && share(term.coverage)),
      signedBar(effect / largest),
      h(
        "td.number",
        h("div.weight", classes.length > 2 && nameTag(label, ".tag"), h("span", format(effect))),
      ),
    );
  };
  return h(
    classes.length > 2 ? "table.by-class" : "table",
    h("colgroup", h("col"), h("col.coverage"), h("col.bar-column"), h("col.effect")),
    h(
      "thead",
      h(
        "tr",
        h("th", "Term"),
        h("th.number", { title: "The share of samples that the rule holds for" }, "Holds for"),
        h("th", { colspan: 2 }, h("div.towards", heading)),
      ),
    ),
    h("tbody", terms.map(row)),
  );
}

const isLine = ({ name, field, conditions }) => !conditions && name === field;

/** `[class, effect]`: what a rule or a category adds where it holds, or a typical rise of a number. */
function strongestEffect(term) {
  const all = isLine(term) ? effects(term) : Object.entries(term.weights);
  return all.reduce((a, b) => (Math.abs(b[1]) > Math.abs(a[1]) ? b : a));
}

function sentence(term) {
  const clause = (text) => h("bdi", text);
  if (isLine(term)) return ["For a typical rise in ", clause(term.name)];
  const parts = term.name.split(AND);
  const clauses = parts.length === term.conditions?.length ? parts : [term.name];
  return clauses.map((text, index) => [index ? " and " : "If ", clause(text)]);
}

const odds = (effect) => `× ${decimal(Math.exp(effect))}`;
