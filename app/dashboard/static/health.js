// What is wrong with a model, as a badge and in full.

import { h } from "./dom.js";

const TITLES = new Map([
  ["no_better_than_baseline", "No better than the baseline"],
  ["no_active_features", "No active features"],
  ["one_class", "Only one class"],
  ["labels_in_runs", "Labels come in runs"],
  ["labels_stopped", "Labels have stopped"],
  ["waiting_nearly_full", "The waiting store is nearly full"],
  ["unreadable", "The model cannot be read"],
  ["positive_not_one_of_two", "No positive class"],
]);

const titleOf = ({ code }) => TITLES.get(code) ?? code.replaceAll("_", " ");

export function concernBadge(concerns) {
  if (!concerns.length) return null;
  const text = concerns.length === 1 ? "1 concern" : `${concerns.length} concerns`;
  return h("span.badge.unwell", { title: concerns.map(titleOf).join("\n") }, text);
}

/** The server's checks wait for this much evidence, so before it their silence is no praise. */
export function healthBadge(concerns, { samples_seen, classes }) {
  const counts = Object.values(classes).map(({ count }) => count);
  const informative = counts.length ? counts.reduce((sum, n) => sum + n) - Math.max(...counts) : Infinity;
  const young = samples_seen < 500 || informative < 50;
  return (
    concernBadge(concerns) ??
    (young ? h("span.badge", "Too young to judge") : h("span.badge.well", "No concerns"))
  );
}

export function healthNotes(concerns) {
  return h(
    "ul.health",
    { "aria-label": "Health", hidden: !concerns.length },
    concerns.map((concern) => h("li", h("b", titleOf(concern)), h("p", sentence(concern.detail)))),
  );
}

/** A detail puts the names of settings between backticks. */
function sentence(detail) {
  const parts = `${detail[0].toUpperCase()}${detail.slice(1)}.`.split(/`(\w+)`/);
  return parts.map((part, index) => (index % 2 ? h("code", part) : part));
}
