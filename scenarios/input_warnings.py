"""The warnings of a run. Those about a likely slip have a name, by which a job can accept them."""

import json
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum, auto
from typing import TypeAlias

from scenarios.text import brief, fold, some

SEPARATOR = ":"  # in a name such as spike:ACME:2026-03-02
_MOST_IN_FULL = 10
_LONGEST_NAME = 200


class WarningKind(StrEnum):
    """Input that is legal, but more often wrong than right. docs/reference/checks.md has each rule."""

    PERCENT = auto()
    CASH = auto()
    LEVEL = auto()
    FX = auto()
    TWO_RATES = auto()
    STALE = auto()
    SPOT = auto()
    EXPIRY = auto()
    SPIKE = auto()
    SPLIT = auto()
    JUMP = auto()
    FROZEN = auto()
    NOT_DAILY = auto()
    OUT_OF_STEP = auto()
    FEW_DAYS = auto()
    MISSPELT = auto()
    LABEL = auto()
    DIRECTION = auto()
    PAR_YIELDS = auto()


Describe: TypeAlias = Callable[[int], str]  # from a place among the subjects to the warning about it
Suspect: TypeAlias = Callable[[WarningKind, Sequence[str], Describe], None]


class Warnings:
    """Collects the warnings that are `shown`, and those that the job has `accepted`."""

    def __init__(self, accept: Iterable[str] = ()) -> None:
        self._accept = tuple(fold(name) + SEPARATOR for name in accept)
        self.shown: list[str] = []
        self.accepted: list[str] = []

    def warn(self, text: str) -> None:
        self.shown.append(text)

    def suspect(self, slip: WarningKind, subjects: Sequence[str], describe: Describe) -> None:
        """Warn of one kind of slip in each of these subjects, such as underlyings or trades."""
        accepted: list[int] = []
        others: list[int] = []
        accept = tuple(name for name in self._accept if name.startswith(slip + SEPARATOR))
        for place, subject in enumerate(subjects):
            is_accepted = bool(accept) and (fold(_name(slip, subject)) + SEPARATOR).startswith(accept)
            (accepted if is_accepted else others).append(place)

        for place in others[:_MOST_IN_FULL]:
            name = json.dumps(brief(_name(slip, subjects[place]), _LONGEST_NAME), ensure_ascii=False)
            self.shown.append(f"{describe(place)} (if it is right: accept = [{name}])")
        self.shown += _count_of_the_rest(slip, subjects, others)
        self.accepted += map(describe, accepted[:_MOST_IN_FULL])
        self.accepted += _count_of_the_rest(slip, subjects, accepted)


def _name(slip: WarningKind, subject: str) -> str:
    return f"{slip}{SEPARATOR}{subject}"


def _count_of_the_rest(slip: WarningKind, subjects: Sequence[str], places: Sequence[int]) -> list[str]:
    rest = places[_MOST_IN_FULL:]
    if not rest:
        return []
    names = some([subjects[place] for place in rest[:_MOST_IN_FULL]], _MOST_IN_FULL)
    return [f'{len(rest):,} more of the kind "{slip}", starting with {names}']
