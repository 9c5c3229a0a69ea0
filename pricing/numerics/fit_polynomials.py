"""Writes polynomials.py. Run `python -m pricing.numerics.fit_polynomials`; it needs mpmath."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mpmath as mp

mp.mp.dps = 50


def exponential(x: mp.mpf) -> mp.mpf:
    return mp.exp(x)


def atanh_ratio(square: mp.mpf) -> mp.mpf:
    return 2 * mp.atanh(mp.sqrt(square)) / mp.sqrt(square)


def quantile_ratio(t: mp.mpf) -> mp.mpf:
    y = mp.sqrt(1 - mp.exp(2 - (t + 3) ** 2))
    return mp.sqrt(2) * mp.erfinv(y) / y


def log1p_ratio(f: mp.mpf) -> mp.mpf:
    return mp.log1p(f) / f


def sine_ratio(square: mp.mpf) -> mp.mpf:
    return mp.pi / 2 * mp.sinc(mp.pi / 2 * mp.sqrt(square))


def cosine(square: mp.mpf) -> mp.mpf:
    return mp.cos(mp.pi / 2 * mp.sqrt(square))


class Target(NamedTuple):
    function: Callable[[mp.mpf], mp.mpf]
    meaning: str
    interval: tuple[float, float]
    degree: int
    single_precision: bool = False


TARGETS = [
    Target(exponential, "e^x", (-0.3466, 0.3466), 11),
    Target(atanh_ratio, "2 atanh(s) / s, where x = s²", (0, 0.02944), 7),
    Target(log1p_ratio, "ln(1 + x) / x", (-0.2929, 0.4143), 7, single_precision=True),
    Target(sine_ratio, "sin(πy/2) / y, where x = y²", (0, 1), 4, single_precision=True),
    Target(cosine, "cos(πy/2), where x = y²", (0, 1), 4, single_precision=True),
    Target(
        quantile_ratio, "N⁻¹((1 + y) / 2) / y, where x = √(2 − ln(1 − y²)) − 3", (-1.58578, 1.9), 13, True
    ),
]

HEADER = """\"\"\"Approximations, written by fit_polynomials.py.

They are spelled out because LLVM will not vectorise around a loop over coefficients. Summing two
polynomials side by side halves the chain of dependent operations.
\"\"\"

from numpy import float32

from pricing.numerics.jit import inline
"""


def horner(name: str, lowest_first: list[mp.mpf], variable: str, form: str) -> list[str]:
    """The statements that evaluate a polynomial by Horner's rule, with coefficients printed in `form`."""
    highest, *rest = (form.format(float(c)) for c in reversed(lowest_first))
    return [f"{name} = {highest}"] + [
        f"{name} = {name} * {variable} + {c}".replace("+ -", "- ") for c in rest
    ]


def definition(name: str, kind: str, lines: list[str]) -> str:
    return f"\n\n@inline\ndef {name}(x: {kind}) -> {kind}:\n" + "".join(f"    {line}\n" for line in lines)


def source(target: Target) -> str:
    """The code of one Chebyshev fit, as its even part plus its odd part."""
    fitted, error = mp.chebyfit(target.function, target.interval, target.degree + 1, error=True, asc=True)
    kind, form = ("float32", "float32({:.9g})") if target.single_precision else ("float", "{!r}")
    lines = [f'"""{target.meaning}. Error {float(error):.0e}."""', "square = x * x"]
    lines += horner("even", fitted[0::2], "square", form) + horner("odd", fitted[1::2], "square", form)
    return definition(target.function.__name__, kind, [*lines, "return even + odd * x"])


def mills_source(degree: int = 9) -> str:
    """The code of Mills' ratio as a ratio of polynomials.

    It is fitted by least squares on the relative error. Each round weights by the last one's denominator.
    """
    # Chebyshev nodes t in (−1, 0.86), which y = 4(1 + t) / (1 − t) spreads over (0, 53).
    nodes = (0.93 * mp.cos(mp.pi * (k + 0.5) / 150) - 0.07 for k in range(150))
    points = [(y, mp.ncdf(-y) / mp.npdf(y)) for y in (4 * (1 + t) / (1 - t) for t in nodes)]
    powers = range(degree + 1)
    bottom = [mp.binomial(degree + 1, k) for k in range(degree + 2)]
    for _ in range(5):
        rows = [
            [
                entry / mp.polyval(bottom, y, asc=True)
                for entry in [y**k / f for k in powers] + [-(y**k) for k in powers]
            ]
            for y, f in points
        ]
        right = [y ** (degree + 1) / mp.polyval(bottom, y, asc=True) for y, _ in points]
        solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(right)))
        top, bottom = solution[: degree + 1], [*solution[degree + 1 :], 1]
    error = max(
        abs(mp.polyval(top, y, asc=True) / mp.polyval(bottom, y, asc=True) / f - 1) for y, f in points
    )
    lines = [f'"""Mills\' ratio N(−x) / n(x), for x ≥ 0. Relative error {float(error):.0e} up to x = 50."""']
    lines += horner("top", top, "x", "{!r}") + horner("bottom", bottom, "x", "{!r}")
    return definition("mills", "float", [*lines, "return top / bottom"])


def main() -> None:
    text = HEADER + "".join(source(target) for target in TARGETS) + mills_source()
    Path(__file__).with_name("polynomials.py").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
