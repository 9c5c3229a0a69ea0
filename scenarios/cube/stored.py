"""A cube's trades and market, rebuilt so that they can be priced again."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import schedule
from pricing.contracts import terms as contracts
from pricing.contracts.terms import CHOICES, NUMBERS
from pricing.engines import registry as engines
from pricing.engines.monte_carlo.settings import MonteCarlo
from scenarios.cube.reader import Cube
from scenarios.inputs.book import QUOTES
from scenarios.structures import COLUMNS, Structures
from scenarios.tables.dates import day_number

TERM_COLUMNS = (*CHOICES, *NUMBERS, "knocked", "expiry", "monitoring")


class Stored(NamedTuple):
    """`trades` is by id: the terms, what each trade read of the market, its status, value and Greeks."""

    trades: pd.DataFrame
    day: int
    settings: MonteCarlo
    structures: Structures


def read_stored(cube: Cube) -> Stored:
    paths = ["underlying", "book", "quantity", "engine", "status", "base/value"]
    paths += [f"terms/{name}" for name in (*TERM_COLUMNS, *QUOTES, "fx", "model", "cev_beta")]
    paths += [f"base/{name}" for name in cube.attrs["units"]]
    trades = pd.DataFrame({path.rpartition("/")[2]: cube.read(path) for path in paths}, cube.read("trade"))
    day = day_number(datetime.date.fromisoformat(cube.attrs["as_of"]))
    tables = {
        kind: pd.DataFrame({name: cube.read(f"{kind}/{name}") for name in names})
        for kind, names in COLUMNS.items()
        if kind in cube
    }
    return Stored(trades, day, MonteCarlo(**cube.attrs["monte_carlo"]), Structures(**tables))


def terms_on(day: int, trades: pd.DataFrame, structures: Structures) -> np.ndarray:
    """For trades that were not rejected."""
    columns = {name: pd.Index(known).get_indexer(trades[name]) for name, known in CHOICES.items()}
    columns |= {name: trades[name].to_numpy() for name in (*NUMBERS, "knocked", "cev_beta")}
    columns |= structures.codes(trades["underlying"], (trades["model"] == "local_vol").to_numpy())
    rule_of, rules = pd.factorize(trades["monitoring"])
    columns["monitoring"] = np.array([int(schedule.MONITORING_NAMES.get(rule, rule)) for rule in rules], int)[
        rule_of
    ]
    columns["expiry"] = trades["expiry"].to_numpy().astype("M8[D]").astype(np.int64)
    columns["years"] = (columns["expiry"] - day) / schedule.DAYS_A_YEAR
    return contracts.build_terms(columns, day, structures.holiday_keys)


def engines_for(terms: np.ndarray, names: pd.Series) -> np.ndarray:
    """The named engine where it can price these terms, and otherwise one that can."""
    named = pd.Index(engines.ENGINES).get_indexer(names)
    able = engines.able(terms)[named, np.arange(len(terms))]
    return engines.choose(terms, np.where(able, named, engines.AUTO))[0]
