"""Named stresses, with overrides for the trades that they select."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.market.shock import Shock
from pricing.numerics.jit import Flags
from scenarios.errors import InputError
from scenarios.job.settings import Moves, Override, Stress
from scenarios.portfolio.book import Book
from scenarios.portfolio.vocabulary import CHOICE_READERS
from scenarios.shocks.names import AXES, STRESS
from scenarios.shocks.sets import ShockSet
from scenarios.tables.headers import squash
from scenarios.text import brief, fold, some, suggestion

Warn = Callable[[str], None]
[_AXIS] = AXES[STRESS]


def stress_set(stresses: Sequence[Stress], book: Book, warn: Warn) -> ShockSet:
    """The table has a row for each combination of overrides that selects some trade."""
    if repeated := [name for name, count in Counter(stress.name for stress in stresses).items() if count > 1]:
        raise InputError(f"more than one stress is named {some(repeated)}")

    # Each trade is listed twice: as itself, and as the underlying that converts its currency.
    selector = _Selector(book, warn)
    rows = np.zeros(2 * len(book), np.int64)
    selects = np.zeros((1, 0), bool)  # over (row, override)
    for stress in stresses:
        for override in stress.override:
            # Split each row into the trades that this override selects and those that it does not.
            rows, halves = pd.factorize(
                2 * rows + np.concatenate(selector.select(stress, override)), sort=True
            )
            earlier_rows, selected = np.divmod(halves, 2)
            selects = np.column_stack([selects[earlier_rows], selected.astype(bool)])

    ends = np.cumsum([len(stress.override) for stress in stresses])
    shocks = map(_shock, stresses, np.split(selects, ends[:-1], axis=1))
    table = Shock._make(np.column_stack(moves) for moves in zip(*shocks, strict=True))
    names = np.array([stress.name for stress in stresses], object)
    own_rows, fx_rows = np.split(rows, 2)
    found = ShockSet(STRESS, {_AXIS: names}, table, own_rows, fx_rows)
    _warn_of_split_rates(found, book, warn)
    return found


def _shock(stress: Stress, selects: Flags) -> Shock:
    """By row. The last override that selects a row wins, field by field."""

    def setting(name: str, default: object) -> np.ndarray:
        values = np.full(len(selects), getattr(stress, name) or default, object)
        for override, rows in zip(stress.override, selects.T, strict=True):
            if getattr(override, name) is not None:
                values[rows] = getattr(override, name)
        return values

    spot, vol, rate, days = (setting(name, 0.0).astype(float) for name in ("spot", "vol", "rate", "days"))
    relative = setting("vol_shift", "absolute") == "relative"
    return Shock(
        spot=spot,
        vol=np.where(relative, 0.0, vol),
        vol_scale=np.where(relative, vol, 0.0),
        rate=rate,
        dividend=np.zeros(len(selects)),
        days=days,
    )


class _Selected(NamedTuple):
    """By trade: whether an override moves its market, and whether it moves its fx."""

    market: Flags
    fx: Flags


class _Selector:
    """Matches overrides against a book's text columns, in any letter case."""

    def __init__(self, book: Book, warn: Warn) -> None:
        self._warn = warn
        texts = book.columns.select_dtypes(["str", "category"]).drop(columns=["message", "fx_underlying"])
        self._columns = dict(book.labels.items()) | dict(texts.items())
        self._factorised: dict[int, tuple[np.ndarray, pd.Index]] = {}
        self._fx_underlying = book.columns["fx_underlying"]
        self._converts_itself = (self._fx_underlying == book.columns["underlying"]).to_numpy()

    def select(self, stress: Stress, override: Override) -> _Selected:
        place = f"stress {brief(stress.name)}"
        wanted = {self._column(place, key): value for key, value in (override.model_extra or {}).items()}
        if not wanted:
            raise InputError(f"{place}: an override must select trades, by underlying or another column")
        market = np.logical_and.reduce(
            [self._matches(name, self._columns[name], wanted[name]) for name in wanted]
        )
        if list(wanted) == ["underlying"]:
            fx = self._matches("underlying", self._fx_underlying, wanted["underlying"])
        else:
            fx = market & self._converts_itself
        if not (market | fx).any():
            selection = some(f"{name} = {value}" for name, value in wanted.items())
            self._warn(f"{place}: the override for {selection} selects no trade")
        return _Selected(market, fx)

    def _column(self, place: str, key: str) -> str:
        if key in self._columns:
            return key
        for name in self._columns:
            if squash(name) == squash(key):
                return name
        hint = suggestion(key, [*self._columns, *Moves.model_fields])
        raise InputError(
            f"{place}: an override has {brief(key)}, which is no shock and no column of the book{hint}"
        )

    def _matches(self, name: str, column: pd.Series, wanted: object) -> Flags:
        """A term that is a choice matches by its meaning, so that `UO` selects up_out."""
        if id(column) not in self._factorised:
            self._factorised[id(column)] = pd.factorize(column)
        codes, texts = self._factorised[id(column)]
        values = [fold(str(value)) for value in (wanted if isinstance(wanted, list) else [wanted])]
        if read := CHOICE_READERS.get(name):
            meanings = {read(squash(value)) for value in values} - {None}
            return np.array([read(squash(text)) in meanings for text in texts])[codes]
        return np.array([fold(text) in values for text in texts])[codes]


def _warn_of_split_rates(stresses: ShockSet, book: Book, warn: Warn) -> None:
    """An override by label can move the trades on an exchange rate one way, and conversion at it another."""
    traded = pd.DataFrame({"name": book.columns["underlying"], "own_row": stresses.rows})
    converting = pd.DataFrame({"name": book.columns["fx_underlying"], "fx_row": stresses.fx_rows})
    both = converting.drop_duplicates().merge(traded.drop_duplicates(), on="name")
    spot = stresses.table.spot
    for (name, fx_row), pairs in both.groupby(["name", "fx_row"]):
        split = (spot[pairs["own_row"]] != spot[fx_row]).all(axis=0)
        if name and split.any():
            warn(
                f"stress {some(stresses.axes[_AXIS][split])}: {brief(name)} moves by one amount for its own "
                "trades and by another as fx; an override by underlying alone moves both"
            )
