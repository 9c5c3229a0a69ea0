"""Checking every file of a cube against its receipt."""

from functools import partial
from typing import NamedTuple

from scenarios.cube import layout, ledger
from scenarios.cube.reader import Cube
from scenarios.cube.stores.waiting import in_threads
from scenarios.errors import InputError

_THREADS = 4


class Damage(NamedTuple):
    faults: list[str]  # in words
    trades: list[str]  # their ids; none where totals or inputs are affected


def receipt_names(counts: dict[str, int]) -> list[str]:
    """Name every receipt of a cube with so many blocks and chunks of totals."""
    return [
        ledger.STATIC,
        *map(ledger.block_name, range(counts["blocks"])),
        *map(ledger.totals_name, range(counts["totals"])),
        ledger.RISK,
    ]


def verify(cube: Cube) -> list[Damage]:
    """Read every file, and say what is wrong with those of each receipt. An intact cube gives nothing."""
    names = receipt_names(cube.attrs["receipts"])
    check = partial(ledger.damage, cube.files, run=cube.attrs["fingerprint"])
    damage = dict(zip(names, in_threads(check, names, _THREADS), strict=True))
    blocks = {ledger.block_name(number): trades for number, trades in enumerate(cube.chunks(layout.STATUS))}
    findings = [
        Damage(faults, _trade_ids(cube, blocks[name]) if name in blocks else [])
        for name, faults in damage.items()
        if faults
    ]
    if not cube.attrs["complete"] and not findings:
        findings.append(Damage(["the run stopped just before it marked the cube complete"], []))
    return findings


def _trade_ids(cube: Cube, trades: slice) -> list[str]:
    for path in layout.TRADE_IDS:  # any intact copy of the ids
        try:
            if all(ids := cube.read(path, trades).tolist()):
                return ids
        except InputError:
            continue
    return [f"number {row + 1}" for row in range(trades.start, trades.stop)]
