"""A file's bytes, and the text that they encode."""

import codecs
from collections.abc import Callable
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path} is {path.stat().st_size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def decode(name: str, data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    marks = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    known = next((codec for mark, codec in marks.items() if data.startswith(mark)), None)
    if not known and data[:400].count(0) > len(data[:400]) // 4:
        known = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    for codec in [known] if known else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(codec).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            continue
        if "\0" in text:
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
