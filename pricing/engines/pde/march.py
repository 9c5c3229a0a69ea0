"""The Black–Scholes equation, stepped back from expiry for eight markets at once.

Each step is the two-stage implicit Runge–Kutta rule of Alexander (1977). It is second order and L-stable,
so it damps the jump at a barrier or an observation by itself. Early exercise is by the splitting of
Ikonen and Toivanen (2004).
"""

import numpy as np

from pricing.numerics.jit import Floats, Record, inline, kernel, reads, writes
from pricing.numerics.lanes import Lanes, larger, load, store

_GAMMA = 1 - 0.5**0.5
_CARRIED = (1 - _GAMMA) / _GAMMA  # of the first stage's change, into the second

# What holds at an end of the mesh.
LINEAR = 0  # far from everything: the value is asset × S + cash, as in `far`
BARRIER = 1  # cash, plus what `knocked_in` holds
EXTREME = 2  # a lookback's u_z = u

RULE = np.dtype(
    [
        ("cash", "f8"),  # the value at a barrier
        ("ends", "i8", 2),
        ("levels", "i8", 2),  # the nodes of the lower and the upper barrier or extreme; −1 for none
        ("records", "?"),  # write the values at those nodes into `knocked_in`
        ("resets", "?"),  # beyond a level, an observation moves the extreme instead of knocking
        ("american", "?"),
    ],
    align=True,
)
# Rows of the scratch space: the factorised matrix, the first stage, and the reward for exercising.
_PIVOT, _LOWER, _UPPER, _STAGE, _REWARD = range(5)
SCRATCH_ROWS = 5
_ASSET, _CASH = range(2)  # the rows of `far` at each end
# The columns of `stencils`.
_DIFFUSION_BELOW, _DIFFUSION_ABOVE, _DRIFT_BELOW, _DRIFT_ABOVE = range(4)


def stencils(spots: Floats) -> Floats:
    """Over (node, 4): the weights of the node below and the node above in S² V_SS / 2, then in S V_S.

    Differences in S are exact for a value that is linear in S, however wide the cell.
    """
    below = np.diff(spots)[:-1] / spots[1:-1]
    above = np.diff(spots)[1:] / spots[1:-1]
    weights = np.zeros((len(spots), 4))
    weights[1:-1] = np.transpose([1 / below, 1 / above, -above / below, below / above] / (below + above))
    return weights


@kernel(
    reads(RULE), reads(float), reads(float, 2), reads(float), reads(float), reads(bool), reads(float, 2),
    reads(float, 2), reads(float, 3), writes(float, 4), writes(float, 3), writes(float, 2), writes(float, 3),
)  # fmt: skip
def march(
    rules: np.ndarray,
    spots: Floats,
    weights: Floats,
    intrinsic: Floats,
    lengths: Floats,
    observed: np.ndarray,
    rates: Floats,
    dividends: Floats,
    variances: Floats,
    knocked_in: Floats,
    far: Floats,
    values: Floats,
    scratch: Floats,
) -> None:
    """Take `values` from the end of the last step to the start of the first.

    variances is over (step or 1, node, lane), knocked_in over (step, stage, end, lane), and far over
    (end, asset or cash, lane). An observed step ends in an observation.
    """
    rule = rules[0]
    last = len(spots) - 1
    stage, reward = scratch[_STAGE], scratch[_REWARD]
    factorised = 0.0  # the step length that the matrix was last factorised for
    for step in range(len(lengths) - 1, -1, -1):
        if observed[step]:
            _observe(rule, spots, far, values)
        length = lengths[step]
        rate, dividend = load(rates, step), load(dividends, step)
        implicit = _GAMMA * length
        if len(variances) > 1 or abs(length - factorised) > 1e-9 * length:
            variance = variances[min(step, len(variances) - 1)]
            _factorise(rule, spots, weights, implicit, rate, rate - dividend, variance, scratch)
            factorised = length
        for part in range(2):
            target = values if part else stage
            for i in range(last + 1):
                now = load(values, i)
                source = now + _CARRIED * (load(stage, i) - now) if part else now
                store(target, i, source + implicit * load(reward, i) if rule.american else source)
            for end in range(2):
                if rule.ends[end] == BARRIER:
                    store(target, end * last, rule.cash + load(knocked_in[step, part], end))
                elif rule.ends[end] == LINEAR:
                    asset = load(far[end], _ASSET) * _discount(implicit * dividend, part)
                    cash = load(far[end], _CASH) * _discount(implicit * rate, part)
                    store(target, end * last, asset * spots[end * last] + cash)
                    if rule.american:
                        store(target, end * last, larger(load(target, end * last), intrinsic[end * last]))
                    if part:
                        store(far[end], _ASSET, asset)
                        store(far[end], _CASH, cash)
            _solve(scratch, target)
            if part and rule.american:
                _exercise(intrinsic, length, values, reward)
            for end in range(2):
                if rule.records and rule.levels[end] >= 0:
                    store(knocked_in[step, part], end, load(target, rule.levels[end]))


