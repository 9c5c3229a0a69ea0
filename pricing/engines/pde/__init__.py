"""The PDE engine: finite differences in the log of the spot, under any model.

parity.py    a trade as its vanilla and what its barriers leave of that, with reach.py for the certain cells
pricer.py    cells to measures, with reference.py for which of them share a mesh
measuring.py those of the cells in on_one_mesh.py, with bump_sizes.py for their Greeks
accuracy.py  how fine a mesh, of those in refinement.py; with sharing.py for which cells are interpolated
regime.py    what a finer mesh costs
lookback.py  a lookback as the one-touches of touches.py
solver.py    markets to prices on one mesh, with legs.py and payoff.py for the contract
mesh.py      the nodes, with density.py and spacing.py; and periods.py for the steps
frame.py     a mesh that moves with the forward of forward_path.py
kernel.py    the march back from expiry, with step.py and events.py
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

ENGINE = Engine(
    name="pde",
    covers=(
        Coverage(_EVERY_MODEL, BARRIERS | _ON_ANY_DATES),
        Coverage(_EVERY_MODEL, _WITHOUT_KIKO | _ON_ANY_DATES | {"window"}),
        Coverage(_EVERY_MODEL, _PAID_AT_ONCE | _AMERICAN),
        Coverage(_EVERY_MODEL, _AMERICAN | {"cash_dividends"}),
        Coverage(_ONE_VOL, _PAID_AT_ONCE | _AMERICAN | {"vol_after_hit"}),
        Coverage(_ONE_VOL, BARRIERS | {"vol_after_hit"}),
        Coverage(_EVERY_MODEL, {"lookback", "later_payment", "cash_dividends"} | _DISCRETE),
        HEDGES,
    ),
    value=_value,
    kernels=_kernels,
    cost=cost.seconds,
    tolerances=TOLERANCES,
)
