"""Rows that are rejected, matured or need no vol must not reach arithmetic that NumPy would warn of."""

import pandas as pd
import pytest

from flows.cli import main
from scenarios import open_cube
from tests.jobs import AS_OF, cube_of, write_job

pytestmark = pytest.mark.filterwarnings("error")

MARKET = """\
underlying,spot,vol,rate,dividend,currency
ACME,100,,,,USD
EURUSD,1.08,,,,USD
GBPUSD,1.3,,,,USD
BROKEN,-5,,,,USD
"""
CURVES = """\
currency,underlying,expiry,rate,forward
USD,,6M,4%,
USD,,2Y,4.5%,
EUR,,1Y,2%,
,ACME,6M,,100.5
,ACME,1Y,,101
,BROKEN,1Y,,101
"""
SURFACES = """\
underlying,expiry,strike,vol
ACME,1Y,80,24%
ACME,1Y,100,21%
ACME,1Y,120,19%
EURUSD,1Y,ATM,8%
EURUSD,1Y,25RR,-0.4%
EURUSD,1Y,25BF,0.2%
GBPUSD,1Y,ATM,9%
BROKEN,1Y,ATM,9%
"""
CALL = dict(product="vanilla", option="call", strike=100)
BARRIER = CALL | dict(product="barrier", barrier_type="down_in", barrier=80)
PAST = dict(expiry="2026-12-01")
UNPAID = dict(expiry="2026-12-17", payment="2026-12-22")
ROWS = {
    "rejected": [
        CALL | dict(strike=None),
        CALL | dict(strike=-1),
        CALL | dict(expiry="soon"),
        CALL | dict(product="swap"),
        CALL | dict(underlying="NOBODY"),
        CALL | dict(underlying="BROKEN"),
        CALL | dict(underlying="GBPUSD", strike=1.3),
        CALL | dict(underlying="USDEUR", strike=0),
        CALL | UNPAID,
        BARRIER | dict(barrier=None),
        BARRIER | dict(start="2026-11-02"),
        BARRIER | dict(barrier_type="KI", barrier=0),
        dict(product="touch", barrier_type="out", barrier=120, upper_barrier=80, payout=1),
        dict(product="floating_lookback", option="put", running_extreme=-3),
        dict(product="forward", strike="x"),
    ],
    "matured": [
        CALL | PAST,
        CALL | PAST | dict(underlying="NOBODY"),
        BARRIER | PAST,
        dict(product="floating_lookback", option="put") | PAST,
        dict(product="forward", strike=100) | PAST,
    ],
    "ok": [
        CALL,
        CALL | dict(expiry=AS_OF),
        CALL | UNPAID | dict(expiry_fixing=104),
        BARRIER | dict(barrier_type="down_out", knocked="yes"),
        BARRIER | dict(expiry=AS_OF),
        dict(product="spot", expiry=None),
        dict(product="spot", expiry=None, underlying="GBPUSD"),
        dict(product="forward", strike=100),
        dict(product="forward", strike=1.1, underlying="EURUSD", expiry=AS_OF),
        dict(product="future", strike=100),
    ],
}


def job(folder, model, statuses):
    trades = [
        dict(trade_id=f"{status} {number}", underlying="ACME", expiry="2027-06-18") | trade
        for status in statuses
        for number, trade in enumerate(ROWS[status])
    ]
    tables = dict(curves=CURVES, surfaces=SURFACES, dividends="underlying,date,amount\nACME,2027-03-10,1\n")
    return write_job(
        folder,
        '[grid]\nspot = [-0.1, 0]\nvol = [0]\nrate = [0]\n[buckets]\ntenors = ["6M", "1Y"]\n',
        book=pd.DataFrame(trades),
        market=MARKET,
        top=f'model = "{model}"\n' + "".join(f'{kind} = "{kind}.csv"\n' for kind in tables),
        **{f"{kind}_csv": text for kind, text in tables.items()},
    )


@pytest.mark.parametrize("model", ["auto", "flat"])
@pytest.mark.parametrize("statuses", [list(ROWS), ["rejected"], ["matured"]], ids=" ".join)
def test_a_book_on_curves_and_surfaces_is_checked_priced_and_reported_quietly(tmp_path, model, statuses):
    path = job(tmp_path, model, statuses)
    assert main(["check", str(path)]) == (3 if "rejected" in statuses else 0)
    cube = cube_of(path)
    found = open_cube(cube)
    assert found["status"].values.tolist() == [trade.split()[0] for trade in found["trade"].values]
    # As of a warning in the watch list.
    assert not found["message"].values[found["status"] != "rejected"].any()
    for command in (["report", cube], ["explain", cube, cube]):
        assert main([*map(str, command)]) in (0, 3)
