"""The file beside a cube, such as cube.changes.json, that holds what its daily P&L needs to be worked out again.

It says which earlier cubes the run looked back on. It also saves what was slow to find: the days of the backtest,
and the P&L of each trade that has no closed form. Without it, `report` must be told the earlier cube, and the
backtest loses the days of cubes that have been deleted.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from scenarios.cube.stores.location import Location
from scenarios.pnl import backtest
from scenarios.pnl.comparison import SavedRows

_SUFFIX = ".changes.json"


class TestedDay(NamedTuple):
    """A day of the backtest, with the fingerprints of the two cubes that it is from."""

    old: str
    new: str
    day: backtest.Day


@dataclass(frozen=True)
class ChangesFile:
    """The fields are the file's keys."""

    earlier: Sequence[str] = ()  # where the earlier cubes were, the latest first
    since: str = ""  # the fingerprint of the latest of them
    tested: Sequence[TestedDay] = ()
    steps: SavedRows = field(default_factory=dict)
    # The earlier cubes of a run that has not yet written its report, under the fingerprint of that run's cube.
    pending: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def beside(cls, cube: Location) -> "ChangesFile":
        """Read a cube's file. One that is missing or damaged reads as empty."""
        folder, name = cube.companion(_SUFFIX)
        try:
            file = cls(**json.loads(folder.read(name) or b""))
            return replace(
                file, tested=[TestedDay(old, new, backtest.Day(*day)) for old, new, day in file.tested]
            )
        except (ValueError, TypeError):
            return cls()

    @staticmethod
    def delete(cube: Location) -> None:
        folder, name = cube.companion(_SUFFIX)
        folder.delete(name)

    def save(self, cube: Location) -> None:
        folder, name = cube.companion(_SUFFIX)
        folder.write([(name, json.dumps(vars(self)).encode())])
