"""The book's own columns: from the cells of a file to coded terms, and back to their standard spelling."""

import numpy as np
import pandas as pd

from pricing.contracts import schedule
from pricing.contracts import terms as contracts
from pricing.contracts.terms import CHOICES, NUMBERS
from pricing.faults import BLANK, Fault
from pricing.numerics.jit import Floats
from scenarios.inputs import ore, vocabulary
from scenarios.structures import MODELS
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, squash
from scenarios.tables.table import NO_DATE, Table

LAYOUT = Layout(
    kind="book",
    required=("trade_id", "underlying", "expiry", "product"),
    columns={
        "trade_id": "id trade trade_ref trade_number trade_no deal_id deal deal_ref deal_number",
        "underlying": UNDERLYING_HEADERS,
        "expiry": "maturity expiry_date maturity_date expiration expiration_date",
        "product": "product_type trade_type instrument instrument_type",
        "option": "option_type call_put put_call cp",
        "strike": "strike_price",
        "barrier_type": "knock_type barrier_kind",
        "barrier": "barrier_level lower_barrier",
        "upper_barrier": "upper_barrier_level barrier_upper",
        "rebate": "rebate_amount",
        "payout": "payout_amount cash_payout",
        "pay_at": "paid_at rebate_at rebate_timing",
        "knocked": "is_knocked barrier_hit triggered touched",
        "running_extreme": "extreme",
        "monitoring": "monitoring_frequency observation_frequency barrier_monitoring",
        "quantity": "qty units",
        "side": "buy_sell long_short bs",
        "book": "portfolio desk",
        "engine": "pricing_engine",
        "vol_after_hit": "",
        "exercise": "exercise_style exercise_type",
        "model": "",
        "start": "start_date",
        "price_currency": "",
    },
    numbers=(*NUMBERS, "quantity"),
    dates=("expiry", "start"),
    suspects={
        "quantity": "notional nominal amount size position contracts lots volume",
        "knocked": "hit knockedin knockedout breached",
        "monitoring": "frequency observation observations",
        "exercise": "style optionstyle",
        "running_extreme": "runningmax runningmin runningmaximum runningminimum minmax",
    },
    read_xml=ore.read_portfolio,
)


def contract_columns(table: Table, today: int) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for name, known in CHOICES.items():
        needed = contracts.uses(columns, name) if columns else None
        columns[name] = table.choices(name, vocabulary.READERS[name], known, needed)
    for name in NUMBERS:
        columns[name] = table.numbers(
            name, percent=name == "vol_after_hit", needed=contracts.uses(columns, name)
        )
    has_barrier = contracts.uses(columns, "barrier")
    columns["knocked"] = (
        table.choices("knocked", vocabulary.read_yes_or_no, vocabulary.YES_OR_NO, has_barrier) == 1
    )
    watched = has_barrier | contracts.uses(columns, "running_extreme")
    monitoring = table.choices(
        "monitoring", vocabulary.read_monitoring, schedule.MONITORING_RULE.split(", "), watched
    )
    columns["monitoring"] = np.where(
        monitoring == BLANK, schedule.CONTINUOUS, monitoring - vocabulary.MONITORING_OFFSET
    )
    columns["expiry"] = table.dates("expiry")
    columns["start"] = table.dates("start", excused=~watched)
    table.note(
        Fault(
            watched & (columns["start"] > today),
            "start",
            "is {value}, after as_of; a forward start cannot be priced",
        )
    )
    columns["years"] = np.where(
        columns["expiry"] == NO_DATE, np.nan, (columns["expiry"].astype(float) - today) / schedule.DAYS_A_YEAR
    )
    for fault in contracts.faults(columns):
        follows_from = ("product", "barrier_type") if fault.column == "upper_barrier" else ("product",)
        table.note(fault._replace(rows=fault.rows & ~table.faulty(*follows_from)))
    return columns


def quantities(table: Table) -> Floats:
    for header, column in list(table.labels.items()):  # Direction or Position, say, if it holds Buy and Sell
        words = {squash(text) for text in column.texts[:20].to_pylist()} - {""}
        says_side = words and words <= {"buy", "sell", "long", "short", "bought", "sold"}
        if says_side and "side" not in table and header not in table.reading.headers:
            table.columns["side"] = table.labels.pop(header)
    quantity = table.numbers("quantity") if "quantity" in table else np.ones(len(table))
    table.require(*filter(table.__contains__, ("quantity", "side")))
    table.note(
        Fault(
            abs(quantity) > contracts.LARGEST_LEVEL, "quantity", "is {value}, which is too large to be meant"
        )
    )
    side = table.choices("side", vocabulary.read_side, vocabulary.SIDES)
    table.note(Fault((side == 0) & (quantity < 0), "quantity", "is {value}, a short, but the side is buy"))
    return np.where(side == 1, -abs(quantity), quantity)


def standard_terms(columns: dict[str, np.ndarray]) -> dict[str, object]:
    """The terms as they would be written in a clean file."""

    def named(codes: np.ndarray, names: list[str]) -> pd.Series:
        return pd.Series(pd.Categorical(names).take(codes))

    found: dict[str, object] = {name: named(columns[name], [*known, ""]) for name, known in CHOICES.items()}
    found |= {name: columns[name] for name in NUMBERS}
    for name in LAYOUT.dates:
        days, day_of = np.unique(columns[name], return_inverse=True)
        found[name] = named(day_of, ["" if day == NO_DATE else str(day.astype("M8[D]")) for day in days])
    rules, rule_of = np.unique(columns["monitoring"], return_inverse=True)
    rule_names = {code: name for name, code in schedule.MONITORING_NAMES.items()}
    return found | {
        "knocked": columns["knocked"],
        "model": named(columns["model"], list(MODELS)),
        "monitoring": named(rule_of, [rule_names.get(rule, str(rule)) for rule in rules]),
    }
