"""The PDE engine: finite differences in the log of the spot, under any model.

A trade goes through parity.py, which takes out its vanilla, and then pricer.py, which prices what is left.
These words are used throughout:

cell      one trade in one scenario
market    the numbers that one solve needs: a cell's, or a cell's with a bump for a Greek
multiple  a mesh with each gap and time step of the coarsest one cut into so many
march     one pass from expiry back to today
slice     the cells that have one spot, and differ in their vol and rate shocks
"""

from pricing.contracts.lifecycle import Cells
from pricing.engines.engine import BARRIERS, HEDGES, Coverage, Engine, TradeKind, Values
from pricing.engines.pde import cost
from pricing.engines.pde.accuracy.tolerances import TOLERANCES
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.local_vol import DUPIRE_KERNEL, LOCAL_VOLS

KERNEL = "pricing.engines.pde.solver.kernel:solve"


def _value(trades: Trades, market: Market, cells: Cells, settings: MonteCarlo) -> Values:
    from pricing.engines.pde.parity import value

    return Values(value(trades, market, cells))


def _kernels(kind: TradeKind) -> list[str]:
    return [KERNEL, DUPIRE_KERNEL] if kind.model.calibrated else [KERNEL]


_ONE_VOL = {BlackScholes, Cev}
_EVERY_MODEL = _ONE_VOL | LOCAL_VOLS
_DISCRETE = {"observed_at_expiry", "discrete_monitoring"}
_ON_ANY_DATES = _DISCRETE | {"listed_dates", "no_longer_watched", "cash_dividends"}
_AMERICAN = {"american", "american_vanilla"}
_PAID_AT_ONCE = BARRIERS - {"later_payment"}
_WITHOUT_KIKO = BARRIERS - {"kiko"}
_WINDOW_BARRIERS = _WITHOUT_KIKO | _ON_ANY_DATES | {"window"}
_LOOKBACKS = _DISCRETE | {"lookback", "later_payment", "cash_dividends"}

ENGINE = Engine(
    name="pde",
    covers=(
        Coverage(_EVERY_MODEL, BARRIERS | _ON_ANY_DATES),
        Coverage(_EVERY_MODEL, _WINDOW_BARRIERS),
        Coverage(_EVERY_MODEL, _PAID_AT_ONCE | _AMERICAN),
        Coverage(_EVERY_MODEL, _AMERICAN | {"cash_dividends"}),
        Coverage(_ONE_VOL, _PAID_AT_ONCE | _AMERICAN | {"vol_after_hit"}),
        Coverage(_ONE_VOL, BARRIERS | {"vol_after_hit"}),
        Coverage(_EVERY_MODEL, _LOOKBACKS),
        HEDGES,
    ),
    value=_value,
    kernels=_kernels,
    cost=cost.seconds,
    tolerances=TOLERANCES,
)
