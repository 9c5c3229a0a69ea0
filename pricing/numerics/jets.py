"""Jets: values that carry their exact derivatives, so that a formula gives its Greeks with its price.

Jets add, subtract and multiply as numbers do, in kernels too. A float multiplies a jet from the left.
"""

import operator
from typing import NamedTuple

from pricing.numerics.jit import inline, inline_operator


class Jet(NamedTuple):
    """A value, then its derivatives, each named for its variables. x is the log of the spot."""

    value: float
    x: float
    xx: float
    vol: float
    x_vol: float
    vol_vol: float
    rate: float
    dividend: float

    def __add__(f, g: "Jet") -> "Jet":  # type: ignore[override]
        return Jet(
            value=f.value + g.value,
            x=f.x + g.x,
            xx=f.xx + g.xx,
            vol=f.vol + g.vol,
            x_vol=f.x_vol + g.x_vol,
            vol_vol=f.vol_vol + g.vol_vol,
            rate=f.rate + g.rate,
            dividend=f.dividend + g.dividend,
        )

    def __sub__(f, g: "Jet") -> "Jet":
        return f + -1.0 * g

    def __mul__(f, g: "Jet") -> "Jet":  # type: ignore[override]
        return Jet(
            value=f.value * g.value,
            x=f.x * g.value + f.value * g.x,
            xx=f.xx * g.value + 2.0 * f.x * g.x + f.value * g.xx,
            vol=f.vol * g.value + f.value * g.vol,
            x_vol=f.x_vol * g.value + f.x * g.vol + f.vol * g.x + f.value * g.x_vol,
            vol_vol=f.vol_vol * g.value + 2.0 * f.vol * g.vol + f.value * g.vol_vol,
            rate=f.rate * g.value + f.value * g.rate,
            dividend=f.dividend * g.value + f.value * g.dividend,
        )

    def __rmul__(f, factor: float) -> "Jet":  # type: ignore[override]
        return _scaled(factor, f)


def _scaled(factor: float, f: Jet) -> Jet:
    return Jet(
        value=factor * f.value,
        x=factor * f.x,
        xx=factor * f.xx,
        vol=factor * f.vol,
        x_vol=factor * f.x_vol,
        vol_vol=factor * f.vol_vol,
        rate=factor * f.rate,
        dividend=factor * f.dividend,
    )


inline_operator(operator.add, Jet, Jet, Jet.__add__)
inline_operator(operator.sub, Jet, Jet, Jet.__sub__)
inline_operator(operator.mul, Jet, Jet, Jet.__mul__)
inline_operator(operator.mul, float, Jet, _scaled)


@inline
def jet(
    value: float,
    x: float = 0.0,
    xx: float = 0.0,
    vol: float = 0.0,
    x_vol: float = 0.0,
    vol_vol: float = 0.0,
    rate: float = 0.0,
    dividend: float = 0.0,
) -> Jet:
    """A jet whose derivatives are 0 unless named: rT is `jet(rate * years, rate=years)`."""
    return Jet(value, x, xx, vol, x_vol, vol_vol, rate, dividend)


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
    """The jet of f(a, b), by the chain rule."""
    f_a_by_x = f.aa * a.x + f.ab * b.x
    f_b_by_x = f.ab * a.x + f.bb * b.x
    f_a_by_vol = f.aa * a.vol + f.ab * b.vol
    f_b_by_vol = f.ab * a.vol + f.bb * b.vol
    return Jet(
        value=f.value,
        x=f.a * a.x + f.b * b.x,
        xx=f.a * a.xx + f.b * b.xx + f_a_by_x * a.x + f_b_by_x * b.x,
        vol=f.a * a.vol + f.b * b.vol,
        x_vol=f.a * a.x_vol + f.b * b.x_vol + f_a_by_x * a.vol + f_b_by_x * b.vol,
        vol_vol=f.a * a.vol_vol + f.b * b.vol_vol + f_a_by_vol * a.vol + f_b_by_vol * b.vol,
        rate=f.a * a.rate + f.b * b.rate,
        dividend=f.a * a.dividend + f.b * b.dividend,
    )


@inline
def exp_times_cdf(a: Jet, d: Jet, value: float, gaussian: float) -> Jet:
    """The jet of e^a N(d), given its value and gaussian = e^a n(d)."""
    partials = Partials(value=value, a=value, b=gaussian, aa=value, ab=gaussian, bb=-d.value * gaussian)
    return chain(partials, a, d)


@inline
def relative_exp(a: Jet) -> Jet:
    """The jet of e^a over its own value, for products whose other factor already holds that value."""
    return Jet(
        value=1.0,
        x=a.x,
        xx=a.xx + a.x * a.x,
        vol=a.vol,
        x_vol=a.x_vol + a.x * a.vol,
        vol_vol=a.vol_vol + a.vol * a.vol,
        rate=a.rate,
        dividend=a.dividend,
    )


@inline
def over_deviation(f: Jet, per_deviation: float, per_vol: float) -> Jet:
    """The jet of f / σ√T, given 1 / σ√T and 1 / σ. A sign on per_deviation carries through."""
    value = per_deviation * f.value
    by_x = per_deviation * f.x
    by_vol = per_deviation * f.vol - value * per_vol
    return Jet(
        value=value,
        x=by_x,
        xx=per_deviation * f.xx,
        vol=by_vol,
        x_vol=per_deviation * f.x_vol - by_x * per_vol,
        vol_vol=per_deviation * f.vol_vol - 2.0 * by_vol * per_vol,
        rate=per_deviation * f.rate,
        dividend=per_deviation * f.dividend,
    )
