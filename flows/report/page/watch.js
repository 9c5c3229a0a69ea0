// The barrier watch list of the chosen view.
const watch = data.watch;

// Each level with its figures by name, and its largest trades.
function unpackLevels() {
  const figures = unpack(watch.levels), numbers = unpack(watch.trades, Uint16Array), jumps = unpack(watch.jumps);
  const width = watch.columns.length;
  let next = 0;
  return Array.from({ length: figures.length / width }, (_, place) => {
    const level = Object.fromEntries(watch.columns.map((name, column) => [name, figures[place * width + column]]));
    const listed = Array.from({ length: level.listed }, () => ({ number: numbers[next], jump: jumps[next++] }));
    return { ...level, place, underlying: watch.underlyings[level.underlying], listed: listed.filter(({ number }) => isOnPage(number)) };
  });
}

const watchedLevels = watch ? unpackLevels() : [];

// A probability, so that a small one does not round to 0.0%.
function chance(value) {
  if (Number.isNaN(value)) return "n/a";
  return value > 0 && value < 0.0005 ? "<0.1%" : `${(100 * value).toFixed(1)}%`;
}

// The trade that offsets a jump in delta, such as "sell 1,200,000 EUR".
function hedge(jump, unit) {
  if (Number.isNaN(jump)) return "n/a";
  return jump ? `${jump > 0 ? "sell" : "buy"} ${money(Math.abs(jump))} ${unit}` : "none";
}

// The trade with the largest hedge, and a fold with every trade's own.
function addTradesAt(cell, level) {
  const { listed, underlying } = level;
  if (listed.length) addTradeButton(cell, trades.ids[listed[0].number]);
  if (listed.length === 1 && level.trades === 1) return;
  const summary = listed.length ? `+${(level.trades - 1).toLocaleString("en-US")}` : counted(level.trades, "trade");
  const fold = addFold(cell, `level-${level.place}`, summary);
  for (const { number, jump } of listed) {
    const line = add(fold, "div", "", "pair");
    addTradeButton(line, trades.ids[number]);
    add(line, "span", hedge(jump, underlying.unit), "note");
  }
  if (listed.length === level.trades) return;
  const flags = { group: "watch", ...filterFlags(), underlying: underlying.name, where: `side=${level.is_upper ? "upper" : "lower"}` };
  addExport(fold, `The book is too large for the page to list ${counted(level.trades - listed.length, "more trade")}. Every barrier on this side`, flags);
}

function drawWatch() {
  const [places, count] = watch.views[viewKey()] ?? [[], 0], body = emptied("watch-levels");
  for (const level of places.map((place) => watchedLevels[place])) {
    const row = add(body, "tr"), { name, spot, unit } = level.underlying, first = add(row, "td");
    add(first, "bdi", shownName(name));
    if (level.incomplete) add(first, "span", ` lacks figures of ${counted(level.incomplete, "trade")}`, "lacks");
    add(row, "td", `${price(level.level)} ${level.is_upper ? "▲" : "▼"}`, "level");
    add(row, "td", hedge(level.delta_jump, unit), "hedge");
    const figures = [signed(-level.cash_jump), price(spot), amount(level.distance, 1), ...[level.chance_1d, level.chance_10d, level.chance_expiry].map(chance)];
    figures.forEach((figure) => add(row, "td", figure));
    addTradesAt(add(row, "td", "", "at-level"), level);
  }
  const table = body.parentElement, more = emptied("watch-more");
  labelCells(table);
  table.hidden = !count;
  if (!count) add(more, "p", "None of these trades has a live barrier.");
  if (count === places.length) return;
  // The group `levels` is netted over all books, so one book's barriers come by trade.
  const flags = { group: chosen("book") === null ? "levels" : "watch", ...filterFlags() };
  addExport(more, counted(count - places.length, "more level"), flags);
}
