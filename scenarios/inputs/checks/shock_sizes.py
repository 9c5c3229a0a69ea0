"""Shocks so large that they were more likely meant in per cent."""

from collections.abc import Iterator, Sequence

from scenarios.input_warnings import WarningKind
from scenarios.inputs.checks.findings import Finding
from scenarios.job.settings import Grid, Moves, Stress
from scenarios.text import brief

_LARGE = {"spot": 2.0, "vol": 1.0, "rate": 0.2, "dividend": 0.2, "dividend_shock": 0.2}
_LARGE |= {"skew": 0.2, "skew_shock": 0.2}


def of_grid(grid: Grid, job: str) -> Iterator[Finding]:
    for name in ("spot", "vol", "rate"):
        shock = max(getattr(grid, name), key=abs)
        if _is_large(name, shock, grid.vol_shift):
            yield Finding(WarningKind.PERCENT, "grid", f"{job}: grid.{name} {_doubt(shock)}")


def of_stresses(stresses: Sequence[Stress], file: str) -> Iterator[Finding]:
    for stress in stresses:
        parts: list[Moves] = [stress, *stress.override]
        shocks = (
            (name, shock)
            for moves in parts
            for name, move in moves.model_dump(include=set(_LARGE)).items()
            for shock in (move.values() if isinstance(move, dict) else [move])
            if isinstance(shock, float) and _is_large(name, shock, moves.vol_shift or stress.vol_shift)
        )
        if found := next(shocks, None):
            name, shock = found
            yield Finding(
                WarningKind.PERCENT,
                stress.name,
                f"{file}: in the stress {brief(stress.name)}, {name} {_doubt(shock)}",
            )


def _is_large(name: str, shock: float, vol_shift: str | None) -> bool:
    return abs(shock) >= _LARGE[name] and not (name == "vol" and vol_shift == "relative")


def _doubt(shock: float) -> str:
    return f'moves by {100 * shock:g}%; if {shock:g}% was meant, write "{shock:g}%"'
