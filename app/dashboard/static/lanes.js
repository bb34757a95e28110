// The timeline: for a few telling features, the stretches of samples in which each was active.

import { h, nameTag } from "./dom.js";
import { count } from "./format.js";

const MAX_LANES = 16;
const MAX_DEPARTED = 6;

/** The most important active features, and those that were active longest before they left. */
export function chooseLanes(events, active, axis) {
  const stretches = stretchesByName(events);
  const activeNames = new Set(active.map(({ name }) => name));
  const departed = [...stretches]
    .filter(([name, spans]) => !activeNames.has(name) && spans.at(-1).to > axis.from && spans.at(-1).to < Infinity)
    .map(([name, spans]) => ({ name, spans, active: false, length: lengthWithin(spans, axis) }))
    .sort((a, b) => b.length - a.length)
    .slice(0, MAX_DEPARTED);
  const present = active.slice(0, MAX_LANES - departed.length).map(({ name, active_since }) => {
    const earlier = (stretches.get(name) ?? []).filter(({ to }) => to <= active_since);
    return { name, spans: [...earlier, { from: active_since, to: Infinity }], active: true };
  });
  const last = (lane) => lane.spans.at(-1);
  // From top to bottom the lanes tell the story in order: who left, who stayed, who came.
  return [
    ...departed.sort((a, b) => last(a).to - last(b).to),
    ...present.sort((a, b) => last(a).from - last(b).from || a.name.localeCompare(b.name)),
  ];
}

/** With a `cursor`, lanes that were not active at that sample count are dimmed. */
export function laneRow({ name, spans, active }, axis, cursor) {
  const story = active ? `active since sample ${count(spans.at(-1).from)}` : `left at sample ${count(spans.at(-1).to)}`;
  const lit = cursor == null ? active : spans.some(({ from, to }) => from <= cursor && cursor < to);
  return h(
    `li.lane${active ? "" : ".departed"}${lit ? ".lit" : ""}`,
    nameTag(name),
    h(
      "div.track",
      { role: "img", "aria-label": story },
      spans.filter(({ to }) => to > axis.from).map(({ from, to }) => h("i", { "--from": axis.at(from), "--to": axis.at(to) })),
    ),
  );
}

function stretchesByName(events) {
  const stretches = new Map();
  for (const { samples_seen, entered, left } of events) {
    for (const name of entered) {
      // An event's lists may be cut short, which can leave a stretch without its end.
      const closed = (stretches.get(name) ?? []).filter(({ to }) => to < Infinity);
      stretches.set(name, [...closed, { from: samples_seen, to: Infinity }]);
    }
    for (const name of left) {
      if (!stretches.has(name)) stretches.set(name, [{ from: events[0].samples_seen, to: Infinity }]);
      const last = stretches.get(name).at(-1);
      last.to = Math.min(last.to, samples_seen);
    }
  }
  return stretches;
}

function lengthWithin(spans, axis) {
  return spans.reduce((total, { from, to }) => total + axis.at(to) - axis.at(from), 0);
}
