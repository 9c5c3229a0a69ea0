"""One step of the pricing equation back in time, for WIDTH markets at once.

It is the two-stage implicit Runge–Kutta rule of Alexander (1977). That is second order and L-stable, so it damps
the jump at a barrier or an observation by itself. Early exercise is by the splitting of Ikonen and Toivanen (2004).
"""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.lanes import Lanes, gather, lanes_of, larger, load, store

WIDTH = 16  # two AVX-512 registers, whose chains overlap; more would not fit in the first cache
LANES = lanes_of(WIDTH)
OFFSETS = lanes_of(WIDTH, "i8")
STAGES = ENDS = 2  # of a time step; of the mesh
_GAMMA = 1 - 0.5**0.5
_CARRIED = (1 - _GAMMA) / _GAMMA  # of the first stage's change, into the second

# What is solved for, and on which nodes.
LEG = np.dtype(
    [
        ("first", "i8"),  # of the mesh's nodes; the others here are counted from it
        ("stop", "i8"),
        ("hit_asset", "f8"),  # a touch pays hit_asset × S + hit_cash
        ("hit_cash", "f8"),
        ("exercise_asset", "f8"),  # and so, where that is more than 0, does early exercise
        ("exercise_cash", "f8"),
        ("far", "f8", (ENDS, 2)),  # at expiry, the asset and the cash that are paid beyond each end
        ("levels", "i8", ENDS),  # the nodes of the lower and the upper barrier, if they lie within; else −1
        ("ends_at_barrier", "u1", ENDS),  # if not, the value there is linear in S, as in `far`
        ("observes", "?"),  # it is knocked at and beyond those levels, whenever they are watched
        ("records", "?"),  # its values at those levels are kept, for the leg that a touch turns into it
        ("american", "?"),
        ("undiscounted", "?"),
    ],
    align=True,
)
# Rows of the scratch space, each over the nodes. MULTIPLIER is the Lagrange multiplier of early exercise.
# The last three hold the factorised matrix.
VALUES, STAGE, MULTIPLIER, _PIVOT, _LOWER, _UPPER = range(6)
SCRATCH_ROWS = 6
ASSET, CASH = range(2)  # the rows of `far` at each end
LENGTH, RATE, DIVIDEND = range(3)  # the rows of a step's `constants`
# The columns of `stencils`.
_DIFFUSION_BELOW, _DIFFUSION_ABOVE, _DRIFT_BELOW, _DRIFT_ABOVE = range(4)


class Workspace(NamedTuple):
    """The memory that a march works in."""

    scratch: np.ndarray  # over (row, node)
    far: np.ndarray  # over (end, asset or cash): the line that the value follows beyond the mesh
    constants: np.ndarray  # the step's LENGTH, RATE and DIVIDEND
    rows: np.ndarray  # where each lane's variances start
    intrinsic: Floats  # by node: what early exercise pays


def stencils(spots: Floats) -> Floats:
    """Over (node, 4): the weights of the node below and the node above in S² V_SS / 2, then in S V_S.

    Differences in S are exact for a value that is linear in S, however wide the cell.
    """
    inner = spots[1:-1]
    below = (inner - spots[:-2]) / inner
    above = (spots[2:] - inner) / inner
    weights = np.zeros((len(spots), 4))
    per_below, per_above = 1 / (below * (below + above)), 1 / (above * (below + above))
    weights[1:-1, _DIFFUSION_BELOW], weights[1:-1, _DIFFUSION_ABOVE] = per_below, per_above
    weights[1:-1, _DRIFT_BELOW], weights[1:-1, _DRIFT_ABOVE] = -above * per_below, below * per_above
    return weights


