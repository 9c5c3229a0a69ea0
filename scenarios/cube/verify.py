"""Checking every file of a cube against its receipt."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from scenarios.cube import ledger
from scenarios.cube.reader import Cube
from scenarios.errors import InputError


class Finding(NamedTuple):
    faults: list[str]
    trades: list[str]  # none where totals or inputs are affected


def receipt_names(attributes: dict[str, Any]) -> list[str]:
    counts = attributes["receipts"]
    return [
        ledger.STATIC,
        *map(ledger.block_name, range(counts["blocks"])),
        *map(ledger.totals_name, range(counts["totals"])),
        ledger.RISK,
    ]


def verify(cube: Cube) -> list[Finding]:
    names = receipt_names(cube.attrs)
    with ThreadPoolExecutor(4) as pool:
        damage = dict(
            zip(
                names,
                pool.map(lambda name: ledger.damage(cube.location, name, cube.attrs["fingerprint"]), names),
                strict=True,
            )
        )
    blocks = {ledger.block_name(number): trades for number, trades in enumerate(cube.chunks("status"))}
    findings = [
        Finding(faults, _trades(cube, blocks[name]) if name in blocks else [])
        for name, faults in damage.items()
        if faults
    ]
    if not cube.attrs["complete"] and not findings:
        findings.append(Finding(["the run stopped just before it marked the cube complete"], []))
    return findings


def _trades(cube: Cube, trades: slice) -> list[str]:
    for path in ("trade", "base/trade", "terms/trade"):  # any intact copy of the ids
        try:
            if all(ids := cube.read(path, trades).tolist()):
                return ids
        except InputError:
            continue
    return [f"number {i + 1}" for i in range(trades.start, trades.stop)]
