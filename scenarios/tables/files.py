"""A file's bytes, the format that they are in, and the text that they encode."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError

_SAMPLE_BYTES = 400  # how much of a file's start is looked at to guess what it is
_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx, xlsb and ods
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_XML_START = re.compile(rb"[\s\xef\xbb\xbf\xfe\xff]*<(\?xml|!|Portfolio)")  # after any byte-order mark
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """Read a whole file. One of more than `limit` bytes is refused unread."""
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path} is {path.stat().st_size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def is_xml(data: bytes) -> bool:
    start = data[:_SAMPLE_BYTES].replace(b"\0", b"")  # without its zeros, UTF-16 reads as ASCII
    return bool(_XML_START.match(start))


def decode(name: str, data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    """Decode a file: as its own bytes show, else as UTF-8, else as `encoding` or Windows-1252."""
    evident = _evident_encoding(data)
    candidates = [evident] if evident else ["utf-8", encoding or "cp1252"]
    for codec in candidates:
        try:
            text = data.decode(codec).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
        except UnicodeError:
            continue
        if "\0" in text:  # a binary file
            break
        if codec == "cp1252" and not encoding:
            warn(
                f"{name} is not UTF-8, so it was read as Windows-1252; if its names look wrong, set "
                f"encoding under [files]"
            )
        return text
    raise InputError(
        f"{name} is not text in a known encoding; save it as UTF-8, or set encoding under [files]"
    )


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or a pattern of zero bytes, gives away."""
    for mark, codec in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return codec
    # Latin text in UTF-16 has a zero in every second byte. Half as many is taken as enough.
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) // 4:
        return None
    zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"
