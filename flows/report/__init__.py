"""The morning report: one HTML page that needs no network."""

from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.cube.reader import Cube
from scenarios.cube.stores.folder import Folder
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError

if TYPE_CHECKING:
    from scenarios.pnl.daily import Changes


def report_file(cube: Location, out: str | None = None) -> tuple[Location, str]:
    """Its folder and its name: beside the cube unless told otherwise."""
    if out is None:
        return cube.companion(".html")
    path = Path(out).expanduser().resolve()
    if path.suffix.lower() not in (".html", ".htm") or "://" in out:
        raise InputError(f"{out} must be a file that ends in .html")
    return Folder(str(path.parent)), path.name


def write_report(cube: Cube, out: str | None = None, *, changes: "Changes | str | None" = None) -> str:
    """Returns where. Text in place of `changes` says why there are none."""
    from flows.report.render import render

    folder, name = report_file(cube.location, out)
    folder.write([(name, render(cube, changes).encode(errors="backslashreplace"))])
    return f"{folder}/{name}"
