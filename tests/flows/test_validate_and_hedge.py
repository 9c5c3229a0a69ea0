import json

import numpy as np
import pandas as pd
import pytest

from pricing.engines.closed_form import pricer as closed_form
from scenarios import open_cube
from tests import jobs


def test_validate_passes_a_sound_book_and_catches_a_planted_price(command, tmp_path, monkeypatch):
    job = jobs.write_job(tmp_path, jobs.GRID + "[monte_carlo]", book=jobs.BOOK + jobs.SIMULATED)
    code, out, _ = command("validate", job, "--out", tmp_path / "all.csv")
    assert code == 0 and "agree on all 9 trades" in out
    table = pd.read_csv(tmp_path / "all.csv")
    assert set(table["checked_by"][table["trade"] == "007"]) == {"monte_carlo", "pde", "first_passage"}

    real = closed_form.value
    monkeypatch.setattr(
        closed_form, "value", lambda t, cells: real(t, cells) * (1 + 0.001 * (t["strike"] == 105)[:, None])
    )
    code, out, _ = command("validate", job, "--trade", "G", "--trade", "C")
    assert code == 1 and "DISAGREE on 1 trade: G" in out


def test_special_terms_find_their_engines_in_a_run(run, tmp_path):
    put = (
        jobs.table(jobs.BOOK).iloc[[1] * 5].assign(trade_id=list("abcde"), underlying=["ACME"] * 4 + ["CEV"])
    )
    book = put.assign(vol_after_hit=["30%", "", "", "", ""], exercise=["", "American", "American", "", ""])
    book["engine"] = ["", "", "closed_form", "pde", ""]
    market = jobs.table(jobs.MARKET + "CEV,100,0.24,0.04,0.015,USD,\n").assign(cev_beta=[None] * 4 + [0.5])
    cube = open_cube(run(jobs.write_job(tmp_path, book=book, market=market)).cube).sortby("trade").load()
    assert cube.engine.values.tolist() == ["first_passage", "first_passage", "", "pde", "pde"]
    assert "use first_passage" in cube.message.item(2)
    # Once knocked in, only the vol after the hit matters, and the shock moves it too.
    after = jobs.position(jobs.rows()[1], {"ACME": (-0.2, 0.06 + 0.05, 0)}) / -2500
    assert cube.price.sel(trade="a", spot_shock=-0.2, vol_shock=0.05, rate_shock=0) == pytest.approx(after)
    # The CEV vol is anchored at the unshocked spot, so a fall raises it.
    fallen = cube.price.sel(spot_shock=-0.2, vol_shock=0, rate_shock=0)
    assert fallen.sel(trade="e") > fallen.sel(trade="d") + 0.2


def hedged(command, flags):
    market = "--spot 100 --vol 20% --rate 4% --dividend 1% --expiry 1y --json"
    code, out, err = command("hedge", *flags.split(), *market.split())
    assert code == 0, err
    errors = pd.DataFrame(json.loads(out)["errors"])
    assert (abs(errors["mean"]) < 4 * errors["mean_stderr"]).all()
    return errors


@pytest.mark.parametrize("kind", ["down_out", "down_in"])
def test_a_regular_barriers_hedging_error_falls_as_the_root_of_the_frequency(command, kind):
    flags = f"--product barrier --option call --strike 100 --barrier-type {kind} --barrier 90"
    errors = hedged(command, f"{flags} --rebalances 16,64,256,1024")
    slope = np.polyfit(np.log(errors["rebalances"]), np.log(errors["deviation"]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.04)


@pytest.mark.parametrize(
    "flags",
    [
        "--product touch --barrier-type up_in --barrier 115 --payout 1",
        "--product floating_lookback --option put",
        "--product floating_lookback --option call --monitoring 12 --paths 100",
        pytest.param("--product floating_lookback --option call --monitoring 12", marks=pytest.mark.long),
        "--product barrier --option put --strike 100 --barrier-type down_in --barrier 90 --vol-after-hit 30%",
        "--product barrier --option call --strike 100 --barrier-type down_out --barrier 90 --cev-beta 0.5",
    ],
)
def test_hedging_breaks_even_and_improves_with_frequency(command, flags):
    errors = hedged(command, f"--rebalances 4,32 --paths 2000 {flags}")
    assert errors["deviation"][1] < 0.7 * errors["deviation"][0]
