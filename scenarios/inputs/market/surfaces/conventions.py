"""How each smile's deltas are quoted: the market's delta_type, atm_type and butterfly, or else the usual ones."""

from collections import defaultdict
from collections.abc import Mapping
from enum import StrEnum

import numpy as np
import pandas as pd

from pricing.faults import BLANK
from pricing.market.fx.deltas import AtmType, DeltaType
from pricing.market.fx.pairs import as_pair
from pricing.market.fx.quote_conventions import ButterflyType, Conventions, market_conventions
from pricing.numerics.jit import Flags
from scenarios.tables.table import Table
from scenarios.text import some

_MOST_NAMES = 20
_ADJUSTED = ("pa", "premiumadjusted", "premadj", "premiumincluded", "adjusted")


def _premium_adjusted_spellings(*plain: str) -> str:
    return " ".join(
        f"{delta}{word} {word}{delta} {delta}delta{word}" for delta in plain for word in _ADJUSTED
    )


# By column: each choice, with its normalised spellings.
_CHOICES: Mapping[str, Mapping[StrEnum, str]] = {
    "delta_type": {
        DeltaType.SPOT: "spot spotpips spotunadjusted",
        DeltaType.FORWARD: "forward fwd forwardpips forwardunadjusted",
        DeltaType.SPOT_PA: _premium_adjusted_spellings("spot"),
        DeltaType.FORWARD_PA: _premium_adjusted_spellings("forward", "fwd"),
    },
    "atm_type": {
        AtmType.DELTA_NEUTRAL: "deltaneutral dns dn straddle deltaneutralstraddle atmdeltaneutral",
        AtmType.FORWARD: "forward fwd atmf atmfwd atmforward",
        AtmType.SPOT: "spot atms atmspot",
    },
    "butterfly": {
        ButterflyType.SMILE: "smile smilestrangle smilefly smilebutterfly 2vol",
        ButterflyType.BROKER: "broker market marketstrangle brokerstrangle brokerfly brokerbutterfly 1vol",
    },
}


class QuoteConventions:
    """Each underlying's conventions: those that its row states and, for the rest, what is usual for its pair."""

    def __init__(self, table: Table, needed: Flags) -> None:
        """Read the `needed` rows of the market's table, noting bad words. No other row uses these columns."""
        self._table = table
        self._currencies = set(table.text("currency").str.upper())
        self._stated: dict[str, dict[str, StrEnum]] = defaultdict(dict)
        names = table.text("underlying")
        for column in _CHOICES:
            for name, choice in zip(names[needed], _read_choices(table, column, needed), strict=True):
                if choice is not None:
                    self._stated[name][column] = choice

    def at(self, name: str, years: float) -> Conventions:
        """An underlying's conventions at an expiry."""
        usual = market_conventions(as_pair(name, self._currencies), years)
        return usual._replace(**self._stated[name])  # type: ignore[arg-type]

    def warn_of_assumed(self, pillars: pd.DataFrame) -> None:
        """Say which conventions were used but not stated. `pillars` has a column for each, empty where unused."""
        names_by_assumption = defaultdict(list)
        for name, rows in pillars.sort_values("years").groupby("underlying"):
            used = {column: [word for word in rows[column].unique() if word] for column in _CHOICES}
            assumed = [
                _described(column, words)
                for column, words in used.items()
                if words and column not in self._stated[name]
            ]
            if assumed:
                names_by_assumption["; ".join(assumed)].append(name)
        for words, names in names_by_assumption.items():
            self._table.reading.warn(
                f"{self._table.name} does not say how the smile of {some(names, _MOST_NAMES)} is quoted, so the "
                f"usual convention is taken: {words}"
            )


def _read_choices(table: Table, column: str, needed: Flags) -> list[StrEnum | None]:
    """The choice of each needed row, or None where it makes none."""
    choices = list(_CHOICES[column])
    code_of = {word: code for code, words in enumerate(_CHOICES[column].values()) for word in words.split()}
    codes = table.choices(
        column,
        lambda word: code_of.get(word.removesuffix("delta")),
        choices,
        needed=np.zeros_like(needed),
        excused=~needed,
    )
    return [None if code == BLANK else choices[code] for code in codes[needed]]


def _described(column: str, words: list[str]) -> str:
    """A convention in words. `words` are in order of expiry, and only the delta ever has more than one."""
    return f"{column} {' to one year and then '.join(words)}"
