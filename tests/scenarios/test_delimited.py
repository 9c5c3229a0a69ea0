"""Splitting text into rows and cells."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError, size_limits
from scenarios.tables.delimited import from_text


def parse(text):
    return from_text("a.csv", text, lambda cells: len({"a", "b", "c"}.intersection(cells)))


def rows(raw):
    return [list(cells) for cells in zip(*(column.to_pylist() for column in raw.columns), strict=True)]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    written=st.lists(st.lists(st.text('x1é ,;"\n', max_size=4), max_size=5), max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    titles=st.sampled_from([[], [["Risk"], [], ["as of", "to\nday"]]]),
)
def test_what_pythons_csv_module_writes_reads_back_with_its_row_numbers(written, delimiter, titles):
    csv.writer(saved := io.StringIO(), delimiter=delimiter).writerows([*titles, ["a", "b", "c"], *written])
    raw = parse(saved.getvalue())
    numbered = dict(enumerate(written, len(titles) + 2))
    assert rows(raw) == [[*cells, "", "", ""][:3] for cells in written]
    assert raw.rows.tolist() == list(numbered)
    assert set(raw.broken_rows) == {row for row, cells in numbered.items() if "".join(cells[3:]).strip()}


def test_spaces_after_the_last_line_are_no_row_that_is_cut_off():
    assert not parse("a,b,c\n1,2,3\n   ").broken_rows


def test_a_quoted_cell_may_follow_a_space():
    assert rows(parse('a, "b", c\n1, "2, 3","4, ""5"""\n')) == [["1", "2, 3", '4, "5"']]


@pytest.mark.parametrize(
    "body",
    [
        '1,2,"3',
        '1,2,"3\n',
        '"1,2,3\n"4,5,6\n',
        '1,"2,"3"\n',
        '5" pipe,2,"3\n',
        '1,2,"3\n' + "4,5,6\n" * 1_500_000,
    ],
    ids=range(6),
)
def test_a_stray_quotation_mark_swallows_nothing(body):
    with pytest.raises(InputError, match=r"a\.csv row 3: a quotation mark is not closed"):
        parse('a,b,c\n"x",y,z\n' + body)


def test_rows_keep_their_numbers_deep_in_a_large_file():
    raw = parse("a,b,c\n" + '1,2,"two\nlines"\n\n' * 300_000 + "1,2,3,4\n1,2")
    assert list(raw.broken_rows) == [600_002, 600_003]
    assert "unquoted ','" in raw.broken_rows[600_002] and "cut off" in raw.broken_rows[600_003]


@pytest.mark.parametrize(
    ("row", "said"),
    [("," * size_limits.COLUMNS, "100,001 cells"), ("x" * 10**7, "more than")],
    ids=["wide", "long"],
)
def test_a_row_of_absurd_size_is_refused(row, said):
    with pytest.raises(InputError, match=f"a.csv has a row of {said}"):
        parse(f"a,b,c\n{row}\n")


def test_a_title_with_an_open_quotation_mark_does_not_hide_the_header():
    raw = parse('"Draft book, not final\na,b,c\n1,"x, y",3\n')
    assert raw.headers == ["a", "b", "c"] and rows(raw) == [["1", "x, y", "3"]] and raw.rows.tolist() == [3]
