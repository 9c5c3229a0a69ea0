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


def _seen_only_at_expiry(model: type[Model], also: set[str]) -> list[Coverage]:
    """european.py prices these on the surface, with the formulas here."""
    with_a_past = BARRIERS | {"lookback", "no_longer_watched"} | also
    return [
        Coverage({model}, {"later_payment"} | also),
        Coverage({model}, with_a_past | {"observed_at_expiry"}, required=frozenset({"observed_at_expiry"})),
        Coverage({model}, with_a_past, required=frozenset({"no_longer_watched"})),
    ]


KERNEL = "pricing.engines.closed_form.pricer:_value"

ENGINE = Engine(
    name="closed_form",
    covers=(
        Coverage({BlackScholes}, BARRIERS | {"lookback", "observed_at_expiry", "no_longer_watched"}),
        *_seen_only_at_expiry(LocalVol, {"cash_dividends"}),
        *_seen_only_at_expiry(OneVolOnCurves, set()),
        HEDGES,
    ),
    value=_value,
    kernels=lambda kind: [KERNEL],
    cost=cost.seconds,
    tolerances=Tolerances(price=1e-9, first_order=1e-7, second_order=1e-6),
    vectorised=True,
)
