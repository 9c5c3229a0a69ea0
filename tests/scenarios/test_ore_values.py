"""Made-up trades against the values that ORE 1.8.17 gives them, in dollars, on the same flat market."""

import pytest

from tests.jobs import priced
from tests.scenarios.ore_xml import (
    EQUITY,
    EXPIRY,
    FX,
    FX_CASH,
    IN_PENCE,
    IN_POUNDS,
    POUNDS,
    YEN,
    barrier,
    job,
    paid_on,
    trade,
    xml,
)

LATE = paid_on("2027-09-20")  # long enough for the currency that is owed to show
IN_EUROS = dict(PayoffCurrency="EUR")
FORWARD = FX | dict(ValueDate=EXPIRY)
EQUITY_CASH = dict(Name="ACME", PayoffCurrency="USD")
WINDOW = dict(Currency="USD", StartDate="2027-02-18", EndDate="2027-04-19")
PENCE = POUNDS | dict(Currency="GBp", Strike=450)
IN_DOLLARS = {"EURUSD": 1, "ACME": 1, "USDJPY": 1 / 150}


def with_barrier(kind, data, *terms, option=None, **barrier_data):
    return trade(kind, data, option, BarrierData=barrier(*terms, **barrier_data))


def kiko(first, second):
    return trade("FxKIKOBarrierOption", FX, Barriers=xml(BarrierData=first) + xml(BarrierData=second))


def settled(how, **terms):
    return trade("FxForward", FORWARD, Settlement=how, SettlementData=xml(Date="2027-09-20", **terms))


def digital_barrier(data, **barrier_data):
    return with_barrier("FxDigitalBarrierOption", data | dict(Strike=1.1), "DownAndOut", 1.02, **barrier_data)


def value(folder, text, **choices):
    found = priced(job(folder, text, **choices)).loc["T"]
    assert found["message"] == ""
    return found["price"] * found["quantity"] * IN_DOLLARS.get(found["underlying"], 1)


