"""Reading the fixings, from tables or from ORE's file."""

from dataclasses import dataclass, field, replace

import pandas as pd

from pricing.faults import NO_DATE, Fault
from pricing.market.calendar import day_number
from pricing.market.fixings import Fixings
from pricing.market.quote_ranges import quote_faults
from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.inputs.fixings import adjustments
from scenarios.inputs.fixings import sources as fixing_sources
from scenarios.inputs.fixings.adjustments import PRICES, Split
from scenarios.inputs.fixings.names import find_series
from scenarios.inputs.market.reader import MarketFile
from scenarios.inputs.ore.fixings_file import read_fixings_file
from scenarios.inputs.ore.trade import DECIMALS, MINOR_UNITS
from scenarios.inputs.series import actions
from scenarios.inputs.series import rows as series_rows
from scenarios.inputs.series.layout import ADJUSTED_HEADERS, FALLBACKS, PRICE_FALLBACKS
from scenarios.inputs.series.source import SeriesSource, read_series
from scenarios.portfolio.market_data import FIXING_COLUMNS, TABLES, in_order
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout
from scenarios.tables.reading import Reading
from scenarios.tables.table import Table
from scenarios.text import counted, some

LAYOUT = Layout(
    kind="fixings",
    required=("date", "underlying", "close"),
    columns={
        "date": "day fixing_date",
        "underlying": UNDERLYING_HEADERS,
        "close": "fixing spot",
        "high": "",
        "low": "",
        **dict.fromkeys(actions.HEADERS, ""),
    },
    fallbacks=FALLBACKS
    | actions.HEADERS
    | {"close": PRICE_FALLBACKS, "high": "najwyzszy px_high", "low": "najnizszy px_low"},
    numbers=("close", "high", "low"),
    dates=("date",),
    read_headerless=read_fixings_file,
)
_DAYS_KEPT = 400
_ONE_FIXING = ["underlying", "source", "day"]
_ROUNDING = 1e-6  # Yahoo keeps a high in single precision, so it may fall this far short of its close


@dataclass(frozen=True)
class FixingsFile:
    """What was read of the fixings, up to as_of. The tables have the columns of series/rows.py."""

    name: str
    rows: pd.DataFrame  # one for each `underlying` and day, in the market's terms and in today's shares
    bad: pd.DataFrame  # by `underlying`; they matter only to the trades that read them
    unknown: pd.DataFrame  # the rows that serve no underlying
    others: list[str]  # the series that serve none
    splits: dict[str, list[Split]] = field(default_factory=dict)  # by underlying, in order
    days_without_split: dict[str, Integers] = field(default_factory=dict)  # where a file says so
    adjusted: list[str] = field(default_factory=list)  # the underlyings whose dividends cannot be put back

    def unreadable_splits(self) -> pd.DataFrame:
        """The bad rows that tell of a split, but whose ratio or date cannot be read."""
        if "split_ratio" not in self.bad:
            return self.bad[:0]
        lacks_date = (self.bad["day"] == NO_DATE) & (abs(self.bad["split_ratio"] - 1) > 0)
        return self.bad[lacks_date | self.bad["fault"].astype("str").str.startswith(actions.SPLIT_COLUMNS)]

    def add_split(self, underlying: str, split: Split) -> None:
        """Restate the fixings, in place, for a split that the files do not state."""
        is_earlier = (self.rows["underlying"] == underlying) & (self.rows["day"] < split.day)
        self.rows.loc[is_earlier, PRICES] /= split.ratio
        self.splits[underlying] = sorted([*self.splits.get(underlying, []), split])

    def splits_table(self) -> pd.DataFrame:
        """The splits as MarketData has them, with the days on which a file says that there was none."""
        rows = [(name, *split) for name, splits in self.splits.items() for split in splits]
        rows += [(name, day, 1.0) for name, days in self.days_without_split.items() for day in days.tolist()]
        return in_order("splits", pd.DataFrame(rows, columns=TABLES["splits"]))

    def with_splits(self, table: pd.DataFrame) -> "FixingsFile":
        """Undo `splits_table`, for fixings that have been restated already."""
        is_split = table["ratio"] != 1
        splits = {
            name: [*map(Split, rows["day"].tolist(), rows["ratio"].tolist())]
            for name, rows in table[is_split].groupby("underlying")
        }
        denials = {name: days.to_numpy() for name, days in table[~is_split].groupby("underlying")["day"]}
        return replace(self, splits=splits, days_without_split=denials)

    def recent(self, day: int) -> pd.DataFrame:
        """Return the fixings that a cube keeps, so that `explain` can settle what expired since an earlier one."""
        kept = self.rows[self.rows["day"] >= day - _DAYS_KEPT]
        return kept[FIXING_COLUMNS].reset_index(drop=True)

    def by_underlying(self, *, since_last_split: bool = False) -> dict[str, Fixings]:
        rows = self.rows.rename(columns={"day": "days"})
        if since_last_split and self.splits:
            last_split = rows["underlying"].map(
                {name: splits[-1].day for name, splits in self.splits.items()}
            )
            rows = rows[~(rows["days"] < last_split)]
        return {
            underlying: Fixings._make(series[name].to_numpy() for name in Fixings._fields)
            for underlying, series in rows.groupby("underlying")
        }


