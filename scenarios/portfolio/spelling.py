"""Contract terms as a clean file would spell them, which is how the cube stores them, and back into codes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns, blank_code, years_to
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import Field, Kind
from pricing.contracts.schedule import MONITORING_NAMES
from pricing.faults import NO_DATE
from pricing.numerics.jit import Integers


def spelled(columns: Columns) -> dict[str, Any]:
    """By term: text, but for numbers and flags. A blank is empty text."""
    return {name: _spelled(field, columns[name]) for name, field in FIELDS.items()}


def blank_terms(count: int) -> dict[str, Any]:
    """As `spelled`, for trades that fill no term."""
    return {name: _spelled(field, np.full(count, blank_code(field))) for name, field in FIELDS.items()}


def coded(terms: pd.DataFrame, day: int) -> Columns:
    """Undo `spelled`, for trades that are valued on this day."""
    values = {name: _coded(field, terms[name]) for name, field in FIELDS.items()}
    return Columns(FIELDS, values | {"years": years_to(values["expiry"], day)})


def spelled_choices(codes: Integers, choices: Sequence[str]) -> pd.Series:
    return pd.Series(pd.Categorical([*choices, ""]).take(codes))  # BLANK, −1, takes the last


def spelled_dates(days: Integers) -> pd.Series:
    distinct, codes = np.unique(days, return_inverse=True)
    return _categories(codes, ["" if day == NO_DATE else str(day.astype("M8[D]")) for day in distinct])


def _categories(codes: Integers, texts: list[str]) -> pd.Series:
    return pd.Series(pd.Categorical(texts).take(codes))


def _spelled(field: Field, values: np.ndarray) -> Any:
    match field.kind:
        case Kind.CHOICE:
            return spelled_choices(values, list(field.choices))
        case Kind.DATE:
            return spelled_dates(values)
        case Kind.MONITORING:
            names = {code: name for name, code in MONITORING_NAMES.items()}
            distinct, codes = np.unique(values, return_inverse=True)
            return _categories(codes, [names.get(rule, str(rule)) for rule in distinct])
    return values


def _coded(field: Field, values: pd.Series) -> np.ndarray:
    match field.kind:
        case Kind.CHOICE:
            return pd.Index(list(field.choices)).get_indexer(values)
        case Kind.DATE:
            return values.to_numpy(object).astype("M8[D]").astype(np.int64)  # empty text is NO_DATE
        case Kind.MONITORING:
            codes, distinct = pd.factorize(values)
            return np.array([int(MONITORING_NAMES.get(rule, rule)) for rule in distinct], np.int64)[codes]
    return values.to_numpy()
