"""A run's headline in words, for the terminal and for Prefect."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from scenarios.pnl.backtest import WINDOW
from scenarios.shocks.wording import cell_name, percent
from scenarios.status import BREACHED, GRAVE, WITHIN, gravest_first
from scenarios.text import brief, counted, printable, some

Summary = dict[str, Any]
_SIZE_UNITS = ("kB", "MB", "GB", "TB")
_MOST_LISTED = 20  # stresses, or trades short of their tolerance
_MOST_USED_LISTED = 3
_MOST_CURRENCIES = 5
_MOST_LEAVING = 5
_WAYS_OF_LEAVING = {
    "expiring": "expires within two business days",
    "delivering": "is delivered within two business days, and stays only if the book keeps it",
}
_LONGEST_REASON = 200  # characters of a failed trade's message


class Row(NamedTuple):
    label: str
    value: str


def money(value: float | None, *, signed: bool = False) -> str:
    """Format an amount, with more decimals the smaller it is. `signed` gives a gain its +."""
    if value is None or math.isnan(value):
        return "n/a"
    if value == 0:  # −0.0 too
        return "0"
    if abs(value) >= 100:
        decimals = 0
    elif abs(value) >= 1:
        decimals = 2
    else:
        decimals = 4
    sign = "+" if signed else ""
    return f"{value:{sign},.{decimals}f}"


def size(count: float) -> str:
    """Format a number of bytes, in the largest unit that it fills and at least in kB."""
    power = 1
    while power < len(_SIZE_UNITS) and count >= 1000 ** (power + 1):
        power += 1
    return f"{count / 1000**power:,.1f} {_SIZE_UNITS[power - 1]}"


def trade_counts(summary: Summary) -> str:
    """Such as "1,998 ok, 2 rejected"."""
    return ", ".join(f"{count:,} {status}" for status, count in summary["trades"].items() if count)


def lacks(missing: int, incomplete: int = 0) -> str:
    """The caveat for a total that leaves out whole trades, or figures of some. It is empty if the total is whole."""
    caveats = []
    if missing:
        caveats.append(f"leaves out {counted(int(missing), 'trade')} with no value")
    if incomplete:
        caveats.append(f"lacks figures of {counted(int(incomplete), 'trade')}")
    return ", and ".join(caveats)


def incomplete_in(summary: Summary, total: str) -> int:
    """How many trades have a value, but lack a figure of this total. Older cubes have no such trades."""
    return summary.get("incomplete_totals", {}).get(total, 0)


def skips(moves: float) -> str:
    """The caveat for a reverse stress, or nothing if it priced every move that it tried."""
    return f"skips {counted(int(moves), 'move')} at which a trade has no price" if moves > 0 else ""


def pnl_in_words(pnl: dict[str, Any], since: str) -> str:
    """The daily P&L on one line, from what `explain --json` prints."""
    parts = [f"P&L since {since}: {money(pnl['pnl'], signed=True)}"]
    if unknown := pnl["missing_cash"]:
        parts.append(f"the cash of {some(unknown)} is not known")
    if unpriced := pnl["unpriced"]:
        parts.append(f"a step has no price for {some(unpriced)}")
    if hit := pnl["barriers_hit"]:
        parts.append(f"barriers were hit on {some(hit)}")
    if missing := max(pnl["missing"].values()):
        parts.append(f"one day {lacks(missing)}")
    return "; ".join(parts)


def backtest_verdict(backtest: dict[str, Any]) -> str:
    """The backtest in a sentence, from what `backtest --json` prints."""
    days, confidence = backtest["zone_observations"], backtest["confidence"]
    exceptions = counted(backtest["zone_exceptions"], "exception")
    period = ("the latest " if days < backtest["observations"] else "") + counted(days, "day")
    verdict = (
        f"{backtest['zone'].capitalize()} zone: {exceptions} in {period} at {100 * confidence:g}%, "
        f"where {days * (1 - confidence):.2g} are expected."
    )
    return verdict if days >= WINDOW else f"{verdict} Basel asks for {WINDOW} days; fewer say little."


def rows(summary: Summary) -> list[Row]:
    """The headline's figures in order, each with its label."""
    as_of = Row("As of", summary["as_of"])
    trades = Row("Trades", trade_counts(summary))
    if not summary["complete"]:
        status = Row("Status", "UNFINISHED: no totals yet; the run that made it resumes if started again")
        return [as_of, status, trades]
    return [
        as_of,
        *_limit_rows(summary),
        Row("Book value", _total(summary, summary["value"], summary["value_stderr"])),
        *_grid_rows(summary),
        *_currency_rows(summary),
        *_leaving_rows(summary),
        *_stress_rows(summary),
        *_var_rows(summary),
        trades,
        *_caveat_rows(summary),
    ]


