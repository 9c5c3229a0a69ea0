"""Named stresses, from the job and from a table, with overrides for the trades that they select."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.numerics.jit import Flags
from scenarios.errors import InputError
from scenarios.inputs import vocabulary
from scenarios.inputs.book import Book
from scenarios.job.settings import SHOCK_RANGES, Moves, Override, Stress, shock_rule
from scenarios.shocks.sets import DAYS, FIELDS, RATE, SPOT, VOL, VOL_SCALE, ShockSet
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, squash
from scenarios.tables.table import Reading, Source, read_table
from scenarios.text import brief, fold, some, suggestion

_SHIFTS = ("absolute", "relative")
LAYOUT = Layout(
    kind="stresses",
    required=("name",),
    columns={
        "name": "stress scenario",
        "spot": "spot_shock",
        "vol": "vol_shock volatility",
        "rate": "rate_shock",
        "days": "",
        "vol_shift": "",
        "underlying": UNDERLYING_HEADERS,
    },
    numbers=("spot", "vol", "rate", "days"),
)
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


def read_stresses(source: Source, reading: Reading) -> list[Stress]:
    """A row that selects nothing is the stress itself; the others with its name are its overrides."""
    table = read_table(source, LAYOUT, reading)
    table.require("name")
    moves: dict[str, Any] = {name: table.numbers(name, percent=name != "days") for name in LAYOUT.numbers}
    for name, (low, high) in SHOCK_RANGES.items():
        table.note(
            Fault((moves[name] <= low) | (moves[name] >= high), name, f"is {{value}}; {shock_rule(name)}")
        )
    days = np.nan_to_num(moves["days"])
    table.note(
        Fault(
            (days < 0) | (days % 1 != 0) | (days > 36_500),
            "days",
            "is {value}; it must be a whole number of days from 0",
        )
    )
    shifts = table.choices("vol_shift", {name: code for code, name in enumerate(_SHIFTS)}.get, _SHIFTS)
    selectors = pd.DataFrame(
        {"underlying": table.text("underlying")}
        | {name: column.strings() for name, column in table.labels.items() if squash(name) not in _REMARKS}
    )
    names, whole = table.text("name"), (selectors == "").all(axis=1).to_numpy()
    table.note(
        Fault(
            whole & names.where(whole).duplicated().to_numpy(),
            "name",
            "is {value} again, with nothing selected",
        )
    )
    table.refuse_if_faulty()
    if not len(table):
        raise InputError(f"{table.name} has no stresses")

    found: dict[str, dict[str, Any]] = {}
    for i, (name, selected) in enumerate(zip(names, selectors.to_dict("records"), strict=True)):
        given = {
            key: (int if key == "days" else float)(values[i])
            for key, values in moves.items()
            if not np.isnan(values[i])
        }
        fields = given | ({"vol_shift": _SHIFTS[shifts[i]]} if shifts[i] >= 0 else {})
        stress = found.setdefault(name, {"name": name, "override": []})
        if whole[i]:
            stress.update(fields)
        else:
            stress["override"].append(
                Override.model_validate({key: value for key, value in selected.items() if value} | fields)
            )
    return [Stress(**stress) for stress in found.values()]


class _Selector:
    """Matches overrides against a book, in any letter case."""

    def __init__(self, book: Book) -> None:
        texts = [
            name
            for name in book.trades
            if book.trades[name].dtype in ("str", "category") and name not in ("message", "fx_underlying")
        ]
        self.columns = {name: book.labels[name] for name in book.labels} | {
            name: book.trades[name] for name in texts
        }
        self._coded: dict[str, tuple[np.ndarray, pd.Index]] = {}

    def column(self, stress: str, key: str) -> str:
        found = [name for name in self.columns if name == key] or [
            name for name in self.columns if squash(name) == squash(key)
        ]
        if not found:
            hint = suggestion(key, [*self.columns, *Moves.model_fields])
            raise InputError(
                f"stress {brief(stress)}: an override has {brief(key)}, which is no shock and no column "
                f"of the book{hint}"
            )
        return found[0]

    def matches(self, name: str, wanted: object, among: pd.Series | None = None) -> Flags:
        values = [fold(str(value)) for value in (wanted if isinstance(wanted, list) else [wanted])]
        if name in vocabulary.READERS:
            codes = {vocabulary.READERS[name](squash(value)) for value in values}
            values = [
                word
                for word in self.columns[name].unique()
                if word and vocabulary.READERS[name](squash(word)) in codes
            ]
        key = name if among is None else ""
        if key not in self._coded:
            self._coded[key] = pd.factorize(self.columns[name] if among is None else among)
        rows, distinct = self._coded[key]
        return np.array([fold(text) in values for text in distinct])[rows]


def stress_set(stresses: Sequence[Stress], book: Book, warn: Callable[[str], None]) -> ShockSet:
    """Each trade appears twice while matching: as itself, and as the underlying that converts its currency."""
    if repeated := [name for name, count in Counter(stress.name for stress in stresses).items() if count > 1]:
        raise InputError(f"more than one stress is named {some(repeated)}")
    selector, overrides = (
        _Selector(book),
        [(stress, override) for stress in stresses for override in stress.override],
    )
    converts_itself = (book.trades["fx_underlying"] == book.trades["underlying"]).to_numpy()
    rows, patterns = np.zeros(2 * len(book), np.int64), np.zeros((1, 0), bool)
    for stress, override in overrides:
        wanted = {
            selector.column(stress.name, key): value for key, value in (override.model_extra or {}).items()
        }
        if not wanted:
            raise InputError(
                f"stress {brief(stress.name)}: an override must select trades, by underlying or another column"
            )
        own = np.logical_and.reduce([selector.matches(name, value) for name, value in wanted.items()])
        as_fx = own & converts_itself
        if list(wanted) == ["underlying"]:
            as_fx = selector.matches("underlying", wanted["underlying"], book.trades["fx_underlying"])
        if not (own | as_fx).any():
            warn(
                f"stress {brief(stress.name)}: the override for "
                f"{some(f'{k} = {v}' for k, v in wanted.items())} selects no trade"
            )
        rows, kinds = pd.factorize(2 * rows + np.concatenate([own, as_fx]), sort=True)
        patterns = np.column_stack([patterns[kinds // 2], kinds % 2 == 1])

    shocks, selected = np.zeros((FIELDS, len(patterns), len(stresses))), iter(patterns.T)
    for k, stress in enumerate(stresses):
        moves = np.zeros((len(patterns), 5))
        layers: list[tuple[Any, Moves]] = [(slice(None), stress)]
        for where, given in layers + [(next(selected), override) for override in stress.override]:
            relative = None if given.vol_shift is None else given.vol_shift == "relative"
            for field, value in enumerate((given.spot, given.vol, given.rate, given.days, relative)):
                if value is not None:
                    moves[where, field] = value
        spot, vol, rate, days, scales = moves.T
        shocks[[SPOT, VOL, VOL_SCALE, RATE, DAYS], :, k] = spot, vol * (1 - scales), vol * scales, rate, days
    names = np.array([stress.name for stress in stresses], object)
    found = ShockSet("stress", {"scenario": names}, shocks, rows[: len(book)], rows[len(book) :])
    _warn_of_split_rates(found, book, warn)
    return found


def _warn_of_split_rates(stresses: ShockSet, book: Book, warn: Callable[[str], None]) -> None:
    """An override by label can move the trades on an exchange rate one way, and conversion at it another."""
    traded, converting = (
        pd.DataFrame({"name": book.trades[column], "row": rows}).drop_duplicates()
        for column, rows in (("underlying", stresses.rows), ("fx_underlying", stresses.fx_rows))
    )
    for (name, row), pairs in converting.merge(traded, on="name").groupby(["name", "row_x"]):
        split = (stresses.shocks[SPOT, pairs["row_y"]] != stresses.shocks[SPOT, row]).all(axis=0)
        if name and split.any():
            warn(
                f"stress {some(stresses.axes['scenario'][split])}: {brief(name)} moves by one amount for its own "
                "trades and by another as fx; an override by underlying alone moves both"
            )
