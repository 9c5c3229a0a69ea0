"""The closed-form engine: Black–Scholes formulas, with exact Greeks."""

from pricing.contracts.lifecycle import Cells
from pricing.engines.closed_form import cost
from pricing.engines.engine import BARRIERS, HEDGES, Coverage, Engine, Tolerances, Values
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.local_vol import LocalVol, OneVolOnCurves
from pricing.models.model import Model


def _value(trades: Trades, market: Market, cells: Cells, settings: MonteCarlo) -> Values:
    from pricing.engines.closed_form.pricer import value

    return Values(value(trades.terms, cells))


_PATH_DEPENDENT = BARRIERS | {"lookback", "no_longer_watched"}
_UNDER_BLACK_SCHOLES = _PATH_DEPENDENT | {"observed_at_expiry"}


def _with_no_observation_before_expiry(model: type[Model], also: set[str]) -> list[Coverage]:
    """The trades that model_free/european.py prices on a surface, with the formulas here. `also` are more features."""
    vanillas = Coverage({model}, {"later_payment"} | also)
    observed_at_expiry = Coverage(
        {model}, _UNDER_BLACK_SCHOLES | also, required=frozenset({"observed_at_expiry"})
    )
    no_longer_watched = Coverage({model}, _PATH_DEPENDENT | also, required=frozenset({"no_longer_watched"}))
    return [vanillas, observed_at_expiry, no_longer_watched]


KERNEL = "pricing.engines.closed_form.pricer:_value"

ENGINE = Engine(
    name="closed_form",
    covers=(
        Coverage({BlackScholes}, _UNDER_BLACK_SCHOLES),
        *_with_no_observation_before_expiry(LocalVol, {"cash_dividends"}),
        *_with_no_observation_before_expiry(OneVolOnCurves, set()),
        HEDGES,
    ),
    value=_value,
    kernels=lambda kind: [KERNEL],
    cost=cost.seconds,
    tolerances=Tolerances(price=1e-9, first_order=1e-7, second_order=1e-6),
    vectorised=True,
)
