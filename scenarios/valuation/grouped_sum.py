"""Adding up rows by group: trades into positions, and positions or trades into books, underlyings and scopes.

Rounding depends on the order of the additions. Here that order depends on the groups alone, so a total has the
same bits on any cluster. pandas and xarray promise no order, and would copy every block of prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.numerics import grouping
from pricing.numerics.jit import Floats, Integers


@dataclass(frozen=True)
class Groups:
    """Which rows belong to which groups. A row may be in several groups, or in none."""

    count: int
    rows: Integers  # ascending, with one entry for each group that a row is in
    group: Integers  # the group of each of those entries
    are_large: bool = False  # then each is gathered and summed whole, which is quicker than row by row

    @classmethod
    def from_codes(cls, group_of_row: Integers, count: int) -> "Groups":
        """Put each row in one group. A code of −1 leaves its row out."""
        rows = np.flatnonzero(group_of_row >= 0)
        return cls(count, rows, group_of_row[rows])

    @classmethod
    def from_members(cls, members: Sequence[Integers]) -> "Groups":
        """Make a few large groups, which may overlap, from the rows of each."""
        parts = [cls(1, rows, np.zeros(len(rows), np.int64)) for rows in members]
        return replace(cls.concatenate(parts), are_large=True)

    @classmethod
    def concatenate(cls, parts: Sequence["Groups"]) -> "Groups":
        """Join several groupings of the same rows. Their groups are numbered one after another."""
        *firsts, count = np.cumsum([0, *(part.count for part in parts)]).tolist()
        rows = np.concatenate([part.rows for part in parts])
        group = np.concatenate([first + part.group for first, part in zip(firsts, parts, strict=True)])
        order = np.argsort(rows, kind="stable")
        return cls(count, rows[order], group[order])

    def within(self, span: slice) -> "Groups":
        """The same groups with only the rows of a span, counted from its start."""
        entries = slice(*np.searchsorted(self.rows, [span.start, span.stop]))
        return replace(self, rows=self.rows[entries] - span.start, group=self.group[entries])

    def without_empty(self) -> tuple[Integers, "Groups"]:
        """The numbers of the groups that have a row, and those groups alone."""
        numbers, group = np.unique(self.group, return_inverse=True)
        return numbers, replace(self, count=len(numbers), group=group)

    def split(self, kind_of_row: Integers, kinds: int) -> tuple[Integers, Integers, "Groups"]:
        """Split each group by the kinds of its rows. Returns each part's group and kind, and the parts."""
        pairs = replace(self, count=self.count * kinds, group=self.group * kinds + kind_of_row[self.rows])
        numbers, parts = pairs.without_empty()
        return numbers // kinds, numbers % kinds, parts

    def sum_known(self, values: np.ndarray) -> Floats:
        """Sum values over (row, …) into (group, …). A NaN is left out, and a sum of nothing is NaN, never 0."""
        sums = self.sum(values)
        if np.isnan(sums).any():  # this is rare, so the values are not searched first
            is_known = ~np.isnan(values)
            sums = self.sum(np.where(is_known, values, 0.0))
            sums[self.sum(is_known) == 0] = np.nan
        sums[np.bincount(self.group, minlength=self.count) == 0] = np.nan
        return sums

    def sum(self, values: np.ndarray, weights: Floats | None = None) -> Floats:
        """Sum values over (row, …) into (group, …), each times its weight over (row, scenario) if there are any."""
        sums = np.zeros((self.count, *values.shape[1:]))
        if weights is not None:
            weights = np.broadcast_to(weights, values.shape[:2])
            for group, run in self._runs:  # einsum multiplies as it adds, so a slice is never copied
                sums[group] += np.einsum("rs...,rs->s...", values[run], weights[run])
        elif self.are_large:
            for entries in grouping.groups(self.group):
                sums[self.group[entries[0]]] = values[self.rows[entries]].sum(axis=0)
        elif values.ndim == 1:
            np.add.at(sums, self.group, values[self.rows])
        else:  # here `add.at` is many times slower than a loop
            for group, row in zip(self.group.tolist(), self.rows.tolist(), strict=True):
                sums[group] += values[row]
        return sums

    @cached_property
    def _runs(self) -> list[tuple[int, slice]]:
        """Each run of neighbouring rows that are in one group, with that group."""
        starts_a_run = (np.diff(self.rows) != 1) | (np.diff(self.group) != 0)
        runs = np.split(np.arange(len(self.rows)), np.flatnonzero(starts_a_run) + 1)
        return [
            (self.group[run[0]], slice(self.rows[run[0]], self.rows[run[-1]] + 1)) for run in runs if run.size
        ]
