"""The Monte Carlo engine: paths that a whole cube shares or, where it cannot, plain stepped paths."""

from pricing.contracts.lifecycle import Cells
from pricing.engines.engine import BARRIERS, HEDGES, Coverage, Engine, Tolerances, TradeKind, Values
from pricing.engines.monte_carlo import cost, kernel_names
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.local_vol import DUPIRE_KERNEL, LOCAL_VOLS

# A trade with any of these features cannot use the shared tables, so its paths are stepped.
STEPPED = {"window", "listed_dates", "cash_dividends", "cash_in_asset"}
_MODELS = {BlackScholes, Cev} | LOCAL_VOLS
_ON_ANY_DATES = {
    "observed_at_expiry",
    "discrete_monitoring",
    "listed_dates",
    "no_longer_watched",
    "cash_dividends",
}
_BARRIERS_BUT_KIKO = BARRIERS - {"kiko"}
_WITHOUT_A_WINDOW = BARRIERS | _ON_ANY_DATES | {"lookback"}
_WITH_A_WINDOW = _BARRIERS_BUT_KIKO | _ON_ANY_DATES | {"window"}


def _value(trades: Trades, market: Market, cells: Cells, settings: MonteCarlo) -> Values:
    from pricing.engines.monte_carlo.pricer import value

    return value(trades.terms, cells, trades.models(market), settings)


def _kernels(kind: TradeKind) -> list[str]:
    names: list[str] = []
    if not kind.model.lognormal or kind.features & STEPPED:
        names += kernel_names.STEPPING
    elif "double_barrier" in kind.features:
        names += kernel_names.TWO_BARRIERS
    elif kind.features & {"single_barrier", "lookback"}:
        names += kernel_names.ONE_BARRIER_OR_LOOKBACK
    if kind.model.calibrated:
        names.append(DUPIRE_KERNEL)
    return names


ENGINE = Engine(
    name="monte_carlo",
    covers=(
        Coverage(_MODELS, _WITHOUT_A_WINDOW),
        Coverage(_MODELS, _WITH_A_WINDOW),
        HEDGES,
    ),
    value=_value,
    kernels=_kernels,
    cost=cost.seconds,
    tolerances=Tolerances(price=1e-4, first_order=1e-3, second_order=1e-2),
    simulates=True,
    prices_cells_apart=cost.prices_cells_apart,
)
