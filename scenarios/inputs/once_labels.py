"""The book's columns that the first release took for labels. Jobs select by them, so they are labels still."""

import numpy as np

from pricing.faults import NO_DATE
from scenarios.tables.column import Column
from scenarios.tables.headers import LABEL, may_mean, squash
from scenarios.tables.table import Table
from scenarios.text import brief

COLUMNS = (
    "window_start", "window_end", "strict_barrier", "in_barrier_type", "in_barrier", "knocked_in", "payment",
    "expiry_fixing", "payment_currency", "payout_currency", "multiplier", "quantity_currency", "barrier_style",
    "observation_dates", "premium", "premium_currency",
)  # fmt: skip


def settle(table: Table) -> None:
    """Decide which headers are these terms, and warn where one may be."""
    settled = set(table.reading.headers)
    for name in ("payment", "expiry_fixing", "multiplier"):
        if name in table and (why := _why_no_term(table, name)):
            header = table.headers[name]
            table.make_label(name)
            settled.add(header)
            table.reading.warn(f"{table.name}: {brief(header)} is kept as a label only, as it holds {why}")
    for header in sorted(table.labels.keys() - settled):
        for name in COLUMNS:
            if name not in table and may_mean(header, name, table.layout):
                table.reading.warn(
                    f"{table.name}: {brief(header)} is kept as a label only, but may mean {name}; under "
                    f'[columns] in the job, set "{brief(header)}" = "{name}" if so, or "{LABEL}" if not'
                )


def _why_no_term(table: Table, name: str) -> str:
    """What a column holds in place of the term, as an Expiry Fixing of NY 10am does; or empty text."""
    filled = ~table.left_empty(name, needed=np.zeros(len(table), bool))
    if not filled.any() or squash(table.headers[name]) == "multiplier":  # which can mean nothing else
        return ""
    if name != "payment":
        return "" if table.holds_numbers(name).any() else "no number"
    if not table.holds_dates("payment").any():
        return "no date"
    payment = table.dates("payment", excused=True)
    expiry = table.dates("expiry", excused=True)
    both = (payment != NO_DATE) & (expiry != NO_DATE)
    return "only dates before expiry" if both.any() and (payment < expiry)[both].all() else ""


def as_labels(table: Table) -> dict[str, Column]:
    """By header: the columns that are read as terms, and are kept as labels too."""
    return {
        header: table.columns[name]
        for name, header in table.headers.items()
        if name in COLUMNS or squash(header) in map(squash, table.layout.fallbacks.get(name, "").split())
    }
