"""From a book's columns to what each contract pays. Engines read the result, and never a product's name."""

from typing import Any

import numpy as np

from pricing.contracts import delivery, schedule, settlement
from pricing.contracts.columns import Columns, plain_code, years_to
from pricing.contracts.contract import FIELDS
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.fx.value_dates import SpotLag
from pricing.market.snapshot import Market
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers, Record

# The columns that this module turns into the fields of TERMS, or that size.py turns into units.
_REDUCED = (
    "product", "expiry", "option", "strike", "barrier_type", "barrier", "upper_barrier", "rebate", "payout",
    "pay_at", "knocked", "running_extreme", "monitoring", "vol_after_hit", "exercise", "window_start",
    "window_end", "strict_barrier", "in_barrier_type", "in_barrier", "knocked_in", "payment", "expiry_fixing",
    "payment_currency", "payout_currency", "multiplier", "quantity_currency", "non_deliverable", "settlement",
    "cut",
)  # fmt: skip
# Any other column is carried into TERMS as it is, under its own name. An engine refuses the trades that fill it,
# until the engine declares that it prices it. Here is each one's default.
CARRIED = {name: plain_code(field) for name, field in FIELDS.items() if name not in _REDUCED}

# What a contract pays and when, in the one form that every engine reads.
TERMS = np.dtype(
    [
        # The option pays asset × S + cash where direction × (S − strike) > 0. A touch has none: 0.
        # A lookback pays its extreme's distance from the strike, or from the final spot.
        ("direction", "f8"),
        ("strike", "f8"),
        ("asset", "f8"),
        ("cash", "f8"),
        ("lower", "f8"),  # 0 without a lower barrier
        ("upper", "f8"),  # infinity without an upper one
        ("untouched_cash", "f8"),  # paid at expiry, if no barrier was touched
        ("touched_cash", "f8"),  # paid at expiry, if one was
        ("hit_cash", "f8"),  # paid at the moment of the touch
        ("extreme_side", "f8"),  # a lookback follows the maximum (1) or the minimum (−1); else 0
        ("running_extreme", "f8"),  # NaN stands for the unshocked spot
        ("years", "f8"),  # to expiry
        ("first_observation", "f8"),  # years to the first one after today, or NEVER
        ("opens_after", "f8"),  # years until the barrier's window opens; 0 if it has
        ("closes_early", "f8"),  # years before expiry that the window closes
        ("in_barrier", "f8"),  # a kiko's knock-in, until it is hit; else 0
        ("payment_lag", "f8"),  # years from expiry, or from today if that is later, to the payment
        ("lag_change", "f8"),  # years by which a pair's spot lag is longer at expiry than today
        ("expiry_fixing", "f8"),  # the spot at expiry once that is known, when `years` stays 0; else 0
        ("cash_dividends", "f8"),  # the sum of those that go ex by expiry
        ("vol_after_hit", "f8"),  # 0 unless an option is knocked in at another vol
        ("expiry", "i8"),  # a day number
        ("monitoring", "i8"),  # as in schedule.py
        ("hedge", "i1"),  # SPOT, FORWARD or FUTURE, which pay asset × S + cash; 0 for an option
        ("in_barrier_is_up", "?"),
        ("cash_in_asset", "?"),  # the untouched, touched and hit cash are units of the underlying
        ("owed_in_asset", "?"),  # what falls due at expiry is owed in such units until it is paid
        ("american", "?"),
        ("knock_in", "?"),  # the option is paid if `lower` or `upper` is touched; never so for a kiko
        ("floating", "?"),  # a lookback that is struck at the spot at expiry
        ("knocked", "?"),  # `lower` or `upper` has been touched
        ("observed_today", "?"),  # once it has expired, this speaks of the day of expiry
        ("ends_at_cut", "?"),  # the close, high and low of its last day are not its own
        *((name, np.array(default).dtype) for name, default in CARRIED.items()),
    ],
    align=True,
)

