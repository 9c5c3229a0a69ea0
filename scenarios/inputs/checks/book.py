"""All the checks of a book against its market, and of the part of the market that the book uses."""

from dataclasses import replace

import numpy as np

from scenarios.inputs.checks import dates, fx, rates
from scenarios.inputs.checks import levels_and_cash as sizes
from scenarios.inputs.checks.findings import report
from scenarios.inputs.checks.labels import check as labels_tmp
from scenarios.inputs.draft_book import Positions
from scenarios.inputs.market.reader import MarketFile


def check_book(book: Positions, market: MarketFile) -> None:
    table, reading = book.table, book.table.reading
    if book.running.any():
        fx.reject_contradicted(table, market, book.underlyings, book.running)
        report(labels_tmp.check_labels(replace(book, running=book.running & ~table.faulty())), reading)
        sizes.check_sizes(replace(book, running=book.running & ~table.faulty()))
    dates.warn_of_far_expiries(table, book.contracts["years"], book.ids)
    report(dates.stale_findings(table), reading)

    quotes = market.data.quotes
    traded = quotes.index[np.flatnonzero(np.bincount(book.underlyings[book.running]))]
    report(rates.findings(market, traded), reading)
    report(fx.findings(market, traded), reading)
    in_use = market.fx_market.with_legs({*traded, *quotes["fx_underlying"][traded]})
    report(
        dates.stale_findings(market.table, market.table.text("underlying").isin(in_use).to_numpy()), reading
    )
    for other in (market.curves.table, market.surfaces_table):
        if other is not None:
            report(dates.stale_findings(other), reading)
