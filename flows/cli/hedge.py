"""`nightcube hedge`."""

import json
import re
from argparse import Namespace

import numpy as np

from flows.cli.contract import pricing_here, read_contract
from pricing import hedging
from pricing.engines import registry
from pricing.single import prepare
from scenarios.errors import InputError

_PATHS, _MOST_PATHS = 10_000, 1_000_000
_COLUMNS = {
    "mean": "mean",
    "mean_stderr": "±",
    "deviation": "std dev",
    "p01": "worst 1%",
    "scaled": "std dev × √n",
}


def hedge(arguments: Namespace) -> None:
    if not re.fullmatch(r"[1-9]\d{0,4}(,[1-9]\d{0,4})*", arguments.rebalances):
        raise InputError(
            f"--rebalances is {arguments.rebalances!r}; it must be counts below 100,000, as in 12,52,260"
        )
    counts = sorted({*map(int, arguments.rebalances.split(","))})
    paths = arguments.paths or _PATHS
    with pricing_here():
        contract, market, monte_carlo = read_contract(arguments)
        if not 2 <= paths <= _MOST_PATHS:
            raise InputError(f"--paths is {paths:,}; hedge takes from 2 to {_MOST_PATHS:,}")
        single = prepare(contract, **market, engine=arguments.engine)
        if arguments.engine == "auto":
            single.trade.engine[:] = registry.choose_without_simulating(
                single.trade.terms, single.trade.model
            )
        engine = registry.ENGINES[single.trade.engine[0]]
        if engine.simulates:
            raise InputError(
                f"hedge needs a delta on every path at every date, which {engine.name} is too slow to give"
            )
        price, errors = hedging.hedge(single, counts, paths, monte_carlo.seed)
    rows = [
        {
            "rebalances": count,
            "mean": error.mean(),
            "mean_stderr": error.std(ddof=1) / paths**0.5,
            "deviation": error.std(ddof=1),
            "p01": np.quantile(error, 0.01),
            "scaled": error.std(ddof=1) * count**0.5,
        }
        for count, error in zip(counts, errors, strict=True)
    ]
    if arguments.json:
        print(json.dumps({"price": price, "engine": engine.name, "paths": paths, "errors": rows}, indent=2))
        return
    print(f"Sold one unit at {price:.6g}, and hedged it with {engine.name} deltas on {paths:,} paths.")
    print("What the seller is left with, in today's money:")
    print(f"{'rebalances':>10}", *(f"{title:>13}" for title in _COLUMNS.values()))
    for row in rows:
        print(f"{row['rebalances']:>10,}", *(f"{row[name]:>13.4g}" for name in _COLUMNS))
