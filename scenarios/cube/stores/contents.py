"""Telling a cube, or what is left of one, from the files of others."""

import json
import re
from typing import Any

from scenarios.cube.layout import LEDGER, ROOT_DOCUMENT
from scenarios.cube.stores.location import PARTIAL, Location

FIRST_RECEIPT = f"{LEDGER}/static.json"  # every cube has it, from before any pricing
CHUNK = re.compile(r".+/c(\.\d+)+")
_OTHER_FILE_OF_A_CUBE = re.compile(
    rf"""(.+/)? {re.escape(ROOT_DOCUMENT)}
       | {LEDGER}/ (static\.json | risk\.json | (block|totals)-\d+\.[a-z.]+ | saved/.+)
       | (.+/)? \.[0-9a-f]{{32}} {re.escape(PARTIAL)}""",
    re.VERBOSE,
)


def cube_attributes(root_document: bytes | None) -> dict[str, Any] | None:
    """Parse a root document's attributes. None unless it is that of a Nightcube cube."""
    try:
        attributes = json.loads(root_document or b"")["attributes"]
        is_a_cube = {"format_version", "fingerprints", "as_of"} <= attributes.keys()
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    return attributes if is_a_cube else None


def holds_a_complete_cube(place: Location) -> bool:
    attributes = cube_attributes(place.read(ROOT_DOCUMENT))
    return bool(attributes and attributes.get("complete"))


def holds_only_scraps(place: Location) -> bool:
    """Whether a place holds nothing but the files of an unfinished or half-deleted cube. An empty one does."""
    keys = place.all_keys()
    if not all(CHUNK.fullmatch(key) or _OTHER_FILE_OF_A_CUBE.fullmatch(key) for key in keys):
        return False
    if ROOT_DOCUMENT not in keys:
        return True
    attributes = cube_attributes(place.read(ROOT_DOCUMENT))
    return attributes is not None and not attributes.get("complete")
