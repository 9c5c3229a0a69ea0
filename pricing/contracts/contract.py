"""Every term that a contract can have, each declared once.

The book's columns, the command line's flags, the checks and the cube's `terms` all follow from this class.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

from pricing.contracts.fields import Kind, declared_in, term

_BARRIER_OPTIONS = ("barrier", "digital_barrier", "kiko")
_WITH_BARRIER = (*_BARRIER_OPTIONS, "touch")
_LOOKBACKS = ("floating_lookback", "fixed_lookback")
_OPTIONS = ("vanilla", "digital", *_WITH_BARRIER, *_LOOKBACKS)
_STRUCK_HEDGES = ("spot", "forward", "future")
HEDGES = (*_STRUCK_HEDGES, "cash")


@dataclass(frozen=True, kw_only=True)
class Contract:
    """One contract, whose fields are the book's columns.

    `expiry` is a date. If no other term needs a calendar, it may be a number of years instead.

    A choice may be in a desk's words, such as DNT or Up-and-Out, and a date may be text such as 2027-06-18. The
    fields then hold the standard spelling, and a `datetime.date`.
    """

    product: str = term(
        Kind.CHOICE,
        "vanilla, digital, barrier, digital_barrier, kiko, touch, floating_lookback, fixed_lookback, "
        "spot, forward, future, cash, or a desk's name such as RKO or DNT",
        choices={
            "vanilla": "european vanilla_option european_option plain_vanilla",
            "barrier": "barrier_option single_barrier double_barrier",
            "digital_barrier": "barrier_digital binary_barrier",
            "touch": "touch_option",
            "floating_lookback": "lookback_floating floating_strike_lookback lookback_floating_strike",
            "fixed_lookback": "lookback_fixed fixed_strike_lookback lookback_fixed_strike",
            "digital": "digital_option european_digital binary binary_option cash_or_nothing",
            "kiko": "kiko_option knock_in_knock_out kiko_barrier",
            "spot": "fx_spot stock share shares equity cash_equity common_stock etf",
            "forward": "fwd fx_forward equity_forward outright outright_forward",
            "future": "futures fut index_future equity_future fx_future",
            "cash": "balance cash_balance nostro",
        },
        headers="product_type trade_type instrument instrument_type",
    )
    expiry: datetime.date | float | None = term(
        Kind.DATE,
        "a date, or a length such as 0.5y, 6m, 2w or 30d",
        default=None,
        products=(*_OPTIONS, "forward", "future"),
        required=True,
        headers="maturity expiry_date maturity_date expiration expiration_date",
    )
    option: str | None = term(
        Kind.CHOICE,
        "call or put",
        default=None,
        choices={"call": "c", "put": "p"},
        products=("vanilla", "digital", *_BARRIER_OPTIONS, *_LOOKBACKS),
        required=True,
        harmless_elsewhere=True,  # desks call an up touch a call
        headers="option_type call_put put_call cp",
    )
    strike: float | None = term(
        Kind.LEVEL,
        default=None,
        products=("vanilla", "digital", *_BARRIER_OPTIONS, "fixed_lookback", *_STRUCK_HEDGES),
        required=True,
        optional_in=("spot",),
        headers="strike_price",
    )
    barrier_type: str | None = term(
        Kind.CHOICE,
        "up_out, up_in, down_out or down_in; out or in for a double barrier",
        default=None,
        choices={
            "up_out": "up_and_out up_n_out up_knock_out uo uao",
            "up_in": "up_and_in up_n_in up_knock_in ui uai",
            "down_out": "down_and_out down_n_out down_knock_out do dao",
            "down_in": "down_and_in down_n_in down_knock_in di dai",
            "out": "double_out double_knock_out dko knock_out ko",
            "in": "double_in double_knock_in dki knock_in ki",
        },
        products=_WITH_BARRIER,
        required=True,
        headers="knock_type barrier_kind ko_barrier_type ko_type knock_out_type out_barrier_type",
    )
    barrier: float | None = term(
        Kind.LEVEL,
        "the level; the lower one of a double barrier",
        default=None,
        products=_WITH_BARRIER,
        required=True,
        headers="barrier_level lower_barrier lower_barrier_level barrier_lower ko_barrier ko_barrier_level ko_level "
        "knock_out_barrier knock_out_level out_barrier",
    )
    upper_barrier: float | None = term(
        Kind.LEVEL,
        default=None,
        products=_WITH_BARRIER,
        barrier_types=("out", "in"),
        required=True,
        headers="upper_barrier_level barrier_upper",
    )
    rebate: float = term(
        Kind.CASH, "cash per unit (0)", default=0.0, products=_BARRIER_OPTIONS, headers="rebate_amount"
    )
    payout: float | None = term(
        Kind.CASH,
        "what a touch or a digital pays",
        default=None,
        products=("digital", "digital_barrier", "touch"),
        required=True,
        headers="payout_amount cash_payout",
    )
    pay_at: str = term(
        Kind.CHOICE,
        "hit (the default) or expiry",
        default="hit",
        choices={
            "hit": "at_hit touch at_touch immediate",
            "expiry": "at_expiry maturity at_maturity deferred",
        },
        products=_WITH_BARRIER,
        harmless_elsewhere=True,
        headers="paid_at rebate_at rebate_timing",
    )
    knocked: bool = term(
        Kind.FLAG,
        "the barrier has been hit",
        default=False,
        products=_WITH_BARRIER,
        headers="is_knocked barrier_hit triggered touched knocked_out",
        lookalikes="hit breached",
    )
    running_extreme: float | None = term(
        Kind.LEVEL,
        "a lookback's maximum or minimum so far (the spot)",
        default=None,
        products=_LOOKBACKS,
        headers="extreme",
        lookalikes="runningmax runningmin runningmaximum runningminimum minmax",
    )
    monitoring: str | int | Sequence[datetime.date] = term(
        Kind.MONITORING,
        "continuous (the default), daily, every_day, weekly, monthly, expiry, a number of observations, or dates",
        default="continuous",
        products=(*_WITH_BARRIER, *_LOOKBACKS),
        harmless_elsewhere=True,  # a vanilla has nothing to observe
        headers="monitoring_frequency observation_frequency barrier_monitoring",
        lookalikes="frequency observation observations",
    )
    vol_after_hit: float | None = term(
        Kind.VOL,
        "the vol from a knock-in onwards",
        default=None,
        products=("barrier", "digital_barrier", "touch"),
    )
    exercise: str = term(
        Kind.CHOICE,
        "european (the default) or american",
        default="european",
        choices={"european": "e euro", "american": "a"},
        products=("vanilla", "barrier"),
        harmless_elsewhere=True,  # `checks` has a rule of its own for american
        headers="exercise_style exercise_type",
        lookalikes="style optionstyle",
    )
    window_start: datetime.date | None = term(
        Kind.DATE,
        "the barrier is watched from the end of this day (now)",
        default=None,
        rare=True,
        products=(*_WITH_BARRIER, *_LOOKBACKS),
        harmless_elsewhere=True,
        headers="window_start_date barrier_start barrier_start_date barrier_window_start monitoring_start "
        "monitoring_start_date observation_start observation_start_date window_from window_open window_opens "
        "obs_start obs_start_date",
        lookalikes="window barrierwindow windowperiod observationperiod",
    )
    window_end: datetime.date | None = term(
        Kind.DATE,
        "to the end of this day (expiry)",
        default=None,
        rare=True,
        products=(*_WITH_BARRIER, *_LOOKBACKS),
        harmless_elsewhere=True,
        headers="window_end_date barrier_end barrier_end_date barrier_window_end monitoring_end "
        "monitoring_end_date observation_end observation_end_date window_to window_close window_closes "
        "obs_end obs_end_date",
    )
    strict_barrier: bool = term(
        Kind.FLAG,
        "a spot that is exactly on the barrier does not touch it",
        default=False,
        rare=True,
        products=_WITH_BARRIER,
        harmless_elsewhere=True,
        headers="strict_comparison",
    )
    in_barrier_type: str | None = term(
        Kind.CHOICE,
        "a kiko's knock-in: up_in or down_in",
        default=None,
        rare=True,
        choices={
            "up_in": "up up_and_in up_n_in up_knock_in ui uai",
            "down_in": "down down_and_in down_n_in down_knock_in di dai",
        },
        products=("kiko",),
        required=True,
        headers="ki_barrier_type ki_type knock_in_type knock_in_barrier_type ki_direction",
    )
    in_barrier: float | None = term(
        Kind.LEVEL,
        "its level",
        default=None,
        rare=True,
        products=("kiko",),
        required=True,
        harmless_elsewhere=True,  # `checks` has a rule of its own
        headers="in_barrier_level ki_barrier ki_barrier_level ki_level knock_in_barrier knock_in_level",
    )
    knocked_in: bool = term(
        Kind.FLAG,
        "it has been hit",
        default=False,
        rare=True,
        products=_WITH_BARRIER,
        headers="is_knocked_in ki_hit",
    )
    payment: datetime.date | None = term(
        Kind.DATE,
        "when what falls due at expiry is paid (expiry)",
        default=None,
        rare=True,
        products=(*_OPTIONS, "forward"),
        harmless_elsewhere=True,  # neither a spot nor a future is discounted
        headers="payment_date pay_date delivery_date",
        lookalikes="settlementdate settledate delivery",
    )
    settlement: str = term(
        Kind.CHOICE,
        "cash (the default), or physical if the underlying is delivered",
        default="cash",
        rare=True,
        choices={
            "cash": "c cash_settled cash_settlement non_deliverable ndf financial net_cash",
            "physical": "p phys physically_settled physical_settlement physical_delivery delivery deliverable",
        },
    )
    cut: str | None = term(
        Kind.TEXT,
        "when it is fixed on its last day, such as NY 10:00 (the close)",
        default=None,
        rare=True,
        products=(*_OPTIONS, "forward"),
        harmless_elsewhere=True,
    )
    non_deliverable: bool = term(
        Kind.FLAG,
        "it is an NDF, whose expiry is its fixing and not its value date",
        default=False,
        rare=True,
        headers="is_ndf",
    )
    expiry_fixing: float | None = term(
        Kind.LEVEL,
        "the spot at expiry, from that day on",
        default=None,
        rare=True,
        products=(*_OPTIONS, "forward"),
    )
    payment_currency: str | None = term(
        Kind.CURRENCY,
        "in which the amount is owed from expiry until it is paid, or a balance is held (the spot's)",
        default=None,
        rare=True,
    )
    payout_currency: str | None = term(
        Kind.CURRENCY,
        "of payout and rebate: either currency of a pair (the spot's)",
        default=None,
        rare=True,
        headers="payout_ccy payoff_currency payoff_ccy rebate_currency rebate_ccy",
    )
    multiplier: float = term(
        Kind.RATIO,
        "units in one contract (1)",
        default=1.0,
        rare=True,
        headers="contract_multiplier contract_size point_value",
        lookalikes="lotsize unitsize",
    )
    quantity_currency: str | None = term(
        Kind.CURRENCY,
        "a quantity in a pair's second currency is divided by the strike",
        default=None,
        rare=True,
        headers="quantity_ccy qty_currency qty_ccy notional_currency notional_ccy",
    )

    def __post_init__(self) -> None:
        # These load NumPy, which `--help` must do without.
        from pricing.contracts.checks import check_one
        from pricing.contracts.standard_terms import standard_terms

        vars(self).update(standard_terms(FIELDS, vars(self)))
        check_one(FIELDS, vars(self))


FIELDS = declared_in(Contract)
RARE_TERMS = tuple(name for name, field in FIELDS.items() if field.rare)
