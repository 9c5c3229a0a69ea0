"""The Black–Scholes equation, stepped back from expiry for several markets at once.

Each step is the two-stage implicit Runge–Kutta rule of Alexander (1977). It is second order and L-stable,
so it damps the jump at a barrier or an observation by itself. Early exercise is by the splitting of
Ikonen and Toivanen (2004).
"""

import numpy as np

from pricing.numerics.jit import Floats, Record, inline, kernel, reads, writes
from pricing.numerics.lanes import Lanes, lanes_of, larger, load, store

WIDTH = 8  # markets in a `march`: all that the bumps of one need
_LANES = lanes_of(WIDTH)
_GAMMA = 1 - 0.5**0.5
_CARRIED = (1 - _GAMMA) / _GAMMA  # of the first stage's change, into the second

# What holds at an end of the mesh.
LINEAR = 0  # far from everything: the value is asset × S + cash, as in `far`
BARRIER = 1  # the cash at the hit, plus what `knocked_in` holds
EXTREME = 2  # a lookback's u_z = u

RULE = np.dtype(
    [
        ("asset", "f8"),  # at a barrier the value is asset × S + cash
        ("cash", "f8"),
        ("ends", "i8", 2),
        ("levels", "i8", 2),  # the nodes of the lower and the upper barrier or extreme; −1 for none
        ("observes", "?"),  # it is knocked or reset at each observation
        ("records", "?"),  # write the values at those nodes into `knocked_in`
        ("resets", "?"),  # beyond a level, an observation moves the extreme instead of knocking
        ("american", "?"),
    ],
    align=True,
)
# Rows of the scratch space: the factorised matrix, the first stage, and the reward for exercising.
_PIVOT, _LOWER, _UPPER, STAGE, REWARD = range(5)
SCRATCH_ROWS = 5
ASSET, CASH = range(2)  # the rows of `far` at each end
# The columns of `stencils`.
_DIFFUSION_BELOW, _DIFFUSION_ABOVE, _DRIFT_BELOW, _DRIFT_ABOVE = range(4)


def stencils(spots: Floats) -> Floats:
    """Over (node, 4): the weights of the node below and the node above in S² V_SS / 2, then in S V_S.

    Differences in S are exact for a value that is linear in S, however wide the cell.
    """
    inner = spots[1:-1]
    below = (inner - spots[:-2]) / inner
    above = (spots[2:] - inner) / inner
    weights = np.zeros((len(spots), 4))
    weights[1:-1] = np.transpose([1 / below, 1 / above, -above / below, below / above] / (below + above))
    return weights


