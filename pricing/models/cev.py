"""Constant elasticity of variance: σ = vol × (S / S₀)^(β − 1), with S₀ the unshocked spot."""

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.models.coefficients import Axes
from pricing.models.model import Coefficients, Model
from pricing.numerics.jit import Floats

_LARGEST_FACTOR = 1e6  # of the vol, which grows without bound as the spot nears 0


class Cev(Model):
    name = "cev"
    description = "a CEV underlying (cev_beta)"

    @property
    def beta(self) -> float:
        return self.underlying.cev_beta

    def vol_at(self, cells: Cells, spot: Floats | float) -> Floats:
        return cells.vol * (spot / cells.unshocked_spot) ** (self.beta - 1)

    def dynamics(self, cells: Cells) -> list[Floats]:
        return [*super().dynamics(cells), cells.unshocked_spot]

    def markets(self, cells: Cells) -> np.ndarray:
        markets = super().markets(cells)
        markets["log_fit_spot"] = np.log(cells.unshocked_spot)
        return markets

    def rescale(self, markets: np.ndarray, log_factor: Floats, *, has_dividends: bool) -> None:
        super().rescale(markets, log_factor, has_dividends=has_dividends)
        markets["log_fit_spot"] += log_factor

    def coefficients(self, axes: Axes) -> Coefficients:
        log_spots = np.reshape(axes.log_unit, (-1, 1, 1)) + axes.x

        def variances(markets: np.ndarray) -> Floats:
            market = markets[:, None]
            log_factor = (self.beta - 1) * (log_spots - market["log_fit_spot"])
            return market["added"] ** 2 * np.exp(2 * np.minimum(log_factor, np.log(_LARGEST_FACTOR)))

        return Coefficients(self.spans(axes), variances)
