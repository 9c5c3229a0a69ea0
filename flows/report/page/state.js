// All that the reader has chosen is in `state`, and in the page's address. So Back, a reload and a link keep it.
// The boxes and the figures are both drawn from it, and so cannot disagree.
//   book, underlying   the filters, by name
//   rate, smile        the heat map's rate shock, and the underlying whose smile is drawn
//   behind, trade      the open panels: a scenario's trades, and one trade
//   toggled            the ids of the folded parts that are not as they were at first
let state = new URLSearchParams(location.hash.slice(1));
const drawers = [];

// Calls `draw` at the start and whenever one of these parts of the state changes, in the order of these calls.
const follow = (keys, draw) => drawers.push({ keys, draw });

function moveTo(next, { drawsAll = false } = {}) {
  const before = state;
  state = next;
  settleFilters();
  for (const { keys, draw } of drawers) {
    if (drawsAll || keys.some((key) => state.get(key) !== before.get(key))) draw();
  }
  if (`${state}` !== location.hash.slice(1)) history.replaceState(history.state, "", location.href.split("#")[0] + (`${state}` && `#${state}`));
}

// Changes some of the state. Null removes a key.
function choose(changes) {
  const next = new URLSearchParams(state);
  Object.entries(changes).forEach(([key, value]) => (value === null ? next.delete(key) : next.set(key, value)));
  moveTo(next);
}

// Left to itself, Chromium looks for the element that was at the top, and may take one drawn chart for another.
function keepScrollPosition() {
  if (!("onscrollend" in window)) return;
  history.scrollRestoration = "manual";
  scrollTo(0, history.state?.scrollY ?? 0);
  addEventListener("scrollend", () => history.replaceState({ scrollY }, ""));
}

function start() {
  moveTo(state, { drawsAll: true });
  keepScrollPosition();
  addEventListener("hashchange", () => moveTo(new URLSearchParams(location.hash.slice(1))));
  // A browser that kept the whole page for Back may still have emptied its boxes.
  addEventListener("pageshow", ({ persisted }) => persisted && moveTo(state, { drawsAll: true }));
}

// The filters: a place among each one's names, or null for all.
const placesOf = Object.fromEntries(LABELS.map((label) => [label, new Map(data.names[label].map((name, place) => [name, place]))]));
const chosen = (label) => placesOf[label].get(state.get(label)) ?? null;
const activeFilters = () => LABELS.filter((label) => chosen(label) !== null);

// The key of the view that the filters choose, or would with these other places.
const viewKey = (others = {}) => LABELS.map((label) => (label in others ? others[label] : chosen(label)) ?? "").join("/");
const currentView = () => data.views[viewKey()];

// Whether the filters keep a row, which has the place of its book, of its underlying or of both.
function isChosen(row) {
  return activeFilters().every((label) => row[label] === undefined || row[label] === chosen(label));
}

// Moves the filters to a view that the page has. An address may be from another day, whose books were others.
function settleFilters() {
  LABELS.filter((label) => chosen(label) === null).forEach((label) => state.delete(label));
  if (currentView()) return;
  const candidates = [null, ...data.names.underlying.keys()];
  const underlying = candidates.find((place) => data.views[viewKey({ underlying: place })]) ?? null;
  if (underlying === null) state.delete("underlying");
  else state.set("underlying", data.names.underlying[underlying]);
}

// Folded parts. Paper cannot be unfolded, so all are open while the page is printed.
const onPaper = matchMedia("print");
let isPrinting = false;
const toggled = () => new Set(state.get("toggled")?.split(" "));

function drawFolds() {
  const ids = toggled();
  for (const fold of document.querySelectorAll("details")) {
    fold.open = isPrinting || onPaper.matches || fold.classList.contains("starts-open") !== ids.has(fold.id);
  }
}

// A new folded part, which keeps its state if it is drawn again under the same id.
function addFold(parent, id, summary) {
  const fold = add(parent, "details");
  fold.id = id;
  fold.open = isPrinting || onPaper.matches || toggled().has(id);
  add(fold, "summary", summary);
  return fold;
}

// All are read, since several may change before the first one's event arrives.
function noteFolds() {
  if (isPrinting || onPaper.matches) return;
  const ids = toggled();
  for (const fold of document.querySelectorAll("details")) {
    if (fold.open === fold.classList.contains("starts-open")) ids.delete(fold.id);
    else ids.add(fold.id);
  }
  choose({ toggled: [...ids].join(" ") || null });
}

document.addEventListener("toggle", noteFolds, { capture: true });
onPaper.addEventListener("change", drawFolds);
for (const name of ["beforeprint", "afterprint"]) {
  addEventListener(name, () => {
    isPrinting = name === "beforeprint";
    drawFolds();
  });
}
