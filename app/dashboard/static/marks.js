// Promotions, rollbacks and restore points on the timeline.

import { h } from "./dom.js";
import { count, moment } from "./format.js";

const NAMES = { promotion: "promoted", rollback: "rolled back", replacement: "replaced" };
// Nearer than this share of the axis, two labels would overlap.
const LABEL_ROOM = 0.13;

/** What lies on the champion's own past. Sample counts of a branch that was left mean nothing here. */
function marksOf(changes, points) {
  const marks = [];
  let until = Infinity;
  for (const change of [{ version: 0 }, ...changes.filter(({ kind }) => kind in NAMES)].toReversed()) {
    if (change.version > until) continue;
    const within = points.filter((point) => change.version <= point.version && point.version <= until);
    marks.push(...within.map((point) => ({ ...point, kind: "point", about: point.note ?? point.kind })));
    if (change.kind) marks.push({ ...change, about: change.subject });
    if (change.kind !== "rollback") break;
    until = change.to_version;
  }
  return marks;
}

export function marksRow({ changes, restorePoints }, axis) {
  const marks = marksOf(changes, restorePoints).filter((mark) => mark.samples_seen >= axis.from);
  if (!marks.length) return null;
  const labelled = [];
  const item = ({ kind, id, about, samples_seen, time }) => {
    const [x, what] = [axis.at(samples_seen), NAMES[kind] ?? `restore point ${id}`];
    const title = `${what} (${about}) at ${count(samples_seen)} samples, ${moment(time)}`;
    const hasRoom = kind in NAMES && labelled.every((other) => Math.abs(other - x) > LABEL_ROOM);
    if (hasRoom) labelled.push(x);
    return h(`li.${kind}`, { "--x": x, title, "aria-label": title }, hasRoom && h("span", what));
  };
  return h("div.axis.marks", h("span", "Restore points"), h("ul", marks.map(item)));
}
