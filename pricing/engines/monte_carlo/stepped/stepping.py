"""Prices by the general kernel, and Greeks by bumping it on common paths."""

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import is_double, is_path_dependent
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling, path_source, plan_paths
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.engines.monte_carlo.stepped import vanilla
from pricing.engines.monte_carlo.stepped.bridge import STATE_ROWS
from pricing.engines.monte_carlo.stepped.steps import (
    SINGLE_ROWS,
    START,
    STEP,
    TABLE_OFFSETS,
    Markets,
    Scratch,
    sum_payoffs,
)
from pricing.engines.numerical.bumps import Bumps
from pricing.engines.numerical.problem import Problem
from pricing.models.coefficients import Axes
from pricing.models.steps import TimeSteps, even_steps
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats, Integers, Record, aligned

_CONTINUOUS_STEPS = 4
_DEVIATIONS_A_CORRIDOR = 3  # of one step; a second crossing within it then has a chance of e^−18
_MOST_CORRIDOR_STEPS = 1024
_MODEL_STEPS = 48  # where the vol varies; the same paths are also walked in twice as many
_STEP_BIAS = 0.25  # left after extrapolating, as a share of what halving the steps changed
_MARKETS_AT_ONCE = 256


def constant_steps(lengths: Floats, vol: Floats, rate: Floats, dividend: Floats) -> np.ndarray:
    """STEP records over (market, step), all watched and observed, from coefficients that broadcast to that."""
    steps = np.empty(np.broadcast_shapes((1, len(lengths)), np.shape(rate)), STEP)
    steps["years"], steps["vol"], steps["rate"], steps["dividend"] = lengths, vol, rate, dividend
    steps["row"] = np.arange(1, len(lengths) + 1)
    steps["watched"] = steps["observed"] = True
    steps["drop"] = 0.0
    return steps


def _add_events(steps: np.ndarray, times: TimeSteps, problem: Problem) -> None:
    """Mark in each step whether the barrier is monitored, and any cash dividend at its end."""
    events = problem.timeline.cut_at(times.edges[1:])
    steps["watched"], steps["drop"], steps["observed"] = events.watched, events.drops, events.observed


def origins_at(spot: Floats, extreme: Floats) -> np.ndarray:
    origins = np.zeros(len(spot), START)
    origins["spot"], origins["extreme"] = spot, extreme
    return origins


def mean_payoffs(
    trade: Record,
    origins: np.ndarray,
    steps: np.ndarray,
    sampling: Sampling,
    vols: np.ndarray | None = None,
    times: Floats | None = None,
) -> Floats:
    """The mean discounted payoff, over (market, replicate).

    `vols` is a table over (market, step, node), and `times` are those of the paths' rows.
    """
    times = np.cumsum(steps["years"][0]) if times is None else times
    extras = len(times) if trade["monitoring"] == CONTINUOUS else 0  # one for what happens within each step
    plan = plan_paths(times, pinned=False, extras=extras)
    sums = np.empty((len(origins), REPLICATES))
    vols = np.zeros((len(origins), 1, 1), np.float32) if vols is None else vols
    terms, markets = np.array([trade]), Markets(origins, steps, vols)
    if sampling.on_gpu:
        from pricing.engines.monte_carlo.stepped import cuda

        cuda.sum_payoffs(plan, sampling, terms, markets, sums)
    else:
        scratch = Scratch(
            path=aligned((plan.rows, LANES), np.float32),
            state=aligned((STATE_ROWS, LANES), float),
            singles=aligned((SINGLE_ROWS, LANES), np.float32),
        )
        lane_sums = aligned((len(origins), LANES), float)
        sum_payoffs(
            path_source(plan, sampling.seed), sampling.paths, terms, markets, sums, scratch, lane_sums
        )
    return sums / sampling.paths


def estimate(problem: Problem, sampling: Sampling) -> Estimate:
    """Every measure of a problem. Cells that need the same steps are priced together."""
    cells = problem.cells
    found = Estimate.exact(np.zeros((len(measures.MEASURES), len(cells.spot))))
    step_counts = _step_counts(problem)
    keys = [step_counts, cells.with_greeks]
    if not problem.model.lognormal:  # each cell has a table of vols of its own
        keys.append(np.arange(len(cells.spot)))
    for some in groups(*keys):
        found.put(some, _estimate(problem.select(some), int(step_counts[some[0]]), sampling))
    return found


def needs_only_end_points(problem: Problem) -> bool:
    """Whether it is a lognormal vanilla, for which no path is stepped."""
    return problem.model.lognormal and not is_path_dependent(problem.trade) and problem.is_regular


def _step_counts(problem: Problem) -> Integers:
    """How many steps each cell needs. Under continuous monitoring, one must be too short to cross a corridor twice."""
    trade = problem.trade
    least = _CONTINUOUS_STEPS if problem.model.lognormal else _MODEL_STEPS
    if not is_double(trade) or problem.schedule is not None:
        return np.full(len(problem.cells.spot), least)
    width = np.log(trade["upper"] / trade["lower"])
    needed = _DEVIATIONS_A_CORRIDOR**2 * problem.years * (problem.vol_at(trade["lower"]) / width) ** 2
    doublings = np.ceil(np.log2(np.maximum(needed / least, 1)))
    return np.minimum(least * 2**doublings, _MOST_CORRIDOR_STEPS).astype(int)


