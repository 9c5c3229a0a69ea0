"""What a book is worth under shocks. Only the names listed here are public."""

from typing import TYPE_CHECKING, Any

from scenarios.errors import InputError, RunError

if TYPE_CHECKING:
    from scenarios.cube.reader import open_cube

__all__ = ["InputError", "RunError", "open_cube"]


def __getattr__(name: str) -> Any:
    """Load NumPy and zarr only when they are needed, which keeps the command line quick to start."""
    if name == "open_cube":
        from scenarios.cube.reader import open_cube

        return open_cube
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
