"""What a march does between its steps: a barrier that is watched for a while, early exercise, and a cash dividend."""

import numpy as np

from pricing.engines.pde.solver.step import ASSET, CASH, ENDS, STAGE, VALUES, WIDTH, Workspace, at_hit
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.lanes import Lanes, larger, load, store

# What happens in a run of equal steps, as in a Timeline.
EVENT = np.dtype(
    [
        ("steps", "i8"),
        ("span", "i8"),  # whose coefficients it has
        ("step_share", "f8"),  # of that span's time
        ("drop", "f8"),
        ("unit_at_start", "f8"),  # of the nodes' spots, as in frame.py
        ("unit_at_end", "f8"),
        ("unit_after_drop", "f8"),
        ("watched", "?"),
        ("observed", "?"),
    ],
    align=True,
)
POINTS = 6  # that a value between nodes is read from


@inline
def live_nodes(leg: Record, watched: bool) -> tuple[int, int]:
    """The first and the last node of the part on which the equation holds."""
    holds_barriers = leg.observes and watched
    first = leg.levels[0] if holds_barriers and leg.levels[0] >= 0 else 0
    last = leg.levels[1] if holds_barriers and leg.levels[1] >= 0 else leg.stop - leg.first - 1
    return first, last


@routine
def knock(
    leg: Record, spots: Floats, unit: float, for_an_instant: bool, far: np.ndarray, values: np.ndarray
) -> None:
    """Give the nodes at and beyond each barrier the cash at the hit."""
    for end in range(ENDS):
        level = leg.levels[end]
        if level < 0:
            continue
        outward = 1 if end else -1
        untouched = load(values, level)
        for i in range(level, len(spots) if end else -1, outward):
            store(values, i, at_hit(leg, spots[i] * unit))
        store(far[end], ASSET, leg.hit_asset * unit)
        store(far[end], CASH, leg.hit_cash)
        if for_an_instant:  # the node on the jump takes its share of each side
            inside = (spots[level] - spots[level - outward]) / (
                spots[level + outward] - spots[level - outward]
            )
            store(values, level, load(values, level) + inside * (untouched - load(values, level)))


@routine
def fill_intrinsic(leg: Record, spots: Floats, unit: float, intrinsic: Floats) -> None:
    for i in range(len(spots)):
        intrinsic[i] = max(leg.exercise_asset * unit * spots[i] + leg.exercise_cash, 0.0)


@routine
def exercise(
    leg: Record, spots: Floats, unit: float, intrinsic: Floats, far: np.ndarray, values: np.ndarray
) -> None:
    """Wherever that pays. Beyond an end at which it does, the option is worth its payoff."""
    fill_intrinsic(leg, spots, unit, intrinsic)
    last = leg.stop - leg.first - 1
    for i in range(last + 1):
        store(values, i, larger(load(values, i), intrinsic[i]))
    for end in range(ENDS):
        node = end * last
        pays = 1.0 if intrinsic[node] > 0.0 else 0.0
        for lane in range(WIDTH):
            if intrinsic[node] >= values[node].lane[lane]:
                far[end, ASSET].lane[lane] = pays * leg.exercise_asset * unit
                far[end, CASH].lane[lane] = pays * leg.exercise_cash


