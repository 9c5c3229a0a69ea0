"""Reading ORE's portfolios: what each element becomes, and what is refused."""

import math

import pytest

from flows.cli import main
from scenarios import InputError
from tests.jobs import priced, read, write_job
from tests.scenarios.ore_xml import (
    EQUITY,
    EXPIRY,
    FX,
    FX_CASH,
    POUNDS,
    barrier,
    expiring,
    job,
    paid_on,
    trade,
    xml,
)

UP_OUT = trade(
    "FxBarrierOption", FX, {"LongShort": "Short"}, BarrierData=barrier("UpAndOut", 1.2, Rebate=1e4)
)
AMERICAN = dict(Style="American", OptionType="Put")
PHYSICAL = dict(Settlement="Physical")
LATER = paid_on("2027-06-22")
FORWARD = FX | dict(ValueDate=EXPIRY)
WINDOW = dict(
    Underlying=xml(Type="FX", Name="ECB-EUR-USD"), FixingAmount=1e6, Currency="USD", Strike=1.1,
    StartDate="2027-02-18", EndDate="2027-04-19", BarrierData=barrier("UpAndOut", 1.15),
)  # fmt: skip


def row(folder, text, **choices):
    """The trade's columns in the book, and the run's warnings as one text."""
    inputs = read(job(folder, text, **choices))
    return inputs.book.columns.iloc[0], "\n".join(inputs.warnings)


def kiko(*barriers):
    return trade("FxKIKOBarrierOption", FX, Barriers="".join(xml(BarrierData=text) for text in barriers))


def touch(option, kind="UpAndIn"):
    return trade("FxTouchOption", FX_CASH, option, BarrierData=barrier(kind, 1.15))


def rules(lag, calendar, convention):
    return dict(PaymentData=xml(Rules=xml(Lag=lag, Calendar=calendar, Convention=convention)))


def test_the_envelope_and_the_side_are_kept(tmp_path):
    found = priced(job(tmp_path, UP_OUT)).loc["T"]
    assert (found["message"], found["book"], found["quantity"]) == ("", "Exotics", -1e6)


REFUSED = {
    "the trade type FxTaRF": UP_OUT.replace("FxBarrierOption", "FxTaRF"),
    "OptionData/Style Bermudan": UP_OUT.replace("European", "Bermudan"),
    "BarrierData/RebateCurrency CHF": UP_OUT.replace("<Rebate>", xml(RebateCurrency="CHF") + "<Rebate>"),
    "has BarrierData/Window": UP_OUT.replace("<Rebate>", xml(Window="5D") + "<Rebate>"),
    "2 barrier levels": UP_OUT.replace("</Levels>", "<Level>1.3</Level></Levels>"),
    "BoughtAmount 0": UP_OUT.replace("1000000.0", "0"),
    "CumulatedProfitCap": UP_OUT.replace("UpAndOut", "CumulatedProfitCap"),
    "NOKUSD, which is not in market.csv": UP_OUT.replace(">EUR<", ">NOK<"),
    "StrictComparison 2": UP_OUT.replace("<Rebate>", xml(StrictComparison=2) + "<Rebate>"),
    "ExerciseDate 06/18/2027, which is not a date": trade("FxOption", FX, expiring("06/18/2027")),
    "PayOffAtExpiry maybe": trade("FxOption", FX, dict(PayOffAtExpiry="maybe")),
    "American with PayOffAtExpiry true": trade("FxOption", FX, AMERICAN | dict(PayOffAtExpiry="1")),
    "delays an American's payment": trade("FxOption", FX, AMERICAN | LATER),
    "delays a payment at the hit": touch(LATER | dict(PayOffAtExpiry="false")),
    "payment date 2027-06-17, before its expiry": trade("FxOption", FX, paid_on("2027-06-17")),
    "an option on a forward": trade("FxOption", FX, PHYSICAL | paid_on("2027-09-20")),
    "Rules/Convention NEAREST": trade("FxOption", FX, rules(0, "US", "NEAREST")),
    "PaymentLag 1M": trade("FxForward", FORWARD, SettlementData=xml(Rules=xml(PaymentLag="1M"))),
    "SettlementData/Currency CHF": trade("FxForward", FORWARD, SettlementData=xml(Currency="CHF")),
    "PayoffCurrency CHF": trade("FxDigitalOption", FX_CASH, Strike=1.1, PayoffCurrency="CHF"),
    "RebateCurrency EUR, but only USD": trade(
        "FxDigitalBarrierOption", FX_CASH, Strike=1.1,
        BarrierData=barrier("DownAndOut", 1, Rebate=5, RebateCurrency="EUR"),
    ),
    "Currency EUR, but only USD": trade("FxWindowBarrierOption", WINDOW, Currency="EUR"),
    "one knock-in and one knock-out": kiko(barrier("UpAndIn", 1.2), barrier("DownAndIn", 1)),
    "Barriers/BarrierData/Rebate 5": kiko(barrier("UpAndIn", 1.2), barrier("DownAndOut", 1, Rebate=5)),
    "has Barriers/BarrierData/OverrideTriggered": kiko(
        barrier("UpAndIn", 1.2, OverrideTriggered="true"), barrier("DownAndOut", 1)
    ),
    "only one of its barriers": kiko(barrier("UpAndIn", 1.2, StrictComparison=1), barrier("DownAndOut", 1)),
    "FX-ECB-GBP-USD, which is not an index of EURUSD": trade(
        "FxBarrierOption", FX, BarrierData=barrier("UpAndOut", 1.2), StartDate="2026-12-14", FXIndex="FX-ECB-GBP-USD"
    ),
    "StrikeCurrency EUR": trade("EquityOption", EQUITY, StrikeCurrency="EUR"),
    "Underlying/Weight 2": trade("EquityOption", EQUITY, Underlying=xml(Type="Equity", Name="ACME", Weight=2)),
    "level 400, which ORE reads in GBP": trade(
        "EquityBarrierOption", POUNDS, Currency="GBp", Strike=450, BarrierData=barrier("DownAndOut", 400)
    ),
}  # fmt: skip


