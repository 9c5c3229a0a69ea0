"""Taking a trade's results from an earlier cube, for `--reuse`. Its key is a digest of all that they depend on.

Totals need more of a trade than a cube's arrays hold: each replicate of a simulation, its Basel matrix, and all
the digits of a grid that is stored in float32. So each block keeps that beside its receipt, with its trades' keys.
"""

import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.cube import layout, ledger
from scenarios.cube.chunks import Metadata
from scenarios.cube.reader import Cube
from scenarios.cube.stores.contents import read_attributes
from scenarios.cube.stores.location import Bytes, Location
from scenarios.errors import InputError
from scenarios.reverse_stress.worst_move import Finding
from scenarios.shocks.names import BUCKETS
from scenarios.status import OK, PENDING
from scenarios.valuation.keys import KEY, NO_KEY
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results

_KEYS, _KEPT = "keys", "kept.npz"
_MESSAGES = "messages"
_QUOTE_VEGA = layout.measure(BUCKETS, "quote_vega")


class _Array(NamedTuple):
    path: str  # in the cube, if it is there
    values: np.ndarray
    otherwise: float = 0.0  # what a trade has if the earlier run had no such array


def _arrays(results: Results) -> Iterator[_Array]:
    """Yield every array of numbers in the results, under the path that it has or would have in a cube."""
    for name in ("floored", "paths", "short_of_tolerance", "incomplete"):
        yield _Array(layout.path(layout.LEDGER, name), getattr(results, name))
    for scenario_set, found in results.sets.items():
        for error, by_measure in (
            ("", found.value),
            ("stderr", found.stderr),
            ("noise", found.noise),
            ("bias", found.bias),
        ):
            for measure, values in by_measure.items():
                yield _Array(layout.measure(scenario_set, measure, error), values)
    if results.watch:
        for name, values in results.watch._asdict().items():
            yield _Array(layout.watch(name), values, otherwise=np.nan)
    if results.buckets:
        for name, values in results.buckets._asdict().items():
            yield _Array(layout.measure(BUCKETS, name), values)


def _file(block: int, suffix: str) -> str:
    return layout.path(layout.LEDGER, f"{ledger.block_name(block)}.{suffix}")


def kept_files(block: Block, results: Results, metadata: Metadata) -> Iterator[tuple[str, Bytes]]:
    """Yield the files that let a later run reuse a block. A trade that met a fault gets no key, and is tried again."""
    keys = np.where((results.status == OK) & ~results.unwatched, block.keys, NO_KEY)
    rows = np.flatnonzero(keys != NO_KEY)
    if not rows.size:
        return

    def is_in_the_cube(path: str) -> bool:
        return path in metadata and (metadata[path]["data_type"] == "float64" or path.endswith("_stderr"))

    kept = {array.path: array.values[rows] for array in _arrays(results) if not is_in_the_cube(array.path)}
    kept[_MESSAGES] = results.message[rows].astype(str)
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **kept)
    yield _file(block.number, _KEYS), keys.tobytes()
    yield _file(block.number, _KEPT), file.getbuffer()


class Earlier(NamedTuple):
    """A complete cube to take results from, as a worker knows it."""

    location: Location
    run: str
    blocks: int
    chunk: int  # trades in a block

    @classmethod
    def of(cls, cube: Cube) -> "Earlier":
        blocks = cube.require_complete().attrs["receipts"]["blocks"]
        return cls(cube.files, cube.attrs["fingerprint"], blocks, cube.array(layout.STATUS).chunk)

    def _read(self, block: int, suffix: str) -> bytes | None:
        return ledger.read_listed(self.location, ledger.block_name(block), self.run, _file(block, suffix))

    def keys(self, block: int) -> np.ndarray:
        """Read the key of each trade in a block. There are none if it kept none, or if they are damaged."""
        return np.frombuffer(self._read(block, _KEYS) or b"", KEY)

    def findings(self) -> dict[str, Finding]:
        """Read what its reverse stress found, by the key of each search."""
        receipt = ledger.receipt(self.location, ledger.RISK, self.run) or {}
        return {key: Finding(*map(float, found)) for key, found in receipt.get("searches", {}).items()}

    def sources(self, keys: np.ndarray, keys_by_block: list[np.ndarray]) -> Integers:
        """For each of these keys, find the row of a trade in the earlier cube that has it, or −1."""
        numbers = {
            key: block * self.chunk + row
            for block, own in enumerate(keys_by_block)
            for row, key in enumerate(own.tolist())
        }
        found = np.full(len(keys), -1)
        rows = np.flatnonzero(keys != NO_KEY)
        found[rows] = [numbers.get(key, -1) for key in keys[rows].tolist()]
        return found

    def fill(self, results: Results, block: Block) -> Flags:
        """Copy in the results of the trades that are reused, and flag the trades that are still to be priced."""
        buckets = block.batch.outputs.buckets
        quotes = buckets.quotes if buckets else ()
        is_reused = block.sources >= 0
        earlier_blocks, earlier_rows = np.divmod(block.sources, self.chunk)
        for number in np.unique(earlier_blocks[is_reused]).tolist():
            rows = np.flatnonzero(is_reused & (earlier_blocks == number))
            try:
                self._fill_from(number, results, rows, earlier_rows[rows], quotes)
            except InputError:  # it is damaged, or has gone
                continue
            results.status[rows] = OK
        return results.status == PENDING

    def _fill_from(
        self, block: int, results: Results, rows: Integers, places: Integers, quotes: Sequence[str]
    ) -> None:
        """Copy the trades at `places` in one block of the earlier cube to `rows` of the results."""
        cube = Cube(self.location)
        contents, keys = self._read(block, _KEPT), self.keys(block)
        if contents is None or not len(keys):
            raise InputError(f"{self.location} has lost what it kept of block {block}")
        kept = np.load(io.BytesIO(contents))
        places_in_kept = np.cumsum(keys != NO_KEY)[places] - 1
        trades = slice(block * self.chunk, (block + 1) * self.chunk)
        for path, values, otherwise in _arrays(results):
            if path == _QUOTE_VEGA:
                values[rows] = _quote_vegas(cube, trades, places, quotes)
            elif path in kept:
                values[rows] = kept[path][places_in_kept]
            elif path in cube:
                values[rows] = cube.read(path, trades)[places].reshape(len(rows), *values.shape[1:])
            else:
                values[rows] = otherwise
        results.message[rows] = kept[_MESSAGES][places_in_kept].tolist()
        if (read_attributes(self.location) or {}).get("fingerprint") != self.run:
            raise InputError(f"{self.location} was replaced while it was read")


def _quote_vegas(cube: Cube, trades: slice, places: Integers, quotes: Sequence[str]) -> Floats:
    """Read vegas over (trade, quote). Quotes are matched by name, as other pairs may have gained or lost some."""
    if _QUOTE_VEGA not in cube:
        return np.zeros((len(places), len(quotes)))
    names = cube.read(layout.path(BUCKETS, layout.QUOTE))
    by_name = pd.DataFrame(cube.read(_QUOTE_VEGA, trades)[places], columns=names)
    return by_name.reindex(columns=quotes, fill_value=0.0).to_numpy()
