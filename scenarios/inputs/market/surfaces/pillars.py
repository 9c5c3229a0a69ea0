"""The strikes and vols that a surface's quotes become, beside their underlying's spot and curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR, as_dates
from pricing.market.fx.deltas import AtmType, ExpiryMarket
from pricing.market.fx.quote_conventions import ButterflyType, Conventions
from pricing.market.smile.delta_quotes import SPREADS, Label, Pillar, QuoteError, QuoteKind, smile_pillars
from pricing.market.smile.strikes import far_from_spot, plainly_moneyness
from scenarios.inputs.market.surfaces import chain
from scenarios.inputs.market.surfaces.conventions import QuoteConventions
from scenarios.inputs.market.surfaces.quotes import VolQuotes
from scenarios.portfolio.market_data import (
    OF_THE_FORWARD,
    QUOTE_RECORDS,
    STRANGLE_LEG,
    TABLES,
    MarketData,
    in_order,
)
from scenarios.tables.table import Table
from scenarios.text import brief, some

_MOST_LISTED = 10
_FEWEST_TO_TELL = 3  # strikes that one expiry needs, to be judged by itself as moneyness
_SAME_STRIKE_DIGITS = 10  # of its log: 110% of 100 is not quite 110
_COLUMNS = [*TABLES["surfaces"], *QUOTE_RECORDS["surfaces"]]


class QuotedExpiry(NamedTuple):
    """One expiry of a smile that is quoted by delta: all that its strikes and vols follow from."""

    name: str  # its tenor, or else its date
    vols: dict[Label, float]
    market: ExpiryMarket
    conventions: Conventions


class Surfaces(NamedTuple):
    """The surfaces of all underlyings, once each quote has a strike."""

    rows: pd.DataFrame  # as MarketData has them
    by_delta: dict[str, list[QuotedExpiry]]  # by underlying
    unusable: dict[str, str]  # by underlying: why its quotes give no surface


def place_quotes(quotes: VolQuotes, market: MarketData, conventions: QuoteConventions) -> Surfaces:
    """Give a strike to each quote of the underlyings that are in this market, which has no surfaces yet."""
    table = quotes.table
    rows = quotes.rows[quotes.rows["underlying"].isin(market.quotes.index)].reset_index(drop=True)
    rows["spot"] = market.quotes["spot"].loc[rows["underlying"]].to_numpy()
    unusable = _moneyness_as_prices(table, rows)

    rows = _with_forwards(rows, market)
    rows["quoted_as"] = _quoted_as(rows)
    whole = rows["forward"].where(rows["is_of_forward"], rows["spot"])
    rows["level"] = rows["level"].where(~rows["is_share"], rows["level"] * whole)
    rows = rows[~chain.in_the_money_twins(rows) & ~chain.in_the_money_deltas(rows)]
    unusable = _repeated_strikes(table, rows) | unusable

    # If any quote of an expiry is by delta or ATM, the strikes of the whole expiry are solved for together.
    has_no_strike = rows["kind"] != QuoteKind.STRIKE
    is_solved = has_no_strike.groupby([rows["underlying"], rows["years"]]).transform("any")
    solved = []
    by_delta: dict[str, list[QuotedExpiry]] = {}
    for (name, years), expiry in rows[is_solved].groupby(["underlying", "years"]):
        if name in unusable:
            continue
        by_label = {_label(row): row for row in expiry.itertuples()}
        quoted = _quoted_expiry(by_label, conventions.at(name, years), market.day)
        by_delta.setdefault(name, []).append(quoted)
        try:
            solved += _solve_expiry(by_label, quoted)
        except QuoteError as error:
            row = by_label[error.label]
            expiry_text = brief(table.text("expiry")[row.at])
            unusable[name] = f"{table.place(row.at, 'vol')}: at expiry {expiry_text}, {error}"

    from_deltas = pd.DataFrame(solved, columns=_COLUMNS)
    from_deltas = from_deltas[~from_deltas["underlying"].isin(unusable)]
    conventions.warn_of_assumed(from_deltas)
    by_strike = rows[~is_solved & ~rows["underlying"].isin(unusable)].rename(columns={"level": "strike"})
    pillars = by_strike.assign(**dict.fromkeys(Conventions._fields, "")).reindex(columns=_COLUMNS)
    if len(from_deltas):
        pillars = pd.concat([pillars, from_deltas])
    _warn_of_far_strikes(table, pillars, market)
    return Surfaces(in_order("surfaces", pillars), by_delta, unusable)


def _moneyness_as_prices(table: Table, rows: pd.DataFrame) -> dict[str, str]:
    """The message for each underlying whose strikes, or those of one expiry, are plainly moneyness and not prices."""
    prices = rows[(rows["kind"] == QuoteKind.STRIKE) & ~rows["is_share"]]
    strikes, spots, at = (prices[column].to_numpy() for column in ("level", "spot", "at"))
    groups = list(prices.groupby("underlying").indices.items())
    by_expiry = prices.groupby(["underlying", "years"]).indices
    groups += [(name, places) for (name, _), places in by_expiry.items() if len(places) >= _FEWEST_TO_TELL]
    found = {}
    for name, places in groups:
        if name not in found and (cause := plainly_moneyness(strikes[places], spots[places[0]])):
            found[name] = f"{table.place(at[places[0]], 'strike')}: {cause}"
    return found


def _with_forwards(rows: pd.DataFrame, market: MarketData) -> pd.DataFrame:
    """Add each row's `forward` and `foreign_discount`, for the underlyings that have a use for them."""
    needs_forward = (rows["kind"] != QuoteKind.STRIKE) | (rows["option"] != "") | rows["is_of_forward"]
    markets = market.expiry_markets(rows[rows["underlying"].isin(rows["underlying"][needs_forward])])
    forward, foreign_discount = np.full((2, len(rows)), np.nan)
    for expiry, places in rows.groupby(["underlying", "years"]).indices.items():
        if found := markets.get(expiry):
            forward[places], foreign_discount[places] = found.forward, found.foreign_discount
    return rows.assign(forward=forward, foreign_discount=foreign_discount)


