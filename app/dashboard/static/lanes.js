// The timeline: for a few telling features, the stretches of samples in which each was active.

import { h, nameTag } from "./dom.js";
import { count } from "./format.js";

const MAX_STAYED = 6;
// A feature that came within this share of the axis counts as having been there all along.
const OPENING = 0.1;

/** The features that were active longest before they left, the most important to enter, and the most important. */
export function chooseLanes(events, { active, n_active }, axis, most) {
  const mostChanged = Math.floor(most / 3);
  const stretches = stretchesByName(events);
  const activeNames = new Set(active.map(({ name }) => name));
  // With the whole active set at hand, an open stretch of another feature has ended since the last scan.
  const hasLeft = ({ to }) => to > axis.from && (to < Infinity || active.length === n_active);
  const departed = [...stretches]
    .filter(([name, spans]) => !activeNames.has(name) && hasLeft(spans.at(-1)))
    .map(([name, spans]) => ({ name, kind: "departed", spans, length: lengthWithin(spans, axis) }))
    .sort((a, b) => b.length - a.length)
    .slice(0, mostChanged);
  const isNew = ({ active_since }) => axis.at(active_since) > OPENING;
  const arrived = active.filter(isNew);
  // A feature that has always been there has no story, so a few of them stand for all.
  const stayed = active.filter((feature) => !isNew(feature)).slice(0, MAX_STAYED);
  const telling = active.filter((feature) => isNew(feature) || stayed.includes(feature));
  const chosen = new Set([...arrived.slice(0, mostChanged), ...telling]);
  const present = [...chosen].slice(0, most - departed.length).map((feature) => {
    const { name, active_since } = feature;
    const earlier = (stretches.get(name) ?? []).filter(({ to }) => to <= active_since);
    return {
      name,
      kind: isNew(feature) ? "arrived" : "stayed",
      spans: [...earlier, { from: active_since, to: Infinity }],
    };
  });
  const last = (lane) => lane.spans.at(-1);
  // From top to bottom the lanes tell the story in order: who left, who stayed, who came.
  return [
    ...departed.sort((a, b) => last(a).to - last(b).to),
    ...present.sort(
      (a, b) => last(a).from - last(b).from || a.name.localeCompare(b.name, "en", { numeric: true }),
    ),
  ];
}

/** With a `cursor`, lanes that were not active at that sample count are dimmed. */
export function laneRow({ name, kind, spans }, axis, cursor) {
  const [active, last] = [kind !== "departed", spans.at(-1)];
  const story = active
    ? `active since sample ${count(last.from)}`
    : `left by sample ${count(Math.min(last.to, axis.to))}`;
  const lit = cursor == null ? active : spans.some(({ from, to }) => from <= cursor && cursor < to);
  return h(
    `li.lane.${kind}${lit ? ".lit" : ""}`,
    nameTag(name),
    h(
      "div.track",
      { role: "img", "aria-label": story },
      spans
        .filter(({ to }) => to > axis.from)
        .map(({ from, to }) => h("i", { "--from": axis.at(from), "--to": axis.at(to) })),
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
