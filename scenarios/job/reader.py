"""Reading a job file, and saying what is wrong with it in its own terms."""

import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.job.settings import SCOPES, FileFormat, Job, Section, SeriesNames
from scenarios.job.values import BadValue
from scenarios.tables.files import decode, read_bytes, with_line_feeds
from scenarios.text import brief, suggestion

Keys = Sequence[int | str]  # the way to a value: a key of each table, and a position in each list

_MOST_ERRORS_SHOWN = 20
_TOML_INTEGERS = range(-(2**63), 2**63)  # as the standard has them; Python's parser takes any size
_TOO_LARGE = "a whole number that is too large; the limit is about 9.2e18"
# By a pattern in the line that TOML refused. The first that matches is used.
_TOML_HINTS = {
    r"\\": "write a Windows path with / or in 'single quotes'",
    "[“”‘’]": 'use plain quotation marks, "like these"',  # noqa: RUF001
    "\u00a0": "it has a no-break space, as text copied from a web page may; type a plain one",
    r"\d\s*(%|bp)\s*($|[],}])": 'put a percentage in quotes, as in "5%"',
}


def read_job(path: Path, warn: Callable[[str], None]) -> Job:
    """Read and check a job file. Raises InputError, with a line for each mistake."""
    text = decode(path.name, read_bytes(path, size_limits.JOB_BYTES), encoding=None, warn=warn)
    try:
        return Job.model_validate(_parse_toml(path.name, with_line_feeds(text)))
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a job") from None
    except ValidationError as error:
        lines = [f"{path.name}: {_explain(found)}" for found in error.errors()[:_MOST_ERRORS_SHOWN]]
        raise InputError("\n".join(lines)) from None


def _parse_toml(name: str, text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except ValueError:  # Python itself refuses to read thousands of digits
        raise InputError(f"{name} has {_TOO_LARGE}") from None
    for keys, value in _values_in(document):
        if isinstance(value, int) and value not in _TOML_INTEGERS:
            raise InputError(f"{name}: {_dotted(keys)} is {_TOO_LARGE}")
    return document


def _values_in(node: object, keys: Keys = ()) -> Iterator[tuple[Keys, object]]:
    """Yield every single value inside a table or a list, with the keys that lead to it."""
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _values_in(child, (*keys, key))
    else:
        yield keys, node


def _toml_hint(text: str, error: str) -> str:
    """Quote the line that TOML refused, with advice if its mistake is a common one."""
    found = re.search(r"line (?P<number>\d+)", error)  # before Python 3.14, only the message has it
    if not found:
        return ""
    line = dict(enumerate(text.splitlines(), 1)).get(int(found["number"]))
    if not line:
        return ""
    quoted = f": {brief(line.strip())}"
    for pattern, hint in _TOML_HINTS.items():
        if re.search(pattern, line):
            return f"{quoted}; {hint}"
    return quoted


def _explain(error: Any) -> str:
    """Put one of pydantic's errors in the job file's own terms."""
    place = _dotted(error["loc"])
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key {place}{_unknown_key_hint(error['loc'])}"
        case "missing":
            return f"{place} is missing"
        case "value_error":
            cause = error["ctx"]["error"]
            return f"{place} {cause}" if isinstance(cause, BadValue) else f"{place}: {cause}"
        case "model_type":
            return f"{place} must be a [table]"
        case "list_type":
            return f"{place} must be a list, or a [[table]] in double brackets"
        case _:
            return f"{place} is {brief(repr(error['input']))}; {error['msg'].replace('Input', 'it', 1)}"


def _dotted(keys: Keys) -> str:
    """Write the path to a value as `stress[2].spot`, counting from 1."""
    parts = [f"[{key + 1}]" if isinstance(key, int) else f".{brief(key)}" for key in keys if key != SCOPES]
    return "".join(parts).lstrip(".")


def _unknown_key_hint(keys: Sequence[Any]) -> str:
    *parents, key = keys
    if key in Job.model_fields:
        return "; it belongs at the top, above the first [table]"
    known = _section_at(parents).model_fields
    return suggestion(key, known) or f"; the keys here are {', '.join(known)}"


def _section_at(keys: Keys) -> type[Section]:
    """Follow a path of keys down from Job, to the class of the table that it names."""
    if keys[:1] == ["files"]:
        return FileFormat
    if keys[:1] == ["series"]:
        return SeriesNames
    section: type[Section] = Job
    for key in keys:
        if isinstance(key, int):  # a position in a list of tables
            continue
        annotation = section.model_fields[key].annotation
        candidates = (annotation, *get_args(annotation))  # as in Grid, list[Stress] or History | None
        section = next(kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Section))
    return section
