"""A whole cube, priced and written in this process. It is for books too small to be worth a cluster."""

from scenarios.cube import output, writer
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores.location import Location
from scenarios.reverse_stress import worst_move
from scenarios.risk.summary import finish_risk
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue


def run_in_process(plan: Plan, place: Location) -> Cube:
    """Price a plan into a complete cube. `place` must be empty."""
    target = writer.Target(place, plan.fingerprint)
    StaticFiles(plan).write(target)
    for block in map(plan.block, range(plan.block_count)):
        writer.write_block(target, block, revalue(block.batch))
    for number, blocks in plan.position_chunks():
        writer.write_totals(target, number, blocks)
    searches = worst_move.searches(plan, read_failures(Cube(place)).failed)
    finish_risk(target, [(search.key, worst_move.search(search)) for search in searches])
    output.mark_complete(target)
    return Cube(place)
