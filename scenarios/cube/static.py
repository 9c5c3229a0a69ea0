"""What the driver writes before any pricing: the cube's schema and its inputs."""

import json
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import Any

import zarr
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from scenarios.cube import ledger
from scenarios.cube.chunks import chunk_length, encode, encoding
from scenarios.cube.schema import INPUT_CHUNK, datasets, plain, trade_columns
from scenarios.cube.stores.location import Bytes
from scenarios.cube.writer import ROOT, Target
from scenarios.valuation.plan import Plan


class StaticFiles:
    def __init__(self, plan: Plan) -> None:
        self._columns = trade_columns(plan)
        self._on_trade: dict[str, dict[str, Any]] = {}
        self._held: dict[str, Any] = {}
        store = MemoryStore(self._held)
        for group, dataset in datasets(plan, self._columns).items():
            for name, variable in dataset.variables.items():
                # The grid's numbers shrink by a fifth at best, which takes longer than writing that fifth.
                variable.encoding |= encoding(compressed=bool(group) or name not in plan.recipe.measures)
            dataset.to_zarr(
                store,
                group=group or None,
                mode="a" if group else "w",
                zarr_format=3,
                compute=False,
                consolidated=False,
                safe_chunks=False,
                write_empty_chunks=True,
            )
            for name in (name for name in dataset.variables if "trade" in dataset[name].dims):
                self._extend_to_all_trades(f"{group}/{name}".lstrip("/"), plan)
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Consolidated metadata is currently not part"
            )  # xarray wants it
            zarr.consolidate_metadata(store)

    def _column(self, path: str) -> Any:
        return self._columns.get("trade" if path.endswith("/trade") else path)

    def _extend_to_all_trades(self, path: str, plan: Plan) -> None:
        array = self._on_trade[path] = json.loads(self._held[f"{path}/{ROOT}"].to_bytes())
        length = plan.chunk if self._column(path) is None else min(len(plan.book), INPUT_CHUNK)
        array["shape"][0], array["chunk_grid"]["configuration"]["chunk_shape"][0] = len(plan.book), length
        self._held[f"{path}/{ROOT}"] = cpu.Buffer.from_bytes(json.dumps(array).encode())
        self._held.pop(f"{path}/c.0", None)

    def _trade_chunks(self) -> Iterator[tuple[str, Bytes]]:
        for path, array in self._on_trade.items():
            values, length = self._column(path), chunk_length(array)
            for start in range(0, len(values), length) if values is not None else ():
                yield from encode(self._on_trade, start, [(path, plain(values[start : start + length]))])

    def write(self, target: Target) -> None:
        """The root goes first: it says whose cube this is and that it is unfinished."""
        target.location.write([(ROOT, self._held[ROOT].to_bytes())])
        rest = ((key, data.to_bytes()) for key, data in self._held.items() if key != ROOT)
        ledger.commit(target.location, ledger.STATIC, chain(rest, self._trade_chunks()), target.run)
