"""Quoting users' text safely in messages and spreadsheets, and matching it in spite of letter case and typos."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SIDE_WORDS = {
    "up", "down", "in", "out", "touch", "call", "put", "buy", "sell", "yes", "no",
    "fixed", "floating", "above", "below", "double",
}  # fmt: skip


def printable(text: str) -> str:
    """Escape whatever could move a terminal's cursor or reorder its line. Line feeds stay."""
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def brief(text: str, limit: int = 60) -> str:
    """Put a value on one line, and cut it to `limit` characters, so that a message can quote it."""
    text = printable(text).replace("\n", "\\n")
    return text if len(text) <= limit else text[: limit - 1] + "…"


def some(names: Iterable[object], most: int = 5, limit: int = 80) -> str:
    """List the first `most` names, each cut to `limit` characters, and count the rest: "A, B and 3 more"."""
    listed = [brief(str(name), limit) for name in names]
    text = ", ".join(listed[:most])
    if len(listed) > most:
        text += f" and {len(listed) - most:,} more"
    return text


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: "1 trade" or "2,000 trades"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The ending "; did you mean X?" for a message, or nothing if no known name is near the word.

    Down is as near to down_in as to down_out, which is the opposite trade. So where either takes a side, a
    name is offered only for a typo of one letter, and only if no other name is as near.
    """
    by_lower = {name.lower(): name for name in known}
    written = re.sub(r"[\s-]", "_", word.lower())
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest and not _SIDE_WORDS.isdisjoint(f"{nearest[0]}_{written}".split("_")):
        nearest = [name for name in by_lower if name[:1] == written[:1] and one_typo_apart(written, name)]
    return f"; did you mean {brief(by_lower[nearest[0]])}?" if len(nearest) == 1 else ""


def one_typo_apart(written: str, name: str) -> bool:
    """Whether `written` is `name` with one letter added, dropped or changed, or two neighbours swapped."""
    if abs(len(written) - len(name)) > 1:
        return False
    while written and name and written[0] == name[0]:  # skip to the first difference
        written, name = written[1:], name[1:]
    added = written[1:] == name
    dropped = written == name[1:]
    changed = written[1:] == name[1:]
    swapped = written[:2] == name[:2][::-1] and written[2:] == name[2:]
    return added or dropped or changed or swapped


def not_a_formula(text: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would run as a formula, so that it stays text."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def fold(name: str) -> str:
    """Normalise a name, so that it matches in any letter case and however its accents are encoded."""
    return unicodedata.normalize("NFKC", name).casefold()
