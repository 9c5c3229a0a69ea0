"""Which of a file's headers is which of our columns, and which name is which underlying."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.tables.sheet import Sheet
from scenarios.text import brief, fold, some

# (file name, contents, as_of, where to send warnings)
XmlReader = Callable[[str, bytes, datetime.date, Callable[[str], None]], Sheet]

LABEL = "label"  # in [columns]: keep this header as a plain label

UNDERLYING_HEADERS = "underlier ticker symbol pair currency_pair ccy_pair underlying_id"


def squash(text: str) -> str:
    """Without case, spaces or punctuation: `Trade ID` is `trade_id`, and `Up-and-Out` is `UpAndOut`."""
    return re.sub(r"[\W_]+", "", text.casefold())


def find_names(known: pd.Index, names: pd.Series) -> Integers:
    """Each name's position or −1, in any letter case where that leaves no doubt."""
    codes, distinct = pd.factorize(names)
    found = known.get_indexer(distinct)
    folded = known.map(fold)
    clear = np.flatnonzero(~folded.duplicated(keep=False))
    by_fold = np.append(clear, -1)[folded[clear].get_indexer(distinct.map(fold))]
    return np.where(found >= 0, found, by_fold)[codes]


@dataclass(frozen=True)
class Layout:
    """A kind of table: its columns, each with the other headers that mean it."""

    kind: str
    required: tuple[str, ...]
    columns: Mapping[str, str]  # other spellings, separated by spaces
    numbers: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    # Headers that may or may not mean a column which has a default. Ignoring one could misprice every row.
    suspects: Mapping[str, str] = field(default_factory=dict)
    read_xml: XmlReader | None = None

    @cached_property
    def spellings(self) -> dict[str, str]:
        return {
            squash(text): name for name, others in self.columns.items() for text in (name, *others.split())
        }

    def meanings(self, headers: Sequence[str], own: Mapping[str, str]) -> list[tuple[int, str | None]]:
        """For each header, how sure the match is (0 is surest) and the column."""
        present, mapped = {squash(header) for header in headers}, {}
        for left, right in own.items():  # either way round: trade_id = "Deal", or Deal = "trade_id"
            if left in self.columns and squash(right) in present:
                mapped[squash(right)] = left
            elif right in self.columns or right == LABEL:
                mapped[squash(left)] = right
        found: list[tuple[int, str | None]] = []
        for key in map(squash, headers):
            name = mapped.get(key) or self.spellings.get(key)
            found.append((0 if key in mapped else 1 if name and squash(name) == key else 2, name))
        return found

    def likeness(self, cells: Sequence[str], own: Mapping[str, str]) -> int:
        """How many of our columns a row names, were it the header."""
        return len({name for _, name in self.meanings(cells, own)} - {None, LABEL})


def match_headers(
    place: str, headers: Sequence[str], layout: Layout, own: Mapping[str, str]
) -> dict[str, int]:
    """Each column's position. The other headers are labels."""
    meanings = layout.meanings(headers, own)
    found: dict[str, int] = {}
    for position in sorted(range(len(headers)), key=lambda position: meanings[position][0]):
        rank, name = meanings[position]
        if name is None or name == LABEL:
            continue
        first = found.setdefault(name, position)
        if first != position and meanings[first][0] == rank:
            both = f"columns {first + 1} ({brief(headers[first])}) and {position + 1} ({brief(headers[position])})"
            raise InputError(f"{place}: {both} both mean {name}; remove or rename one")

    troubles = []
    for header in (header for header, (_, name) in zip(headers, meanings, strict=True) if name is None):
        for name in (name for name in layout.columns if name not in found):
            if (
                _one_slip_apart(squash(header), squash(name))
                or squash(header) in layout.suspects.get(name, "").split()
            ):
                fix = (
                    f'under [columns] in the job, set "{brief(header)}" = "{name}" if so, or "{LABEL}" if not'
                )
                troubles.append(f"the header {brief(header)} may mean {name}; rename it or, {fix}")
    missing = [name for name in layout.required if name not in found]
    if missing and not troubles:
        have = f"its headers are {some(filter(None, headers), 20)}"
        troubles.append(
            f"the {layout.kind} table has no column for {some(missing)}; {have}. [columns] in the job maps your own"
        )
    if troubles:
        raise InputError("\n".join(f"{place}: {trouble}" for trouble in troubles))
    return found


def _one_slip_apart(a: str, b: str) -> bool:
    """One letter added, dropped or changed, or two neighbours swapped. Short names are too easily near."""
    if len(b) < 4 or abs(len(a) - len(b)) > 1:
        return False
    i = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    swapped = a[i : i + 2] == b[i : i + 2][::-1] and a[i + 2 :] == b[i + 2 :]
    return swapped or a[i + 1 :] in (b[i:], b[i + 1 :]) or a[i:] == b[i + 1 :]
