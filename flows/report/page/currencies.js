// Exposure by currency, the trades that would flatten it, and the ladder of the totals' currency against all others.
function drawExposures(view) {
  const { exposures, hedges, incomplete } = data.currencies[viewKey()];
  const table = emptied("exposures"), list = emptied("hedges"), most = largest(exposures.map(([, exposure]) => exposure));
  for (const [currency, exposure] of exposures) addBarLine(table, (line) => add(line, "bdi", currency), exposure, most);
  if (!exposures.length) add(table, "p", "These trades have none.", "note");
  for (const [words, worth] of hedges) {
    const line = add(list, "div", "", "pair");
    add(line, "bdi", words);
    add(line, "span", `worth ${money(worth)}`, "note");
  }
  if (!hedges.length) add(list, "p", "No known exposure needs a trade.", "note");
  byId("exposure-lacks").textContent = lacks({ missing: view.missing, incomplete: { exposure: incomplete } }, "exposure");
}

function drawCurrencyLadder(view) {
  const pnl = unpack(view.ladder), list = emptied("rungs");
  data.ladder.forEach((move, rung) => {
    const addName = (line) => add(line, "button", spotName(move));
    addBarLine(list, addName, pnl[rung], largest(pnl)).dataset.behind = rungScenario(rung).key;
  });
}