@pytest.mark.parametrize("said", REFUSED)
def test_what_cannot_be_priced_is_rejected_by_name(tmp_path, said):
    found = read(job(tmp_path, UP_OUT.replace('"T"', '"good"'), REFUSED[said]))
    assert set(found.problems["trade"]) == {"T"} and said in found.book.columns["message"][1]


@pytest.mark.parametrize("text", ["06/07/2027", "06-07-27", "06.07.2027", "06:07:2027", "20270706", "46574"])
def test_dates_have_the_day_first_whatever_the_job_says(tmp_path, text):
    found, _ = row(tmp_path, trade("FxOption", FX, expiring(text)), rest="[files]\nday_first = false")
    assert str(found["expiry"]).startswith("2027-07-06")


@pytest.mark.parametrize(("words", "pay_at"), [("Y YES True 1", "expiry"), ("N NO FALSE 0", "hit")])
def test_booleans_have_all_of_ores_spellings(tmp_path, words, pay_at):
    trades = [touch(dict(PayOffAtExpiry=word)).replace('"T"', f'"{word}"') for word in words.split()]
    assert list(read(job(tmp_path, *trades)).book.columns["pay_at"]) == [pay_at] * 4


@pytest.mark.parametrize(("option", "warns"), [({}, True), (dict(PayOffAtExpiry="false"), False)])
def test_an_american_pays_on_exercise_unless_it_says_otherwise(tmp_path, option, warns):
    found, warnings = row(tmp_path, trade("FxOption", FX, AMERICAN | option))
    assert (found["message"], found["exercise"], "PayOffAtExpiry" in warnings) == ("", "american", warns)


def test_an_expired_american_is_not_rejected_for_when_it_would_have_paid(tmp_path):
    expired = AMERICAN | expiring("2026-12-01") | dict(PayOffAtExpiry="true")
    assert read(job(tmp_path, trade("FxOption", FX, expired))).problems.empty


@pytest.mark.parametrize(
    ("expiry", "option", "payment"),
    [
        (EXPIRY, rules(2, "WeekendsOnly", "F"), "2027-06-22"),  # from a Friday
        (EXPIRY, rules(2, "NullCalendar", "F"), "2027-06-20"),
        (EXPIRY, rules(2, "WeekendsOnly", "F") | PHYSICAL, "2027-06-22"),
        ("2027-06-19", rules(1, "WeekendsOnly", "Preceding"), "2027-06-21"),
        ("2027-06-19", rules(0, "WeekendsOnly", "Following"), "2027-06-21"),
    ],
)
def test_a_payment_rule_counts_business_days(tmp_path, expiry, option, payment):
    found, warnings = row(tmp_path, trade("FxOption", FX, expiring(expiry) | option))
    assert (str(found["payment"])[:10], found["message"], warnings) == (payment, "", "")


