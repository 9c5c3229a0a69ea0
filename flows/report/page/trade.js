// The trades that the page holds, the box that finds one, and the panel that shows it.
const MOST_SUGGESTED = 30;
const stored = JSON.parse(byId("trades").textContent);
const trades = {
  ...stored,
  places: Object.fromEntries(LABELS.map((label) => [label, unpack(stored.places[label], Int16Array)])),
  columns: stored.columns.map((column) => ({ ...column, of: unpackTexts(column) })),
  statusOf: unpackTexts(stored.status),
  messageOf: unpackTexts(stored.message),
  figures: unpack(stored.figures),
};
const numberOf = new Map(trades.ids.map((id, number) => [id, number]));
const departed = new Map(data.changes?.departed); // the terms of the listed trades that have left the book
const isOnPage = (number) => number < trades.ids.length;
const idOf = (button) => JSON.parse(button.dataset.trade);
const spaced = (name) => name.replaceAll("_", " ");
let tradeOpener = null; // where the focus goes back to

// Appends a trade's id, as a button that opens the trade.
function addTradeButton(parent, id) {
  const button = add(parent, "button", "", "trade");
  button.dataset.trade = JSON.stringify(id);
  add(button, "bdi", brief(id));
  return button;
}

// The columns of some kinds that a trade fills, each with its text.
function filled(id, ...kinds) {
  const columns = numberOf.has(id) ? trades.columns.map((column) => ({ ...column, text: column.of(numberOf.get(id)) })) : departed.get(id);
  return columns.filter((column) => column.text && kinds.includes(column.kind));
}

const termOf = (id, name) => filled(id, "position", "term").find((column) => column.name === name)?.text ?? "";

// Such as "-2,500 ACME down in barrier put, expiry 2027-12-17, strike 98, barrier 88; Equity".
function inWords(id) {
  const kindOfTrade = ["barrier_type", "product", "option"], book = termOf(id, "book");
  const what = [termOf(id, "quantity"), brief(termOf(id, "underlying")), ...kindOfTrade.map((name) => spaced(termOf(id, name)))];
  const others = filled(id, "term").filter(({ name, text, usual }) => text !== usual && !kindOfTrade.includes(name));
  const terms = others.map(({ name, text }) => spaced(text === "yes" ? name : `${name} ${brief(text)}`));
  return [what.filter(Boolean).join(" "), ...terms].join(", ") + (book && `; ${brief(book)}`);
}

function addFacts(parent, title, facts) {
  if (!facts.length) return;
  add(parent, "h4", title);
  const list = add(parent, "dl");
  for (const { name, note, text } of facts) {
    const fact = add(list, "div", "", "pair");
    add(add(fact, "dt", name), "span", note ? ` ${note}` : "", "note");
    add(add(fact, "dd"), "bdi", text);
  }
}

// Why a trade has no figures, or anything else that the run noted of it.
function remarkOn(number) {
  const status = trades.statusOf(number), message = trades.messageOf(number);
  const why = {
    matured: `Matured: it expired on ${termOf(trades.ids[number], "expiry")}, so it is worth 0 and has no risk`,
    rejected: "Rejected, so it has no value and every total leaves it out",
    failed: "Failed, so it has no value and every total leaves it out",
  }[status];
  return [why, message].filter(Boolean).join(": ");
}

// Appends the panel's three columns, with the trade's terms in the first. Returns the other two.
function addTerms(panel, id) {
  const columns = add(panel, "div", "", "trade-columns"), [termsCell, ...others] = [0, 1, 2].map(() => add(columns, "div"));
  const named = (column) => ({ name: spaced(column.name), text: column.kind === "term" ? spaced(column.text) : column.text });
  addFacts(termsCell, "Terms", filled(id, "position", "term").map(named));
  addFacts(termsCell, "Labels", filled(id, "label"));
  return others;
}

function addDepartedTrade(panel, id) {
  const rows = [...document.querySelectorAll("#changes [data-trade]")].filter((button) => idOf(button) === id).map((button) => button.closest("tr"));
  const events = rows.map((row) => row.closest("details").dataset.event.toLowerCase());
  add(panel, "p", `No longer in the book, so it has no value or risk: ${events.join("; ")}. These were its terms on the earlier day.`, "lacks");
  const [dayCell] = addTerms(panel, id), [, cash, pnl] = rows[0].cells;
  addFacts(dayCell, "Since that day", [{ name: "Cash", text: cash.textContent }, { name: "P&L", text: pnl.textContent }]);
  addExport(panel, "Its value on that day, and its Greeks per unit", { group: "base", trade: id }, cubes.earlierCube);
}