@kernel(
    reads(RULE), reads(float), reads(float, 2), reads(float), reads(float), reads(bool), reads(_LANES),
    reads(_LANES), reads(_LANES), writes(_LANES, 3), writes(_LANES, 2), writes(_LANES), writes(_LANES, 2),
)  # fmt: skip
def march(
    rules: np.ndarray,
    spots: Floats,
    weights: Floats,
    intrinsic: Floats,
    lengths: Floats,
    observed: np.ndarray,
    rates: np.ndarray,
    dividends: np.ndarray,
    variances: np.ndarray,
    knocked_in: np.ndarray,
    far: np.ndarray,
    values: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Take `values` from the end of the last step to the start of the first, with a variance that time leaves alone.

    knocked_in is over (step, stage, end), and far over (end, asset or cash). An observed step ends in an observation.
    """
    rule = rules[0]
    rate, dividend = load(rates, 0), load(dividends, 0)
    factorised = 0.0  # the step length that the matrix was last factorised for
    for step in range(len(lengths) - 1, -1, -1):
        if rule.observes and observed[step]:
            observe(rule, spots, far, values)
        length = lengths[step]
        if abs(length - factorised) > 1e-9 * length:
            _factorise(rule, spots, weights, length, rate, rate - dividend, variances, scratch)
            factorised = length
        step_back(rule, spots, intrinsic, length, rate, dividend, knocked_in[step], far, values, scratch)


@inline
def step_back(
    rule: Record,
    spots: Floats,
    intrinsic: Floats,
    length: float,
    rate: Lanes,
    dividend: Lanes,
    knocked_in: np.ndarray,
    far: np.ndarray,
    values: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Take one step, for which `scratch` has been factorised. Each stage is a solve by Thomas's algorithm."""
    pivots, lowers, uppers = scratch[_PIVOT], scratch[_LOWER], scratch[_UPPER]
    stage, reward = scratch[STAGE], scratch[REWARD]
    last = len(spots) - 1
    implicit = _GAMMA * length
    american = rule.american
    for part in range(2):
        target = values if part else stage
        discounts = (_discount(implicit * dividend, part), _discount(implicit * rate, part))
        low = _at_end(rule, 0, part, spots, intrinsic, discounts, knocked_in, far, values, stage)
        high = _at_end(rule, 1, part, spots, intrinsic, discounts, knocked_in, far, values, stage)

        running = low * load(pivots, 0)
        store(target, 0, running)
        for i in range(1, last):
            source = _source(values, stage, i, part)
            if american:
                source = source + implicit * load(reward, i)
            running = load(lowers, i) * running + source * load(pivots, i)
            store(target, i, running)
        running = load(lowers, last) * running + high * load(pivots, last)
        store(target, last, running)
        for i in range(last - 1, -1, -1):
            running = load(uppers, i) * running + load(target, i)
            store(target, i, running)

        if part and american:
            _exercise(intrinsic, length, values, reward)
        for end in range(2):
            if rule.records and rule.levels[end] >= 0:
                store(knocked_in[part], end, load(target, rule.levels[end]))


@inline
def _source(values: np.ndarray, stage: np.ndarray, node: int, part: int) -> Lanes:
    """The right-hand side of a stage."""
    now = load(values, node)
    return now + _CARRIED * (load(stage, node) - now) if part else now


@inline
def _at_end(
    rule: Record,
    end: int,
    part: int,
    spots: Floats,
    intrinsic: Floats,
    discounts: tuple[Lanes, Lanes],
    knocked_in: np.ndarray,
    far: np.ndarray,
    values: np.ndarray,
    stage: np.ndarray,
) -> Lanes:
    """The right-hand side at the lower (0) or the upper (1) end. The second stage moves `far` on."""
    node = end * (len(spots) - 1)
    if rule.ends[end] == BARRIER:
        return rule.asset * spots[node] + rule.cash + load(knocked_in[part], end)
    if rule.ends[end] == EXTREME:
        return _source(values, stage, node, part)
    of_asset, of_cash = discounts
    asset = load(far[end], ASSET) * of_asset
    cash = load(far[end], CASH) * of_cash
    if part:
        store(far[end], ASSET, asset)
        store(far[end], CASH, cash)
    held = asset * spots[node] + cash
    return larger(held, intrinsic[node]) if rule.american else held


@inline
def _discount(decay: Lanes, part: int) -> Lanes:
    """The discount factor after each stage, as the rule itself has it, so that an end agrees with its neighbours."""
    first = 1.0 / (1.0 + decay)
    return first * (1.0 + _CARRIED * (first - 1.0)) if part else first


@inline
def eliminate(
    node: int,
    variance: Lanes,
    previous: Lanes,
    weights: Floats,
    length: float,
    rate: Lanes,
    carry: Lanes,
    scratch: np.ndarray,
) -> Lanes:
    """Factorise one inner row of a stage's matrix. It takes and gives the upper entry of the last row done."""
    implicit = _GAMMA * length
    diffusion, drift = implicit * variance, implicit * carry
    below = diffusion * weights[node, _DIFFUSION_BELOW] + drift * weights[node, _DRIFT_BELOW]
    above = diffusion * weights[node, _DIFFUSION_ABOVE] + drift * weights[node, _DRIFT_ABOVE]
    return _store_row(node, below, (1.0 + implicit * rate) + below + above, above, previous, scratch)


@inline
def _store_row(
    node: int, below: Lanes, diagonal: Lanes, above: Lanes, previous: Lanes, scratch: np.ndarray
) -> Lanes:
    pivot = 1.0 / (diagonal - below * previous)
    upper = above * pivot
    store(scratch[_PIVOT], node, pivot)
    store(scratch[_LOWER], node, below * pivot)
    store(scratch[_UPPER], node, upper)
    return upper


@inline
def fix_end(node: int, scratch: np.ndarray) -> None:
    """Give an end the row of a value that is known."""
    store(scratch[_PIVOT], node, 1.0)
    store(scratch[_LOWER], node, 0.0)
    store(scratch[_UPPER], node, 0.0)


@inline
def _factorise(
    rule: Record,
    spots: Floats,
    weights: Floats,
    length: float,
    rate: Lanes,
    carry: Lanes,
    variances: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The forward sweep of Thomas's algorithm, on the matrix of one implicit stage."""
    last = len(spots) - 1
    implicit = _GAMMA * length
    previous = zero = 0.0 * rate
    for i in range(last + 1):
        variance = load(variances, i)
        if 0 < i < last:
            previous = eliminate(i, variance, previous, weights, length, rate, carry, scratch)
        elif rule.ends[min(i, 1)] == EXTREME:  # a half cell, with the slope at its edge known
            inward = spots[1 if i == 0 else last - 1] - spots[i]
            pull = implicit * variance / (inward * inward)
            diagonal = 1.0 + pull + implicit * (rate - carry + variance / inward)
            below = zero if i == 0 else pull
            previous = _store_row(i, below, diagonal, pull - below, previous, scratch)
        else:
            fix_end(i, scratch)


@inline
def _exercise(intrinsic: Floats, length: float, values: np.ndarray, reward: np.ndarray) -> None:
    for i in range(1, len(values) - 1):
        held = load(values, i) - length * load(reward, i)
        store(values, i, larger(held, intrinsic[i]))
        store(reward, i, larger((intrinsic[i] - held) * (1.0 / length), 0.0))


@inline
def observe(rule: Record, spots: Floats, far: np.ndarray, values: np.ndarray) -> None:
    """Beyond each level, knock the value to the cash, or move a lookback's extreme to the spot."""
    for end in range(2):
        level = rule.levels[end]
        outward = 1 if end else -1
        if level < 0:
            continue
        at_level = load(values, level)
        asset = at_level if rule.resets else rule.asset + 0.0 * at_level
        cash = 0.0 if rule.resets else rule.cash
        for i in range(level + outward, len(spots) if end else -1, outward):
            store(values, i, asset * spots[i] + cash)
        store(far[end], ASSET, asset)
        store(far[end], CASH, cash)
        if not rule.resets:  # the node on the jump takes its share of each side
            beyond = (spots[level + outward] - spots[level]) / (
                spots[level + outward] - spots[level - outward]
            )
            store(values, level, at_level + beyond * (asset * spots[level] + cash - at_level))
