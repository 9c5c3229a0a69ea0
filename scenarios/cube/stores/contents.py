"""Recognising what a place holds: a cube, the leftovers of one, or someone else's files."""

import json
import re
from typing import Any

from scenarios.cube.layout import LEDGER, ROOT_DOCUMENT
from scenarios.cube.stores.location import Location, is_draft
from scenarios.errors import InputError

FIRST_RECEIPT = f"{LEDGER}/static.json"  # every cube has it, from before any pricing
CHUNK = re.compile(r".+/c(\.\d+)+")
_OTHER_FILE_OF_A_CUBE = re.compile(
    rf"""(.+/)? {re.escape(ROOT_DOCUMENT)}
       | {LEDGER}/ (static\.json | risk\.json | (block|totals)-\d+\.[a-z.]+ | saved/.+)""",
    re.VERBOSE,
)


def parse_root(root_document: bytes | None) -> dict[str, Any] | None:
    """Parse the zarr.json at the top of a place. None unless it is that of a Nightcube cube."""
    try:
        root = json.loads(root_document or b"")
        is_a_cube = {"format_version", "fingerprints", "as_of"} <= root["attributes"].keys()
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    return root if is_a_cube else None


def read_attributes(place: Location) -> dict[str, Any] | None:
    """Read the attributes of the cube that is at a place. None if there is none."""
    root = parse_root(place.read(ROOT_DOCUMENT))
    return root["attributes"] if root else None


def holds_a_complete_cube(place: Location) -> bool:
    attributes = read_attributes(place)
    return bool(attributes and attributes.get("complete"))


def holds_only_leftovers(place: Location) -> bool:
    """Whether a place with no cube holds nothing but files of the kinds that a cube has."""
    keys = place.all_keys()
    if ROOT_DOCUMENT in keys:  # it is some other zarr store
        return False
    return all(CHUNK.fullmatch(key) or _OTHER_FILE_OF_A_CUBE.fullmatch(key) or is_draft(key) for key in keys)


def damaged(cube: Location, path: str, why: str) -> InputError:
    return InputError(
        f"{cube} is damaged in {path} ({why}); `nightcube verify` says where, and its run repairs it"
    )
