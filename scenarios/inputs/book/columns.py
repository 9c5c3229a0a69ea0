"""The book's columns: from the cells of a file to codes. A contract's terms are declared in `Contract`."""

import re

import numpy as np

from pricing.contracts import checks
from pricing.contracts.columns import (
    CURRENCY,
    TEXT,
    Columns,
    blank_code,
    currencies_of,
    is_currency_code,
    years_to,
)
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import NUMBER_KINDS, PERCENT_KINDS, Kind
from pricing.engines.registry import REQUESTS
from pricing.faults import BLANK, Fault
from pricing.market.calendar import day_number
from pricing.market.fx.currencies import standard_code
from pricing.market.quote_ranges import LARGEST_LEVEL
from pricing.models.registry import MODEL_NAMES
from pricing.numerics.jit import Flags, Floats, Integers
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.inputs.book import monitoring
from scenarios.inputs.book.cells import column_of, either, is_filled
from scenarios.inputs.ore.portfolio import read_portfolio
from scenarios.portfolio import vocabulary
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout
from scenarios.tables.table import Table, how_to_make_a_label
from scenarios.text import some

# The columns that belong to a trade and not to its contract, each with the other spellings of its header.
_TRADE_COLUMNS = {
    "trade_id": "id trade trade_ref trade_number trade_no deal_id deal deal_ref deal_number",
    "underlying": UNDERLYING_HEADERS,
    "quantity": "qty units",
    "side": "buy_sell long_short bs",
    "book": "portfolio desk",
    "engine": "pricing_engine",
    "model": "",
    "start": "start_date",
    "price_currency": "",
    "premium": "premium_per_unit unit_premium",
    "premium_amount": "premium_amt total_premium premium_total",
    "premium_currency": "premium_ccy",
    "side_currency": "side_ccy buy_sell_currency buy_sell_ccy",
    "terms_as_of": "",  # the day in whose shares a row's levels and quantity are
}
LAYOUT = Layout(
    kind="book",
    required=("trade_id", "underlying", "product"),
    columns={
        **_TRADE_COLUMNS,
        **monitoring.OTHER_COLUMNS,
        **{name: field.headers for name, field in FIELDS.items()},
    },
    fallbacks={
        "start": "trade_date deal_date",
        "settlement": "settlement_type settle_type settlement_style delivery_type settlement_method",
        "cut": "expiry_cut cut_name cut_off cut_time cut_off_time expiry_cut_off",
        "premium_amount": "prem_amount prem_amt net_premium",
        "premium_currency": "prem_currency prem_ccy premium_cur premium_curr",
    },
    numbers=(*(name for name, field in FIELDS.items() if field.kind in NUMBER_KINDS), "quantity"),
    dates=(*(name for name, field in FIELDS.items() if field.kind is Kind.DATE), "start", "terms_as_of"),
    lookalikes={
        "quantity": "notional nominal amount size position contracts lots volume",
        "observation_dates": "fixingdates",
        **{name: field.lookalikes for name, field in FIELDS.items()},
        "quantity_currency": "dealtccy dealtcurrency amountccy amountcurrency nominalccy nominalcurrency",
    },
    descriptions={
        "quantity": "a number of units, and not what they are worth",
        "multiplier": "the units in one contract",
        "payment": "the day on which what falls due at expiry is paid",
    },
    read_xml=read_portfolio,
)
# Blotters use these terms' headers for other things too, as in a Payment of Cash or an Expiry Fixing of NY 10am.
_TERMS_WITH_VAGUE_HEADERS = ("payment", "expiry_fixing", "multiplier", "settlement")
_SIDE_WORDS = {"buy", "sell", "long", "short", "bought", "sold"}
_CASH_IN_CURRENCY = re.compile(r"cash(\W+settled)?(\W+in)?\W+(?P<currency>[a-z]{3})\)?", re.IGNORECASE)
_CELLS_TO_JUDGE_BY = 20


