"""A value that carries its exact derivatives in log-spot x, vol, rate and dividend yield."""

from typing import NamedTuple

from pricing.numerics.jit import inline


class Jet(NamedTuple):
    value: float
    x: float
    xx: float
    vol: float
    x_vol: float
    vol_vol: float
    rate: float
    dividend: float


@inline
def plus(f: Jet, weight: float, g: Jet) -> Jet:
    """f + weight × g."""
    return Jet(
        f.value + weight * g.value,
        f.x + weight * g.x,
        f.xx + weight * g.xx,
        f.vol + weight * g.vol,
        f.x_vol + weight * g.x_vol,
        f.vol_vol + weight * g.vol_vol,
        f.rate + weight * g.rate,
        f.dividend + weight * g.dividend,
    )


@inline
def constant(value: float) -> Jet:
    return Jet(value, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def scaled(weight: float, f: Jet) -> Jet:
    return plus(constant(0.0), weight, f)


@inline
def times(f: Jet, g: Jet) -> Jet:
    return Jet(
        f.value * g.value,
        f.x * g.value + f.value * g.x,
        f.xx * g.value + 2.0 * f.x * g.x + f.value * g.xx,
        f.vol * g.value + f.value * g.vol,
        f.x_vol * g.value + f.x * g.vol + f.vol * g.x + f.value * g.x_vol,
        f.vol_vol * g.value + 2.0 * f.vol * g.vol + f.value * g.vol_vol,
        f.rate * g.value + f.value * g.rate,
        f.dividend * g.value + f.value * g.dividend,
    )


class Partials(NamedTuple):
    """A function of two arguments, a and b, with its derivatives at one point."""

    value: float
    a: float
    b: float
    aa: float
    ab: float
    bb: float


@inline
def chain(f: Partials, a: Jet, b: Jet) -> Jet:
    """The chain rule for f(a, b)."""
    a_by_x, b_by_x = f.aa * a.x + f.ab * b.x, f.ab * a.x + f.bb * b.x
    a_by_vol, b_by_vol = f.aa * a.vol + f.ab * b.vol, f.ab * a.vol + f.bb * b.vol
    return Jet(
        f.value,
        f.a * a.x + f.b * b.x,
        f.a * a.xx + f.b * b.xx + a_by_x * a.x + b_by_x * b.x,
        f.a * a.vol + f.b * b.vol,
        f.a * a.x_vol + f.b * b.x_vol + a_by_x * a.vol + b_by_x * b.vol,
        f.a * a.vol_vol + f.b * b.vol_vol + a_by_vol * a.vol + b_by_vol * b.vol,
        f.a * a.rate + f.b * b.rate,
        f.a * a.dividend + f.b * b.dividend,
    )


@inline
def term(a: Jet, d: Jet, value: float, gaussian: float) -> Jet:
    """The jet of e^a N(d), given its value and gaussian = e^a n(d)."""
    return chain(Partials(value, value, gaussian, value, gaussian, -d.value * gaussian), a, d)


@inline
def relative_exp(a: Jet) -> Jet:
    """The jet of e^a over its own value, for products whose other factor already holds that value."""
    return Jet(
        1.0,
        a.x,
        a.xx + a.x * a.x,
        a.vol,
        a.x_vol + a.x * a.vol,
        a.vol_vol + a.vol * a.vol,
        a.rate,
        a.dividend,
    )


@inline
def per_deviation(f: Jet, per_vol: float, k: float) -> Jet:
    """k × f, for a factor k such as 1 / σ√T that is inversely proportional to vol."""
    value, x = k * f.value, k * f.x
    by_vol = k * f.vol - value * per_vol
    return Jet(
        value,
        x,
        k * f.xx,
        by_vol,
        k * f.x_vol - x * per_vol,
        k * f.vol_vol - 2.0 * by_vol * per_vol,
        k * f.rate,
        k * f.dividend,
    )
