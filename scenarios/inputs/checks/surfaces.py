"""Vol surfaces with arbitrage: a warning of each repair, and no local vol where a repair is too large."""

import datetime
from collections.abc import Sequence

import numpy as np

from pricing.engines.trades import Trades
from pricing.faults import Fault, literal
from pricing.market.smile.repair import Repair
from pricing.models.registry import is_calibrated
from pricing.models.soundness import describe, refusals
from pricing.numerics.grouping import groups
from scenarios.inputs.checks.findings import date_after
from scenarios.inputs.draft_book import DraftBook
from scenarios.inputs.market.reader import MarketFile
from scenarios.text import brief, counted, some

_REPAIRS_LISTED = 6  # the largest; the cube has every fitted vol
_CURE = 'mend the quote, raise repair_tolerance in the job, or set model = "flat"'


def check_surfaces(book: DraftBook, trades: Trades, market_file: MarketFile, tolerance: float) -> None:
    """Warn of the repairs to the surfaces that the book uses, and reject the trades that local vol is refused for."""
    table, reading = book.table, book.table.reading
    on_a_surface = np.flatnonzero(book.running & np.isin(book.underlyings, list(book.market.surfaces)))
    for places in groups(book.underlyings[on_a_surface]):
        rows = on_a_surface[places]
        number = int(book.underlyings[rows[0]])
        surface = book.market.surface(number)
        if not surface.repairs:
            continue
        whose = f"the surface of {brief(market_file.data.quotes.index[number])}"
        reading.warn(f"{whose} has arbitrage, so {_summary(surface.repairs, tolerance, reading.as_of)}")

        under_local_vol = rows[is_calibrated(trades.model[rows])]
        # For each trade, this is a repair or None.
        refused_for = refusals(trades.terms[under_local_vol], surface, tolerance)
        for repair in dict.fromkeys(filter(None, refused_for)):
            refused = under_local_vol[[other is repair for other in refused_for]]
            why = (
                f"{whose} is unsound: {_in_words(repair, reading.as_of)}, and repair_tolerance allows "
                f"{100 * tolerance:g}"
            )
            cause = f"is {{value}}, and local_vol is refused, as {literal(why)}; {_CURE}"
            table.note(Fault(table.flags_at(refused), "underlying", cause))


def _summary(repairs: Sequence[Repair], tolerance: float, as_of: datetime.date) -> str:
    """How many quotes were moved and how far, and which moved most."""
    largest_first = sorted(repairs, key=lambda repair: -abs(repair.move))
    largest_move = abs(largest_first[0].move)
    too_far = f", past the repair_tolerance of {100 * tolerance:g}" if largest_move > tolerance else ""
    examples = some((_in_words(repair, as_of) for repair in largest_first), _REPAIRS_LISTED, limit=200)
    return f"{counted(len(repairs), 'quote')} moved, by up to {100 * largest_move:.2f} vol points{too_far}: {examples}"


def _in_words(repair: Repair, as_of: datetime.date) -> str:
    return describe(repair, lambda years: f"expiry {date_after(as_of, years)}")
