"""One contract over arrays of spot, vol and rate."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pricing.contracts import schedule
from pricing.contracts import terms as contracts
from pricing.contracts.terms import CHOICES, NUMBERS
from pricing.engines import registry as engines
from pricing.engines.context import Context
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.monte_carlo.settings import MonteCarlo
from pricing.errors import PricingError
from pricing.faults import BLANK, Fault
from pricing.market import quotes as market
from pricing.measures import MEASURES
from pricing.numerics.jit import Floats


@dataclass(frozen=True, kw_only=True)
class Contract:
    """One unit of a trade. The fields are the book's columns; `expiry` is a date, or a number of years."""

    product: str
    expiry: datetime.date | float
    option: str | None = None
    strike: float | None = None
    barrier_type: str | None = None
    barrier: float | None = None
    upper_barrier: float | None = None
    rebate: float = 0.0
    payout: float | None = None
    pay_at: str = "hit"
    knocked: bool = False
    running_extreme: float | None = None
    monitoring: str | int = "continuous"
    vol_after_hit: float | None = None
    exercise: str = "european"

    def __post_init__(self) -> None:
        _raise_first(contracts.faults(_columns(self, _day(datetime.date.today()))), vars(self))


@dataclass(frozen=True)
class Measures:
    """Per unit, in the underlying's currency. Vega is per 1.00 of vol, rho per 1.00 of rate, theta per year."""

    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    rho: Floats
    vanna: Floats
    volga: Floats
    dividend_rho: Floats


@dataclass(frozen=True)
class Valuation(Measures):
    """Measures in the shape that the market broadcasts to. `stderr` is None unless they were simulated."""

    engine: str
    stderr: Measures | None


def price(
    contract: Contract,
    *,
    spot: ArrayLike,
    vol: ArrayLike,
    rate: ArrayLike,
    dividend: ArrayLike = 0.0,
    cev_beta: float = 1.0,
    as_of: datetime.date | None = None,
    engine: str = "auto",
    monte_carlo: MonteCarlo | None = None,
) -> Valuation:
    """Value a contract in each of the markets that the arrays broadcast to.

    Each is an unshocked market: a spot at or beyond an observed barrier touches it now. Rates are
    continuously compounded. `as_of` (today) matters only where the expiry is a date. With a `cev_beta`
    below 1, `vol` is the local vol at each `spot`.
    """
    terms, chosen = prepare(contract, as_of, engine, cev_beta)
    markets, shape = flat_markets(spot=spot, vol=vol, rate=rate, dividend=dividend)
    if terms["years"][0] < 0 or not markets.spot.size:
        found = engines.Values(np.zeros((len(MEASURES), *shape)))
    else:
        found = engines.value(terms, markets, chosen, Context(monte_carlo or MonteCarlo()))
    return _valuation(found, shape, chosen)


def price_payoff(
    payoff: Callable[[Any], Any],
    *,
    barrier_type: str,
    barrier: float,
    expiry: float,
    spot: ArrayLike,
    vol: ArrayLike,
    rate: ArrayLike,
    dividend: ArrayLike = 0.0,
    vol_after_hit: float | None = None,
) -> Valuation:
    """Value any function of the spot at expiry, knocked in or out by one continuous barrier.

    `expiry` is in years. The function may take a NumPy array, or one number at a time.
    """
    from pricing.engines.first_passage.any_payoff import value_payoff

    if not callable(payoff):
        raise PricingError(f"payoff is {payoff!r}; it must be a function of the spot at expiry")
    if not _number("expiry", expiry) > 0:
        raise PricingError(f"expiry is {expiry!r}; it must be a positive number of years")
    stand_in = Contract(
        product="barrier",
        option="call",
        barrier_type=barrier_type,
        barrier=barrier,
        strike=barrier,
        expiry=expiry,
        vol_after_hit=vol_after_hit,
    )
    terms, chosen = prepare(stand_in, None, "first_passage")
    markets, shape = flat_markets(spot=spot, vol=vol, rate=rate, dividend=dividend)
    return _valuation(engines.Values(value_payoff(payoff, terms, markets)), shape, chosen)


