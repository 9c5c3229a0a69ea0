"""Contract terms as a clean file would spell them, which is how the cube stores them, and back into codes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.columns import CURRENCY, TEXT, Columns, blank_code, currencies_of, years_to
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import Field, Kind
from pricing.contracts.schedule import AT_EXPIRY, MONITORING_NAMES, code_of_list
from pricing.faults import NO_DATE
from pricing.market.calendar import as_dates
from pricing.numerics.jit import Integers


def spelled(columns: Columns) -> dict[str, Any]:
    """Spell out each term's codes. Numbers and flags stay as they are, and a blank becomes empty text."""
    return {name: _spelled(field, columns[name], columns.date_lists) for name, field in FIELDS.items()}


def blank_terms(count: int) -> dict[str, Any]:
    """Return what `spelled` would give for so many trades that fill no term."""
    return {name: _spelled(field, np.full(count, blank_code(field)), {}) for name, field in FIELDS.items()}


def coded(terms: pd.DataFrame, day: int) -> Columns:
    """Undo `spelled`, for trades that are valued on this day. `terms` has their underlyings too."""
    values = {name: _coded(field, terms[name]) for name, field in FIELDS.items()}
    values["years"] = years_to(values["expiry"], day)
    values |= _currencies_by_trade(terms["underlying"])
    return Columns(FIELDS, values, date_lists(terms))


def _currencies_by_trade(underlyings: pd.Series) -> dict[str, np.ndarray]:
    """Return the two columns that say what each trade's underlying is priced in, and is a unit of."""
    codes, names = pd.factorize(underlyings)
    by_name = currencies_of(names, [""] * len(names))
    return {column: currencies[codes] for column, currencies in by_name.items()}


def date_lists(terms: pd.DataFrame) -> dict[int, Integers]:
    """Collect the lists of observation dates that these trades give, by monitoring code."""
    listed = [_listed_days(rule) for rule in terms["monitoring"].unique() if "-" in rule]
    return {code_of_list(days): days for days in listed}


def _listed_days(text: str) -> Integers:
    return np.array(text.split(), "M8[D]").astype(np.int64)


def spelled_choices(codes: Integers, choices: Sequence[str]) -> pd.Series:
    return pd.Series(pd.Categorical([*choices, ""]).take(codes))  # BLANK, −1, takes the last


def spelled_dates(days: Integers) -> pd.Series:
    codes, distinct = pd.factorize(days)
    return _categories(codes, ["" if day == NO_DATE else str(day.astype("M8[D]")) for day in distinct])


def day_numbers(dates: pd.Series) -> Integers:
    """Undo `spelled_dates`. Empty text gives NO_DATE."""
    return dates.to_numpy(object).astype("M8[D]").astype(np.int64)


def _categories(codes: Integers, texts: list[str]) -> pd.Series:
    return pd.Series(pd.Categorical(texts).take(codes))


def _spelled(field: Field, values: np.ndarray, listed: Mapping[int, Integers]) -> Any:
    match field.kind:
        case Kind.CHOICE:
            return spelled_choices(values, list(field.choices))
        case Kind.DATE:
            return spelled_dates(values)
        case Kind.MONITORING:
            names = {code: name for name, code in MONITORING_NAMES.items() if code != AT_EXPIRY}
            names |= {code: " ".join(map(str, as_dates(days))) for code, days in listed.items()}
            distinct, codes = np.unique(values, return_inverse=True)
            return _categories(codes, [names.get(rule, str(rule)) for rule in distinct])
        case Kind.CURRENCY:
            codes, distinct = pd.factorize(values.view(np.uint32))
            return _categories(codes, [code.decode() for code in distinct.view(CURRENCY)])
        case Kind.TEXT:
            is_filled = values != ""
            codes = np.zeros(len(values), np.int64)
            codes[is_filled], distinct = pd.factorize(values[is_filled].astype(object))
            return _categories(np.where(is_filled, codes, len(distinct)), [*distinct, ""])
    return values


def _coded(field: Field, values: pd.Series) -> np.ndarray:
    match field.kind:
        case Kind.CHOICE:
            return pd.Index(list(field.choices)).get_indexer(values)
        case Kind.DATE:
            return day_numbers(values)
        case Kind.MONITORING:
            codes, distinct = pd.factorize(values)
            return np.array([*map(_monitoring_code, distinct)], np.int64)[codes]
        case Kind.CURRENCY:
            return values.to_numpy(object).astype(CURRENCY)
        case Kind.TEXT:
            return values.to_numpy(object).astype(TEXT)
    return values.to_numpy()


def _monitoring_code(rule: str) -> int:
    return code_of_list(_listed_days(rule)) if "-" in rule else int(MONITORING_NAMES.get(rule, rule))
