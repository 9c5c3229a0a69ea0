"""Prices by the general kernel, and Greeks by bumping it on common paths."""

from typing import Any

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import has_barrier, is_double, is_lognormal
from pricing.engines.bumps import Bumps
from pricing.engines.monte_carlo import vanilla
from pricing.engines.monte_carlo.bridge import STATE_ROWS
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.generator import sobol_points
from pricing.engines.monte_carlo.paths import Run, plan_paths
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.engines.monte_carlo.steps import START, STEP, TABLE_OFFSETS, sum_payoffs
from pricing.engines.problem import Problem, groups
from pricing.models.diffusion import Diffusion, time_steps
from pricing.numerics.jit import Floats, Integers, Record, aligned

_CONTINUOUS_STEPS, _MOST_CORRIDOR_STEPS = 4, 1024
_MODEL_STEPS = 48  # where the vol varies; the same paths are also walked in twice as many
_STEP_BIAS = 0.25  # left after extrapolating, as a share of what halving the steps changed
_MARKETS_AT_ONCE = 256


def constant_steps(lengths: Floats, vol: Floats, rate: Floats, dividend: Floats) -> np.ndarray:
    """STEP records over (market, step), all observed, from coefficients that broadcast to that."""
    steps = np.empty(np.broadcast_shapes((1, len(lengths)), np.shape(rate)), STEP)
    steps["years"], steps["vol"], steps["rate"], steps["dividend"] = lengths, vol, rate, dividend
    steps["row"], steps["observed"] = np.arange(1, len(lengths) + 1), True
    return steps


def origins_at(spot: Floats, extreme: Floats) -> np.ndarray:
    origins = np.zeros(len(spot), START)
    origins["spot"], origins["extreme"] = spot, extreme
    return origins


def mean_payoffs(
    trade: Record,
    origins: np.ndarray,
    steps: np.ndarray,
    run: Run,
    vols: np.ndarray | None = None,
    times: Floats | None = None,
) -> Floats:
    """Over (market, replicate). `vols` is a table over (market, step, node); `times` are those of the paths' rows."""
    times = np.cumsum(steps["years"][0]) if times is None else times
    plan = plan_paths(times, pinned=False, extras=len(times) * (trade["monitoring"] == CONTINUOUS))
    sums = np.empty((len(origins), REPLICATES))
    vols = np.zeros((len(origins), 1, 1), np.float32) if vols is None else vols
    problem = (np.array([trade]), origins, steps, vols, sums)
    if run.on_gpu:
        from pricing.engines.monte_carlo import cuda

        cuda.sum_payoffs(plan, run, *problem)
    else:
        scratch = (
            aligned((plan.rows, LANES), np.float32),
            aligned((STATE_ROWS, LANES), float),
            aligned((2, LANES), np.float32),
            aligned((len(origins), LANES), float),
        )
        sum_payoffs(plan.draws, sobol_points(), run.seed, run.paths, *problem, *scratch)
    return sums / run.paths


def estimate(problem: Problem, run: Run) -> Estimate:
    cells = problem.cells
    found, counts = Estimate.exact(np.zeros((len(measures.MEASURES), len(cells.spot)))), _step_counts(problem)
    own_table = np.arange(len(counts)) * (not is_lognormal(problem.trade))
    for at in groups(counts, cells.with_greeks, own_table):
        found.put(at, _estimate(problem.select(at), int(counts[at[0]]), run))
    return found


def _step_counts(problem: Problem) -> Integers:
    """Under continuous monitoring, a step must be too short to cross a corridor twice."""
    trade, least = problem.trade, _CONTINUOUS_STEPS if is_lognormal(problem.trade) else _MODEL_STEPS
    if not is_double(trade) or problem.schedule is not None:
        return np.full(len(problem.cells.spot), least)
    needed = (
        9 * problem.years * (problem.vol_at(trade["lower"]) / np.log(trade["upper"] / trade["lower"])) ** 2
    )
    return np.minimum(
        least * 2 ** np.ceil(np.log2(np.maximum(needed / least, 1))), _MOST_CORRIDOR_STEPS
    ).astype(int)


