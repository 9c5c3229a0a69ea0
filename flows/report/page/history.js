// The histogram of historical P&L, its worst days, and the backtest.
const THINNEST_LABELLED_BAR = 9; // in pixels

function drawHistogram(history) {
  const cell = emptied("histogram");
  if (!history) return;
  const { reach, bars, risks } = history, width = (2 * reach) / bars.length;
  const chart = new Chart(cell, "Days by P&L", "", [-reach, reach], [0, 1.4 * Math.max(...bars)]);
  chart.labelX(compact);
  const bins = bars.map((count, place) => ({ middle: (place + 0.5) * width - reach, value: count, text: `${count}` })).filter((bin) => bin.value);
  bins.forEach(({ middle, value }) => chart.bar(middle - 0.45 * width, middle + 0.45 * width, value, middle < 0 ? "loss" : "gain"));
  risks.forEach(([loss], place) => {
    if (loss === null) return;
    const share = 1 - 0.1 * (risks.length - 1 - place);
    chart.upright(-loss, share, "mark");
    chart.text(`VaR ${percent(data.confidences[place])}`, chart.x(-loss) + 3, chart.y(chart.low + share * (chart.high - chart.low)) + 8, "start");
  });
  chart.labelBars(bins, width);
}

function drawWorstDays(view) {
  const list = emptied("worst-days");
  for (const day of view.history?.worst ?? []) {
    const button = add(list, "button", "", "pair");
    button.dataset.behind = dayScenario(day).key;
    add(button, "span", data.dates[day]);
    add(button, "span", signed(view.days[day]));
  }
}

function drawBacktest() {
  const days = data.backtest.map(([date, risk, pnl, isException]) => ({ date, risk, pnl, isException }));
  const limits = days.map((day) => (day.risk === null ? NaN : -day.risk));
  const places = [-0.5, Math.max(days.length, 10) - 0.5];
  const amounts = [0, ...limits, ...days.map((day) => day.pnl)];
  amounts.push(largest(amounts) / 2); // room for the figures above the bars
  const note = "with the day before's VaR as a line";
  const chart = new Chart(emptied("backtest-chart"), "P&L on the same positions", note, places, amounts);
  chart.nameBars(Array.from({ length: places[1] + 0.5 }, (_, place) => days[place]?.date ?? ""));
  days.forEach((day, place) => {
    const kind = day.isException ? "exception" : day.pnl < 0 ? "loss" : "gain";
    chart.bar(place - 0.35, place + 0.35, day.pnl ?? 0, kind);
  });
  chart.curve(days.flatMap((_, place) => [place - 0.5, place + 0.5]), limits.flatMap((limit) => [limit, limit]));
  const figures = days.map((day, place) => ({ middle: place, value: day.pnl ?? 0, text: day.pnl === null ? "n/a" : compact(day.pnl) }));
  // Where they have no room, the table under the chart has them.
  if (chart.x(1) - chart.x(0) > THINNEST_LABELLED_BAR) chart.labelBars(figures, 1);
}
