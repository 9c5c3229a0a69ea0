"""How far local vol is from one flat vol, for a job that gives a skew and names no model."""

from dataclasses import replace

import numpy as np

from pricing.contracts import lifecycle
from pricing.contracts.terms import knocks_in_an_option, payoff_size
from pricing.engines import evaluate, registry, skew
from pricing.engines.settings import MonteCarlo
from pricing.errors import PricingError
from pricing.models.local_vol import LocalVol
from pricing.models.registry import MODELS
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.portfolio.book import Book, Holdings
from scenarios.text import brief, counted

_SAMPLE = 40  # trades; most take a few milliseconds
_NAMED = 3


def model_gap(book: Book, unnamed: Flags, currency: str) -> str | None:
    """A warning, if the value of any trade that names no model depends on it."""
    rows = np.flatnonzero(book.priceable & unnamed & skew.reads_a_skew(book.trades, book.holdings.market))
    rows = rows[_depends_on_model(book.holdings.take(rows))]
    if not rows.size:
        return None
    said = (
        f"there is a skew, but no model is named, so one flat vol prices {counted(len(rows), 'trade')} whose value "
        "depends on the model"
    )
    advice = 'Set model = "local_vol" in the job, or model = "flat" to keep this'

    sample = _largest(book.holdings, rows)
    flat, local = np.transpose([_values(book.holdings.take([row])) for row in sample])
    priced = np.isfinite(local - flat)
    if not priced.any():
        return f"{said}. Local vol could not be priced beside it. {advice}"
    sample, flat, local = sample[priced], flat[priced], local[priced]

    which = (
        "the value is" if len(sample) == len(rows) else f"a sample of {len(sample)}, the largest, is worth"
    )
    widest = np.argsort(-abs(local - flat), kind="stable")[:_NAMED]
    ids = book.columns["trade_id"].iloc[sample[widest]]
    named = ", ".join(
        f"{brief(name)} {_money(gap, '+')}" for name, gap in zip(ids, (local - flat)[widest], strict=True)
    )
    difference = f"{_money((local - flat).sum(), '+')} {currency}".strip()
    return (
        f"{said}. Under local vol {which} {_money(local.sum())} against {_money(flat.sum())}: a difference of "
        f"{difference} (most of all {named}). {advice}"
    )


def _depends_on_model(holdings: Holdings) -> Flags:
    """The trades that the vanillas do not fix."""
    terms = holdings.trades.terms
    live = lifecycle.today(terms, holdings.quoted("spot")).state == lifecycle.LIVE
    return np.where(live, ~skew.is_fixed_by_vanillas(terms), terms["american"] & knocks_in_an_option(terms))


def _largest(holdings: Holdings, rows: Integers) -> Integers:
    some = holdings.take(rows)
    notional = abs(some.weight) * payoff_size(some.trades.terms, some.quoted("spot"))
    return rows[np.argsort(-notional, kind="stable")[:_SAMPLE]]


def _values(holding: Holdings) -> Floats:
    """One holding's value at a flat vol, and under local vol. NaN if either cannot be found."""
    values = []
    for model in (holding.trades.model, np.array([MODELS.index(LocalVol)])):
        terms = holding.trades.terms
        if not registry.able(terms, model).any():
            return np.full(2, np.nan)
        trade = replace(holding.trades, model=model, engine=registry.choose_without_simulating(terms, model))
        try:
            [price] = evaluate.prices(trade, holding.market, MonteCarlo())
        except PricingError:
            return np.full(2, np.nan)
        values.append(price * holding.weight.item())
    return np.array(values)


def _money(amount: float, sign: str = "") -> str:
    return f"{amount:{sign},.0f}" if abs(amount) >= 1000 else f"{amount:{sign}.4g}"
