// The heat map, the ladders and the curves against spot.
const grid = data.grid;
const LOSS = [224, 130, 20], GAIN = [91, 159, 208]; // orange and blue stay apart under colour blindness
const NAMED_BARRIERS = 3, MARKED_BARRIERS = 60;
const spotName = (value) => shock(100 * value, "%");
const volName = (value) => shock(100 * value, grid.relativeVol ? "%" : " pts");
const rateName = (value) => shock(1e4 * value, "bp");
const cellAt = (spot, vol, rate) => (spot * grid.vols.length + vol) * grid.rates.length + rate;
const smallestShocks = () => ({ vol: grid.vols[nearestToZero(grid.vols)], rate: grid.rates[nearestToZero(grid.rates)] });
const cellName = (spot, vol, rate) => `spot ${spotName(grid.spots[spot])}, vol ${volName(grid.vols[vol])}, rate ${rateName(grid.rates[rate])}`;

// The places of a view's worst cell on the three axes.
// The whole book's is the headline's, even among cells that tie.
function worstCell(view) {
  if (view === data.views["/"]) return grid.worst;
  const pnl = unpack(view.pnl), at = Math.max(pnl.indexOf(lowest(pnl)), 0);
  const rates = grid.rates.length, vols = grid.vols.length;
  return [Math.floor(at / (rates * vols)), Math.floor(at / rates) % vols, at % rates];
}

const hasPnl = (view) => !unpack(view.pnl).every(Number.isNaN);

// Picks a unit in which the largest value has three or four digits, so that 21 columns fit.
function unitFor(values) {
  const most = largest(values);
  const [size, name] = most >= 1e7 ? [1e6, "millions"] : most >= 1e4 ? [1e3, "thousands"] : [1, ""];
  const digits = most ? Math.min(Math.max(2 - Math.floor(Math.log10(most / size)), 0), 8) : 0;
  return {
    most,
    name,
    write: (value) => amount(value / size, digits),
    exact: (value) => amount(value, most < 1e3 ? digits + 2 : 0),
  };
}

// Adds a cell of the heat map, coloured by its share of the largest value.
function addCell(row, value, unit) {
  const cell = add(row, "td", unit.write(value));
  const share = Math.abs(value) / unit.most || 0;
  cell.style.background = `rgb(${(value < 0 ? LOSS : GAIN).map((end) => Math.round(255 + (end - 255) * share))})`;
  cell.title = `${unit.exact(value)} ${data.currency}`;
  return cell;
}

function startTable(id, headers) {
  const table = emptied(id), header = add(table, "tr");
  headers.forEach((text) => add(header, "th", text));
  return table;
}

function drawHeatMap() {
  const view = currentView(), pnl = unpack(view.pnl), unit = unitFor(pnl), worst = worstCell(view);
  const chosenRate = grid.rates.map(String).indexOf(state.get("rate")), rate = chosenRate < 0 ? worst[2] : chosenRate;
  byId("rate").value = rate;
  const table = startTable("heat", ["vol, spot", ...grid.spots.map(spotName)]);
  for (let vol = grid.vols.length - 1; vol >= 0; vol--) {
    const row = add(table, "tr");
    add(row, "th", volName(grid.vols[vol])).scope = "row";
    grid.spots.forEach((_, spot) => {
      const at = cellAt(spot, vol, rate), cell = addCell(row, pnl[at], unit);
      cell.classList.toggle("worst", at === cellAt(...worst) && hasPnl(view));
      cell.dataset.behind = cellScenario(spot, vol, rate).key;
      const isTabStop = spot === worst[0] && vol === worst[1];
      cell.tabIndex = isTabStop ? 0 : -1;
    });
  }
  byId("low").textContent = `loss ${unit.write(-unit.most)}`;
  byId("high").textContent = `gain ${unit.write(unit.most)}`;
  const boxed = table.querySelector(".worst");
  const where = boxed ? "The worst cell is boxed" : `The worst cell is at rate ${rateName(grid.rates[worst[2]])}`;
  byId("heat-note").textContent = hasPnl(view) ? `${where}.` : "None of these trades has a price on the grid.";
  byId("heat-unit").textContent = `${data.currency} ${unit.name}`;
  if (boxed) table.parentElement.scrollLeft = boxed.offsetLeft - table.parentElement.clientWidth / 2;
}