# What each product's option pays, in the money: the difference from its strike, its payout, or nothing.
_PAYS = {
    "vanilla": "difference",
    "barrier": "difference",
    "floating_lookback": "difference",
    "fixed_lookback": "difference",
    "digital": "payout",
    "digital_barrier": "payout",
    "touch": "nothing",
    "kiko": "difference",
    "spot": "difference",
    "forward": "difference",
    "future": "difference",
    "cash": "difference",
}
SPOT, FORWARD, FUTURE = 1, 2, 3
_HEDGE_CODES = dict.fromkeys(_PAYS, 0) | {"spot": SPOT, "forward": FORWARD, "future": FUTURE, "cash": SPOT}
_YEARS_OF_A_SPOT = 1.0  # it never expires, and its price reads no time
# A strict barrier is moved out by this share of its level, which is more than a touch allows for rounding.
_STRICT_MARGIN = 1e-11
_KNOCKS_IN = {"up_out": False, "down_out": False, "out": False, "up_in": True, "down_in": True, "in": True}
# So many records fit in the processor's cache, and stay there from one pass over their fields to the next.
TRADES_IN_CACHE = 2**13


def build_terms(
    columns: Columns, market: Market, underlyings: Integers, usable: Flags | None = None
) -> np.ndarray:
    """One TERMS record for each row, as of the market's day. Rows that are not `usable` stay zero.

    A physical option that has expired is still an option here. exercise.py decides what it has become.
    """
    columns = settlement.with_forwards_delivered(columns, market.day)
    terms = np.zeros(len(columns), TERMS)
    rows = np.arange(len(columns)) if usable is None else np.flatnonzero(usable)
    for first in range(0, len(rows), TRADES_IN_CACHE):
        batch = rows[first : first + TRADES_IN_CACHE]
        terms[batch] = _reduce_to_terms(columns.take(batch), market.day)

    needs_calendar = np.flatnonzero(is_discrete(terms) | schedule.has_window(terms))
    for calendar, places in market.by_calendar(underlyings[needs_calendar]):
        on_calendar = needs_calendar[places]
        trades = terms[on_calendar]
        terms["first_observation"][on_calendar] = schedule.first_observation(trades, market.day, calendar)
        latest_day = np.minimum(trades["expiry"], market.day)
        terms["observed_today"][on_calendar] &= schedule.is_observed(trades, latest_day, calendar)

    is_past_cut = terms["ends_at_cut"] & (terms["years"] == 0)
    fixed = rows[(is_past_cut | settlement.is_unpaid(columns, market.day))[rows]]
    terms["first_observation"][fixed] = schedule.NEVER
    terms["cash_dividends"] = cash_dividends(terms, market, underlyings)
    for lag, on_pair in delivery.by_spot_lag(market, underlyings, rows):
        _add_spot_lag(terms, columns.take(on_pair), on_pair, lag, market.day)
    return terms


def _add_spot_lag(terms: np.ndarray, columns: Columns, rows: Integers, lag: SpotLag, today: int) -> None:
    """Say for which day the rate of each of these rows is, in place. `columns` has only these rows.

    An option's rate is for the spot date of its expiry, or for its delivery. An outright's is for its expiry itself.
    """
    hedge, payment = terms["hedge"][rows], columns["payment"]
    awaits_delivery = (hedge == SPOT) & (payment > today)  # until then it is a forward
    forwards = rows[awaits_delivery]
    terms["hedge"][forwards] = FORWARD
    terms["expiry"][forwards] = payment[awaits_delivery]
    terms["years"][forwards] = years_to(payment[awaits_delivery], today)

    expiry, lag_today = terms["expiry"][rows], lag.spot_date - today
    lag_at_expiry = np.where(expiry > today, lag.calendar.spot_date(expiry) - expiry, lag_today)
    delivers = settlement.is_physical_option(columns) & (payment >= expiry) & (expiry > today)
    lag_at_expiry[delivers] = (payment - expiry)[delivers]
    is_fixed_first = columns.has_term("payment") & (payment > columns["expiry"])
    is_outright = (hedge != 0) & ~is_fixed_first
    lag_at_expiry[is_outright] = 0
    is_for_spot_date = (hedge == SPOT) & columns.is_blank("payment") & (terms["strike"][rows] > 0)
    lag_at_expiry[is_for_spot_date] = lag_today
    terms["lag_change"][rows] = (lag_at_expiry - lag_today) / DAYS_A_YEAR


