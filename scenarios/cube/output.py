"""What a run may do to the place that it writes to: start, resume, leave alone, or replace."""

import math

import numpy as np

from pricing.engines.monte_carlo.settings import REPLICATES
from scenarios.cube import ledger, writer
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.stores.location import PARTIAL, Location
from scenarios.errors import InputError, RunError
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import measures_of

_STAGING = ".new"


def working_place(out: Location, plan: Plan, overwrite: bool) -> Location:
    """Where to write: `out` itself, or a place beside it while an older cube stays whole there."""
    staging = out.beside(_STAGING)
    existing, staged = read_attributes(out), read_attributes(staging)
    if existing is None and staged and staged["complete"]:  # an earlier run died while swapping the two
        out.replace_with(staging)
        existing, staged = read_attributes(out), None
    if existing is None:
        if _holds_anything(out) and ledger.receipt(out, ledger.STATIC, plan.run) is None:
            ours = out.read(f"{ledger.FOLDER}/{ledger.STATIC}.json") is not None
            if not (ours and overwrite):
                why = (
                    "is a damaged cube from other inputs; pass --overwrite, or"
                    if ours
                    else "exists and is not a Nightcube cube, so it is never replaced;"
                )
                raise InputError(f"{out} {why} choose another --out")
            return _cleared(staging, staged, plan)
        return out
    changed = [
        name for name, digest in plan.fingerprint.items() if existing["fingerprints"].get(name) != digest
    ]
    retry_failures = overwrite and existing["complete"] and existing["summary"]["trades"]["failed"]
    if not changed and not retry_failures:
        return out
    if not overwrite:
        raise InputError(
            f"{out} exists, and since it was made these changed: {', '.join(changed)}. Pass --overwrite "
            f"to replace it, or choose another --out"
        )
    return _cleared(staging, staged, plan)


def _holds_anything(location: Location) -> bool:
    return any(not name.endswith(PARTIAL) for name in location.names())


def _cleared(staging: Location, staged: dict | None, plan: Plan) -> Location:
    if (
        staged is None
        and _holds_anything(staging)
        and not any(name.startswith(("block-", ledger.STATIC)) for name in staging.names(ledger.FOLDER))
    ):
        raise InputError(
            f"{staging} is in the way: the new cube is built there before it replaces the old one"
        )
    if staged is None or staged["fingerprint"] != plan.run:
        staging.delete()
    return staging


def expected_bytes(plan: Plan) -> int:
    """A little over: the arrays beside the grid are compressed."""
    inputs, simulated = plan.inputs, plan.recipe.simulated
    with_errors = (
        int((plan.book.holdings["engine"] != 0).sum()) if simulated else 0
    )  # zeros compress to nothing
    a_trade = a_position = 0
    for shocks in inputs.sets:
        width = 4 if shocks.name == "grid" and inputs.job.precision == "float32" else 8
        a_trade += shocks.size * width * (len(measures_of(shocks, plan.recipe)) + (shocks.name != "grid"))
        a_position += shocks.size * 8 * len(measures_of(shocks, plan.recipe))
    sums = (2 * len(plan.positions) + plan.block_count) * a_position
    noise = 2 * min(with_errors, len(plan.positions)) * plan.scenarios * REPLICATES * 4
    return math.ceil((len(plan.book) + with_errors) * (a_trade + 150) + sums + noise)


def reopen(place: Location, unfinished: set[str]) -> None:
    """Before anything is redone: say that the cube is unfinished, and void the receipts concerned."""
    attributes = read_attributes(place)
    if attributes and attributes["complete"]:
        writer.set_attributes(place, complete=False)
    for name in unfinished.intersection(name.removesuffix(".json") for name in place.names(ledger.FOLDER)):
        place.delete(f"{ledger.FOLDER}/{name}.json")
    place.sweep()


def mark_complete(target: writer.Target) -> None:
    receipt = ledger.receipt(target.location, ledger.RISK, target.run)
    if receipt is None:
        raise RunError(f"{target.location} was changed by something else during the run")
    writer.set_attributes(target.location, summary=receipt["summary"], complete=True)


def failed_trades(place: Location) -> list[int]:
    return np.flatnonzero(Cube(place).read("status") == "failed").tolist()
