"""What the currency of a notional says about a trade on a pair, beyond its size: its side, or what it pays."""

import numpy as np

from pricing.contracts import size
from pricing.contracts.columns import Columns
from pricing.contracts.contract import HEDGES
from pricing.faults import Fault
from pricing.market.fx.currencies import standard_code
from pricing.numerics.jit import Flags, Floats
from pricing.words import normalise
from scenarios.input_warnings import WarningKind
from scenarios.tables.table import Table
from scenarios.text import some

_PAYOUT_IN_EITHER = (
    "is {value}, the pair's first currency, so the payout may be in either; give the one that is paid as "
    "payout_currency"
)


def sides_on_the_pair(table: Table, contracts: Columns, checked: Flags) -> Floats:
    """−1 for each hedge whose side is that of its pair's second currency, and 1 for any other trade.

    To buy yen is to sell USDJPY. The side is of the quantity's currency, unless `side_currency` names another.
    """
    if "quantity_currency" not in table and "side_currency" not in table:
        return np.ones(len(table))
    is_exchange = contracts.is_one_of("product", *HEDGES) & (contracts["first_currency"] != b"")
    is_stated = is_exchange & ~table.blank_or_na("side_currency")
    column = table.column("side_currency")
    stated = np.array([standard_code(text).encode() for text in column.texts.to_pylist()], bytes)[
        column.codes
    ]
    names_second = is_stated & (stated == contracts["second_currency"])
    names_neither = is_stated & ~names_second & (stated != contracts["first_currency"])
    table.note(
        Fault(names_neither & checked, "side_currency", "is {value}, which is not a currency of the pair")
    )

    follows_quantity = is_exchange & ~is_stated & size.is_counted_in_cash(contracts)
    if not _is_headed_as_notional(table):
        _ask_for_side(table, follows_quantity & checked)
    return np.where(names_second | follows_quantity, -1.0, 1.0)


def _is_headed_as_notional(table: Table) -> bool:
    """Whether the quantity's currency has a blotter's header, such as Notional Ccy.

    A book that uses our own header may count on the currency to scale the quantity, and to do nothing else.
    """
    return normalise(table.headers.get("quantity_currency", "")) != normalise("quantity_currency")


def _ask_for_side(table: Table, rows: Flags) -> None:
    """Reject those of these hedges that have only a sign for their side, and warn of the others."""
    cure = "give the currency that a long position buys as side_currency"
    cause = f"is {{value}}, the pair's second currency, so the quantity's sign may be that of either; {cure}"
    table.note(Fault(rows & table.blank("side"), "quantity_currency", cause))
    doubt = f"so its side is taken to buy or sell that currency, and not the pair; if not, {cure}"
    table.warn_of_cells(
        WarningKind.DIRECTION,
        rows & ~table.faulty(),
        "quantity_currency",
        table.text("trade_id"),
        lambda _: doubt,
    )


def read_notionals_as_payouts(table: Table, contracts: Columns, checked: Flags) -> None:
    """Make a touch or a digital that pays 1 on a notional pay that notional, by changing `contracts` in place.

    Any other touch on a notional in its pair's first currency is rejected, unless it names its payout's currency.
    Under our own header the quantity only counts payouts, so there it is warned of.
    """
    if "quantity_currency" not in table:
        return
    names_no_currency = contracts.is_blank("payout_currency")
    in_first = contracts.is_in_first_currency("quantity_currency")
    if _is_headed_as_notional(table):
        pays_notional = contracts.has_term("payout") & (contracts["payout"] == 1)
        pays_notional &= in_first | size.is_counted_in_cash(contracts)
        pays_notional &= names_no_currency | (contracts["payout_currency"] == contracts["quantity_currency"])
        contracts["payout_currency"][pays_notional & in_first] = contracts["first_currency"][
            pays_notional & in_first
        ]
        contracts["quantity_currency"][pays_notional] = b""  # it now counts payouts
        in_first &= ~pays_notional

    is_doubtful = contracts.is_one_of("product", "touch") & in_first & names_no_currency & checked
    if _is_headed_as_notional(table):
        table.note(Fault(is_doubtful, "quantity_currency", _PAYOUT_IN_EITHER))
    elif is_doubtful.any():
        table.reading.warn(
            f"{table.name}: a touch pays its pair's second currency unless payout_currency says otherwise, "
            f"whatever its quantity is in: {some(table.text('trade_id')[is_doubtful])}"
        )
