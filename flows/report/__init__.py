"""The morning report: one HTML page that needs no network."""

from pathlib import Path

from flows.report.render import render
from flows.report.what_changed import Changes
from scenarios.cube.reader import Cube
from scenarios.cube.stores.folder import Folder
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError


def report_file(cube: Location, out: str | None = None) -> tuple[Location, str]:
    """The folder and the name of a cube's report, which is beside the cube unless `out` says where."""
    if out is None:
        return cube.companion(".html")
    path = Path(out).expanduser().resolve()
    if path.suffix.lower() not in (".html", ".htm") or "://" in out:
        raise InputError(f"{out} must be a file that ends in .html")
    return Folder(str(path.parent)), path.name


def write_report(cube: Cube, out: str | None = None, *, changes: Changes | str | None = None) -> str:
    """Write a cube's report, and return where it is. Text in place of `changes` says why they are not known."""
    folder, name = report_file(cube.location, out)
    folder.write([(name, render(cube, changes).encode(errors="backslashreplace"))])
    return f"{folder}/{name}"
