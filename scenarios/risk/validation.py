"""Model validation: the same trades and scenarios, priced by every engine that can."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from pricing.engines import registry as engines
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.errors import PricingError
from pricing.measures import MEASURES, natural_scales
from pricing.numerics.jit import Floats, Integers
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs
from scenarios.job.settings import Grid
from scenarios.shocks.grid import grid_set
from scenarios.shocks.sets import SPOT, VOL, VOL_SCALE, shocked_markets
from scenarios.status import OK
from scenarios.text import some

ERROR_BARS = 6  # with 16 replicates, chance exceeds this once in 40,000 comparisons
# By engine: for the price, for first derivatives and for the rest, as shares of the measure's size.
_TOLERANCES = {
    engines.CLOSED_FORM: (1e-9, 1e-7, 1e-6),
    engines.MONTE_CARLO: (1e-4, 1e-3, 1e-2),
    engines.PDE: (2e-4, 2e-3, 2e-2),
    engines.FIRST_PASSAGE: (1e-6, 1e-4, 2e-3),
}
_ORDERS = [
    0 if name == "price" else 1 if name in ("delta", "vega", "rho", "dividend_rho") else 2
    for name in MEASURES
]
_KIND = ["product", "barrier_type", "monitoring", "exercise", "model"]


def sample(inputs: Inputs, size: int, ids: Sequence[str]) -> Integers:
    """Each kind of trade in turn, the largest positions first; those that are knocked come last."""
    book = inputs.book
    priced = (book.holdings["status"] == OK) & (book.terms["years"] > 0)
    if ids:
        if missing := set(ids) - set(book.trades["trade_id"][priced]):
            raise InputError(
                f"the book has no running trade that can be priced with the id {some(sorted(missing))}"
            )
        return np.flatnonzero(book.trades["trade_id"].isin(ids))
    holdings, terms = book.holdings, book.terms
    amount = np.where(terms["asset"] != 0, holdings["spot"], book.trades["payout"])
    kinds = book.trades[_KIND].assign(
        cev=terms["cev_beta"] != 1, after=terms["vol_after_hit"] > 0, knocked=terms["knocked"]
    )
    kinds = kinds.assign(size=-abs(holdings["quantity"] * holdings["fx"] * amount))[priced].sort_values(
        "size", kind="stable"
    )
    kinds["turn"] = kinds.groupby([*_KIND, "cev", "after", "knocked"]).cumcount()
    kinds["rare"] = (
        kinds[kinds["turn"] == 0].groupby(["product", "exercise", "model", "cev", "after"]).cumcount()
    )
    return kinds.sort_values(["knocked", "turn", "rare"], kind="stable").index[:size].to_numpy()


def compare(inputs: Inputs, trade: int) -> Iterator[dict[str, object]]:
    """A row for each other engine and measure, in the cell that is nearest to its limit or furthest past it."""
    terms, holdings, grid = inputs.book.terms[[trade]], inputs.book.holdings[[trade]], inputs.job.grid
    spots = sorted({min(grid.spot), min(grid.spot) / 4, 0.0, max(grid.spot) / 4, max(grid.spot)})
    cells = grid_set(Grid(spot=spots, vol=sorted({0.0, max(grid.vol)}), vol_shift=grid.vol_shift), 1)
    markets, own = shocked_markets(holdings, [cells])[0], int(holdings["engine"][0])

    @cache
    def priced(engine: int) -> tuple[Floats, Floats]:
        value, errors = engines.value(terms, markets, engine, inputs.context)
        return value[:, 0], (0 * value if errors is None else standard_error(errors.noise, errors.bias))[:, 0]

    for other in (engine for engine in np.flatnonzero(engines.able(terms)[:, 0]).tolist() if engine != own):
        names = {"trade": inputs.book.trades["trade_id"].iloc[trade], "engine": engines.ENGINES[own]}
        names["checked_by"] = engines.ENGINES[other]
        try:
            (value, error), (check, check_error) = priced(own), priced(other)
        except PricingError as why:
            yield names | {"measure": "price", "share_of_limit": np.inf, "message": str(why)}
            continue
        # Early exercise puts a kink in the Greeks, which each engine rounds in its own way.
        tolerance = np.add(_TOLERANCES[own], _TOLERANCES[other])[_ORDERS] * (5 if terms["american"][0] else 1)
        allowed = tolerance * np.maximum(abs(value).max(axis=1), 0.01 * _natural_sizes(terms[0], holdings[0]))
        bar = np.hypot(error, check_error)
        shares = np.nan_to_num(
            abs(check - value) / (allowed[:, None] + ERROR_BARS * bar + 1e-300), nan=np.inf
        )
        for m in map(MEASURES.index, inputs.measures):
            at = shares[m].argmax()
            shocks = cells.shocks[:, 0, at]
            yield names | {
                "measure": MEASURES[m],
                "spot_shock": shocks[SPOT],
                "vol_shock": shocks[VOL] + shocks[VOL_SCALE],
                "value": value[m, at],
                "difference": check[m, at] - value[m, at],
                "tolerance": allowed[m],
                "stderr": bar[m, at],
                "share_of_limit": shares[m, at],
                "message": "",
            }


def _natural_sizes(trade: np.ndarray, holding: np.ndarray) -> Floats:
    """Of each measure, for such a contract near the money."""
    deviation = holding["vol"] * trade["years"] ** 0.5
    cash = sum(trade[name] for name in ("untouched_cash", "touched_cash", "hit_cash"))
    size = cash + (holding["spot"] * min(deviation, 1.0) if trade["asset"] else trade["cash"])
    return size * natural_scales(holding["spot"], holding["vol"], trade["years"])