def prepare(
    contract: Contract, as_of: datetime.date | None = None, engine: str = "auto", cev_beta: float = 1.0
) -> tuple[np.ndarray, int]:
    """One TERMS record, and the engine for it."""
    day, model = _day(as_of or datetime.date.today()), {"cev_beta": np.array([_number("cev_beta", cev_beta)])}
    _raise_first(market.faults(model), model)
    terms = contracts.build_terms(_columns(contract, day) | model, day)
    chosen, faults = engines.choose(
        terms, np.array([_code("engine", engine, ("auto", *engines.ENGINES)) - 1])
    )
    _raise_first(faults, vars(contract) | {"engine": engine})
    return terms, int(chosen[0])


def _valuation(found: engines.Values, shape: tuple[int, ...], engine: int) -> Valuation:
    def by_name(values: Floats) -> dict[str, Any]:
        return dict(zip(MEASURES, values.reshape(len(MEASURES), *shape) + 0.0, strict=True))

    stderr = (
        None
        if found.errors is None
        else Measures(**by_name(standard_error(found.errors.noise, found.errors.bias)))
    )
    return Valuation(**by_name(found.value), engine=engines.ENGINES[engine], stderr=stderr)


def _day(date: datetime.date) -> int:
    if not isinstance(date, datetime.date):
        raise PricingError(f"as_of is {date!r}; it must be a datetime.date")
    return date.toordinal() - datetime.date(1970, 1, 1).toordinal()


def _code(name: str, value: object, known: tuple[str, ...]) -> int:
    if value not in known:
        raise PricingError(f"{name} is {value!r}; it must be one of {', '.join(known)}")
    return known.index(value)


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise PricingError(f"{name} is {value!r}; it must be a finite number")
    return float(value)


def _monitoring(value: object) -> int:
    if (
        isinstance(value, Integral)
        and not isinstance(value, bool)
        and 1 <= int(value) <= schedule.MOST_OBSERVATIONS
    ):
        return int(value)
    if isinstance(value, str) and value in schedule.MONITORING_NAMES:
        return schedule.MONITORING_NAMES[value]
    raise PricingError(f"monitoring is {value!r}; it must be {schedule.MONITORING_RULE}")


def _columns(contract: Contract, as_of: int) -> dict[str, np.ndarray]:
    given = {field.name: getattr(contract, field.name) for field in fields(Contract)}
    row: dict[str, Any] = {
        k: BLANK if given[k] is None else _code(k, given[k], known) for k, known in CHOICES.items()
    }
    row |= {k: math.nan if given[k] is None else _number(k, given[k]) for k in NUMBERS}
    if contract.knocked not in (True, False):
        raise PricingError(f"knocked is {contract.knocked!r}; it must be True or False")
    row |= {"knocked": bool(contract.knocked), "monitoring": _monitoring(contract.monitoring)}
    if isinstance(contract.expiry, datetime.date):
        row["expiry"] = _day(contract.expiry)
        row["years"] = (row["expiry"] - as_of) / schedule.DAYS_A_YEAR
    elif not isinstance(contract.expiry, Real):
        raise PricingError(f"expiry is {contract.expiry!r}; it must be a datetime.date or a number of years")
    elif row["monitoring"] < 0:
        raise PricingError(
            f"expiry is {contract.expiry!r}, but {contract.monitoring} monitoring needs a date"
        )
    else:
        row["years"] = _number("expiry", contract.expiry)
        row["expiry"] = as_of + int(np.sign(row["years"]))  # without a calendar, only "today or not" matters
    return {name: np.array([value]) for name, value in row.items()}


def flat_markets(**given: ArrayLike) -> tuple[market.Markets, tuple[int, ...]]:
    """One row of scenarios, and the shape that they broadcast to."""
    try:
        quotes = dict(
            zip(given, np.broadcast_arrays(*(np.asarray(q, float) for q in given.values())), strict=True)
        )
    except (TypeError, ValueError) as error:
        raise PricingError(
            f"spot, vol, rate and dividend must be numbers that broadcast together: {error}"
        ) from None
    _raise_first(market.faults(quotes), quotes)
    return market.unshocked(*(values.reshape(1, -1) for values in quotes.values())), quotes["spot"].shape


def _raise_first(faults: Iterable[Fault], given: Mapping[str, Any]) -> None:
    for fault in faults:
        if fault.rows.any():
            value = given[fault.column]
            value = value[fault.rows].flat[0] if isinstance(value, np.ndarray) else value
            raise PricingError(
                f"{fault.column} {fault.cause.format(value=value, product=given.get('product'))}"
            )
