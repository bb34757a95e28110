// A form that tries a prediction. Its inputs are the model's most important fields, or any JSON.

import { post, Problem } from "./api.js";
import { card, h, nameTag, patch } from "./dom.js";
import { explanation } from "./explanation.js";

const MAX_INPUTS = 6;

export function predictPanel(model, signal) {
  let asJson = false;
  let touched = false;
  let fields = [];
  let latest = 0;

  const inputs = h("div.inputs");
  const json = h("textarea", {
    rows: 6,
    "aria-label": "The sample's fields, as JSON",
    spellcheck: "false",
    hidden: true,
  });
  const hint = h("p");
  const result = h(
    "div.result",
    { "aria-live": "polite" },
    h("p.empty", "The prediction and its reasons appear here."),
  );
  const form = h(
    "form",
    { onsubmit: submit, oninput: () => (touched = true) },
    inputs,
    json,
    h("footer", hint, h("button.primary", "Predict")),
  );
  const modes = h(
    "div.switch",
    { role: "radiogroup", "aria-label": "Input" },
    ["Fields", "JSON"].map((mode, index) =>
      h(
        "label",
        h("input", { type: "radio", name: "mode", checked: !index, onchange: () => useJson(index > 0) }),
        mode,
      ),
    ),
  );

  function sample() {
    const typed = new Map(
      [...inputs.querySelectorAll("input")].map((input) => [input.dataset.field, input.value.trim()]),
    );
    const entries = fields.map(({ field, kind }) => {
      const text = typed.get(field);
      if (kind !== "number") return [field, text || undefined];
      return [field, !text ? null : Number.isFinite(+text) ? +text : text];
    });
    return Object.fromEntries(entries);
  }

  function useJson(chosen) {
    asJson = inputs.hidden = chosen;
    json.hidden = !chosen;
    if (chosen) json.value = JSON.stringify(sample(), null, 2);
    showHint();
  }

  function showHint() {
    const hasNumbers = fields.some(({ kind }) => kind === "number");
    patch(
      hint,
      asJson
        ? "null is unknown; an absent field is 0."
        : hasNumbers &&
            (model.effects
              ? "A number left empty is unknown."
              : "A number left empty counts as its average."),
    );
  }

  async function submit(event) {
    event.preventDefault();
    const request = ++latest;
    let content;
    try {
      const body = JSON.stringify({ x: asJson ? JSON.parse(json.value) : sample() });
      content = explanation(await post(`${model.path}/predict?explain=true`, signal, body));
    } catch (error) {
      const explained = error instanceof Problem || error instanceof SyntaxError;
      content = h("p.problem", explained ? error.message : "The server did not answer.");
    }
    if (request === latest) patch(result, content);
  }

  function update() {
    fields = model.effects
      ? fieldsOfEffects(model.effects)
      : fieldsOf(model.sparsity.active, model.info.spec);
    showHint();
    // Inputs follow the model until someone starts to fill them in; after that, fields only join.
    if (touched || inputs.contains(document.activeElement)) {
      const present = [...inputs.querySelectorAll("input")].map(({ dataset }) => dataset);
      const joined = fields
        .slice(0, MAX_INPUTS)
        .filter(({ field }) => !present.some((known) => known.field === field));
      inputs.append(
        ...joined
          .slice(0, 2 * MAX_INPUTS - present.length)
          .map((field, index) => input(field, present.length + index)),
      );
    } else {
      patch(inputs, fields.slice(0, MAX_INPUTS).map(input));
    }
  }

  return { element: card("predict", "Try a prediction", modes, form, result), update };
}

/** The fields of these features, most important first, each with its kind and its active categories. */
function fieldsOf(features, spec) {
  return [...Map.groupBy(features, ({ field }) => field)].map(([field, members]) => {
    const categories = members
      .filter(({ name }) => name !== field)
      .map(({ name }) => name.slice(field.length + 1));
    const kind = spec.text.includes(field)
      ? "text"
      : categories.length === members.length
        ? "category"
        : "number";
    return { field, kind, categories };
  });
}

/** A rule reads several fields, so a model of rules names its fields by their effects. */
function fieldsOfEffects(effects) {
  return [...Map.groupBy(effects, ({ field }) => field)].map(([field, [{ type, points }]]) => ({
    field,
    kind: type,
    categories: points.map(({ value }) => value).filter((value) => value !== null),
  }));
}

function input({ field, kind, categories }, index) {
  const list = kind === "category" && `categories-${index}`;
  return h(
    `label.${kind}-input`,
    nameTag(field),
    h("input", { "data-field": field, list, placeholder: kind, autocomplete: "off", spellcheck: "false" }),
    list &&
      h(
        "datalist",
        { id: list },
        categories.map((value) => h("option", { value })),
      ),
  );
}
