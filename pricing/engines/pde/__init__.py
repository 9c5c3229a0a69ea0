"""The PDE engine: finite differences in the log of the spot."""

from collections.abc import Iterable

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.engine import BARRIERS, HEDGES, Coverage, Engine, TradeKind, Values
from pricing.engines.pde import cost
from pricing.engines.pde.tolerances import TOLERANCES
from pricing.engines.settings import MonteCarlo
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.local_vol import LocalVol
from pricing.models.model import Model


def _value(terms: np.ndarray, cells: Cells, models: Iterable[Model], settings: MonteCarlo) -> Values:
    from pricing.engines.pde.pricer import measures
    from pricing.engines.problem import solve_each

    return Values(solve_each(measures, terms, cells, models))


MARCH_KERNEL = "pricing.engines.pde.march:march"
_LOCAL_KERNEL = "pricing.engines.pde.local.kernel:solve"
_DISCRETE = {"observed_at_expiry", "discrete_monitoring"}
# Only the solver in local/ knows these.
_EVENTS = {"window", "listed_dates", "no_longer_watched", "cash_dividends"}
_AMERICAN = {"american", "american_vanilla"}
_PAID_AT_ONCE = BARRIERS - {"later_payment"}


def _kernels(kind: TradeKind) -> list[str]:
    in_lanes = kind.model.lognormal and kind.features & (_EVENTS | {"cash_in_asset"})
    return [_LOCAL_KERNEL if kind.model.calibrated or in_lanes else MARCH_KERNEL]


ENGINE = Engine(
    name="pde",
    covers=(
        Coverage({BlackScholes, Cev, LocalVol}, BARRIERS | _DISCRETE),
        Coverage({BlackScholes, LocalVol}, BARRIERS | _DISCRETE | _EVENTS - {"window"}),
        Coverage({BlackScholes, LocalVol}, BARRIERS - {"kiko"} | _DISCRETE | _EVENTS),
        Coverage({BlackScholes, Cev, LocalVol}, _PAID_AT_ONCE | _AMERICAN),
        Coverage({BlackScholes, LocalVol}, _AMERICAN | {"cash_dividends"}),
        Coverage({BlackScholes, Cev}, _PAID_AT_ONCE | _AMERICAN | {"vol_after_hit"}),
        Coverage({BlackScholes, Cev}, BARRIERS | {"vol_after_hit"}),
        # Under a flat vol a lookback has one dimension. Otherwise it is an integral of one-touches.
        Coverage({BlackScholes, LocalVol}, {"lookback", "later_payment", "cash_dividends"} | _DISCRETE),
        HEDGES,
    ),
    value=_value,
    kernels=_kernels,
    cost=cost.seconds,
    tolerances=TOLERANCES,
)