def read_contracts(table: Table, is_ndf: Flags) -> Columns:
    """Read every term, and note in the table each row that does not describe a contract.

    `is_ndf` flags the rows whose product's name says that they are non-deliverable.
    """
    columns = Columns(FIELDS, {})
    _split_off_settlement_currency(table)
    for name in FIELDS:  # in order, as whether a row has a term depends only on those declared before it
        columns.values[name] = _read_term(table, columns, name)
    columns.values["non_deliverable"] |= is_ndf
    _drop_currency_of_no_quantity(table, columns)
    ends_on_delivery = _may_end_on_delivery(table, columns)
    has_only_delivery = ends_on_delivery & columns.is_blank("expiry")
    columns.values["expiry"] = np.where(has_only_delivery, columns["payment"], columns["expiry"])
    columns.values["years"] = years_to(columns["expiry"], day_number(table.reading.as_of))
    if "expiry" not in table and (columns.has_term("expiry") & ~ends_on_delivery).any():
        raise InputError(table.no_column_for("expiry"))
    for fault in checks.faults(columns):
        # Where the product is misread, the terms that it lacks or should not have are only noise.
        depends_on_type = FIELDS[fault.column].barrier_types or FIELDS[fault.column].products == ("kiko",)
        follows_from = ("product", "barrier_type") if depends_on_type else ("product",)
        table.note(fault._replace(rows=fault.rows & ~table.faulty(*follows_from)))
    _advise_on_columns_of_something_else(table, columns)
    return columns


def _split_off_settlement_currency(table: Table) -> None:
    """A settlement such as Cash USD also gives the `payment_currency`, unless the row has its own."""
    column = table.column("settlement")
    texts = column.texts.to_pylist()
    found = [_CASH_IN_CURRENCY.fullmatch(text) for text in texts]
    if not any(found):
        return
    currencies = column_of([match["currency"] if match else "" for match in found], column.codes)
    is_said_here = table.blank_or_na("payment_currency") & ~currencies.among([""])
    table.columns["payment_currency"] = either(is_said_here, currencies, table.column("payment_currency"))
    words = ["cash" if match else text for match, text in zip(found, texts, strict=True)]
    table.columns["settlement"] = column_of(words, column.codes)


def _may_end_on_delivery(table: Table, columns: Columns) -> Flags:
    """The trades that need no expiry: a forward with only a delivery date expires then."""
    return columns.is_one_of("product", "forward") if "payment" in table else np.zeros(len(table), bool)


def _advise_on_columns_of_something_else(table: Table, columns: Columns) -> None:
    """A column in which no trade has a usable value probably does not mean the term, so say how to set it aside."""
    for name in _TERMS_WITH_VAGUE_HEADERS:
        is_usable = ~columns.is_blank(name) & ~table.faulty(name)
        if name in table and not is_usable.any():
            table.add_to_causes(name, how_to_make_a_label(table.headers[name]))


def _read_term(table: Table, columns: Columns, name: str) -> np.ndarray:
    """Read one term's column as codes. A mark such as N/A is a blank where the row does not need the term."""
    field = FIELDS[name]
    if name not in table and field.kind is not Kind.MONITORING:  # other columns may give the monitoring
        return np.full(len(table), blank_code(field))
    has_term = np.ones(len(table), bool) if name == "product" else columns.has_term(name)
    if name == "exercise":  # a vanilla's row often has N/A under every header that it shares with exotics
        has_term &= columns.has_term("barrier")
    needed = np.zeros(len(table), bool) if field.rare and not field.required else has_term
    if name == "expiry":
        needed = needed & ~_may_end_on_delivery(table, columns)
    match field.kind:
        case Kind.CHOICE:
            return table.choices(name, vocabulary.CHOICE_READERS[name], field.choices, needed)
        case Kind.FLAG:
            answers = table.choices(name, vocabulary.read_yes_or_no, vocabulary.YES_OR_NO, needed)
            return answers == vocabulary.YES
        case Kind.DATE:
            return table.dates(name, excused=~has_term, needed=needed)
        case Kind.MONITORING:
            return monitoring.read_monitoring(table, needed, columns.date_lists)
        case Kind.CURRENCY:
            return _read_currencies(table, name, needed)
        case Kind.TEXT:
            column = table.column(name)
            texts = np.array(column.texts.to_pylist(), TEXT)[column.codes]
            texts[table.left_empty(name, needed)] = ""
            return texts
    return table.numbers(name, percent=field.kind in PERCENT_KINDS, needed=needed)


