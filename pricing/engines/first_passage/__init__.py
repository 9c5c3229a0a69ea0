"""The first-passage engine: one continuous barrier, as an integral over the time of its hit."""

from pricing.contracts.lifecycle import Cells
from pricing.engines.engine import HEDGES, Coverage, Engine, Tolerances, Values
from pricing.engines.first_passage import cost
from pricing.engines.pde import KERNEL as PDE_KERNEL
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev


def _value(trades: Trades, market: Market, cells: Cells, settings: MonteCarlo) -> Values:
    from pricing.engines.first_passage.pricer import measures
    from pricing.engines.numerical.problem import solve_each

    return Values(solve_each(measures, trades.terms, cells, trades.models(market)))


ENGINE = Engine(
    name="first_passage",
    covers=(
        Coverage({BlackScholes, Cev}, {"single_barrier", "vol_after_hit", "american"}),
        Coverage({BlackScholes, Cev}, {"single_barrier", "vol_after_hit", "later_payment"}),
        HEDGES,
    ),
    value=_value,
    kernels=lambda kind: [PDE_KERNEL] if "american" in kind.features else [],
    cost=cost.seconds,
    tolerances=Tolerances(price=1e-6, first_order=1e-4, second_order=2e-3),
)
