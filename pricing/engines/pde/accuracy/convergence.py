"""Refining the mesh until each figure is within its tolerance.

A mesh's error is a series in the square of its spacing. Richardson's extrapolation from three meshes removes two
terms of it. The distance to the limit from the finer two alone estimates the error that is left. Cells whose
estimate is too large go on to the next mesh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricing.engines.pde.accuracy.interpolation import Rounds, SpotSlices, solve_or_interpolate
from pricing.engines.pde.accuracy.refinement import MESHES, Refinement
from pricing.numerics.jit import Flags, Floats, Integers

# A smile finer than the mesh adds noise to the series. The limit magnifies that so much more than its last term does.
_NOISE_FACTOR = 3
_FOR_MESH = 0.6  # the share of a tolerance that the mesh's error may use


class SliceTest(NamedTuple):
    """How closely, and at how many points, the interpolation over a slice is checked."""

    # The share of a tolerance by which a test may miss. The result takes in the test's points, so it misses by less.
    share: float
    rounds: tuple[Rounds, Rounds, Rounds]  # for each of the three parts of a value, as `converge` has them

    def in_fewer_rounds(self) -> "SliceTest":
        """Skip each part's first round, for when a further point costs less than a further round."""
        coarse, second, rest = (own._replace(points=own.points[1:] or own.points) for own in self.rounds)
        return self._replace(rounds=(coarse, second, rest))


# A price is one market to the Greeks' seven, and has the tightest tolerance.
FOR_PRICES = SliceTest(0.2, (Rounds((32,), tests=5), Rounds((20, 32), tests=5), Rounds((8, 16, 28), tests=4)))
FOR_GREEKS = SliceTest(
    0.4, (Rounds((16, 24, 36), tests=5), Rounds((8, 14, 22, 32), tests=4), Rounds((4, 9, 18), tests=3))
)


@dataclass
class Estimates:
    """Some measures of a problem's cells on each multiple of the mesh. A cell is solved when it is first asked for."""

    solve: Callable[[Integers, int], Floats]  # for these cells, on this multiple of the mesh
    refinement: Refinement
    slice_test: SliceTest
    shape: tuple[int, int]  # (measures, cells)
    _known: dict[int, tuple[Floats, Flags]] = field(default_factory=dict)

    def on(self, multiple: int, cells: Integers) -> Floats:
        """The measures of these cells on one multiple, over (measure, …the shape of cells)."""
        known, is_unsolved = self._known_on(multiple)
        missing = cells[is_unsolved[cells]]
        if missing.size:
            self.keep(multiple, missing, self.solve(missing, multiple))
        return known.take(cells, axis=1)

    def keep(self, multiple: int, cells: Integers, values: Floats) -> None:
        """Remember values that were found along with something else."""
        known, is_unsolved = self._known_on(multiple)
        known[:, cells], is_unsolved[cells] = values, False

    def _known_on(self, multiple: int) -> tuple[Floats, Flags]:
        if multiple not in self._known:
            self._known[multiple] = np.empty(self.shape), np.ones(self.shape[1], bool)
        return self._known[multiple]

    def coarse(self, cells: Integers) -> Floats:
        return self.on(self.refinement.multiples[0], cells)


class Tolerance(NamedTuple):
    """The error that is allowed: a share of each figure's size, or of a least size if that is more.

    Arrays are over (figure, cell).
    """

    share: Floats
    aim: Floats  # the share that is aimed at
    least_size: Floats
    # Where the aim is out of reach, the figure is kept if it is within the share of this size, and else is missing.
    least_size_kept: Floats
    # A knock-in is this less the figure solved for, and must be as exact beside its own size. NaN if there is none.
    vanilla: Floats

    def aimed_at(self, values: Floats, cells: Integers) -> Floats:
        sizes = np.fmin(abs(values), abs(self.vanilla[:, cells] - values))
        return self.aim[:, cells] * np.maximum(sizes, self.least_size[:, cells])

    def kept_within(self, values: Floats, cells: Integers) -> Floats:
        return self.share[:, cells] * np.maximum(abs(values), self.least_size_kept[:, cells])


