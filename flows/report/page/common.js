// The page's data, and how it writes numbers. Users' text reaches the page only as textContent.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LABELS = ["book", "underlying"];

// Reads an array that `packed` in packing.py wrote.
function unpack(text, Kind = Float64Array) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let place = 0; place < bytes.length; place++) bytes[place] = letters.charCodeAt(place); // `from` is far slower
  return new Kind(bytes.buffer);
}

// Reads what `packed_texts` wrote, as a function from a place to its text.
function unpackTexts({ texts, codes }) {
  const places = unpack(codes, Uint16Array);
  return (place) => texts[places[place] ?? 0];
}

// As `brief` in scenarios/text.py: a user's text on one line, and cut short.
const CONTROL = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
function brief(text, limit = 60) {
  const letters = [...text.replace(CONTROL, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`)];
  return letters.length <= limit ? letters.join("") : `${letters.slice(0, limit - 1).join("")}…`;
}

const shownName = (name) => brief(name) || "(none)";
const sum = (values) => values.reduce((total, value) => total + value, 0);
const price = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 7 });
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

// Appends a bar whose length is a value's share of the `most`.
function addMeter(parent, tag, value, most) {
  const bar = add(add(add(parent, tag, "", "meter signed"), "div"), "i", "", value < 0 ? "loss" : "");
  bar.style.width = `${(100 * Math.abs(value)) / most || 0}%`;
}

// Appends a line with a name, an amount and its bar, and returns it. `addName` is given the line.
function addBarLine(parent, addName, value, most) {
  const line = add(parent, "div", "", "bar-line");
  addName(line);
  add(line, "span", signed(value));
  addMeter(line, "div", value, most);
  return line;
}

// Gives a panel its title and its Close button, and returns the title.
function addPanelHeading(panel, title, close) {
  const heading = add(panel, "div", "", "pair heading"), text = add(heading, "h3", title);
  add(heading, "button", "Close").onclick = close;
  return text;
}

// On a phone, a table of the class `stacked` has no header, so each cell names its own column.
function labelCells(table) {
  const titles = [...table.tHead.rows[0].cells].map((header) => header.textContent.trim());
  for (const row of table.tBodies[0]?.rows ?? []) [...row.cells].forEach((cell, place) => (cell.dataset.title = titles[place]));
}

function emptied(id) {
  byId(id).replaceChildren();
  return byId(id);
}