def usage(share: float | None) -> str:
    """Format the share of a limit that is used. Only a limit that is just used up shows as 100%."""
    if share is None:
        return "n/a"
    if share != 1 and round(100 * share) == 100:
        away_from_100 = math.ceil if share > 1 else math.floor
        return f"{away_from_100(1000 * share) / 10:.1f}%"
    return f"{share:,.0%}"


def limit_counts(limits: list[dict[str, Any]]) -> str:
    """Such as "1 breached, 6 within"."""
    counts = Counter(row["status"] for row in gravest_first(limits))
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def limit_in_words(row: dict[str, Any]) -> str:
    """Such as "45% of 4,000,000 for VaR 99%, All"."""
    name = f"{brief(row['name'])}: " if row["name"] else ""
    text = f"{usage(row['usage'])} of {money(row['amount'])} for {name}{brief(row['measure'])}, {brief(row['scope'])}"
    caveat = lacks(row["missing"], row.get("incomplete", 0))
    return f"{text} ({caveat})" if caveat else text


def _limit_rows(summary: Summary) -> Iterator[Row]:
    """List the limits that are breached or unknown, and then the most used of the others."""
    if not (limits := summary.get("limits")):
        return
    yield Row("Limits", limit_counts(limits))
    in_order = gravest_first(limits)
    grave = [row for row in in_order if row["status"] in GRAVE]
    within = [row for row in in_order if row["status"] == WITHIN]
    for row in grave[:_MOST_LISTED] + within[:_MOST_USED_LISTED]:
        yield Row("BREACH" if row["status"] == BREACHED else row["status"].capitalize(), limit_in_words(row))


def _total(
    summary: Summary,
    value: float | None,
    stderr: float | None = None,
    note: str = "",
    *,
    signed: bool = False,
    incomplete: int = 0,
) -> str:
    """Word a total over the book: its amount, error bar, currency, note, and what it leaves out."""
    words = [money(value, signed=signed)]
    if stderr:
        words.append(f"± {money(stderr)}")
    if summary["currency"]:
        words.append(summary["currency"])
    if note:
        words.append(note)
    if caveat := lacks(summary["missing"], incomplete):
        words.append(f"({caveat})")
    return " ".join(words)


def _grid_rows(summary: Summary) -> Iterator[Row]:
    """The grid's two worst cases. A cube of an earlier release has only the second."""
    incomplete = incomplete_in(summary, "grid_pnl")
    if summary["worst_grid_pnl"] is None:
        if incomplete:
            yield Row("Worst cells", _total(summary, None, incomplete=incomplete))
        return

    def total(key: str, note: str) -> str:
        return _total(
            summary, summary[key], summary[f"{key}_stderr"], note, signed=True, incomplete=incomplete
        )

    if "worst_by_underlying" in summary:
        yield Row("Worst cells", total("worst_by_underlying", "with each underlying at its own worst"))
    cell = cell_name(summary["worst_grid_cell"], summary["vol_shift"])
    yield Row("Same way", total("worst_grid_pnl", f"with every quoted spot moved alike, at {cell}"))


def _currency_rows(summary: Summary) -> Iterator[Row]:
    """The largest exposures, the trades that would flatten them all, and the ladder's worst move."""
    exposures = summary.get("currency_exposure", {})
    largest_first = sorted(
        exposures, key=lambda name: -math.inf if exposures[name] is None else -abs(exposures[name])
    )
    for name in largest_first[:_MOST_CURRENCIES]:
        incomplete = summary["currency_incomplete"].get(name, 0)
        total = _total(summary, exposures[name], note=f"in {brief(name)}", signed=True, incomplete=incomplete)
        yield Row("Exposure", total)
    if others := largest_first[_MOST_CURRENCIES:]:
        yield Row("Exposure", f"is smaller in {some(others, _MOST_LISTED)}")
    if unnamed := summary.get("currency_unnamed"):
        yield Row("Exposure", f"leaves out {some(unnamed)}, for which the market names no currency")
    hedges = summary.get("currency_hedges", [])
    caveat = lacks(summary["missing"], max(summary.get("currency_incomplete", {}).values(), default=0))
    for hedge in hedges[:_MOST_CURRENCIES]:
        yield Row("To flatten", hedge_in_words(hedge) + (f" ({caveat})" if caveat else ""))
    if more := len(hedges[_MOST_CURRENCIES:]):
        yield Row("To flatten", f"and {counted(more, 'smaller trade')}")
    if rungs := summary.get("currency_ladder"):
        worst = min(rungs, key=lambda rung: math.inf if rung["pnl"] is None else rung["pnl"])
        moving = summary["currency"] or "the totals' currency"
        note = f"at worst, with {moving} {percent(worst['move'])} against all other currencies"
        incomplete = incomplete_in(summary, "ladder_pnl")
        yield Row(
            "Ladder", _total(summary, worst["pnl"], worst["stderr"], note, signed=True, incomplete=incomplete)
        )


