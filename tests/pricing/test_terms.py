"""Whatever the fields of TERMS can say, every engine prices or refuses. New terms are reduced to them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from pricing import Contract, MonteCarlo
from pricing.engines import evaluate, registry
from pricing.measures import PRICE
from pricing.single import prepare
from tests.pricing import catalogue
from tests.pricing.catalogue import MARKET, name

AMOUNTS = ("asset", "cash", "untouched_cash", "touched_cash", "hit_cash")
CALL, PUT = catalogue.vanillas()
KNOCK_IN = Contract(
    product="barrier", option="put", strike=100, barrier_type="down_in", barrier=82, expiry=1.0
)
CONTRACTS = [
    CALL,
    PUT,
    replace(PUT, exercise="american"),
    replace(KNOCK_IN, exercise="american"),
    replace(KNOCK_IN, vol_after_hit=0.3, rebate=1),
    *catalogue.cash_contracts(("up", ""))[::3],
    *catalogue.cash_contracts(("down", ""), monitoring=4)[::5],
]


def by_every_engine(single, terms):
    for engine in np.flatnonzero(registry.able(terms, single.trade.model)):
        trade = replace(single.trade, terms=terms, engine=np.array([engine]))
        found = evaluate.value(trade, single.market, single.cells, MonteCarlo(paths=4096))
        yield registry.ENGINES[engine].name, found


@pytest.mark.parametrize("c", CONTRACTS, ids=name)
def test_a_multiple_of_every_amount_is_that_multiple_of_every_measure_and_error(c):
    single = prepare(c, **MARKET)
    multiple = 2.0**-14  # a power of two, so that rounding scales too
    scaled = single.trade.terms.copy()
    for amount in AMOUNTS:
        scaled[amount] *= multiple
    whole = dict(by_every_engine(single, single.trade.terms))
    parts = dict(by_every_engine(single, scaled))
    assert whole and parts.keys() == whole.keys()
    for engine, part in parts.items():
        np.testing.assert_allclose(part.value / multiple, whole[engine].value, rtol=1e-9, err_msg=engine)
        if part.errors:
            np.testing.assert_allclose(part.errors.bias / multiple, whole[engine].errors.bias, rtol=1e-9)


@pytest.mark.parametrize("c", [CALL, PUT], ids=name)
def test_any_mix_of_asset_and_cash_is_priced_without_a_barrier(c):
    single = prepare(c, **MARKET)
    terms = single.trade.terms.copy()
    terms["asset"], terms["cash"], terms["untouched_cash"] = 0.5, 7.0, 2.0

    spot, vol, rate, dividend = MARKET.values()
    sign = terms["direction"][0]
    d1 = (np.log(spot / c.strike) + rate - dividend) / vol + vol / 2
    asset_leg = spot * np.exp(-dividend) * norm.cdf(sign * d1)
    expected = 0.5 * asset_leg + np.exp(-rate) * (7 * norm.cdf(sign * (d1 - vol)) + 2)

    limits = {"closed_form": 1e-14, "first_passage": 1e-14, "pde": 1.5e-6, "monte_carlo": 4e-3}
    found = dict(by_every_engine(single, terms))
    assert found.keys() == limits.keys()
    for engine, values in found.items():
        np.testing.assert_allclose(values.value[PRICE, 0], expected, rtol=limits[engine], err_msg=engine)


def test_no_engine_takes_a_multiple_of_a_lookback():
    single = prepare(catalogue.lookbacks()[0], **MARKET)
    terms = single.trade.terms.copy()
    terms["asset"] *= 2
    assert not registry.able(terms, single.trade.model).any()
