"""ORE's fixings file, a pair's inverse in any fixings, and what a portfolio says of a barrier's past."""

import pytest

from scenarios import InputError
from tests.jobs import read, write_job
from tests.scenarios.ore_xml import FX, IN_PENCE, IN_POUNDS, POUNDS, barrier, job, trade

DAYS = ("2026-12-14", "2026-12-15", "2026-12-16", "2026-12-17")


def lines(index, *values):
    return "".join(f"{day} {index} {value}\n" for day, value in zip(DAYS, values, strict=True))


QUIET = lines("FX-ECB-EUR-USD", 1.06, 1.07, 1.06, 1.07)
TOUCHING = lines("FX-ECB-EUR-USD", 1.06, 1.04, 1.06, 1.07)


def down_out(index="FX-ECB-EUR-USD", level=1.05, *, id="T", **barrier_data):
    data = FX | dict(StartDate=DAYS[0], Calendar="TARGET", FXIndex=index)
    return trade("FxBarrierOption", data, id=id, BarrierData=barrier("DownAndOut", level, **barrier_data))


def outcome(folder, fixings, *trades, **choices):
    """The book by trade, and the run's warnings as one text."""
    inputs = read(job(folder, *(trades or [down_out()]), fixings=fixings, **choices))
    return inputs.book.columns.set_index("trade_id"), "\n".join(inputs.warnings)


@pytest.mark.parametrize(
    ("fixings", "knocked"),
    [
        (QUIET, False),
        (TOUCHING, True),
        (TOUCHING.replace(" ", ",").replace("\n", "\r\n"), True),
        ("# Date; Index; Value\n\n" + TOUCHING.replace(" ", "; "), True),
        (TOUCHING.replace("2026-12-15", "15/12/2026").replace("2026-12-16", "20261216"), True),
        (QUIET + "#2026-12-15 FX-ECB_LOW-EUR-USD 1.04\n", False),
        ("2026-12-01 UKRPI 390\n2026-12-01 EUR-EURIBOR-6M -0.002\n" + QUIET + QUIET, False),
        (lines("FX-ECB-USD-EUR", 0.94, 0.95, 0.94, 0.93), False),  # 1 / 1.05 is 0.9524
        (lines("FX-ECB-USD-EUR", 0.94, 0.96, 0.94, 0.93), True),
        (QUIET + "2026-12-15 FX-ECB_LOW-EUR-USD 1.04\n", True),
        (QUIET + "2026-12-15 FX-ECB_HIGH-USD-EUR 0.96\n", True),
        (QUIET + lines("FX-WMR-EUR-USD", 1.06, 1.04, 1.06, 1.07), False),
    ],
    ids=range(12),
)
def test_ores_file_tells_whether_a_barrier_was_touched(tmp_path, fixings, knocked):
    book, warnings = outcome(tmp_path, fixings, rest='[files]\ndecimal = "."\nday_first = false')
    assert (book["knocked"]["T"], book["message"]["T"], warnings) == (knocked, "", "")


def test_an_index_quoted_the_other_way_leaves_the_level_as_booked(tmp_path):
    book, _ = outcome(tmp_path, QUIET, down_out("FX-ECB-USD-EUR"))
    assert (book["knocked"]["T"], book["barrier"]["T"]) == (False, 1.05)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("2026-12-15;FX-ECB-EUR-USD;1,06", "row 5: the row is not a date, an index and a value"),
        ("2026-12-15 FX-ECB-EUR-USD", "row 5: the row is not a date, an index and a value"),
        ("12/31/2025 FX-ECB-EUR-USD 1.06", "row 5: the row does not start with a date"),
        ("2026-12-15 FX-ECB-EUR-USD 0", "row 5: close is 0"),
    ],
)
def test_a_bad_line_is_named_unless_nothing_reads_it(tmp_path, line, said):
    assert said.replace(":", " (FX-ECB-EUR-USD):") in outcome(tmp_path, QUIET + line)[0]["message"]["T"]
    book, warnings = outcome(tmp_path, QUIET + line.replace("EUR", "NOK"))
    assert book["message"]["T"] == warnings == ""


