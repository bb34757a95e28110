// Numbers and times as people read them.

const NONE = "–";
const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const short = formatter({ notation: "compact", maximumSignificantDigits: 4 });
const precise = formatter({ minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const calendar = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const hourAndMinute = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const minutes = new Intl.DateTimeFormat(undefined, hourAndMinute);
const dayAndTime = new Intl.DateTimeFormat(undefined, { weekday: "short", ...hourAndMinute });

export const count = (value) => (value == null ? NONE : whole(value));

export const compact = (value) =>
  value && value < 1e-3 ? value.toExponential(1) : short(value).replace("K", "k");

export const percent = (value, digits = 1) => (value == null ? NONE : `${(100 * value).toFixed(digits)}%`);

/** A percentage with the digits that a rare class needs. */
export const share = (value) => percent(value, !value || value >= 0.01 ? 1 : value >= 0.001 ? 2 : 3);

export const plural = (value, noun, nouns = `${noun}s`) => `${count(value)} ${value === 1 ? noun : nouns}`;

export function decimal(value) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  if (size === 0) return "0";
  return (
    size < 1e-4 || size >= 1e7 ? value.toExponential(1) : size >= 1000 ? whole(value) : precise(value)
  ).replaceAll("-", "−");
}

export const signed = (value) => (value > 0 ? "+" : "") + decimal(value);

/** A format for a column of signed numbers up to `largest`, all with the same decimals. */
export function signedColumn(largest) {
  if (!(largest >= 1e-3 && largest < 1e7)) return signed;
  const digits = Math.max(2 - Math.floor(Math.log10(largest)), 0);
  const format = formatter({
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: "exceptZero",
  });
  return (value) => format(value).replace("-", "−");
}

/** The time of day, or the date of anything older than a day. */
export function moment(seconds) {
  if (seconds == null) return "";
  return (Date.now() / 1000 - seconds < 86400 ? clock : calendar).format(seconds * 1000);
}

/** The time of day, or for a `span` of seconds that is longer, the date too, or alone. */
export function timeLabel(seconds, span) {
  const format = span < 1800 ? clock : span < 43200 ? minutes : span < 3 * 86400 ? dayAndTime : calendar;
  return format.format(seconds * 1000);
}

export function duration(seconds) {
  const units = { day: 86400, hour: 3600, minute: 60 };
  const [unit, length] = Object.entries(units).find(([, size]) => seconds >= size) ?? ["second", 1];
  return `${short(seconds / length)} ${unit}${seconds === length ? "" : "s"}`;
}

const fixed = (value) => (value == null ? NONE : value.toFixed(3).replace("-", "−"));
const percentTick = (value) => `${compact(100 * value)}%`;

/** How each figure of the metrics is shown. All but an error reach at most `ceiling`. */
export const FIGURES = {
  auc: { title: "AUC", format: fixed, tick: compact, ceiling: 1 },
  average_precision: { title: "Average precision", format: share, tick: percentTick, ceiling: 1 },
  accuracy: { title: "Accuracy", format: percent, tick: percentTick, ceiling: 1 },
  macro_f1: { title: "Macro F1", format: fixed, tick: compact, ceiling: 1 },
  mae: { title: "Mean error", format: decimal, tick: compact, ceiling: Infinity },
  r2: { title: "R²", format: fixed, tick: compact, ceiling: 1 },
};
