"""The tile: scratch space in which closed forms work on LANES cells of one trade at a time.

A lane is one cell, and a row is one quantity in every lane: `tile.vol[i]` is the vol in lane i. Rows are fields
of one record, so LLVM can prove that they do not overlap, and it vectorises every loop over lanes. Every tile
is full, so a cell's bits never depend on where it sits.

A formula is a sum of terms e^a N(d). With Mills' ratio M(d) = N(−d) / n(d), the smaller tail of one is

    e^a N(−|d|) = gaussian × M(|d|),    gaussian = e^a n(d) = e^(a − d²/2) / √2π

which stays finite at low vol, where e^a overflows. The terms of one formula share their gaussian.

So a formula takes three passes. It writes exponents and limits d into rows, has `exponentiate` and
`take_mills_ratio` replace them, and then assembles its terms. In short loops of their own the processor
overlaps those two long chains of arithmetic; inside a formula it cannot.
"""

import numpy as np

from pricing.measures import MEASURES
from pricing.numerics.jets import Jet
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.polynomials import mills
from pricing.numerics.special import exp

LANES = 64
_ROW = np.dtype((np.float64, LANES))  # flags are 0.0 and 1.0, so that all vectors have one width

Tile = Record
TILE = np.dtype(
    [
        # The cells. No formula writes to these, so a row that is the same in every cell is loaded once.
        ("spot", _ROW),
        ("vol", _ROW),
        ("rate", _ROW),
        ("dividend", _ROW),
        ("extreme", _ROW),
        ("state", _ROW),
        ("years_left", _ROW),
        ("root_years_left", _ROW),
        ("per_years_left", _ROW),
        # For every formula.
        ("x", _ROW),  # ln(S / the trade's reference level)
        ("years", _ROW),  # T: the years left, unless a formula has cut them short
        ("root_years", _ROW),  # √T
        ("per_deviation", _ROW),  # 1 / σ√T
        ("live", _ROW),  # flag: no barrier has been touched
        ("wanted", _ROW),  # flag: the next image counts in this lane
        ("singular", _ROW),  # flag: a series takes the place of the usual formula
        ("discount", _ROW),  # e^(−rT)
        ("prepaid", _ROW),  # S e^(−qT); in a lookback, per unit of its level
        ("gaussian", _ROW),  # e^a n(d)
        ("mills_asset", _ROW),  # M(|d|) of the term that pays the asset
        ("mills_cash", _ROW),  # and of the term that pays cash
        # images.py
        ("y", _ROW),  # the image of x
        ("log_weight", _ROW),  # μ(y − x)
        ("asset_weight", _ROW),  # e^((μ + 1)(y − x))
        ("cash_weight", _ROW),  # e^(μ(y − x))
        # european.py: sums over a payoff's steps
        ("whole_asset", _ROW),
        ("whole_cash", _ROW),
        ("asset_tails", _ROW),
        ("cash_tails", _ROW),
        ("jump_slope", _ROW),
        ("curvature", _ROW),
        ("curvature_y", _ROW),
        ("curvature_yy", _ROW),
        # hit.py
        ("root", _ROW),  # the near term's λσ²
        ("per_root", _ROW),
        ("near_power", _ROW),  # μ + ηλ
        ("far_power", _ROW),  # μ − ηλ
        ("near_scale", _ROW),  # the near term's e^a
        ("mills_near", _ROW),
        ("mills_far", _ROW),
        # lookback.py
        ("level", _ROW),  # what the next extreme must pass
        ("image_scale", _ROW),  # the image term's e^a
        ("mills_image", _ROW),
        # The result: the sum of the terms so far, and at last the measures.
        ("total", np.dtype([(field, _ROW) for field in Jet._fields], align=True)),
        ("measures", np.float64, (len(MEASURES), LANES)),
    ],
    align=True,
)


@routine
def exponentiate(row: Floats) -> None:
    """Replace each a in a row with e^a."""
    for i in range(len(row)):
        row[i] = exp(row[i])


@routine
def take_mills_ratio(row: Floats) -> None:
    """Replace each d in a row with M(|d|)."""
    for i in range(len(row)):
        row[i] = mills(abs(row[i]))


@inline
def count_nonzero(row: Floats) -> int:
    found = 0
    for i in range(len(row)):  # a constant bound would be unrolled into scalar code
        found += row[i] != 0.0
    return found


@inline
def inverse_vol(tile: Tile, i: int) -> float:
    """1 / σ, without a division."""
    return tile.per_deviation[i] * tile.root_years[i]


@inline
def get_total(tile: Tile, i: int) -> Jet:
    total = tile.total
    return Jet(
        value=total.value[i],
        x=total.x[i],
        xx=total.xx[i],
        vol=total.vol[i],
        x_vol=total.x_vol[i],
        vol_vol=total.vol_vol[i],
        rate=total.rate[i],
        dividend=total.dividend[i],
    )


@inline
def set_total(tile: Tile, i: int, new: Jet) -> None:
    total = tile.total
    total.value[i] = new.value
    total.x[i] = new.x
    total.xx[i] = new.xx
    total.vol[i] = new.vol
    total.x_vol[i] = new.x_vol
    total.vol_vol[i] = new.vol_vol
    total.rate[i] = new.rate
    total.dividend[i] = new.dividend


@inline
def add_to_total(tile: Tile, i: int, term: Jet) -> None:
    set_total(tile, i, get_total(tile, i) + term)