function addTrade(panel, id) {
  const number = numberOf.get(id), width = trades.figures.length / trades.ids.length;
  const [value, stderr, ...rest] = trades.figures.subarray(number * width, (number + 1) * width);
  add(panel, "p", remarkOn(number), "lacks");
  const isPriced = trades.statusOf(number) === "ok", [riskCell, spotCell] = addTerms(panel, id);
  const greeks = isPriced ? trades.greeks.map(({ title, unit }, place) => ({ name: title, note: unit, text: signed(rest[place]) })) : [];
  const worth = { name: "Value", note: stderr > 0 ? `± ${money(stderr)}` : "", text: money(value) };
  addFacts(riskCell, `Value and Greeks${data.currency ? `, in ${data.currency}` : ""}`, [worth, ...greeks]);
  if (!isPriced) return;
  const pricing = filled(id, "pricing").map(({ name, text }) => `${spaced(name)} ${text}`);
  add(riskCell, "p", `Priced with ${pricing.join(", ")}.`, "note");
  if (grid) addLadder(spotCell, rest.slice(trades.greeks.length));
  else add(spotCell, "p", "The cube has no grid of shocks, so it has no P&L against spot.", "note");
}

function addLadder(cell, pnl) {
  const { vol, rate } = smallestShocks();
  const note = `every spot moving together, at vol ${volName(vol)} and rate ${rateName(rate)}`;
  const chart = new Chart(cell, "P&L against spot", note, grid.spots, [0, ...pnl], { height: 150 });
  chart.labelX(spotName);
  chart.curve(grid.spots, pnl);
  const ladder = add(cell, "dl", "", "ladder");
  grid.spots.forEach((spot, place) => {
    const step = add(ladder, "div", "", "pair");
    add(step, "dt", spotName(spot));
    add(step, "dd", signed(pnl[place]));
  });
}

function addTradeCommands(panel, trade) {
  addExport(panel, "Its terms", { group: "terms", trade });
  addExport(panel, "Its value, and its Greeks per unit", { group: "base", trade });
  if (!grid) return;
  const { vol, rate } = smallestShocks();
  addExport(panel, "Its P&L against spot", { measures: "pnl", "vol-shock": vol, "rate-shock": rate, trade });
}

// For text that is no id on the page: the ids that have it in them, and where else the trade may be.
function addSearchResults(panel, text, alike) {
  if (alike.length) {
    const more = alike.length > MOST_SUGGESTED ? `; here are the first ${MOST_SUGGESTED}` : "";
    add(panel, "p", `The page has ${counted(alike.length, "id")} with this in it${more}:`);
    const list = add(panel, "p", "", "ids");
    alike.sort(new Intl.Collator("en", { numeric: true }).compare).slice(0, MOST_SUGGESTED).forEach((id) => addTradeButton(list, id));
  }
  if (trades.ids.length === trades.inBook) {
    if (!alike.length) add(panel, "p", "No trade in the book has this id.", "lacks");
    return;
  }
  const held = `${trades.ids.length.toLocaleString("en-US")} of ${counted(trades.inBook, "trade")}`;
  add(panel, "p", `The book is too large for the page, which holds ${held}. None of those has this id, but the cube may.`, "lacks");
  addTradeCommands(panel, text);
}

function drawTrade() {
  const asked = state.get("trade") ?? "", panel = emptied("trade");
  if (byId("find").value !== asked) byId("find").value = asked;
  panel.hidden = !asked.trim() && !numberOf.has(asked);
  if (panel.hidden) return;
  const known = [...trades.ids, ...departed.keys()];
  const lower = asked.trim().toLowerCase(), alike = known.filter((id) => id.toLowerCase().includes(lower));
  const same = known.includes(asked) ? [asked] : alike.filter((id) => id.toLowerCase() === lower);
  const id = same.length === 1 ? same[0] : asked.trim();
  add(addPanelHeading(panel, "Trade ", closeTrade), "bdi", brief(id));
  if (numberOf.has(id)) addTrade(panel, id);
  else if (departed.has(id)) addDepartedTrade(panel, id);
  else addSearchResults(panel, id, alike);
}

function openTrade(id, opener) {
  if (!byId("trade").contains(opener)) tradeOpener = opener;
  choose({ trade: id });
  byId("trade").focus({ preventScroll: true });
  byId("trade").scrollTop = 0;
}

function closeTrade() {
  choose({ trade: null });
  (tradeOpener?.isConnected ? tradeOpener : byId("find")).focus({ preventScroll: true });
}

// Makes buttons of the ids in a message. One that could be a word or a number counts only after "trade".
function linkIds(message) {
  const pieces = message.textContent.split(/([\s,;()]+|[.:](?=\s|$))/);
  message.replaceChildren();
  pieces.forEach((piece, place) => {
    const looksLikeAnId = (/\d/.test(piece) && /^\p{L}/u.test(piece)) || /^trade(s|_id)?$/.test(pieces[place - 2]);
    if (looksLikeAnId && numberOf.has(piece)) addTradeButton(message, piece);
    else message.append(piece);
  });
}

function setUpTrades() {
  document.querySelectorAll(".may-name-trades").forEach(linkIds);
  for (const terms of document.querySelectorAll(".terms")) {
    const id = idOf(terms.previousElementSibling);
    if (numberOf.has(id) || departed.has(id)) terms.textContent = inWords(id);
  }
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-trade]");
    if (button) openTrade(idOf(button), button);
  });
  const box = byId("find");
  box.oninput = () => {
    tradeOpener = box;
    choose({ trade: box.value || null });
  };
  box.form.onsubmit = (event) => {
    event.preventDefault();
    openTrade(box.value || null, box);
  };
}
