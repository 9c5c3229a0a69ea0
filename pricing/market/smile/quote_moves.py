"""How a fitted surface answers to each of the quotes that it was made from, such as the 3M 25RR."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.market.smile.fitted import FittedSurface, Splines, fit
from pricing.market.smile.rounding import without_rounding
from pricing.market.smile.spline import QuotedSmile, Smile
from pricing.market.smile.surface import Surface
from pricing.numerics.jit import Floats, Integers

_STEP = 1e-5  # how far a quote is moved


class QuoteDerivatives(NamedTuple):
    """The derivatives of a fitted surface by one of its quotes."""

    smiles: Mapping[int, Floats]  # of the coefficients, by the number of each smile that it moves
    flat_until: float  # of the time up to which the last smile is held flat


class StackedSplines(NamedTuple):
    """The surface's own smiles, followed by each change that a quote makes to one."""

    splines: Splines
    rows: Integers  # over (quote, smile): the row of that change, or the smile's own if there is none


@dataclass(frozen=True)
class QuoteMoves:
    surface: FittedSurface
    changes: Mapping[str, QuoteDerivatives]  # by quote's name

    def moved(self, name: str, size: float) -> FittedSurface:
        """The surface once a quote has moved so far, to first order."""
        smiles = list(self.surface.smiles)
        for number, change in self.changes[name].smiles.items():
            smiles[number] = replace(smiles[number], coefficients=smiles[number].coefficients + size * change)
        return replace(self.surface, smiles=tuple(smiles))

    @cached_property
    def stack(self) -> StackedSplines:
        smiles = list(self.surface.smiles)
        rows = np.tile(np.arange(len(smiles)), (len(self.changes), 1))
        for own_rows, by_quote in zip(rows, self.changes.values(), strict=True):
            for number, change in by_quote.smiles.items():
                own_rows[number] = len(smiles)
                smiles.append(replace(smiles[number], coefficients=change))
        return StackedSplines(replace(self.surface, smiles=tuple(smiles)).splines, rows)

    def move(self, moves: Sequence[tuple[int, str, float]], blends: np.ndarray, years: Floats) -> Splines:
        """Move one quote in each of some rows of the blends. Each move is a row, a quote's name and a size.

        The blends and their `years` are over (row, time). The splines returned have every smile that they now name.
        """
        knots, polynomials = self.stack.splines
        rows, names, sizes = (np.array(column) for column in zip(*moves, strict=True))
        quotes = [*map(list(self.changes).index, names)]
        smiles = self.stack.rows[quotes]  # over (move, smile)
        move, smile = np.nonzero(smiles != np.arange(smiles.shape[1]))
        changed = polynomials[smile] + sizes[move, None, None] * polynomials[smiles[move, smile]]
        smiles[move, smile] = smiles.shape[1] + np.arange(len(move))
        for end in ("early", "late"):
            blends[end][rows] = np.take_along_axis(smiles, blends[end][rows], axis=1)
        derivatives = self.blend_derivatives(years[rows[0]])
        for name, change in zip(("late_weight", "rest"), derivatives, strict=True):
            blends[name][rows] += sizes[:, None] * change[:, quotes].T
        own = slice(smiles.shape[1])
        return Splines(
            np.concatenate([knots[own], knots[smile]]), np.concatenate([polynomials[own], changed])
        )

    def blend_derivatives(self, years: Floats) -> tuple[Floats, Floats]:
        """The derivatives of a BLEND's `late_weight` and `rest`, over (time, quote). They are 0 up to `flat_until`."""
        surface = self.surface
        late_weight, rest = np.zeros((2, len(years), len(self.changes)))
        if (is_beyond := years > surface.flat_until).any():
            splines, rows = self.stack
            moves_last = rows[:, -1] >= len(surface.smiles)
            log_vol = np.where(moves_last, splines.log_vol(rows[:, -1], np.zeros(())).level, 0.0)
            beyond = years[is_beyond, None]
            late_weight[is_beyond] = [change.flat_until for change in self.changes.values()] / beyond
            rest[is_beyond] = (1 - surface.flat_until / beyond) * 2 * log_vol
        return late_weight, (rest - late_weight) * surface.last_variance

    def vol_derivatives(self, years: Floats, strikes: Floats) -> Floats:
        """The derivative of the implied vol at each time and strike by each quote, over (point, quote)."""
        splines, rows = self.stack
        blends = self.surface.blends(years)
        y = np.log(strikes) - blends["log_forward"]
        late_weight, rest = self.blend_derivatives(years)
        found = (late_weight * np.exp(2 * splines.log_vol(blends["late"], y).level)[:, None] + rest) / 2
        variance = blends["rest"].copy()
        for end in ("early", "late"):
            smile = blends[end]
            part = blends[f"{end}_weight"] * np.exp(2 * splines.log_vol(smile, y).level)
            variance += part
            point, quote = np.nonzero(rows.T[smile] != smile[:, None])
            found[point, quote] += part[point] * splines.log_vol(rows[quote, smile[point]], y[point]).level
        return found / np.sqrt(variance)[:, None]


