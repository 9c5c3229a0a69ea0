"""The columns in which a download tells of splits and dividends. Where a file has any, its rows gain these:

| Column          | Holds                                                                                  |
|-----------------|----------------------------------------------------------------------------------------|
| split_ratio     | New shares for one old, on the first day of the new. 1 says that there was no split    |
| is_yahoos       | The ratio is under Yahoo's header, so the earlier prices should be divided by it already |
| deducted        | Cash that went ex that day, and was taken off the earlier prices. NaN if none ever is   |
| adjusted_close  | The close after both, where the file has it beside the plain one                       |
"""

import re

import numpy as np

from pricing.faults import Fault
from pricing.numerics.jit import Floats
from scenarios.inputs.series.layout import ADJUSTED_HEADERS
from scenarios.tables.table import Table

SPLIT_COLUMNS = ("split_ratio", "stock_splits")
_CASH_COLUMNS = ("yahoo_dividends", "yahoo_capital_gains")
# Each column's headers. Tiingo has splitFactor, and Alpha Vantage split_coefficient.
HEADERS = {
    "split_ratio": "split splits split_factor split_coefficient",
    "stock_splits": "stock_splits stock_split",
    "yahoo_dividends": "dividends",
    "yahoo_capital_gains": "capital_gains",
    "adjusted_close": ADJUSTED_HEADERS,
}
_NEW_FOR_OLD = re.compile(r"([1-9]\d*)[\s-]*(?::|/|for)[\s-]*([1-9]\d*)", re.IGNORECASE)  # 3:2, or 3-for-2


def read_actions(table: Table) -> dict[str, np.ndarray]:
    """Read the columns above, or none if the table has no such header. A bad cell is noted in the table."""
    if not any(name in table for name in HEADERS):
        return {}
    own, yahoos = (_split_ratios(table, name) for name in SPLIT_COLUMNS)
    # Unless it is told not to, yfinance puts the adjusted prices under the plain headers, and drops Adj Close.
    is_auto_adjusted = (
        "stock_splits" in table and "yahoo_dividends" in table and "adjusted_close" not in table
    )
    deducted = np.full(len(table), np.nan)
    if is_auto_adjusted:
        deducted = np.nansum([_amounts(table, name) for name in _CASH_COLUMNS], axis=0)
    return {
        "split_ratio": np.where(np.isnan(own), yahoos, own),
        "is_yahoos": np.isnan(own) & ~np.isnan(yahoos),
        "deducted": deducted,
        "adjusted_close": _numbers(table, "adjusted_close"),
    }


def _numbers(table: Table, name: str) -> Floats:
    return table.numbers_without_problems(name) if name in table else np.full(len(table), np.nan)


def _amounts(table: Table, name: str) -> Floats:
    amounts = _numbers(table, name)
    is_bad = ~(amounts >= 0) & ~table.blank_or_na(name)
    table.note(Fault(is_bad, name, "is {value}, which is no amount for one share"))
    return np.where(is_bad, np.nan, amounts)


def _split_ratios(table: Table, name: str) -> Floats:
    """Read a number or a pair of them, such as 1.5 or 3:2. Yahoo writes 0 for no split."""
    column = table.column(name)
    pairs = map(_NEW_FOR_OLD.fullmatch, column.texts.to_pylist())
    of_pairs = np.array([float(pair[1]) / float(pair[2]) if pair else np.nan for pair in pairs])[column.codes]
    ratios = np.fmax(_numbers(table, name), of_pairs)
    is_bad = ~(np.isfinite(ratios) & (ratios >= 0)) & ~table.blank_or_na(name)
    table.note(Fault(is_bad, name, "is {value}; write the new shares for one old, such as 2, 0.1 or 3:2"))
    return np.select([is_bad, ratios == 0], [np.nan, 1.0], ratios)
