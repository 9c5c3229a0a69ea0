"""The closed-form engine: Black–Scholes formulas, with exact Greeks."""

from collections.abc import Iterable

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.closed_form import cost
from pricing.engines.engine import BARRIERS, HEDGES, Coverage, Engine, Tolerances, Values
from pricing.engines.settings import MonteCarlo
from pricing.models.black_scholes import BlackScholes
from pricing.models.model import Model


def _value(terms: np.ndarray, cells: Cells, models: Iterable[Model], settings: MonteCarlo) -> Values:
    from pricing.engines.closed_form.pricer import value

    return Values(value(terms, cells))


KERNEL = "pricing.engines.closed_form.pricer:_value"

ENGINE = Engine(
    name="closed_form",
    covers=(
        Coverage({BlackScholes}, BARRIERS | {"lookback", "observed_at_expiry", "no_longer_watched"}),
        HEDGES,
    ),
    value=_value,
    kernels=lambda kind: [KERNEL],
    cost=cost.seconds,
    tolerances=Tolerances(price=1e-9, first_order=1e-7, second_order=1e-6),
    vectorised=True,
)
