"""Made-up trades in ORE's portfolio format."""

import datetime

import pytest

from pricing import Contract, price
from scenarios import InputError
from tests.jobs import AS_OF, priced, read, write_job

EXPIRY = datetime.date(2027, 6, 18)
EURUSD = dict(spot=1.08, vol=0.09, rate=0.04, dividend=0.025)
ACME = dict(spot=100, vol=0.24, rate=0.04, dividend=0.015)


def xml(**elements):
    return "".join(f"<{name}>{text}</{name}>" for name, text in elements.items())


def trade(kind, barrier, levels, data, option=None, **barrier_data):
    dates = xml(ExerciseDate=EXPIRY)
    option = xml(
        **dict(LongShort="Long", OptionType="Call", Style="European", ExerciseDates=dates) | (option or {})
    )
    barrier = xml(Type=barrier, Levels="".join(xml(Level=level) for level in levels), **barrier_data)
    body = {f"{kind}Data": xml(OptionData=option, BarrierData=barrier, **data)}
    envelope = xml(CounterParty="Made-up Bank", PortfolioIds=xml(PortfolioId="Exotics"))
    return f'<Trade id="T">{xml(TradeType=kind, Envelope=envelope, **body)}</Trade>'


FX = dict(BoughtCurrency="EUR", BoughtAmount=2e6, SoldCurrency="USD", SoldAmount=2.2e6)
FX_TOUCH = dict(ForeignCurrency="EUR", DomesticCurrency="USD", PayoffCurrency="USD", PayoffAmount=5e4)
EQUITY = dict(Name="ACME", Currency="USD", Strike=95, Quantity=300)
EQUITY_TOUCH = dict(Underlying=xml(Type="Equity", Name="ACME"), PayoffCurrency="USD", PayoffAmount=700)
CALL, TOUCH = dict(product="barrier", option="call"), dict(product="touch", payout=1)
UP_OUT = trade("FxBarrierOption", "UpAndOut", [1.2], FX, {"LongShort": "Short"}, Rebate=1e4)
CASES = [
    (UP_OUT, -2e6, CALL | dict(strike=1.1, barrier_type="up_out", barrier=1.2, rebate=0.005)),
    (
        trade("FxDoubleBarrierOption", "KnockIn", [1, 1.2], FX), 2e6,
        CALL | dict(strike=1.1, barrier_type="in", barrier=1, upper_barrier=1.2),
    ),
    (
        trade("FxEuropeanBarrierOption", "UpAndOut", [1.2], FX), 2e6,
        CALL | dict(strike=1.1, barrier_type="up_out", barrier=1.2, monitoring=1),
    ),
    (
        trade("FxTouchOption", "DownAndIn", [1.0], FX_TOUCH, {"PayOffAtExpiry": "false"}), 5e4,
        TOUCH | dict(barrier_type="down_in", barrier=1.0),
    ),
    (
        trade("FxDoubleTouchOption", "KnockOut", [1.0, 1.15], FX_TOUCH), 5e4,
        TOUCH | dict(barrier_type="out", barrier=1.0, upper_barrier=1.15),
    ),
    (
        trade("EquityBarrierOption", "DownAndOut", [85], EQUITY, Rebate=600, RebatePayTime="atExpiry"), 300,
        CALL | dict(strike=95, barrier_type="down_out", barrier=85, rebate=2, pay_at="expiry"),
    ),
    (
        trade("EquityDoubleBarrierOption", "KnockOut", [80, 130], EQUITY, {"OptionType": "Put"}), 300,
        CALL | dict(option="put", strike=95, barrier_type="out", barrier=80, upper_barrier=130),
    ),
    (
        trade("EquityTouchOption", "UpAndIn", [110], EQUITY_TOUCH), 700,
        TOUCH | dict(barrier_type="up_in", barrier=110, pay_at="expiry"),
    ),
]  # fmt: skip


def job(folder, trades):
    return write_job(folder, "", book=f'<?xml version="1.0"?>\n<Portfolio>{trades}</Portfolio>')


@pytest.mark.parametrize(("text", "quantity", "terms"), CASES, ids=range(len(CASES)))
def test_a_trade_means_what_it_means_in_ore(tmp_path, text, quantity, terms):
    found = priced(job(tmp_path, text)).loc["T"]
    expected = price(Contract(**terms, expiry=EXPIRY), **(EURUSD if "<Fx" in text else ACME), as_of=AS_OF)
    assert (found["message"], found["book"], found["quantity"]) == ("", "Exotics", quantity)
    assert found["price"] == pytest.approx(expected.price, rel=1e-3 if "monitoring" in terms else 1e-12)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("FxBarrierOption", "FxKIKOBarrierOption", "the trade type FxKIKOBarrierOption"),
        ("European", "Bermudan", "OptionData/Style Bermudan"),
        ("<Rebate>", "<RebateCurrency>EUR</RebateCurrency><Rebate>", "BarrierData/RebateCurrency EUR"),
        ("<Rebate>", "<Window>5D</Window><Rebate>", "has BarrierData/Window"),
        ("</Levels>", "<Level>1.3</Level></Levels>", "2 barrier levels"),
        ("2000000.0", "0", "BoughtAmount 0"),
        ("UpAndOut", "CumulatedProfitCap", "CumulatedProfitCap"),
        (">EUR<", ">NOK<", "NOKUSD, which is not in market.csv"),
    ],
)
def test_what_cannot_be_priced_is_rejected_by_name(tmp_path, old, new, said):
    found = read(job(tmp_path, UP_OUT.replace('"T"', '"good"') + UP_OUT.replace(old, new)))
    assert set(found.problems["trade"]) == {"T"} and said in found.book.columns["message"][1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"<Portfolio>{UP_OUT}", "not readable XML"),
        ('<?xml version="1.0"?><Curves/>', "not an ORE portfolio"),
        ('<!DOCTYPE p [<!ENTITY a "aa">]><Portfolio>&a;</Portfolio>', "EntitiesForbidden"),
    ],
)
def test_other_xml_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(write_job(tmp_path, book=text))


def test_a_portfolio_with_too_many_trades_is_not_called_unreadable(tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios.limits.TRADES", 1)
    with pytest.raises(InputError, match=r"^[^:]+ has 2 rows; the limit is 1$"):
        read(job(tmp_path, UP_OUT.replace('"T"', '"first"') + UP_OUT))
