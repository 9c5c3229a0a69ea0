"""Writing a cube: its blocks and its totals, each under a receipt."""

import io
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np

from pricing.engines.buckets import Buckets
from pricing.measures import MEASURES
from scenarios.cube import layout, ledger
from scenarios.cube.chunks import Metadata, chunk_length, encode
from scenarios.cube.reuse import kept_files
from scenarios.cube.stores.location import Bytes, Location
from scenarios.errors import RunError
from scenarios.shocks.names import AXES, BUCKETS, GRID
from scenarios.status import FAILED, STATUSES
from scenarios.valuation import totals
from scenarios.valuation.missing_figures import Missing, in_words, missing_figures
from scenarios.valuation.plan import Block
from scenarios.valuation.results import Results
from scenarios.valuation.totals import Sums, Total

Files = Iterator[tuple[str, Bytes]]
_EVERY_TOTAL = [Total(*parts) for parts in product(AXES, MEASURES, ("", "noise", "bias", "stderr"))]
_EVERY_TOTAL += [Total(BUCKETS, name) for name in Buckets._fields]


@dataclass(frozen=True)
class Target:
    """A cube being written, as a worker knows it."""

    location: Location
    run: str  # the plan's fingerprint

    def arrays(self) -> Metadata:
        """Read each array's zarr metadata. Raises RunError if the cube is no longer this run's."""
        root = json.loads(self.location.read(layout.ROOT_DOCUMENT) or b"{}")
        if root.get("attributes", {}).get("fingerprint") != self.run:
            raise RunError(f"{self.location} was removed or replaced during the run")
        return root["consolidated_metadata"]["metadata"]


def set_attributes(location: Location, **attributes: Any) -> None:
    """Change the root's attributes, in one durable write."""
    root = json.loads(location.read(layout.ROOT_DOCUMENT) or b"")
    root["attributes"] |= attributes
    location.write([(layout.ROOT_DOCUMENT, json.dumps(root).encode())])


def write_block(target: Target, block: Block, results: Results) -> None:
    """Write a block's chunks and its share of the totals. Its status goes last, just before the receipt."""
    metadata = target.arrays()
    money = totals.money(block.batch, results)
    incomplete = np.flatnonzero(results.incomplete).tolist()
    missing = {trade: missing_figures(block.batch, results, trade) for trade in incomplete}

    def files() -> Files:
        messages = _messages(block, results, missing)
        arrays = [(layout.MESSAGE, messages), *_block_arrays(block, results, money)]
        yield from encode(metadata, block.start, arrays)
        sums = totals.block_sums(block.batch, block.positions, results, money)
        yield _sums_key(block.number), _packed(sums)
        yield from kept_files(block, results, metadata)

    statuses = np.array(STATUSES, object)[results.status]
    ledger.commit(
        target.location,
        ledger.block_name(block.number),
        files(),
        target.run,
        last=encode(metadata, block.start, [(layout.STATUS, statuses)]),
        floored=int(results.floored.sum()),
        failed=(block.start + np.flatnonzero(results.status == FAILED)).tolist(),
        short_of_tolerance=(block.start + np.flatnonzero(results.short_of_tolerance)).tolist(),
        unwatched=(block.start + np.flatnonzero(results.unwatched)).tolist(),
        incomplete=_trades_by_total(block, missing),
    )


def _messages(block: Block, results: Results, missing: dict[int, list[Missing]]) -> np.ndarray:
    """Join each trade's messages: the figures that it lacks, notes from reading it, and notes from pricing it."""
    messages = results.message.copy()
    lacks = {trade: in_words(figures) for trade, figures in missing.items()}
    for trade, note in (*block.messages.items(), *lacks.items()):
        messages[trade] = f"{note}; {messages[trade]}" if messages[trade] else note
    return messages


def _trades_by_total(block: Block, missing: dict[int, list[Missing]]) -> dict[str, list[int]]:
    """For each total that lacks a figure, list the rows in the cube of the trades that it lacks one of."""
    found = defaultdict(list)
    for trade, figures in missing.items():
        for figure in figures:
            found[layout.total_name(figure.group, figure.measure)].append(int(block.start + trade))
    return found


def _block_arrays(
    block: Block, results: Results, money: dict[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    if block.batch.outputs.error_bars:
        yield layout.PATHS, results.paths
    for name, found in results.sets.items():
        if name not in layout.STORED_SETS:
            continue
        for measure, values in found.value.items():
            yield layout.measure(name, measure), values
        for measure, stderr in found.stderr.items():
            yield layout.measure(name, measure, "stderr"), stderr
        if name != GRID:
            yield layout.money(name), money[name]
    if results.buckets:
        for measure, values in results.buckets._asdict().items():
            if values.shape[1]:
                yield layout.measure(BUCKETS, measure), values
    if results.watch:
        for figure, values in results.watch._asdict().items():
            yield layout.watch(figure), values


def sums_of(target: Target, number: int, blocks: Sequence[int], *earlier_sums: Sums) -> Sums:
    """Add up, in order, what these blocks and then these sums have for one chunk of the totals."""
    metadata = target.arrays()
    counts = metadata[layout.TRADE_COUNT]
    (position_count,) = counts["shape"]
    start = number * chunk_length(counts)
    positions = range(start, min(start + chunk_length(counts), position_count))
    paths = {total: layout.total(*total) for total in _EVERY_TOTAL if layout.total(*total) in metadata}
    shapes = {total: tuple(metadata[path]["shape"][1:]) for total, path in paths.items()}
    of_blocks = (_unpacked(target.location.read(_sums_key(block)) or b"") for block in blocks)
    return totals.add_sums(chain(of_blocks, earlier_sums), positions, shapes)


def write_totals(target: Target, number: int, blocks: Sequence[int], *earlier_sums: Sums) -> None:
    """Write one chunk of the totals, from all that adds to it."""
    sums = totals.finished(sums_of(target, number, blocks, *earlier_sums))
    arrays = {
        layout.TRADE_COUNT: sums.trades,
        layout.MISSING_COUNT: sums.missing,
        layout.INCOMPLETE_COUNT: sums.incomplete,
    }
    arrays |= {layout.total(*total): values for total, values in sums.totals.items()}
    files = encode(target.arrays(), int(sums.positions[0]), arrays.items())
    ledger.commit(target.location, ledger.totals_name(number), files, target.run)


def _sums_key(number: int) -> str:
    return layout.path(layout.LEDGER, f"{ledger.block_name(number)}.npz")


def _packed(sums: Sums) -> memoryview:
    """A block's share of the totals, as an npz file."""
    file = io.BytesIO()
    by_path: dict[str, Any] = {layout.total(*total): values for total, values in sums.totals.items()}
    by_path |= {_gaps_key(total): counts for total, counts in sums.gaps.items()}
    np.savez(
        file,
        allow_pickle=False,
        positions=sums.positions,
        trades=sums.trades,
        missing=sums.missing,
        incomplete=sums.incomplete,
        **by_path,
    )
    return file.getbuffer()


def _unpacked(data: bytes) -> Sums:
    arrays = dict(np.load(io.BytesIO(data)))
    found = {total: arrays[path] for total in _EVERY_TOTAL if (path := layout.total(*total)) in arrays}
    gaps = {total: arrays[key] for total in found if (key := _gaps_key(total)) in arrays}
    return Sums(arrays["positions"], arrays["trades"], arrays["missing"], arrays["incomplete"], found, gaps)


def _gaps_key(total: Total) -> str:
    return f"gaps of {layout.total(*total)}"
