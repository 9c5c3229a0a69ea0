"""The kinds that term sheets add, through the whole pipeline on one core: eight measures on a 21 × 11 × 5 grid."""

import math
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import runs, skews, smile
from benchmarks.smile import BARRIERS, CELLS
from benchmarks.timing import line

Row = dict[str, object]
_TODAY = np.datetime64(runs.AS_OF)
_VOLS = {"ACME": 0.25, "EURUSD": 0.1}
_QUARTER = 91  # days between dividends


@dataclass(frozen=True)
class Case:
    name: str
    trades: int
    change: Callable[[Row, int, np.random.Generator], Row]  # given a plain trade and its days to expiry
    kinds: tuple[str, ...] = BARRIERS
    underlying: str = "EURUSD"
    model: str = "flat"


def _as_it_is(row: Row, days: int, random: np.random.Generator) -> Row:
    return row


def _hedge(row: Row, days: int, random: np.random.Generator) -> Row:
    product = random.choice(["spot", "forward", "future"])
    return {"product": product, "strike": 100.0} | ({"expiry": None} if product == "spot" else {})


def _half_hedges(row: Row, days: int, random: np.random.Generator) -> Row:
    return _hedge(row, days, random) if random.random() < 0.5 else row


def _kiko(row: Row, days: int, random: np.random.Generator) -> Row:
    is_up = random.random() < 0.5
    level = 100 * math.exp((0.5 if is_up else -0.5) * _VOLS["EURUSD"] * (days / 365) ** 0.5)
    return row | {"product": "kiko", "in_barrier_type": "up_in" if is_up else "down_in", "in_barrier": level}


def _paid_later(row: Row, days: int, random: np.random.Generator) -> Row:
    return row | {"payment": _TODAY + days + 2}


def _in_euros(row: Row, days: int, random: np.random.Generator) -> Row:
    return row | {"payout_currency": "EUR"}


def _window(row: Row, days: int, random: np.random.Generator) -> Row:
    start, end = (_TODAY + int(days * random.uniform(*shares)) for shares in ((0.1, 0.45), (0.55, 0.9)))
    early, late, middle = (
        {"window_end": end},
        {"window_start": start},
        {"window_start": start, "window_end": end},
    )
    return row | (early, late, middle)[random.integers(3)]


def _listed(days_apart: int, row: Row, days: int, random: np.random.Generator) -> Row:
    """With or without expiry."""
    dates = _TODAY + np.arange(days - random.choice([0, 7]), 0, -days_apart)
    return row | {"monitoring": " ".join(map(str, dates))}


_LOOKBACKS = ("floating_put", "floating_call", "fixed_put", "fixed_call")
CASES = [
    Case("plain barriers and touches", 20_000, _as_it_is),
    Case("spots, forwards and futures", 20_000, _hedge),
    Case("half of each", 20_000, _half_hedges),
    Case("KIKOs", 20_000, _kiko, kinds=("up_out", "down_out")),
    Case("paid two days after expiry", 20_000, _paid_later),
    Case("cash in the pair's first currency", 20_000, _in_euros),
    Case("windows", 960, _window),
    Case("listed dates, monthly", 960, partial(_listed, 30)),
    Case("listed dates, weekly", 480, partial(_listed, 7)),
    Case("quarterly cash dividends", 960, _as_it_is, underlying="ACME"),
    Case("the same, lookbacks", 48, _as_it_is, kinds=_LOOKBACKS, underlying="ACME"),
    Case("local vol: KIKOs", 96, _kiko, kinds=("up_out", "down_out"), model="local_vol"),
    Case("local vol: windows", 96, _window, model="local_vol"),
    Case("local vol: listed dates", 96, partial(_listed, 30), model="local_vol"),
    Case("local vol: cash dividends", 96, _as_it_is, underlying="ACME", model="local_vol"),
]


def write_job(folder: Path, case: Case, trades: int) -> Path:
    """A made-up book, with expiries from a month to two years."""
    random = np.random.default_rng(1)
    rows = []
    for number in range(trades):
        days = int(random.integers(30, 730))
        deviation = _VOLS[case.underlying] * (days / 365) ** 0.5
        plain = smile.terms(case.kinds[number % len(case.kinds)], deviation, random)
        rows.append({"trade_id": number, "expiry": _TODAY + days} | case.change(plain, days, random))
    pd.DataFrame(rows).assign(underlying=case.underlying, quantity=100).to_csv(
        folder / "book.csv", index=False
    )

    market = pd.DataFrame({"underlying": list(_VOLS), "vol": list(_VOLS.values())})
    market.assign(spot=skews.SPOT, rate=skews.RATE, dividend=skews.DIVIDEND).to_csv(
        folder / "market.csv", index=False
    )
    dates = _TODAY + np.arange(_QUARTER // 2, 730, _QUARTER)
    pd.DataFrame({"underlying": "ACME", "date": dates, "amount": 0.75}).to_csv(
        folder / "dividends.csv", index=False
    )
    top = f'dividends = "dividends.csv"\nmodel = "{case.model}"'
    if case.model == "local_vol":
        skew = skews.SKEWS["INDEX" if case.underlying == "ACME" else "PAIR"]
        skew.quotes().assign(underlying=case.underlying).to_csv(folder / "surfaces.csv", index=False)
        top += '\nsurfaces = "surfaces.csv"'
    return runs.write_settings(folder, runs.GRID, top)


def main(chosen: str = "") -> None:
    for case in (case for case in CASES if chosen in case.name):
        few = 2 * len(case.kinds)
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            small_job = write_job(Path(first), case, few)
            job = write_job(Path(second), case, case.trades)
            runs.timed_run(small_job, 1, one_core=True)  # compiles the kernels
            before = smile.numpy_microseconds()
            small, whole = (runs.timed_run(own, 1, one_core=True).seconds for own in (small_job, job))
            numpy_cell = min(before, smile.numpy_microseconds())
        a_cell = whole / (case.trades * CELLS) * 1e6
        further = (whole - small) / ((case.trades - few) * CELLS) * 1e6
        ratios = (
            f"{a_cell / numpy_cell:,.2f}× NumPy's {numpy_cell:.2f} µs; further, {further / numpy_cell:,.2f}×"
        )
        line(f"{case.name}: {case.trades:,} trades in {whole:.1f} s", f"{a_cell:,.2f} µs", ratios)


if __name__ == "__main__":
    main(*sys.argv[1:])