def test_a_table_that_lacks_its_header_is_not_taken_for_ores_file(tmp_path):
    with pytest.raises(InputError, match="no column for date"):
        outcome(tmp_path, "2026-12-15,EURUSD,1.04\n2026-12-15,BRK-B,500\n")


def test_a_file_of_rates_alone_leaves_the_fixings_missing(tmp_path):
    book, _ = outcome(tmp_path, "Month end\n2026-12-01 EUR-EURIBOR-6M 0.02\n")
    assert "fixings are missing on 4" in book["message"]["T"]


def test_the_first_of_two_values_for_a_day_is_used_with_a_warning(tmp_path):
    book, warnings = outcome(tmp_path, QUIET + TOUCHING)
    assert not book["knocked"]["T"] and "fixings.txt row 6 gives an index a second value" in warnings


def test_a_trade_on_a_second_source_is_rejected_only_if_the_sources_disagree_about_it(tmp_path):
    fixings = QUIET + lines("FX-WMR-EUR-USD", 1.06, 1.04, 1.06, 1.07)
    on_ecb = [down_out(id=f"ecb{n}") for n in range(3)]
    on_wmr = [down_out("FX-WMR-EUR-USD", id="near"), down_out("FX-WMR-EUR-USD", 1.0, id="far")]
    book, warnings = outcome(tmp_path, fixings, *on_ecb, *on_wmr)
    assert list(book.index[book["message"] != ""]) == ["near"] and "disagree" in book["message"]["near"]
    assert "EURUSD takes the fixings of ECB, also for 1 trade booked on WMR: far" in warnings


def test_another_source_stands_in_for_a_missing_one_with_a_warning(tmp_path):
    book, warnings = outcome(tmp_path, TOUCHING, down_out("FX-WMR-EUR-USD"))
    assert book["knocked"]["T"] and "takes the fixings of ECB, also for 1 trade booked on WMR" in warnings


SHARE = trade("EquityBarrierOption", POUNDS, StartDate=DAYS[0], BarrierData=barrier("UpAndOut", 4.9))


@pytest.mark.parametrize("market", [IN_POUNDS, IN_PENCE], ids=["pounds", "pence"])
@pytest.mark.parametrize(("high", "knocked"), [(4.89, False), (4.9, True)])
def test_an_equity_index_is_in_major_units(tmp_path, market, high, knocked):
    book, _ = outcome(tmp_path, lines("EQ-BP", 4.6, high, 4.6, 4.6), SHARE, market=market)
    assert (book["knocked"]["T"], book["message"]["T"]) == (knocked, "")


def test_an_equity_index_in_pence_rejects_the_trades_that_read_it(tmp_path):
    book, _ = outcome(tmp_path, lines("EQ-BP", 460, 470, 460, 460), SHARE)
    assert "100 times off its spot" in book["message"]["T"]


@pytest.mark.parametrize(("fixings", "said"), [(TOUCHING, False), (QUIET, True)], ids=["false", "true"])
def test_override_triggered_wins_over_the_fixings(tmp_path, fixings, said):
    book, warnings = outcome(tmp_path, fixings, down_out(OverrideTriggered=said))
    assert (book["knocked"]["T"], warnings) == (said, "")


@pytest.mark.parametrize(("strict", "knocked"), [(0, True), (1, False)])
def test_a_fixing_on_a_strict_barrier_does_not_touch_it(tmp_path, strict, knocked):
    book, _ = outcome(tmp_path, TOUCHING, down_out(level=1.04, StrictComparison=strict))
    assert book["knocked"]["T"] == knocked


def test_a_tables_rows_for_the_inverse_serve_a_pair_with_high_and_low_swapped(tmp_path):
    book = "trade_id,underlying,product,option,expiry,start\n" + "".join(
        f"{option},EURUSD,floating_lookback,{option},2027-06-18,2026-12-15\n" for option in ("call", "put")
    )
    fixings = """date,underlying,close,high,low
        2026-12-15,USDEUR,0.93,,
        2026-12-16,USD/EUR,0.93,1,0.8
        2026-12-17,USDEUR,0.5,,
        2026-12-17,EURUSD,1.07,,
    """
    inputs = read(write_job(tmp_path, "", book=book, top='fixings = "fixings.csv"', fixings_csv=fixings))
    assert list(inputs.book.columns["running_extreme"]) == [1, 1.25]
