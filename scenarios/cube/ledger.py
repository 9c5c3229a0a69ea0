"""Receipts: the only record of what is done. One is written after its files are durable, and lists them."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import xxhash

from scenarios.cube.stores.location import Bytes, Location, pieces

FOLDER = "ledger"
STATIC, RISK = "static", "risk"


def block_name(number: int) -> str:
    return f"block-{number}"


def totals_name(number: int) -> str:
    return f"totals-{number}"


Files = Iterable[tuple[str, Bytes]]


def commit(location: Location, name: str, files: Files, run: str, *, last: Files = (), **facts: Any) -> None:
    """`last` is written once the rest is durable. `run` names the inputs, so no other run's receipt counts."""
    listed = {}

    def noted(some: Files) -> Iterator[tuple[str, Bytes]]:
        for key, data in some:
            digest = xxhash.xxh3_64()
            for piece in pieces(data):
                digest.update(piece)
            listed[key] = [sum(map(len, pieces(data))), digest.hexdigest()]
            yield key, data

    location.write(noted(files))
    location.write(noted(last))
    location.write(
        [
            (
                f"{FOLDER}/{name}.json",
                json.dumps({"run": run, "files": listed, **facts}, sort_keys=True).encode(),
            )
        ]
    )


def receipt(location: Location, name: str, run: str) -> dict[str, Any] | None:
    try:
        found = json.loads(location.read(f"{FOLDER}/{name}.json") or b"")
        return found if found["run"] == run and isinstance(found["files"], dict) else None
    except (ValueError, KeyError, TypeError):
        return None


def damage(location: Location, name: str, run: str) -> list[str]:
    """What is wrong with a receipt's files; nothing if they are whole."""
    found = receipt(location, name, run)
    if found is None:
        return [f"{name} has no receipt, so it was not finished"]
    faults = []
    for key, (size, digest) in found["files"].items():
        data = location.read(key)
        if data is None or len(data) != size or xxhash.xxh3_64_hexdigest(data) != digest:
            faults.append(
                f"{key} is {'missing' if data is None else 'truncated' if len(data) < size else 'altered'}"
            )
    return faults
