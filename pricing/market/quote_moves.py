"""How a fitted surface answers to each of the quotes that it was made from, such as the 3M 25RR."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.market.fitted import FittedSurface, Splines, fit
from pricing.market.rounding import without_rounding
from pricing.market.smile import QuotedSmile, Smile
from pricing.market.surface import Surface
from pricing.numerics.jit import Floats, Integers

# How far to move a quote. A repair settles only to within 5e-5, so a repaired surface needs a longer step.
_STEP, _STEP_IF_REPAIRED = 1e-5, 5e-4


class Stack(NamedTuple):
    """The surface's own smiles, followed by each change that a quote makes to one."""

    splines: Splines
    of_smile: Integers  # by row of the splines: the smile that it is, or that it changes
    rows: Integers  # over (quote, smile): the row of that change, or the smile's own if there is none


@dataclass(frozen=True)
class QuoteMoves:
    surface: FittedSurface
    # By quote's name, and by the number of each smile that it moves: the derivative of that smile's coefficients.
    changes: Mapping[str, Mapping[int, Floats]]

    def moved(self, name: str, size: float) -> FittedSurface:
        """The surface once a quote has moved so far, to first order."""
        smiles = list(self.surface.smiles)
        for number, change in self.changes[name].items():
            smiles[number] = replace(smiles[number], coefficients=smiles[number].coefficients + size * change)
        return replace(self.surface, smiles=tuple(smiles))

    @cached_property
    def stack(self) -> Stack:
        smiles = list(self.surface.smiles)
        of_smile = list(range(len(smiles)))
        rows = np.tile(of_smile, (len(self.changes), 1))
        for own_rows, changes in zip(rows, self.changes.values(), strict=True):
            for number, change in changes.items():
                own_rows[number] = len(smiles)
                smiles.append(replace(smiles[number], coefficients=change))
                of_smile.append(number)
        return Stack(replace(self.surface, smiles=tuple(smiles)).splines, np.array(of_smile), rows)

    def moved_splines(self, size: float) -> Splines:
        """The stack's, with each change added so many times to its smile."""
        knots, polynomials = self.stack.splines
        moved = polynomials[self.stack.of_smile]
        changes = slice(len(self.surface.smiles), None)
        moved[changes] += size * polynomials[changes]
        return Splines(knots, moved)

    def vol_derivatives(self, years: Floats, strikes: Floats) -> Floats:
        """Over (point, quote): of the implied vol at each time and strike."""
        splines, _, rows = self.stack
        blends = self.surface.blends(years)
        y = np.log(strikes) - blends["log_forward"]
        found = np.zeros((len(years), len(rows)))
        variance = blends["rest"].copy()
        for end in ("early", "late"):
            smile = blends[end]
            part = blends[f"{end}_weight"] * np.exp(2 * splines.log_vol(smile, y).level)
            variance += part
            point, quote = np.nonzero(rows.T[smile] != smile[:, None])
            found[point, quote] += part[point] * splines.log_vol(rows[quote, smile[point]], y[point]).level
        return found / np.sqrt(variance)[:, None]


class QuoteMover:
    """Finds what QuoteMoves holds, from an expiry's strikes and vols once one of its quotes has moved by `step`."""

    def __init__(self, quotes: Surface, fitted: FittedSurface) -> None:
        self._fitted = fitted
        self._quoted = quotes.smiles(fitted.forward)
        self.step = _STEP_IF_REPAIRED if fitted.repairs else _STEP
        self._splines: dict[int, Smile] = {}

    def changes(self, years: float, strikes: Floats, vols: Floats) -> dict[int, Floats]:
        number = int(np.searchsorted(self._fitted.years, years))
        moved = replace(self._quoted[number], strikes=strikes, vols=vols)
        if not self._fitted.repairs:  # then the smile keeps to its quotes, and no other smile moves
            if number not in self._splines:
                self._splines[number] = self._quoted[number].spline()
            return {number: self._derivative(self._splines[number], moved.spline())}
        refitted = fit(self._with(number, moved), self._fitted.forward)
        pairs = enumerate(zip(self._fitted.smiles, refitted.smiles, strict=True))
        derivatives = {place: self._derivative(before, after) for place, (before, after) in pairs}
        return {place: change for place, change in derivatives.items() if change.any()}

    def _with(self, number: int, moved: QuotedSmile) -> list[QuotedSmile]:
        """All the smiles, with this one moved. Whatever was taken out as rounding stays out."""
        quoted = self._quoted[number]
        if len(moved.vols) == len(quoted.vols):
            moved = replace(moved, vols=moved.vols + without_rounding(quoted).vols - quoted.vols)
        return [moved if place == number else other for place, other in enumerate(self._quoted)]

    def _derivative(self, before: Smile, after: Smile) -> Floats:
        """On the knots of the smile as it was. A quote moves the knots too."""
        y = before.knots.points(per_knot=2)
        columns, weights = before.knots.weights(y)
        basis = before.knots.matrix(columns, weights.level)
        change = (after.log_vol(y).level - before.log_vol(y).level) / self.step
        return np.asarray(np.linalg.solve(basis.T @ basis, basis.T @ change), float)
