// Predicted against observed chance. A rare class gets logarithmic axes.

import { bottomAxis, lineChart } from "./chart.js";
import { card, h, nameTag, patch } from "./dom.js";
import { FIGURES, plural, share } from "./format.js";

// Fewer samples than this say nothing about a bin.
const FEWEST = 10;
const { tick } = FIGURES.accuracy;

export function calibrationPanel(model) {
  const [note, body] = [h("p", "Since the start"), h("div.square")];

  function update() {
    const { calibration, positive, classes, quality, window } = model.progress;
    const bins = calibration.filter(({ count }) => count >= FEWEST);
    if (!bins.length) return patch(body, h("p.empty", "Too few predictions have been labelled."));
    const rare = quality.metric === "auc" && window.baseline.average_precision < 0.05;
    const scale = rare ? logScale(bins[0].predicted) : LINEAR;
    const labels = scale.ticks.map((value) => [scale.at(value), tick(value)]);
    const frame = {
      points: [],
      baseline: [0, 1].map((end) => [end, end]),
      ticks: labels.map(([place]) => place),
      label: (place) => new Map(labels).get(place),
      axis: LINEAR,
    };
    const total = calibration.reduce((sum, { count }) => sum + count, 0);
    const mean = (key) => share(calibration.reduce((sum, bin) => sum + bin[key] * bin.count, 0) / total);
    const judged = nameTag(String(positive ?? model.info.classes[1]));
    const subject = Object.keys(classes).length > 2 ? "The likeliest class" : ["Class ", judged];
    const means = ` had a mean chance of ${mean("predicted")}, and came ${mean("observed")} of the time.`;
    patch(
      body,
      h("p.axis-title", h("span.dashed", "as predicted"), "Observed"),
      lineChart(frame, ...bins.map((bin) => mark(bin, scale))),
      bottomAxis(labels, "Predicted chance"),
      h("p.outcome", subject, means),
    );
  }

  return {
    element: card("calibration", "Calibration", note, body),
    applies: () => model.info.spec.params.loss === "logistic",
    update,
  };
}

const LINEAR = { ticks: [0, 0.25, 0.5, 0.75, 1], at: (value) => value };

function logScale(smallest) {
  const decades = Math.min(Math.max(Math.ceil(-Math.log10(smallest)), 2), 5);
  return {
    ticks: Array.from({ length: decades + 1 }, (_, index) => 10 ** (index - decades)),
    at: (value) => Math.max(1 + Math.log10(value) / decades, 0),
  };
}

/** A dot on its 95% Wilson interval. */
function mark({ count, predicted, observed }, { at }) {
  const centre = (observed * count + 2) / (count + 4);
  const reach = (2 * Math.sqrt(count * observed * (1 - observed) + 1)) / (count + 4);
  const place = { "--x": at(predicted), "--y": 1 - at(observed) };
  const ends = { "--top": 1 - at(centre + reach), "--bottom": 1 - at(Math.max(centre - reach, 0)) };
  const title = `${plural(count, "sample")}: predicted ${share(predicted)}, observed ${share(observed)}`;
  return [h("i.interval", { ...place, ...ends }), h("i.dot", { ...place, title })];
}
