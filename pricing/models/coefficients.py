"""The records by which a model gives a numerical engine its rates and vols, for many markets at once."""

from typing import NamedTuple

import numpy as np

from pricing.market.curves.forward import Forward
from pricing.numerics.jit import Floats
from pricing.risk_factors import UNMOVED, Kind, Moves

# Markets that agree in these read the surface alike, so it is tabulated once for them.
SURFACE_FIELDS = (
    "shape",  # its row in Axes: 0, unless its move differs by tenor, moves a quote or lets time pass
    "slide",  # how far the surface has moved along the log of the strike
    # A vol shock that reaches the floor is not linear, so it is made in the table.
    "table_factor",
    "table_added",
    "log_scale",  # multiplies the cash dividends, where the whole market has been rescaled
)
# Those that also agree in these have one solution.
SOLUTION_FIELDS = (
    *SURFACE_FIELDS,
    "log_fit_spot",  # the spot to which σ is fitted
    # Each implied vol is `factor` times the surface's, plus `added`. With no surface, that is the whole vol.
    "factor",
    "added",
    "added_after_hit",  # what a knocked-in option has on top of that
    "rate",  # added to the curve
    "dividend",
)
MARKET = np.dtype([(name, "f8") for name in (*SOLUTION_FIELDS, "spot", "unbumped_spot")])

# A span of time with one set of coefficients. Times are counted from when a scenario's days have passed.
SPAN = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("elapsed", "f8"),  # from today to that origin
        ("rate", "f8"),
        ("dividend", "f8"),
        ("log_growth", "f8"),  # of the forward, from the origin to the span's middle
        ("log_unit_at_start", "f8"),  # as in Axes. The `dividend` and the `log_growth` allow for it
        ("log_unit_at_end", "f8"),
        # Cash dividends, as in smoothed_dividends.py.
        ("gap", "f8"),  # the stock that smooths its dividends, less the real one
        ("cash_a_year", "f8"),  # that the former pays
        ("paid", "f8"),  # by the real one so far, discounted to the origin at the carry
        # The mean and the variance of those payments' times. They say how `paid` changes with the carry.
        ("mean_time", "f8"),
        ("time_variance", "f8"),
    ]
)


class Axes(NamedTuple):
    """Where an engine wants a model's coefficients: at these log-spots, along a row of times for each shape."""

    x: Floats
    edges: Floats  # over (shape, edge), counted from when the shape's time has passed
    elapsed: Floats  # by shape: that time, from today
    shapes: Moves = UNMOVED  # one for each row, or one for all
    # By span: the log of the unit that the spot is measured in. A unit that grows takes drift out of the equation.
    log_unit_at_start: Floats | float = 0.0
    log_unit_at_end: Floats | float = 0.0

    @property
    def log_unit(self) -> Floats | float:
        """The log of the unit in the middle of each span."""
        return (self.log_unit_at_start + self.log_unit_at_end) / 2

    @property
    def from_today(self) -> Floats:
        return self.elapsed[:, None] + self.edges


def zero_rates(curves: Forward, shapes: Moves, from_today: Floats) -> tuple[Floats, Floats]:
    """The moved zero rates and dividend yields. They and `from_today` are over (shape, time)."""
    rates = curves.rates.zero(from_today) + shapes.by_tenor(Kind.RATE, from_today)
    return rates, curves.dividends.zero(from_today) + shapes.by_tenor(Kind.DIVIDEND, from_today)


def unit_growth(spans: np.ndarray) -> Floats:
    """How much the log of the spot's unit grows over each span."""
    return spans["log_unit_at_end"] - spans["log_unit_at_start"]


def plain_spans(curves: Forward, axes: Axes) -> np.ndarray:
    """SPAN records over (shape, span), with no cash dividends. Each date keeps its zero rates as time passes."""
    edges = axes.edges
    rates, dividends = zero_rates(curves, axes.shapes, axes.from_today)
    interest = rates * edges
    yields = dividends * edges
    growth = interest - yields
    starts, ends = edges[:, :-1], edges[:, 1:]
    spans = np.zeros(starts.shape, SPAN)
    spans["start"], spans["end"], spans["elapsed"] = starts, ends, axes.elapsed[:, None]
    spans["rate"] = (interest[:, 1:] - interest[:, :-1]) / (ends - starts)
    spans["log_unit_at_start"], spans["log_unit_at_end"] = axes.log_unit_at_start, axes.log_unit_at_end
    spans["dividend"] = (yields[:, 1:] - yields[:, :-1] + unit_growth(spans)) / (ends - starts)
    spans["log_growth"] = (growth[:, :-1] + growth[:, 1:]) / 2 - axes.log_unit
    return spans
