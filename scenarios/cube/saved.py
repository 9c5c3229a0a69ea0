"""Slow work that is done but not yet in the cube, kept so that a killed run does not lose it.

It lies in the ledger's folder, and is gone from a complete cube. Each file starts with a digest of the run,
its own key and its contents, so one that is damaged, misnamed or from other inputs reads as missing.
"""

import json
import re

import numpy as np
import xxhash

from scenarios.cube import layout, ledger
from scenarios.cube.stores.location import Location
from scenarios.cube.writer import Target
from scenarios.reverse_stress.worst_move import Finding
from scenarios.valuation.batch import Batch
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.results import Results, allocate

_DIGEST_BYTES = 16
_BLOCK_NAME = re.compile(r"block-(\d+)")
_PART_NAME = re.compile(r"trades-(\d+)-(\d+)(?:-scenarios-(\d+)-(\d+))?")


def save_part(target: Target, block: int, part: Part, batch: Batch, results: Results) -> None:
    """Save a part durably: which of its trades were to be priced, its arrays' bytes, and then its messages."""
    if ledger.receipt(target.location, ledger.block_name(block), target.run):
        return  # the tasks of a killed driver run on, and may end after the next run has written the block
    numbers = [array.tobytes() for array in results.numbers()]
    messages = json.dumps(results.message.tolist()).encode()
    _save(target, _part_key(block, part), b"".join([batch.status.tobytes(), *numbers, messages]))


def load_part(target: Target, block: int, part: Part, batch: Batch) -> Results | None:
    """Read the results of a part, whose batch gives their shapes. None unless they are there and whole."""
    contents = _load(target, _part_key(block, part))
    if contents is None:
        return None
    if not contents.startswith(batch.status.tobytes()):  # that attempt reused other trades than this one does
        return None
    results = allocate(batch)
    offset = batch.status.nbytes
    for array in results.numbers():
        array[...] = np.frombuffer(contents, array.dtype, array.size, offset).reshape(array.shape)
        offset += array.nbytes
    results.message[:] = json.loads(contents[offset:])
    return results


def list_parts(location: Location) -> dict[int, set[Part]]:
    """The parts that have a file, by block. Whether each is whole is found when it is loaded."""
    matches = map(_BLOCK_NAME.fullmatch, location.names(layout.SAVED))
    blocks = [int(match[1]) for match in matches if match]
    return {block: _parts_named(location.names(_block_folder(block))) for block in blocks}


def save_finding(target: Target, search: str, finding: Finding) -> None:
    """Save what a reverse stress found. `search` is a name for all that it depends on besides the run."""
    if not ledger.receipt(target.location, ledger.RISK, target.run):  # else the task is a killed driver's
        _save(target, _finding_key(search), json.dumps(finding).encode())


def load_finding(target: Target, search: str) -> Finding | None:
    contents = _load(target, _finding_key(search))
    return None if contents is None else Finding(*json.loads(contents))


def discard_block(location: Location, block: int) -> None:
    location.delete(_block_folder(block))


def discard_all(location: Location) -> None:
    location.delete(layout.SAVED)


def _save(target: Target, key: str, contents: bytes) -> None:
    target.arrays()  # raises if the cube has gone, where this write would leave a folder that is no cube
    target.location.write([(key, [_digest(target, key, contents), contents])])


def _load(target: Target, key: str) -> bytes | None:
    file = target.location.read(key) or b""
    contents = file[_DIGEST_BYTES:]
    return contents if file[:_DIGEST_BYTES] == _digest(target, key, contents) else None


def _digest(target: Target, key: str, contents: bytes) -> bytes:
    digest = xxhash.xxh3_128(f"{target.run} {key} ".encode())
    digest.update(contents)
    return digest.digest()


def _block_folder(block: int) -> str:
    return layout.path(layout.SAVED, ledger.block_name(block))


def _finding_key(search: str) -> str:
    return layout.path(layout.SAVED, f"reverse-{search}")


def _part_key(block: int, part: Part) -> str:
    name = f"trades-{part.trades.start}-{part.trades.stop}"
    if part.scenarios is not None:
        name += f"-scenarios-{part.scenarios.start}-{part.scenarios.stop}"
    return layout.path(_block_folder(block), name)


def _parts_named(names: list[str]) -> set[Part]:
    """Parse the names that `_part_key` gives. Other names, such as those of half-written files, are passed over."""
    parts = set()
    for match in filter(None, map(_PART_NAME.fullmatch, names)):
        first_trade, last_trade, first_scenario, last_scenario = match.groups()
        trades = Span(int(first_trade), int(last_trade))
        scenarios = Span(int(first_scenario), int(last_scenario)) if first_scenario else None
        parts.add(Part(trades, scenarios))
    return parts
