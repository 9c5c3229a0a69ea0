"""A caller's contract and market, turned into one trade and its cells as a job's would be."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.contracts import checks, delivery, lifecycle, settlement, size
from pricing.contracts.columns import Columns, choice_code, finite_number, one_row
from pricing.contracts.contract import FIELDS, Contract
from pricing.contracts.exercise import exercise
from pricing.contracts.fields import Kind
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import build_terms, needs_fixing
from pricing.engines import registry
from pricing.engines.trades import Trades
from pricing.errors import PricingError
from pricing.faults import broadcast_numbers, raise_first
from pricing.market.calendar import DAYS_A_YEAR, day_number, read_day
from pricing.market.curves.cash_dividends import CashDividends
from pricing.market.curves.curve import Curve
from pricing.market.fx.value_dates import read_spot_lag
from pricing.market.quote_ranges import LONGEST_YEARS, quote_faults
from pricing.market.quotes import Quotes
from pricing.market.shocks.shock import NO_SHOCK, Shock
from pricing.market.smile.strikes import far_from_spot, plainly_moneyness
from pricing.market.smile.surface import Surface
from pricing.market.snapshot import FLAT_QUOTES, Market
from pricing.models import carry
from pricing.models.black_scholes import read_vol
from pricing.models.registry import MODEL_NAMES, MODELS, choose_models
from pricing.models.soundness import DEFAULT_TOLERANCE, describe, refusals


class Single(NamedTuple):
    """One trade on one underlying. Each of the caller's markets is a scenario of it."""

    trade: Trades
    market: Market
    cells: Cells  # over (1, scenario)
    shape: tuple[int, ...]  # the shape that the caller's arrays broadcast to
    units: float  # units of the underlying, or payouts, in one contract


def prepare(
    contract: Contract,
    *,
    spot: ArrayLike,
    vol: ArrayLike | Surface | None = None,
    rate: ArrayLike | Curve,
    dividend: ArrayLike | Curve = 0.0,
    dividends: Mapping[datetime.date | float, float] | None = None,
    underlying: str = "",
    cev_beta: float = 1.0,
    model: str = "auto",
    as_of: datetime.date | str | None = None,
    spot_date: datetime.date | str | None = None,
    engine: str = "auto",
) -> Single:
    """Check the arguments of `price`, or raise PricingError."""
    market = _market(read_day("as_of", as_of or datetime.date.today()), vol, rate, dividend, cev_beta)
    columns = _columns(contract, market.day, underlying)
    market = replace(market, date_lists=columns.date_lists)
    if spot_date is not None:
        if isinstance(contract.expiry, Real):
            raise PricingError(f"expiry is {contract.expiry!r}, but with a spot_date it must be a date")
        market = replace(market, spot_lags={0: read_spot_lag(underlying, spot_date, market.day)})
        delivery.fill_payments(columns, market, np.zeros(1, np.int64))
    if dividends:
        market = replace(market, cash_dividends={0: _cash_dividends(dividends, market.day)})
    if settlement.is_physical_option(columns)[0] and columns["years"][0] == 0 and not contract.expiry_fixing:
        columns["expiry_fixing"][0] = _only_spot(spot)
    trade = _trade(contract, columns, market, model, engine)
    if trade.terms["hedge"][0]:
        vol = 1.0 if vol is None or isinstance(vol, Surface) else vol  # it is not read
    elif vol is None:
        raise PricingError(f"vol is not given; a {contract.product} needs one")
    given = broadcast_numbers(
        spot=spot,
        vol=1.0 if isinstance(vol, Surface) else vol,  # a stand-in, replaced below
        rate=0.0 if isinstance(rate, Curve) else rate,
        dividend=0.0 if isinstance(dividend, Curve) else dividend,
    )
    raise_first(quote_faults(given), given)
    flat = Quotes(**{name: values.reshape(1, -1) for name, values in given.items()})

    years = trade.terms["years"]
    follows_market = MODELS[trade.model[0]].calibrated
    # What the caller's flat rates add to the market's curves, which are 0 unless they were given.
    added = flat
    shock = NO_SHOCK
    if (follows_market or isinstance(vol, Surface) or market.spot_lags) and flat.spot.size:
        # What is an arbitrage depends a little on the forward. The surface is fitted once, amid the markets given.
        middle = Quotes._make(map(np.median, flat))
        for name, quote in middle._asdict().items():
            market.flat[name] = quote
        # A flat rate is a shock to a flat curve, so that one market serves any array of them.
        added = flat._replace(rate=np.zeros(()), dividend=np.zeros(()))
        shock = Shock(rate=flat.rate - middle.rate, dividend=flat.dividend - middle.dividend)
        if isinstance(vol, Surface):
            _check_surface(vol, market, trade)
            in_each_market = trade.terms.repeat(flat.spot.size)
            flat = flat._replace(vol=read_vol(in_each_market, market.surface(0), flat.spot[0]))
    forward = market.forward(0)
    quotes = flat._replace(
        rate=forward.rates.zero(years) + added.rate, dividend=forward.dividends.zero(years) + added.dividend
    )
    if market.spot_lags:
        quotes = quotes._replace(
            dividend=quotes.dividend + carry.extra_yield(trade.terms, market, trade.underlying)
        )
        shock = carry.with_share(shock, carry.share(trade.terms, market, trade.underlying))
    cells = lifecycle.advance(trade.terms, quotes, shock)
    # Each vol is added to a flat surface as a shock is, but with no floor.
    if follows_market and not isinstance(vol, Surface):
        cells = cells._replace(vol_bump=cells.vol - market.flat["vol"])
    return Single(trade, market, cells, given["spot"].shape, float(size.units(columns)[0]))


