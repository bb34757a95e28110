// Choosing a threshold on the precision-recall curve of the predictions that were served.

import { bottomAxis, lineChart, valueTicks } from "./chart.js";
import { card, h, nameTag, patch } from "./dom.js";
import { count, FIGURES, plural, share } from "./format.js";

const RECALL = { at: (recall) => recall };
const { tick } = FIGURES.accuracy;

export function thresholdPanel(model) {
  /** Until someone chooses, the threshold with the best F1 is shown. */
  let chosen = null;
  /** From the highest threshold down, so that recall grows to the right. */
  let items = [];

  const [note, readout, outcome] = [h("p"), h("dl.readout"), h("div.outcome")];
  const curve = h("div.square", { onpointerdown: point, onpointermove: point });
  const slider = h("input", {
    type: "range",
    min: 0,
    "aria-label": "Threshold",
    oninput: () => choose(items[slider.valueAsNumber]),
  });
  const chooser = h("div.chooser", readout, curve, slider, outcome);
  const waiting = h("p.empty", "The curve appears once both classes have been predicted and labelled.");

  function point(event) {
    if (event.buttons !== 1) return;
    const { left, width } = curve.querySelector(".plot").getBoundingClientRect();
    choose(least(items, ({ recall }) => Math.abs(recall - (event.clientX - left) / width)));
  }

  function choose({ threshold }) {
    chosen = threshold;
    update();
  }

  function update() {
    const { thresholds, positive, positives, samples } = model.thresholds;
    items = thresholds.toReversed();
    chooser.hidden = !(waiting.hidden = items.length > 0);
    patch(note, items.length > 0 && `Last ${plural(samples, "sample")}`);
    if (!items.length) return;
    const item = least(
      items,
      chosen === null ? f1Shortfall : ({ threshold }) => Math.abs(threshold - chosen),
    );
    Object.assign(slider, { max: items.length - 1, value: items.indexOf(item) });
    slider.ariaValueText = `${item.threshold}: precision ${share(item.precision)}, recall ${share(item.recall)}`;
    patch(
      readout,
      ["precision", "recall", "flagged"].map((key) => h("div", h("dt", key), h("dd", share(item[key])))),
    );
    patch(curve, plot(items, item, model.thresholds));
    const [flagged, found] = [item.flagged * samples, item.recall * positives].map(Math.round);
    patch(
      outcome,
      h(
        "p",
        `Flagging ${count(flagged)} would have caught ${count(found)} of the ${count(positives)} in class `,
        nameTag(String(positive)),
        chosen === null ? ". No threshold has a better F1." : ".",
      ),
      h("code", `/predict?threshold=${item.threshold}`),
    );
  }

  return {
    element: card("threshold", "Choose a threshold", note, chooser, waiting),
    applies: () => model.thresholds,
    update,
  };
}

function plot(items, { recall, precision }, { positives, samples }) {
  const rate = positives / samples;
  // The precision of a handful of samples is luck, and must not set the scale.
  const settled = items.filter(({ flagged }) => flagged * samples >= 10);
  const highest = Math.max(rate, precision, ...settled.map((item) => item.precision));
  const curve = {
    points: items.map((item) => [item.recall, item.precision]),
    baseline: [items[0].recall, items.at(-1).recall].map((end) => [end, rate]),
    marked: [recall, precision],
    ticks: valueTicks(0, highest, { smallestStep: 0.001, ceiling: 1, parts: 5 }),
    label: tick,
    axis: RECALL,
  };
  const labels = [0, 0.25, 0.5, 0.75, 1].map((place) => [place, tick(place)]);
  return [
    h("p.axis-title", h("span.dashed", `baseline ${share(rate)}`), "Precision"),
    lineChart(curve, h("i.guide", { "--x": recall })),
    bottomAxis(labels, "Recall"),
  ];
}

const f1Shortfall = ({ precision, recall }) => 1 - ((2 * precision * recall) / (precision + recall) || 0);

const least = (items, cost) => items.reduce((best, item) => (cost(item) < cost(best) ? item : best));