def read_fixings(source: SeriesSource, market: MarketFile, book: Table, reading: Reading) -> FixingsFile:
    """Read the fixings up to as_of.

    The book's trades choose among ORE's sources, and one that the fixings cannot serve is rejected in `book`.
    """
    quotes = market.data.quotes
    currencies = quotes["currency"].reindex(market.problems.index, fill_value="")
    traded = book.column("underlying").texts.to_pylist()
    only_underlying = traded[0] if len(traded) == 1 else ""
    found = read_series(
        source,
        LAYOUT,
        currencies.index,
        reading,
        pairs=market.fx_market.pairs,
        only_underlying=only_underlying,
    )
    if found.rows.empty and found.others and len(source.entries) == 1 and len(found.others) == 1:
        cure = "or head the prices with its name"
        if found.others[0]:  # a DataFrame has no title to go by
            cure = f"name the file for one, or give {some(found.others)} to one under [series] in the job"
        raise InputError(
            f"{found.name} does not say which underlying its prices are of; add an underlying column, {cure}"
        )
    rows = _checked(found.rows[found.rows["earliest"] <= day_number(reading.as_of)].copy())
    series = find_series(rows["name"], currencies)
    unknown = rows[~rows["name"].isin(series["name"])]
    rows = _without_repeats(rows.merge(series, on="name"), reading)

    valid = rows[(rows["fault"] == "") & rows["close"].notna()]
    has_range = valid["range_fault"] == ""
    valid = valid.assign(high=valid["high"].where(has_range), low=valid["low"].where(has_range))
    fixings = _by_day(_in_the_markets_terms(valid))
    if fixings["is_index"].any():
        trades = fixing_sources.trades_with_a_past(book, currencies)
        fixing_sources.refuse_other_units(fixings, quotes["spot"], trades, book)
        fixings = fixing_sources.keep_one_source(fixings, trades, book, found.name)
    bad = _bad_rows(rows, fixings, nameless=unknown[unknown["written"] == ""], underlyings=quotes.index)
    others = [*unknown["written"].unique(), *found.others]
    splits, days_without_split = {}, {}
    if "split_ratio" in found.rows:
        stated = found.rows.merge(find_series(found.rows["name"], currencies), on="name")
        shares = quotes["spot"].drop(list(market.fx_market.pairs), errors="ignore")
        splits = adjustments.restate(fixings, stated, shares, day_number(reading.as_of))
        denials = stated[stated["split_ratio"] == 1].groupby("underlying")["day"]
        days_without_split = {name: days.to_numpy() for name, days in denials}
    adjusted = _read_as_adjusted(rows, market, reading)
    return FixingsFile(found.name, fixings, bad, unknown, others, splits, days_without_split, adjusted)


