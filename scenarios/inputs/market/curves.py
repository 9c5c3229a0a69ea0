"""The curves table: zero curves by currency, and dividend curves by underlying, as yields or as forwards."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.curves.cash_dividends import NO_DIVIDENDS
from pricing.market.curves.curve import Curve, flat_curve
from pricing.market.fx.forward_points import implied_yields, point_size
from pricing.market.fx.pairs import as_pair
from pricing.market.quote_ranges import LARGEST_RATE, price_fault, quote_faults
from pricing.numerics.jit import Flags, Floats
from scenarios.inputs.market import shared_columns, treasury
from scenarios.inputs.market.shared_columns import EXPIRY, OWNERS
from scenarios.portfolio.market_data import dividends_to_come, empty_table, in_order
from scenarios.tables.headers import Layout, find_names
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source, name_of, open_raw_table
from scenarios.tables.table import Table

LAYOUT = Layout(
    kind="curves",
    required=("expiry", "rate"),
    columns={
        **OWNERS,
        **EXPIRY,
        "rate": "zero zero_rate yield",
        "forward": "forward_price fwd_price outright forward_outright fwd_outright fwd forwards",
        "points": "forward_points fwd_points swap_points fwd_pts pts pips point",
    },
    stand_ins={"rate": ("forward", "points")},
    numbers=("rate", "forward", "points"),
    dates=("expiry",),
)
# Where a row has both a rate and a forward, they may differ by this share of the forward, to allow for rounding.
_SAME_FORWARD = 5e-4


@dataclass(frozen=True)
class CurvesFile:
    """What was read of the curves. The defaults are those of a job that has none."""

    rows: pd.DataFrame = field(default_factory=lambda: empty_table("curves"))  # as MarketData has them
    # Under rate and under dividend: the underlyings for which a curve replaces that flat quote.
    covered: dict[str, set[str]] = field(default_factory=lambda: {"rate": set(), "dividend": set()})
    unusable: dict[str, str] = field(default_factory=dict)  # by underlying: the first bad row that it needs
    # By pair: its first currency's curve, where that is not used because the pair has a dividend of its own.
    overruled: dict[str, Curve] = field(default_factory=dict)
    table: Table | None = None
    pillars: pd.DataFrame = field(default_factory=pd.DataFrame)  # the `rows`, with `at` and `currency` too


def read_curves(
    source: Source, underlyings: pd.DataFrame, dividends: pd.DataFrame, reading: Reading
) -> CurvesFile:
    """Read the curves of the market's underlyings.

    `underlyings` is by name. It has each one's `currency`, whether the market `gives_dividend`, and its
    `spot` and flat `rate`, which are NaN where blank or bad. `dividends` are as MarketData has them.
    """
    table = _open_curves(source, reading)
    shared_columns.refuse_if_empty(table)
    currencies = underlyings["currency"]
    rows = shared_columns.with_position_and_currency(table, _read_rows(table, underlyings))
    copies = _copied_zero_rates(table, rows)
    used = shared_columns.assign_to_underlyings(table, rows, currencies)
    used = used[~used["at"].isin(copies)].reset_index(drop=True)
    rows = rows.drop(copies)

    # A forward becomes the dividend yield that it implies.
    implied = _with_implied_yields(table, used, underlyings, dividends)
    _note_unlikely_forwards(table, used, implied)
    used["zero"] = implied

    # A pair's foreign rate is its first currency's curve, unless the pair has a dividend of its own.
    foreign = _foreign_curves(rows[rows["quote"] == "rate"], currencies)
    with_own_curve = used["underlying"][used["quote"] == "dividend"]
    with_flat_dividend = underlyings.index[underlyings["gives_dividend"]]
    is_overruled = foreign["underlying"].isin([*with_own_curve, *with_flat_dividend])
    overruled = _sound_curves(foreign[is_overruled], table)
    used = pd.concat([used, foreign[~is_overruled]])
    compared = foreign[foreign["underlying"].isin(overruled)]
    unused = rows[~rows["at"].isin([*used["at"], *compared["at"]])]
    shared_columns.warn_of_unused(table, unused)

    unusable = shared_columns.pairs_quoted_inversely(table, unused, used, underlyings.index)
    unusable |= shared_columns.first_problems(table, used)
    covered = {quote: set(used["underlying"][used["quote"] == quote]) for quote in ("rate", "dividend")}
    # A forward implies no dividend where the market's own row is bad, and that row's problem is the one to show.
    usable = used[~used["underlying"].isin(unusable) & used["zero"].notna()]
    return CurvesFile(
        rows=in_order("curves", usable),
        covered=covered,
        unusable=unusable,
        overruled=overruled,
        table=table,
        pillars=usable,
    )


def _open_curves(source: Source, reading: Reading) -> Table:
    """Open a table of curves, or the US Treasury's table of par yields as one."""
    reading = reading.for_file(LAYOUT.kind, name_of(source))

    def header_score(cells: Sequence[str]) -> int:
        if treasury.is_treasury_header(cells):
            return len(LAYOUT.columns)
        return LAYOUT.header_score(cells, reading.headers)

    raw = open_raw_table(source, LAYOUT, reading, header_score)
    if treasury.is_treasury_header(raw.headers):
        return Table(treasury.as_zero_curve(raw, reading), LAYOUT, replace(reading, headers={}))
    return Table(raw, LAYOUT, reading)


