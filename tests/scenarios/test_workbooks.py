"""The cells of a workbook that could pass for blank, or for another number."""

import io
import re
import zipfile

import openpyxl
import pytest

from scenarios import InputError
from scenarios.tables.workbooks import Workbook

WORKSHEET = "xl/worksheets/sheet1.xml"


def saved(value, number_format="General"):
    workbook = openpyxl.Workbook()
    workbook.active.append(["name", "amount"])
    workbook.active.append(["Zürich", value])
    workbook.active["B2"].number_format = number_format
    workbook.save(data := io.BytesIO())
    return data.getvalue()


def edited(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(new := io.BytesIO(), "w") as copy:
        for part in old.namelist():
            copy.writestr(part, change(old.read(part).decode()) if part == WORKSHEET else old.read(part))
    return new.getvalue()


def with_a_prefix(xml):
    """As Microsoft's Open XML SDK writes it."""
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


def amount(data, shows_percent=False):
    """The cell's text, and whether it counts as a number."""
    workbook = Workbook("a.xlsx", data, None, lambda cells: "name" in cells, shows_percent=shows_percent)
    raw = workbook.worksheet("Sheet")
    assert raw.columns[0].to_pylist() == ["Zürich"]
    return raw.columns[1][0].as_py(), raw.is_number(1)[0]


@pytest.mark.parametrize("style", [str, with_a_prefix])
@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('t="e"><v>#N/A</v>', "#N/A"),
        ('t="e"><f>1/0</f><v>#DIV/0!</v>', "#DIV/0!"),
        ("><f>A1&lt;2</f>", "=A1<2"),
        ("><f>A1*2</f><v/>", "=A1*2"),
        ('t="str"><f>A1*2</f>', "=A1*2"),
        ("><f>1+1</f><v>2</v>", "2"),
        ('t="str"><f>""</f><v></v>', ""),
    ],
)
def test_a_cell_is_blank_only_if_it_shows_nothing(cell, text, style):
    data = edited(saved(7), lambda xml: style(re.sub('(<c r="B2" ).*?(</c>)', rf"\1{cell}\2", xml)))
    assert amount(data)[0] == text


@pytest.mark.parametrize(
    ("number_format", "text"),
    [("0%", "97.5%"), ("0.000%", "97.5%"), ('0.0"%"', "0.975"), (r"0.0\%", "0.975"), ("0.00", "0.975")],
)
def test_a_number_is_in_per_cent_if_its_format_scales_it(number_format, text):
    assert amount(saved(0.975, number_format), shows_percent=True) == (text, True)
    assert amount(saved(0.975, number_format)) == ("0.975", True)


def test_a_damaged_worksheet_is_refused():
    with pytest.raises(InputError, match=r"a\.xlsx is not a readable workbook"):
        amount(edited(saved("#N/A"), lambda xml: xml[:-30]))
