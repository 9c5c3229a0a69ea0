"""What went wrong in a cube's blocks, as their receipts have it."""

from typing import NamedTuple

from scenarios.cube import layout, ledger
from scenarios.cube.reader import Cube


class Troubles(NamedTuple):
    floored: int  # cells; the others are trades, by number
    failed: list[int]
    short_of_tolerance: list[int]
    unwatched: list[int]


def troubles(cube: Cube) -> Troubles:
    """Of the blocks that have a receipt."""
    return _joined(cube.map(_troubles_among, cube.small_stretches(layout.STATUS)))


def _troubles_among(cube: Cube, trades: slice) -> Troubles:
    size = cube.array(layout.STATUS).chunk
    names = (ledger.block_name(start // size) for start in range(trades.start, trades.stop, size))
    receipts = filter(None, (ledger.receipt(cube.files, name, cube.attrs["fingerprint"]) for name in names))
    return _joined([Troubles._make(receipt[name] for name in Troubles._fields) for receipt in receipts])


def _joined(parts: list[Troubles]) -> Troubles:
    return Troubles(
        floored=sum(part.floored for part in parts),
        failed=[trade for part in parts for trade in part.failed],
        short_of_tolerance=[trade for part in parts for trade in part.short_of_tolerance],
        unwatched=[trade for part in parts for trade in part.unwatched],
    )