@inline
def first_point(spots: Floats, spot: float) -> int:
    """The first of the POINTS nodes round a spot."""
    return min(max(int(np.searchsorted(spots, spot)) - POINTS // 2, 0), len(spots) - POINTS)


@inline
def lagrange_weight(spots: Floats, first: int, node: int, spot: float) -> float:
    """A node's weight in the value at a spot, among the POINTS nodes from `first` on."""
    numerator = denominator = 1.0
    per_spot = 1.0 / spots[node]
    for other in range(first, first + POINTS):
        if other != node:
            numerator *= (spot - spots[other]) * per_spot
            denominator *= (spots[node] - spots[other]) * per_spot
    return numerator / denominator


@routine
def pay_dividend(
    leg: Record,
    event: Record,
    scale: float,
    at_expiry: bool,
    watched_after: bool,
    spots: Floats,
    workspace: Workspace,
) -> None:
    """Go back across a drop, and any observation that follows it: V(S) becomes V(S − drop).

    `scale` multiplies the dividend, for a lookback's scaled market.
    """
    far, values = workspace.far, workspace.scratch[VALUES]
    after = workspace.scratch[STAGE]  # free between steps; it takes the values just after the drop
    unit = event.unit_at_end
    drop, shrinkage = scale * event.drop / unit, event.unit_after_drop / unit
    # A spot's value is read at (spot − shift) × stretch. A drop at expiry is in the payoff already.
    shift, stretch = (0.0, 1.0) if at_expiry else (drop, 1.0 / shrinkage)
    count = len(spots)
    for i in range(count):
        store(after, i, load(values, i))
    first, last = live_nodes(leg, watched_after)
    smooth_spots, smooth_values = spots[first : last + 1], after[first : last + 1]

    # The spots before the drop between which it touches no barrier.
    first, last = live_nodes(leg, event.observed)
    has_lower = first > 0 or leg.ends_at_barrier[0] != 0
    has_upper = last < count - 1 or leg.ends_at_barrier[1] != 0
    lowest = spots[first] * shrinkage + drop if has_lower else 0.0
    highest = spots[last] * shrinkage + drop if has_upper else np.inf

    for i in range(count):
        if lowest < spots[i] <= highest:
            store(values, i, _read(smooth_spots, smooth_values, far, (spots[i] - shift) * stretch))
        else:
            store(values, i, at_hit(leg, unit * max(spots[i] - drop, 0.0)))

    for edge, inward in ((lowest, 1.0), (highest, -1.0)):
        above = int(np.searchsorted(spots, edge, side="right"))
        if 0 < above < count:
            half_cell = inward * (spots[above] - spots[above - 1]) / 2
            untouched = _read(smooth_spots, smooth_values, far, (edge - shift) * stretch)
            jump = untouched - at_hit(leg, unit * (edge - drop))
            inside = _read(smooth_spots, smooth_values, far, (edge + half_cell - shift) * stretch)
            slope = (inside - at_hit(leg, unit * (edge + half_cell - drop)) - jump) * (1.0 / half_cell)
            _share_out(spots, above, edge, inward * jump, inward * slope, values)

    for end in range(ENDS):
        if has_upper if end else has_lower:
            store(far[end], ASSET, leg.hit_asset * unit)
            store(far[end], CASH, leg.hit_cash)
        elif end or spots[0] > drop:
            store(far[end], ASSET, stretch * load(far[end], ASSET))
            store(far[end], CASH, load(far[end], CASH) - drop * load(far[end], ASSET))
        else:  # so low a spot pays all that it has
            store(far[end], ASSET, 0.0)


@inline
def _read(spots: Floats, values: np.ndarray, far: np.ndarray, spot: float) -> Lanes:
    """The value at any spot: between nodes by Lagrange's formula, and beyond them on the far line."""
    if spot < spots[0] * (1 - 1e-9):
        return load(far[0], ASSET) * max(spot, 0.0) + load(far[0], CASH)
    if spot > spots[-1] * (1 + 1e-9):
        return load(far[1], ASSET) * spot + load(far[1], CASH)
    first = first_point(spots, spot)
    value = lagrange_weight(spots, first, first, spot) * load(values, first)
    for node in range(first + 1, first + POINTS):
        value = value + lagrange_weight(spots, first, node, spot) * load(values, node)
    return value


@inline
def _share_out(spots: Floats, above: int, edge: float, jump: Lanes, kink: Lanes, values: np.ndarray) -> None:
    """Above an edge the value gains jump + kink × (S − edge). As in payoff.py, the nodes beside it share that."""
    cell = spots[above] - spots[above - 1]
    for node, neighbour in ((above - 1, above), (above, above - 1)):
        gap = spots[neighbour] - edge
        hat_area = (spots[min(node + 1, len(spots) - 1)] - spots[max(node - 1, 0)]) / 2
        share = (neighbour - node) * gap * gap / (cell * hat_area)
        store(values, node, load(values, node) + share * (0.5 * jump + (gap / 6) * kink))