@routine
def factorise(low: int, high: int, weights: Floats, variances: Floats, workspace: Workspace) -> None:
    """The forward sweep of Thomas's algorithm, on a stage's matrix, for the nodes between `low` and `high`."""
    scratch, constants, rows = workspace.scratch, workspace.constants, workspace.rows
    pivots, lowers, uppers = scratch[_PIVOT], scratch[_LOWER], scratch[_UPPER]
    implicit = _GAMMA * load(constants, LENGTH)
    rate = load(constants, RATE)
    drifts, decay = implicit * (rate - load(constants, DIVIDEND)), 1.0 + implicit * rate
    upper = 0.0 * rate
    for i in range(low + 1, high):
        diffusions = implicit * gather(variances, i, rows)
        # A strong drift away from an end leaves a layer there. One too thin for the mesh would make the values ring.
        if i == low + 1:
            diffusions = larger(
                diffusions, drifts * (-weights[i, _DRIFT_BELOW] / weights[i, _DIFFUSION_BELOW])
            )
        if i == high - 1:
            diffusions = larger(
                diffusions, drifts * (-weights[i, _DRIFT_ABOVE] / weights[i, _DIFFUSION_ABOVE])
            )
        below = diffusions * weights[i, _DIFFUSION_BELOW] + drifts * weights[i, _DRIFT_BELOW]
        above = diffusions * weights[i, _DIFFUSION_ABOVE] + drifts * weights[i, _DRIFT_ABOVE]
        pivot = 1.0 / (decay + below + above - below * upper)
        upper = above * pivot
        store(pivots, i, pivot)
        store(lowers, i, below * pivot)
        store(uppers, i, upper)


@inline
def step_back(
    leg: Record,
    low: int,
    high: int,
    spots: Floats,
    unit: float,
    knocked_in: np.ndarray,
    workspace: Workspace,
) -> None:
    """Take one step on the nodes between `low` and `high`, for which the matrix has been factorised.

    At a barrier the value is the cash at the hit, plus what `knocked_in` holds over (stage, end). The spots
    are in so large a `unit`.
    """
    scratch, far, constants, intrinsic = (
        workspace.scratch,
        workspace.far,
        workspace.constants,
        workspace.intrinsic,
    )
    pivots, lowers, uppers = scratch[_PIVOT], scratch[_LOWER], scratch[_UPPER]
    values, stage, multiplier = scratch[VALUES], scratch[STAGE], scratch[MULTIPLIER]
    length = load(constants, LENGTH)
    implicit = _GAMMA * length
    american = leg.american
    for part in range(STAGES):
        target = values if part else stage
        of_asset = _discount(implicit * load(constants, DIVIDEND), part)
        of_cash = _discount(implicit * load(constants, RATE), part)
        for end in range(ENDS):
            node = high if end else low
            spot = spots[node]
            if leg.ends_at_barrier[end] != 0 or 0 < node < len(spots) - 1:
                store(target, node, at_hit(leg, spot * unit) + load(knocked_in[part], end))
                continue
            asset, cash = load(far[end], ASSET) * of_asset, load(far[end], CASH) * of_cash
            continuation = asset * spot + cash
            store(target, node, larger(continuation, intrinsic[node]) if american else continuation)
            if part:
                store(far[end], ASSET, asset)
                store(far[end], CASH, cash)

        running = load(target, low)
        for i in range(low + 1, high):
            source = _source(values, stage, i, part)
            if american:
                source = source + implicit * load(multiplier, i)
            running = load(lowers, i) * running + source * load(pivots, i)
            store(target, i, running)
        running = load(target, high)
        for i in range(high - 1, low, -1):
            running = load(uppers, i) * running + load(target, i)
            store(target, i, running)

        if part and american:
            _exercise(low, high, intrinsic, length, values, multiplier)
        for end in range(ENDS):
            if leg.records and leg.levels[end] >= 0:
                store(knocked_in[part], end, load(target, leg.levels[end]))


@inline
def at_hit(leg: Record, spot: float) -> float:
    return leg.hit_asset * spot + leg.hit_cash


@inline
def _source(values: np.ndarray, stage: np.ndarray, node: int, part: int) -> Lanes:
    """The right-hand side of a stage."""
    now = load(values, node)
    return now + _CARRIED * (load(stage, node) - now) if part else now


@inline
def _discount(decay: Lanes, part: int) -> Lanes:
    """The discount factor after each stage, as the rule itself has it, so that an end agrees with its neighbours."""
    first = 1.0 / (1.0 + decay)
    return first * (1.0 + _CARRIED * (first - 1.0)) if part else first


@inline
def _exercise(
    low: int, high: int, intrinsic: Floats, length: Lanes, values: np.ndarray, multiplier: np.ndarray
) -> None:
    per_length = 1.0 / length
    for i in range(low + 1, high):
        continuation = load(values, i) - length * load(multiplier, i)
        store(values, i, larger(continuation, intrinsic[i]))
        store(multiplier, i, larger((intrinsic[i] - continuation) * per_length, 0.0))
