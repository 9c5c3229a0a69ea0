// The page's data, and how it writes numbers. Users' text reaches the page only as textContent.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LABELS = ["book", "underlying"];

// Reads an array that `packed` in packing.py wrote.
const unpack = (text, Kind = Float64Array) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
// The largest absolute value. NaN counts as 0.
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
// The place of the value that is nearest to 0.
const nearestToZero = (values) => values.map(Math.abs).indexOf(Math.min(...values.map(Math.abs)));
const shock = (value, unit) => `${value > 0 ? "+" : ""}${+value.toPrecision(6)}${unit}`;
const percent = (value) => `${+(100 * value).toPrecision(6)}%`;
const counted = (count, noun) => `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
// The lowest value that is not NaN, or NaN if all are.
const lowest = (values) => values.reduce((least, value) => (value < least || Number.isNaN(least) ? value : least), NaN);

// The caveat for a view's totals in one part of the page.
function lacks(view, part) {
  const caveats = [];
  if (view.missing) caveats.push(`leaves out ${counted(view.missing, "trade")} with no value`);
  if (view.incomplete[part]) caveats.push(`lacks figures of ${counted(view.incomplete[part], "trade")}`);
  return caveats.join(", and ");
}

// The filters: a place among each one's names, or null for all.
const chosen = (label) => (byId(label).value === "" ? null : +byId(label).value);
const activeFilters = () => LABELS.filter((label) => chosen(label) !== null);

// Whether the filters keep a row, which has the place of its book, of its underlying or of both.
function isChosen(row) {
  return activeFilters().every((label) => row[label] === undefined || row[label] === chosen(label));
}

const viewKey = () => `${byId("book").value}/${byId("underlying").value}`;

function amount(value, digits, signDisplay = "negative") {
  if (value === null || Number.isNaN(value)) return "n/a";
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay });
}

// As the headline writes money: with more decimals the smaller it is.
function money(value, signDisplay) {
  const size = Math.abs(value);
  if (!value || size >= 100) return amount(value, 0, signDisplay);
  return amount(value, size >= 1 ? 2 : 4, signDisplay);
}

const signed = (value) => money(value, "exceptZero");

// Appends a new element to a parent, and returns it.
function add(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

function emptied(id) {
  byId(id).replaceChildren();
  return byId(id);
}
