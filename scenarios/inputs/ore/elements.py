"""The elements of one trade, read as ORE reads them.

Each element is taken as it is used. Whatever is left over is a term that would be ignored.
"""

import datetime
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from xml.etree.ElementTree import Element

from pricing.market.calendar import as_dates
from scenarios.tables.dates import read_date
from scenarios.text import brief, some

_UNSIGNED_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_BOOLEANS = dict.fromkeys(("y", "yes", "true", "1"), True) | dict.fromkeys(("n", "no", "false", "0"), False)
_WITH_COLONS = re.compile(r"\d+:\d+:\d+")
_IN_THE_YEAR_80 = re.compile(r"^(\d\d?[-/.]\d\d?[-/.])80$")
_LONGEST_PATH = 200  # characters; whole paths in a deeply nested file would take quadratic memory


class Unpriceable(Exception):
    """A trade that cannot be priced. Its text follows the words "the row"."""


@lru_cache(maxsize=1 << 16)
def read_ore_date(text: str) -> datetime.date | None:
    """Read a date with the year or the day first, never the month. None if it is no date."""
    if _WITH_COLONS.fullmatch(text):
        text = text.replace(":", "-")
    text = _IN_THE_YEAR_80.sub(r"\g<1>2080", text)  # in a table it is 1980
    day = read_date(text).day_first
    return None if day is None else as_dates(day).item()


class Elements:
    """The texts below an element, by path. `prefix` is its own path, for messages."""

    def __init__(self, element: Element, prefix: str = "") -> None:
        self._element = element
        self._prefix = prefix
        self._parts: list[Elements] = []
        self._unused: dict[str, list[str]] = {}
        for path, text in _leaves(element):
            self._unused.setdefault(path, []).append(text)

    def __contains__(self, path: str) -> bool:
        return path in self._unused

    def left_over(self) -> list[str]:
        """The paths that nothing has taken."""
        own = [self._prefix + path for path in self._unused]
        return own + [path for part in self._parts for path in part.left_over()]

    def parts(self, path: str) -> list["Elements"]:
        """Take each element at a path, to be read on its own."""
        for below in [found for found in self._unused if found.startswith(f"{path}/")]:
            del self._unused[below]
        parts = [Elements(child, f"{self._prefix}{path}/") for child in self._element.iterfind(path)]
        self._parts += parts
        return parts

    def take(self, path: str, *other_paths: str, default: str | None = None) -> str:
        """Take the one text at a path, or at its other spellings. With no default, it is required."""
        texts = self._unused.pop(path, [])
        for spelling in other_paths:
            texts += self._unused.pop(spelling, [])
        if len(texts) > 1 and len(set(texts)) > 1:
            raise Unpriceable(f"has more than one {self._prefix}{path}")
        if texts:
            return texts.pop()
        if default is None:
            raise Unpriceable(f"has no {self._prefix}{path}")
        return default

    def amount(self, path: str, *other_paths: str, default: str | None = None, zero: bool = False) -> float:
        """Take a positive number or, if `zero` allows it, 0."""
        return self._as_amount(path, self.take(path, *other_paths, default=default), zero)

    def amounts(self, path: str) -> list[float]:
        """Take every positive number at a path."""
        return [self._as_amount(path, text, zero=False) for text in self._unused.pop(path, [])]

    def flag(self, path: str) -> bool | None:
        """Take a boolean. None if it is left out."""
        text = self.take(path, default="")
        if text and text.lower() not in _BOOLEANS:
            raise self.refusal(path, text, "which is neither true nor false")
        return _BOOLEANS.get(text.lower())

    def date(self, path: str) -> datetime.date:
        text = self.take(path)
        if (date := read_ore_date(text)) is None:
            raise self.refusal(path, text, "which is not a date such as 2026-12-18 or 18/12/2026")
        return date

    def expect(self, path: str, *allowed: str) -> str:
        """Take a text that must be one of `allowed`, the first by default, and return it in lower case."""
        text = self.take(path, default=allowed[0])
        if text.lower() not in map(str.lower, allowed):
            raise self.refusal(path, text, f"but only {some(allowed)} can be priced")
        return text.lower()

    def refusal(self, path: str, text: str, why: str) -> Unpriceable:
        return Unpriceable(f"has the {self._prefix}{path} {brief(text)}, {why}")

    def _as_amount(self, path: str, text: str, zero: bool) -> float:
        is_number = _UNSIGNED_NUMBER.fullmatch(text) and math.isfinite(float(text))
        if not is_number or (float(text) == 0 and not zero):
            raise self.refusal(path, text, "which is not a positive number")
        return float(text)


def _leaves(element: Element) -> Iterator[tuple[str, str]]:
    """Yield the path and text of every element below this one that has text, in the file's order."""
    waiting = [("", element)]
    while waiting:
        path, node = waiting.pop()
        if node.text and (text := node.text.strip()):
            yield path[1:], text  # without the first slash
        for child in node[::-1]:
            waiting.append((f"{path[:_LONGEST_PATH]}/{child.tag}", child))
