// The entry point: the theme, and which page the address names.

import { modelPage } from "./model-page.js";
import { modelsPage } from "./models-page.js";

const THEME = "sparsestream.theme";
const root = document.documentElement;
const page = document.getElementById("page");
let visit = new AbortController();

function switchTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const chosen = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  // Choosing the system's own theme goes back to following it.
  root.dataset.theme = chosen === system ? "" : chosen;
  localStorage.setItem(THEME, root.dataset.theme);
}

function showPage() {
  visit.abort();
  visit = new AbortController();
  const name = location.hash.match(/^#\/models\/([A-Za-z0-9][\w.-]*)$/)?.[1];
  document.title = name ? `${name} · sparsestream` : "sparsestream";
  document.getElementById("crumb").textContent = name ?? "";
  page.replaceChildren(name ? modelPage(name, visit.signal) : modelsPage(visit.signal));
}

root.dataset.theme = localStorage.getItem(THEME) ?? "";
document.getElementById("theme").addEventListener("click", switchTheme);
addEventListener("hashchange", () => {
  showPage();
  page.focus({ preventScroll: true });
  scrollTo(0, 0);
});
showPage();
