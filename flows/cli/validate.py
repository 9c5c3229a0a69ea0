"""`nightcube validate`: a sample of the book, priced by every engine that can."""

import time
from argparse import Namespace
from collections.abc import Collection

import pandas as pd

from flows.cli.jobs import read_checked
from flows.console import Console, Progress
from flows.export import export
from flows.run.pricing_here import pricing_here
from scenarios.errors import InputError
from scenarios.risk.selection import Selection
from scenarios.text import brief, counted, printable, some
from scenarios.validation import cross_check, sampling
from scenarios.validation.verdicts import (
    AGREE,
    ARBITRAGE,
    DISAGREE,
    ERROR_BARS,
    INCONCLUSIVE,
    MISSING,
    VERDICTS,
)

_MOST_TRADES_NAMED = 20
_CHECK = ["trade", "checked_by", "vanilla"]  # the columns that name one check


def validate(arguments: Namespace) -> int:
    """Price a sample of the book by every engine that can, and compare them.

    Exits with 1 on a disagreement or if nothing was validated. Else it exits with 3 if rows were rejected,
    a figure is missing, or a trade that was compared has no conclusive check.
    """
    if arguments.sample < 1:
        raise InputError("--sample needs 1 or more")
    inputs, _ = read_checked(arguments)
    trades = sampling.sample(inputs, arguments.sample, arguments.trade or ())
    rows: list[cross_check.Row] = []
    with pricing_here(), Console().progress("Validating", len(trades), "trades") as show:
        started = time.monotonic()
        for count, trade in enumerate(trades, 1):
            rows += cross_check.compare(inputs, trade)
            seconds_a_trade = (time.monotonic() - started) / count
            show(Progress(count, count / len(trades), seconds_left=seconds_a_trade * (len(trades) - count)))
    if not rows:
        print("Nothing was validated: no trade in the sample has a second engine.")
        return 1
    table = pd.DataFrame(rows, columns=list(cross_check.COLUMNS))
    if arguments.out:
        export(Selection.of(table), arguments.out, arguments.overwrite)
    _print_checks(table)
    _print_caveats(table, inputs.monte_carlo.paths)
    sampled = inputs.book.columns["trade_id"].iloc[trades]
    code = _print_outcome(table, sampled)
    return code or (3 if len(inputs.problems) else 0)


def _named(trades: Collection[str]) -> str:
    return f"{counted(len(trades), 'trade')}: {some(trades, _MOST_TRADES_NAMED)}"


def _trades_with(table: pd.DataFrame, verdict: str) -> list[str]:
    return list(table["trade"][table["verdict"] == verdict].unique())


def _print_checks(table: pd.DataFrame) -> None:
    print(f"Each line has the figure that is nearest its limit: the tolerance plus {ERROR_BARS} error bars.")
    name_columns = "{:<17}{:<15}{:<24}{:<9}"
    figures = ("value", "difference", "tolerance", "stderr")
    headings = [f"{name:>11}" for name in figures]
    print(name_columns.format("trade", "engine", "checked by", "measure"), *headings, "of limit", " figures")
    for _, check in table.groupby(_CHECK, sort=False):
        row = _nearest_limit(check)
        checked_by = f"{row['checked_by']}, {row['vanilla']}" if row["vanilla"] else row["checked_by"]
        names = name_columns.format(brief(row["trade"], 16), row["engine"], checked_by, row["measure"])
        cells = [printable(row["message"])] if row["message"] else [f"{row[name]:>11.4g}" for name in figures]
        print(names, *cells, f"{row['share_of_limit']:>8.0%}", f" {_counts(check)}")


def _nearest_limit(check: pd.DataFrame) -> pd.Series:
    """The row of a check that is nearest its limit, among those with a conclusive verdict if it has any."""
    judged = check[check["verdict"].isin([DISAGREE, AGREE])]
    return (judged if len(judged) else check).sort_values("share_of_limit", ascending=False).iloc[0]


def _counts(table: pd.DataFrame) -> str:
    """Such as "2 DISAGREE, 30 inconclusive, 88 agree"."""
    counts = table.groupby("verdict")["cells"].sum()
    return ", ".join(
        f"{counts[verdict]:,} {verdict.upper() if verdict == DISAGREE else verdict}"
        for verdict in VERDICTS
        if verdict in counts
    )


def _print_caveats(table: pd.DataFrame, paths: int) -> None:
    print(f"Figures compared: {_counts(table)}.")
    if _trades_with(table, INCONCLUSIVE):
        print(
            "An inconclusive comparison has error bars that would hide a material error. Give the job more "
            f"[monte_carlo] paths than its {paths:,}: four times as many halve them."
        )
    if trades := _trades_with(table, ARBITRAGE):
        print(
            "Where a shock puts arbitrage into the surface, no model can reprice its vanillas. "
            f"Such misses are no fault of an engine, and are not held against {_named(trades)}"
        )
    if trades := _trades_with(table, MISSING):
        print(f"An engine could not find some figures of {_named(trades)}")


def _print_outcome(table: pd.DataFrame, sampled: pd.Series) -> int:
    """Say what became of the trades, and give the exit code.

    A trade is validated if another engine agrees on its own price with no shock. A vanilla is not the trade, and
    a cell in which it is knocked out agrees whatever the engines do.
    """
    of_trades = table[table["vanilla"] == ""]
    base_prices = of_trades[(of_trades["measure"] == "price") & of_trades["unshocked"]]
    validated = _trades_with(base_prices, AGREE)
    disagreeing = _trades_with(table, DISAGREE)
    undecided = [trade for trade in of_trades["trade"].unique() if trade not in {*validated, *disagreeing}]
    if alone := sorted(set(sampled) - set(of_trades["trade"])):
        print(f"Only one engine can price {some(alone, _MOST_TRADES_NAMED)}, so no other checks it.")
    if undecided:
        print(f"There is NO CONCLUSIVE CHECK of the price of {_named(undecided)}")
    if disagreeing:
        print(f"The engines DISAGREE on {_named(disagreeing)}")
        return 1
    if not validated:
        print("Nothing was validated.")
        return 1
    count = counted(len(validated), "trade")
    which = f"{count} of those" if undecided else f"all {count}"
    where = ", wherever the comparison could tell" if (table["verdict"] != AGREE).any() else ""
    print(f"The engines agree on {which} compared{where}.")
    return 3 if undecided or _trades_with(table, MISSING) else 0