def _read_rows(table: Table, underlyings: pd.DataFrame) -> pd.DataFrame:
    """Each row's expiry, its `quote` (rate or dividend), and its zero rate, its forward price or both."""
    table.require("expiry")
    is_dividend = ~table.blank("underlying")
    rows = shared_columns.read_expiries(table).assign(quote=np.where(is_dividend, "dividend", "rate"))
    shared_columns.note_expired(table, rows["years"].to_numpy() <= 0)
    cause = "must be given for a zero curve, or else underlying for a dividend curve, but not both"
    table.note(Fault(is_dividend != table.blank("currency"), "currency", cause))
    shared_columns.note_repeats(table, shared_columns.flag_repeats(table, rows[["quote", "years"]]), "expiry")

    has_forward = ~table.blank("forward") | ~table.blank("points")
    by_forward = has_forward & table.blank("rate")
    cause = "is empty; a forward or points can stand in for it only on a row that names an underlying"
    table.note(Fault(by_forward & ~is_dividend, "rate", cause))
    may_have_forward = "forward" in table or "points" in table
    cause = "is empty, and the row has no forward or points either" if may_have_forward else "is empty"
    table.note(Fault(table.blank("rate") & ~by_forward, "rate", cause))
    zero = table.numbers("rate", percent=True)
    for fault in quote_faults({"rate": zero}):
        table.note(fault._replace(rows=fault.rows & ~by_forward))
    return rows.assign(zero=zero, forward=_forwards(table, has_forward & is_dividend, underlyings))


def _copied_zero_rates(table: Table, rows: pd.DataFrame) -> pd.Index:
    """The rows that repeat a zero rate, as when one curve is given under both GBP and GBX.

    A repeat with another rate is noted as a fault.
    """
    is_zero_rate = (rows["quote"] == "rate") & ~table.faulty()
    zero_rates = rows[is_zero_rate]
    copies = zero_rates.index[zero_rates.duplicated(["currency", "years", "zero"])]
    repeats = zero_rates.index[zero_rates.duplicated(["currency", "years"])].difference(copies)
    cause = "is {value}, for which an earlier row has another rate; a minor unit shares its currency's curve"
    table.note(Fault(rows.index.isin(repeats), "expiry", cause))
    return copies