def _read_currencies(table: Table, name: str, needed: Flags) -> np.ndarray:
    column = table.column(name)
    codes = [standard_code(text) if is_currency_code(text) else "" for text in column.texts.to_pylist()]
    empty = table.left_empty(name, needed)
    currencies = np.where(empty, b"", np.array(codes, CURRENCY)[column.codes])
    cause = "is {value}, which is not a currency's code, such as EUR"
    table.note(Fault((currencies == b"") & ~empty, name, cause))
    return currencies


def read_starts(table: Table, columns: Columns) -> Integers:
    """The day from which each trade's barrier or extreme has been observed, or NO_DATE."""
    observed = columns.has_term("monitoring")
    start = table.dates("start", excused=~observed)
    in_future = observed & (start > day_number(table.reading.as_of))
    table.note(Fault(in_future, "start", "is {value}, after as_of; a forward start cannot be priced"))
    return start


def read_models(table: Table, default: str) -> Integers:
    """The model that each row asks for, as a position in MODEL_NAMES."""
    codes = table.choices("model", vocabulary.read_model, MODEL_NAMES)
    return np.where(codes == BLANK, MODEL_NAMES.index(default), codes)


def read_engines(table: Table) -> Integers:
    """The engine that each row asks for, as a value of REQUESTS."""
    places = table.choices("engine", vocabulary.read_engine, REQUESTS)
    return np.array([*REQUESTS.values(), REQUESTS["auto"]])[places]  # BLANK, −1, takes the last


def read_quantities(table: Table, columns: Columns) -> Floats:
    """Each row's quantity, which is negative for a short. A balance is neither bought nor sold, so needs no side."""
    _find_side_among_labels(table)
    quantity = np.ones(len(table))
    if "quantity" in table:
        is_one = _is_sized_by_payout(table)
        quantity = np.where(is_one, 1.0, table.numbers("quantity", excused=is_one))
        table.note(Fault(np.isnan(quantity), "quantity", "is empty"))
    has_side = ~columns.is_one_of("product", "cash")
    if "side" in table:
        table.note(Fault(has_side & table.blank("side"), "side", "is empty"))
    table.note(Fault(abs(quantity) > LARGEST_LEVEL, "quantity", "is {value}, which is too large to be meant"))
    side = table.choices("side", vocabulary.read_side, vocabulary.SIDES, has_side)
    is_bought_short = (side == vocabulary.BUY) & (quantity < 0)
    table.note(Fault(is_bought_short, "quantity", "is {value}, a short, but the side is buy"))
    return np.where(side == vocabulary.SELL, -abs(quantity), quantity)


def _is_sized_by_payout(table: Table) -> Flags:
    """The rows whose quantity is blank beside a payout, which is then the trade's whole size."""
    if "quantity" not in table or "payout" not in table:
        return np.zeros(len(table), bool)
    return table.blank_or_na("quantity") & is_filled(table.column("payout"))


def _drop_currency_of_no_quantity(table: Table, columns: Columns) -> None:
    """A blank quantity is in no currency. Were it in a pair's second, a digital would be divided by its strike."""
    is_stated = ~columns.is_blank("quantity_currency")
    if not is_stated.any() or not (rows := is_stated & _is_sized_by_payout(table)).any():
        return
    underlyings = table.column("underlying")
    names = underlyings.texts.to_pylist()
    second = currencies_of(names, [""] * len(names))["second_currency"][underlyings.codes]
    is_another = (second != b"") & (columns["quantity_currency"] != second)
    if (doubtful := rows & is_another & columns.is_blank("payout_currency") & ~table.faulty()).any():
        table.reading.warn(
            f"{table.name}: a payout is in its pair's second currency unless payout_currency says otherwise, "
            f"whatever quantity_currency says: {some(table.text('trade_id')[doubtful])}"
        )
    columns["quantity_currency"][rows] = b""


def _find_side_among_labels(table: Table) -> None:
    """Take a label such as Direction or Position for the side, if it holds words such as Buy and Sell."""
    for header, column in list(table.labels.items()):
        words = {normalise(text) for text in column.texts[:_CELLS_TO_JUDGE_BY].to_pylist()} - {""}
        says_side = bool(words) and words <= _SIDE_WORDS
        if says_side and "side" not in table and header not in table.reading.headers:
            table.columns["side"] = table.labels.pop(header)
