"""A caller's contract and market, turned into one trade and its cells as a job's would be."""

import datetime
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.contracts import lifecycle
from pricing.contracts.columns import choice_code, date_code, finite_number, one_row
from pricing.contracts.contract import FIELDS, Contract
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import build_terms
from pricing.engines import registry
from pricing.engines.trades import Trades
from pricing.errors import PricingError
from pricing.faults import broadcast_numbers, raise_first
from pricing.market.curve import Curve, flat_curve
from pricing.market.limits import LONGEST_YEARS, quote_faults
from pricing.market.quotes import Quotes
from pricing.market.shock import Shock
from pricing.market.snapshot import FLAT_QUOTES, Market, Underlying
from pricing.market.surface import Surface
from pricing.models.black_scholes import read_vol
from pricing.models.registry import MODEL_NAMES, MODELS, choose_models
from pricing.numerics.jit import Floats


class Single(NamedTuple):
    """One trade on one underlying. Each of the caller's markets is a scenario of it."""

    trade: Trades
    market: Market
    cells: Cells  # over (1, scenario)
    shape: tuple[int, ...]  # that the caller's arrays broadcast to


def prepare(
    contract: Contract,
    *,
    spot: ArrayLike,
    vol: ArrayLike | Surface,
    rate: ArrayLike | Curve,
    dividend: ArrayLike | Curve = 0.0,
    cev_beta: float = 1.0,
    model: str = "flat",
    as_of: datetime.date | None = None,
    engine: str = "auto",
) -> Single:
    """Check the arguments of `price`, or raise PricingError."""
    market = _market(date_code("as_of", as_of or datetime.date.today()), vol, rate, dividend, cev_beta)
    trade = _trade(contract, market, model, engine)
    given = broadcast_numbers(
        spot=spot,
        vol=1.0 if isinstance(vol, Surface) else vol,  # a stand-in, replaced below
        rate=0.0 if isinstance(rate, Curve) else rate,
        dividend=0.0 if isinstance(dividend, Curve) else dividend,
    )
    raise_first(quote_faults(given), given)
    flat = Quotes(**{name: values.reshape(1, -1) for name, values in given.items()})

    underlying = market.underlying(0)
    years = trade.terms["years"]
    quotes = flat._replace(rate=underlying.rates.zero(years), dividend=underlying.dividends.zero(years))
    if isinstance(vol, Surface) and flat.spot.size:
        _check_surface(vol, underlying, flat, calibrated=MODELS[trade.model[0]].calibrated)
        quotes = quotes._replace(vol=read_vol(trade.terms.repeat(flat.spot.size), vol, flat.spot[0]))
    # A flat rate is a shock to a curve of zeros, so that one market serves any array of them.
    cells = lifecycle.advance(trade.terms, quotes, Shock(rate=flat.rate, dividend=flat.dividend))
    return Single(trade, market, cells, given["spot"].shape)


def _market(day: int, vol: object, rate: object, dividend: object, cev_beta: float) -> Market:
    flat = np.zeros(1, FLAT_QUOTES)
    flat["cev_beta"] = finite_number("cev_beta", cev_beta)
    beta = {"cev_beta": flat["cev_beta"]}
    raise_first(quote_faults(beta), beta)
    if isinstance(vol, Surface) and cev_beta != 1:
        raise PricingError(f"cev_beta is {cev_beta}, but vol is a Surface; an underlying cannot have both")
    for name, quotes in dict(vol=vol, rate=rate, dividend=dividend).items():
        if isinstance(quotes, Curve | Surface) and int(quotes.years[-1]) > LONGEST_YEARS:
            raise PricingError(
                f"{name} has a quote at {quotes.years[-1]:g} years; if that is days, divide by 365"
            )
    return Market(
        day,
        flat,
        rate_curves={0: rate} if isinstance(rate, Curve) else {},
        dividend_curves={0: dividend} if isinstance(dividend, Curve) else {},
        surfaces={0: vol} if isinstance(vol, Surface) else {},
    )


def _trade(contract: Contract, market: Market, model: str, engine: str) -> Trades:
    underlying = np.zeros(1, np.int64)
    terms = build_terms(one_row(FIELDS, vars(contract), market.day), market, underlying)
    models, no_surface = choose_models(
        np.array([choice_code("model", model, MODEL_NAMES)]), market, underlying
    )
    if no_surface.rows.any():
        raise PricingError(f"model is {model}, so vol must be a Surface")
    choice_code("engine", engine, tuple(registry.REQUESTS))
    engines, faults = registry.choose(terms, models, registry.REQUESTS[engine])
    raise_first(faults, vars(contract) | {"engine": engine})
    return Trades(terms, underlying, models, engines)


def _check_surface(surface: Surface, underlying: Underlying, flat: Quotes, *, calibrated: bool) -> None:
    """As in a job, an unsound surface is refused under local vol, and only warned of under a flat vol.

    Arbitrage depends a little on the forward. It is looked for once, in the middle of the markets given.
    """
    from pricing.market.arbitrage import arbitrages, far_from_spot  # loads SciPy

    def plus_middle(curve: Curve, flat_rates: Floats) -> Curve:
        return flat_curve(float(np.median(flat_rates))) if flat_rates.any() else curve

    spot = float(np.median(flat.spot))
    middle = underlying._replace(
        rates=plus_middle(underlying.rates, flat.rate),
        dividends=plus_middle(underlying.dividends, flat.dividend),
    )
    places = (
        f"at {years:g} years, strike {strike:g}, {what}"
        for years, strike, what in arbitrages(surface, middle, spot)
    )
    trouble = far_from_spot(surface, spot) or next(places, None)
    if trouble and calibrated:
        raise PricingError(f"local_vol is refused, as the surface is unsound: {trouble}")
    if trouble:
        warnings.warn(f"the surface is unsound: {trouble}", stacklevel=4)
