// The server draws everything. This script shows the chosen view and explanation, filters the
// table, and on a live page fetches the page again and swaps in the parts that changed.

const REFRESH_MS = 2000;
const TIMEOUT_MS = 8000;

/** The view that the user chose, if any. */
let chosenView = "";
/** When the node last answered. */
let lastAnswer = new Date();
/** Counts requests, so that a slow answer never replaces a newer one. */
let requests = 0;

/**
 * @param {string} selector
 * @param {ParentNode} root
 * @returns {HTMLElement[]}
 */
function all(selector, root = document) {
  return Array.from(root.querySelectorAll(selector));
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @returns {string} The anchor of the chosen node, or "". */
function selected() {
  return /^#n[0-9a-f]{16}$/.test(location.hash) ? location.hash.slice(1) : "";
}

/** The markup that each part was last given, before this script touched it. */
const given = new Map(all("[data-part]").map((part) => [part, part.innerHTML]));

/**
 * Gives `part` the contents of `source` if they are new, keeping the keyboard's place.
 * @param {HTMLElement} part
 * @param {HTMLElement} source
 * @returns {void}
 */
function replace(part, source) {
  const markup = source.innerHTML;
  if (given.get(part) === markup) return;
  given.set(part, markup);
  /** @type {(element: Element) => string} */
  const identity = (element) => {
    const view = element.closest("[data-view]");
    return `${view && view.getAttribute("data-view")} ${element.id} ${element.getAttribute("href")}`;
  };
  const focused = document.activeElement;
  const place = focused && part.contains(focused) ? identity(focused) : "";
  part.innerHTML = markup;
  showView();
  const twin = all("a, button", part).find((element) => identity(element) === place);
  if (twin) twin.focus({ preventScroll: true });
}

/** @returns {void} */
function showView() {
  const views = all("[data-view]");
  const shown = views.find((view) => view.dataset.view === chosenView) || views[0];
  for (const view of views) view.hidden = view !== shown;
  for (const button of all("[data-show]")) {
    button.setAttribute("aria-pressed", String(button.dataset.show === shown.dataset.view));
  }
}

/** @returns {void} */
function showExplanation() {
  const template = document.getElementById(`about-${selected()}`);
  replace(byId("reasons"), template || document.createElement("template"));
  byId("hint").hidden = template !== null;
  for (const link of all("[aria-current]")) link.removeAttribute("aria-current");
  for (const link of all(`a[href="#${selected()}"]`)) link.setAttribute("aria-current", "true");
}

/** @returns {void} */
function filterTable() {
  const wanted = /** @type {HTMLInputElement} */ (byId("filter")).value.trim().toLowerCase();
  for (const row of all("#nodes tbody tr")) {
    const cells = all("td", row).slice(0, 2);
    row.hidden = !cells.some((cell) => (cell.textContent || "").toLowerCase().includes(wanted));
  }
}

/**
 * @param {boolean} isLost
 * @returns {void}
 */
function showLost(isLost) {
  const since = lastAnswer.toLocaleTimeString();
  const message = isLost ? `Stale: the node has not answered since ${since}. Still trying.` : "";
  if (byId("lost").textContent !== message) byId("lost").textContent = message;
  byId("lost").hidden = !isLost;
  document.body.classList.toggle("lost", isLost);
  if (isLost) document.title = "Stale · agentd";
}

/** @returns {Promise<Document | null>} The page as it is now, or null if the node is silent. */
async function fetchPage() {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(`?node=${selected()}`, { signal: abort.signal });
    return response.ok ? new DOMParser().parseFromString(await response.text(), "text/html") : null;
  } catch (unreachable) {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

/** @returns {Promise<void>} */
async function refresh() {
  const request = ++requests;
  const page = await fetchPage();
  if (request !== requests) return;
  showLost(page === null);
  if (page === null) return;
  // A cluster that begins or ceases to probe has a page with other parts.
  if (page.body.dataset.kind !== document.body.dataset.kind) location.reload();
  lastAnswer = new Date();
  document.title = page.title;
  for (const part of all("[data-part]")) {
    for (const source of all(`[data-part="${part.dataset.part}"]`, page)) replace(part, source);
  }
  showExplanation();
  filterTable();
}

/** @returns {Promise<void>} */
async function keepFresh() {
  // Each refresh may make the node question the whole cluster, so a hidden tab asks nothing.
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

const isLive = "live" in document.body.dataset;

window.addEventListener("hashchange", async () => {
  if (isLive && selected()) await refresh();
  showExplanation();
  if (selected()) byId("explanation").focus();
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && selected()) location.hash = "none";
});
document.addEventListener("visibilitychange", () => {
  if (isLive && !document.hidden) refresh();
});
byId("pictures").addEventListener("click", (event) => {
  chosenView = /** @type {HTMLElement} */ (event.target).dataset.show || chosenView;
  showView();
});
byId("filter").addEventListener("input", filterTable);

showView();
showExplanation();
if (isLive) setTimeout(keepFresh, selected() ? 0 : REFRESH_MS);
