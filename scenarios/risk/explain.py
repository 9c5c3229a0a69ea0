"""Why a book's value changed between two cubes: one change at a time, each priced in full."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle, schedule
from pricing.engines import registry as engines
from pricing.market.quotes import Markets
from pricing.measures import PRICE
from pricing.numerics.jit import Floats
from scenarios.cube.reader import Cube
from scenarios.cube.stored import TERM_COLUMNS, Stored, engines_for, read_stored, terms_on
from scenarios.errors import InputError
from scenarios.inputs.book import QUOTES, unshocked
from scenarios.structures import Structures

CAUSES = {
    "new": "New trades",
    "removed": "Removed trades",
    "amended": "Amended trades",
    "matured": "Matured trades",
    "barrier": "Barrier events",
    "time": "Time",
    "spot": "Spot",
    "vol": "Vol",
    "rate": "Rates and dividends",
    "fx": "FX",
    "method": "Model, engine or settings",
    "unvalued": "No value in one cube",
}
_HISTORY = ("knocked", "running_extreme")  # these change with the market, not by amendment
_AGREED = [name for name in (*TERM_COLUMNS, "quantity") if name not in _HISTORY]
_TRADES_AT_ONCE = 2**16


class Explanation(NamedTuple):
    """Both by trade. `steps` has old_value, the CAUSES and new_value; `greeks` has time, spot, vol and rate."""

    steps: pd.DataFrame
    greeks: pd.DataFrame


def explain(old_cube: Cube, new_cube: Cube) -> Explanation:
    currencies = [cube.require_complete().attrs["currency"] for cube in (old_cube, new_cube)]
    if all(currencies) and currencies[0] != currencies[1]:
        raise InputError(
            f"the old cube's totals are in {currencies[0]}, but the new one's are in {currencies[1]}"
        )
    old, new = read_stored(old_cube), read_stored(new_cube)
    if new.day < old.day:
        raise InputError(f"{new_cube.location} is from before {old_cube.location}; give the older cube first")

    ids = old.trades.index.union(new.trades.index)
    before, after = (stored.trades.reindex(ids) for stored in (old, new))
    expired = before["expiry"].between("0", new_cube.attrs["as_of"])
    whole_change_is = {
        "unvalued": pd.concat([before["status"], after["status"]], axis=1)
        .isin(["rejected", "failed"])
        .any(axis=1),
        "new": before["status"].isna(),
        "matured": (after["status"] == "matured") | (after["status"].isna() & expired),
        "removed": after["status"].isna(),
        "amended": (before["status"] == "matured") | (before["underlying"] != after["underlying"]),
    }
    cause = np.select(list(whole_change_is.values()), list(whole_change_is), "")
    change = after["value"].fillna(0.0) - before["value"].fillna(0.0)
    steps = pd.DataFrame({name: change.where(cause == name, 0.0) for name in CAUSES})

    carried = ids[cause == ""]
    for first in range(0, len(carried), _TRADES_AT_ONCE):
        some = carried[first : first + _TRADES_AT_ONCE]
        found = _step_by_step(*(stored._replace(trades=stored.trades.loc[some]) for stored in (old, new)))
        steps.loc[some, list(found)] = np.column_stack(list(found.values()))
    steps = steps.assign(old_value=before["value"], new_value=after["value"])
    quiet = carried[steps.loc[carried, "barrier"] == 0]
    greeks = _by_greeks(
        old.trades.loc[quiet], new.trades.loc[quiet], (new.day - old.day) / schedule.DAYS_A_YEAR
    )
    return Explanation(steps[["old_value", *CAUSES, "new_value"]], greeks)


def _markets(trades: pd.DataFrame) -> Markets:
    return unshocked(trades[list(QUOTES)].to_records(index=False))


def _step_by_step(old: Stored, new: Stored) -> dict[str, Floats]:
    before, after = old.trades, new.trades
    then, now = _markets(before), _markets(after)
    weight = (after["quantity"] * before["fx"]).to_numpy()
    first_terms, last_terms = (terms_on(cube.day, cube.trades, cube.structures) for cube in (old, new))
    was, is_now = (lifecycle.advance(*both).state[:, 0] for both in ((first_terms, then), (last_terms, now)))
    # A trade that touches at the new spot is touched from its barrier step on, at the old spot.
    touches = (was != is_now) & (is_now == lifecycle.TOUCHING)
    revived = (was == lifecycle.TOUCHING) & (is_now == lifecycle.LIVE)  # the book never marked it knocked
    touched = then._replace(unshocked_spot=np.where(touches[:, None], now.spot, then.spot))

    def step(
        day: int,
        trades: pd.DataFrame,
        markets: Markets,
        structures: Structures,
        *,
        barrier_step: bool = False,
    ) -> Floats:
        terms = terms_on(day, trades, structures)
        if barrier_step:
            terms["observed_today"] = (terms["observed_today"] | touches) & ~revived
        markets = markets._replace(with_greeks=~markets.with_greeks)
        engine, context = engines_for(terms, after["engine"]), structures.context(new.settings)
        return weight * engines.value_mixed(terms, markets, engine, context)[PRICE, :, 0]

    current = after.assign(model=before["model"])
    unskewed = current.assign(cev_beta=before["cev_beta"])
    amended = unskewed.assign(**{name: before[name] for name in _HISTORY})
    # An amendment may have changed which history applies.
    other_kind = (before[["product", "option"]] != after[["product", "option"]]).any(axis=1)
    amended.loc[other_kind, list(_HISTORY)] = after.loc[other_kind, list(_HISTORY)]
    knocked, later = (
        amended.assign(knocked=after["knocked"]),
        replace(old.structures, holidays=new.structures.holidays),
    )
    old_rates = now._replace(rate=then.rate, dividend=then.dividend)
    values = {
        "amended": step(old.day, amended, then, old.structures),
        "barrier": step(old.day, knocked, touched, old.structures, barrier_step=True),
        "time": step(new.day, knocked, touched, later),
        "spot": step(new.day, unskewed, then._replace(unshocked_spot=now.spot, spot=now.spot), later),
        "vol": step(new.day, current, old_rates, replace(new.structures, curves=old.structures.curves)),
        "rate": step(new.day, current, now, new.structures),
    }
    values["fx"] = values["rate"] * (after["fx"] / before["fx"]).to_numpy()
    same = ((before[_AGREED] == after[_AGREED]) | (before[_AGREED].isna() & after[_AGREED].isna())).all(
        axis=1
    )
    start = np.where(same, values["amended"], before["value"])
    found = dict(zip(values, np.diff([start, *values.values()], axis=0), strict=True))
    # Rounding aside, what is left arises only if a cube's own numbers were made in another way.
    rest = (after["value"] - before["value"]).to_numpy() - sum(found.values())
    rounding = abs(rest) <= 1e-12 * abs(np.array([start, *values.values()])).max(axis=0)
    return found | {"method": np.where(rounding, 0.0, rest)}


def _by_greeks(before: pd.DataFrame, after: pd.DataFrame, years: float) -> pd.DataFrame:
    """From the old cube's Greeks: a column is left out if its first-order Greek was not stored."""
    spot, vol, rate, dividend = (after[name] - before[name] for name in QUOTES)
    terms = {
        "time": {"theta": years},
        "spot": {"delta": spot, "gamma": spot**2 / 2},
        "vol": {"vega": vol, "volga": vol**2 / 2, "vanna": spot * vol},
        "rate": {"rho": rate, "dividend_rho": dividend},
    }
    weight = after["quantity"] * before["fx"]
    return pd.DataFrame(
        {
            cause: weight * sum(before[greek] * move for greek, move in moves.items() if greek in before)
            for cause, moves in terms.items()
            if next(iter(moves)) in before
        }
    )
