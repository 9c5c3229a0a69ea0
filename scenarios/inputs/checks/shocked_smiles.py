"""Shocks that put arbitrage into a surface. No model reprices all its vanillas then, so local vol repairs it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pricing.market.shocks.shock import Shock
from pricing.models.registry import is_calibrated
from pricing.models.soundness import impossible_share
from pricing.numerics.grouping import groups
from scenarios.portfolio.book import Book
from scenarios.shocks.sets import ShockSet, side_by_side
from scenarios.text import brief, counted, some

_WORTH_SAYING = 0.01  # as `impossible_share` measures it; about a tenth of a vol point in a vanilla's price
_MOST_SCENARIOS = 64  # that are looked at for each underlying; the furthest are taken


def warn_of_shocked_arbitrage(book: Book, sets: Sequence[ShockSet], warn: Callable[[str], None]) -> None:
    """Judge each surface that local vol reads, as far as the expiry of its longest trade."""
    has_surface = np.isin(book.trades.underlying, list(book.holdings.market.surfaces))
    under_local_vol = np.flatnonzero(book.priceable & has_surface & is_calibrated(book.trades.model))
    found = []
    for places in groups(book.trades.underlying[under_local_vol]):
        rows = under_local_vol[places]
        longest = rows[book.trades.terms["years"][rows].argmax()]
        if worst := _worst_scenario(book, sets, longest):
            found.append(f"{brief(book.columns['underlying'].iloc[longest])} ({worst})")
    if found:
        warn(
            f"shocks put arbitrage into {counted(len(found), 'surface')}, most of all {some(found)}. In such "
            "scenarios vanillas keep their shocked vols, and other options are priced on a repaired surface"
        )


def _worst_scenario(book: Book, sets: Sequence[ShockSet], trade: int) -> str:
    """In words, the scenario that most harms this trade's surface, or empty text if none is worth a warning."""
    market = book.holdings.market
    underlying, years = book.trades.underlying[trade], book.trades.terms["years"][trade]
    own_sets = [shocks.take([trade]) for shocks in sets]
    shock = _furthest(side_by_side(own_sets))
    shares = impossible_share(market.underlying(underlying), shock, years)
    worst = Shock._make(move[shares.argmax()] for move in shock)
    vol = f"{worst.vol_scale:+.0%} of itself" if worst.vol_scale else f"{100 * worst.vol:+g} points"
    share_by_scenario = {f"spot {worst.spot:+.0%}, vol {vol}": shares.max()}
    for shocks in own_sets:  # a scenario that is shaped by tenor or strike has a market of its own
        for shape, _, scenario in shocks.shaped_cells():
            parallel = _furthest(side_by_side([shocks.in_scenarios(scenario)]))
            [share] = impossible_share(replace(market, shape=shape).underlying(underlying), parallel, years)
            share_by_scenario[f"in {brief(shocks.axes['scenario'][scenario][0])}"] = share
    words = max(share_by_scenario, key=share_by_scenario.__getitem__)
    return words if share_by_scenario[words] > _WORTH_SAYING else ""


def _furthest(shock: Shock) -> Shock:
    """The distinct scenarios whose spot and vol move most.

    Each move is measured against the largest of its kind.
    """
    moves = np.array(np.broadcast_arrays(*shock)).reshape(len(shock), -1)
    distinct = Shock._make(np.unique(moves, axis=1))
    judged_by = (distinct.spot, distinct.vol, distinct.vol_scale)
    size = sum(abs(move) / (abs(move).max() or 1.0) for move in judged_by)
    kept = np.argsort(-size, kind="stable")[:_MOST_SCENARIOS]
    return Shock._make(move[kept] for move in distinct)