@pytest.mark.parametrize(
    ("calendar", "payment"),
    [("US", "2027-07-06"), ("TARGET", "2027-07-05"), ("EUR,USD", "2027-07-06"), ("JPY", "2027-07-05")],
)
def test_a_payment_rule_skips_the_holidays_of_its_calendar(tmp_path, calendar, payment):
    """In 2027 the Fed keeps Independence Day on Monday the 5th."""
    option = expiring("2027-07-01") | rules(2, calendar, "Following")
    found, warnings = row(tmp_path, trade("FxOption", FX, option))
    assert (str(found["payment"])[:10], warnings) == (payment, "")


def test_a_calendar_that_is_not_known_is_warned_of(tmp_path):
    option = expiring("2027-07-01") | rules(2, "Atlantis", "Following")
    assert "not the holidays" in row(tmp_path, trade("FxOption", FX, option))[1]


def test_conventions_that_are_assumed_are_warned_of(tmp_path):
    text = trade("FxForward", FORWARD, Settlement="Cash", SettlementData=xml(FXIndex="FX-ECB-EUR-USD"))
    found, warnings = row(tmp_path, text)
    assert str(found["payment"])[:10] == "2027-06-22"
    assert "2 business days after the ValueDate" in warnings


def test_a_physical_option_is_a_forward_until_it_delivers_and_then_matures(tmp_path):
    exercised = PHYSICAL | expiring("2026-12-16") | dict(ExerciseData=xml(Date="2026-12-16", Price=1.13))
    waiting, delivered = (
        trade("FxOption", FX, exercised | paid_on(day)) for day in ("2026-12-21", "2026-12-17")
    )
    assert priced(job(tmp_path, waiting))["delta"]["T"] == pytest.approx(1, abs=3e-4)
    assert priced(job(tmp_path, delivered))["delta"]["T"] == 0


def test_exercise_data_fixes_an_expired_option_that_is_not_yet_paid(tmp_path):
    exercised = dict(ExerciseData=xml(Date="2026-12-17", Price=1.13))
    text = trade("FxOption", FX, expiring("2026-12-17") | paid_on("2026-12-28") | exercised)
    assert priced(job(tmp_path, text))["price"]["T"] == pytest.approx(0.03 * math.exp(-0.04 * 10 / 365))


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        (dict(IdentifierType="RIC"), "RIC:X"),
        (dict(IdentifierType="ISIN", Currency="USD", Exchange="XNYS"), "ISIN:X:USD:XNYS"),
        (dict(IdentifierType="ISIN", Exchange="XNYS"), "ISIN:X::XNYS"),
        (dict(Currency="USD", Exchange="XNYS"), "X"),
    ],
)
def test_an_identifier_makes_the_underlyings_name(tmp_path, parts, name):
    data = dict(Underlying=xml(Type="Equity", Name="X", **parts), Currency="USD", Strike=95, Quantity=1)
    market = f"underlying,spot,vol,rate\n{name},100,0.2,0.04\n"
    found, _ = row(tmp_path, trade("EquityOption", data), market=market)
    assert (found["underlying"], found["message"]) == (name, "")


def test_check_counts_swaps_and_bonds_and_names_the_rejected_options(tmp_path, capsys):
    others = [trade("Swap", {}, id=f"swap{n}") for n in range(60)] + [trade("Bond", {}, id="bond")]
    options = [trade("FxAsianOption", FX, id="asian"), trade("ScriptedTrade", {}, id="script")]
    assert main(["check", str(job(tmp_path, UP_OUT, *others, *options))]) == 3
    said = capsys.readouterr().out
    assert (
        "63 trades rejected" in said and "61 trades of other types, not priced here: 60 Swap, 1 Bond" in said
    )
    assert "(trade asian)" in said and "(trade script)" in said and "swap0" not in said
    (problems,) = tmp_path.glob("*.problems.csv")
    assert len(problems.read_text().splitlines()) == 1 + 63


def test_a_portfolio_with_no_mistake_but_its_swaps_is_only_counted(tmp_path, capsys):
    assert main(["check", str(job(tmp_path, UP_OUT, trade("Swap", {}, id="swap")))]) == 3
    assert "1 trade of other types" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"<Portfolio>{UP_OUT}", "not readable XML"),
        ('<?xml version="1.0"?><Curves/>', "not an ORE portfolio"),
        ('<!DOCTYPE p [<!ENTITY a "aa">]><Portfolio>&a;</Portfolio>', "EntitiesForbidden"),
    ],
    ids=["cut off", "curves", "entities"],
)
def test_other_xml_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(write_job(tmp_path, book=text))


def test_a_portfolio_with_too_many_trades_is_not_called_unreadable(tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios.size_limits.TRADES", 1)
    with pytest.raises(InputError, match=r"^[^:]+ has 2 rows; the limit is 1$"):
        read(job(tmp_path, UP_OUT.replace('"T"', '"first"'), UP_OUT))
