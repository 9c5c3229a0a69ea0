"""The trades that did not price cleanly, as the receipts of a cube's blocks list them."""

from collections import defaultdict
from typing import Any, NamedTuple

from scenarios.cube import layout, ledger
from scenarios.cube.reader import Cube


class Failures(NamedTuple):
    """Trades are given by their rows in the cube."""

    floored: int  # how many cells had their shocked vol held up by the floor
    failed: list[int]  # they have no value
    short_of_tolerance: list[int]  # their error is above the tolerance
    unwatched: list[int]  # their place on the watch list could not be found
    incomplete: dict[str, list[int]]  # by the name of a total: the trades that it lacks a figure of


def read_failures(cube: Cube) -> Failures:
    """Read the failures of the blocks that have a receipt."""
    return _joined(cube.map(_failures_among, cube.small_stretches(layout.STATUS)))


def _failures_among(cube: Cube, trades: slice) -> Failures:
    trades_a_block = cube.array(layout.STATUS).chunk
    found = []
    for start in range(trades.start, trades.stop, trades_a_block):
        name = ledger.block_name(start // trades_a_block)
        if receipt := ledger.receipt(cube.files, name, cube.attrs["fingerprint"]):
            found.append(_in_receipt(receipt))
    return _joined(found)


def _in_receipt(receipt: dict[str, Any]) -> Failures:
    facts: dict[str, Any] = {"incomplete": {}} | receipt  # the receipts of older cubes lack it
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
