"""The ledger of receipts, which is the only record of what a run has done.

A receipt lists some files with their sizes and digests, and is written once they are durable. There is one for
each block of trades and each chunk of the totals, one for the inputs, and one for the headline risk.
"""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import xxhash

from scenarios.cube import layout
from scenarios.cube.stores.location import Bytes, Location, pieces

STATIC, RISK = "static", "risk"  # the receipts of the inputs, and of the headline risk
Files = Iterable[tuple[str, Bytes]]  # each key with its contents
Listing = dict[str, tuple[int, str]]  # each key with its size and its digest


def block_name(number: int) -> str:
    return f"block-{number}"


def totals_name(number: int) -> str:
    return f"totals-{number}"


def commit(location: Location, name: str, files: Files, run: str, *, last: Files = (), **facts: Any) -> None:
    """Write `files`, then `last`, then a receipt that lists both. Each step is durable before the next."""
    listing = write_listed(location, files)
    listing |= write_listed(location, last)
    write_receipt(location, name, listing, run, **facts)


def write_listed(location: Location, files: Files) -> Listing:
    """Write files durably, and return what their receipt is to list."""
    listing = {}

    def listed() -> Iterator[tuple[str, Bytes]]:
        for key, data in files:  # lazily, so that one file is prepared while another is written
            listing[key] = _size_and_digest(data)
            yield key, data

    location.write(listed())
    return listing


def write_receipt(location: Location, name: str, listing: Listing, run: str, **facts: Any) -> None:
    """Write a receipt, with any `facts` to keep. `run` identifies the inputs, so no other run's receipt counts."""
    text = json.dumps({"run": run, "files": listing, **facts}, sort_keys=True)
    location.write([(receipt_key(name), text.encode())])


def receipt(location: Location, name: str, run: str) -> dict[str, Any] | None:
    """Read a receipt. None if it is missing, unreadable or from another run."""
    try:
        found = json.loads(location.read(receipt_key(name)) or b"")
        return found if found["run"] == run and isinstance(found["files"], dict) else None
    except (ValueError, KeyError, TypeError):
        return None


def damage(location: Location, name: str, run: str) -> list[str]:
    """Check a receipt's files, and say what is wrong with them; nothing if they are whole."""
    found = receipt(location, name, run)
    if found is None:
        return [f"{name} has no receipt, so it was not finished"]
    faults = []
    for key, (size, digest) in found["files"].items():
        data = location.read(key)
        if data is None:
            faults.append(f"{key} is missing")
        elif len(data) < size:
            faults.append(f"{key} is truncated")
        elif len(data) > size or xxhash.xxh3_64_hexdigest(data) != digest:
            faults.append(f"{key} is altered")
    return faults


def read_listed(location: Location, name: str, run: str, key: str) -> bytes | None:
    """Read one of a receipt's files. None unless it is listed there, and is whole."""
    found = receipt(location, name, run)
    if found is None or key not in found["files"]:
        return None
    data = location.read(key)
    is_whole = data is not None and list(_size_and_digest(data)) == found["files"][key]
    return data if is_whole else None


def receipt_key(name: str) -> str:
    return layout.path(layout.LEDGER, f"{name}.json")


def _size_and_digest(data: Bytes) -> tuple[int, str]:
    digest = xxhash.xxh3_64()
    for piece in pieces(data):
        digest.update(piece)
    return sum(map(len, pieces(data))), digest.hexdigest()
