"""Writing a cube: its blocks and its totals, each under a receipt."""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.cube import ledger
from scenarios.cube.chunks import chunk_length, encode
from scenarios.cube.stores.location import Bytes, Location
from scenarios.errors import RunError
from scenarios.risk import totals
from scenarios.status import STATUSES
from scenarios.valuation.plan import Block
from scenarios.valuation.revalue import Priced

ROOT = "zarr.json"
Files = Iterator[tuple[str, Bytes]]


@dataclass(frozen=True)
class Target:
    """A cube being written, as a worker knows it."""

    location: Location
    run: str

    def arrays(self) -> dict[str, dict[str, Any]]:
        """Each array's zarr metadata, by path."""
        root = json.loads(self.location.read(ROOT) or b"{}")
        if root.get("attributes", {}).get("fingerprint") != self.run:
            raise RunError(f"{self.location} was removed or replaced during the run")
        return root["consolidated_metadata"]["metadata"]


def set_attributes(location: Location, **attributes: Any) -> None:
    root = json.loads(location.read(ROOT) or b"")
    root["attributes"] |= attributes
    location.write([(ROOT, json.dumps(root, allow_nan=False).encode())])


def _sums_key(number: int) -> str:
    return f"{ledger.FOLDER}/{ledger.block_name(number)}.npz"


def write_block(target: Target, block: Block, priced: Priced) -> None:
    metadata = target.arrays()
    pnl = totals.values_and_pnl(block.slab, priced)
    messages = priced["message"].copy()
    for trade, note in block.messages.items():
        messages[trade] = f"{note}; {messages[trade]}" if messages[trade] else note
    arrays = {name.removeprefix("grid/"): values for name, values in priced.items() if name != "status"}
    arrays |= {f"{name}/{'value' if name == 'base' else 'pnl'}": values for name, values in pnl.items()} | {
        "message": messages
    }

    def files() -> Files:
        yield from encode(metadata, block.start, (item for item in arrays.items() if item[0] in metadata))
        sums = io.BytesIO()
        np.savez(sums, allow_pickle=False, **totals.block_sums(block.slab, block.positions, priced, pnl))
        yield _sums_key(block.number), sums.getbuffer()

    status = encode(metadata, block.start, [("status", np.array(STATUSES, object)[priced["status"]])])
    ledger.commit(
        target.location,
        ledger.block_name(block.number),
        files(),
        target.run,
        last=status,
        floored=int(priced["floored"].sum()),
    )


def write_totals(target: Target, number: int, blocks: list[int]) -> None:
    metadata = target.arrays()
    count, chunk = (
        metadata["totals/value"]["shape"][0],
        chunk_length(metadata["totals/value"]),
    )
    start = number * chunk
    shapes = {
        path.removeprefix("totals/"): (min(chunk, count - start), *array["shape"][1:])
        for path, array in metadata.items()
        if path.startswith("totals/")
        and array["dimension_names"][0] == "position"
        and array["data_type"] != "string"
    }
    partials = (dict(np.load(io.BytesIO(target.location.read(_sums_key(block)) or b""))) for block in blocks)
    arrays = ((f"totals/{name}", values) for name, values in totals.add_sums(partials, start, shapes).items())
    ledger.commit(target.location, ledger.totals_name(number), encode(metadata, start, arrays), target.run)
