"""A contract on a made-up skew, under any shock and any of the smile's dynamics."""

import datetime
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import skews
from pricing import MonteCarlo
from pricing.engines import evaluate, registry
from pricing.market.shocks.shock import NO_SHOCK, Shock
from pricing.models.registry import MODEL_NAMES, choose_models
from pricing.single import prepare

AS_OF = datetime.date(2026, 12, 18)
MARKET = dict(spot=skews.SPOT, rate=skews.RATE, dividend=skews.DIVIDEND)
INDEX = skews.Skew(vol=0.2, correlation=-0.6, curvature=0.8, decay=0.4, strikes=31, reach=4.5)
DYNAMICS = ("sticky_strike", "sticky_moneyness", "sticky_local_vol")


def valued(
    contract, surface, shock=NO_SHOCK, *, smile="sticky_strike", model="local_vol", engine="auto", paths=16384
):
    """The engine's Values, over (measure, 1, scenario)."""
    single = prepare(contract, vol=surface, **MARKET, model=model, engine=engine, as_of=AS_OF)
    market = replace(single.market, smile=smile)
    trade = on(market, single.trade, model, engine)
    cells = evaluate.cells_of(trade, market, shock)
    return evaluate.value(trade, market, cells, MonteCarlo(paths=paths))


def on(market, trade, model, engine):
    """The trade with the model and the engine that a job on this market would give it."""
    models, _ = choose_models(np.array([MODEL_NAMES.index(model)]), trade.terms, market, trade.underlying)
    return replace(
        trade, model=models, engine=registry.choose(trade.terms, models, registry.REQUESTS[engine])[0]
    )


def measures(*arguments, **choices):
    """Over (measure, scenario)."""
    return valued(*arguments, **choices).value[:, 0]


def in_days(days):
    return AS_OF + datetime.timedelta(days)


def grid(spots, vols=(0.0,), rates=(0.0,)):
    spot, vol, rate = (axis.reshape(1, -1) for axis in np.meshgrid(spots, vols, rates, indexing="ij"))
    return Shock(spot=spot, vol=vol, rate=rate)


def by_differences(prices, shock, step):
    """Every measure, from a function of a shock. `step` is in spot, relative, and in vol."""

    @cache
    def at(**moves):
        return prices(shock._replace(**{name: getattr(shock, name) + move for name, move in moves.items()}))

    spot_step = step * skews.SPOT
    here = at()
    crossed = (
        at(spot=step, vol=step)
        - at(spot=step, vol=-step)
        - at(spot=-step, vol=step)
        + at(spot=-step, vol=-step)
    )
    return np.array(
        [
            here,
            (at(spot=step) - at(spot=-step)) / (2 * spot_step),
            (at(spot=step) - 2 * here + at(spot=-step)) / spot_step**2,
            (at(vol=step) - at(vol=-step)) / (2 * step),
            (4 * at(days=365 * step) - 3 * here - at(days=730 * step)) / (2 * step),
            (at(rate=step) - at(rate=-step)) / (2 * step),
            crossed / (4 * step * spot_step),
            (at(vol=step) - 2 * here + at(vol=-step)) / step**2,
            (at(dividend=step) - at(dividend=-step)) / (2 * step),
        ]
    )
