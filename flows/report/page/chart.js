// Small charts, drawn at the size that they are shown in, so that their text is as large on a phone.
const MARGIN = { left: 48, right: 12, top: 16, bottom: 22 };
const LETTER_WIDTH = 7.6, DIGIT_WIDTH = 6.4; // in pixels, at most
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

// A titled drawing, as wide as its parent.
class Drawing {
  constructor(parent, title, unit, height) {
    add(add(parent, "h4", `${title} `), "span", unit, "note");
    this.width = Math.max(parent.clientWidth, 200);
    this.height = height;
    this.svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    const attributes = { viewBox: `0 0 ${this.width} ${height}`, role: "img", "aria-label": title };
    Object.entries(attributes).forEach(([name, value]) => this.svg.setAttribute(name, value));
  }

  shape(tag, attributes, tip) {
    const shape = this.svg.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => shape.setAttribute(name, value));
    if (tip) shape.appendChild(document.createElementNS(this.svg.namespaceURI, "title")).textContent = tip;
    return shape;
  }

  text(words, x, y, anchor = "middle", className = "") {
    this.shape("text", { x: anchor === "middle" ? this.centreFor(words, x) : x, y, "text-anchor": anchor, class: className }).textContent = words;
  }

  // As near to x as keeps these words on the chart.
  centreFor(words, x) {
    return Math.min(x, this.width - (LETTER_WIDTH * words.length) / 2 - 3);
  }
}

// Bars that lie flat, each on a line with its name and its figure. So any number of them have room for both.
function drawNamedBars(parent, title, unit, names, values) {
  const lineHeight = 20, drawing = new Drawing(parent, title, unit, lineHeight * names.length + 4), figures = [...values].map(signed);
  const widthOf = (texts) => LETTER_WIDTH * Math.max(...texts.map((text) => text.length)) + 8;
  const left = widthOf(names) + widthOf(figures), [low, high] = rangeOf([0, ...values]);
  const x = (value) => left + ((value - low) / (high - low)) * Math.max(drawing.width - left - MARGIN.right, 0);
  values.forEach((value, place) => {
    const top = lineHeight * place + 4, [from, to] = [x(Math.min(value || 0, 0)), x(Math.max(value || 0, 0))];
    drawing.text(names[place], 0, top + 11, "start");
    drawing.text(figures[place], left - 8, top + 11, "end", "figure-text");
    drawing.shape("rect", { x: from, width: to - from, y: top, height: 14, class: value < 0 ? "loss" : "gain" });
  });
  drawing.shape("line", { x1: x(0), x2: x(0), y1: 0, y2: drawing.height, class: "zero" });
}

class Chart extends Drawing {
  // `xs` and `ys` are values that the axes must reach.
  constructor(parent, title, unit, xs, ys, { writeY = compact, height = 170 } = {}) {
    super(parent, title, unit, height);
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

  bar(from, to, value, className) {
    const [top, bottom] = [this.y(Math.max(value, 0)), this.y(Math.min(value, 0))];
    this.shape("rect", { x: this.x(from), width: Math.max(this.x(to) - this.x(from), 0.5), y: top, height: bottom - top, class: className });
  }

  // Writes each bar's figure at its end, and on its side if any is wider than a bar. Each has a middle, value and text.
  labelBars(bars, width) {
    const isTurned = bars.some(({ text }) => DIGIT_WIDTH * text.length > this.x(width) - this.x(0));
    for (const { middle, value, text } of bars) {
      const x = this.x(middle), y = this.y(isTurned ? Math.max(value, 0) : value) + (value < 0 && !isTurned ? 11 : -3);
      const turn = isTurned ? { transform: `rotate(-90 ${x} ${y})`, dy: 3.5 } : { "text-anchor": "middle" };
      this.shape("text", { x, y, class: "bar-figure", ...turn }).textContent = text;
    }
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
