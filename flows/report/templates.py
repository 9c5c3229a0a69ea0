"""The page's templates, and the filters that they use. Everything that a user wrote is escaped there."""

import math
from contextlib import suppress
from importlib.resources import files
from typing import Any

import jinja2
from jinja2.bccache import Bucket

from flows import headline
from pricing.numerics.kernel_cache import cache_folder
from scenarios.shocks import wording
from scenarios.text import brief, counted


class _Compiled(jinja2.FileSystemBytecodeCache):
    """Compiling the templates is a tenth of a small job. Trouble with the cache costs only that."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _chance(value: float) -> str:
    """Format a probability, so that a small one does not round to 0.0%."""
    if math.isnan(value):
        return "n/a"
    return "<0.1%" if 0 < value < 0.0005 else f"{value:.1%}"


def _read_template(name: str) -> str:
    return files(__package__).joinpath("page", name).read_text(encoding="utf-8")


def environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read_template),
        bytecode_cache=_Compiled(str(cache_folder()), f"%s-{jinja2.__version__}.template"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    filters: dict[str, Any] = {
        "brief": brief,
        "cell_name": wording.cell_name,
        "chance": _chance,
        "counted": counted,
        "incomplete_in": headline.incomplete_in,
        "lacks": headline.lacks,
        "limit_counts": headline.limit_counts,
        "money": headline.money,
        "percent": wording.percent,
        "signed": lambda value: headline.money(value, signed=True),
        "skips": headline.skips,
        "usage": headline.usage,
        "verdict": headline.backtest_verdict,
    }
    environment.filters |= filters
    return environment
