"""Parts of a block: however it is cut, they cover it once and give the bits of the whole."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from scenarios.valuation import parts
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.plan import Plan
from scenarios.valuation.results import join_scenarios
from scenarios.valuation.revalue import all_failed, revalue
from tests import jobs

MARKET = """\
underlying,spot,vol,rate,dividend,cev_beta
FLAT,100,0.2,0.03,0,
CEV,100,0.2,0.03,0,0.5
SMILE,100,,0.03,0,
"""
SURFACES = "underlying,expiry,strike,vol\n" + "".join(
    f"SMILE,{tenor},{strike},{0.2 - 0.0005 * (strike - 100)}\n"
    for tenor in ("3M", "1Y")
    for strike in (60, 80, 100, 120, 140)
)
HEADER = (
    "trade_id,underlying,model,engine,product,option,strike,barrier_type,barrier,expiry,monitoring,quantity\n"
)
# The vol shock meets the floor, the spot shock touches, and the Basel matrix has no Greeks.
SCENARIOS = """presets = ["basel"]
[grid]
spot = [-0.1, 0.2]
vol = [-0.3, 0]
[[stress]]
name = "a week on"
spot = -0.02
days = 7
[monte_carlo]
paths = 2048
"""


def block_of(folder, trade, simulation=""):
    scenarios = SCENARIOS if "SMILE" not in trade else SCENARIOS.replace("-0.3", "0.02")
    book = f"{HEADER}A,{trade},1\n"
    job = jobs.write_job(
        folder, scenarios + simulation, book=book, market=MARKET, top='surfaces = "s.csv"', s_csv=SURFACES
    )
    return Plan(jobs.read(job)).block(0)


def as_bytes(results):
    return [array.tobytes() for array in results.numbers()], results.message.tolist()


@pytest.fixture
def _cut_finely(monkeypatch):
    monkeypatch.setattr(parts, "_SECONDS_OF_SCENARIOS", 1e-3)
    monkeypatch.setattr(parts, "_SLOW_TRADE_SECONDS", 2e-3)


@pytest.mark.usefixtures("_cut_finely")
@pytest.mark.parametrize(
    ("trade", "simulation"),
    [
        ("CEV,,monte_carlo,barrier,call,100,up_in,115,2027-06-18,", ""),
        ("CEV,,monte_carlo,fixed_lookback,call,100,,,2027-06-18,monthly", ""),
        ("SMILE,local_vol,monte_carlo,barrier,call,100,up_out,115,2027-06-18,", ""),
        ("FLAT,,monte_carlo,barrier,call,100,up_out,115,2027-06-18,", 'method = "stepping"'),
        ("SMILE,flat,monte_carlo,barrier,call,100,up_out,115,2027-06-18,1", 'method = "stepping"'),
        ("FLAT,,monte_carlo,barrier,put,100,down_in,92,2027-06-18,weekly", 'method = "stepping"'),
    ],
)
def test_a_trade_cut_by_scenario_has_the_bits_of_the_whole(tmp_path, trade, simulation):
    block = block_of(tmp_path, trade, simulation)
    cut = block.parts(Span(0, 1))
    assert len(cut) > 2 and sum(cut.values()) == pytest.approx(block.seconds.sum())
    whole = revalue(block.batch)
    assert whole.message.tolist() == [""]
    assert as_bytes(join_scenarios(*(revalue(part.of(block.batch)) for part in cut))) == as_bytes(whole)


@pytest.mark.usefixtures("_cut_finely")
@pytest.mark.parametrize(
    ("trade", "simulation"),
    [
        ("CEV,,monte_carlo,barrier,call,100,up_out,115,2027-06-18,", "tolerance = 0.01"),
        ("FLAT,,monte_carlo,barrier,call,100,up_out,115,2027-06-18,", ""),
        ("CEV,,pde,barrier,call,100,up_out,115,2027-06-18,", ""),
    ],
)
def test_a_trade_whose_cells_share_work_stays_whole(tmp_path, trade, simulation):
    block = block_of(tmp_path, trade, simulation)
    assert block.seconds[0] > parts._SLOW_TRADE_SECONDS
    assert list(block.parts(Span(0, 1))) == [Part(Span(0, 1))]


@pytest.mark.usefixtures("_cut_finely")
def test_a_trade_that_fails_in_one_part_fails_in_all(tmp_path):
    block = block_of(
        tmp_path, "FLAT,,monte_carlo,barrier,call,100,up_out,115,2027-06-18,", 'method = "stepping"'
    )
    first, *others = (part.of(block.batch) for part in block.parts(Span(0, 1)))
    joined = join_scenarios(all_failed(first, "planted"), *map(revalue, others))
    assert as_bytes(joined) == as_bytes(all_failed(block.batch, "planted"))


def test_no_part_of_a_trade_that_takes_hours_is_estimated_at_over_a_quarter_of_a_minute(tmp_path):
    book = f"{HEADER}A,CEV,,monte_carlo,barrier,call,100,up_out,110,2027-12-17,daily,1\n"
    scenarios = "[grid]\nspot = { from = -0.2, to = 0.2, points = 2001 }\n[monte_carlo]\npaths = 65536"
    block = Plan(jobs.read(jobs.write_job(tmp_path, scenarios, book=book, market=MARKET))).block(0)
    seconds = block.parts(Span(0, 1)).values()
    assert sum(seconds) > 2 * 3600 and max(seconds) < 15


def test_a_block_is_cut_evenly_so_that_no_task_is_spent_on_a_remnant(tmp_path):
    book = jobs.table(jobs.BOOK).sample(200, replace=True, random_state=1).assign(trade_id=range(200))
    block = Plan(jobs.read(jobs.write_job(tmp_path, book=book))).block(0)
    block = replace(block, seconds=np.full(200, 0.125))
    assert [span.size for span in block.spans(seconds_a_task=6.0)] == [50] * 4


@pytest.mark.parametrize("seed", range(5))
def test_spans_cover_a_block_once_around_what_other_clusters_saved(tmp_path, seed):
    random = np.random.default_rng(seed)
    book = jobs.table(jobs.BOOK).sample(200, replace=True, random_state=seed).assign(trade_id=range(200))
    block = Plan(jobs.read(jobs.write_job(tmp_path, book=book))).block(0)
    block = replace(block, seconds=random.lognormal(-1, 2, 200))
    saved = {Part(span) for span in block.spans(0.5) if random.random() < 0.3}
    assert {part.trades for part in saved} <= set(block.spans(20.0, saved))

    saved |= {Part(span) for span in block.spans(10.0)[::2]} | {Part(Span(190, 999)), Part(Span(7, 7))}
    spans = block.spans(0.5, saved)
    assert (spans[0].start, spans[-1].stop) == (0, 200)
    assert all(first.start < first.stop == second.start for first, second in pairwise(spans))
