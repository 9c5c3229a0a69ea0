"""The vanillas by which local vol is checked: whatever else it gives, it must reprice its own surface."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.contracts.terms import build_terms
from pricing.engines import registry
from pricing.engines.trades import Trades
from pricing.market.shocks.shock import Shock
from pricing.market.snapshot import Market
from pricing.models.registry import on_the_surface
from pricing.models.soundness import impossible_share
from pricing.numerics.jit import Flags
from scenarios.portfolio.book import Book
from scenarios.portfolio.spelling import blank_terms, coded

PDE, CLOSED_FORM = (registry.ENGINE_NAMES.index(name) for name in ("pde", "closed_form"))
_HARMLESS_SHARE = 1e-5  # of the spot's distribution. So little arbitrage cannot account for a miss


def vanillas(book: Book, row: int) -> Iterator[tuple[str, Trades]]:
    """An out-of-the-money vanilla at each of a trade's strike and barriers, with its expiry.

    Each comes with its name, such as "98 put", and is to be priced by the PDE under local vol.
    """
    trade, market = book.trades.take([row]), book.holdings.market
    terms = trade.terms[0]
    forward = market.forward(int(trade.underlying[0]))
    levels = [terms[name] for name in ("strike", "lower", "upper", "in_barrier", "running_extreme")]
    strikes = sorted({float(level) for level in levels if 0 < level < np.inf}) or [forward.spot]
    shared = {name: book.columns[name].iloc[row] for name in ("underlying", "expiry")}
    for strike in strikes:
        option = "call" if np.log(strike) >= forward.log(terms["years"]) else "put"
        spelled = pd.DataFrame(blank_terms(1)).assign(
            product="vanilla", option=option, strike=strike, **shared
        )
        vanilla = build_terms(coded(spelled, market.day), market, trade.underlying)
        yield (
            f"{strike:.6g} {option}",
            replace(trade, terms=vanilla, model=on_the_surface(trade.model), engine=np.array([PDE])),
        )


def by_black(vanilla: Trades) -> Trades:
    """The same vanilla, to be priced by Black's formula at the shocked surface's vol."""
    return replace(vanilla, engine=np.array([CLOSED_FORM]))


def has_formula(trade: Trades, market: Market) -> bool:
    """Whether the closed form prices it. With cash dividends, only a surface says what a vanilla is worth."""
    has_no_quote = trade.terms["cash_dividends"][0] > 0 and trade.underlying[0] not in market.surfaces
    return bool(registry.able(trade.terms, trade.model)[CLOSED_FORM, 0]) and not has_no_quote


def has_arbitrage(trade: Trades, market: Market, shock: Shock) -> Flags:
    """Whether each cell's shock puts arbitrage into the surface, up to the trade's expiry."""
    moves = Shock._make(np.broadcast_arrays(*shock))
    shares = impossible_share(market.underlying(int(trade.underlying[0])), moves, trade.terms["years"][0])
    is_shocked = np.any(moves, axis=0)
    return is_shocked & (shares > _HARMLESS_SHARE)