def cash_dividends(terms: np.ndarray, market: Market, underlyings: Integers) -> Floats:
    """For each trade, the sum of the cash dividends that go ex by its expiry."""
    found = np.zeros(len(terms))
    paying = np.flatnonzero(np.isin(underlyings, list(market.cash_dividends)) & (terms["hedge"] != SPOT))
    for places in groups(underlyings[paying]):
        rows = paying[places]
        found[rows] = market.cash_dividends[underlyings[rows[0]]].paid_by(terms["years"][rows])
    return found


def _reduce_to_terms(columns: Columns, today: int) -> np.ndarray:
    """The records of these rows, but for the fields that need a calendar or dividends."""
    terms = np.zeros(len(columns), TERMS)
    terms["hedge"] = columns.look_up("product", _HEDGE_CODES)
    spot = terms["hedge"] == SPOT
    terms["expiry"] = np.where(spot, today + _YEARS_OF_A_SPOT * DAYS_A_YEAR, columns["expiry"])
    terms["years"] = np.where(spot, _YEARS_OF_A_SPOT, columns["years"])
    terms["monitoring"] = np.where(columns.has_term("monitoring"), columns["monitoring"], schedule.CONTINUOUS)
    _fill_option(terms, columns)
    _fill_barriers(terms, columns)
    _fill_cash(terms, columns)
    _fill_lookback(terms, columns)
    _fill_window(terms, columns, today)
    _fill_fixing(terms, columns, today)
    _fill_payment(terms, columns, today)
    for name in CARRIED:
        terms[name] = columns.filled(name)
    return terms


def _pays(columns: Columns, what: str) -> Flags:
    return columns.look_up("product", {product: pays == what for product, pays in _PAYS.items()})


def _fill_option(terms: np.ndarray, columns: Columns) -> None:
    """Write the payoff in the money as asset × S + cash."""
    direction = columns.look_up("option", {"call": 1.0, "put": -1.0})
    direction[_pays(columns, "nothing")] = 0.0
    direction[terms["hedge"] != 0] = 1.0
    strike = columns.filled("strike")
    digital = _pays(columns, "payout")
    payout = columns.filled("payout")
    in_asset = columns.is_in_first_currency("payout_currency")
    terms["direction"] = direction
    terms["strike"] = strike
    terms["asset"] = np.where(digital, payout * in_asset, direction)
    terms["cash"] = np.where(digital, payout * ~in_asset, -direction * strike)
    is_balance_in_second = columns.is_one_of("product", "cash") & ~columns.is_in_first_currency(
        "payment_currency"
    )
    terms["asset"][is_balance_in_second], terms["cash"][is_balance_in_second] = 0.0, 1.0
    terms["american"] = columns.look_up("exercise", {"european": False, "american": True})


def _fill_barriers(terms: np.ndarray, columns: Columns) -> None:
    """A kiko is written as its knock-out with an `in_barrier`, so its `knock_in` is false.

    Once it has knocked in, it is that knock-out alone.
    """
    up = columns.is_one_of("barrier_type", "up_out", "up_in")
    double = columns.has_term("upper_barrier")
    outward = _STRICT_MARGIN * columns["strict_barrier"]
    lower = np.where(columns.has_term("barrier") & ~up, columns["barrier"], 0.0)
    upper = np.select([up, double], [columns["barrier"], columns["upper_barrier"]], np.inf)
    terms["lower"] = lower * (1 - outward)
    terms["upper"] = upper * (1 + outward)
    terms["knock_in"] = columns.look_up("barrier_type", _KNOCKS_IN)
    terms["knocked"] = columns["knocked"] | (columns["knocked_in"] & terms["knock_in"])
    terms["vol_after_hit"] = np.where(knocks_in_an_option(terms), columns.filled("vol_after_hit"), 0.0)

    in_is_up = columns.is_one_of("in_barrier_type", "up_in")
    in_barrier = columns["in_barrier"] * (1 + np.where(in_is_up, outward, -outward))
    terms["in_barrier"] = np.where(columns.has_term("in_barrier") & ~columns["knocked_in"], in_barrier, 0.0)
    terms["in_barrier_is_up"] = in_is_up


