// The commands that make a model and teach it, written for this server.

import { h } from "./dom.js";
import { currentKey } from "./key.js";

const SERVER = new URL(".", location.href).href.slice(0, -1);
const URL_OPTION = /^http:\/\/(localhost|127\.0\.0\.1):8000$/.test(SERVER) ? "" : ` --url ${SERVER}`;

/** With a `name`, the model exists and only needs samples. */
export function firstSteps(name, task) {
  const model = name ?? "churn";
  const label = task === "regression" ? "12.5" : '"left"';
  const curl = `curl${currentKey() ? ' --oauth2-bearer "$SPARSESTREAM_API_KEY"' : ""}`;
  const json = "-H 'Content-Type: application/json'";
  return h(
    "ul.card.steps",
    !name &&
      step("Watch a demo", "Finds 10 sensors that matter among 1,000, then follows them as they change.", [
        `sparsestream demo${URL_OPTION}`,
      ]),
    step("Learn from a file", "CSV, NDJSON, libsvm, Arrow or Parquet.", [
      `sparsestream learn ${model} data.csv --label last${URL_OPTION}`,
    ]),
    step("Send samples over HTTP", "Numbers, categories and new fields are welcome at any time.", [
      !name && `${curl} -X PUT ${SERVER}/v1/models/${model} \\\n  ${json} -d '{}'`,
      `${curl} ${SERVER}/v1/models/${model}/update \\\n  ${json} \\\n  -d '{"x": {"age": 39, "country": "FR"}, "y": ${label}}'`,
    ]),
  );
}

function step(title, note, commands) {
  return h(
    "li",
    h("h2", title),
    h("p", note),
    h("pre", { tabindex: 0 }, h("code", commands.filter(Boolean).join("\n"))),
  );
}
