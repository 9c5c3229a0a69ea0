"""Estimates follow what drives each engine's time. Nothing here is timed: `make bench ONLY=costs` does that."""

import numpy as np
import pytest

from scenarios.valuation.plan import Plan
from tests import jobs

MARKET = "underlying,spot,vol,rate,dividend,cev_beta\nFLAT,100,0.2,0.03,0,\nCEV,100,0.2,0.03,0,0.5\n"
HEADER = "trade_id,underlying,product,option,strike,barrier_type,barrier,expiry,monitoring,engine,knocked,quantity\n"


def barrier(underlying, engine, *, monitoring="", kind="up_out", level=200, knocked="", expiry="2027-12-17"):
    return f"{underlying},barrier,call,100,{kind},{level},{expiry},{monitoring},{engine},{knocked},1"


def grid(spots=1, vols=1):
    spot = np.linspace(0, 0.2, spots).tolist()
    vol = np.linspace(0, 0.05, vols).tolist()
    return f"[grid]\nspot = {spot}\nvol = {vol}\n"


@pytest.fixture
def seconds(tmp_path):
    """Gives the estimate for each of some trades, in their order."""

    def estimate(*trades, scenarios, simulation="paths = 65536"):
        book = HEADER + "".join(f"{number},{trade}\n" for number, trade in enumerate(trades))
        job = jobs.write_job(tmp_path, f"{scenarios}[monte_carlo]\n{simulation}\n", book=book, market=MARKET)
        plan = Plan(jobs.read(job))
        return plan.seconds[np.argsort(plan.book.columns["trade_id"].astype(int))]

    return estimate


def test_a_pde_pays_for_each_vol_but_hardly_for_each_spot(seconds):
    trade = barrier("FLAT", "pde")
    [one] = seconds(trade, scenarios=grid())
    [many_spots] = seconds(trade, scenarios=grid(spots=100))
    [many_vols] = seconds(trade, scenarios=grid(vols=100))
    assert many_spots < 1.2 * one
    assert 4 * one < many_vols < 10 * one  # sixteen markets share a march


def test_stepped_paths_cost_in_proportion_to_paths_and_cells(seconds):
    trade = barrier("CEV", "monte_carlo")
    [usual] = seconds(trade, scenarios=grid(spots=100))
    [more_cells] = seconds(trade, scenarios=grid(spots=400))
    [more_paths] = seconds(trade, scenarios=grid(spots=100), simulation="paths = 262144")
    assert [more_cells, more_paths] == pytest.approx([4 * usual] * 2, rel=0.05)


def test_the_model_and_the_observations_count(seconds):
    shared, monthly, daily = seconds(
        barrier("FLAT", "monte_carlo", monitoring="monthly"),
        barrier("CEV", "monte_carlo", monitoring="monthly"),
        barrier("CEV", "monte_carlo", monitoring="daily"),
        scenarios=grid(spots=21),
    )
    assert monthly > 100 * shared and daily == pytest.approx(261 / 48 * monthly, rel=0.1)


def test_a_touch_ends_the_work_of_a_knock_out_but_not_of_a_knock_in(seconds):
    far, halfway, knocked_out, knocked_in = seconds(
        barrier("CEV", "monte_carlo"),
        barrier("CEV", "monte_carlo", level=110),
        barrier("CEV", "monte_carlo", knocked="yes"),
        barrier("CEV", "monte_carlo", kind="up_in", knocked="yes"),
        scenarios=grid(spots=200),
    )
    assert [halfway, knocked_out, knocked_in] == pytest.approx([far / 2, 0, far], abs=0.02 * far)


def test_trades_on_one_schedule_share_the_cost_of_its_paths(seconds):
    together = [barrier("FLAT", "monte_carlo", monitoring="daily")] * 9
    apart = [barrier("FLAT", "monte_carlo", monitoring="daily", expiry=f"2027-12-1{day}") for day in range(9)]
    assert seconds(*together, scenarios=grid()).sum() < seconds(*apart, scenarios=grid()).sum() / 3


def test_a_tighter_tolerance_costs_more_up_to_the_cap_on_paths(seconds):
    trade = barrier("CEV", "monte_carlo")
    loose, tight, capped, beyond = (
        seconds(trade, scenarios=grid(), simulation=f"tolerance = {tolerance}")[0]
        for tolerance in (1, 0.01, 1e-6, 1e-9)
    )
    assert loose < tight < capped == beyond


def test_trades_that_are_not_priced_cost_nothing(seconds):
    priced, matured, rejected = seconds(
        barrier("FLAT", "pde"),
        barrier("FLAT", "pde", expiry="2020-01-01"),
        barrier("FLAT", "pde", level=-1),
        scenarios=grid(),
    )
    assert priced > 0 and matured == rejected == 0