@inline
def _discount(decay: Lanes, part: int) -> Lanes:
    """The discount factor after each stage, as the rule itself has it, so that an end agrees with its neighbours."""
    first = 1.0 / (1.0 + decay)
    return first * (1.0 + _CARRIED * (first - 1.0)) if part else first


@inline
def _factorise(
    rule: Record,
    spots: Floats,
    weights: Floats,
    implicit: float,
    rate: Lanes,
    carry: Lanes,
    variance: Floats,
    scratch: Floats,
) -> None:
    """The forward sweep of Thomas's algorithm, on the matrix of one implicit stage."""
    last = len(spots) - 1
    pivots, lowers, uppers = scratch[_PIVOT], scratch[_LOWER], scratch[_UPPER]
    previous = zero = 0.0 * rate
    for i in range(last + 1):
        here = load(variance, i)
        below = here * weights[i, _DIFFUSION_BELOW] + carry * weights[i, _DRIFT_BELOW]
        above = here * weights[i, _DIFFUSION_ABOVE] + carry * weights[i, _DRIFT_ABOVE]
        decay = rate
        if i == 0 or i == last:
            decay = zero
            if rule.ends[min(i, 1)] == EXTREME:  # a half cell, with the slope at its edge known
                inward = spots[1 if i == 0 else last - 1] - spots[i]
                pull = here / (inward * inward)
                below = zero if i == 0 else pull
                above = pull if i == 0 else zero
                decay = rate - carry + here / inward
        pivot = 1.0 / (1.0 + implicit * (below + above + decay) - implicit * below * previous)
        previous = implicit * above * pivot
        store(pivots, i, pivot)
        store(lowers, i, implicit * below * pivot)
        store(uppers, i, previous)


@inline
def _solve(scratch: Floats, values: Floats) -> None:
    pivots, lowers, uppers = scratch[_PIVOT], scratch[_LOWER], scratch[_UPPER]
    running = 0.0 * load(values, 0)
    for i in range(len(values)):
        running = load(lowers, i) * running + load(values, i) * load(pivots, i)
        store(values, i, running)
    for i in range(len(values) - 2, -1, -1):
        running = load(uppers, i) * running + load(values, i)
        store(values, i, running)


@inline
def _exercise(intrinsic: Floats, length: float, values: Floats, reward: Floats) -> None:
    for i in range(1, len(values) - 1):
        held = load(values, i) - length * load(reward, i)
        store(values, i, larger(held, intrinsic[i]))
        store(reward, i, larger((intrinsic[i] - held) * (1.0 / length), 0.0))


@inline
def _observe(rule: Record, spots: Floats, far: Floats, values: Floats) -> None:
    """Beyond each level, knock the value to the cash, or move a lookback's extreme to the spot."""
    for end in range(2):
        level = rule.levels[end]
        outward = 1 if end else -1
        if level < 0:
            continue
        at_level = load(values, level)
        asset = at_level if rule.resets else 0.0 * at_level
        cash = 0.0 if rule.resets else rule.cash
        for i in range(level + outward, len(spots) if end else -1, outward):
            store(values, i, asset * spots[i] + cash)
        store(far[end], _ASSET, asset)
        store(far[end], _CASH, cash)
        if not rule.resets:  # the node on the jump takes its share of each side
            beyond = (spots[level + outward] - spots[level]) / (
                spots[level + outward] - spots[level - outward]
            )
            store(values, level, at_level + beyond * (cash - at_level))
