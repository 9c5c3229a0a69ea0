"""From a path or a URL to the store that it names."""

import os
import re
from pathlib import Path

from scenarios.cube.stores.folder import Folder
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError


def locate(where: str | os.PathLike[str]) -> Location:
    """The store for a path or an s3:// URL. Nothing is opened yet."""
    text = os.fspath(where).removeprefix("file://")
    if "://" not in text:
        return Folder(str(Path(text).expanduser().resolve()))
    if re.search(r"://.*@|\?.*=", text):  # the URL is not repeated: it may hold a secret
        raise InputError(
            "a cube's URL must not hold credentials or options; set AWS_PROFILE or the other AWS_ variables"
        )
    if not re.fullmatch(r"s3://[^/]+/[^/].*", text):
        raise InputError(f"{text} is neither a path nor of the form s3://bucket/name.zarr")
    try:
        from scenarios.cube.stores.s3 import Bucket
    except ImportError:
        raise InputError("cubes on S3 need the s3 extra: pip install '.[s3]'") from None
    return Bucket(text.rstrip("/"))
