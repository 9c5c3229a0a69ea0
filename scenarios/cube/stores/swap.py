"""The swap that ends an overwrite, in which the staged cube takes the old one's place.

A swap starts when the old cube loses its root document, and ends when the new one's is in that place. In
between, the staged cube is the cube: readers use it, and the next run finishes the swap before all else.
"""

from scenarios.cube.layout import ROOT_DOCUMENT
from scenarios.cube.stores import scratch
from scenarios.cube.stores.contents import (
    FIRST_RECEIPT,
    holds_a_complete_cube,
    holds_only_leftovers,
    read_attributes,
)
from scenarios.cube.stores.location import Location
from scenarios.errors import RunError


def require_staged(staged: Location) -> None:
    """Make the last check before the old cube is given up."""
    if not holds_a_complete_cube(staged):
        raise RunError(f"{staged} no longer holds a complete cube, so nothing was replaced")


def is_under_way(cube: Location) -> bool:
    staged = cube.beside(scratch.STAGING)
    if not scratch.is_marked(staged) or not holds_a_complete_cube(staged) or read_attributes(cube):
        return False
    # Whatever is in the cube's place is about to be deleted, so it must be a cube's.
    return not cube.names() or cube.version(FIRST_RECEIPT) is not None or holds_only_leftovers(cube)


def finish_interrupted(cube: Location) -> None:
    """Finish a swap that was cut short, and remove what one left behind. The caller holds the lock."""
    if is_under_way(cube):
        cube.replace_with(cube.beside(scratch.STAGING))
    for place in map(cube.beside, cube.scratch_suffixes):
        if scratch.is_marked(place) and _is_no_longer_needed(place, cube):
            scratch.remove(place)
    if scratch.is_marked(cube):  # the mark came along with a renamed folder
        cube.delete_files([scratch.MARK])


def _is_no_longer_needed(place: Location, cube: Location) -> bool:
    """Whether a scratch place holds no work that a run could resume."""
    if place.url.endswith(scratch.REPLACED):
        return cube.version(ROOT_DOCUMENT) is not None  # else it may be the only cube left
    root = place.read(ROOT_DOCUMENT)
    return root is None or root == cube.read(ROOT_DOCUMENT)
