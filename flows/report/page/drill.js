// The trades behind a figure. A scenario's `place` is among the grid's cells, the stresses, the bad days and the rungs.
const MOST_LISTED = 15, FEWEST_OFFSETTING = 5, MOST_SUBTOTALS = 20;
const [wholeBook, ...parts] = (data.drill?.lists ?? []).map((list) => ({
  ...list,
  trades: unpack(list.trades, Uint16Array),
  pnl: unpack(list.pnl, Float32Array),
}));

// Each kind of scenario has the section that it opens under, its P&L in a view, and the flags that export it.
function cellScenario(spot, vol, rate) {
  const shocks = { "spot-shock": grid.spots[spot], "vol-shock": grid.vols[vol], "rate-shock": grid.rates[rate] };
  const place = cellAt(spot, vol, rate), pnlIn = (view) => unpack(view.pnl)[place];
  return { key: `cell ${Object.values(shocks).join(" ")}`, section: "grid", part: "grid", title: `At ${cellName(spot, vol, rate)}`, place, pnlIn, flags: shocks };
}

function stressScenario(number) {
  const name = data.stresses[number], pnlIn = (view) => (view.unpackedStress ??= unpack(view.stress))[number];
  const place = data.drill.gridCells + number, flags = { group: "stress", scenario: name };
  return { key: `stress ${name}`, section: "stresses", part: "stress", title: `In ${brief(name)}`, place, pnlIn, flags };
}

function dayScenario(day) {
  const date = data.dates[day], number = data.drill.days.indexOf(day), pnlIn = (view) => view.days[day] ?? NaN;
  const place = number < 0 ? null : data.drill.gridCells + data.stresses.length + number;
  return { key: `day ${date}`, section: "history", part: "history", title: `On ${date}`, place, pnlIn, flags: { group: "history", where: `date=${date}` } };
}

function rungScenario(rung) {
  const move = data.ladder[rung], title = `With ${data.currency || "the totals' currency"} ${spotName(move)} against all others`;
  const place = data.drill.gridCells + data.stresses.length + data.drill.days.length + rung, pnlIn = (view) => unpack(view.ladder)[rung];
  return { key: `ladder ${move}`, section: "currencies", part: "ladder", title, place, pnlIn, flags: { group: "ladder", where: `currency_shock=${move}` } };
}

// The scenario that has this `key`, if the page has one.
function scenarioOf(key) {
  const [, kind, name] = /^(\w+) (.*)$/s.exec(key ?? "") ?? [];
  if (kind === "cell" && grid) {
    const shocks = name.split(" "), places = [grid.spots, grid.vols, grid.rates].map((axis, at) => axis.indexOf(+shocks[at]));
    return places.includes(-1) ? null : cellScenario(...places);
  }
  if (kind === "stress" && data.stresses.includes(name)) return stressScenario(data.stresses.indexOf(name));
  if (kind === "ladder" && data.ladder.includes(+name)) return rungScenario(data.ladder.indexOf(+name));
  const day = kind === "day" && Object.keys(currentView().days ?? {}).find((day) => data.dates[day] === name);
  return day ? dayScenario(+day) : null;
}

// The filter's largest losses (sign −1) or gains (+1) in some lists. One is kept only if no unlisted one can be larger.
function surelyLargest(lists, place, sign) {
  const entries = [], filters = activeFilters().map((label) => [trades.places[label], chosen(label)]);
  let threshold = 0; // the largest that an unlisted one can be
  for (const list of lists) {
    const first = place * list.length;
    const own = [...list.pnl.subarray(first, first + list.length)].map((pnl, at) => ({ pnl, size: sign * pnl, number: list.trades[first + at] }));
    own.sort((one, other) => other.size - one.size);
    if (!list.isWhole) threshold = Math.max(threshold, own[list.length / 2 - 1].size);
    for (const entry of own.filter(({ size }) => size > 0)) {
      if (!isOnPage(entry.number)) threshold = Math.max(threshold, entry.size);
      else if (filters.every(([placeOfTrade, wanted]) => placeOfTrade[entry.number] === wanted)) entries.push(entry);
    }
  }
  return entries.filter(({ size }) => size >= threshold).sort((one, other) => other.size - one.size);
}

// From whichever says more: the whole book's list, or the lists of the chosen parts.
function largestTrades(scenario, sign) {
  if (scenario.place === null) return [];
  const ofWhole = surelyLargest([wholeBook], scenario.place, sign);
  const ofParts = ofWhole.length < MOST_LISTED ? surelyLargest(parts.filter(isChosen), scenario.place, sign) : [];
  return (ofParts.length > ofWhole.length ? ofParts : ofWhole).slice(0, MOST_LISTED);
}

// The side that made a total: the losers of a loss, and the winners of a gain.
const sideOf = (total) => (total > 0 ? 1 : -1);

