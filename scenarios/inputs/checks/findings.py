"""What the checks share: the findings that they report, and the rough quotes that they judge by."""

import datetime
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR
from scenarios.input_warnings import WarningKind
from scenarios.inputs.market.reader import MarketFile
from scenarios.tables.reading import Reading

_ROUGH_VOL = 0.25  # for an underlying that has none, as only hedges are on it


class Finding(NamedTuple):
    """An input that is legal, but is likely to be wrong. A job can accept it by its kind and its subject."""

    kind: WarningKind
    subject: str  # what it is about, such as ACME or ACME:2026-03-02
    text: str  # where it is, what it is, and its likely cause


def report(findings: Iterable[Finding], reading: Reading) -> None:
    """Add findings to the run's warnings, kind by kind."""
    by_kind: dict[WarningKind, list[Finding]] = {}
    for finding in findings:
        by_kind.setdefault(finding.kind, []).append(finding)
    for kind, found in by_kind.items():
        subjects = [finding.subject for finding in found]
        texts = [finding.text for finding in found]
        reading.suspect(kind, subjects, texts.__getitem__)


def date_after(as_of: datetime.date, years: float) -> datetime.date:
    """The date of an expiry that is so many years away, for a message."""
    return as_of + datetime.timedelta(round(years * DAYS_A_YEAR))


def rough_quotes(file: MarketFile, names: Iterable[str]) -> pd.DataFrame:
    """A row for each of these underlyings, with one number for each of its quotes.

    The columns are `spot`, `fx`, `vol` and `rate`; `has_vol` and `is_pair`; its `number` in the snapshot; and
    the `place` of its row. Of a surface or a curve, the median is taken. An underlying that cannot be used is
    left out.
    """
    market = file.data
    quotes = market.quotes.assign(number=np.arange(len(market.quotes)))
    quotes = quotes[quotes.index.isin(list(names))]
    zero_curves = market.curves[market.curves["quote"] == "rate"]
    vols = market.surfaces.groupby("underlying")["vol"].median().astype(float)
    rates = zero_curves.groupby("underlying")["zero"].median().astype(float)
    vol = vols.reindex(quotes.index).fillna(quotes["vol"])
    return quotes[["spot", "fx", "number"]].assign(
        vol=vol.fillna(_ROUGH_VOL),
        has_vol=vol.notna(),
        rate=rates.reindex(quotes.index).fillna(quotes["rate"]),
        is_pair=quotes.index.isin(list(file.fx_market.pairs)),
        place=[file.table.place(at) for at in file.positions[quotes.index]],
    )