def _estimate(problem: Problem, step_count: int, sampling: Sampling) -> Estimate:
    """Price two sets of bumps, one twice as wide as the other. Their difference shows the bias."""
    narrow = Bumps(problem, 1.0)
    wide = Bumps(problem, 1.0, stretch=2.0)
    # The two share their unbumped row.
    both = narrow.cells.map(lambda ours, theirs: np.concatenate([ours, theirs[1:]]), wide.cells)
    narrow_rows = np.arange(len(narrow))
    wide_rows = np.append(0, np.arange(len(narrow), len(both.spot)))
    priced = both if problem.cells.with_greeks[0] else both.select(slice(1))
    markets = priced.map(np.ravel)

    def by_bump(values: Floats) -> Floats:
        """Without Greeks, every bump gets the unbumped price."""
        return np.broadcast_to(values.reshape(*priced.spot.shape, REPLICATES), (*both.spot.shape, REPLICATES))

    if problem.model.lognormal:
        prices = by_bump(_lognormal_prices(problem, markets, step_count, sampling))
        step_bias = np.zeros(())
    else:
        coarse, fine = _model_prices(problem, markets, step_count, sampling)
        prices = by_bump(2 * fine - coarse)
        step_bias = _STEP_BIAS * abs(narrow.measures(by_bump(fine - coarse)[narrow_rows]).mean(axis=-1))

    samples = narrow.measures(prices[narrow_rows])
    added_by_widening = (wide.measures(prices[wide_rows]) - samples).mean(axis=-1)
    # A central difference's bias is a third of what doubling the bump adds; a one-sided gamma's is all of it.
    share = np.full(added_by_widening.shape, 1 / 3)
    share[measures.GAMMA, narrow.one_sided] = share[measures.THETA, narrow.one_sided] = 1.0
    return Estimate.from_replicates(samples, share * abs(added_by_widening) + step_bias)


def _steps_by_period(step_count: int, problem: Problem) -> Integers:
    """Share so many steps to expiry among the periods, with at least one in each."""
    return np.ceil(step_count * problem.period_lengths / problem.years - 1e-9).clip(min=1).astype(int)


def _lognormal_prices(problem: Problem, markets: Cells, step_count: int, sampling: Sampling) -> Floats:
    trade = problem.trade
    if needs_only_end_points(problem):
        return vanilla.prices(trade, markets, sampling)
    needs_steps = problem.timeline.watched & is_path_dependent(trade)
    times = even_steps(problem.period_ends, np.where(needs_steps, _steps_by_period(step_count, problem), 1))
    found = []
    for first in range(0, len(markets.spot), _MARKETS_AT_ONCE):
        some = markets.select(slice(first, first + _MARKETS_AT_ONCE))
        steps = constant_steps(times.lengths, some.vol[:, None], some.rate[:, None], some.dividend[:, None])
        _add_events(steps, times, problem)
        found.append(mean_payoffs(trade, origins_at(some.spot, some.extreme), steps, sampling))
    return np.concatenate(found)


def _model_prices(
    problem: Problem, markets: Cells, step_count: int, sampling: Sampling
) -> tuple[Floats, Floats]:
    """Price one cell's bumps in long steps, and then in steps half as long on the same paths."""
    model = problem.model
    spot = problem.cells.spot[0]
    counts = _steps_by_period(step_count, problem)
    path_times = even_steps(problem.period_ends, 2 * counts).edges[1:]
    scale = min(problem.vol_at(spot)[0] * problem.years**0.5, 1.0)
    origins = origins_at(markets.spot, markets.extreme)
    origins["centre"] = np.log(spot / markets.spot)
    origins["scale"] = scale
    records = model.markets(markets)
    records["shape"] = np.arange(len(records))

    def prices(splits: int) -> Floats:
        """A step's vol is read at the spot where it starts."""
        times = even_steps(problem.period_ends, splits * counts)
        # A market in which time has passed keeps the same steps, and its coefficients shrink.
        axes = Axes(
            np.log(spot) + scale * TABLE_OFFSETS, times.edges_within(markets.years), markets.shock.elapsed
        )
        spans, variances, _ = model.coefficients(axes)
        shrunk = (spans["end"] - spans["start"]) / times.lengths
        rate, dividend = ((spans[name] + records[name][:, None]) * shrunk for name in ("rate", "dividend"))
        steps = constant_steps(times.lengths, np.zeros(1), rate, dividend)
        steps["row"] *= 2 // splits
        _add_events(steps, times, problem)
        vols = np.empty(
            (len(origins), len(times.lengths) if model.calibrated else 1, len(axes.x)), np.float32
        )
        for market, of_market in enumerate(vols):  # one at a time, as a daily trade's table is large
            local_variances = variances(records[[market]])[:, 0, : len(axes.x)]
            of_market[:] = np.sqrt(local_variances * shrunk[market, : len(of_market), None])
        return mean_payoffs(problem.trade, origins, steps, sampling, vols, path_times)

    return prices(splits=1), prices(splits=2)
