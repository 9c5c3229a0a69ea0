"""Which engine prices which trade. It is decided here alone, from what each engine declares."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pricing.contracts.features import FEATURES
from pricing.contracts.terms import TRADES_IN_CACHE
from pricing.engines import closed_form, first_passage, monte_carlo, pde
from pricing.engines.engine import Engine, TradeKind
from pricing.faults import Fault
from pricing.models.black_scholes import BlackScholes
from pricing.models.registry import MODELS
from pricing.numerics.jit import Flags, Integers

# An engine's code is its place here.
ENGINES = (closed_form.ENGINE, monte_carlo.ENGINE, pde.ENGINE, first_passage.ENGINE)
ENGINE_NAMES = tuple(engine.name for engine in ENGINES)
AUTO = -1
# What a user can ask for.
REQUESTS = {"auto": AUTO} | {name: code for code, name in enumerate(ENGINE_NAMES)}

# `auto` takes the first that can price a trade. Where paths would have to be stepped, the PDE is far quicker.
_PREFERRED = (closed_form.ENGINE, monte_carlo.ENGINE, first_passage.ENGINE, pde.ENGINE)
_PREFERRED_TO_STEPPING = (closed_form.ENGINE, pde.ENGINE, monte_carlo.ENGINE, first_passage.ENGINE)


class Kinds(NamedTuple):
    """A book of any size has few kinds of trade, so each is judged once."""

    distinct: list[TradeKind]
    of_trade: Integers


def kinds_of(terms: np.ndarray, models: Integers) -> Kinds:
    feature_bits = np.zeros(len(terms), np.int64)
    for first in range(0, len(terms), TRADES_IN_CACHE):
        some = slice(first, first + TRADES_IN_CACHE)
        for bit, feature in enumerate(FEATURES.values()):
            feature_bits[some][feature.applies(terms[some])] |= 1 << bit
    keys = feature_bits * len(MODELS) + models
    distinct = np.unique(keys)
    return Kinds([*map(_kind, distinct.tolist())], np.searchsorted(distinct, keys))


@cache
def _kind(key: int) -> TradeKind:
    feature_bits, model = divmod(key, len(MODELS))
    names = (name for bit, name in enumerate(FEATURES) if feature_bits >> bit & 1)
    return TradeKind(MODELS[model], frozenset(names))


def able(terms: np.ndarray, models: Integers) -> Flags:
    """Whether each engine can price each trade, over (engine, trade)."""
    kinds = kinds_of(terms, models)
    by_kind = np.array([[engine.can_price(kind) for kind in kinds.distinct] for engine in ENGINES], bool)
    return by_kind[:, kinds.of_trade]


def choose(terms: np.ndarray, models: Integers, asked: Integers | int = AUTO) -> tuple[Integers, list[Fault]]:
    """Each trade's engine, and the trades that the engine asked for, or any, cannot price."""
    kinds = kinds_of(terms, models)
    chosen = np.zeros(len(terms), np.int64)
    faults = []
    for request in np.unique(asked).tolist():
        for number, kind in enumerate(kinds.distinct):
            rows = (kinds.of_trade == number) & (asked == request)
            engine = _best(kind) if request == AUTO else ENGINES[request]
            chosen[rows] = ENGINES.index(engine)
            if rows.any() and not engine.can_price(kind):
                faults.append(Fault(rows, "engine", _refusal(engine, kind)))
    return chosen, faults


def choose_where_able(terms: np.ndarray, models: Integers, wished: Integers) -> Integers:
    """The engine wished for where it can price the trade, and otherwise that of `auto`."""
    can = able(terms, models)[wished, np.arange(len(terms))]
    return choose(terms, models, np.where(can, wished, AUTO))[0]


def choose_without_simulating(terms: np.ndarray, models: Integers) -> Integers:
    """As `auto`, but with the PDE in place of Monte Carlo where it can: one solve gives every spot."""
    chosen = choose(terms, models)[0]
    return choose_where_able(terms, models, np.where(simulates(chosen), ENGINES.index(pde.ENGINE), chosen))


def needs_one_vol(asked: Integers | int) -> Flags:
    """Whether each request names an engine that is built on a flat vol, and so means the model `flat`."""
    return np.isin(asked, [ENGINES.index(closed_form.ENGINE), ENGINES.index(first_passage.ENGINE)])


def simulates(engines: Integers) -> Flags:
    return np.array([engine.simulates for engine in ENGINES])[engines]


def is_vectorised(engines: Integers) -> Flags:
    return np.array([engine.vectorised for engine in ENGINES])[engines]


def _best(kind: TradeKind) -> Engine:
    """The choice of `auto`. If no engine can price the kind, it is one that cannot."""
    needs_steps = not kind.model.lognormal or kind.features & monte_carlo.STEPPED
    preferred = _PREFERRED_TO_STEPPING if needs_steps else _PREFERRED
    return next((engine for engine in preferred if engine.can_price(kind)), preferred[0])


def _refusal(engine: Engine, kind: TradeKind) -> str:
    best = _best(kind)
    if not best.can_price(kind):
        return f"cannot be found: none prices {_obstacle(ENGINES, kind)}"
    return f"is {engine.name}, which cannot price {_obstacle([engine], kind)}; use {best.name} or auto"


def _obstacle(engines: Sequence[Engine], kind: TradeKind) -> str:
    """Name the fewest of a trade's features, and its model if need be, that these engines cannot price."""
    features = [name for name in FEATURES if name in kind.features]
    for count in range(len(features) + 1):
        for model in (BlackScholes, kind.model):
            for some in combinations(features, count):
                if any(engine.can_price(TradeKind(model, frozenset(some))) for engine in engines):
                    continue
                what = " with ".join(FEATURES[name].description for name in some)
                if not what:
                    return model.description
                return what if model is BlackScholes else f"{what} under {model.description}"
    raise ValueError(f"{kind} can be priced")
