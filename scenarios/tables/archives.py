"""The files that a path holds: itself, or what is packed in it by gzip or zip."""

import fnmatch
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.tables.files import read_bytes
from scenarios.text import some

PART = "#"  # book.xlsx#Trades is a worksheet, and prices.zip#acme.csv a file of an archive
_GZIP_SIGNATURE = b"\x1f\x8b"
_PIECE_BYTES = 1 << 23
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # Excel's and OpenDocument's files are zips too
_NOT_TABLES = ("readme*", "license*", "licence*", ".*", "*.pdf", "*.htm", "*.html")
# An encrypted member raises RuntimeError, and an unknown compression NotImplementedError, which is one.
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


class File(NamedTuple):
    """A file on disk or in an archive."""

    name: str  # as messages give it
    read: Callable[[], bytes]
    worksheet: str = ""  # the title that follows a # in its path
    member: str = ""  # its path in an archive


def files_in(path: Path) -> list[File]:
    """List the files at a path: itself or, of a zip archive, the members that may be tables.

    What follows a # in the path chooses among the members.
    """
    path, part = _split_off_part(path)
    data = _gunzipped(path.name, read_bytes(path))
    archive = _as_archive(path.name, data)
    if archive is None:
        return [File(path.name, lambda: data, worksheet=part)]

    tables = [member.filename for member in archive.infolist() if _may_be_a_table(member)]
    chosen = [member for member in tables if not part or member == part or is_match(member, part)]
    if not chosen:
        raise InputError(
            f"{path.name} has no {part or 'table'}; it holds {some(archive.namelist()) or 'nothing'}"
        )
    return [
        File(f"{path.name}{PART}{member}", partial(_read_member, path.name, archive, member), member=member)
        for member in sorted(chosen)
    ]


def only_file(path: Path, kind: str) -> File:
    """Return the one file at a path. Of several in an archive, it is the one that is named for this kind of table."""
    found = files_in(path)
    found = [file for file in found if is_match(file.member, f"{kind}.*")] or found
    if len(found) > 1:
        members = some(file.member for file in found)
        raise InputError(f"{path.name}: the {kind} could be {members}; name one, as in {found[0].name}")
    return found[0]


def is_match(path: str, pattern: str) -> bool:
    """Whether a path, or its last part, fits a pattern such as *.csv, in any letter case."""
    names = (path, PurePosixPath(path).name)
    return any(fnmatch.fnmatchcase(name.lower(), pattern.lower()) for name in names)


def _split_off_part(path: Path) -> tuple[Path, str]:
    """Split book.xlsx#Trades into a path and a part, unless the # belongs to the name of a file or a folder."""
    if PART in str(path) and not path.exists():
        whole, _, part = str(path).rpartition(PART)
        if Path(whole).is_file() or PART in path.name:
            return Path(whole), part
    return path, ""


def _gunzipped(name: str, data: bytes) -> bytes:
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    pieces = []
    room = size_limits.FILE_BYTES
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while room >= 0 and (piece := file.read(_PIECE_BYTES)):
                pieces.append(piece)
                room -= len(piece)
    except ZIP_DAMAGE as error:
        raise InputError(f"{name} is not a readable gzip file, and may be cut off: {error}") from None
    if room < 0:
        raise InputError(f"{name} unpacks to more than {size_limits.FILE_BYTES:,} bytes, which is the limit")
    return b"".join(pieces)


def _as_archive(name: str, data: bytes) -> zipfile.ZipFile | None:
    """Open a zip of files, or return None for anything else. A damaged workbook is left for its reader to refuse."""
    if not data.startswith(b"PK"):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_DAMAGE as error:
        if name.lower().endswith(".zip"):
            raise InputError(f"{name} is not a readable zip file, and may be cut off: {error}") from None
        return None
    return archive if _WORKBOOK_PARTS.isdisjoint(archive.namelist()) else None


def _may_be_a_table(member: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(member.filename).name
    return not member.is_dir() and not any(is_match(name, pattern) for pattern in _NOT_TABLES)


def _read_member(archive_name: str, archive: zipfile.ZipFile, member: str) -> bytes:
    name = f"{archive_name}{PART}{member}"
    if archive.getinfo(member).file_size > size_limits.FILE_BYTES:
        raise InputError(f"{name} unpacks to more than {size_limits.FILE_BYTES:,} bytes, which is the limit")
    try:
        return _gunzipped(name, archive.read(member))
    except ZIP_DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked: {error}") from None
