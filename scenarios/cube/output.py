"""What a run may do to the place that it writes to: start, resume, leave alone, or replace."""

import numpy as np

from pricing.engines import registry
from pricing.engines.monte_carlo.settings import REPLICATES
from scenarios.cube import layout, ledger, saved, writer
from scenarios.cube.stores import scratch, swap
from scenarios.cube.stores.contents import read_attributes
from scenarios.cube.stores.location import Location, is_draft
from scenarios.errors import InputError, RunError
from scenarios.shocks.names import GRID
from scenarios.valuation.keys import is_worth_reusing
from scenarios.valuation.plan import Plan

_BYTES_OF_TERMS = 150  # for one trade, once compressed


def working_place(out: Location, plan: Plan, overwrite: bool) -> Location:
    """Choose where to write: `out` itself, or a place beside it while an older cube stays whole there."""
    swap.finish_interrupted(out)
    existing = read_attributes(out)
    if existing is None:
        return _place_when_no_cube_opens(out, plan, overwrite)
    stored = existing["fingerprints"]
    changed = [name for name, digest in plan.fingerprints.items() if stored.get(name) != digest]
    if changed and not overwrite:
        raise InputError(
            f"{out} exists, and since it was made these changed: {', '.join(changed)}. Pass --overwrite "
            f"to replace it, or choose another --out"
        )
    retries_failures = overwrite and existing["complete"] and existing["summary"]["trades"]["failed"]
    return _staging_place(out, plan) if changed or retries_failures else out


def _place_when_no_cube_opens(out: Location, plan: Plan, overwrite: bool) -> Location:
    """`out` may be empty, or a cube that has lost its root document, or someone else's files."""
    if not _holds_anything(out) or ledger.receipt(out, ledger.STATIC, plan.fingerprint) is not None:
        return out
    if out.read(ledger.receipt_key(ledger.STATIC)) is None:
        raise InputError(
            f"{out} exists and is not a Nightcube cube, so it is never replaced; choose another --out"
        )
    if not overwrite:
        raise InputError(
            f"{out} is a damaged cube from other inputs; pass --overwrite, or choose another --out"
        )
    return _staging_place(out, plan)


def _holds_anything(location: Location) -> bool:
    return not all(map(is_draft, location.names()))


def _staging_place(out: Location, plan: Plan) -> Location:
    """Empty the place beside the cube, unless it holds this run's own work. Never touch what is not ours."""
    for suffix in out.scratch_suffixes:  # now, and not when the night's pricing is done
        scratch.require_ours(out.beside(suffix))
    staging = out.beside(scratch.STAGING)
    staged = read_attributes(staging)
    if staged is None or staged["fingerprint"] != plan.fingerprint:
        scratch.claim(staging)
    return staging


def expected_bytes(plan: Plan) -> int:
    """Estimate the cube's size. It is a little over, since all arrays but the grid's are compressed."""
    bytes_per_trade = _BYTES_OF_TERMS
    bytes_per_position = 0
    for shocks in plan.inputs.sets:
        measures = len(plan.outputs.measures_in(shocks))
        if shocks.name == GRID:
            bytes_per_trade += shocks.size * measures * np.dtype(plan.inputs.job.precision).itemsize
        else:
            bytes_per_trade += shocks.size * (measures + 1) * 8  # with the P&L
        bytes_per_position += shocks.size * measures * 8
    # Only simulated trades have error bars worth counting: zeros compress to nothing.
    simulated = int((registry.simulates(plan.book.trades.engine) & plan.book.priceable).sum())
    # Positions are stored twice: as each block's sums, and as totals.
    sums = (2 * len(plan.positions) + plan.block_count) * bytes_per_position
    noise = 2 * min(simulated, len(plan.positions)) * plan.scenarios * REPLICATES * 4
    # What is kept so that a later run can reuse the slower trades.
    kept_for_reuse = simulated * plan.scenarios * (REPLICATES * 4 + 8)
    if plan.inputs.job.precision == "float32":
        kept_for_reuse += 2 * int(is_worth_reusing(plan.whole).sum()) * bytes_per_trade
    if axes := plan.outputs.buckets:
        bytes_per_trade += 8 * (2 * len(axes.tenors) + len(axes.quotes))
    return (len(plan.book) + simulated) * bytes_per_trade + sums + noise + kept_for_reuse


def reopen(place: Location, unfinished: set[str]) -> None:
    """Mark a cube as unfinished, and delete the receipts of what is to be redone, before any of it is."""
    attributes = read_attributes(place)
    if attributes and attributes["complete"]:
        writer.set_attributes(place, complete=False)
    receipts = {name.removesuffix(".json") for name in place.names(layout.LEDGER)}
    for name in unfinished & receipts:
        place.delete(ledger.receipt_key(name))
    place.sweep()


def mark_complete(target: writer.Target) -> None:
    """Tidy the cube, and put its headline figures and `complete` in its attributes."""
    receipt = ledger.receipt(target.location, ledger.RISK, target.run)
    if receipt is None:
        raise RunError(f"{target.location} was changed by something else during the run")
    saved.discard_all(target.location)
    target.location.sweep()  # a worker may have been killed in mid-write during this very attempt
    writer.set_attributes(target.location, summary=receipt["summary"], complete=True)
