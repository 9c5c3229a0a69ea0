import datetime
import json

import numpy as np
import pandas as pd
import pytest

from tests import jobs
from tests.jobs import BOOK, MARKET, position, rows, write_job

LATER = datetime.date(2026, 12, 29)


@pytest.fixture
def explain(command, tmp_path):
    def between(**changes):
        cubes = [
            jobs.cube_of(write_job(tmp_path / "old", "")),
            jobs.cube_of(write_job(tmp_path / "new", "", **changes)),
        ]
        found = json.loads(command("explain", *cubes, "--json", "--out", tmp_path / "steps.parquet")[1])
        # `method` takes whatever the steps leave, so it is the sum that cannot be wrong, and this that can.
        assert found["causes"]["method"] == 0
        assert "Change" in command("explain", *cubes)[1]
        return found, pd.read_parquet(tmp_path / "steps.parquet").set_index("trade")

    return between


@pytest.mark.slow
def test_market_moves_step_by_step(explain):
    markets = [MARKET]
    for old, new in (
        ("18000,", "18100,"),
        ("0.18,", "0.185,"),
        ("0.025,0,EUR", "0.026,0,EUR"),
        ("1.08,", "1.09,"),
    ):
        markets.append(markets[-1].replace(old, new))
    _, steps = explain(market=markets[-1], as_of=LATER)
    values = pd.Series([position(rows()[2])] + [position(rows()[2], market=m, as_of=LATER) for m in markets])
    found = steps.loc["C"]
    assert found[["time", "spot", "vol", "rate", "fx"]].tolist() == pytest.approx(values.diff()[1:].tolist())
    for cause in ("time", "spot", "vol", "rate"):
        assert found[f"{cause}_by_greeks"] == pytest.approx(found[cause], rel=0.2)
    assert steps.at["F", "matured"] == pytest.approx(-position(rows()[5]))


def test_changes_to_the_book_and_barrier_events(explain):
    book = jobs.table(BOOK).set_index("trade_id").rename(index={"G": "H"}).assign(knocked=False)
    book.loc["E", "quantity"], book.loc["B", "knocked"], book.loc["C", "quantity"] = 3e6, True, None
    found, _ = explain(book=book.reset_index())
    b, c, e, g = (rows()[i] for i in (1, 2, 4, 6))
    expected = {"new": position(g), "removed": -position(g), "amended": 2 * position(e)}
    expected |= {"barrier": position(b | {"knocked": True}) - position(b), "unvalued": -position(c)}
    assert {name: value for name, value in found["causes"].items() if value} == pytest.approx(expected)
    assert found["missing"] == {"old": 0, "new": 1}


def test_a_spot_that_moves_through_a_barrier_is_a_barrier_event(explain):
    _, steps = explain(market=MARKET.replace("ACME,100", "ACME,116"))
    assert steps.at["007", "barrier"] == pytest.approx(1500 - position(rows()[0]))
    assert steps.at["007", "spot"] == 0


def test_a_touch_that_the_next_book_forgets_is_a_barrier_event(command, tmp_path):
    row = rows()[0] | {"barrier": 99, "strike": 90, "monitoring": "weekly"}
    book, monday = pd.DataFrame([row]), datetime.date(2026, 12, 21)
    for name, day in (("old", jobs.AS_OF), ("new", monday)):
        command("run", write_job(tmp_path / name, "", book=book, as_of=day))
    found = json.loads(
        command("explain", tmp_path / "old/cube.zarr", tmp_path / "new/cube.zarr", "--json")[1]
    )
    saturday = position(row, as_of=jobs.AS_OF + datetime.timedelta(1))  # live, since nothing is observed
    assert found["causes"]["barrier"] == pytest.approx(saturday - 1500, abs=10) != 0


def test_every_cause_of_every_trade_when_all_moves_at_once(explain):
    """Each step's value comes from single prices, on a market and a trade that are changed by hand."""
    quotes = jobs.table(MARKET)
    after_spot = quotes.assign(spot=quotes["spot"] * [0.97, 1.01, 1.02, 0.99])
    after_vol = after_spot.assign(vol=quotes["vol"] + [0.02, -0.005, 0.01, 0.003])
    after_rate = after_vol.assign(rate=quotes["rate"] + 0.002, dividend=quotes["dividend"] + 0.001)
    book = jobs.table(BOOK).assign(
        quantity=lambda book: 2 * book["quantity"], strike=lambda book: 1.01 * book["strike"]
    )
    monday = datetime.date(2026, 12, 21)
    _, steps = explain(book=book, market=after_rate, as_of=monday)

    old_fx = {"ACME": 1, "EURUSD": 1, "DAX": 1.08, "USDJPY": 1 / 150}
    for before, after in zip(rows(), book.to_dict("records"), strict=True):

        def at_old_fx(market, row=after):
            fixed = market.assign(fx=None).to_csv(index=False)
            return position(row, market=fixed, as_of=monday) * old_fx[row["underlying"]]

        values = [
            position(before),
            position(after),
            *map(at_old_fx, (quotes, after_spot, after_vol, after_rate)),
        ]
        values.append(position(after, market=after_rate.to_csv(index=False), as_of=monday))
        found = steps.loc[before["trade_id"], ["amended", "time", "spot", "vol", "rate", "fx"]]
        assert found.tolist() == pytest.approx(np.diff(values), abs=1e-6), before["trade_id"]
