// The latest changes of the active set, newest first.

import { card, h, nameTag, patch } from "./dom.js";
import { count, moment, plural } from "./format.js";

const MAX_CHANGES = 30;
const MAX_NAMES = 4;

export function changesPanel(model) {
  const list = h("ol", { tabindex: 0, "aria-label": "Changes, newest first" });
  const update = () => {
    const latest = model.events.slice(-MAX_CHANGES).reverse();
    if (!latest.length) return patch(list, h("li.empty", "No feature has entered yet."));
    const age = model.progress.samples_seen - latest[0].samples_seen;
    const standing =
      age > 0 ? `The last was ${plural(age, "sample")} ago` : "The last came with the latest sample";
    patch(list, h("li.steady", standing), latest.map(change));
  };
  return { element: card("changes", "Latest changes", null, list), update };
}

function change({ samples_seen, time, entered, left, n_entered, n_left }) {
  return h(
    "li",
    h("p", h("b", `Sample ${count(samples_seen)}`), h("span", moment(time))),
    h("div.chips", chips("entered", entered, n_entered), chips("left", left, n_left)),
  );
}

function chips(kind, names, total) {
  const shown = names.slice(0, total > MAX_NAMES ? MAX_NAMES - 1 : MAX_NAMES);
  const chip = (content) => h(`span.chip.${kind}`, h("span.unseen", `${kind}: `), content);
  return [
    shown.map((name) => chip(nameTag(name))),
    total > shown.length && chip(`${count(total - shown.length)} more`),
  ];
}
