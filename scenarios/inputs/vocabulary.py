"""The words that desks use for a trade's terms. Keys are squashed: no case, spaces or punctuation."""

import re
from collections.abc import Callable

from pricing.contracts import schedule
from pricing.contracts.terms import CHOICES
from pricing.engines.registry import ENGINES
from scenarios.structures import MODELS
from scenarios.tables.headers import squash


def _reader(names: tuple[str, ...], **others: str) -> Callable[[str], int | None]:
    return {
        squash(word): code
        for code, name in enumerate(names)
        for word in (name, *others.get(name, "").split())
    }.get


def _barrier_words() -> dict[str, str]:
    words = {
        "out": "double_out double_knock_out dko knock_out ko",
        "in": "double_in double_knock_in dki knock_in ki",
    }
    for side in ("up", "down"):
        for kind in ("out", "in"):
            words[f"{side}_{kind}"] = (
                f"{side}_and_{kind} {side}_n_{kind} {side}_knock_{kind} {side[0]}{kind[0]} {side[0]}a{kind[0]}"
            )
    return words


READERS = {
    "product": _reader(
        CHOICES["product"],
        vanilla="european vanilla_option european_option plain_vanilla",
        barrier="barrier_option single_barrier double_barrier",
        digital_barrier="barrier_digital binary_barrier",
        touch="touch_option",
        floating_lookback="lookback_floating floating_strike_lookback lookback_floating_strike",
        fixed_lookback="lookback_fixed fixed_strike_lookback lookback_fixed_strike",
    ),
    "option": _reader(CHOICES["option"], call="c", put="p"),
    "barrier_type": _reader(CHOICES["barrier_type"], **_barrier_words()),
    "pay_at": _reader(
        CHOICES["pay_at"],
        hit="at_hit touch at_touch immediate",
        expiry="at_expiry maturity at_maturity deferred",
    ),
    "exercise": _reader(CHOICES["exercise"], european="e euro", american="a"),
}
YES_OR_NO = ("no", "yes")
read_yes_or_no = _reader(YES_OR_NO, no="n false f 0", yes="y true t 1")
SIDES = ("buy", "sell")
read_side = _reader(SIDES, buy="b bought long l", sell="s sold short")
ENGINE_NAMES = ("auto", *ENGINES)
read_engine = _reader(ENGINE_NAMES, closed_form="analytic", monte_carlo="mc")
read_model = _reader(MODELS, flat="flat_vol black_scholes bs", local_vol="local dupire lv")
MONITORING_OFFSET = 3  # keeps the codes clear of BLANK


def read_monitoring(word: str) -> int | None:
    if count := re.fullmatch(r"(\d{1,9})(\.0*)?", word, re.ASCII):
        return int(count[1]) + MONITORING_OFFSET if 1 <= int(count[1]) <= schedule.MOST_OBSERVATIONS else None
    code = schedule.MONITORING_NAMES.get(word)
    return None if code is None else code + MONITORING_OFFSET
