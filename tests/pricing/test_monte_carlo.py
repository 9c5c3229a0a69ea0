import datetime
from dataclasses import replace

import numpy as np
import pytest

from pricing import Contract, MonteCarlo, price
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.monte_carlo.bridge_table.processor import CPU, TableCache
from pricing.measures import MEASURES, PRICE
from tests.pricing import catalogue, references
from tests.pricing.catalogue import MARKET, name, peaks, stacked, worst_shares

LIMITS = np.array([0.002, 0.01, 0.1, 0.01, 0.1, 0.01, 0.1, 0.1, 0.01])  # RMS error, as shares of the peak
CALL = Contract(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, expiry=1.0)

# Discrete monitoring, with spots beyond each barrier and extreme as well as inside them.
WIDE_MARKET = MARKET | {"spot": np.array([79.0, 90, 100, 119, 126])}
TWELVE_TIMES = np.arange(1, 13) / 12
# The worst error of each measure, as a share of its peak: about twice what the default paths give.
DISCRETE_LIMITS = {
    #                     price delta gamma vega  theta rho   vanna volga dividend_rho
    "barrier":           (3e-4, 2e-3, 1e-2, 4e-3, 2e-2, 5e-4, 7e-3, 9e-3, 4e-4),
    "digital_barrier":   (3e-4, 1e-3, 2e-3, 2e-3, 2e-3, 4e-4, 4e-3, 6e-3, 3e-4),
    "touch":             (3e-4, 1e-3, 2e-3, 1e-3, 1e-3, 5e-4, 5e-3, 6e-3, 4e-4),
    "floating_lookback": (2e-4, 2e-4, 5e-4, 3e-4, 5e-4, 1e-4, 8e-4, 1e-3, 5e-5),
    "fixed_lookback":    (2e-4, 2e-4, 5e-4, 3e-4, 5e-4, 2e-4, 8e-4, 1e-3, 5e-5),
}  # fmt: skip


def simulate(c, market=MARKET, **settings):
    return price(c, **market, engine="monte_carlo", monte_carlo=MonteCarlo(**settings))


def within_bars(found, expected, bars=5):
    return abs(stacked(found) - expected) <= bars * stacked(found.stderr) + 1e-9 * peaks(expected)[:, None]


@pytest.mark.parametrize("c", catalogue.everything(), ids=name)
def test_continuous_contracts_agree_with_their_closed_forms(c):
    found, expected = simulate(c), stacked(price(c, **MARKET))
    assert within_bars(found, expected).all()
    assert (np.sqrt(np.mean((stacked(found) - expected) ** 2, axis=1)) < LIMITS * peaks(expected)).all()


@pytest.mark.parametrize("c", catalogue.cash_contracts(["up", ""]) + catalogue.lookbacks(), ids=name)
def test_plain_stepping_agrees_too_with_its_bump_bias_in_its_bars(c):
    market = MARKET | {"spot": np.array([100, 114.9 if c.running_extreme else 119.9])}
    assert within_bars(simulate(c, market, method="stepping"), stacked(price(c, **market))).all()


def path_dependent_contracts(**terms):
    """Single and double barriers, digitals and touches, with cash at the hit or at expiry, and lookbacks."""
    return catalogue.cash_contracts(("up", "down", ""), **terms) + catalogue.lookbacks(**terms)


def assert_near_reference(c, found, expected):
    assert within_bars(found, expected, bars=4).all()
    errors = worst_shares(stacked(found), expected)
    for measure, limit in zip(MEASURES, DISCRETE_LIMITS[c.product], strict=True):
        assert errors[measure] < limit, measure


@pytest.mark.parametrize("c", path_dependent_contracts(monitoring=12), ids=name)
def test_every_measure_of_a_discrete_contract_agrees_with_quadrature(c):
    found = simulate(c, WIDE_MARKET)
    expected = references.discrete_measures(c, TWELVE_TIMES, **WIDE_MARKET)
    assert_near_reference(c, found, expected)
    assert found.stderr.price.max() < 0.004 * expected[PRICE].max()


@pytest.mark.parametrize(
    "c", path_dependent_contracts(monitoring="weekly", expiry=datetime.date(2027, 3, 15))[::4], ids=name
)
def test_every_measure_agrees_with_quadrature_when_the_first_period_is_short(c):
    found = price(c, **WIDE_MARKET, as_of=datetime.date(2026, 12, 18), engine="monte_carlo")
    mondays = np.arange(3, 88, 7) / 365
    assert_near_reference(c, found, references.discrete_measures(c, mondays, **WIDE_MARKET))