def _quoted_as(rows: pd.DataFrame) -> pd.Series:
    """How each strike was quoted: "90%", "put", "90% put", or empty text for a plain price."""
    shares = rows["level"][rows["is_share"]].map(lambda share: f"{100 * share:g}%").astype("str")
    shares = shares.mask(rows["is_of_forward"], shares + OF_THE_FORWARD)
    options = rows["option"].map({QuoteKind.CALL: "call", QuoteKind.PUT: "put", "": ""}).astype("str")
    return (shares.reindex(rows.index, fill_value="") + " " + options).str.strip()


def _repeated_strikes(table: Table, rows: pd.DataFrame) -> dict[str, str]:
    """The message for each underlying that quotes one strike in two ways, such as 100 and 100%."""
    strikes = rows[rows["kind"] == QuoteKind.STRIKE]
    log_strikes = np.log(strikes["level"]).round(_SAME_STRIKE_DIGITS)
    places = strikes[["underlying", "years"]].assign(strike=log_strikes)
    cause = "the strike is {:g}, which an earlier row has already"
    if chain.is_chain(table):
        cause += "; a chain may have it twice only as a call and a put"
    return {
        row.underlying: f"{table.place(row.at, row.column)}: {cause.format(row.level)}"
        for row in strikes[places.duplicated()].drop_duplicates("underlying").itertuples()
    }


def _label(row: Any) -> Label:
    return Label(QuoteKind(row.kind), row.level, AtmType(row.atm_type) if row.atm_type else None)


def _quoted_expiry(by_label: Mapping[Label, Any], conventions: Conventions, day: int) -> QuotedExpiry:
    first = next(iter(by_label.values()))
    return QuotedExpiry(
        name=first.tenor or str(as_dates(day + round(first.years * DAYS_A_YEAR))),
        vols={label: row.vol for label, row in by_label.items()},
        market=ExpiryMarket(first.years, first.spot, first.forward, first.foreign_discount),
        conventions=conventions,
    )


def _solve_expiry(by_label: Mapping[Label, Any], quoted: QuotedExpiry) -> list[dict[str, object]]:
    """Solve for one expiry's strikes, and give its rows as MarketData has them. It may raise QuoteError."""
    first = next(iter(by_label.values()))
    expiry = {"underlying": first.underlying, "years": first.years, "tenor": first.tenor}
    return [
        expiry
        | {"strike": pillar.strike, "vol": pillar.vol, "quoted_as": by_label[pillar.source].quoted_as}
        | _how_it_was_quoted(pillar, quoted.conventions)
        | _brokers_quotes(pillar, quoted)
        for pillar in smile_pillars(quoted.vols, quoted.market, quoted.conventions)
    ]


def _how_it_was_quoted(pillar: Pillar, conventions: Conventions) -> dict[str, str]:
    """The label that a pillar was quoted by, and the conventions that gave its strike. Any other is empty text."""
    record = dict.fromkeys(Conventions._fields, "")
    label = pillar.label
    if label.kind == QuoteKind.STRIKE:
        return record
    record["quoted_as"] = str(label)
    atm_type = label.atm_type or conventions.atm_type
    if label.kind != QuoteKind.ATM or atm_type == AtmType.DELTA_NEUTRAL:
        record["delta_type"] = conventions.delta_type.value
    if label.kind == QuoteKind.ATM and label.atm_type is None:
        record["atm_type"] = atm_type.value
    if label.kind == QuoteKind.BUTTERFLY:
        record["quoted_as"] += STRANGLE_LEG
        record["butterfly"] = conventions.butterfly.value
    elif pillar.source != label:
        record["quoted_as"] += f" from {pillar.source} and {Label(QuoteKind.BUTTERFLY, label.level)}"
        record["butterfly"] = conventions.butterfly.value
    return record


def _brokers_quotes(pillar: Pillar, quoted: QuotedExpiry) -> dict[str, float]:
    """The two quotes behind a pillar whose vol was solved for. For any other pillar they are NaN."""
    is_solved = quoted.conventions.butterfly == ButterflyType.BROKER and pillar.source.kind in SPREADS
    kinds = {"risk_reversal": QuoteKind.RISK_REVERSAL, "strangle": QuoteKind.BUTTERFLY}
    delta = pillar.source.level
    return {name: quoted.vols[Label(kind, delta)] if is_solved else np.nan for name, kind in kinds.items()}


def _warn_of_far_strikes(table: Table, pillars: pd.DataFrame, market: MarketData) -> None:
    strikes = pillars["strike"].to_numpy()
    spots = market.quotes["spot"].to_dict()
    causes = {
        name: far_from_spot(strikes[places], spots[name])
        for name, places in pillars.groupby("underlying").indices.items()
    }
    far = [name for name, cause in causes.items() if cause]
    for name in far[:_MOST_LISTED]:
        table.reading.warn(f"{table.name}: check the surface of {brief(name)}: {causes[name]}")
    if others := far[_MOST_LISTED:]:
        table.reading.warn(f"{table.name}: the strikes of {some(others)} are far from the spot too")
