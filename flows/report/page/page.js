"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LOSS = [224, 130, 20], GAIN = [91, 159, 208]; // orange and blue stay apart under colour blindness

const unpack = (text) => new Float64Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
const shock = (value, unit) => `${value > 0 ? "+" : ""}${+value.toPrecision(6)}${unit}`;
const spotName = (value) => shock(100 * value, "%");
const volName = (value) => shock(100 * value, data.relativeVol ? "%" : " pts");

function amount(value, digits) {
  if (Number.isNaN(value)) return "n/a";
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
}

// Picks a unit in which the largest value has three or four digits, so that 21 columns fit.
function unitFor(values) {
  const most = largest(values);
  const [size, name] = most >= 1e7 ? [1e6, "millions"] : most >= 1e4 ? [1e3, "thousands"] : [1, ""];
  const digits = most ? Math.min(Math.max(2 - Math.floor(Math.log10(most / size)), 0), 8) : 0;
  return { most, name, write: (value) => amount(value / size, digits), exact: (value) => amount(value, most < 1e3 ? digits + 2 : 0) };
}

function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function addCell(row, value, unit) {
  const cell = add(row, "td", unit.write(value));
  const share = Math.abs(value) / unit.most || 0;
  cell.style.background = `rgb(${(value < 0 ? LOSS : GAIN).map((end) => Math.round(255 + (end - 255) * share))})`;
  cell.title = `${unit.exact(value)} ${data.currency}`;
  return cell;
}

function startTable(id, corner) {
  const table = byId(id);
  table.replaceChildren();
  const header = add(table, "tr");
  [corner, ...data.spots.map(spotName)].forEach((text) => add(header, "th", text));
  return table;
}

// One rate's slice of an array over (spot, vol, rate).
const atRate = (packed) => unpack(packed).filter((_, i) => i % data.rates.length === +byId("rate").value);

function drawHeatMap(view) {
  const pnl = atRate(view.pnl), unit = unitFor(pnl), worst = pnl.indexOf(Math.min(...pnl));
  const table = startTable("heat", "vol, spot");
  for (let vol = data.vols.length - 1; vol >= 0; vol--) {
    const row = add(table, "tr");
    add(row, "th", volName(data.vols[vol]));
    data.spots.forEach((_, spot) => {
      const at = spot * data.vols.length + vol;
      addCell(row, pnl[at], unit).classList.toggle("worst", at === worst && pnl[at] < 0);
    });
  }
  byId("low").textContent = `loss ${unit.write(-unit.most)}`;
  byId("high").textContent = `gain ${unit.write(unit.most)}`;
  byId("heat-note").textContent = "the worst cell is boxed";
  byId("heat-unit").textContent = `${data.currency} ${unit.name}`;
}

function drawLadders(view) {
  if (!data.greeks.length) return;
  const table = startTable("ladders", "spot");
  data.greeks.forEach((greek, number) => {
    const values = atRate(view.ladders[number]), unit = unitFor(values), row = add(table, "tr");
    add(add(row, "th", greek.title), "span", ` ${unit.name || data.currency}`).className = "note";
    values.forEach((value) => addCell(row, value, unit));
  });
  const units = data.greeks.map((greek) => `${greek.title}: ${greek.unit}.`).join(" ");
  byId("ladder-note").textContent = `For the same choice, at vol ${volName(data.ladderVol)}. ${units}`;
}

function draw() {
  const book = byId("book").value, underlying = byId("underlying");
  for (const option of underlying.options) option.disabled = !data.views[`${book}/${option.value}`];
  if (underlying.selectedOptions[0].disabled) underlying.value = [...underlying.options].find((option) => !option.disabled).value;
  const view = data.views[`${book}/${underlying.value}`];
  const trades = `${amount(view.missing, 0)} trade${view.missing === 1 ? "" : "s"}`;
  byId("view-missing").textContent = view.missing ? `leaves out ${trades} with no value` : "";
  drawHeatMap(view);
  drawLadders(view);
}

for (const [id, names] of Object.entries(data.names)) {
  add(byId(id), "option", "All").value = "";
  names.forEach((name, place) => (add(byId(id), "option", name || "(none)").value = place));
}
data.rates.forEach((rate, place) => (add(byId("rate"), "option", shock(1e4 * rate, "bp")).value = place));
byId("rate").value = data.rates.map(Math.abs).indexOf(Math.min(...data.rates.map(Math.abs)));
document.querySelectorAll("select").forEach((select) => select.addEventListener("change", draw));
draw();
