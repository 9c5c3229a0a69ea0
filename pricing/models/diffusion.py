"""The rates and the vol that a path meets, step by step: constant, CEV or local. For the PDE and for paths."""

from collections.abc import Iterator

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.problem import Problem
from pricing.market.curve import Curve
from pricing.models.local_vol import step_variances
from pricing.numerics.jit import Floats

_LARGEST_CEV_FACTOR = 1e6
_VALUES_AT_ONCE = 2**20


def time_steps(ends: Floats, counts: np.ndarray) -> tuple[Floats, np.ndarray]:
    """The edges of even steps, so many in each period, and for each step whether it ends its period."""
    last = np.cumsum(counts)
    edges = np.interp(np.arange(last[-1] + 1), np.append(0, last), np.append(0.0, ends))
    return edges, np.isin(np.arange(1, last[-1] + 1), last)


class Diffusion:
    """Bumped copies of one market over the same steps. `rate` and `dividend` are over (step, market).

    A copy in which time has passed keeps these steps, and its coefficients shrink instead.
    """

    def __init__(self, problem: Problem, markets: Cells, vol_added: Floats, edges: Floats) -> None:
        self.problem, self.markets, self.vol_added, self.lengths = problem, markets, vol_added, np.diff(edges)
        self.model = problem.context.surfaces.get(int(problem.trade["surface"]))
        if self.model is None:
            self.rate, self.dividend = (
                np.tile(r, (len(edges) - 1, 1)) for r in (markets.rate, markets.dividend)
            )
            return
        passed = (problem.years - markets.years)[:, None]
        self._times = edges - passed * np.minimum(edges / problem.period_ends[0], 1.0)
        rate, dividend = (
            self._integral(self.model.rates, markets.rate),
            self._integral(self.model.dividends, markets.dividend),
        )
        self._log_forwards = np.log(markets.spot)[:, None] + rate - dividend
        self.rate, self.dividend = (
            np.ascontiguousarray((np.diff(r) / self.lengths).T) for r in (rate, dividend)
        )

    def _integral(self, curve: Curve, zero_rate: Floats) -> Floats:
        """Of the whole curve, moved so that it has this zero rate to expiry."""
        return (
            curve.integral(self._times) + (zero_rate - curve.zero(self.markets.years))[:, None] * self._times
        )

    def variances(self, log_spots: Floats) -> Iterator[tuple[slice, Floats]]:
        """Runs of steps, the last first, with vol² over (market, step, spot). Steps that are alike share one."""
        markets, steps = self.markets, len(self.lengths)
        if self.model is None:
            power = (self.problem.trade["cev_beta"] - 1) * (log_spots - np.log(markets.unshocked_spot[0]))
            factor = np.exp(2 * np.minimum(power, np.log(_LARGEST_CEV_FACTOR)))
            yield slice(0, steps), markets.vol[:, None, None] ** 2 * factor
            return
        added, of_market = np.unique(self.vol_added, return_inverse=True)
        totals = self.model.total_variances(log_spots, markets.vol_scale[0], markets.vol_shift[0], added)
        knots, size = self.model.knots, max(_VALUES_AT_ONCE // (len(log_spots) * len(of_market)), 1)
        for start in reversed(range(0, steps, size)):
            run, edges = slice(start, min(start + size, steps)), slice(start, start + size + 1)
            out = np.empty((len(of_market), run.stop - start, len(log_spots)))
            for m, row in enumerate(of_market):
                step_variances(
                    knots, totals[row], log_spots, self._times[m, edges], self._log_forwards[m, edges], out[m]
                )
            out /= self.lengths[run, None]
            yield run, out