def _forwards(table: Table, wanted: Flags, underlyings: pd.DataFrame) -> Floats:
    """The forward price of each wanted row, given outright or as points. NaN in the others."""
    if not wanted.any():
        return np.full(len(table), np.nan)
    outright = table.numbers("forward", excused=~wanted)
    fault = price_fault("forward", outright)
    table.note(fault._replace(rows=fault.rows & wanted & ~table.blank("forward")))

    known = {*table.text("currency").str.upper(), *underlyings["currency"]}
    pairs = (as_pair(name, known) for name in underlyings.index)
    sizes = [point_size(pair) if pair else np.nan for pair in pairs]
    places = find_names(underlyings.index, table.text("underlying"))
    size = np.append(sizes, np.nan)[places]  # an unknown name is −1, and takes the NaN
    spot = np.append(underlyings["spot"], np.nan)[places]
    by_points = spot + size * table.numbers("points", excused=~wanted)

    needs_points = wanted & table.blank("forward")
    cause = "is {value}, but only a currency pair has forward points; give the forward as a price"
    table.note(Fault(needs_points & np.isnan(size), "points", cause))
    cause = "is {value}, which leaves no positive forward"
    table.note(Fault(needs_points & (by_points <= 0), "points", cause))
    cause = "is {value}, which added to the spot is not this row's forward; give one of the two"
    table.note(Fault(wanted & (abs(outright - by_points) > size), "points", cause))
    forward = np.where(needs_points, by_points, outright)
    return np.where(wanted & ~table.faulty(), forward, np.nan)


def _with_implied_yields(
    table: Table, used: pd.DataFrame, underlyings: pd.DataFrame, dividends: pd.DataFrame
) -> Floats:
    """The rows' zero rates, with the yield that each forward implies beside its underlying's other quotes."""
    zero = used["zero"].to_numpy(copy=True)
    with_forwards = used["underlying"][used["forward"].notna()]
    by_forward = used[used["underlying"].isin(with_forwards)]
    zero_curves = _sound_curves(by_forward[by_forward["quote"] == "rate"], table)
    cash = dividends_to_come(dividends, day_number(table.reading.as_of), underlyings.index)
    pillars = by_forward[(by_forward["quote"] == "dividend") & ~table.faulty()[by_forward["at"]]]
    for name, rows in pillars.sort_values("years").groupby("underlying"):
        spot, flat_rate = underlyings.at[name, "spot"], underlyings.at[name, "rate"]
        if np.isnan(spot) or (name not in zero_curves and np.isnan(flat_rate)):
            continue
        zero[rows.index] = implied_yields(
            spot,
            zero_curves.get(name) or flat_curve(flat_rate),
            cash.get(underlyings.index.get_loc(name), NO_DIVIDENDS),
            years=rows["years"].to_numpy(),
            forwards=rows["forward"].to_numpy(),
            yields=rows["zero"].to_numpy(),
        )
    return zero


def _note_unlikely_forwards(table: Table, used: pd.DataFrame, implied: Floats) -> None:
    """Note each forward whose `implied` yield is absurd, or is not the rate that its own row gives."""

    def rows_of(chosen: Flags) -> Flags:
        return table.flags_at(used["at"][chosen & used["forward"].notna()].to_numpy(np.int64))

    too_far = rows_of(abs(implied) > LARGEST_RATE)
    cause = "is {value}, so far from the spot that the yield would be beyond ±100% a year"
    by_points = table.blank("forward")
    table.note(Fault(too_far & ~by_points, "forward", f"{cause}; it must be a price, not points"))
    table.note(Fault(too_far & by_points, "points", f"{cause}; a point is 0.0001, or 0.01 of a yen"))
    contradicts_rate = rows_of(abs(implied - used["zero"]) * used["years"] > _SAME_FORWARD) & ~too_far
    cause = "is {value}, which is not the yield that this row's forward implies; give one of the two"
    table.note(Fault(contradicts_rate, "rate", cause))


def _foreign_curves(zero_curves: pd.DataFrame, currencies: pd.Series) -> pd.DataFrame:
    """For each currency pair, the rows of its first currency's curve, as a dividend curve.

    A pair that is priced in that currency gets none: the curve is its own rate already.
    """
    known = {*zero_curves["currency"], *currencies}
    pairs = ((name, as_pair(name, known)) for name in currencies.index)
    foreign = pd.DataFrame(
        [(name, pair.foreign) for name, pair in pairs if pair and pair.foreign != currencies[name]],
        columns=["underlying", "currency"],
        dtype="str",
    )
    return zero_curves.merge(foreign, on="currency").assign(quote="dividend")


def _sound_curves(rows: pd.DataFrame, table: Table) -> dict[str, Curve]:
    """A Curve for each underlying whose rows have no fault."""
    faulty = table.faulty()
    return {
        name: Curve(curve["years"], curve["zero"])
        for name, curve in rows.groupby("underlying")
        if not faulty[curve["at"]].any()
    }
