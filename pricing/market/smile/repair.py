"""Smiles with no arbitrage, as near to their quotes as can be.

The splines through the quotes usually have none. If they do, the smiles at fault are fitted again together:

    minimise  Σ |fitted vol − quoted vol| + a little × roughness,  subject to the conditions of arbitrage.py

Absolute misses, as in Cohen, Reisinger and Wang (2020), move the few quotes at fault and leave the rest exact.
Roughness costs so little that a wing bends before a quote moves. The conditions are not linear, so this is
a sequence of quadratic programmes, each on their tangents at the last solution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.market.smile.arbitrage import BUTTERFLY, CALENDAR, Condition, conditions
from pricing.market.smile.spline import QuotedSmile, Smile
from pricing.numerics.jit import Flags

_BREACH = -0.005  # the slack that counts as one: half of the smallest margin
_AT_THE_QUOTES = 0.1  # in u: so that a lone quote has points of its own
_NEAR = 0.25  # the slack within which a point enters the programme
# A tangent is a guide only so far. A step moves no ln(vol) by more than this, which shrinks so that steps end.
_FIRST_REACH, _SHRINKING = 0.3, 0.85
_MOST_STEPS = 40
_WORTH_SAYING = 5e-5  # of vol
# Steps end once they move no quote by more than that, and no wing by more than this, in ln(vol). A wing that is left
# on its way would jump as quotes move.
_SETTLED_WING = 1e-3


class Repair(NamedTuple):
    """A quote that the surface does not pass through."""

    years: float
    strike: float
    move: float  # of its vol
    kinds: tuple[str, ...]  # of arbitrage, in its smile


class SoundSmiles(NamedTuple):
    smiles: list[Smile]
    repairs: list[Repair]


def sound_smiles(quotes: Sequence[QuotedSmile]) -> SoundSmiles:
    splines = [quoted.spline() for quoted in quotes]
    found = list(conditions(quotes, splines))
    noisy = _at_fault_among_quotes(quotes, found, BUTTERFLY) | _missing_quotes(quotes, splines)
    if not noisy and not _at_fault(found):
        return SoundSmiles(splines, [])

    # A spline through noise is no shape to keep to, and its tangents are a poor guide.
    flat = [quoted.smile(np.full(quoted.knots.count, np.log(quoted.vols).mean())) for quoted in quotes]
    ideals = [flat[number] if number in noisy else spline for number, spline in enumerate(splines)]
    smiles = (
        _refit(quotes, ideals, start=ideals, free=noisy)
        or _refit(quotes, ideals, start=flat, free=set(range(len(quotes))))
        or _flat_and_growing(flat)
    )
    out_of_order = _at_fault_among_quotes(quotes, found, CALENDAR)

    def kinds(number: int) -> tuple[str, ...]:
        if number not in out_of_order:
            return (BUTTERFLY,)
        return (BUTTERFLY, CALENDAR) if number in noisy else (CALENDAR,)

    repairs = [
        Repair(quoted.years, float(strike), float(move), kinds(number))
        for number, (quoted, smile) in enumerate(zip(quotes, smiles, strict=True))
        for strike, move in zip(quoted.strikes, quoted.fitted_vols(smile) - quoted.vols, strict=True)
        if abs(move) > max(_WORTH_SAYING, quoted.rounding / 4)
    ]
    return SoundSmiles(smiles, repairs)


def _at_fault(found: Sequence[Condition]) -> set[int]:
    """The numbers of the smiles that some broken condition reads."""
    broken = (condition for condition in found if condition.slack.min() < _BREACH)
    return {number for condition in broken for number in condition.gradients}


def _at_fault_among_quotes(quotes: Sequence[QuotedSmile], found: Sequence[Condition], kind: str) -> set[int]:
    """As `_at_fault`, for one kind of condition, and leaving out the wings."""
    numbers: set[int] = set()
    for condition in found:
        broken = condition.y[condition.slack < _BREACH]
        if condition.kind == kind and broken.size:
            beyond = np.array([quotes[number].beyond_quotes(broken) for number in condition.gradients])
            if (beyond.max(axis=0) <= _AT_THE_QUOTES).any():
                numbers |= condition.gradients.keys()
    return numbers


def _missing_quotes(quotes: Sequence[QuotedSmile], splines: Sequence[Smile]) -> set[int]:
    """The splines that cannot pass through their quotes, which are closer together than their knots."""
    misses = (
        quoted.fitted_vols(spline) - quoted.vols for quoted, spline in zip(quotes, splines, strict=True)
    )
    return {number for number, miss in enumerate(misses) if abs(miss).max() > _WORTH_SAYING}


def _flat_and_growing(flat: Sequence[Smile]) -> list[Smile]:
    """The last resort, if no programme has a solution: flat smiles, each at the highest vol so far."""
    highest = np.maximum.accumulate([smile.coefficients[0] for smile in flat])
    return [
        Smile(smile.years, smile.forward, smile.knots, np.full(smile.knots.count, log_vol))
        for smile, log_vol in zip(flat, highest, strict=True)
    ]


def _refit(
    quotes: Sequence[QuotedSmile], ideals: Sequence[Smile], start: Sequence[Smile], free: set[int]
) -> list[Smile] | None:
    """Move the `free` smiles, and any others that come to be at fault. None if no sound ones are found."""
    from pricing.market.smile.repair_step import Step  # loads SciPy

    smiles = list(start)
    sound = None
    watched: dict[int, Flags] = {}  # by condition: its points that have ever been near a breach
    has_settled = False
    for count in range(_MOST_STEPS):
        found = list(conditions(quotes, smiles))
        at_fault = _at_fault(found)
        if count and not at_fault:
            sound = list(smiles)
            if has_settled:
                break
        free = free | at_fault
        for place, condition in enumerate(found):
            watched[place] = watched.get(place, False) | (condition.slack < _NEAR)
        step = Step({number: quotes[number] for number in sorted(free)}, smiles, ideals)
        moved = step.take(
            list(zip(found, watched.values(), strict=True)), reach=_FIRST_REACH * _SHRINKING**count
        )
        if moved is None:
            break
        has_settled = all(
            _is_small_step(quotes[number], smiles[number], smile) for number, smile in moved.items()
        )
        smiles = [moved.get(number, smile) for number, smile in enumerate(smiles)]
    return sound


def _is_small_step(quotes: QuotedSmile, before: Smile, after: Smile) -> bool:
    at_quotes = abs(quotes.fitted_vols(after) - quotes.fitted_vols(before)).max()
    return bool(
        at_quotes < _WORTH_SAYING and abs(after.coefficients - before.coefficients).max() < _SETTLED_WING
    )
