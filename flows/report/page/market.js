// Buckets and smiles.
function drawBuckets(view) {
  const tenors = data.buckets.tenor;
  for (const [name, title, unit] of [["vega", "Vega", "per vol point"], ["rho", "Rho", "per 1bp"]]) {
    const values = unpack(view[`${name}_buckets`]);
    const chart = new Chart(emptied(`${name}-buckets`), title, unit, [-0.5, tenors.length - 0.5], [0, ...values]);
    chart.nameBars(tenors);
    values.forEach((value, at) => chart.bar(at - 0.38, at + 0.38, value || 0, value < 0 ? "loss" : "gain", `${tenors[at]}: ${signed(value)}`));
  }
  if (data.buckets.quote) drawQuotes(unpack(view.quote_vega_buckets));
}

// A quote is named by its expiry and then its label, as in "3M 25RR".
function drawQuotes(values) {
  const quotes = data.buckets.quote.map((name, at) => ({ expiry: name.replace(/ \S+$/, ""), label: name.split(" ").at(-1), value: values[at] }));
  const withVega = quotes.filter((quote) => quote.value !== 0), unit = unitFor(values);
  const [expiries, labels] = ["expiry", "label"].map((key) => [...new Set(withVega.map((quote) => quote[key]))]);
  const summed = chosen("underlying") === null ? ", summed over pairs" : "";
  byId("quote-note").textContent = withVega.length ? `per vol point${summed}; ${data.currency} ${unit.name}` : "none of these trades reads one";
  const table = startTable("quotes", withVega.length ? ["", ...labels] : []);
  for (const expiry of expiries) {
    const row = add(table, "tr");
    add(row, "th", expiry);
    for (const label of labels) {
      const quote = quotes.find((other) => other.expiry === expiry && other.label === label);
      if (quote) addCell(row, quote.value, unit);
      else add(row, "td");
    }
  }
}

function drawSmiles() {
  const select = byId("smile-of"), filtered = chosen("underlying");
  const place = filtered === null ? +select.value : data.smiles.shown.findIndex((smile) => smile.underlying === filtered);
  const smile = data.smiles.shown[place];
  select.parentElement.hidden = filtered !== null;
  const leftOut = data.smiles.leftOut ? ` To keep the page small, it lacks ${counted(data.smiles.leftOut, "surface")}.` : "";
  byId("smile-note").textContent = (smile ? "Points are the quotes, a curve is the fit, and the dashed line is the spot." : "The page has no surface for this underlying.") + leftOut;
  chartCells("smiles", smile?.expiries.length ?? 0).forEach((cell, number) => {
    const { name, strikes, vols, quotedAs, fit } = smile.expiries[number], [fitStrikes, fitVols] = fit ?? [[], []];
    const title = `${data.names.underlying[smile.underlying]} ${name}`;
    const chart = new Chart(cell, title, "", [...strikes, ...fitStrikes], [...vols, ...fitVols], { writeY: percent, height: 130 });
    chart.labelX((strike) => strike.toLocaleString("en-US", { maximumSignificantDigits: 6 }));
    if (smile.spot >= chart.left && smile.spot <= chart.right) chart.upright(smile.spot, 1, "mark");
    chart.curve(fitStrikes, fitVols);
    strikes.forEach((strike, at) => {
      const tip = `${quotedAs[at] ?? ""} ${strike}: ${percent(vols[at])}`.trim();
      chart.shape("circle", { cx: chart.x(strike), cy: chart.y(vols[at]), r: 3, class: "quote" }, tip);
    });
  });
}
