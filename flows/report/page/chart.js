// Small charts, drawn at the size that they are shown in, so that their text is as large on a phone.
const MARGIN = { left: 48, right: 12, top: 16, bottom: 22 };
const LETTER_WIDTH = 7.6; // in pixels, at most
const compact = (value) => value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });

// About `count` ticks between two values, at multiples of 1, 2 or 5 times a power of ten.
function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const ticks = [];
  for (let place = Math.ceil(low / step - 1e-9); place * step <= high + 1e-9 * step; place++) {
    ticks.push(+(place * step).toPrecision(12));
  }
  return ticks;
}

// The lowest and highest known values, moved apart if they are the same.
function rangeOf(values) {
  const known = values.filter((value) => value !== null && Number.isFinite(value));
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const spare = high > low ? 0 : Math.abs(high) / 10 || 1;
  return [low - spare, high + spare];
}

class Chart {
  // `xs` and `ys` are values that the axes must reach.
  constructor(parent, title, unit, xs, ys, { writeY = compact, height = 170 } = {}) {
    add(add(parent, "h3", `${title} `), "span", unit, "note");
    this.width = Math.max(parent.clientWidth, 200);
    this.height = height;
    this.svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    const attributes = { viewBox: `0 0 ${this.width} ${height}`, role: "img", "aria-label": title };
    Object.entries(attributes).forEach(([name, value]) => this.svg.setAttribute(name, value));
    [this.left, this.right] = rangeOf([...xs]);
    const [low, high] = rangeOf([...ys]), spare = (high - low) / 20;
    [this.low, this.high] = [low - spare, high + spare];
    for (const tick of roundTicks(this.low, this.high, 5)) {
      this.shape("line", { x1: MARGIN.left, x2: this.width - MARGIN.right, y1: this.y(tick), y2: this.y(tick), class: tick ? "" : "zero" });
      this.text(writeY(tick), MARGIN.left - 5, this.y(tick) + 4, "end");
    }
  }

  x(value) {
    return MARGIN.left + ((value - this.left) / (this.right - this.left)) * (this.width - MARGIN.left - MARGIN.right);
  }

  y(value) {
    return MARGIN.top + ((this.high - value) / (this.high - this.low)) * (this.height - MARGIN.top - MARGIN.bottom);
  }

  shape(tag, attributes, tip) {
    const shape = this.svg.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => shape.setAttribute(name, value));
    if (tip) shape.appendChild(document.createElementNS(this.svg.namespaceURI, "title")).textContent = tip;
    return shape;
  }

  text(words, x, y, anchor = "middle") {
    this.shape("text", { x: anchor === "middle" ? this.centreFor(words, x) : x, y, "text-anchor": anchor }).textContent = words;
  }

  // As near to x as keeps these words on the chart.
  centreFor(words, x) {
    return Math.min(x, this.width - (LETTER_WIDTH * words.length) / 2);
  }

  labelX(write) {
    roundTicks(this.left, this.right, this.width / 70).forEach((tick) => this.text(write(tick), this.x(tick), this.height - 6));
  }

  // For bars at 0, 1, 2 and so on. As many are named as there is room for.
  nameBars(names) {
    const nameWidth = LETTER_WIDTH * Math.max(...names.map((name) => name.length)) + 6;
    const every = Math.ceil((names.length * nameWidth) / (this.width - MARGIN.left));
    names.forEach((name, place) => {
      if (place % every === 0) this.text(name, this.x(place), this.height - 6);
    });
  }

  curve(xs, ys) {
    const points = [...xs].flatMap((x, place) => (Number.isFinite(ys[place]) ? [`${this.x(x)},${this.y(ys[place])}`] : []));
    this.shape("polyline", { points: points.join(" "), class: "curve" });
  }

  bar(from, to, value, className, tip) {
    const [top, bottom] = [this.y(Math.max(value, 0)), this.y(Math.min(value, 0))];
    this.shape("rect", { x: this.x(from), width: Math.max(this.x(to) - this.x(from), 0.5), y: top, height: bottom - top, class: className }, tip);
  }

  // An upright line from the foot of the chart, over this share of its height.
  upright(x, share, className, tip) {
    const foot = this.y(this.low);
    this.shape("line", { x1: this.x(x), x2: this.x(x), y1: foot, y2: foot - share * (foot - MARGIN.top), class: className }, tip);
  }
}

// Cells of a grid of charts. All are made before any is drawn, so that each knows its width.
function chartCells(id, count) {
  const parent = emptied(id);
  return Array.from({ length: count }, () => add(parent, "div"));
}
