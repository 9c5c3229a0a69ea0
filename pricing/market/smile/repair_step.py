"""One quadratic programme of repair.py, solved by PIQP (Schwan and others, 2023)."""

from collections.abc import Mapping, Sequence

import numpy as np
import piqp
from scipy import sparse

from pricing.market.smile.arbitrage import Condition
from pricing.market.smile.spline import QuotedSmile, Smile
from pricing.numerics.jit import Flags, Floats

# Against a miss of the whole vol. With less, noise is left in the density as spikes and holes.
_COST_OF_ROUGHNESS = 3e-4
_COST_OF_BREACH = 1e3  # a step may leave a condition broken, if it cannot reach far enough to mend it
_TAIL_WEIGHT = 0.25  # of a miss far from the money, where a vol moves the price least
_ACCURACY = 1e-9


class Step:
    """Its unknowns are the moves of the free smiles' coefficients, each quote's miss, and each condition's breach.

    `free` has the quotes of the smiles that may move, by number. Roughness is that of a smile's departure from
    its ideal, so that a sharp smile with sound quotes is not smoothed.
    """

    def __init__(
        self, free: Mapping[int, QuotedSmile], smiles: Sequence[Smile], ideals: Sequence[Smile]
    ) -> None:
        self.free = free
        self.now = np.concatenate([smiles[number].coefficients for number in free])
        self.ideal = np.concatenate([ideals[number].coefficients for number in free])
        self.counts = [quoted.knots.count for quoted in free.values()]
        self.first_column = dict(zip(free, np.cumsum(self.counts) - self.counts, strict=True))

    def take(self, watched: Sequence[tuple[Condition, Flags]], reach: float) -> dict[int, Smile] | None:
        """The moved smiles, or None if the solver fails. Each condition is held at its watched points."""
        active = [
            (condition, points)
            for condition, points in watched
            if points.any() and condition.gradients.keys() <= self.free.keys()
        ]
        rows, limits = self._inequalities(active)
        miss_weights = self._miss_weights()
        others = len(miss_weights) + len(active)
        roughness = 2 * _COST_OF_ROUGHNESS * self._by_smile("roughness")
        ranges = [quoted.log_vol_range for quoted in self.free.values()]
        lowest, highest = np.repeat(ranges, self.counts, axis=0).T

        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _ACCURACY
        solver.setup(
            P=sparse.csc_matrix(sparse.block_diag([roughness, sparse.coo_array((others, others))])),
            c=np.concatenate(
                [roughness @ (self.now - self.ideal), miss_weights, np.full(len(active), _COST_OF_BREACH)]
            ),
            G=sparse.csc_matrix(rows),
            h_u=limits,
            x_l=np.append(np.maximum(lowest - self.now, -reach), np.zeros(others)),
            x_u=np.append(np.minimum(highest - self.now, reach), np.full(others, np.inf)),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        moved = np.split(self.now + solver.result.x[: len(self.now)], np.cumsum(self.counts)[:-1])
        return {number: self.free[number].smile(own) for number, own in zip(self.free, moved, strict=True)}

    def _by_smile(self, matrix: str) -> sparse.sparray:
        return sparse.block_diag([sparse.csc_array(getattr(quoted, matrix)) for quoted in self.free.values()])

    def _inequalities(self, active: Sequence[tuple[Condition, Flags]]) -> tuple[sparse.sparray, Floats]:
        """Rows and limits, such that row × unknowns ≤ limit."""
        at_quotes = self._by_smile("at_quotes")
        misses = at_quotes @ self.now - np.log(np.concatenate([quoted.vols for quoted in self.free.values()]))
        each_miss = sparse.eye_array(len(misses))
        no_breach = sparse.coo_array((len(misses), len(active)))
        rows = [[at_quotes, -each_miss, no_breach], [-at_quotes, -each_miss, no_breach]]
        limits = [-misses, misses]
        for own_breach, (condition, points) in zip(np.eye(len(active)), active, strict=True):
            excused = sparse.coo_array(np.tile(own_breach, (points.sum(), 1)))
            rows.append([-self._tangents(condition, points), None, -excused])
            limits.append(condition.slack[points])
        return sparse.block_array(rows), np.concatenate(limits)

    def _miss_weights(self) -> Floats:
        """By quote. They turn a miss in ln(vol) into one in vol, and count it for less in the tails."""
        vols = np.concatenate([quoted.vols for quoted in self.free.values()])
        deviations = np.concatenate([quoted.y / quoted.years**0.5 for quoted in self.free.values()]) / vols
        return vols / np.median(vols) * (_TAIL_WEIGHT + (1 - _TAIL_WEIGHT) * np.exp(-(deviations**2) / 2))

    def _tangents(self, condition: Condition, points: Flags) -> sparse.sparray:
        """Over (point, coefficient): how a condition's slack moves."""
        entries, columns = [], []
        for number, gradient in condition.gradients.items():
            own_columns, weights = self.free[number].knots.weights(condition.y[points])
            entries.append(
                sum(by[points, None] * weight for by, weight in zip(gradient, weights, strict=True))
            )
            columns.append(self.first_column[number] + own_columns)
        values = np.hstack(entries)
        places = (np.indices(values.shape)[0].ravel(), np.hstack(columns).ravel())
        return sparse.coo_array((values.ravel(), places), shape=(len(values), len(self.now)))