def _leaving_rows(summary: Summary) -> Iterator[Row]:
    leaving = summary.get("delta_leaving", [])
    for row in leaving[:_MOST_LEAVING]:
        amount = f"{money(row['delta'], signed=True)} {summary['currency']}".strip()
        way, trades = _WAYS_OF_LEAVING[row["way"]], counted(row["trades"], "trade")
        yield Row("Leaving", f"{amount} of delta on {brief(row['underlying'])} {way} ({trades})")
    if others := leaving[_MOST_LEAVING:]:
        yield Row(
            "Leaving",
            f"is smaller on {some(dict.fromkeys(row['underlying'] for row in others), _MOST_LISTED)}",
        )


def hedge_in_words(hedge: dict[str, Any]) -> str:
    """Such as "sell 100,000,000 USD on USDJPY"."""
    text = f"{hedge['side']} {money(hedge['amount'])} {brief(hedge['unit'])} on {brief(hedge['pair'])}"
    return text if hedge["in_market"] else f"{text}, which is not in the market"


def _stress_rows(summary: Summary) -> Iterator[Row]:
    """The stresses from the worst up, and the Basel matrix. Beside a grid, only the worst stress is shown."""
    pnls, incomplete_by_name = summary.get("stress", {}), summary.get("stress_incomplete", {})
    names = [name for _, name in sorted((pnl, name) for name, pnl in pnls.items() if pnl is not None)]
    names += [name for name in incomplete_by_name if pnls[name] is None]
    most = _MOST_LISTED if summary["worst_grid_pnl"] is None else 1
    are_all_shown = len(names) <= most
    for name in names[:most]:
        # A stress that is not shown might be worse, but for the figure that it lacks.
        incomplete = (
            incomplete_by_name.get(name, 0) if are_all_shown else incomplete_in(summary, "stress_pnl")
        )
        stderr, note = summary["stress_stderr"][name], f"in {brief(name)}"
        total = _total(summary, pnls[name], stderr, note, signed=True, incomplete=incomplete)
        yield Row("Stress" if are_all_shown else "Worst stress", total)
    if "basel" in summary:
        note, incomplete = "loss, each underlying at its worst", incomplete_in(summary, "basel_pnl")
        yield Row(
            "Basel matrix", _total(summary, summary["basel"]["total"], note=note, incomplete=incomplete)
        )


def _var_rows(summary: Summary) -> Iterator[Row]:
    incomplete = incomplete_in(summary, "history_pnl")
    for level, loss in summary.get("var", {}).items():
        note = f"with expected shortfall {money(summary['es'][level])}"
        yield Row(f"VaR {float(level) * 100:g}%", _total(summary, loss, note=note, incomplete=incomplete))


def _caveat_rows(summary: Summary) -> Iterator[Row]:
    for trade, why in summary["failed"].items():
        yield Row("Failed", f"{brief(trade)}: {brief(why, _LONGEST_REASON)}")
    for trade, why in summary.get("incomplete", {}).items():
        yield Row("Incomplete", f"{brief(trade)}: {brief(why, _LONGEST_REASON)}")
    if unnamed := summary.get("incomplete_count", 0) - len(summary.get("incomplete", ())):
        yield Row("Incomplete", f"and {counted(unnamed, 'more trade')}")
    if skipped := summary.get("reverse_skipped"):
        yield Row("Reverse", f"the search {skips(sum(skipped.values()))}, on {some(skipped, _MOST_LISTED)}")
    if summary["short_of_tolerance"]:
        count = counted(summary["short_of_tolerance_count"], "trade")
        yield Row(
            "Tolerance", f"not reached for {count}: {some(summary['short_of_tolerance'], _MOST_LISTED)}"
        )
    if summary.get("unwatched"):
        count = counted(summary["unwatched_count"], "trade")
        yield Row("Watch list", f"lacks the barriers of {count}: {some(summary['unwatched'], _MOST_LISTED)}")
    if summary["floored_cells"]:
        yield Row("Vol floor", f"a shocked vol was floored in {counted(summary['floored_cells'], 'cell')}")


def text(summary: Summary, report: str | None = None) -> str:
    """The headline for a terminal, with where the cube and its report are."""
    lines = [*rows(summary), Row("Cube", summary["cube"])]
    if report:
        lines.append(Row("Report", report))
    return "\n".join(f"{label:<14}{printable(value)}" for label, value in lines)


def markdown(summary: Summary) -> str:
    """The headline as a Markdown table."""
    lines = [*rows(summary), Row("Cube", summary["cube"])]
    table = [f"| {label} | {_escape_markdown(value)} |" for label, value in lines]
    return "\n".join(["# Nightcube", "", "| Figure | Value |", "|---|---|", *table])


def _escape_markdown(value: str) -> str:
    """Write punctuation as character references, which no renderer takes for markup."""
    return re.sub(r"[\\`*_\[\]<>&|~!#$@:\n]", lambda match: f"&#{ord(match.group())};", printable(value))
