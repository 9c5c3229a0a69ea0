"""The state of the swap that ends an overwrite.

A swap starts when the old cube loses its root document, and ends when the new one's is in that place. In
between, the staged cube is the cube: readers use it, and the next run finishes the swap before all else.
"""

from scenarios.cube.layout import ROOT_DOCUMENT
from scenarios.cube.stores import scratch
from scenarios.cube.stores.contents import (
    FIRST_RECEIPT,
    cube_attributes,
    holds_a_complete_cube,
    holds_only_scraps,
)
from scenarios.cube.stores.location import Location
from scenarios.errors import RunError


def require_staged(staged: Location) -> None:
    """The last check before the old cube is given up."""
    if not holds_a_complete_cube(staged):
        raise RunError(f"{staged} no longer holds a complete cube, so nothing was replaced")


def is_under_way(cube: Location) -> bool:
    staged = cube.beside(scratch.STAGING)
    if not holds_a_complete_cube(staged) or cube_attributes(cube.read(ROOT_DOCUMENT)):
        return False
    if cube.names():  # they are about to be deleted, so they must be a cube's
        return cube.version(FIRST_RECEIPT) is not None or holds_only_scraps(cube)
    return scratch.is_marked(staged) or _has_moved_aside(cube)


def _has_moved_aside(cube: Location) -> bool:
    """Whether the old folder lies where earlier releases put it between their two renames. They made no marks."""
    if scratch.REPLACED not in cube.scratch_suffixes:
        return False
    return cube_attributes(cube.beside(scratch.REPLACED).read(ROOT_DOCUMENT)) is not None


def settle(cube: Location) -> None:
    """Finish a swap that was cut short, and remove what one left behind. The caller holds the lock."""
    staged = cube.beside(scratch.STAGING)
    if is_under_way(cube):
        if not scratch.is_marked(staged):
            _adopt(cube, staged)
        cube.replace_with(staged)
    for place in map(cube.beside, cube.scratch_suffixes):
        if scratch.is_marked(place) and _is_spent(place, cube):
            scratch.tidy_away(place)
    if scratch.is_marked(cube):  # the mark came along with a renamed folder
        cube.delete_files([scratch.MARK])


def _adopt(cube: Location, staged: Location) -> None:
    """Mark the places of an earlier release's swap, so that they stay ours if this run is cut short too."""
    if not cube.names():
        scratch.mark(cube.beside(scratch.REPLACED))
    scratch.mark(staged)


def _is_spent(place: Location, cube: Location) -> bool:
    """Whether a scratch place holds no work that a run could resume."""
    if place.url.endswith(scratch.REPLACED):
        return cube.version(ROOT_DOCUMENT) is not None  # else it may be the only cube left
    root = place.read(ROOT_DOCUMENT)
    return root is None or root == cube.read(ROOT_DOCUMENT)
