"""V(y), the Black–Scholes value of a payoff in linear pieces, from the log-spot y.

Where one piece gives way to the next, at the level k, the asset paid steps by Δa and the cash by Δc. Each step
is an asset-or-nothing and a cash-or-nothing call. With Y the spot whose log is y, b = r − q and s = σ√T,

    V = a₀ Y e^(−qT) + c₀ e^(−rT) + Σ [Δa Y e^(−qT) N(d1) + Δc e^(−rT) N(d2)]

    d1 = (ln(Y/k) + bT) / s + s/2,    d2 = d1 − s

where the lowest piece pays a₀ S + c₀. Haug's x1 and x2 are d1 from the spot, at the strike and at the barrier;
his y1 and y2 are the same from the spot's image.

The Greeks all follow from the slope V_y and the curvature Γ = V_yy − V_y, which is Y² × gamma:

    V_y = the asset terms of V + Σ (Δa k + Δc) e^(−rT) n(d2) / s
    V_σ = σTΓ,    V_σσ = TΓ + (σT)² (Γ_yy − Γ_y),    V_r = T (V_y − V),    V_q = −T V_y

Everything here is multiplied by the image's weight. At low vol that weight overflows, but only where the N of
neighbouring steps are all near 1 and cancel. So each N is kept as a whole part (0 or 1) and a small tail.
Tails take the weight inside their exponent. Whole parts are never summed: they pick the piece in which d = 0.
"""

from pricing.engines.closed_form.tile import LANES, Tile, exponentiate, take_mills_ratio
from pricing.numerics.jets import Jet
from pricing.numerics.jit import Record, inline
from pricing.numerics.special import log_pdf


@inline
def start_from_lowest_piece(tile: Tile, lowest: Record) -> None:
    """Set the sums to a₀ and c₀, with no steps yet."""
    # Read before the loop, where LLVM could not tell that writing to the tile leaves them alone.
    asset, cash = lowest.asset, lowest.cash
    touched_asset, touched_cash = lowest.touched_asset, lowest.touched_cash
    for i in range(LANES):
        wanted = tile.wanted[i] != 0.0
        tile.whole_asset[i] = asset if wanted else touched_asset
        tile.whole_cash[i] = cash if wanted else touched_cash
        tile.asset_tails[i] = tile.cash_tails[i] = tile.jump_slope[i] = 0.0
        tile.curvature[i] = tile.curvature_y[i] = tile.curvature_yy[i] = 0.0


@inline
def add_step(tile: Tile, below: Record, above: Record) -> None:
    """Add the step between two pieces to the sums. Lanes that are not wanted take the touched payoff."""
    level, log_level = above.level, above.log_level
    asset, cash = above.asset, above.cash
    touched_asset, touched_cash = above.touched_asset, above.touched_cash
    asset_step = asset - below.asset
    cash_step = cash - below.cash
    touched_asset_step = touched_asset - below.touched_asset
    touched_cash_step = touched_cash - below.touched_cash

    for i in range(LANES):
        d1, d2 = _d1_d2(tile, i, log_level)
        tile.gaussian[i] = tile.log_weight[i] - tile.rate[i] * tile.years[i] + log_pdf(d2)
        tile.mills_asset[i] = d1
        tile.mills_cash[i] = d2
    exponentiate(tile.gaussian)
    take_mills_ratio(tile.mills_asset)
    take_mills_ratio(tile.mills_cash)

    for i in range(LANES):
        wanted = tile.wanted[i] != 0.0
        asset_jump = (asset_step if wanted else touched_asset_step) * level  # Δa k
        cash_jump = cash_step if wanted else touched_cash_step  # Δc
        d1, d2 = _d1_d2(tile, i, log_level)
        gaussian = tile.gaussian[i]  # the weight × e^(−rT) n(d2), which is the weight × Y e^(−qT) n(d1) / k

        # N(d) is 1 less its tail where d > 0, and the tail itself elsewhere.
        whole_asset, whole_cash = tile.whole_asset[i], tile.whole_cash[i]
        tile.whole_asset[i] = (asset if wanted else touched_asset) if d1 > 0.0 else whole_asset
        tile.whole_cash[i] = (cash if wanted else touched_cash) if d2 > 0.0 else whole_cash
        tile.asset_tails[i] += asset_jump * (-gaussian if d1 > 0.0 else gaussian) * tile.mills_asset[i]
        tile.cash_tails[i] += cash_jump * (-gaussian if d2 > 0.0 else gaussian) * tile.mills_cash[i]

        per_s = tile.per_deviation[i]
        slope = (asset_jump + cash_jump) * gaussian * per_s
        curvature = (asset_jump * gaussian - slope * d1) * per_s
        tile.jump_slope[i] += slope
        tile.curvature[i] += curvature
        tile.curvature_y[i] -= (d2 * curvature + slope * per_s) * per_s
        tile.curvature_yy[i] += ((d2 * d2 - 1.0) * curvature + 2.0 * d2 * slope * per_s) * per_s * per_s


@inline
def european_value(tile: Tile, i: int, y_by_x: float, asset_weight: float, cash_weight: float) -> Jet:
    """The weight × V(y) once all steps are added, differentiated as though the weight were constant.

    cash_weight is the weight, asset_weight is the weight × Y / S, and y_by_x is dy/dx = ±1.
    """
    asset = tile.whole_asset[i] * tile.prepaid[i] * asset_weight + tile.asset_tails[i]
    cash = tile.whole_cash[i] * tile.discount[i] * cash_weight + tile.cash_tails[i]
    slope = asset + tile.jump_slope[i]
    curvature, curvature_y = tile.curvature[i], tile.curvature_y[i]
    years = tile.years[i]
    vol_years = tile.vol[i] * years
    return Jet(
        value=asset + cash,
        x=y_by_x * slope,
        xx=slope + curvature,
        vol=vol_years * curvature,
        x_vol=y_by_x * vol_years * curvature_y,
        vol_vol=years * curvature + vol_years * vol_years * (tile.curvature_yy[i] - curvature_y),
        rate=years * (tile.jump_slope[i] - cash),
        dividend=-years * slope,
    )


@inline
def _d1_d2(tile: Tile, i: int, log_level: float) -> tuple[float, float]:
    carry = tile.rate[i] - tile.dividend[i]
    deviation = tile.vol[i] * tile.root_years[i]
    log_moneyness = tile.y[i] - log_level + carry * tile.years[i]  # of the forward
    d2 = log_moneyness * tile.per_deviation[i] - 0.5 * deviation
    return d2 + deviation, d2
