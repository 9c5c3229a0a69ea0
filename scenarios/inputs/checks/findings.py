"""A likely slip, and what the checks take as today's market."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.input_warnings import WarningKind
from scenarios.inputs.market.reader import MarketFile
from scenarios.tables.reading import Reading

_ROUGH_VOL = 0.25  # for an underlying that has none, as only hedges are on it


class Finding(NamedTuple):
    slip: WarningKind
    subject: str  # the rest of its name, such as ACME or ACME:2026-03-02
    text: str  # where it is, what it is, and its likely cause


def report(findings: Iterable[Finding], reading: Reading) -> None:
    by_slip: dict[WarningKind, list[Finding]] = {}
    for finding in findings:
        by_slip.setdefault(finding.slip, []).append(finding)
    for slip, found in by_slip.items():
        texts = [finding.text for finding in found]
        reading.suspect(slip, [finding.subject for finding in found], texts.__getitem__)


def rough_quotes(file: MarketFile, names: Iterable[str]) -> pd.DataFrame:
    """By underlying: its spot, one vol and one rate, its `number` in the snapshot and the `place` of its row.

    Of a surface or a curve, the median is taken. A name whose row cannot be used is left out.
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