def largest_values(estimates: Estimates, slices: Sequence[SpotSlices], alone: Integers) -> Floats:
    """Over (figure, cell): its largest size on the coarsest mesh, in the cell's slice or else in the cell alone."""
    first = [own.first(estimates.slice_test.rounds[0].points[0]) for own in slices]
    estimates.coarse(np.concatenate([alone, *(cells.ravel() for cells in first)]))  # in one call
    largest = np.zeros(estimates.shape)
    largest[:, alone] = abs(estimates.coarse(alone))
    for own, cells in zip(slices, first, strict=True):
        largest[:, own.cells] = abs(estimates.coarse(cells)).max(axis=-1, keepdims=True)
    return largest


def converge(
    estimates: Estimates, slices: Sequence[SpotSlices], alone: Integers, tolerance: Tolerance
) -> Floats:
    """Each figure's limit, over (figure, cell). One that does not converge is NaN.

    A value is that on the coarsest mesh, plus a correction from the second, plus the rest of the way to the limit.
    Each part costs more than the one before but is far smaller, so a slice needs it at fewer points.
    """
    values = np.zeros(estimates.shape)
    missing = np.zeros(estimates.shape, bool)
    first, second = estimates.refinement.multiples[:2]

    def first_correction(cells: Integers) -> Floats:
        return correction(estimates.on(first, cells), estimates.on(second, cells), first, second)

    def rest(cells: Integers) -> Floats:
        limits, missing[:, cells] = _refine(estimates, cells, tolerance)
        exact[:, cells] = limits
        return limits - estimates.coarse(cells) - first_correction(cells)

    exact = np.zeros(estimates.shape)
    if slices:
        allowed = estimates.slice_test.share * tolerance.aim * tolerance.least_size
        for part, rounds in zip(
            (estimates.coarse, first_correction, rest), estimates.slice_test.rounds, strict=True
        ):
            values += solve_or_interpolate(part, slices, alone, allowed, rounds)
    else:
        rest(alone)
    values[:, alone] = exact[:, alone]  # to the bit, whatever was solved beside them
    return np.where(missing, np.nan, values)


def _refine(estimates: Estimates, cells: Integers, tolerance: Tolerance) -> tuple[Floats, Flags]:
    """Each cell's limit, from the first three meshes that are fine enough for it; and the figures left missing."""
    limits = np.empty((estimates.shape[0], len(cells)))
    missing = np.zeros(limits.shape, bool)
    active = np.arange(len(cells))
    tried, aims_until, is_smooth = estimates.refinement
    for first in range(len(tried) - MESHES + 1):
        multiples = tried[first : first + MESHES]
        own = cells[active]
        values = [estimates.on(multiple, own) for multiple in multiples]
        found, errors = extrapolate(values, multiples, is_smooth=is_smooth)
        limits[:, active] = found
        missing[:, active] = ~(errors <= tolerance.kept_within(found, own))
        if multiples[-1] < aims_until:
            unconverged = ~(errors <= _FOR_MESH * tolerance.aimed_at(found, own))
        else:
            unconverged = missing[:, active]
        active = active[unconverged.any(axis=0)]
        if not active.size:
            break
    return limits, missing


def extrapolate(
    values: Sequence[Floats], multiples: Sequence[int], *, is_smooth: bool
) -> tuple[Floats, Floats]:
    """The limit and its error, by Richardson's rule twice over. For rough values the second time is only a check."""
    coarse, middle, fine = values
    first, second, third = multiples
    from_coarser = coarse + correction(coarse, middle, first, second)
    from_finer = middle + correction(middle, fine, second, third)
    last_term = (from_finer - from_coarser) * (first**2 / (third**2 - first**2))
    return from_finer + is_smooth * last_term, _NOISE_FACTOR * abs(last_term)


def correction(coarse: Floats, fine: Floats, coarse_multiple: int, fine_multiple: int) -> Floats:
    """What takes the coarse value to the limit, if its error is of second order alone."""
    return (fine - coarse) * (fine_multiple**2 / (fine_multiple**2 - coarse_multiple**2))