def _fill_cash(terms: np.ndarray, columns: Columns) -> None:
    """A touch's payout or an option's rebate. A one-touch and a knock-out pay it on a touch."""
    touch = _pays(columns, "nothing")
    cash = np.where(touch, columns.filled("payout"), columns.filled("rebate"))
    on_touch = np.where(touch, terms["knock_in"], ~terms["knock_in"])
    at_hit = columns.look_up("pay_at", {"hit": True, "expiry": False})
    terms["untouched_cash"] = np.where(on_touch, 0.0, cash)
    terms["touched_cash"] = np.where(on_touch & ~at_hit, cash, 0.0)
    terms["hit_cash"] = np.where(on_touch & at_hit, cash, 0.0)
    terms["cash_in_asset"] = columns.is_in_first_currency("payout_currency") & (cash != 0)


def _fill_lookback(terms: np.ndarray, columns: Columns) -> None:
    """A fixed call is paid on the maximum. A floating call buys at the minimum."""
    lookback = columns.has_term("running_extreme")
    terms["floating"] = columns.is_one_of("product", "floating_lookback")
    side = np.where(terms["floating"], -terms["direction"], terms["direction"])
    terms["extreme_side"] = np.where(lookback, side, 0.0)
    terms["running_extreme"] = np.where(lookback, columns["running_extreme"], np.nan)


def _fill_window(terms: np.ndarray, columns: Columns, today: int) -> None:
    watched = columns.has_term("window_start")
    expiry = terms["expiry"]
    latest_day = np.minimum(expiry, today)
    start = np.where(watched & ~columns.is_blank("window_start"), columns["window_start"], latest_day)
    end = np.where(watched & ~columns.is_blank("window_end"), columns["window_end"], expiry)
    terms["opens_after"] = np.maximum(start - today, 0) / DAYS_A_YEAR
    terms["closes_early"] = (expiry - end) / DAYS_A_YEAR
    terms["observed_today"] = (start <= latest_day) & (latest_day <= end)  # unless monitoring is discrete


def _fill_fixing(terms: np.ndarray, columns: Columns, today: int) -> None:
    """The spot at expiry. A barrier with a cut sees that alone on its last day, and nothing if it is not given."""
    fixing = columns.filled("expiry_fixing")
    has_expired = (terms["years"] == 0) | settlement.is_unpaid(columns, today)
    terms["expiry_fixing"] = np.where(has_expired & (terms["hedge"] != SPOT), fixing, 0.0)
    terms["ends_at_cut"] = settlement.has_cut(columns) | (fixing > 0)
    terms["observed_today"] &= ~(has_expired & terms["ends_at_cut"] & (fixing == 0) & has_barrier(terms))


def _fill_payment(terms: np.ndarray, columns: Columns, today: int) -> None:
    """Allow for a payment after expiry. A trade that has expired and awaits it has no time left."""
    later = columns.has_term("payment") & (columns["payment"] > terms["expiry"])
    later &= ~(terms["american"] & settlement.is_physical_option(columns))  # it delivers when it is exercised
    owes_fixed_amount = later | (terms["years"] == 0)
    terms["owed_in_asset"] = owes_fixed_amount & columns.is_in_first_currency("payment_currency")
    unpaid = settlement.is_unpaid(columns, today)
    if not (later | unpaid).any():
        return
    waits_from = np.maximum(terms["expiry"], today)
    terms["payment_lag"][later] = np.maximum(columns["payment"] - waits_from, 0)[later] / DAYS_A_YEAR

    # Where expiry is the one observation, cash at the hit falls due then too.
    at_expiry = later & (terms["monitoring"] == schedule.AT_EXPIRY)
    terms["touched_cash"][at_expiry] += terms["hit_cash"][at_expiry]
    terms["hit_cash"][at_expiry | unpaid] = 0.0
    terms["years"][unpaid] = 0.0
    terms["american"][unpaid] = False


# These take an array of TERMS, or one record.


def has_barrier(terms: Record) -> Flags:
    return (terms["lower"] > 0) | (terms["upper"] < np.inf)


def is_double(terms: Record) -> Flags:
    return (terms["lower"] > 0) & (terms["upper"] < np.inf)


def is_lookback(terms: Record) -> Flags:
    return terms["extreme_side"] != 0


def is_path_dependent(terms: Record) -> Flags:
    return has_barrier(terms) | is_lookback(terms)


def is_discrete(terms: Record) -> Flags:
    return terms["monitoring"] != schedule.CONTINUOUS


def is_digital(terms: Record) -> Flags:
    """Whether the option's payoff jumps at its strike."""
    return terms["asset"] * terms["strike"] + terms["cash"] != 0