@pytest.mark.parametrize("c", path_dependent_contracts(monitoring=12)[::8], ids=name)
def test_plain_stepping_agrees_with_quadrature_within_its_bars(c):
    found = simulate(c, WIDE_MARKET, method="stepping")
    assert within_bars(found, references.discrete_measures(c, TWELVE_TIMES, **WIDE_MARKET), bars=4).all()


@pytest.mark.parametrize("option", ["call", "put"])
def test_the_lookback_quadrature_agrees_with_spitzers_identity(option):
    c = Contract(product="floating_lookback", option=option, running_extreme=100, monitoring=12, expiry=1.0)
    market = MARKET | {"spot": np.array([100.0])}
    expected = references.new_floating_lookback(option, 12, **market, years=1.0)
    np.testing.assert_allclose(references.discrete_lookback(c, TWELVE_TIMES, **market), expected, rtol=1e-10)


@pytest.mark.parametrize("method", ["shared", "stepping"])
@pytest.mark.parametrize(("option", "count"), [("put", 4), ("call", 50), ("put", 250)])
def test_discrete_lookbacks_agree_with_spitzers_identity(option, count, method):
    c, market = (
        Contract(product="floating_lookback", option=option, monitoring=count, expiry=1.0),
        MARKET | {"spot": 100},
    )
    found = simulate(c, market, method=method, paths=16384)
    expected = references.new_floating_lookback(option, count, **market, years=1.0)
    assert abs(found.price - expected) < 4 * found.stderr.price < 0.01 * expected


@pytest.mark.long
@pytest.mark.parametrize(
    ("vol", "rate", "dividend", "years"),
    [
        (0.002, 0.05, 0, 4.0),
        (0.002, -0.01, 0.04, 4.0),
        (0.2, 0.03, 0.03, 1.0),
        (0.6, 0.08, 0, 30.0),
        (0.3, 0, 0, 0.003),
    ],
)
def test_error_bars_hold_at_the_edges_of_a_stress_grid(vol, rate, dividend, years):
    market = dict(spot=np.array([85.01, 99, 114.99]), vol=vol, rate=rate, dividend=dividend)
    for c in catalogue.cash_contracts(("up", "down", ""), expiry=years) + catalogue.lookbacks(expiry=years):
        assert within_bars(simulate(c, market, paths=16384), stacked(price(c, **market)), bars=6).all(), c


@pytest.mark.long
@pytest.mark.parametrize(
    ("c", "method"),
    [
        (CALL, "shared"),
        (catalogue.lookbacks()[1], "shared"),
        (replace(CALL, rebate=3), "shared"),
        (catalogue.cash_contracts([""])[1], "shared"),
        (CALL, "stepping"),
    ],
)
def test_error_bars_cover_as_they_claim_over_many_seeds(c, method):
    market = MARKET | {"spot": np.array([95.0, 110])}
    expected = stacked(price(c, **market))
    runs = [simulate(c, market, paths=4096, seed=seed, method=method) for seed in range(120)]
    scores = np.array([(stacked(run) - expected) / stacked(run.stderr) for run in runs])
    # With 16 replicates, 95% of scores lie within 2.13. A bar that includes a bias bound covers more.
    covered = (abs(scores) < 2.13).mean(axis=(0, 2))
    assert (covered > 0.89).all(), dict(zip(MEASURES, covered, strict=True))
    assert (scores.std(axis=(0, 2)) > 0.5).all(), "the bars are inflated"


def test_a_discrete_price_covers_over_many_seeds():
    c, market = replace(CALL, monitoring=50), MARKET | {"spot": np.array([95.0, 118])}
    expected = references.discrete_barrier(c, np.arange(1, 51) / 50, **market)
    runs = [simulate(c, market, paths=4096, seed=seed) for seed in range(200)]
    scores = np.array([(run.price - expected) / run.stderr.price for run in runs])
    assert 0.91 < (abs(scores) < 2.13).mean() < 0.99 and abs(scores.mean()) < 0.25


