"""A file beside each cube, which remembers what its report was slow to find.

That is the backtest's days, and the steps of each trade that has no closed form. Deleting it loses only time,
and the days of deleted cubes.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from scenarios.cube.stores.location import Location
from scenarios.pnl import backtest

_SUFFIX = ".changes.json"


class Tested(NamedTuple):
    """A day of the backtest, with the fingerprints of the two cubes that it is from."""

    old: str
    new: str
    day: backtest.Day


class Memory(NamedTuple):
    earlier: list[str]  # where the earlier cubes were, the latest first
    since: str  # the latest one's fingerprint
    tested: list[Tested]
    steps: Mapping[str, dict[str, Any]]  # as a Comparison has them. Those of older releases match no trade

    @classmethod
    def beside(cls, cube: Location) -> "Memory":
        folder, name = cube.companion(_SUFFIX)
        try:
            found = cls(**json.loads(folder.read(name) or b""))
            return found._replace(
                tested=[Tested(old, new, backtest.Day(*day)) for old, new, day in found.tested]
            )
        except (ValueError, TypeError):
            return cls([], "", [], {})

    @staticmethod
    def forget(cube: Location) -> None:
        folder, name = cube.companion(_SUFFIX)
        folder.delete(name)

    def save(self, cube: Location) -> None:
        folder, name = cube.companion(_SUFFIX)
        folder.write([(name, json.dumps(self._asdict()).encode())])