class QuoteMover:
    """Finds each quote's QuoteDerivatives."""

    def __init__(self, quotes: Surface, fitted: FittedSurface) -> None:
        self._fitted = fitted
        self._quoted = quotes.smiles(fitted.forward)
        # A wing can be repaired with no quote moving, so the fit's list of repairs does not tell.
        self._is_repaired = [
            not np.array_equal(smile.coefficients, quoted.spline().coefficients)
            for smile, quoted in zip(fitted.smiles, self._quoted, strict=True)
        ]

    def change(self, years: float, pillars: Callable[[float], tuple[Floats, Floats]]) -> QuoteDerivatives:
        """`pillars` gives that expiry's strikes and vols once the quote has moved so far."""
        number = int(np.searchsorted(self._fitted.years, years))
        if not self._is_repaired[number]:
            return self._difference_quotient(number, _STEP, *pillars(_STEP))
        # A repair jumps here and there as a quote moves. The side with the smaller change has not met a jump.
        sides = [self._difference_quotient(number, step, *pillars(step)) for step in (_STEP, -_STEP)]
        return min(sides, key=lambda change: sum(abs(own).sum() for own in change.smiles.values()))

    def _difference_quotient(
        self, number: int, step: float, strikes: Floats, vols: Floats
    ) -> QuoteDerivatives:
        """From smile `number`'s strikes and vols once the quote has moved by `step`."""
        fitted = self._fitted
        quoted = replace(self._quoted[number], strikes=strikes, vols=vols)
        if self._is_repaired[number]:
            smiles = fit(self._all_smiles_with(number, quoted), fitted.forward).smiles
        else:  # then it keeps to its quotes, and no other smile moves
            smiles = (*fitted.smiles[:number], quoted.spline(), *fitted.smiles[number + 1 :])
        changes = {
            place: _coefficient_change(before, after) / step
            for place, (before, after) in enumerate(zip(fitted.smiles, smiles, strict=True))
            if place == number or not np.array_equal(before.coefficients, after.coefficients)
        }
        if len(smiles) - 1 not in changes:
            return QuoteDerivatives(changes, flat_until=0.0)
        return QuoteDerivatives(
            changes, (replace(fitted, smiles=smiles).flat_until - fitted.flat_until) / step
        )

    def _all_smiles_with(self, number: int, moved: QuotedSmile) -> list[QuotedSmile]:
        """All the smiles, with this one moved. Whatever was taken out as rounding stays out."""
        quoted = self._quoted[number]
        if len(moved.vols) == len(quoted.vols):
            moved = replace(moved, vols=moved.vols + without_rounding(quoted).vols - quoted.vols)
        return [moved if place == number else other for place, other in enumerate(self._quoted)]


def _coefficient_change(before: Smile, after: Smile) -> Floats:
    """The change of a smile, as coefficients on the knots that it had before. A quote moves the knots too."""
    y = before.knots.points(per_knot=2)
    columns, weights = before.knots.weights(y)
    basis = before.knots.matrix(columns, weights.level)
    change = after.log_vol(y).level - before.log_vol(y).level
    return np.asarray(np.linalg.solve(basis.T @ basis, basis.T @ change), float)
