"""What `validate` catches, and what it admits that it cannot tell. Each fault is planted in the PDE."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from flows.cli import main
from pricing import Contract, price
from pricing.engines import pde
from pricing.measures import GAMMA, PRICE
from tests import jobs

BOOK = jobs.table(jobs.BOOK).set_index("trade_id", drop=False)
PRICES_ALONE = 'measures = ["price"]'
SMILE = {80: 0.29, 88: 0.265, 98: 0.243, 110: 0.225, 120: 0.22}
SURFACE = "underlying,expiry,strike,vol\n" + "".join(f"ACME,2027-12-17,{k},{v}\n" for k, v in SMILE.items())


@pytest.fixture
def validate(tmp_path, capfd):
    """Gives the exit code, the output, and the table of --out."""

    def call(book, grid="spot = [0]\nvol = [0]", top="", paths=2048, **files):
        rest = f"[grid]\n{grid}\n[monte_carlo]\npaths = {paths}\n"
        job = jobs.write_job(tmp_path, rest, book=book, top=top, **files)
        capfd.readouterr()
        code = main(["validate", str(job), "--out", str(tmp_path / "all.csv"), "--overwrite"])
        return code, capfd.readouterr().out, pd.read_csv(tmp_path / "all.csv")

    return call


@pytest.fixture
def on_a_smile(validate):
    def call(trades=("B",), *, top=PRICES_ALONE, **choices):
        top = f'surfaces = "s.csv"\n{top}'
        return validate(BOOK.loc[list(trades)], top=top, s_csv=SURFACE, **choices)

    return call


@pytest.fixture
def spoil(monkeypatch):
    """Have the PDE's values, over (measure, trade, cell), changed in place by a function of them and the cells."""

    def plant(change):
        def value(trades, market, cells, *rest, real=pde.ENGINE.value):
            found = real(trades, market, cells, *rest)
            change(found.value, cells)
            return found

        monkeypatch.setitem(vars(pde.ENGINE), "value", value)

    return plant


def test_black_catches_a_pde_that_is_wrong_by_less_than_a_simulation_can_see(on_a_smile, spoil):
    code, out, table = on_a_smile(paths=65536)
    assert code == 0 and "agree on all 1 trade" in out and set(table["verdict"]) == {"agree"}
    vanillas = table[table["checked_by"] == "black"].set_index("vanilla")
    for strike in (88, 98):
        put = Contract(product="vanilla", option="put", strike=strike, expiry=364 / 365)
        black = price(put, spot=100, vol=SMILE[strike], rate=0.04, dividend=0.015).price
        assert vanillas.loc[f"{strike} put", ["value", "difference"]].sum() == approx(black)

    spoil(lambda values, _: np.multiply(values, 1.001, out=values))
    code, out, table = on_a_smile(paths=65536)
    assert code == 1 and "DISAGREE on 1 trade: B" in out
    assert set(table["checked_by"][table["verdict"] == "disagree"]) == {"black"}


@pytest.mark.parametrize("smile", ["sticky_strike", "sticky_moneyness", "sticky_local_vol"])
def test_the_vanillas_greeks_agree_with_black_whatever_the_smile_does(on_a_smile, smile):
    top = f'smile = "{smile}"\nmeasures = ["price", "delta", "gamma", "vega", "theta"]'
    *_, table = on_a_smile(["007"], top=top, grid="spot = [0, 0.04]\nvol = [0]")
    vanillas = table[table["checked_by"] == "black"]
    assert set(vanillas["vanilla"]) == {"100 put", "115 call"} and set(vanillas["verdict"]) == {"agree"}


def test_a_miss_where_a_shock_makes_arbitrage_is_no_fault_but_one_with_no_shock_is(on_a_smile, spoil):
    def scale(values, chosen):
        values[:, chosen] *= 1.01

    grid = "spot = [0.2]\nvol = [-0.1]"  # the rise and the fall in vol together make arbitrage; neither does alone
    spoil(lambda values, cells: scale(values, (cells.spot == 120) & (cells.vol < 0.2)))
    code, out, table = on_a_smile(grid=grid, paths=16384)
    excused = table[table["verdict"] == "arbitrage"]
    assert (
        set(zip(excused["spot_shock"], excused["vol_shock"], strict=True)) == {(0.2, -0.1)}
        and "no model can reprice" in out
    )
    assert code == 0

    spoil(lambda values, cells: scale(values, (cells.spot == 100) & (cells.vol > 0.2)))
    code, _, table = on_a_smile(grid=grid)
    assert code == 1 and set(table["vol_shock"][table["verdict"] == "disagree"]) == {0}


def test_wide_error_bars_are_inconclusive_and_never_agreement(on_a_smile):
    code, out, table = on_a_smile(["007"])
    [simulated] = table[table["checked_by"] == "monte_carlo"].to_dict("records")
    assert simulated["verdict"] == "inconclusive" and 6 * simulated["stderr"] > 0.02 * simulated["value"]
    assert "NO CONCLUSIVE CHECK of the price of 1 trade: 007" in out and "paths than its 2,048" in out
    assert code == 1 and "Nothing was validated" in out and "engines agree" not in out

    code, out, _ = on_a_smile(["007", "D"])
    assert code == 3 and "agree on 1 trade of those compared" in out and "1 inconclusive" in out


def test_a_small_figure_is_judged_by_its_own_size_at_the_lowest_vol_too(validate, spoil):
    def add_to_a_small_price(values, cells):
        values[PRICE, (cells.spot == 120) & (cells.vol < 0.2)] += 1e-3

    # The put is worth 17.6 after the fall, of which the PDE's tolerance is 3.5e-3. After the rise it is worth 1.2.
    spoil(add_to_a_small_price)
    code, _, table = validate(BOOK.loc[["B"]], "spot = [-0.2, 0.2]\nvol = [-0.05, 0.05]", PRICES_ALONE)
    [miss] = table[table["verdict"] == "disagree"].to_dict("records")
    assert code == 1 and (miss["spot_shock"], miss["vol_shock"], miss["cells"]) == (0.2, -0.05, 1)
    assert list(table)[:12] == [
        "trade", "engine", "checked_by", "measure", "spot_shock", "vol_shock", "value", "difference", "tolerance",
        "stderr", "share_of_limit", "message",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("figure", "verdict", "exit_code"), [(np.nan, "missing", 3), (np.inf, "disagree", 1)]
)
def test_a_figure_that_is_no_number_is_not_agreement(validate, spoil, figure, verdict, exit_code):
    spoil(lambda values, _: values[GAMMA].fill(figure))
    code, out, table = validate(BOOK.loc[["B"]])
    [row] = table[table["verdict"] == verdict].to_dict("records")
    assert (code, row["checked_by"], row["measure"]) == (exit_code, "pde", "gamma")
    assert ("could not find some figures of 1 trade: B" in out) == (verdict == "missing")
