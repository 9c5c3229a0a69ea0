"""The morning report: one HTML page that needs no network."""

from pathlib import Path

from scenarios.cube.reader import Cube
from scenarios.cube.stores.folder import Folder
from scenarios.errors import InputError


def write_report(cube: Cube, out: str | None = None, *, only_if_missing: bool = False) -> str:
    """Beside the cube unless told otherwise. Returns where."""
    folder, name = cube.location.companion(".html")
    if out is not None:
        path = Path(out).expanduser().resolve()
        if path.suffix.lower() not in (".html", ".htm") or "://" in out:
            raise InputError(f"{out} must be a file that ends in .html")
        folder, name = Folder(str(path.parent)), path.name
    if not (only_if_missing and name in folder.names()):
        from flows.report.page import render

        folder.write([(name, render(cube).encode(errors="backslashreplace"))])
    return f"{folder}/{name}"
