"""Seeded books on made-up markets that are hard for local vol, with no model named."""

import pytest

from benchmarks import hard_books
from benchmarks.hard_markets import IDENTITIES, audit

CORNERS = "[grid]\nspot = [-0.2, -0.02, 0, 0.2]\nvol = [-0.05, 0, 0.05]\nrate = [0, 0.01]\n"


def sweep():
    """Every market under every smile dynamics. Each market has one case, in turn, that is not `long`."""
    for number, market in enumerate(hard_books.MARKETS):
        in_turn = hard_books.DYNAMICS[-number % len(hard_books.DYNAMICS)]
        for smile in hard_books.DYNAMICS:
            marks = [] if smile == in_turn else [pytest.mark.long]
            yield pytest.param(market, smile, marks=marks, id=f"{market.__name__}-{smile}")


@pytest.mark.slow
@pytest.mark.parametrize(("market", "smile"), [*sweep()])
def test_no_trade_fails_and_every_cell_holds_the_identities(tmp_path, market, smile):
    seed = 3 * hard_books.MARKETS.index(market) + hard_books.DYNAMICS.index(smile)
    counts = audit(hard_books.write_job(tmp_path, market, seed, families=2, smile=smile, grid=CORNERS))
    assert counts["trades"] == 14 and counts["cells of families"] == 48
    assert not any(counts[fault] for fault in ("failed", "missing prices", *IDENTITIES)), counts


@pytest.mark.slow
def test_a_knock_outs_vanilla_is_the_vanillas_own_where_a_floored_smile_needs_many_meshes(tmp_path):
    job = hard_books.write_job(tmp_path, hard_books.quiet_smile, 12, families=2, smile="sticky_local_vol")
    counts = audit(job)
    assert counts["cells of families"] and not any(counts[fault] for fault in IDENTITIES), counts
