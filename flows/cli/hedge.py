"""`nightcube hedge`."""

import json
import re
from argparse import Namespace

import numpy as np

from flows.cli.contract import pricing_here, read_contract
from pricing import api, hedging
from pricing.engines import registry as engines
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
    counts, paths = sorted({*map(int, arguments.rebalances.split(","))}), arguments.paths or _PATHS
    with pricing_here():
        contract, given = read_contract(arguments)
        if not 2 <= paths <= _MOST_PATHS:
            raise InputError(f"--paths is {paths:,}; hedge takes from 2 to {_MOST_PATHS:,}")
        terms, engine = api.prepare(contract, given["as_of"], given["engine"], given.get("cev_beta", 1.0))
        if engine == engines.MONTE_CARLO and given["engine"] == "auto":  # one solve gives every path's delta
            engine = engines.PDE if engines.able(terms)[engines.PDE, 0] else engine
        if engine == engines.MONTE_CARLO:
            raise InputError(
                "hedge needs a delta on every path at every date, which monte_carlo is too slow to give"
            )
        markets, _ = api.flat_markets(
            **{name: given.get(name, 0.0) for name in ("spot", "vol", "rate", "dividend")}
        )
        price, errors = hedging.hedge(terms, markets, engine, counts, paths, given["monte_carlo"].seed)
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
        print(
            json.dumps(
                {"price": price, "engine": engines.ENGINES[engine], "paths": paths, "errors": rows}, indent=2
            )
        )
        return
    print(
        f"Sold one unit at {price:.6g}, and hedged it with {engines.ENGINES[engine]} deltas on {paths:,} paths."
    )
    print("What the seller is left with, in today's money:")
    print(f"{'rebalances':>10}", *(f"{title:>13}" for title in _COLUMNS.values()))
    for row in rows:
        print(f"{row['rebalances']:>10,}", *(f"{row[name]:>13.4g}" for name in _COLUMNS))
