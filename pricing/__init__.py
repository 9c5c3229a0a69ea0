"""What one contract is worth. Only the names listed here, and those of `pricing.laws`, are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pricing.api import (
        Contract,
        Curve,
        Measures,
        MonteCarlo,
        PricingError,
        Surface,
        Valuation,
        price,
        price_payoff,
    )

__all__ = [
    "Contract",
    "Curve",
    "Measures",
    "MonteCarlo",
    "PricingError",
    "Surface",
    "Valuation",
    "price",
    "price_payoff",
]


def __getattr__(name: str) -> Any:
    """Loads NumPy and Numba only when they are needed, which keeps `--help` instant."""
    if name in __all__:
        return getattr(importlib.import_module("pricing.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
