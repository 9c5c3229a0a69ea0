"""What a trade is on: its pair or its equity, with its strike and its size."""

from pricing.market.fx.currencies import standard_code
from scenarios.inputs.ore.indices import EQUITY_PREFIX, FX_PREFIX, INDEX_LABEL, read_fx_index
from scenarios.inputs.ore.trade import Trade


def read_exchange(trade: Trade) -> None:
    """Read an FX trade that exchanges a bought amount for a sold one."""
    data = trade.data
    _set_pair(trade, data.take("BoughtCurrency"), data.take("SoldCurrency"))
    bought = data.amount("BoughtAmount")
    trade.row |= {"quantity": bought, "strike": data.amount("SoldAmount") / bought}


def read_shares(trade: Trade) -> None:
    """Read an equity trade on a quantity of shares."""
    _read_equity(trade, currency_path="Currency")
    trade.row["quantity"] = trade.data.amount("Quantity")
    read_strike(trade)


def read_cash_payoff(trade: Trade) -> None:
    """Read a touch or a digital. It pays 1 a unit, so its payoff amount is its quantity."""
    data = trade.data
    if trade.is_fx:
        _set_pair(trade, data.take("ForeignCurrency"), data.take("DomesticCurrency"))
        foreign, domestic = trade.pair
        if data.expect("PayoffCurrency", domestic, foreign) == foreign.lower():
            trade.row["payout_currency"] = foreign
    else:
        _read_equity(trade, currency_path="PayoffCurrency")
    trade.row |= {"payout": 1, "quantity": data.amount("PayoffAmount")}


def read_observed_index(trade: Trade) -> None:
    """Read the underlying of a window barrier, which is an index: ECB-EUR-USD, or FX-ECB-EUR-USD."""
    data = trade.data
    if trade.is_fx:
        data.expect("Underlying/Type", "FX")
        name = FX_PREFIX + _take_name(trade).removeprefix(FX_PREFIX)
        index = read_fx_index(name)
        if index is None or index.quote != "close":
            raise data.refusal("Underlying", name, "which is not an index such as FX-ECB-EUR-USD")
        _set_pair(trade, index.foreign, index.domestic)
        trade.row[INDEX_LABEL] = name
        data.expect("Currency", index.domestic)  # ORE pays the same number of any other: a quanto
    else:
        _read_equity(trade, currency_path="Currency")
        trade.row["underlying"] = trade.row["underlying"].removeprefix(EQUITY_PREFIX)
    trade.row["quantity"] = data.amount("FixingAmount")
    read_strike(trade)


def read_strike(trade: Trade) -> None:
    """Read the strike. One that names no currency of its own is in the trade's."""
    data = trade.data
    is_forward = trade.row["product"] == "forward"
    strike = data.amount("Strike", "StrikeData/Value", "StrikeData/StrikePrice/Value", zero=is_forward)
    currency = data.take(
        "StrikeCurrency", "StrikeData/Currency", "StrikeData/StrikePrice/Currency", default=trade.currency
    )
    trade.row["strike"] = trade.restated(strike, currency, "StrikeCurrency")


def read_fixing_index(trade: Trade, path: str, *, is_needed: bool) -> None:
    """Label an FX trade with its index, by which the source of its fixings is chosen.

    Levels are on the pair as booked, whichever way round the index quotes it.
    """
    data = trade.data
    name = data.take(path, default="")
    index = read_fx_index(name)
    if index is None:
        return
    if not index.is_on(trade.pair):
        if is_needed:
            raise data.refusal(path, name, f"which is not an index of {trade.row['underlying']}")
        return
    trade.row[INDEX_LABEL] = name
    for element, suffix in (("FXIndexDailyLows", "LOW"), ("FXIndexDailyHighs", "HIGH")):
        data.expect(element, f"{FX_PREFIX}{index.source}_{suffix}-{index.foreign}-{index.domestic}")


def _set_pair(trade: Trade, foreign: str, domestic: str) -> None:
    trade.pair = (standard_code(foreign), standard_code(domestic))
    trade.row |= {"underlying": "".join(trade.pair), "price_currency": trade.pair[1]}


def _read_equity(trade: Trade, currency_path: str) -> None:
    """Read an equity's name. With an identifier's type it is TYPE:name:currency:exchange, less blanks at its end."""
    data = trade.data
    data.expect("Underlying/Type", "Equity")
    name = _take_name(trade)
    identifier_type = data.take("Underlying/IdentifierType", default="")
    currency = data.take("Underlying/Currency", default="")
    exchange = data.take("Underlying/Exchange", default="")
    if identifier_type:
        name = f"{identifier_type}:{name}:{currency}:{exchange}".rstrip(":")
    trade.row["underlying"] = name
    trade.row["price_currency"] = standard_code(data.take(currency_path))


def _take_name(trade: Trade) -> str:
    weight = trade.data.amount("Underlying/Weight", default="1")
    if weight != 1:
        raise trade.data.refusal("Underlying/Weight", f"{weight:g}", "but only 1 can be priced")
    return trade.data.take("Name", "Underlying/Name", "Underlying")
