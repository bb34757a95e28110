// Numbers and times as people read them.

const NONE = "–";
const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const short = formatter({ notation: "compact", maximumSignificantDigits: 4 });
const precise = formatter({ minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const calendar = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export const count = (value) => (value == null ? NONE : whole(value));

export const compact = (value) =>
  value && value < 1e-3 ? value.toExponential(1) : short(value).replace("K", "k");

export const percent = (value, digits = 1) => (value == null ? NONE : `${(100 * value).toFixed(digits)}%`);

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

/** The figure that says how well a model does, which depends on its task. */
export function headline(task) {
  return task === "regression"
    ? { key: "mae", title: "Mean error", format: decimal, tick: compact, ceiling: Infinity }
    : {
        key: "accuracy",
        title: "Accuracy",
        format: percent,
        tick: (value) => `${compact(100 * value)}%`,
        ceiling: 1,
      };
}
