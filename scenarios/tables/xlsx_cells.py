"""The cells of an xlsx file that Calamine would misreport, rewritten as text before it reads them.

Calamine gives an error such as #N/A, and a formula that was never calculated, as an empty cell, which would then take
a default. Nor does it tell which numbers are shown in per cent.
"""

import io
import re
import zipfile
from decimal import Decimal
from xml.etree.ElementTree import Element, SubElement, tostring

from defusedxml.ElementTree import fromstring

PERCENT_TAG = "\ue000"  # a private-use character, which starts the text of a number that is shown in per cent

_WORKSHEETS = "xl/worksheets/"
_STYLES = "xl/styles.xml"
# Few worksheets have either of these, and the others are spared the time that parsing takes.
_ERROR_CELL = b't="e"'
_FORMULA_WITHOUT_VALUE = re.compile(rb"</(?:\w+:)?f>(?!<(?:\w+:)?v>[^<])")
_BUILT_IN_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')  # a % in one of these does not scale the number


def with_cells_spelt_out(data: bytes, *, shows_percent: bool) -> bytes:
    """Return the workbook with errors and uncalculated formulas as text and, if asked, percentages too."""
    with zipfile.ZipFile(io.BytesIO(data)) as workbook:
        percent_styles = _percent_styles(workbook) if shows_percent else set()
        rewritten = {}
        for part in workbook.namelist():
            if part.startswith(_WORKSHEETS) and part.endswith(".xml"):
                xml = workbook.read(part)
                if percent_styles or _ERROR_CELL in xml or _FORMULA_WITHOUT_VALUE.search(xml):
                    rewritten[part] = _rewrite_worksheet(xml, percent_styles)
        if not rewritten:
            return data
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as copy:
            for part in workbook.namelist():
                copy.writestr(part, rewritten.get(part) or workbook.read(part))
    return saved.getvalue()


def _percent_styles(workbook: zipfile.ZipFile) -> set[str]:
    """Return the numbers of the cell styles whose format is per cent."""
    if _STYLES not in workbook.namelist():
        return set()
    styles = fromstring(workbook.read(_STYLES))
    formats = _BUILT_IN_PERCENT_FORMATS | {
        custom.get("numFmtId"): custom.get("formatCode", "") for custom in styles.iterfind("{*}numFmts/*")
    }
    return {
        str(number)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/*"))
        if "%" in _LITERAL_IN_FORMAT.sub("", formats.get(style.get("numFmtId"), ""))
    }


def _rewrite_worksheet(xml: bytes, percent_styles: set[str]) -> bytes:
    worksheet = fromstring(xml)
    for cell in worksheet.iterfind("{*}sheetData/{*}row/{*}c"):
        if text := _hidden_text(cell, percent_styles):
            del cell[:]
            cell.set("t", "str")
            SubElement(cell, cell.tag.removesuffix("c") + "v").text = text  # in the cell's own namespace
    return tostring(worksheet)


def _hidden_text(cell: Element, percent_styles: set[str]) -> str:
    """Return what a cell shows, if Calamine would hide that. Otherwise return empty text."""
    cell_type = cell.get("t", "n")  # n is a number, and e an error
    value = cell.findtext("{*}v")
    formula = cell.findtext("{*}f")
    if cell_type == "e":
        return value or "#N/A"
    # A formula whose result is empty text has been calculated: its type is text, and its value is empty.
    is_uncalculated = not value if cell_type == "n" else value is None
    if formula is not None and is_uncalculated:
        return f"={formula}"
    if cell_type == "n" and value and cell.get("s", "0") in percent_styles:
        in_percent = Decimal(repr(float(value))).scaleb(2)  # in decimal, so it reads back to the same bits
        return f"{PERCENT_TAG}{in_percent:f}%"
    return ""
