"""A cube's trades and market, rebuilt so that they can be priced again."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing import contracts, engines, schedule
from pricing.contracts import CHOICES, NUMBERS
from pricing.monte_carlo.settings import MonteCarlo
from scenarios.cube.reader import Cube
from scenarios.inputs.book import QUOTES
from scenarios.inputs.dates import day_number

TERM_COLUMNS = (*CHOICES, *NUMBERS, "knocked", "expiry", "monitoring")


class Stored(NamedTuple):
    """`trades` is by id: the terms, what each trade read of the market, its status, value and Greeks."""

    trades: pd.DataFrame
    day: int
    settings: MonteCarlo


def read_stored(cube: Cube) -> Stored:
    paths = ["underlying", "book", "quantity", "engine", "status", "base/value"]
    paths += [f"terms/{name}" for name in (*TERM_COLUMNS, *QUOTES, "fx")]
    paths += [f"base/{name}" for name in cube.attrs["units"]]
    trades = pd.DataFrame({path.rpartition("/")[2]: cube.read(path) for path in paths}, cube.read("trade"))
    day = day_number(datetime.date.fromisoformat(cube.attrs["as_of"]))
    return Stored(trades, day, MonteCarlo(**cube.attrs["monte_carlo"]))


def terms_on(day: int, trades: pd.DataFrame) -> np.ndarray:
    """For trades that were not rejected."""
    columns = {name: pd.Index(known).get_indexer(trades[name]) for name, known in CHOICES.items()}
    columns |= {name: trades[name].to_numpy() for name in (*NUMBERS, "knocked")}
    rule_of, rules = pd.factorize(trades["monitoring"])
    columns["monitoring"] = np.array([int(schedule.MONITORING_NAMES.get(rule, rule)) for rule in rules], int)[
        rule_of
    ]
    columns["expiry"] = trades["expiry"].to_numpy().astype("M8[D]").astype(np.int64)
    return contracts.build_terms(columns | {"years": (columns["expiry"] - day) / schedule.DAYS_A_YEAR}, day)


def engines_of(trades: pd.DataFrame) -> np.ndarray:
    return pd.Index(engines.ENGINES).get_indexer(trades["engine"])
