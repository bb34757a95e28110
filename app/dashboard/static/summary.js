// The top of a model's page: its name, what is wrong with it, and its main figures beside their baselines.

import { h, nameTag } from "./dom.js";
import { count, decimal, duration, FIGURES, moment, percent, plural, share } from "./format.js";
import { healthBadge, healthNotes } from "./health.js";
import { hasRules } from "./live-model.js";

export function summaryOf(model, progress) {
  return [heading(model.info, progress), healthNotes(model.info.health), figures(model, progress)];
}

/** A bar for a figure, with a notch at its baseline. An error's bar is full at the baseline. */
export function gauge(metric, value, baseline) {
  const whole = Math.min(FIGURES[metric].ceiling, Math.max(value, baseline, metric === "mae" ? 0 : 1)) || 1;
  const place = (amount) => Math.max(amount ?? 0, 0) / whole;
  const shares = { "--share": place(value), "--baseline": place(baseline) };
  return h(metric === "mae" ? "span.gauge.error" : "span.gauge", shares, baseline != null && h("i"));
}

function heading({ name, spec, classes, report, health }, progress) {
  const { positive, quality, window } = progress;
  // A short memory in the lead is how `auto` shows that the stream drifts.
  const memory = report.candidates?.[report.leader]?.memory;
  const rate = quality.metric === "auc" ? window.baseline.average_precision : null;
  const silence = spec.default_label != null && [", then", nameTag(String(spec.default_label))];
  const facts = [
    spec.task === "regression" ? "Regression" : plural(classes.length, "class", "classes"),
    rate != null && [`${share(rate)} in class`, nameTag(String(positive))],
    `${spec.learner} learner`,
    memory && `following drift, with a memory of ${plural(memory, "sample")}`,
    spec.label_wait_seconds && [`waits ${duration(spec.label_wait_seconds)} for a label`, silence],
    spec.max_features && `at most ${plural(spec.max_features, hasRules({ spec }) ? "term" : "feature")}`,
    spec.max_groups && `at most ${plural(spec.max_groups, "group")}`,
  ];
  return h(
    "header.heading",
    h("h1", nameTag(name)),
    h(
      "ul.facts",
      facts.filter(Boolean).map((fact) => h("li", fact)),
    ),
    healthBadge(health, progress),
  );
}

function figures({ info, sparsity, rate }, progress) {
  const { quality, recent, window, positive, learned_at } = progress;
  const second = quality.metric === "mae" ? "r2" : positive == null ? "macro_f1" : "auc";
  const pace = `${rate >= 10 ? count(rate) : decimal(rate)} a second`;
  const lull = learned_at == null ? "none arriving now" : `the last came ${when(learned_at)}`;
  const source = hasRules(info)
    ? `from ${plural(sparsity.n_features, "feature")}`
    : `of ${count(sparsity.n_features)} seen`;
  const stability = sparsity.stability == null ? "" : `, ${percent(sparsity.stability, 0)} stable`;
  return h(
    "dl.card.figures",
    quality.metric === "auc"
      ? ["auc", "average_precision"].map((metric) => measure(metric, window, FIGURES[metric].title))
      : [
          measure(quality.metric, recent, `Recent ${FIGURES[quality.metric].title.toLowerCase()}`),
          measure(second, second === "auc" ? window : recent, FIGURES[second].title),
        ],
    figure(
      hasRules(info) ? "Terms" : "Active features",
      count(sparsity.n_active),
      source + stability,
      "The features that predictions use. Stability is how many stay from one scan to the next.",
    ),
    figure("Samples", count(progress.samples_seen), rate ? pace : lull),
    info.waiting > 0 && figure("Waiting", count(info.waiting), "predictions not learned yet"),
  );
}

const when = (time) => `${Date.now() / 1000 - time < 86400 ? "at" : "on"} ${moment(time)}`;

function measure(metric, span, title) {
  const { format } = FIGURES[metric];
  const [value, baseline] = [span[metric], span.baseline[metric]];
  return figure(
    title,
    [format(value), value != null && gauge(metric, value, baseline)],
    value == null
      ? span.samples > 0 && metric !== "r2"
        ? "needs samples of both classes"
        : "too early to tell"
      : `baseline ${format(baseline)}, last ${plural(span.samples, "sample")}`,
    "Each sample was predicted before it was learned. The baseline is a model that looks at no feature.",
  );
}

function figure(title, value, note, meaning) {
  return h("div", { title: meaning }, h("dt", title), h("dd.value", value), h("dd.note", note));
}
