"""Local vol through the whole pipeline, on one core: a cell with eight measures on a 21 × 11 × 5 grid."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import closed_form, runs, skews
from benchmarks.timing import line, nanoseconds_each
from pricing.engines import evaluate
from pricing.engines.pde.accuracy import convergence, interpolation, refinement
from pricing.engines.pde.accuracy.tolerances import TOLERANCES
from pricing.market.shocks.shock import Shock
from pricing.measures import DEFAULT_MEASURES, ORDERS
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.shocks.sets import side_by_side

CELLS = math.prod(runs.GRID)
FINE_MULTIPLES = (8, 12, 16)  # five to eight times as fine each way as the first three
CHECKED_CELLS = 24  # of each trade that is checked


@dataclass(frozen=True)
class Case:
    name: str
    kinds: tuple[str, ...]
    trades: int
    checked: int
    smile: str = "sticky_strike"
    monitoring: str = "continuous"


BARRIERS = (
    "up_out",
    "down_out",
    "up_in",
    "down_in",
    "double_out",
    "one_touch",
    "no_touch",
    "double_no_touch",
)
CASES = [
    Case("barriers and touches", BARRIERS, 1440, checked=32),
    Case("the same, sticky moneyness", BARRIERS, 192, checked=16, smile="sticky_moneyness"),
    Case("the same, sticky local vol", BARRIERS, 192, checked=16, smile="sticky_local_vol"),
    Case("the same, observed daily", BARRIERS, 32, checked=8, monitoring="daily"),
    Case("lookbacks", ("floating_put", "floating_call", "fixed_put", "fixed_call"), 32, checked=8),
]


def terms(kind: str, deviation: float, random: np.random.Generator) -> dict[str, object]:
    """With levels in standard deviations from a spot of 100."""

    def level(low: float, high: float) -> float:
        return round(100 * math.exp(deviation * random.uniform(low, high)), 2)

    up, down, strike = level(0.8, 1.8), level(-1.8, -0.8), level(-0.3, 0.3)
    barrier = dict(product="barrier", strike=strike)
    touch = dict(product="touch", payout=10)
    return {
        "up_out": barrier | dict(option="call", barrier_type="up_out", barrier=up),
        "down_out": barrier | dict(option="call", barrier_type="down_out", barrier=down, rebate=1),
        "up_in": barrier | dict(option="call", barrier_type="up_in", barrier=up),
        "down_in": barrier | dict(option="put", barrier_type="down_in", barrier=down),
        "double_out": barrier | dict(option="put", barrier_type="out", barrier=down, upper_barrier=up),
        "one_touch": touch | dict(barrier_type="down_in", barrier=down),
        "no_touch": touch | dict(barrier_type="up_out", barrier=up),
        "double_no_touch": touch | dict(barrier_type="out", barrier=down, upper_barrier=up),
        "floating_put": dict(product="floating_lookback", option="put", running_extreme=level(0, 0.6)),
        "floating_call": dict(product="floating_lookback", option="call", running_extreme=level(-0.6, 0)),
        "fixed_put": dict(product="fixed_lookback", option="put", strike=strike),
        "fixed_call": dict(product="fixed_lookback", option="call", strike=strike),
    }[kind]


def write_job(folder: Path, case: Case, trades: int, grid=runs.GRID) -> Path:
    """A made-up book, half on an index and half on a currency pair, with expiries from a month to two years."""
    random = np.random.default_rng(1)
    names = list(skews.SKEWS)
    rows = []
    for number in range(trades):
        name = names[number // len(case.kinds) % len(names)]
        days = int(random.integers(30, 730))
        deviation = skews.SKEWS[name].vol * (days / 365) ** 0.5
        own = terms(case.kinds[number % len(case.kinds)], deviation, random)
        rows.append(own | dict(trade_id=number, underlying=name, expiry=np.datetime64(runs.AS_OF) + days))
    pd.DataFrame(rows).assign(quantity=100, monitoring=case.monitoring).to_csv(
        folder / "book.csv", index=False
    )
    market = pd.DataFrame(dict(underlying=names, spot=skews.SPOT, rate=skews.RATE, dividend=skews.DIVIDEND))
    market.to_csv(folder / "market.csv", index=False)
    pd.concat(skew.quotes().assign(underlying=name) for name, skew in skews.SKEWS.items()).to_csv(
        folder / "surfaces.csv", index=False
    )
    top = f'surfaces = "surfaces.csv"\nmodel = "local_vol"\nsmile = "{case.smile}"'
    return runs.write_settings(folder, grid, top)


@contextmanager
def converged() -> Iterator[None]:
    """Within it, every cell is solved by itself, on FINE_MULTIPLES."""
    with (
        mock.patch.object(refinement, "MULTIPLES", FINE_MULTIPLES),
        mock.patch.object(interpolation, "_SMALLEST_SLICE", math.inf),
        mock.patch.object(convergence, "_NOISE_FACTOR", 0),
    ):
        yield


def errors(job: Path, trades: int) -> np.ndarray:
    """By measure: the largest error of the first trades, as a share of each trade's largest value on the grid."""
    inputs = read_inputs(make_request(job))
    market = inputs.book.holdings.market
    grid = side_by_side(inputs.sets[1:])
    random = np.random.default_rng(2)
    found = []
    for row in range(trades):
        trade = inputs.book.trades.take([row])
        values = evaluate.measures(trade, market, grid, inputs.monte_carlo)[:, 0]
        cells = random.choice(CELLS, CHECKED_CELLS, replace=False)
        some = Shock._make(move[:, cells] if np.ndim(move) else move for move in grid)
        with converged():
            exact = evaluate.measures(trade, market, some, inputs.monte_carlo)[:, 0]
        found.append(abs(values[:, cells] - exact).max(axis=1) / abs(values).max(axis=1))
    return np.max(found, axis=0)[: len(DEFAULT_MEASURES)]


def numpy_microseconds() -> float:
    """A flat-vol cell by NumPy + SciPy, as in the closed forms' benchmark."""
    return nanoseconds_each({"numpy": closed_form.peers_on_the_mix()["numpy"]})["numpy"] / 1e3


def main() -> None:
    tolerances = np.array(TOLERANCES)[list(ORDERS)][: len(DEFAULT_MEASURES)]
    for case in CASES:
        with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
            small_job = write_job(Path(few), case, 2 * len(case.kinds))
            job = write_job(Path(many), case, case.trades)
            worst = errors(job, case.checked)  # which also compiles the kernels
            before = numpy_microseconds()
            small, whole = (runs.timed_run(own, 1, one_core=True).seconds for own in (small_job, job))
            numpy_cell = min(before, numpy_microseconds())
        a_cell = whole / (case.trades * CELLS) * 1e6
        further = (whole - small) / ((case.trades - 2 * len(case.kinds)) * CELLS) * 1e6
        line(
            f"{case.name}: {case.trades} trades in {whole:.1f} s",
            f"{a_cell:,.1f} µs",
            f"{a_cell / numpy_cell:,.0f}× NumPy",
        )
        line(
            "  each further cell",
            f"{further:,.1f} µs",
            f"{further / numpy_cell:,.0f}× NumPy's {numpy_cell:.2f} µs",
        )
        greeks = (worst / tolerances)[1:].max()
        line(
            "  the largest error of a price", f"{worst[0]:.1e}", f"of a Greek, {greeks:.2f} of its tolerance"
        )
