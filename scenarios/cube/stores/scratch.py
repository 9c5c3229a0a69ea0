"""The scratch places beside a cube, which an overwrite uses and then removes.

A user's own backup may have such a name. So a place gets a marker file before anything else, and loses it last.
"""

from scenarios.cube.layout import ROOT_DOCUMENT
from scenarios.cube.stores.location import Location, is_draft
from scenarios.cube.stores.waiting import log
from scenarios.errors import InputError, RunError

STAGING = ".new"  # where the new cube is built
REPLACED = ".replaced"  # where an old folder waits to be deleted
MARK = ".nightcube-scratch"
_MARK_TEXT = b"Nightcube made this place to overwrite the cube beside it, and will remove it.\n"


def is_marked(place: Location) -> bool:
    return place.version(MARK) is not None


def require_ours(place: Location) -> None:
    """Raise InputError unless a place is marked or empty. A mark that was half written counts as nothing."""
    if not is_marked(place) and not all(map(is_draft, place.all_keys())):
        raise InputError(
            f"{place} is in the way: an overwrite needs that name, and nothing shows that Nightcube may "
            "remove what is there. Move or delete it, or choose another --out"
        )


def claim(place: Location) -> None:
    """Empty a place and mark it, or raise InputError if it is not ours."""
    require_ours(place)
    _discard(place)
    place.write([(MARK, _MARK_TEXT)])


def remove(place: Location) -> None:
    """Remove a place that has served its purpose. The cube does not depend on that, so a failure only warns."""
    try:
        _discard(place)
    except RunError as error:
        log.warning(f"{error}. The next run will try again to remove it")


def _discard(place: Location) -> None:
    keys = place.all_keys()
    if ROOT_DOCUMENT in keys:
        place.delete_files([ROOT_DOCUMENT])  # first, so that the rest is never taken for a cube
    place.delete_files([key for key in keys if key not in (ROOT_DOCUMENT, MARK)])
    place.delete()
