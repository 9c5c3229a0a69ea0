// Buckets and smiles.
function drawBuckets(view) {
  for (const [name, title, unit] of [["vega", "Vega", "per vol point"], ["rho", "Rho", "per 1bp"]]) {
    drawNamedBars(emptied(`${name}-buckets`), title, unit, data.buckets.tenor, unpack(view[`${name}_buckets`]));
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
  const place = data.smiles.shown.findIndex((smile) => smile.underlying === (filtered ?? placesOf.underlying.get(state.get("smile"))));
  const smile = data.smiles.shown[filtered === null ? Math.max(place, 0) : place], quoted = emptied("smile-quotes");
  select.value = smile?.underlying;
  quoted.parentElement.hidden = !smile;
  select.parentElement.hidden = filtered !== null;
  const leftOut = data.smiles.leftOut ? ` To keep the page small, it lacks ${counted(data.smiles.leftOut, "surface")}.` : "";
  byId("smile-note").textContent = (smile ? "Points are the quotes, a curve is the fit, and the dashed line is the spot." : "The page has no surface for this underlying.") + leftOut;
  chartCells("smiles", smile?.expiries.length ?? 0).forEach((cell, number) => {
    const { name, strikes, vols, quotedAs, fit } = smile.expiries[number], [fitStrikes, fitVols] = fit ?? [[], []];
    const title = `${brief(data.names.underlying[smile.underlying])} ${name}`;
    const chart = new Chart(cell, title, "", [...strikes, ...fitStrikes], [...vols, ...fitVols], { writeY: percent, height: 130 });
    chart.labelX((strike) => strike.toLocaleString("en-US", { maximumSignificantDigits: 6 }));
    if (smile.spot >= chart.left && smile.spot <= chart.right) chart.upright(smile.spot, 1, "mark");
    chart.curve(fitStrikes, fitVols);
    const quotes = strikes.map((strike, at) => `${percent(vols[at])} at ${strike}${quotedAs[at] ? ` (${quotedAs[at]})` : ""}`);
    strikes.forEach((strike, at) => chart.shape("circle", { cx: chart.x(strike), cy: chart.y(vols[at]), r: 3, class: "quote" }, quotes[at]));
    const line = add(quoted, "p", "", "note");
    add(line, "b", name);
    line.append(` ${quotes.join("; ")}`);
  });
}
