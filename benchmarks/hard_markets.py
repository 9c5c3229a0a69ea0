"""Hard markets: seeded books on the manual's grid, under each of the smile's dynamics, with no model named."""

import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import hard_books
from benchmarks.timing import line
from pricing.engines.pde.accuracy.tolerances import ARBITRAGE_FACTOR, TOLERANCES
from scenarios.inputs.run_inputs import read_inputs
from scenarios.job.request import make_request
from scenarios.status import OK
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue

SEEDS, FAMILIES = (11, 12), 7
IDENTITIES = ("knock-out below 0", "knock-out above its vanilla", "in + out off", "one-touch + no-touch off")
_ROUNDING = 1e-9  # of a family's largest vanilla
_OF_PAYOUT = 2 * ARBITRAGE_FACTOR * TOLERANCES.price  # two touches are solved apart, each to its tolerance


def audit(job: Path) -> Counter[str]:
    """Counts: of trades and figures, of those that failed or are missing, and of cells that break an identity."""
    plan = Plan(read_inputs(make_request(job)))
    results = revalue(plan.batch(slice(None)))
    by_measure = results.sets["grid"].value
    values = np.array(list(by_measure.values()))
    counts = Counter(trades=len(results.status), figures=values.size)
    counts["failed"] = int((results.status != OK).sum())
    counts["missing"] = int(np.isnan(values).sum())
    counts["missing prices"] = int(np.isnan(by_measure["price"]).sum())

    ids = plan.book.columns["trade_id"]
    prices = dict(zip(ids, by_measure["price"], strict=True))
    for number in {name.split()[0] for name in ids}:
        vanilla, out, knock_in, one_touch, no_touch = (
            prices[f"{number} {kind}"] for kind in hard_books.FAMILY
        )
        rounding = _ROUNDING * vanilla.max()
        sure_cash = prices[f"{number} cash"]
        broken = (
            out < 0,
            out > vanilla + rounding,
            abs(knock_in + out - vanilla) > rounding,
            abs(one_touch + no_touch - sure_cash) > _OF_PAYOUT,
        )
        counts.update({name: int(cells.sum()) for name, cells in zip(IDENTITIES, broken, strict=True)})
        counts["cells of families"] += vanilla.size
    return counts


def main() -> None:
    total: Counter[str] = Counter()
    for make_market in hard_books.MARKETS:
        counts: Counter[str] = Counter()
        started = time.process_time()
        for smile in hard_books.DYNAMICS:
            for seed in SEEDS:
                with tempfile.TemporaryDirectory() as folder:
                    counts.update(
                        audit(hard_books.write_job(Path(folder), make_market, seed, FAMILIES, smile))
                    )
        each = (time.process_time() - started) / counts["trades"]
        note = f"{counts['failed']} of {counts['trades']} trades failed; {counts['missing']} figures missing"
        line(make_market.__name__.replace("_", " "), f"{1e3 * each:.0f} ms a trade", note)
        total.update(counts)
    for name, count in total.items():
        line(f"In all: {name}", f"{count:,}")