// The map is one stop for Tab, which stays at the cell that last had the focus. Other keys keep their meaning.
function setUpHeatMap() {
  const table = byId("heat");
  table.addEventListener("focusin", ({ target }) => {
    table.querySelector("[tabindex='0']").tabIndex = -1;
    target.tabIndex = 0;
  });
  table.addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const cell = event.target, row = cell.parentElement.rowIndex, column = cell.cellIndex;
    const rows = grid.vols.length, columns = grid.spots.length; // both count from 1, after the headers
    const to = {
      ArrowLeft: [row, Math.max(column - 1, 1)],
      ArrowRight: [row, Math.min(column + 1, columns)],
      ArrowUp: [Math.max(row - 1, 1), column],
      ArrowDown: [Math.min(row + 1, rows), column],
      Home: [row, 1],
      End: [row, columns],
    }[event.key];
    if (to) table.rows[to[0]].cells[to[1]].focus();
    else if (event.key === "Enter" || event.key === " ") cell.click();
    else return;
    event.preventDefault();
  });
  grid.rates.forEach((rate, place) => (add(byId("rate"), "option", rateName(rate)).value = place));
  byId("rate").onchange = () => choose({ rate: grid.rates[byId("rate").value], behind: null });
}

// What the headline's first figure is the sum of. In a thinned grid, the true worst cell may not be among those drawn.
function drawWorstOfEach(view) {
  const list = emptied("worst-of-each");
  byId("worst-cells").hidden = chosen("underlying") !== null;
  if (byId("worst-cells").hidden) return;
  const rows = subtotals({ part: "grid", pnlIn: (own) => own.worstCells }).rows.map((row) => {
    const cell = worstCell(row.view);
    return { ...row, cell, note: hasPnl(row.view) && !grid.thinned ? `at ${cellName(...cell)}` : "" };
  });
  addSubtotals(list, rows, view.worstCells, ({ name, cell }) => ({ underlying: name, rate: null, behind: cellScenario(...cell).key }));
}

function drawLadders(view) {
  if (!byId("ladders")) return;
  const table = startTable("ladders", ["spot", ...grid.spots.map(spotName)]);
  for (const [name, greek] of Object.entries(grid.greeks)) {
    const values = unpack(view[name]), unit = unitFor(values), row = add(table, "tr");
    add(add(row, "th", greek.title), "span", ` ${unit.name || data.currency}`, "note");
    values.forEach((value) => addCell(row, value, unit));
  }
}

// The largest of the chosen trades' barriers within the grid. `data.barriers` has the largest first.
function chosenBarriers() {
  const marks = data.barriers.map(([book, underlying, level, move, size]) => ({ book, underlying, level, move, size }));
  return marks.filter((mark) => isChosen(mark) && mark.move >= grid.spots[0] && mark.move <= grid.spots.at(-1)).slice(0, MARKED_BARRIERS);
}

// The largest few get a full line and a name, where there is room. The others get a tick by their size.
function markBarriers(chart, marks) {
  const named = [];
  for (const mark of marks) {
    const level = price(mark.level);
    const name = chosen("underlying") === null ? `${brief(data.names.underlying[mark.underlying] ?? "")} ${level}` : level;
    const centre = chart.centreFor(name, chart.x(mark.move));
    const hasRoom = named.length < NAMED_BARRIERS && named.every((x) => Math.abs(x - centre) > LETTER_WIDTH * (name.length + 1));
    const isNamed = hasRoom && marks.indexOf(mark) < 2 * NAMED_BARRIERS;
    const share = isNamed ? 1 : 0.03 + 0.15 * (mark.size / marks[0].size || 0);
    chart.upright(mark.move, share, isNamed ? "barrier mark" : "barrier", `${name}: a hedge of ${money(mark.size)}`);
    if (!isNamed) continue;
    named.push(centre);
    chart.text(name, chart.x(mark.move), MARGIN.top - 4);
  }
}

function drawCurves(view) {
  const vol = nearestToZero(grid.vols), rate = nearestToZero(grid.rates), pnl = unpack(view.pnl);
  const curves = [
    ["P&L", data.currency, grid.spots.map((_, spot) => pnl[cellAt(spot, vol, rate)])],
    ...Object.entries(grid.greeks).map(([name, greek]) => [greek.title, greek.unit, unpack(view[name])]),
  ];
  const marks = chosenBarriers();
  const barriers = marks.length ? " The largest barriers are marked, by the size of the hedge there; a curve joins the grid's points, and may step over their kinks." : "";
  byId("curve-note").textContent = `At vol ${volName(grid.vols[vol])} and rate ${rateName(grid.rates[rate])}.${barriers}`;
  if (grid.spots.length < 2) return;
  chartCells("curves", curves.length).forEach((cell, place) => {
    const [title, unit, values] = curves[place], chart = new Chart(cell, title, unit, grid.spots, [0, ...values]);
    chart.labelX(spotName);
    markBarriers(chart, marks);
    chart.curve(grid.spots, values);
  });
}
