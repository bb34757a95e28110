// Signed weights by group: bars with one output, a heat map with one per class.

import { card, h, nameTag, patch } from "./dom.js";
import { count, plural, signed, signedColumn } from "./format.js";
import { hasRules } from "./live-model.js";

const MAX_FEATURES = 16;
const MAX_CLASSES = 12;

/** A feature's weights on one scale for all features: `[class, effect of a typical change]`. */
export function effects({ weights, importance }) {
  const norm = Math.hypot(...Object.values(weights));
  return Object.entries(weights).map(([label, weight]) => [label, norm && (importance * weight) / norm]);
}

/** A bar that grows left or right from the middle; `share` is from -1 to 1. */
export function signedBar(share) {
  return h(`td.signed-bar.${share < 0 ? "negative" : "positive"}`, { "--share": Math.abs(share) || 0 });
}

export function weightsPanel(model) {
  const [note, body] = [h("p"), h("div.body")];

  function update() {
    const { active, n_active } = model.sparsity;
    const features = active.slice(0, MAX_FEATURES);
    const extent = features.length < n_active ? `, top ${features.length} of ${count(n_active)}` : "";
    patch(note, `Effect of a typical change${extent}`);
    if (!features.length) patch(body, h("p.empty", "No feature is active yet."));
    else
      patch(
        body,
        Object.keys(features[0].weights).length > 1 ? heatMap(features) : bars(features, model.info),
      );
  }

  return { element: card("weights", "Weights", note, body), applies: () => !hasRules(model.info), update };
}

function bars(features, { spec, classes }) {
  const [down, up] =
    spec.task === "regression" ? ["lower", "higher"] : [classes[0], classes[1] ?? "other"].map(String);
  const largest = features[0].importance;
  const format = signedColumn(largest);
  const cells = (feature) => {
    const [[, effect]] = effects(feature);
    return [signedBar(effect / largest), h("td.number", format(effect))];
  };
  const sides = h(
    "div.sides",
    h("span.negative", "← ", nameTag(down)),
    h("span.positive", nameTag(up), " →"),
  );
  return grouped("bars", features, [h("th", sides), h("th.number", "Effect")], cells);
}

function heatMap(features) {
  const byFeature = new Map(features.map((feature) => [feature, new Map(effects(feature))]));
  const labels = Object.keys(features[0].weights);
  const peaks = new Map(
    labels.map((label) => [
      label,
      Math.max(...[...byFeature.values()].map((row) => Math.abs(row.get(label)))),
    ]),
  );
  const strongest = labels.toSorted((a, b) => peaks.get(b) - peaks.get(a)).slice(0, MAX_CLASSES);
  const shown = labels.filter((label) => strongest.includes(label));
  const peak = peaks.get(strongest[0]);
  const cells = (feature) =>
    shown.map((label) => {
      const effect = byFeature.get(feature).get(label);
      const attributes = {
        "--share": Math.abs(effect) / peak || 0,
        title: `${feature.name}, class ${label}: ${signed(effect)}`,
      };
      return h(
        `td.heat.${effect < 0 ? "negative" : "positive"}`,
        attributes,
        h("span.unseen", signed(effect)),
      );
    });
  return [
    grouped(
      "heat-map",
      features,
      shown.map((label) => h("th", nameTag(label))),
      cells,
    ),
    h(
      "p.scale",
      shown.length < labels.length &&
        h("span.extent", `${shown.length} of ${plural(labels.length, "class", "classes")}`),
      `against ${signed(-peak)}`,
      h("i"),
      `${signed(peak)} for`,
    ),
  ];
}

/** One row a feature, with each group's features together. The group column appears where it says something. */
function grouped(kind, features, headings, cells) {
  const groups = [...Map.groupBy(features, ({ group }) => group)];
  const named = features.some(({ name, group }) => name !== group);
  const row = (feature, index, members) => {
    const alone = members.length === 1 && feature.name === feature.group;
    return h(
      "tr",
      !alone && named && h("td.group", !index && nameTag(feature.group)),
      h("th", { scope: "row", colspan: alone && named && 2 }, nameTag(withinGroup(feature))),
      cells(feature),
    );
  };
  return h(
    `table.${kind}${named ? ".named" : ""}`,
    { "--rows": features.length },
    h("thead", h("tr", named && h("th.group", "Group"), h("th.feature", "Feature"), headings)),
    groups.map(([, members]) => h("tbody", members.map(row))),
  );
}

/** Beside its group's name, `country=FR` is just `FR`. */
function withinGroup({ name, field, group }) {
  return field === group && name !== field ? name.slice(field.length + 1) : name;
}
