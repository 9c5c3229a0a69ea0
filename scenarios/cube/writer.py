"""Writing a cube: its schema, its blocks and its totals, each under a receipt."""

import io
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.cube import ledger
from scenarios.cube.chunks import chunk_length, encode, encoding
from scenarios.cube.location import Bytes, Location
from scenarios.errors import RunError
from scenarios.plan import Block, Plan
from scenarios.revalue import Priced
from scenarios.risk import totals
from scenarios.status import STATUSES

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


def static_files(plan: Plan) -> dict[str, Bytes]:
    """The schema and the inputs."""
    import zarr  # workers price and write without zarr, xarray or dask.array
    from zarr.storage import MemoryStore

    from scenarios.cube.schema import datasets

    held: dict[str, Any] = {}
    store = MemoryStore(held)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Consolidated metadata is currently not part"
        )  # xarray warns without it
        for name, dataset in datasets(plan).items():
            for key, variable in dataset.variables.items():
                # The grid's numbers shrink by a fifth at best, which takes longer than writing that fifth.
                variable.encoding |= encoding(compressed=bool(name) or key not in plan.recipe.measures)
            options = {
                "compute": False,
                "consolidated": False,
                "safe_chunks": False,
                "write_empty_chunks": True,
            }
            dataset.to_zarr(store, group=name or None, mode="a" if name else "w", zarr_format=3, **options)  # type: ignore[call-overload]
        zarr.consolidate_metadata(store)
    return {
        key: value.to_bytes() for key, value in held.items() if not key.startswith(("status/c", "message/c"))
    }


def write_static(target: Target, files: Mapping[str, Bytes]) -> None:
    """The root goes first: it says whose cube this is and that it is unfinished."""
    target.location.write([(ROOT, files[ROOT])])
    ledger.commit(
        target.location,
        ledger.STATIC,
        ((key, data) for key, data in files.items() if key != ROOT),
        target.run,
    )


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