def _read_as_adjusted(rows: pd.DataFrame, market: MarketFile, reading: Reading) -> list[str]:
    """List the underlyings whose close is an adjusted one, by the job's [columns], with no dividends to put back."""

    def is_mapped(file: str) -> bool:
        headers = reading.for_file(LAYOUT.kind, file).headers
        return "close" in LAYOUT.named_by(ADJUSTED_HEADERS.split(), headers)

    is_adjusted = rows["file"].isin(list(filter(is_mapped, rows["file"].unique())))
    if "deducted" in rows:
        is_adjusted &= rows["deducted"].isna()
    return [name for name in rows["underlying"][is_adjusted].unique() if name not in market.fx_market.pairs]


def _checked(rows: pd.DataFrame) -> pd.DataFrame:
    """Give a fault to each row with an impossible price, and keep each close within its day's range."""
    series_rows.note_units(rows, LAYOUT.numbers)
    levels = {name: rows[name].to_numpy() for name in LAYOUT.numbers}
    for fault in quote_faults(levels):
        series_rows.note(rows, fault)
    close = levels["close"]
    high_is_below = levels["high"] < close * (1 - _ROUNDING)
    low_is_above = levels["low"] > close * (1 + _ROUNDING)
    series_rows.note(rows, Fault(high_is_below, "high", "is {value}, below the close"))
    series_rows.note(rows, Fault(low_is_above, "low", "is {value}, above the close"))
    return rows.assign(high=rows["high"].clip(lower=rows["close"]), low=rows["low"].clip(upper=rows["close"]))


def _without_repeats(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Give a fault to a second value for one day. But in ORE's files keep the first, as ORE does."""
    same_fixing = [*_ONE_FIXING, "is_alias", "inverted", "quote"]
    repeated = rows["is_index"] & rows.duplicated(same_fixing) & (rows["fault"] == "")
    differing = rows[repeated & ~rows.duplicated([*same_fixing, "close"])].drop_duplicates(["file", "row"])
    if len(differing):
        first = differing.iloc[0]
        reading.warn(
            f"{first['file']} row {first['row']} gives an index a second value for one day; the first is used "
            f"({counted(len(differing), 'such row')})"
        )
    rows = rows[~repeated].copy()
    for quote in LAYOUT.numbers:
        series_rows.note_second_values(rows, same_fixing, quote)
    return rows


def _bad_rows(
    rows: pd.DataFrame, used: pd.DataFrame, nameless: pd.DataFrame, underlyings: pd.Index
) -> pd.DataFrame:
    """Return the faulty rows of the sources in use. One with no name counts for each underlying that lacks its day."""
    bad = rows[(rows["fault"] != "") | (rows["range_fault"] != "")]
    source = bad["underlying"].map(used.groupby("underlying")["source"].first())
    possible_owners = nameless.merge(pd.DataFrame({"underlying": underlyings}), how="cross")
    key = ["underlying", "day"]
    has_that_day = pd.MultiIndex.from_frame(possible_owners[key]).isin(pd.MultiIndex.from_frame(used[key]))
    is_of_used_source = source.isna() | (bad["source"] == source)
    return pd.concat([bad[is_of_used_source], possible_owners[~has_that_day]], ignore_index=True)


def _in_the_markets_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row a low and a high, in the unit and the direction of its underlying's spot."""
    prices = rows[["close", "low", "high"]]
    prices = prices.mask(rows["to_minor_units"], (prices * MINOR_UNITS).round(DECIMALS), axis="index")
    low = prices["low"].fillna(prices["close"])
    high = prices["high"].fillna(prices["close"])
    close = prices["close"].where(rows["quote"] == "close")  # ORE has lows and highs as indices of their own
    inverted = rows["inverted"]
    return rows.assign(
        close=close.mask(inverted, 1 / close),
        low=low.mask(inverted, 1 / high),
        high=high.mask(inverted, 1 / low),
    )


def _by_day(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each underlying, source and day. A pair's inverse fills only the days that it lacks itself."""
    preferred = rows.sort_values(["is_alias", "inverted"]).drop_duplicates([*_ONE_FIXING, "quote"])
    combined = {"close": "first", "low": "min", "high": "max", "is_index": "any"}
    combined |= dict.fromkeys(["file", "row", "written"], "first")
    return preferred.groupby(_ONE_FIXING).agg(combined).reset_index()
