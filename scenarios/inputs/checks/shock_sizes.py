"""Shocks so large that they were more likely meant in per cent."""

from collections.abc import Iterator, Sequence

from scenarios.input_warnings import WarningKind
from scenarios.inputs.checks.findings import Finding
from scenarios.job.settings import Grid, Moves, Stress
from scenarios.text import brief

# The size from which each shock is warned of.
_LARGE = {
    "spot": 2.0,
    "vol": 1.0,
    "rate": 0.2,
    "dividend": 0.2,
    "dividend_shock": 0.2,
    "skew": 0.2,
    "skew_shock": 0.2,
}


def of_grid(grid: Grid, job_name: str) -> Iterator[Finding]:
    for name in ("spot", "vol", "rate"):
        shock = max(getattr(grid, name), key=abs)
        if _is_large(name, shock, grid.vol_shift):
            yield Finding(WarningKind.PERCENT, "grid", f"{job_name}: grid.{name} {_doubt(shock)}")


def of_ladder(points: Sequence[float], job_name: str) -> Iterator[Finding]:
    shock = max(points, key=abs, default=0.0)
    if _is_large("spot", shock, vol_shift=None):
        yield Finding(WarningKind.PERCENT, "currency_ladder", f"{job_name}: currency_ladder {_doubt(shock)}")


def of_stresses(stresses: Sequence[Stress], file_name: str) -> Iterator[Finding]:
    """At most one finding for each stress."""
    for stress in stresses:
        if first := next(_large_shocks(stress), None):
            name, shock = first
            text = f"{file_name}: in the stress {brief(stress.name)}, {name} {_doubt(shock)}"
            yield Finding(WarningKind.PERCENT, stress.name, text)


def _large_shocks(stress: Stress) -> Iterator[tuple[str, float]]:
    """The name and size of each, in the stress itself and in its overrides."""
    sections: list[Moves] = [stress, *stress.override]
    for section in sections:
        vol_shift = section.vol_shift or stress.vol_shift
        for name, move in section.model_dump(include=set(_LARGE)).items():
            by_tenor = move.values() if isinstance(move, dict) else [move]
            for shock in by_tenor:
                if isinstance(shock, float) and _is_large(name, shock, vol_shift):
                    yield name, shock


def _is_large(name: str, shock: float, vol_shift: str | None) -> bool:
    """A relative shock may well double a vol."""
    return abs(shock) >= _LARGE[name] and not (name == "vol" and vol_shift == "relative")


def _doubt(shock: float) -> str:
    return f'moves by {100 * shock:g}%; if {shock:g}% was meant, write "{shock:g}%"'
