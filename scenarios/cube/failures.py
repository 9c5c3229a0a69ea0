"""What went wrong in a cube's blocks, as their receipts have it."""

from collections import defaultdict
from typing import Any, NamedTuple

from scenarios.cube import layout, ledger
from scenarios.cube.reader import Cube


class Failures(NamedTuple):
    floored: int  # cells; the others are trades, by number
    failed: list[int]
    short_of_tolerance: list[int]
    unwatched: list[int]
    incomplete: dict[str, list[int]]  # by the name of each total that lacks a figure of theirs


def read_failures(cube: Cube) -> Failures:
    """Of the blocks that have a receipt."""
    return _joined(cube.map(_failures_among, cube.small_stretches(layout.STATUS)))


def _failures_among(cube: Cube, trades: slice) -> Failures:
    size = cube.array(layout.STATUS).chunk
    names = (ledger.block_name(start // size) for start in range(trades.start, trades.stop, size))
    receipts = filter(None, (ledger.receipt(cube.files, name, cube.attrs["fingerprint"]) for name in names))
    return _joined([*map(_in_receipt, receipts)])


def _in_receipt(receipt: dict[str, Any]) -> Failures:
    facts: dict[str, Any] = {"incomplete": {}} | receipt  # older receipts lack that
    return Failures._make(facts[name] for name in Failures._fields)


def _joined(parts: list[Failures]) -> Failures:
    incomplete: dict[str, list[int]] = defaultdict(list)
    for part in parts:
        for total, trades in part.incomplete.items():
            incomplete[total] += trades
    return Failures(
        floored=sum(part.floored for part in parts),
        failed=[trade for part in parts for trade in part.failed],
        short_of_tolerance=[trade for part in parts for trade in part.short_of_tolerance],
        unwatched=[trade for part in parts for trade in part.unwatched],
        incomplete=dict(incomplete),
    )
