"""From a file's bytes to its text: exactly, or not at all."""

import codecs

import pytest

from scenarios import InputError
from scenarios.tables.files import decode
from tests.jobs import BOOK, read, write_job
from tests.scenarios import ore_xml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_with_one_unusual_letter_reads_back_however_short_it_is(encoding):
    for name in ["é", "€", "£5", "½", "Zürich", "Nestlé", "Ørsted", "São Paulo", "L\u2019Oréal"]:
        for text in [name, f"name;spot\r\n{name};-0,1\r\n", "A,Equity\n" * 300 + f"B,{name}\n"]:
            warnings = []
            assert decode("a.csv", text.encode(encoding), None, warnings.append) == text
            assert ["read as Windows-1252" in warning for warning in warnings] == [True] * (
                encoding == "cp1252"
            )


@pytest.mark.parametrize(
    "data",
    [
        "trade_id\nA\n".encode("utf-16-le"),
        "trade_id\nZürich\n".encode("utf-16-be"),
        "trade_id\nA\n".encode("utf-16")[:-1],
        "trade_id\nšťastný Łódź\n".encode("cp1250"),
        "trade_id\n東京、大阪\n".encode("shift-jis"),
        codecs.BOM_UTF8 + "trade_id\nZürich\n".encode("cp1252"),
    ],
    ids=["utf-16-le", "utf-16-be", "cut off", "cp1250", "shift-jis", "a false mark"],
)
def test_no_encoding_is_guessed(data):
    with pytest.raises(InputError, match=r"a.csv is not text in a known encoding.*under \[files\]"):
        decode("a.csv", data, None, print)


@pytest.mark.parametrize("data", [b"", codecs.BOM_UTF8])
def test_an_empty_file_is_empty_text(data, caplog):
    assert decode("a.csv", data, None, pytest.fail) == "" and not caplog.records


@pytest.mark.parametrize("saved_as", ["cp1250", "utf-8", "utf-16"])
def test_the_jobs_encoding_leaves_its_unicode_files_alone(saved_as):
    assert decode("a.csv", "Łódź".encode(saved_as), "cp1250", pytest.fail) == "Łódź"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_read_if_the_job_names_it(tmp_path, encoding):
    job = write_job(tmp_path, f'[files.book]\nencoding = "{encoding}"')
    clean = BOOK.splitlines()[1:]
    (tmp_path / "book.csv").write_bytes(BOOK.encode(encoding))
    found = read(job)
    assert found.book.columns["trade_id"].tolist() == [line.split(",")[0] for line in clean]
    assert found.problems.empty


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ores_files_as_windows_saves_them(tmp_path, encoding):
    trade = ore_xml.trade("FxOption", ore_xml.FX, id="Zürich")
    job = ore_xml.job(tmp_path, trade, fixings="2026-12-17 FX-ECB-EUR-USD 1.07\n")
    for path in (tmp_path / "book.csv", tmp_path / "fixings.txt"):
        path.write_bytes(path.read_text("utf-8").encode(encoding))
    found = read(job)
    assert found.book.columns["trade_id"].tolist() == ["Zürich"]
    assert found.fixings["close"].tolist() == [1.07]