# From ORE's closed forms.
EXACT = {
    "vanilla": (trade("FxOption", FX), 21754.003940),
    "vanilla paid late": (trade("FxOption", FX, LATE), 21531.058194),
    "equity vanilla paid late": (trade("EquityOption", EQUITY, LATE), 9911.463074),
    "rebate": (with_barrier("FxBarrierOption", FX, "DownAndOut", 1.05, Rebate=1e4), 23463.123099),
    "barrier paid late": (with_barrier("FxBarrierOption", FX, "DownAndOut", 1.05, option=LATE), 17000.392347),
    "overridden": (with_barrier("FxBarrierOption", FX, "DownAndIn", 1, OverrideTriggered="Y"), 21754.003940),
    "double barrier": (with_barrier("FxDoubleBarrierOption", FX, "KnockOut", 1, 1.2), 10378.159276),
    "european barrier": (with_barrier("FxEuropeanBarrierOption", FX, "UpAndOut", 1.2), 14168.460611),
    "kiko": (kiko(barrier("UpAndIn", 1.15), barrier("DownAndOut", 1.03)), 19099.075420),
    "kiko on one side": (kiko(barrier("UpAndOut", 1.25), barrier("UpAndIn", 1.15)), 15954.708403),
    "digital": (trade("FxDigitalOption", FX_CASH, Strike=1.1), 41135.435258),
    "digital in euros": (trade("FxDigitalOption", FX_CASH | IN_EUROS, Strike=1.1), 47424.379178),
    "digital in euros paid late": (trade("FxDigitalOption", FX_CASH | IN_EUROS, LATE, Strike=1.1), 47120.024955),
    "equity digital": (
        trade("EquityDigitalOption", EQUITY_CASH, Strike=95, PayoffAmount=10, Quantity=1000), 6025.209845
    ),
    "touch": (with_barrier("FxTouchOption", FX_CASH, "UpAndIn", 1.15), 34408.464992),
    "touch in euros": (with_barrier("FxTouchOption", FX_CASH | IN_EUROS, "UpAndIn", 1.15), 39711.804167),
    "touch in euros paid late": (
        with_barrier("FxTouchOption", FX_CASH | IN_EUROS, "UpAndIn", 1.15, option=LATE), 39456.946739
    ),
    "double no-touch in euros": (
        with_barrier("FxDoubleTouchOption", FX_CASH | IN_EUROS, "KnockOut", 1, 1.15), 47182.150730
    ),
    "equity touch": (
        with_barrier("EquityTouchOption", EQUITY_CASH | dict(PayoffAmount=1e5), "UpAndIn", 110), 55897.893590
    ),
    "forward": (trade("FxForward", FORWARD), -11657.070715),
    "forward delivered late": (settled("Physical"), -7451.573976),
    "forward settled in dollars": (settled("Cash", FXIndex="FX-ECB-EUR-USD"), -11537.603314),
    "forward settled in euros": (settled("Cash", FXIndex="FX-ECB-EUR-USD", Currency="EUR"), -11582.259431),
    "equity forward": (
        trade("EquityForward", EQUITY, LongShort="Short", Maturity=EXPIRY, SettlementData=xml(Date="2027-09-20")),
        -6068.036277,
    ),
}  # fmt: skip
# The market quotes USDJPY.
INVERTED = {
    "vanilla paid late": (trade("FxOption", YEN, LATE), 39623.749367),
    "rebate at the hit": (with_barrier("FxBarrierOption", YEN, "UpAndOut", 0.0072, Rebate=1e4), 9779.525501),
    "rebate at expiry": (with_barrier("FxBarrierOption", YEN, "UpAndIn", 0.0072, Rebate=1e4), 40093.144862),
    "forward": (trade("FxForward", YEN, ValueDate=EXPIRY), 17257.570339),
}
# From ORE's PDE and, for windows, its paths; each with the relative error of that method.
NUMERICAL = {
    "digital barrier": (digital_barrier(FX_CASH, Rebate=1e4), 42600.713605, 1e-4),
    "digital barrier in euros": (digital_barrier(FX_CASH | IN_EUROS), 45281.496282, 1e-4),
    "window": (
        with_barrier(
            "FxWindowBarrierOption",
            WINDOW | dict(Underlying=xml(Type="FX", Name="ECB-EUR-USD"), FixingAmount=1e6, Strike=1.1),
            "UpAndOut", 1.15,
        ),
        7473.110386, 3e-4,
    ),
    "equity window": (
        with_barrier(
            "EquityWindowBarrierOption",
            WINDOW | dict(Underlying=xml(Type="Equity", Name="ACME"), FixingAmount=1000, Strike=95),
            "DownAndIn", 95,
        ),
        2388.521725, 3e-4,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", EXACT)
def test_a_trade_is_worth_what_ores_formula_gives(tmp_path, name):
    text, expected = EXACT[name]
    assert value(tmp_path, text) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", INVERTED)
def test_a_trade_on_the_inverse_of_a_quoted_pair_is_worth_what_ore_gives(tmp_path, name):
    text, expected = INVERTED[name]
    assert value(tmp_path, text) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", NUMERICAL)
def test_a_trade_is_worth_what_ores_numerical_engine_gives(tmp_path, name):
    text, expected, tolerance = NUMERICAL[name]
    assert value(tmp_path, text) == pytest.approx(expected, rel=tolerance)


def test_a_digital_barriers_rebate_is_in_its_payoff_currency(tmp_path):
    """ORE's PDE is 0.2% off here, so the value is from QuantLib's formulas on the inverse pair."""
    assert value(tmp_path, digital_barrier(FX_CASH | IN_EUROS, Rebate=1e4)) == pytest.approx(
        48718.353157, rel=1e-9
    )


LEVEL_IN_PENCE = xml(Type="DownAndOut", LevelData=xml(Level=xml(Value=400, Currency="GBX")), Rebate=500)
# In pounds, of which the rebate is 500.
MINOR_UNITS = {
    "strike": (trade("EquityOption", POUNDS, Strike=450, StrikeCurrency="GBp"), 4263.782622),
    "trade": (trade("EquityOption", PENCE), 4263.782622),  # what ORE gives the row above
    "trade but not strike": (trade("EquityOption", PENCE, Strike=4.5, StrikeCurrency="GBP"), 4263.782622),
    "level": (trade("EquityBarrierOption", POUNDS, BarrierData=LEVEL_IN_PENCE), 4193.909088),
    "trade but not level": (
        with_barrier("EquityBarrierOption", PENCE, "DownAndOut", 4, Rebate=500),
        4193.909088,
    ),
    "forward": (trade("EquityForward", PENCE, LongShort="Long", Maturity=EXPIRY), 1998.481988),
}


@pytest.mark.parametrize(("market", "unit"), [(IN_POUNDS, 1), (IN_PENCE, 0.01)], ids=["pounds", "pence"])
@pytest.mark.parametrize("name", MINOR_UNITS)
def test_pence_are_hundredths_wherever_they_are_written(tmp_path, name, market, unit):
    text, expected = MINOR_UNITS[name]
    assert value(tmp_path, text, market=market) * unit == pytest.approx(expected, rel=1e-9)


def test_cash_is_paid_when_the_trade_says_though_ores_engines_choose_their_own_time(tmp_path):
    at_hit = with_barrier("FxTouchOption", FX_CASH, "UpAndIn", 1.15, option=dict(PayOffAtExpiry="false"))
    # The value is by quadrature of the hit's density.
    assert value(tmp_path, at_hit) == pytest.approx(34739.137534, rel=1e-9)
    # The strike is beyond the barrier, so the rebate is the whole value: ORE's one-touch paid at expiry.
    never_exercised = FX | dict(SoldAmount=1.2e6)
    at_expiry = with_barrier(
        "FxBarrierOption", never_exercised, "UpAndOut", 1.15, Rebate=1e5, RebatePayTime="atExpiry"
    )
    assert value(tmp_path, at_expiry) == pytest.approx(EXACT["touch"][1], rel=1e-9)


def test_a_rebate_in_euros_is_worth_the_barrier_at_the_hit(tmp_path):
    without_rebate = 17176.424807  # ORE's
    in_dollars = EXACT["rebate"][1] - without_rebate
    text = with_barrier("FxBarrierOption", FX, "DownAndOut", 1.05, Rebate=1e4, RebateCurrency="EUR")
    assert value(tmp_path, text) == pytest.approx(without_rebate + 1.05 * in_dollars, rel=1e-9)