// A scenario's P&L by underlying, or by book once an underlying is chosen, from the side that made the total.
function subtotals(scenario) {
  const label = LABELS.findLast((label) => chosen(label) === null), sign = sideOf(scenario.pnlIn(currentView()));
  const rows = (data.names[label] ?? []).flatMap((name, place) => {
    const view = data.views[viewKey({ [label]: place })];
    return view ? [{ name, view, pnl: scenario.pnlIn(view), caveat: lacks(view, scenario.part) }] : [];
  });
  return { label, rows: rows.sort((one, other) => sign * ((other.pnl || 0) - (one.pnl || 0))) };
}

// What some amounts leave of a total, or 0 if that is only their rounding.
function remainder(total, rows) {
  const amounts = rows.map((row) => row.pnl || 0), rest = total - sum(amounts);
  return Math.abs(rest) > 1e-6 * largest([total, ...amounts]) ? rest : 0;
}

// Lists the first rows of `subtotals`, and the rest of the total. A click on a row's name makes the `choices` for it.
function addSubtotals(parent, rows, total, choices) {
  const shown = rows.slice(0, MOST_SUBTOTALS), rest = remainder(total, shown), most = largest([rest, ...shown.map((row) => row.pnl)]);
  for (const row of shown) {
    const line = addBarLine(parent, (line) => add(add(line, "button"), "bdi", shownName(row.name)), row.pnl, most);
    line.firstChild.onclick = () => {
      choose(choices(row));
      showDrill();
    };
    if (row.note) add(line.firstChild, "span", ` ${row.note}`, "note");
    if (row.caveat) add(parent, "p", row.caveat, "lacks");
  }
  if (rest) addBarLine(parent, (line) => add(line, "span", "All others"), rest, most);
}

function addLargestTrades(parent, scenario, total) {
  const sign = sideOf(total), leading = largestTrades(scenario, sign);
  const offsetting = largestTrades(scenario, -sign).slice(0, Math.max(MOST_LISTED - leading.length, FEWEST_OFFSETTING));
  for (const list of [leading, offsetting].filter((list) => list.length)) {
    const kind = list[0].pnl < 0 ? "losses" : "gains", heading = add(parent, "h4", "", "pair");
    add(heading, "span", `Largest ${kind}`);
    add(heading, "span", `together ${signed(sum(list.map((trade) => trade.pnl)))}`);
    const table = add(parent, "table", "", kind);
    for (const { number, pnl } of list) {
      const row = add(table, "tr"), cell = add(row, "td");
      addTradeButton(cell, trades.ids[number]);
      add(cell, "span", ` ${inWords(trades.ids[number])}`, "note");
      add(row, "td", signed(pnl));
    }
  }
  const listed = [...leading, ...offsetting], rest = remainder(total, listed);
  if (!rest) return;
  const row = add(add(parent, "table"), "tr", "", "rest");
  add(row, "td", listed.length ? "All other trades" : "All its trades; the book is too large for the page to list them");
  add(row, "td", signed(rest));
}

// The panel of trades, under its scenario's section.
function drawDrill() {
  const scenario = scenarioOf(state.get("behind")), panel = emptied("drill");
  document.querySelectorAll("[data-behind]").forEach((opener) => opener.classList.toggle("chosen", opener.dataset.behind === scenario?.key));
  panel.hidden = !scenario;
  if (!scenario) return;
  const view = currentView(), total = scenario.pnlIn(view);
  const scope = activeFilters().map((label) => `, ${shownName(state.get(label))}`).join("");
  addPanelHeading(panel, `${scenario.title}${scope}: ${signed(total)} ${data.currency}`, closeDrill);
  add(panel, "p", lacks(view, scenario.part), "lacks");
  const columns = add(panel, "div", "", "drill-columns");
  const { label, rows } = subtotals(scenario);
  if (rows.length) {
    const cell = add(columns, "div");
    add(cell, "h4", `By ${label}`);
    addSubtotals(cell, rows, total, ({ name }) => ({ [label]: name, rate: scenario.flags["rate-shock"] ?? null }));
  }
  addLargestTrades(add(columns, "div"), scenario, total);
  addExport(panel, "Every trade", { measures: "pnl", ...scenario.flags, ...filterFlags() });
  if (panel.previousElementSibling !== byId(scenario.section)) byId(scenario.section).after(panel);
}

function showDrill() {
  byId("drill").focus({ preventScroll: true });
  byId("drill").scrollIntoView({ block: "nearest" });
}

function closeDrill() {
  const opener = document.querySelector(".chosen[data-behind]");
  choose({ behind: null });
  (opener?.querySelector("button") ?? opener)?.focus();
}

function setUpDrill() {
  document.addEventListener("click", ({ target }) => {
    const opener = target.closest("[data-behind]");
    if (!opener || target.closest("[data-trade]")) return;
    choose({ behind: opener.dataset.behind });
    showDrill();
    if (!opener.closest("#heat")) return;
    // The heat map keeps the focus, so that the arrow keys go on to the next cell.
    opener.focus({ preventScroll: true });
    opener.scrollIntoView({ block: "nearest" });
  });
}
