// The filters, the daily P&L, the cards, the stresses, the history and the backtest. It draws the page last.
const LISTED_BESIDE_A_STRESS = 3;
const stressRows = [...document.querySelectorAll(".stress")];
const stressName = (place) => stressRows[place].querySelector("button").textContent;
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
    const meter = add(add(row, "td", "", "meter"), "div");
    const bar = add(meter, "i", "", value < 0 ? "loss" : "");
    bar.style.width = `${(100 * Math.abs(value)) / most || 0}%`;
  });
}

// In place of the headline's cards, while a filter is on.
function drawCards(view) {
  const cards = [["Value", money(view.value), "", "value"]];
  if (grid) {
    const worst = worstCell(view), pnl = unpack(view.pnl)[cellAt(...worst)];
    cards.push(["Worst grid P&L", signed(pnl), hasPnl(view) ? cellName(...worst) : "", "grid"]);
  }
  if (view.stress) {
    const pnl = unpack(view.stress), worst = Math.max(pnl.indexOf(lowest(pnl)), 0);
    cards.push(["Worst listed stress P&L", signed(pnl[worst]), Number.isNaN(pnl[worst]) ? "" : stressName(worst), "stress"]);
  }
  if (view.history) {
    const [loss, shortfall] = view.history.risks[highestConfidence];
    cards.push([`One-day VaR ${percent(data.confidences[highestConfidence])}`, money(loss), `expected shortfall ${money(shortfall)}`, "history"]);
  }
  const section = emptied("filtered");
  for (const [title, figure, note, part] of cards) {
    const card = add(section, "div", "", "card");
    add(card, "h3", title);
    add(card, "p", figure, "figure");
    add(card, "p", note, "note");
    add(card, "span", lacks(view, part), "lacks");
  }
}

function drawStresses(view) {
  unpack(view.stress).forEach((pnl, place) => {
    const row = stressRows[place], list = row.querySelector(".list");
    row.querySelector("strong").textContent = signed(pnl);
    list.replaceChildren();
    const behindIt = largestTrades(stressScenario(place)).filter((trade) => trade.pnl * pnl >= 0);
    for (const trade of behindIt.slice(0, LISTED_BESIDE_A_STRESS)) {
      const item = add(list, "span");
      add(item, "bdi", trade.id);
      item.append(` ${signed(trade.pnl)}`);
    }
    const flags = `--group stress --scenario ${asWord(stressName(place))}`;
    row.onclick = () => drill("stresses", `In ${stressName(place)}`, stressScenario(place), pnl, flags);
  });
}

function drawHistory(history) {
  const [histogram, days] = [emptied("histogram"), emptied("worst-days")];
  if (!history) return;
  const { reach, bars, risks, worst } = history, width = (2 * reach) / bars.length;
  const chart = new Chart(histogram, "Days by P&L", "", [-reach, reach], [0, 1.25 * Math.max(...bars)]);
  chart.labelX(compact);
  bars.forEach((count, place) => {
    const low = place * width - reach, tip = `${counted(count, "day")} from ${signed(low)} to ${signed(low + width)}`;
    chart.bar(low, low + 0.9 * width, count, low + width / 2 < 0 ? "loss" : "gain", tip);
  });
  risks.forEach(([loss], place) => {
    if (loss === null) return;
    const share = 1 - 0.1 * (risks.length - 1 - place);
    chart.upright(-loss, share, "mark");
    chart.text(`VaR ${percent(data.confidences[place])}`, chart.x(-loss) + 3, chart.y(chart.low + share * (chart.high - chart.low)) + 8, "start");
  });
  for (const [day, pnl] of worst) {
    const button = add(days, "button", "", "pair"), date = data.dates[day];
    add(button, "span", date);
    add(button, "span", signed(pnl));
    button.onclick = () => drill("history", `On ${date}`, dayScenario(day), pnl, `--group history --where date=${date}`);
  }
}

function drawBacktest() {
  const days = data.backtest.map(([date, risk, pnl, isException]) => ({ date, risk, pnl, isException }));
  const limits = days.map((day) => (day.risk === null ? NaN : -day.risk));
  const places = [-0.5, Math.max(days.length, 10) - 0.5];
  const amounts = [0, ...limits, ...days.map((day) => day.pnl)];
  const note = "with the day before's VaR as a line";
  const chart = new Chart(emptied("backtest-chart"), "P&L on the same positions", note, places, amounts);
  chart.nameBars(Array.from({ length: places[1] + 0.5 }, (_, place) => days[place]?.date ?? ""));
  days.forEach((day, place) => {
    const kind = day.isException ? "exception" : day.pnl < 0 ? "loss" : "gain";
    chart.bar(place - 0.35, place + 0.35, day.pnl ?? 0, kind, `${day.date}: ${signed(day.pnl)}; VaR ${money(day.risk)}`);
  });
  chart.curve(days.flatMap((_, place) => [place - 0.5, place + 0.5]), limits.flatMap((limit) => [limit, limit]));
}

// Hides the rows of other books and underlyings, and says where a filter does not reach.
function applyFilters(view) {
  const filters = activeFilters();
  for (const row of document.querySelectorAll("tr[data-book], tr[data-underlying]")) {
    const places = Object.entries(row.dataset).map(([label, place]) => [label, +place]);
    row.hidden = !isChosen(Object.fromEntries(places));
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

function drawCharts() {
  const view = data.views[viewKey()];
  if (grid) drawCurves(view);
  if (data.buckets.tenor) drawBuckets(view);
  if (data.smiles) drawSmiles();
  if (byId("history")) drawHistory(view.history);
  if (data.backtest) drawBacktest();
}

function draw() {
  const book = byId("book").value, underlying = byId("underlying");
  for (const option of underlying.options) option.disabled = !data.views[`${book}/${option.value}`];
  if (underlying.selectedOptions[0].disabled) underlying.value = [...underlying.options].find((option) => !option.disabled).value;
  const view = data.views[viewKey()];
  closeDrill();
  applyFilters(view);
  drawCards(view);
  if (data.changes) drawChanges();
  if (view.stress) drawStresses(view);
  if (grid) {
    byId("rate").value = worstCell(view)[2];
    drawHeatMap(view);
    drawLadders(view);
  }
  drawCharts();
}

for (const label of LABELS) {
  add(byId(label), "option", "All").value = "";
  data.names[label].forEach((name, place) => (add(byId(label), "option", name || "(none)").value = place));
  byId(label).onchange = draw;
}
if (grid) {
  grid.rates.forEach((rate, place) => (add(byId("rate"), "option", rateName(rate)).value = place));
  byId("rate").onchange = () => {
    closeDrill();
    drawHeatMap(data.views[viewKey()]);
  };
}
if (data.smiles) {
  data.smiles.shown.forEach((smile, place) => (add(byId("smile-of"), "option", data.names.underlying[smile.underlying]).value = place));
  byId("smile-of").onchange = drawSmiles;
}
addEventListener("resize", drawCharts);
draw();
