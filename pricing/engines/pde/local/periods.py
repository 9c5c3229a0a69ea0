"""The time steps for local vol.

A period ends at each event of the trade's timeline, and at the surface's expiries: the local vol jumps there,
and a step across the jump would spoil the extrapolation.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.pde.mesh import share_steps
from pricing.engines.problem import Problem
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats, Integers

_STEPS = 4  # with no drift, on a mesh of multiple 1
_LEVEL_STEPS = 7  # at a level vol, where a step is cheap beside setting up a mesh
_FEWEST_STEPS = 2  # after a jump at the barrier; with one, the first meshes are no guide to the limit
_FEWEST_STEPS_TO_TODAY = 3  # nothing smooths away the errors of the period that is solved last
# With many observations, the local vol is held from one to the next; but not at first, where it changes quickly.
_MANY_OBSERVATIONS, _OBSERVATIONS_FOLLOWED = 100, 20
# Shares of the time to expiry. A jump gets no edge of its own so soon after another, or so near an observation.
_SHORTEST, _SAME_TIME = 0.02, 1e-4
# But theta depends on early smiles however short, so a jump so much later than the last has one.
_OF_THE_LAST = 0.2


class Spans(NamedTuple):
    """The spans of time over which the local vol is held, and the steps that each is taken in."""

    times: TimeSteps
    step_counts: Integers


class Periods:
    """`jumps` are the times at which the local vol has one. `drift` is in standard deviations to expiry."""

    def __init__(self, problem: Problem, jumps: Floats, drift: float, *, is_level: bool) -> None:
        self._years = problem.years
        observations = problem.period_ends
        self._continuous = len(observations) == 1 and problem.timeline.watched[0]
        is_many = len(observations) >= _MANY_OBSERVATIONS
        held_from = observations[_OBSERVATIONS_FOLLOWED - 1] if is_many else self._years
        apart = abs(jumps[:, None] - observations).min(axis=1) > _SAME_TIME * self._years
        within = (jumps > _SAME_TIME * self._years) & (jumps < held_from)
        ends = np.sort(np.append(observations, _thinned(jumps[apart & within], _SHORTEST * self._years)))
        self._held = (ends > held_from) | (is_level and not self._continuous)
        self._edges = np.append(0.0, ends)
        self._observed = np.searchsorted(ends, observations)

        steps = (_LEVEL_STEPS if is_level else _STEPS) + drift**1.5
        if self._continuous:  # steps are even in this, so that they crowd towards expiry
            self._even = 1 - np.sqrt(1 - self._edges / self._years)
            self._step_counts = np.ceil(steps * np.diff(self._even)).astype(int)
        else:
            self._even = self._edges / self._years
            self._step_counts = share_steps(steps, np.diff(self._even))
            if is_level or not (is_many or problem.is_regular):
                self._step_counts = np.maximum(self._step_counts, _FEWEST_STEPS)
            self._step_counts[0] = max(self._step_counts[0], _FEWEST_STEPS_TO_TODAY)
        self.steps = int(self._step_counts.sum())
        self.first_step = float(ends[0] / self._step_counts[0])  # roughly

    def spans(self, multiple: int) -> Spans:
        step_counts = self._step_counts * multiple
        span_counts = np.where(self._held, 1, step_counts)
        last_spans = np.append(0, np.cumsum(span_counts))
        even = np.interp(np.arange(last_spans[-1] + 1), last_spans, self._even)
        edges = self._years * (1 - (1 - even) ** 2 if self._continuous else even)
        edges[last_spans] = self._edges
        observed = np.zeros(last_spans[-1], bool)
        observed[last_spans[1:][self._observed] - 1] = True
        return Spans(TimeSteps(edges, observed), np.repeat(step_counts // span_counts, span_counts))


def _thinned(jumps: Floats, shortest: float) -> list[float]:
    """The first jump, and each that is far enough from the last one kept."""
    kept = jumps[:1].tolist()
    for jump in jumps[1:].tolist():
        if jump - kept[-1] >= min(shortest, _OF_THE_LAST * kept[-1]):
            kept.append(jump)
    return kept
