// The trades behind a figure. A scenario is a place among the grid's cells, the stresses and the bad days, in turn.
const NOT_ON_PAGE = 65535; // in place of the number of a trade whose terms did not fit
const MOST_LISTED = 15;
const lists = (data.drill?.lists ?? []).map((list) => ({
  ...list,
  trades: unpack(list.trades, Uint16Array),
  pnl: unpack(list.pnl, Float32Array),
}));
const [wholeBook, ...parts] = lists;
const stressScenario = (place) => data.drill.gridCells + place;

function dayScenario(day) {
  const place = data.drill.days.indexOf(day);
  return place < 0 ? null : data.drill.gridCells + document.querySelectorAll(".stress").length + place;
}

// The filter's trades in some lists, the largest first. One is kept only if no unlisted trade can be larger.
function surelyLargest(chosenLists, scenario) {
  const entries = [];
  let threshold = 0; // the largest that the P&L of an unlisted trade can be
  for (const list of chosenLists) {
    const places = Array.from({ length: list.length }, (_, place) => scenario * list.length + place);
    if (!list.isWhole) threshold = Math.max(threshold, Math.min(...places.map((at) => Math.abs(list.pnl[at]))));
    for (const at of places) {
      if (list.trades[at] === NOT_ON_PAGE) {
        threshold = Math.max(threshold, Math.abs(list.pnl[at]));
        continue;
      }
      const [id, book, underlying, terms] = data.drill.trades[list.trades[at]];
      if (isChosen({ book, underlying })) entries.push({ id, terms, pnl: list.pnl[at] });
    }
  }
  return entries.filter(({ pnl }) => pnl && Math.abs(pnl) >= threshold).sort((one, other) => Math.abs(other.pnl) - Math.abs(one.pnl));
}

// Whichever says more: the whole book's list, or the lists of the chosen parts.
function largestTrades(scenario) {
  if (scenario === null) return [];
  const ofWhole = surelyLargest([wholeBook], scenario), ofParts = surelyLargest(parts.filter(isChosen), scenario);
  return (ofParts.length > ofWhole.length ? ofParts : ofWhole).slice(0, MOST_LISTED);
}

function closeDrill() {
  byId("drill").hidden = true;
  document.querySelector("#heat .chosen")?.classList.remove("chosen");
}

// Opens the panel of trades under a section. `flags` select the scenario in `nightcube export`.
function drill(section, title, scenario, total, flags) {
  closeDrill();
  const panel = emptied("drill"), trades = largestTrades(scenario);
  const heading = add(panel, "div", "", "pair");
  add(heading, "h3", `${title}: ${signed(total)} ${data.currency}`);
  add(heading, "button", "Close").onclick = closeDrill;
  const table = add(panel, "table");
  for (const trade of trades) {
    const row = add(table, "tr"), cell = add(row, "td");
    add(cell, "bdi", trade.id);
    add(cell, "span", ` ${trade.terms}`, "note");
    add(row, "td", signed(trade.pnl));
  }
  const listed = trades.reduce((sum, trade) => sum + trade.pnl, 0);
  if (Math.abs(total - listed) > 1e-6 * largest([total, ...trades.map((trade) => trade.pnl)])) {
    const row = add(table, "tr", "", "rest");
    add(row, "td", trades.length ? "All other trades, each no larger" : "All its trades; the page is too small to hold them");
    add(row, "td", signed(total - listed));
  }
  add(add(panel, "p", "Every trade: ", "note"), "code", `nightcube export CUBE --measures pnl ${flags}${filterFlags()}`);
  byId(section).after(panel);
  panel.hidden = false;
  panel.scrollIntoView({ block: "nearest" });
}

// A shell would act on some names, so those are left for the reader to fill in.
const asWord = (name) => (/^[\w .,+%:/-]+$/.test(name) ? `"${name}"` : "NAME");

function filterFlags() {
  return activeFilters().map((label) => ` --${label} ${asWord(data.names[label][chosen(label)])}`).join("");
}
