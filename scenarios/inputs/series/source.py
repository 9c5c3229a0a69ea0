"""Reading all of a job's files of history, or of fixings, into one table under the market's names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pricing.faults import NO_DATE
from pricing.market.fx.pairs import Pair, as_pair
from scenarios.errors import InputError
from scenarios.inputs.series.actions import SPLIT_COLUMNS
from scenarios.inputs.series.layout import price_column
from scenarios.inputs.series.names import Names, is_ecb_key
from scenarios.inputs.series.paths import NamedFrame, series_files
from scenarios.inputs.series.rows import RANGE, quotes_of, read_rows
from scenarios.inputs.series.tables import open_tables
from scenarios.job.settings import SeriesNames
from scenarios.portfolio.fx_market import named_pair
from scenarios.tables.headers import Layout
from scenarios.tables.reading import Reading
from scenarios.tables.table import Table
from scenarios.text import brief, fold, some

_MOST_NAMED = 3


@dataclass(frozen=True)
class SeriesSource:
    """The files that the job gives for its history or its fixings, and its names for their series."""

    folder: Path
    entries: Sequence[Path | NamedFrame]  # a path is a file or a pattern
    series: Mapping[str, SeriesNames]  # the job's [series]

    @property
    def name(self) -> str:
        return some((entry.name for entry in self.entries), _MOST_NAMED)


@dataclass(frozen=True)
class SeriesRows:
    """What those files hold."""

    name: str  # of the files, for messages
    rows: pd.DataFrame  # as rows.py describes them
    columns: set[str]  # the layout's that any file has
    others: list[str]  # the series that were passed over, having none of the job's names
    unreadable: list[str]  # why each file that was passed over could not be read


def read_series(
    source: SeriesSource,
    layout: Layout,
    underlyings: pd.Index,
    reading: Reading,
    *,
    pairs: Mapping[str, Pair],
    only_underlying: str,
) -> SeriesRows:
    """Read every file. The ECB's rates give any of the `pairs` that has no rows of its own.

    `only_underlying` is the underlying of a lone file that names none, or empty text.
    """
    named = [series for given in source.series.values() for series in given.model_dump().values() if series]
    names = Names([*underlyings, *named])
    files = list(series_files(source.folder, source.entries, names))
    if len(files) > 1:  # one of them may hold only vols, rates or splits
        others_too = tuple(name for name in (*layout.numbers, *SPLIT_COLUMNS) if name not in RANGE)
        layout = replace(layout, stand_ins={price_column(layout): others_too})

    frames, others, unreadable = [], [], []
    columns: set[str] = set()
    if len(files) > 1:
        only_underlying = ""
    for found in files:
        try:
            for table, passed_over in open_tables(found, layout, names, reading, only_underlying):
                others += passed_over
                if table is not None:
                    frames.append(read_rows(table))
                    columns |= table.columns.keys()
        except InputError as error:
            if found.is_named or len(files) == 1 or names.find(found.title):
                raise
            unreadable.append(str(error))
    if unreadable:
        reading.warn(
            f"of {source.name}, what cannot be read is passed over: {some(unreadable, _MOST_NAMED, limit=200)}"
        )

    rows = pd.concat(frames or [read_rows(Table.empty(layout, reading))], ignore_index=True)
    rows["name"] = _in_the_jobs_names(rows["written"], names)
    rows = _with_named_series(rows, source.series, layout)
    rows = pd.concat([rows, *_ecb_crosses(rows, pairs, price_column(layout))], ignore_index=True)
    columns |= {quote for quote in quotes_of(layout) if rows[quote].notna().any()}
    return SeriesRows(source.name, rows, columns, others, unreadable)


def _in_the_jobs_names(written: pd.Series, names: Names) -> pd.Series:
    """Translate the written names. A vendor's symbol, such as AAPL.US, serves only a name with no rows of its own."""
    distinct = written.unique()
    own = {text: names.own(text) for text in distinct}
    taken = {*own.values(), *distinct}
    symbols = {text: names.find(text) for text in distinct if not own[text]}
    translated = {text: text if name is None or name in taken else name for text, name in symbols.items()}
    return written.map(own | translated).astype("str")


def _with_named_series(rows: pd.DataFrame, series: Mapping[str, SeriesNames], layout: Layout) -> pd.DataFrame:
    """Copy each series that [series] names to its underlying, in place of that quote of the underlying's own."""
    price = price_column(layout)
    quotes = quotes_of(layout)
    copies = []
    for name, given in series.items():
        for quote, source in given.model_dump(exclude_none=True).items():
            column = price if quote == "spot" else quote
            copy = rows[rows["name"] == source]
            if column not in quotes or copy.empty or fold(source) == fold(name):
                continue
            if column != price:
                # A vol index is in points, and FRED's and the Treasury's rates are in per cent.
                is_fraction = copy[f"{price}_has_unit"] | (column == "vol" and copy[price].median() < 1)
                values = copy[price].where(is_fraction, copy[price] / 100)
                blanks = dict.fromkeys([*quotes, "plain"], np.nan)
                copy = copy.assign(**blanks | {column: values, f"{column}_has_unit": True})
            copies.append((name, column, copy.assign(name=name)))
    for name, column, _ in copies:
        rows.loc[rows["name"] == name, column] = np.nan
    return pd.concat([rows, *(copy for _, _, copy in copies)], ignore_index=True)


def _ecb_crosses(rows: pd.DataFrame, pairs: Mapping[str, Pair], price: str) -> Iterator[pd.DataFrame]:
    """Yield the rows of each pair that has none, as the ratio of two ECB rates, which are fixed at one moment."""
    keys = [text for text in rows["written"].unique() if is_ecb_key(text)]
    if not keys:
        return
    of_ecb = rows[rows["written"].isin(keys) & (rows["day"] != NO_DATE)]
    per_euro = {
        pair.domestic: rates
        for name, rates in of_ecb.groupby("name")
        if (pair := as_pair(name) or named_pair(name))
    }
    served = {named_pair(name) for name in rows["name"].unique()}
    for name, pair in pairs.items():
        if pair in served or pair.inverse in served or not per_euro.keys() >= set(pair):
            continue
        divisor = per_euro[pair.foreign].drop_duplicates("day").set_index("day")
        cross = per_euro[pair.domestic]
        cross = cross[cross["day"].isin(divisor.index)]
        divisor = divisor.loc[cross["day"]].set_axis(cross.index)
        ratio = cross[price] / divisor[price]
        fault = cross["fault"].where(cross["fault"] != "", divisor["fault"])
        yield cross.assign(name=name, written=brief(name), fault=fault, plain=ratio, **{price: ratio})