def test_results_do_not_depend_on_what_was_priced_before_or_beside():
    c = replace(CALL, monitoring=50, rebate=1)
    CPU.forget_tables()
    first = simulate(c, paths=4096)
    simulate(replace(c, barrier=140), MARKET | {"vol": 0.05}, paths=4096)
    np.testing.assert_array_equal(stacked(simulate(c, paths=4096)), stacked(first))
    CPU.forget_tables()
    np.testing.assert_array_equal(
        stacked(simulate(c, MARKET | {"spot": 100}, paths=4096)), stacked(first)[:, 2]
    )
    assert (simulate(c, paths=4096, seed=2).price != first.price).all()


@pytest.mark.parametrize(
    "c",
    [
        replace(CALL, monitoring=50, rebate=1),
        replace(CALL, monitoring=50, rebate=1, barrier_type="out", barrier=80, upper_barrier=125),
        catalogue.lookbacks(monitoring=50)[1],
    ],
    ids=name,
)
def test_a_cell_has_the_same_bits_alone_as_among_cells_of_other_markets_in_any_order(c):
    # At the lowest vol the spots lie too far apart to share their nodes, and a double's barriers are taken singly.
    grid = np.meshgrid([119.0, 82, 100, 101], [0.3, 0.02], [0.05, 0.0])
    spots, vols, rates = (axis.ravel() for axis in grid)
    together = simulate(c, dict(spot=spots, vol=vols, rate=rates), paths=2048)
    for cell in range(0, len(spots), 3):
        CPU.forget_tables()
        alone = simulate(c, dict(spot=spots[cell], vol=vols[cell], rate=rates[cell]), paths=2048)
        np.testing.assert_array_equal(stacked(alone), stacked(together)[:, cell])
        np.testing.assert_array_equal(stacked(alone.stderr), stacked(together.stderr)[:, cell])


def test_a_full_cache_drops_the_table_that_was_used_longest_ago_and_refuses_one_that_cannot_fit():
    tables, forty_bytes = TableCache(most_bytes=100), np.zeros(5)
    tables.keep("weekly", forty_bytes)
    tables.keep("daily", forty_bytes)
    tables.get("weekly")
    tables.keep("monthly", forty_bytes)
    tables.keep("hourly", np.zeros(13))
    kept = [key for key in ("weekly", "daily", "monthly", "hourly") if tables.get(key) is not None]
    assert kept == ["weekly", "monthly"]


def test_a_tolerance_adds_paths_until_it_is_met_or_the_cap_is():
    c = replace(CALL, monitoring=12)
    assert (
        simulate(c, paths=2048).stderr.price.max()
        > 3e-4
        > simulate(c, paths=2048, tolerance=3e-4).stderr.price.max()
    )
    np.testing.assert_array_equal(
        simulate(c, paths=2048, tolerance=1e-9, max_paths=8192).price, simulate(c, paths=8192).price
    )


@pytest.mark.parametrize(
    "c", [CALL, replace(CALL, barrier_type="up_in", rebate=1), *catalogue.lookbacks()[:3]], ids=name
)
def test_simulation_never_leans_on_the_contracts_own_closed_form(c, monkeypatch):
    honest, real = simulate(c, paths=2048), closed_form.value

    def spoiled(terms, cells):
        path_dependent = (terms["upper"] < np.inf) | (terms["extreme_side"] != 0)
        return real(terms, cells) + 1000 * path_dependent[:, None]

    monkeypatch.setattr(closed_form, "value", spoiled)
    assert price(c, **MARKET).price.min() > 1000
    np.testing.assert_array_equal(stacked(simulate(c, paths=2048)), stacked(honest))


@pytest.mark.parametrize("paths", [2048, 65536])
def test_error_bars_hold_where_hardly_a_path_ends_in_the_money(paths):
    c = Contract(product="vanilla", option="call", strike=110, expiry=5 / 365)
    market = dict(spot=np.linspace(96, 125, 59), vol=0.2, rate=0.05)
    assert within_bars(simulate(c, market, paths=paths), stacked(price(c, **market)), bars=5).all()


def test_error_bars_hold_for_cash_at_a_hit_whose_time_is_all_but_certain():
    c = Contract(product="touch", barrier_type="up_in", barrier=112.289, payout=1, expiry=1800 / 365)
    market = dict(spot=np.tile([80.0, 92, 100, 108], 4), vol=np.repeat([0.02, 0.03, 0.06, 0.11], 4), rate=0.1)
    assert within_bars(simulate(c, market), stacked(price(c, **market)), bars=5).all()
