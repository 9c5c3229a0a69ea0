"""How a contract term is declared. `--help` reads this, so nothing heavy may be imported here."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

from pricing.words import normalise

Reader = Callable[[str], int | None]


def word_reader(choices: Mapping[str, str]) -> Reader:
    """Make the reader of some choices, each given with its other words. A choice's code is its position."""
    codes = {}
    for code, (choice, other_words) in enumerate(choices.items()):
        for word in (choice, *other_words.split()):
            codes[normalise(word)] = code
    return codes.get


class Kind(Enum):
    """What a term holds. That decides how it is read, checked and stored."""

    LEVEL = auto()  # a positive price of the underlying
    CASH = auto()  # 0 or more, per unit
    RATIO = auto()  # a positive number, such as a multiplier
    VOL = auto()
    CHOICE = auto()
    FLAG = auto()
    DATE = auto()
    MONITORING = auto()
    CURRENCY = auto()
    TEXT = auto()  # any words, such as the name of a cut


NUMBER_KINDS = (Kind.LEVEL, Kind.CASH, Kind.RATIO, Kind.VOL)
PERCENT_KINDS = (Kind.RATIO, Kind.VOL)  # which may be written with %


@dataclass(frozen=True)
class Field:
    """One term: an argument of `Contract`, a column of the book, a flag of `price` and an array of the cube."""

    kind: Kind
    help: str = ""
    default: Any = None  # what a blank means
    # For a CHOICE: each choice, with the other words that desks use for it.
    choices: Mapping[str, str] = dataclasses.field(default_factory=dict)

    # Which trades have the term. None stands for all of them.
    products: tuple[str, ...] | None = None
    barrier_types: tuple[str, ...] | None = None
    # A trade that has the term must fill it, unless its product is one of `optional_in`.
    required: bool = False
    optional_in: tuple[str, ...] = ()
    # A trade that does not have the term may fill it all the same. Otherwise that rejects the trade.
    harmless_elsewhere: bool = False
    # Most trades leave it blank. So N/A is a blank on any row, and a cube stores it only if a trade fills it.
    rare: bool = False

    # Both hold headers of the book, separated by spaces. These mean the term:
    headers: str = ""
    # These may or may not, so they stop the run to ask. They are written with no underscores.
    lookalikes: str = ""

    @cached_property
    def read_choice(self) -> Reader:
        return word_reader(self.choices)

    def choice_named(self, text: str) -> str | None:
        """The choice that a text means, such as up_out for UO, or None."""
        code = self.read_choice(normalise(text))
        return None if code is None else list(self.choices)[code]


class Unsaid(str):
    """The default of a term that was left out. A product's name may fill that in, but not a term that was given."""


def term(kind: Kind, help: str = "", *, default: Any = dataclasses.MISSING, **about: Any) -> Any:
    """Declare a field of `Contract`. The keywords are those of Field; with no default, it must be given."""
    declared = Field(kind, help, None if default is dataclasses.MISSING else default, **about)
    if isinstance(default, str):
        default = Unsaid(default)
    return dataclasses.field(default=default, metadata={"declared": declared})


def declared_in(contract_class: type) -> dict[str, Field]:
    """The class's terms by name, in the order of their declaration."""
    return {field.name: field.metadata["declared"] for field in dataclasses.fields(contract_class)}
