"""Users' text in messages and spreadsheets."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Escape whatever could move a terminal's cursor or reorder its line. Line feeds stay."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def brief(text: str, limit: int = 60) -> str:
    """A value on one line, short enough to quote."""
    text = printable(text).replace("\n", "\\n")
    return text if len(text) <= limit else text[: limit - 1] + "…"


def some(names: Iterable[object], most: int = 5, limit: int = 80) -> str:
    listed = [brief(str(name), limit) for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"; did you mean {brief(by_lower[nearest[0]])}?" if nearest else ""


def not_a_formula(text: str) -> str:
    """For a CSV cell: a spreadsheet takes a leading apostrophe to mean text."""
    return "'" + text if text.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r", "\n") else text


def fold(name: str) -> str:
    """For matching names in any letter case, and however their accents are encoded."""
    return unicodedata.normalize("NFKC", name).casefold()