def _only_spot(spot: ArrayLike) -> float:
    """The spot that decides whether a physical option is exercised today."""
    given = broadcast_numbers(spot=spot)
    raise_first(quote_faults(given), given)
    if given["spot"].size != 1:
        raise PricingError("expiry_fixing is not given, but the contract is physical and expires today")
    return given["spot"].item()


def _market(day: int, vol: object, rate: object, dividend: object, cev_beta: float) -> Market:
    """A market of one underlying, with any curves and surface that the caller gave."""
    flat = np.zeros(1, FLAT_QUOTES)
    flat["spot"] = 1.0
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


def _cash_dividends(given: object, today: int) -> CashDividends:
    if not isinstance(given, Mapping):
        raise PricingError(
            f"dividends is {given!r}; it must map each ex-date, or a time in years, to an amount"
        )
    by_time: dict[float, float] = {}
    for when, amount in given.items():
        is_date = isinstance(when, datetime.date)
        years = (
            (day_number(when) - today) / DAYS_A_YEAR if is_date else finite_number("a dividend's time", when)
        )
        if finite_number("a dividend", amount) < 0:
            raise PricingError(f"a dividend is {amount!r}; it must be cash of 0 or more")
        if years > 0 and amount > 0:
            by_time[years] = by_time.get(years, 0.0) + amount
    times = sorted(by_time)
    return CashDividends(np.array(times, float), np.array([by_time[time] for time in times], float))


def _columns(contract: Contract, today: int, underlying: str) -> Columns:
    """The contract as a book of one row, after the checks that need to know the day or the underlying."""
    columns = one_row(FIELDS, vars(contract), today, underlying)
    for name, field in FIELDS.items():
        code = getattr(contract, name)
        if field.kind is Kind.CURRENCY and code is not None and not columns["first_currency"][0]:
            raise PricingError(f"{name} is {code}, so underlying must name a currency pair, such as EURUSD")
    settlement.fill_ndf_currencies(columns)
    raise_first([*checks.currency_faults(columns), *checks.faults_on(today, columns)], vars(contract))
    return columns


def _trade(contract: Contract, columns: Columns, market: Market, model: str, engine: str) -> Trades:
    """Choose the contract's model and engine as a job would, or raise PricingError."""
    underlying = np.zeros(1, np.int64)
    terms = build_terms(columns, market, underlying)
    raise_first([checks.empty_window(terms)], vars(contract))
    is_unpaid = settlement.is_unpaid(columns, market.day)[0]
    if is_unpaid and needs_fixing(terms)[0] and contract.expiry_fixing is None:
        state = "is physical" if contract.settlement == "physical" else "is not yet paid"
        raise PricingError(f"expiry_fixing is not given, but the contract has expired and {state}")
    exercise(terms, columns, market, underlying, among=np.ones(1, bool))
    asked = np.array([choice_code("model", model, MODEL_NAMES)])
    choice_code("engine", engine, tuple(registry.REQUESTS))
    request = registry.REQUESTS[engine]
    models, unsupported = choose_models(asked, terms, market, underlying, registry.needs_one_vol(request))
    raise_first([unsupported], {"model": model})
    engines, faults = registry.choose(terms, models, request)
    raise_first(faults, vars(contract) | {"engine": engine})
    return Trades(terms, underlying, models, engines)


def _check_surface(surface: Surface, market: Market, trade: Trades) -> None:
    """Warn if the surface needed repair, and refuse a local-vol trade that depends on too large a repair."""
    fitted = market.surface(0)
    if moneyness := plainly_moneyness(surface.strikes, fitted.forward.spot):
        raise PricingError(f"vol is a Surface, but {moneyness.partition(';')[0]}; multiply them by the spot")
    if far := far_from_spot(surface.strikes, fitted.forward.spot):
        warnings.warn(f"vol is a Surface, but {far}", stacklevel=4)
    if MODELS[trade.model[0]].calibrated:
        [refusal] = refusals(trade.terms, fitted, DEFAULT_TOLERANCE)
        if refusal:
            raise PricingError(
                f"local_vol is refused, as the surface is unsound: {describe(refusal, _in_years)}"
            )
    if fitted.repairs:
        largest = max(fitted.repairs, key=lambda repair: abs(repair.move))
        warnings.warn(f"the surface is repaired, most of all {describe(largest, _in_years)}", stacklevel=4)


def _in_years(years: float) -> str:
    return f"{years:g} years"
