"""A run's headline in words, for the terminal and for Prefect."""

import re
from typing import Any

from scenarios.text import brief, counted, printable, some

Summary = dict[str, Any]


def money(value: float | None, *, signed: bool = False) -> str:
    if value is None or value != value:
        return "n/a"
    digits = 0 if abs(value) >= 100 or value == 0 else 2 if abs(value) >= 1 else 4
    return f"{value + 0.0:{'+' if signed and value else ''},.{digits}f}"


def size(count: float) -> str:
    power = min(max((len(str(int(count))) - 1) // 3, 1), 4)
    return f"{count / 1000**power:,.1f} {' kMGT'[power]}B"


def percent(share: float) -> str:
    return "n/a" if share != share else f"{share * 100:+.4g}%" if share else "0%"


def cell_name(cell: dict[str, float], vol_shift: str) -> str:
    vol = (
        percent(cell["vol_shock"])
        if vol_shift == "relative"
        else percent(cell["vol_shock"]).replace("%", " pts")
    )
    return f"spot {percent(cell['spot_shock'])}, vol {vol}, rate {percent(cell['rate_shock'] * 100).replace('%', 'bp')}"


def trade_counts(summary: Summary) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in summary["trades"].items() if count)


def lacks(missing: int) -> str:
    return f"leaves out {counted(int(missing), 'trade')} with no value" if missing else ""


def rows(summary: Summary) -> list[tuple[str, str]]:
    found = [("As of", summary["as_of"])]
    if not summary["complete"]:
        return [
            *found,
            ("Status", "UNFINISHED: no totals yet; the run that made it resumes if started again"),
            ("Trades", trade_counts(summary)),
        ]

    def amount(
        value: float | None, error: float | None = None, note: str = "", *, signed: bool = False
    ) -> str:
        text = " ".join(
            filter(
                None,
                [
                    money(value, signed=signed),
                    f"± {money(error)}" if error else "",
                    summary["currency"],
                    note,
                ],
            )
        )
        return text + (f" ({lacks(summary['missing'])})" if summary["missing"] else "")

    found.append(("Book value", amount(summary["value"], summary["value_stderr"])))
    if summary["worst_grid_pnl"] is not None:
        where = f"at {cell_name(summary['worst_grid_cell'], summary['vol_shift'])}"
        found.append(
            (
                "Worst cell",
                amount(summary["worst_grid_pnl"], summary["worst_grid_pnl_stderr"], where, signed=True),
            )
        )
    stresses = sorted(((pnl, name) for name, pnl in summary.get("stress", {}).items() if pnl is not None))
    shown = stresses[: 1 if summary["worst_grid_pnl"] is not None else 20]
    label = "Worst stress" if len(shown) < len(stresses) else "Stress"
    found += [
        (label, amount(pnl, summary["stress_stderr"][name], f"in {brief(name)}", signed=True))
        for pnl, name in shown
    ]
    if "basel" in summary:
        found.append(
            ("Basel matrix", amount(summary["basel"]["total"], note="loss, each underlying at its worst"))
        )
    for level, loss in summary.get("var", {}).items():
        found.append(
            (
                f"VaR {float(level) * 100:g}%",
                amount(loss, note=f"with expected shortfall {money(summary['es'][level])}"),
            )
        )
    found.append(("Trades", trade_counts(summary)))
    found += [("Failed", f"{brief(trade)}: {brief(why, 200)}") for trade, why in summary["failed"].items()]
    if summary["short_of_tolerance"]:
        count = counted(summary["short_of_tolerance_count"], "trade")
        found.append(("Tolerance", f"not reached for {count}: {some(summary['short_of_tolerance'], 20)}"))
    if summary["floored_cells"]:
        found.append(
            ("Vol floor", f"a shocked vol was floored in {counted(summary['floored_cells'], 'cell')}")
        )
    return found


def text(summary: Summary, report: str | None = None) -> str:
    lines = [*rows(summary), ("Cube", summary["cube"]), *([("Report", report)] if report else [])]
    return "\n".join(f"{label:<14}{printable(value)}" for label, value in lines)


def markdown(summary: Summary) -> str:
    def plain(value: str) -> str:
        """As character references, which no renderer takes for markup."""
        return re.sub(r"[\\`*_\[\]<>&|~!#$@:\n]", lambda found: f"&#{ord(found[0])};", printable(value))

    table = [f"| {label} | {plain(value)} |" for label, value in [*rows(summary), ("Cube", summary["cube"])]]
    return "\n".join(["# Nightcube", "", "| Figure | Value |", "|---|---|", *table])
