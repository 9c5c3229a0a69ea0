"""`nightcube hedge`: the error of delta hedging one contract, at several frequencies."""

import json
import re
from argparse import Namespace

import numpy as np

from flows.cli.contract import read_contract
from flows.run.pricing_here import pricing_here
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
    counts = _rebalance_counts(arguments.rebalances)
    paths = arguments.paths or _PATHS
    with pricing_here():
        contract, market, monte_carlo = read_contract(arguments)
        if not 2 <= paths <= _MOST_PATHS:
            raise InputError(f"--paths is {paths:,}; hedge takes from 2 to {_MOST_PATHS:,}")
        single = prepare(contract, **market, engine=arguments.engine)
        trade = single.trade
        if arguments.engine == "auto":
            trade.engine[:] = registry.choose_without_simulating(trade.terms, trade.model)
        engine = registry.ENGINES[trade.engine[0]]
        if engine.simulates:
            raise InputError(
                f"hedge needs a delta on every path at every date, which {engine.name} is too slow to give"
            )
        price, errors = hedging.hedge(single, counts, paths, monte_carlo.seed)

    rows = [_statistics(count, by_path) for count, by_path in zip(counts, errors, strict=True)]
    if arguments.json:
        print(json.dumps({"price": price, "engine": engine.name, "paths": paths, "errors": rows}, indent=2))
        return
    print(f"Sold one unit at {price:.6g}, and hedged it with {engine.name} deltas on {paths:,} paths.")
    print("What the seller is left with, in today's money:")
    print(f"{'rebalances':>10}", *(f"{title:>13}" for title in _COLUMNS.values()))
    for row in rows:
        print(f"{row['rebalances']:>10,}", *(f"{row[name]:>13.4g}" for name in _COLUMNS))


def _rebalance_counts(text: str) -> list[int]:
    if not re.fullmatch(r"[1-9]\d{0,4}(,[1-9]\d{0,4})*", text):
        raise InputError(f"--rebalances is {text!r}; it must be counts below 100,000, as in 12,52,260")
    return sorted({int(count) for count in text.split(",")})


def _statistics(rebalances: int, errors: np.ndarray) -> dict[str, float]:
    """Summarise the hedging error, which is given by path."""
    deviation = errors.std(ddof=1)
    return {
        "rebalances": rebalances,
        "mean": errors.mean(),
        "mean_stderr": deviation / len(errors) ** 0.5,
        "deviation": deviation,
        "p01": np.quantile(errors, 0.01),
        "scaled": deviation * rebalances**0.5,
    }