def knocks_in_an_option(terms: Record) -> Flags:
    """Whether a touch starts an option. A one-touch knocks in too, but only to cash."""
    return terms["knock_in"] & (terms["direction"] != 0)


def is_vanilla_less_knock_out(terms: Record) -> Flags:
    """Whether in-out parity holds. It does for a knock-in, unless its option depends on when it is knocked in."""
    return knocks_in_an_option(terms) & ~terms["american"] & (terms["vol_after_hit"] == 0)


def needs_fixing(terms: Record) -> Flags:
    """Whether what falls due depends on the spot at expiry. A touch may have left only a known sum."""
    is_undecided = ~terms["knocked"] & ((terms["direction"] != 0) | terms["observed_today"])
    is_converted = terms["cash_in_asset"] != terms["owed_in_asset"]
    return is_undecided | knocks_in_an_option(terms) | is_converted


def barrier_cash(terms: Record) -> Record:
    """The rebate or a touch's payout, whenever it is paid."""
    return terms["untouched_cash"] + terms["touched_cash"] + terms["hit_cash"]


def payoff_size(trade: Record, move: Any) -> Any:
    """The scale of what a trade pays, if the spot may end this far from its strike. Errors are judged by it."""
    return cash_size(trade) + option_size(trade, move)


def option_size(trade: Record, move: Any) -> Any:
    """What the option gains over such a move, or the jump in its payoff at the strike if that is more."""
    jump_at_strike = np.abs(trade["asset"] * trade["strike"] + trade["cash"])
    return np.maximum(np.abs(trade["asset"]) * move, jump_at_strike)


def cash_size(trade: Record) -> Any:
    """What the rebate or a touch's payout is worth at the barrier."""
    if not np.count_nonzero(trade["cash_in_asset"]):
        return barrier_cash(trade)
    barrier = np.where(trade["lower"] > 0, trade["lower"], trade["upper"])
    return barrier_cash(trade) * np.where(trade["cash_in_asset"], barrier, 1.0)


def with_both_barriers(terms: np.ndarray) -> np.ndarray:
    """Make each kiko's knock-in a knock-out too. Of two barriers on one side, the nearer is kept."""
    if not terms["in_barrier"].any():
        return terms
    both = terms.copy()
    level, is_up = terms["in_barrier"], terms["in_barrier_is_up"]
    both["lower"] = np.where(is_up, terms["lower"], np.maximum(terms["lower"], level))
    both["upper"] = np.where(is_up & (level > 0), np.minimum(terms["upper"], level), terms["upper"])
    both["in_barrier"] = 0.0
    return both


def knock_in_alone(terms: np.ndarray) -> np.ndarray:
    """The same trades with no barrier but a kiko's knock-in, while it has not been hit."""
    alone = terms.copy()
    alone["lower"], alone["upper"] = 0.0, np.inf
    return with_both_barriers(alone)


def once_touched(trade: Record) -> Record:
    """The contract that is left once the barrier is touched. It has no barrier, and no cash at the hit."""
    left = np.array([trade])[0]
    left["lower"], left["upper"] = 0.0, np.inf
    left["monitoring"] = schedule.CONTINUOUS
    left["untouched_cash"] = trade["touched_cash"]
    left["hit_cash"] = left["vol_after_hit"] = 0.0
    left["first_observation"] = left["opens_after"] = left["closes_early"] = 0.0
    left["cash_in_asset"] &= trade["touched_cash"] != 0
    if not trade["knock_in"]:
        left["asset"] = left["cash"] = 0.0
    left["knock_in"] = left["knocked"] = False
    return left


def one_touch(terms: np.ndarray, barrier: str) -> np.ndarray:
    """For each trade, the contract that pays 1 at expiry if its lower or its upper barrier is touched."""
    touch = np.zeros(len(terms), TERMS)
    for name, default in CARRIED.items():
        touch[name] = default
    for name in (*schedule.SCHEDULE_FIELDS, "cash_dividends"):
        touch[name] = terms[name]
    touch["lower"], touch["upper"] = 0.0, np.inf
    touch[barrier] = terms[barrier]
    touch["touched_cash"] = 1.0
    touch["knock_in"] = True
    touch["running_extreme"] = np.nan
    return touch
