// The table of active features, and the fields that the model does not use. The server searches and pages.

import { get } from "./api.js";
import { card, h, nameTag, patch } from "./dom.js";
import { count, decimal, percent, plural, signed } from "./format.js";

const PAGE = 16;
const TYPING_PAUSE = 150;

export function featuresPanel(model, signal) {
  let offset = 0;
  let hasNext = false;
  let latest = 0;
  let typing;

  const search = h("input", {
    type: "search",
    placeholder: "Search features",
    "aria-label": "Search features",
    maxlength: 200,
    spellcheck: "false",
    oninput: () => {
      clearTimeout(typing);
      typing = setTimeout(() => turnTo(0), TYPING_PAUSE);
    },
  });
  const previous = h(
    "button",
    { type: "button", onclick: () => offset && turnTo(offset - PAGE) },
    "Previous",
  );
  const next = h("button", { type: "button", onclick: () => hasNext && turnTo(offset + PAGE) }, "Next");
  const [body, position, unused] = [h("div.body"), h("p", { role: "status" }), h("div.unused")];

  function turnTo(first) {
    offset = first;
    update().catch(() => model.refreshSoon());
  }

  async function update() {
    const [text, request, top] = [search.value.trim(), ++latest, model.sparsity];
    // One more than a page tells whether another follows.
    const query = { search: text, offset, limit: PAGE + 1 };
    const loaded = !text && Math.min(offset + query.limit, top.n_active) <= top.active.length;
    const found = loaded
      ? { ...top, active: top.active.slice(offset, offset + query.limit) }
      : await get(`${model.path}/sparsity`, signal, query);
    if (request !== latest) return;
    if (offset && !found.active.length) return turnTo(0);

    const rows = found.active.slice(0, PAGE);
    hasNext = found.active.length > PAGE;
    // A disabled button would lose the keyboard's focus.
    previous.ariaDisabled = String(!offset);
    next.ariaDisabled = String(!hasNext);
    previous.hidden = next.hidden = !offset && !hasNext;
    const total = !text
      ? count(found.n_active)
      : hasNext
        ? "the matches"
        : plural(offset + rows.length, "match", "matches");
    position.ariaLive = text ? "polite" : "off";
    patch(position, rows.length > 0 && `${count(offset + 1)}–${count(offset + rows.length)} of ${total}`);
    const nothing = text ? `No active feature has “${text}” in its name.` : "No feature is active yet.";
    patch(body, rows.length ? table(rows, top.active[0]?.importance) : h("p.empty", nothing));
    patch(unused, unusedFields(found, text));
  }

  return {
    element: card("features", "Active features", search, body, h("footer", position, previous, next), unused),
    update,
  };
}

function table(features, largest) {
  const perClass = Object.keys(features[0].weights).length > 1;
  const grouped =
    !features.some(({ conditions }) => conditions) && features.some(({ name, group }) => name !== group);
  return h(
    "table",
    h(
      "thead",
      h(
        "tr",
        h("th", "Feature"),
        grouped && h("th.wide", "Group"),
        h("th.importance", { title: "The feature's typical effect on the score" }, "Importance"),
        h(
          "th.number",
          { title: "Per unit of the feature, as it is sent" },
          perClass ? "Largest weight" : "Weight",
        ),
        h("th.number.wide", "Active since"),
        h("th.number.wide", { title: "The share of recent scans that found it active" }, "Time active"),
      ),
    ),
    h(
      "tbody",
      features.map((feature) => row(feature, largest, perClass, grouped)),
    ),
  );
}

function row({ name, group, importance, weights, active_since, active_share }, largest, perClass, grouped) {
  const [label, weight] = Object.entries(weights).reduce((a, b) => (Math.abs(b[1]) > Math.abs(a[1]) ? b : a));
  return h(
    "tr",
    h("th", { scope: "row" }, nameTag(name)),
    grouped && h("td.wide.group", nameTag(group)),
    h(
      "td.importance",
      h("div", h("span.meter", { "--share": Math.min(importance / largest, 1) || 0 }), decimal(importance)),
    ),
    h(
      "td.number",
      h(
        "div.weight",
        perClass && nameTag(label, ".tag"),
        h(`span.${weight < 0 ? "negative" : "positive"}`, signed(weight)),
      ),
    ),
    h("td.number.wide", count(active_since)),
    h("td.number.wide", percent(active_share, 0)),
  );
}

function unusedFields({ unused_fields, n_unused_fields }, text) {
  if (!n_unused_fields) return h("p", "The model uses every field that it has seen.");
  const shown = unused_fields.slice(0, PAGE);
  const more = text
    ? unused_fields.length > PAGE && "and more"
    : n_unused_fields > PAGE && `and ${count(n_unused_fields - PAGE)} more`;
  return [
    h("h3", plural(n_unused_fields, "unused field")),
    h(
      "p",
      text
        ? `${shown.length ? "These" : "None"} match your search.`
        : "Predictions are the same without them.",
    ),
    h(
      "div.chips",
      shown.map((field) => h("span.chip", nameTag(field))),
      more && h("span.more", more),
    ),
  ];
}
