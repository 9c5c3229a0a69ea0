"""A trade's barriers: their levels, their rebate, and what is known of their past."""

from pricing.market.fx.currencies import standard_code
from scenarios.inputs.ore.elements import Elements, Unpriceable
from scenarios.inputs.ore.trade import Trade
from scenarios.text import counted

# A level this many times the strike is in pence, where ORE would read pounds. Halfway from 1 to 100, in logs.
_LEVEL_IN_MINOR_UNITS = 10


def read_barrier(trade: Trade, level_count: int = 1, style: str = "American") -> None:
    """Read BarrierData, and the day from which it has been watched."""
    barrier = _read_barrier_data(trade, level_count, style)
    triggered = barrier.flag("OverrideTriggered")
    _read_start(trade)
    if triggered is not None:
        trade.row |= {"knocked": triggered, "start": ""}  # with no start, no fixing can overrule it


def read_window(trade: Trade) -> None:
    """Read BarrierData, and the days between which it is watched."""
    _read_barrier_data(trade, level_count=1, style="American")
    opens = trade.data.date("StartDate")
    trade.row |= {"window_start": opens, "window_end": trade.data.date("EndDate")}
    if opens <= trade.today:
        trade.row["start"] = opens


def read_knock_in_and_out(trade: Trade) -> None:
    """Read a KIKO's two barriers, which may come in either order."""
    barriers = [(barrier.take("Type"), barrier) for barrier in trade.data.parts("Barriers/BarrierData")]
    knock_in = [(name, barrier) for name, barrier in barriers if name.lower().endswith("in")]
    knock_out = [(name, barrier) for name, barrier in barriers if name.lower().endswith("out")]
    if len(barriers) != 2 or not knock_in or not knock_out:
        raise Unpriceable("needs one knock-in and one knock-out under Barriers")

    for column, (name, barrier) in (("in_barrier", knock_in[0]), ("barrier", knock_out[0])):
        trade.row[f"{column}_type"] = name
        (trade.row[column],) = _levels(trade, barrier, count=1)
        barrier.expect("Style", "American")
        if rebate := barrier.amount("Rebate", default="0", zero=True):
            raise barrier.refusal("Rebate", f"{rebate:g}", "but ORE's KIKO has none")
    strict = {bool(barrier.flag("StrictComparison")) for _, barrier in barriers}
    if len(strict) > 1:
        raise Unpriceable("has a StrictComparison on only one of its barriers, which cannot be priced")
    if strict.pop():
        trade.row["strict_barrier"] = True
    _read_start(trade)


def _read_barrier_data(trade: Trade, level_count: int, style: str) -> Elements:
    barriers = trade.data.parts("BarrierData")
    if len(barriers) != 1:
        raise Unpriceable("has more than one BarrierData" if barriers else "has no BarrierData")
    barrier = barriers[0]
    levels = _levels(trade, barrier, level_count)
    trade.row |= dict(zip(("barrier", "upper_barrier"), levels, strict=False))
    trade.row["barrier_type"] = barrier.take("Type")
    # A European barrier is looked at once, at expiry.
    trade.row["monitoring"] = "1" if barrier.expect("Style", style) == "european" else "continuous"
    if barrier.flag("StrictComparison"):
        trade.row["strict_barrier"] = True
    _read_rebate(trade, barrier)
    return barrier


def _read_start(trade: Trade) -> None:
    if "StartDate" in trade.data:
        start = trade.data.date("StartDate")
        if start <= trade.today:  # ORE gives a later one no effect
            trade.row["start"] = start


def _levels(trade: Trade, barrier: Elements, count: int) -> list[float]:
    """Read the levels, and convert them to the trade's currency."""
    written = [(level, "") for level in barrier.amounts("Levels/Level")]
    for level in barrier.parts("LevelData/Level"):
        written.append((level.amount("Value"), level.take("Currency", default="")))
    if len(written) != count:
        raise Unpriceable(f"has {counted(len(written), 'barrier level')}, but its trade type has {count}")
    return [_restated_level(trade, level, currency) for level, currency in written]


def _restated_level(trade: Trade, level: float, currency: str) -> float:
    path = "BarrierData/LevelData/Level/Currency"
    if currency:
        return trade.restated(level, currency, path)
    unit = _unit_of_bare_amounts(trade)
    restated = trade.restated(level, unit, path)
    if unit != trade.currency and restated > _LEVEL_IN_MINOR_UNITS * trade.row["strike"]:
        raise Unpriceable(
            f"has the barrier level {level:g}, which ORE reads in {unit} though the trade is in "
            f"{trade.currency}; write it in {unit}, or under LevelData with its Currency"
        )
    return restated


def _unit_of_bare_amounts(trade: Trade) -> str:
    """Return the currency of a level or a rebate that names none. ORE converts only a barrier option's strike."""
    return trade.major_currency if trade.row["product"] == "barrier" else trade.currency


def _read_rebate(trade: Trade, barrier: Elements) -> None:
    """Read the rebate. ORE's is total cash, and the book's is per unit."""
    row = trade.row
    rebate = barrier.amount("Rebate", default="0", zero=True)
    when = barrier.expect("RebatePayTime", "atHit", "atExpiry")
    row.setdefault("pay_at", when.removeprefix("at"))  # a touch has its own already
    payoff_currency = row.get("payout_currency", _unit_of_bare_amounts(trade))
    currency = standard_code(barrier.take("RebateCurrency", default=payoff_currency))
    if rebate and not trade.is_fx:
        rebate = trade.restated(rebate, currency, "BarrierData/RebateCurrency")
    elif rebate and currency != payoff_currency:
        # The book has one currency for the payout and the rebate.
        allowed = [payoff_currency] if "payout" in row else trade.pair
        if currency not in allowed:
            raise barrier.refusal(
                "RebateCurrency", currency, f"but only {' or '.join(allowed)} can be priced"
            )
        row["payout_currency"] = currency
    row["rebate"] = rebate / row["quantity"]