def _estimate(problem: Problem, count: int, run: Run) -> Estimate:
    near, wide = Bumps(problem, 1.0), Bumps(problem, 1.0, stretch=2.0)
    rows = len(near.vol_added)
    taken = slice(None) if problem.cells.with_greeks[0] else slice(1)
    pairs: Any = zip(near.cells, wide.cells, strict=True)
    fields = [np.concatenate([a, b[1:]]) for a, b in pairs]
    markets = Cells(*(field[taken].ravel() for field in fields))
    if is_lognormal(problem.trade):
        prices, step_change = _lognormal_prices(problem, markets, count, run), None
    else:
        added = np.concatenate([near.vol_added, wide.vol_added[1:]])[taken].ravel()
        coarse, fine = _model_prices(problem, markets, added, count, run)
        prices, step_change = 2 * fine - coarse, fine - coarse

    def by_row(values: Floats) -> Floats:
        return np.broadcast_to(
            values.reshape(-1, len(near.vol), REPLICATES), (2 * rows - 1, len(near.vol), REPLICATES)
        )

    samples = near.measures(by_row(prices)[:rows])
    stretched = wide.measures(by_row(prices)[np.r_[0, rows : 2 * rows - 1]])
    # A central difference's bias is a third of what doubling the bump adds; a one-sided gamma's is all of it.
    share = np.full(samples.shape[:2], 1 / 3)
    share[measures.GAMMA, near.one_sided] = share[measures.THETA, near.one_sided] = 1.0
    bias = share * abs((stretched - samples).mean(axis=2))
    if step_change is not None:
        bias += _STEP_BIAS * abs(near.measures(by_row(step_change)[:rows]).mean(axis=2))
    return Estimate.from_replicates(samples, bias)


def _lognormal_prices(problem: Problem, markets: Cells, count: int, run: Run) -> Floats:
    trade = problem.trade
    if not (has_barrier(trade) or trade["extreme_side"]):
        return vanilla.prices(trade, markets, run)
    continuous = problem.schedule is None
    lengths = (
        np.full(count, problem.years / count) if continuous else np.diff(problem.period_ends, prepend=0.0)
    )
    found = []
    for first in range(0, len(markets.spot), _MARKETS_AT_ONCE):
        some = markets.select(slice(first, first + _MARKETS_AT_ONCE))
        steps = constant_steps(lengths, some.vol[:, None], some.rate[:, None], some.dividend[:, None])
        found.append(mean_payoffs(trade, origins_at(some.spot, some.extreme), steps, run))
    return np.concatenate(found)


def _model_prices(problem: Problem, markets: Cells, vol_added: Floats, count: int, run: Run) -> list[Floats]:
    """With a step's vol read at its start: in long steps, and in steps half as long on the same paths."""
    ends, spot = problem.period_ends, problem.cells.spot[0]
    counts = np.ceil(count * np.diff(ends, prepend=0.0) / problem.years - 1e-9).clip(min=1).astype(int)
    origins = origins_at(markets.spot, markets.extreme)
    origins["centre"] = np.log(spot / markets.spot)
    origins["scale"] = scale = min(problem.vol_at(spot)[0] * problem.years**0.5, 1.0)
    found, times = [], time_steps(ends, 2 * counts)[0][1:]
    for splits in (1, 2):
        edges, observed = time_steps(ends, splits * counts)
        diffusion = Diffusion(problem, markets, vol_added, edges)
        steps = constant_steps(diffusion.lengths, np.zeros(1), diffusion.rate.T, diffusion.dividend.T)
        steps["row"], steps["observed"] = steps["row"] * (2 // splits), observed
        vols = np.empty(
            (len(origins), len(observed) if problem.trade["surface"] else 1, len(TABLE_OFFSETS)), "f4"
        )
        for some, variances in diffusion.variances(np.log(spot) + scale * TABLE_OFFSETS):
            vols[:, some] = np.sqrt(variances)
        found.append(mean_payoffs(problem.trade, origins, steps, run, vols, times))
    return found
