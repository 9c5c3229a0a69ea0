// The filters, the daily P&L, the cards and the stresses. It draws the page last.
const LISTED_BESIDE_A_STRESS = 3;
const stressRows = [...document.querySelectorAll(".stress")];
const highestConfidence = data.confidences.map(Number).indexOf(Math.max(...data.confidences));

function drawChanges() {
  const { lines, known, unknown } = data.changes.views[viewKey()];
  byId("pnl").textContent = unknown ? "n/a" : signed(known);
  byId("pnl-lacks").textContent = unknown ? `${signed(known)} without the cash of ${counted(unknown, "trade")}, which is not known` : "";
  const table = emptied("causes"), most = largest(lines);
  lines.forEach((value, place) => {
    if (value === 0) return;
    const row = add(table, "tr");
    add(row, "td", data.changes.lines[place]);
    add(row, "td", signed(value));
    addMeter(row, "td", value, most);
  });
}

// In place of the headline's cards, while a filter is on.
function drawCards(view) {
  const cards = [];
  if (grid) {
    const worst = worstCell(view), pnl = unpack(view.pnl)[cellAt(...worst)];
    cards.push(["Worst cells", signed(view.worstCells), hasPnl(view) ? "each underlying at its own worst" : "", "grid"]);
    cards.push(["Same way", signed(pnl), hasPnl(view) ? `every quoted spot moved alike: ${cellName(...worst)}` : "", "grid"]);
  }
  if (view.stress) {
    const pnl = unpack(view.stress), worst = Math.max(pnl.indexOf(lowest(pnl)), 0);
    cards.push(["Worst listed stress P&L", signed(pnl[worst]), Number.isNaN(pnl[worst]) ? "" : brief(data.stresses[worst]), "stress"]);
  }
  if (view.history) {
    const [loss, shortfall] = view.history.risks[highestConfidence];
    cards.push([`One-day VaR ${percent(data.confidences[highestConfidence])}`, money(loss), `expected shortfall ${money(shortfall)}`, "history"]);
  }
  cards.push(["Value", money(view.value), "", "value"]);
  const section = emptied("filtered");
  for (const [title, figure, note, part] of cards) {
    const card = add(section, "div", "", "card");
    add(card, "h3", title);
    add(card, "p", figure, "figure");
    add(card, "p", note, "note");
    add(card, "span", lacks(view, part), "lacks");
  }
}

// Beside each stress are the first few subtotals and trades on the side that made its P&L.
function drawStresses(view) {
  stressRows.forEach((row, place) => {
    const scenario = stressScenario(place), pnl = scenario.pnlIn(view), sign = sideOf(pnl);
    row.dataset.behind = scenario.key;
    row.querySelector("strong").textContent = signed(pnl);
    const addFirst = (className, items, addName) => {
      const list = row.querySelector(className);
      list.replaceChildren();
      for (const item of items.slice(0, LISTED_BESIDE_A_STRESS)) {
        const entry = add(list, "span");
        addName(entry, item);
        entry.append(` ${signed(item.pnl)}`);
      }
    };
    addFirst(".subtotals", subtotals(scenario).rows.filter((part) => sign * part.pnl > 0), (entry, { name }) => add(entry, "bdi", shownName(name)));
    addFirst(".largest", largestTrades(scenario, sign), (entry, { number }) => addTradeButton(entry, trades.ids[number]));
  });
}

// Hides the rows of other books and underlyings, and says where a filter does not reach.
function applyFilters(view) {
  const filters = activeFilters();
  for (const row of document.querySelectorAll("tr[data-book], tr[data-underlying]")) {
    const places = Object.entries(row.dataset).map(([label, place]) => [label, +place]);
    const awaitsItsFilter = row.classList.contains("only-if-chosen") && places.every(([label]) => chosen(label) === null);
    row.hidden = awaitsItsFilter || !isChosen(Object.fromEntries(places));
  }
  for (const count of document.querySelectorAll(".shown-count")) {
    const rows = [...count.closest("details").querySelectorAll("tr[data-book]")];
    count.textContent = filters.length ? `in the whole book; the filter keeps ${rows.filter((row) => !row.hidden).length} of the ${rows.length} listed` : "";
  }
  for (const note of document.querySelectorAll(".unfiltered")) {
    const ignored = filters.filter((label) => label !== note.dataset.follows);
    note.hidden = !ignored.length;
    note.textContent = `not filtered by ${ignored.join(" or ")}`;
  }
  document.querySelectorAll(".of-whole").forEach((part) => (part.hidden = filters.length > 0));
  document.querySelectorAll(".view-lacks").forEach((note) => (note.textContent = lacks(view, note.dataset.part)));
  byId("filtered").hidden = !filters.length;
}

// These depend on the page's width.
function drawCharts() {
  const view = currentView();
  if (grid) drawCurves(view);
  if (data.buckets.tenor) drawBuckets(view);
  if (data.smiles) drawSmiles();
  if (byId("history")) drawHistogram(view.history);
  if (data.backtest) drawBacktest();
}

function drawView() {
  const view = currentView();
  for (const option of byId("underlying").options) option.disabled = !data.views[viewKey({ underlying: option.value })];
  LABELS.forEach((label) => (byId(label).value = chosen(label) ?? ""));
  applyFilters(view);
  drawCards(view);
  if (data.changes) drawChanges();
  if (view.stress) drawStresses(view);
  if (grid) drawWorstOfEach(view);
  if (grid) drawLadders(view);
  if (data.currencies) drawExposures(view);
  if (view.ladder) drawCurrencyLadder(view);
  if (byId("history")) drawWorstDays(view);
  if (watch) drawWatch();
  drawCharts();
}

function setUpBoxes() {
  for (const label of LABELS) {
    const box = byId(label);
    add(box, "option", "All").value = "";
    data.names[label].forEach((name, place) => (add(box, "option", shownName(name)).value = place));
    box.onchange = () => choose({ [label]: data.names[label][box.value] ?? null, rate: null, behind: null });
  }
  if (!data.smiles) return;
  const box = byId("smile-of");
  data.smiles.shown.forEach(({ underlying }) => (add(box, "option", brief(data.names.underlying[underlying])).value = underlying));
  box.onchange = () => choose({ smile: data.names.underlying[box.value] });
}

setUpBoxes();
setUpTrades();
setUpDrill();
if (grid) setUpHeatMap();
document.querySelectorAll("table.stacked").forEach(labelCells);

follow(LABELS, drawView);
if (grid) follow([...LABELS, "rate"], drawHeatMap);
if (data.smiles) follow(["smile"], drawSmiles);
follow([...LABELS, "rate", "behind"], drawDrill);
follow(["trade"], drawTrade);
follow(["toggled"], drawFolds);
start();

addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  if (!byId("trade").hidden) closeTrade();
  else if (!byId("drill").hidden) closeDrill();
});
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth) return; // a phone's height changes as it scrolls
  drawnWidth = innerWidth;
  drawCharts();
  drawTrade();
});
