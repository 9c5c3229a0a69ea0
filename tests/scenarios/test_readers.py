"""Seeded properties of the number and date readers."""

import datetime
import math
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing.market.calendar import day_number
from scenarios.tables.dates import read_date
from scenarios.tables.numbers import read_numbers

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=400)
DAYS = st.dates(datetime.date(1980, 1, 1), datetime.date(2079, 12, 31))


def number(text, mark):
    return read_numbers(pa.array([text])).under(mark)[0]


@seeded
@given(
    digits=st.integers(0, 10**15),
    places=st.integers(0, 8),
    marks=st.sampled_from(
        [(".", ","), (",", "."), (".", ""), (",", ""), (".", "'"), (",", " "), (",", "\u202f")]
    ),
    sign=st.sampled_from(["{}", "+{}", "-{}", "({})", "−{}", "{}-"]),
    unit=st.sampled_from([("", 0), ("%", 2), (" %", 2), ("bp", 4), (" BPS", 4)]),
)
def test_a_written_number_reads_back_to_the_last_bit(digits, places, marks, sign, unit):
    decimal_mark, thousands = marks
    suffix, unit_places = unit
    value = Decimal(digits).scaleb(-places)
    text = f"{value:,f}".translate({ord("."): decimal_mark, ord(","): thousands}) + suffix
    expected = float(value.scaleb(-unit_places)) * (1 if sign in ("{}", "+{}") else -1)
    assert number(sign.format(text), decimal_mark) == expected


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(value):
    assert number(repr(value), ".") == value == number(f"{value:.17E}".replace(".", ","), ",")


@seeded
@given(st.text("0123456789.,-+()%e ' bp", max_size=9) | st.text(max_size=9))
def test_any_text_is_a_finite_number_or_none(text):
    assert not math.isinf(number(text, ".")) and not math.isinf(number(text, ","))
    assert any(c.isdigit() for c in text) or math.isnan(number(text, "."))


@pytest.mark.parametrize(
    "text",
    ["1,23", "1,2345", "12,34,5", "0,123", "1.2.3", "(-5)", "--5", "(5", "1e999", "nan", "inf", "5m", "1 2"],
)
def test_what_is_no_number(text):
    assert math.isnan(number(text, "."))


@seeded
@given(
    DAYS,
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y", "%d%b%y", "%d %B %Y", "%b %d, %Y", "%a %d %b %Y"]
    ),
    st.sampled_from(["", " 00:00:00", "T17:30:00Z"]),
    st.sampled_from([str, str.upper, str.lower]),
)
def test_a_clear_date_reads_the_same_either_way(day, form, time, case):
    assert set(read_date(case(day.strftime(form) + time))) == {day_number(day)}


@seeded
@given(DAYS, st.sampled_from("/.-"), st.sampled_from(["{}", "{:02}"]))
def test_a_date_with_the_year_last_has_two_readings(day, mark, width):
    found = read_date(mark.join(map(width.format, (day.day, day.month, day.year))))
    swapped = day_number(day.replace(month=day.day, day=day.month)) if day.day <= 12 else None
    assert found == (day_number(day), swapped)


@seeded
@given(DAYS)
def test_excel_serials(day):
    assert set(read_date(str((day - datetime.date(1899, 12, 30)).days))) == {day_number(day)}


@seeded
@given(st.text("0123456789-/. :decmar", max_size=12) | st.text(max_size=12))
def test_any_text_is_a_plausible_date_or_none(text):
    assert all(day is None or -7400 < day < 85_000 for day in read_date(text))


@pytest.mark.parametrize(
    "text", ["2027-02-29", "31/31/2027", "Dec 2026", "2026", "1.5", "2026121", "18-Dez-2026", "3M"]
)
def test_what_is_no_date(text):
    assert set(read_date(text)) == {None}
