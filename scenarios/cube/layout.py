"""Where everything lies in a cube (format 1). No other module spells a path."""

import re
from collections.abc import Iterable

from scenarios.shocks.names import AXES, BASE, GRID, HISTORY, LADDER, STRESS

FORMAT = 1
ROOT_DOCUMENT = "zarr.json"

# Groups, besides one for each set of scenarios. The grid's is the root.
TOTALS, TERMS, MARKET, WATCH, REVERSE, LEDGER = "totals", "terms", "market", "watch", "reverse", "ledger"
FIXINGS, LEVELS, FITTED_SMILES = "recent_fixings", "history_levels", "fitted_smiles"
OLDER_FIXINGS = "older_fixings"
# No label takes these names, even in a cube without them.
_RESERVED_TABLES = ("curves", "surfaces", "holidays")
STORED_SETS = (BASE, GRID, LADDER, STRESS, HISTORY)  # by trade; the Basel matrix is kept only as totals

# Dimensions, besides the axes of the sets.
TRADE, POSITION, REPLICATE, SIDE, CONFIDENCE = "trade", "position", "replicate", "side", "confidence"
NAME, ROW, SELECTION = "name", "row", "selection"
TENOR, QUOTE, DAY = "tenor", "quote", "day"
BUCKET_AXES = {"vega": TENOR, "rho": TENOR, "quote_vega": QUOTE}  # by measure of the group of buckets

# What lies on trades at the root, with the book's labels. TRADE itself holds the ids.
UNDERLYING, BOOK, QUANTITY, ENGINE = "underlying", "book", "quantity", "engine"
STATUS, MESSAGE, PATHS = "status", "message", "paths"
_ON_TRADES = (TRADE, UNDERLYING, BOOK, QUANTITY, ENGINE, STATUS, MESSAGE, PATHS)
_LONGEST_LABEL = 60


def path(group: str, name: str) -> str:
    return f"{group}/{name}" if group else name


def split(array_path: str) -> tuple[str, str]:
    """The group and the name of an array. The root group is ""."""
    group, _, name = array_path.rpartition("/")
    return group, name


def group_of(scenario_set: str) -> str:
    return "" if scenario_set == GRID else scenario_set


def axis(scenario_set: str, name: str) -> str:
    return path(group_of(scenario_set), name)


def measure(scenario_set: str, name: str, error: str = "") -> str:
    """A measure per unit, or with `error="stderr"` its standard error."""
    return path(group_of(scenario_set), _with_error(name, error))


def money(scenario_set: str) -> str:
    """Each trade's value, or its P&L, in the totals' currency. The grid has none: it would double the prices."""
    return path(group_of(scenario_set), "value" if scenario_set == BASE else "pnl")


def total(scenario_set: str, name: str = "price", error: str = "") -> str:
    """A measure summed by position, or its noise, bias or stderr."""
    return path(TOTALS, _with_error(total_name(scenario_set, name), error))


def total_name(scenario_set: str, name: str = "price") -> str:
    """A total's name within its group. The total of the prices is called the value, or the P&L."""
    if scenario_set == BASE:
        return "value" if name == "price" else name
    return f"{scenario_set}_{'pnl' if name == 'price' else name}"


def _with_error(name: str, error: str) -> str:
    return f"{name}_{error}" if error else name


def term(name: str) -> str:
    return path(TERMS, name)


def market(name: str) -> str:
    return path(MARKET, name)


def watch(name: str) -> str:
    return path(WATCH, name)


def reverse(name: str) -> str:
    return path(REVERSE, name)


def stress_shock(move: str) -> str:
    return path(STRESS, f"shock_{move}")


def position_label(name: str) -> str:
    """The BOOK or the UNDERLYING of each position."""
    return path(TOTALS, name)


FITTED_VOL = path("surfaces", "fitted_vol")
TRADE_COUNT = path(TOTALS, "trades")
MISSING_COUNT = path(TOTALS, "missing")
INCOMPLETE_COUNT = path(TOTALS, "incomplete")  # older cubes lack it
SAVED = path(LEDGER, "saved")  # a folder that only an unfinished cube has
STRESS_NAMES = axis(STRESS, *AXES[STRESS])
STRESS_SELECTION = path(STRESS, "selection_of_trade")
STRESS_FX_SELECTION = path(STRESS, "selection_of_fx")  # older cubes lack it
HISTORY_DATES = axis(HISTORY, *AXES[HISTORY])
CONFIDENCES = path(HISTORY, CONFIDENCE)
ES_CONTRIBUTION = path(HISTORY, "es_contribution")
BOOK_ES_CONTRIBUTION = path(HISTORY, "book_es_contribution")
TRADE_IDS = (TRADE, path(BASE, TRADE), term(TRADE))  # the copies that every cube has


def label_names(
    headers: list[str], measures: Iterable[str], optional_groups: Iterable[str]
) -> dict[str, str]:
    """Choose the name of the array that stores each of the book's labels, by the label's header.

    It is the header, unless the cube uses that name or no file can have it. `optional_groups` are the groups
    that this cube has, of those that not every cube has.
    """
    taken = {ROOT_DOCUMENT, *_ON_TRADES, *AXES[GRID], BASE, STRESS, HISTORY}
    taken |= {TOTALS, TERMS, MARKET, WATCH, REVERSE, LEDGER, FIXINGS, OLDER_FIXINGS, LEVELS, FITTED_SMILES}
    taken |= {*_RESERVED_TABLES, *optional_groups}
    taken |= {measure(GRID, name, error) for name in measures for error in ("", "stderr")}
    safe = {header: re.sub(r"[^\w()-]", "_", header)[:_LONGEST_LABEL] for header in headers}
    names = {}
    # A header that needs no change has the first claim to its name.
    for header in sorted(headers, key=lambda header: safe[header] != header):
        name = safe[header]
        while name.lower() in taken or name.startswith("__"):
            name = f"label_{name}"
        taken.add(name.lower())
        names[header] = name
    return names
