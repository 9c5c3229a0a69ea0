"""Curves, vol surfaces and holidays: what each trade reads of them, and the models that they make."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pricing.contracts import schedule
from pricing.engines.context import Context
from pricing.engines.monte_carlo.settings import MonteCarlo
from pricing.market.curve import Curve
from pricing.market.surface import Smile, Surface
from pricing.models.local_vol import LocalVol
from pricing.numerics.jit import Floats, Integers

MODELS = ("flat", "local_vol")
# Sorted tables. A curve's `quote` is rate or dividend; a holiday with no underlying is everyone's.
COLUMNS = {
    "curves": ["underlying", "quote", "years", "zero"],
    "surfaces": ["underlying", "years", "strike", "vol"],
    "holidays": ["underlying", "day"],
}


def _empty(name: str) -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS[name])


@dataclass(frozen=True)
class Structures:
    curves: pd.DataFrame = field(default_factory=partial(_empty, "curves"))
    surfaces: pd.DataFrame = field(default_factory=partial(_empty, "surfaces"))
    holidays: pd.DataFrame = field(default_factory=partial(_empty, "holidays"))

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return ((name, getattr(self, name)) for name in COLUMNS if len(getattr(self, name)))

    @cached_property
    def curve_of(self) -> dict[tuple[str, str], Curve]:
        years, zeros = (self.curves[name].to_numpy() for name in ("years", "zero"))
        rows = self.curves.groupby(["underlying", "quote"]).indices
        return {key: Curve(years[at], zeros[at]) for key, at in rows.items()}

    @cached_property
    def surface_of(self) -> dict[str, Surface]:
        strikes, vols = (self.surfaces[name].to_numpy() for name in ("strike", "vol"))
        smiles: dict[str, list[Smile]] = {}
        for (name, years), at in sorted(self.surfaces.groupby(["underlying", "years"]).indices.items()):
            smiles.setdefault(name, []).append(Smile(years, strikes[at], vols[at]))
        return {name: Surface(tuple(found)) for name, found in smiles.items()}

    @cached_property
    def _calendars(self) -> pd.Index:
        return pd.Index(sorted(set(self.holidays["underlying"]) | {""}))

    @cached_property
    def holiday_keys(self) -> Integers:
        calendar, day = (
            self._calendars.get_indexer(self.holidays["underlying"]),
            self.holidays["day"].to_numpy(int),
        )
        everyones = schedule.holiday_keys(np.arange(len(self._calendars))[:, None], day[calendar == 0])
        return np.union1d(everyones, schedule.holiday_keys(calendar, day))

    def codes(self, underlyings: pd.Series, local: np.ndarray) -> dict[str, np.ndarray]:
        """Each trade's surface and calendar, as its terms number them."""
        at, names = pd.factorize(underlyings)
        surface = pd.Index(list(self.surface_of)).get_indexer(names) + 1
        return {
            "surface": surface[at] * local,
            "calendar": self._calendars.get_indexer(names).clip(min=0)[at],
        }

    def local_vol(self, name: str, rate: float = 0.0, dividend: float = 0.0) -> LocalVol:
        """The engines move a curve to each cell's own zero rate, so for them any flat curve will do."""
        flat = {"rate": rate, "dividend": dividend}
        return LocalVol(
            self.surface_of[name], *(self.curve_of.get((name, k), Curve.flat(v)) for k, v in flat.items())
        )

    def context(self, settings: MonteCarlo) -> Context:
        surfaces = {code: self.local_vol(name) for code, name in enumerate(self.surface_of, 1)}
        return Context(settings, self.holiday_keys, surfaces)

    def read_into(self, holdings: np.ndarray, terms: np.ndarray, rows_of: dict[str, Integers]) -> None:
        """Zero rates to each trade's expiry, and the vol at its expiry and strike."""
        for name, at in rows_of.items():
            for quote in ("rate", "dividend"):
                if curve := self.curve_of.get((name, quote)):
                    holdings[quote][at] = curve.zero(terms["years"][at])
            if surface := self.surface_of.get(name):
                holdings["vol"][at] = surface.read(
                    terms["years"][at], _strikes(terms[at], holdings["spot"][at])
                )


def _strikes(terms: np.ndarray, spot: Floats) -> Floats:
    """A touch has its nearer barrier for a strike, and a floating lookback its extreme."""
    nearer = np.where(spot / terms["upper"] > terms["lower"] / spot, terms["upper"], terms["lower"])
    side, running = (
        terms["extreme_side"],
        np.where(terms["running_extreme"] > 0, terms["running_extreme"], spot),
    )
    extreme = np.where(terms["observed_today"] & (side * (spot - running) > 0), spot, running)
    return np.select([terms["floating"], terms["direction"] == 0], [extreme, nearer], terms["strike"])
