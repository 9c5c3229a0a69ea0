"""What an override of a stress means for one book: which trades and underlyings it moves, and how."""

from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.contract import RARE_TERMS
from pricing.market.fx.currencies import standard_code
from pricing.numerics.jit import Flags
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.job.settings import SHORT_SPELLINGS, Moves, Override, Stress
from scenarios.job.values import Move, read_move
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import UNNAMED, Currencies, currency_code, priced_underlyings
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.vocabulary import CHOICE_READERS
from scenarios.text import brief, fold, some, suggestion

Warn = Callable[[str], None]
_CURRENCY, _RATES_OF, _SPOT_OF = "currency", "rates_of", "spot_of"
# What an override may move, by the key that names its currencies.
_MOVES_OF_A_CURRENCY = {_CURRENCY: {"rate", "spot"}, _RATES_OF: {"rate"}, _SPOT_OF: {"spot"}}
# The keys of an override that are no column of the book, normalised. A column of the same name wins.
_SPECIAL_KEYS = {
    "dividend": "dividend",
    "skew": "skew",
    "currency": _CURRENCY,
    "ccy": _CURRENCY,
    "ratesof": _RATES_OF,
    "spotof": _SPOT_OF,
}


class Rule(NamedTuple):
    """What an override does: it moves these underlyings, as these trades see them."""

    underlyings: Flags  # over the selector's names
    trades: Flags | None  # over the book; None for every trade, and for the market itself
    moves: dict[str, Any]  # spot, vol, vol_shift, skew, rate, dividend and days, where they are given
    by_name: bool  # whether it names its underlyings, and so moves a derived pair itself and not the legs


class _OverrideKeys(NamedTuple):
    """The keys of an override, sorted by what they do."""

    moves: dict[str, Any]
    columns: dict[str, object]  # by column of the book: the value, or the values, that select a trade
    currencies: list[str]  # those that are moved, or whose interest rates are


def given_moves(section: Moves) -> dict[str, Any]:
    """Return the moves that a stress or an override gives, each under its short name."""
    moves = {name: getattr(section, name) for name in Moves.model_fields}
    for name in SHORT_SPELLINGS:
        moves[name] = moves.pop(f"{name}_shock")
        if isinstance(section, Stress) and getattr(section, name) is not None:
            moves[name] = getattr(section, name)
    return {name: move for name, move in moves.items() if move is not None}


class Selector:
    """Matches overrides against the market's names and the book's text columns, in any letter case."""

    def __init__(self, book: Book, currencies: Currencies, warn: Warn) -> None:
        self._currencies = currencies
        self._warn = warn
        self._book = book
        self._fx_market = book.fx_market
        texts = book.columns.select_dtypes(["str", "category"]).drop(columns=["message", "fx_underlying"])
        headers = set(map(normalise, book.labels))
        # A label takes the place of one of these columns if it has the same name.
        as_labels = [
            name for name in (*RARE_TERMS, "premium_currency", "booked_as") if normalise(name) in headers
        ]
        self._terms = dict(texts.drop(columns=as_labels, errors="ignore").items())
        self._columns = dict(book.labels.items()) | self._terms
        self._factorised: dict[str, tuple[np.ndarray, pd.Index]] = {}

        # A rejected trade may be on a name that the market lacks. Empty text stands for a fixed fx.
        booked = pd.Index([*book.columns["underlying"].unique(), ""], dtype="str")
        self.names = self._fx_market.names.append(booked).unique()
        self.own = self.names.get_indexer(book.columns["underlying"])
        self.fx = self.names.get_indexer(book.columns["fx_underlying"])

    def rules(self, stress: Stress, override: Override) -> list[Rule]:
        """Turn an override into rules, and warn if they move no trade. They leave out `currency_moves`."""
        place = f"stress {brief(stress.name)}"
        moves, columns, currencies = self._read_keys(place, override)
        if currencies:
            moves.pop("spot", None)
            if not moves:
                return []
        by_trade = [self._matches(name, value) for name, value in columns.items() if name != "underlying"]
        trades = np.logical_and.reduce(by_trade) if by_trade else None
        everything = Rule(np.ones(len(self.names), bool), trades, moves, by_name=False)
        rules = [everything]
        if "underlying" in columns:
            rules = list(self._by_name(everything, columns["underlying"]))
        if currencies:
            rules = self._by_currency(place, rules, currencies)
        if not any(map(self._moves_a_trade, rules)):
            wanted = columns | ({"currency": some(currencies)} if currencies else {})
            selection = some(f"{name} = {value}" for name, value in wanted.items())
            self._warn(f"{place}: the override for {selection} selects no trade{_other_meanings(columns)}")
        else:
            self._warn_of_currency_label(place, columns, moves)
        return rules

    def currency_moves(self, stress: Stress) -> dict[str, float]:
        """The currencies that a stress moves against all others, with the relative move of each."""
        place = f"stress {brief(stress.name)}"
        found: dict[str, float] = {}
        for override in stress.override:
            moves, _, currencies = self._read_keys(place, override)
            if "spot" in moves:
                found |= dict.fromkeys(map(currency_code, currencies), moves["spot"])
        if found:
            self._warn_of_unmoved(place, found)
        return found

    def _warn_of_unmoved(self, place: str, moved: Collection[str]) -> None:
        """Warn of a currency that the book has none of, and of underlyings that may be in one that moves."""
        currencies, traded = self._currencies, priced_underlyings(self._book)
        for name in moved:
            is_moved = currencies.has_risk if name == currencies.totals else currencies.carries(name)
            if not is_moved[traded].any():
                hint = "" if name in currencies.names else suggestion(name, currencies.names)
                self._warn(
                    f"{place}: the move of {brief(name)} against other currencies moves no trade{hint}"
                )
        unnamed = sorted(traded[currencies.carries(UNNAMED)[traded]])
        if unnamed and (others := [name for name in moved if name != currencies.totals]):
            self._warn(
                f"{place}: the market names no currency for {some(unnamed)}, so the move of {some(others)} leaves "
                "it out"
            )

    def _read_keys(self, place: str, override: Override) -> _OverrideKeys:
        moves = given_moves(override)
        columns, currencies = {}, []
        allowed = set(_MOVES_OF_A_CURRENCY[_CURRENCY])
        for key, value in (override.model_extra or {}).items():
            if column := self._column(key):
                columns[column] = value
            elif (meaning := _SPECIAL_KEYS.get(normalise(key))) in _MOVES_OF_A_CURRENCY:
                currencies += _as_texts(value)
                allowed &= _MOVES_OF_A_CURRENCY[meaning]
            elif name := _SPECIAL_KEYS.get(normalise(key)):
                moves[name] = _read_short_spelling(place, name, value, moves)
            else:
                hint = suggestion(
                    key, [*self._columns, *Moves.model_fields, *SHORT_SPELLINGS, *_MOVES_OF_A_CURRENCY]
                )
                raise InputError(
                    f"{place}: an override has {brief(key)}, which is no shock and no column of the book{hint}"
                )
        if not columns and not currencies:
            raise InputError(f"{place}: an override must select trades, by underlying or another column")
        keys = _OverrideKeys(moves, columns, currencies)
        if currencies:
            _check_for_currencies(place, keys, allowed)
        return keys

    def _column(self, key: str) -> str | None:
        """Find the column of the book that a key names, in any spelling."""
        if key in self._columns:
            return key
        return next((name for name in self._columns if normalise(name) == normalise(key)), None)

    def _matches(self, name: str, wanted: object) -> Flags:
        """Flag the trades that have a wanted value in a column. A choice matches by meaning: `UO` selects up_out."""
        if name not in self._factorised:
            self._factorised[name] = pd.factorize(self._columns[name])
        codes, texts = self._factorised[name]
        values = [fold(value) for value in _as_texts(wanted)]
        if name in self._terms and (read := CHOICE_READERS.get(name)):
            meanings = {read(normalise(value)) for value in values} - {None}
            return np.array([read(normalise(text)) in meanings for text in texts])[codes]
        return np.array([fold(text) in values for text in texts])[codes]

    @cached_property
    def _folded_names(self) -> pd.Index:
        return self.names.map(fold)

    def _by_name(self, rule: Rule, wanted: object) -> Iterator[Rule]:
        """Confine a rule to the underlyings named. The inverse of a market's pair moves that pair, the other way."""
        texts = _as_texts(wanted)
        named = self._folded_names.isin([*map(fold, texts)])
        in_market = self._folded_names[: len(self._fx_market.names)]
        if others := [text for text in texts if fold(text) not in in_market]:
            place, is_inverse = find_underlyings(self._fx_market.names, pd.Series(others, dtype="str"))
            named[place[(place >= 0) & ~is_inverse]] = True
            if is_inverse.any():
                inverses = np.isin(np.arange(len(self.names)), place[is_inverse]) & ~named
                yield Rule(inverses, rule.trades, _on_the_inverse(rule.moves), by_name=True)
        yield rule._replace(underlyings=named, by_name=True)

    def _by_currency(self, place: str, rules: list[Rule], currencies: list[str]) -> list[Rule]:
        """Confine rules to the rates of some currencies.

        A currency's rate is the rate of all that is priced in it, and the dividend of the pairs that start with it.
        """
        reads = self._fx_market.rate_currencies.reindex(self.names)
        traded = np.isin(np.arange(len(self.names)), self.own[self._book.priceable])
        if (unknown := traded & (reads["rate"] == "").to_numpy()).any():
            self._warn(
                f"{place}: the market names no currency for {some(self.names[unknown])}, so the move of "
                f"{some(currencies)} rates leaves it out"
            )
        majors = set(map(currency_code, currencies)) - {""}
        return [
            rule._replace(
                underlyings=rule.underlyings & reads[quote].isin(majors).to_numpy(), moves={quote: move}
            )
            for rule in rules
            for move in rule.moves.values()
            for quote in ("rate", "dividend")
        ]

    def _moves_a_trade(self, rule: Rule) -> bool:
        reached = rule.underlyings.copy()
        if "spot" in rule.moves:
            for name, legs in self._fx_market.legs.items():
                reached[self.names.get_loc(name)] |= any(reached[self.names.get_loc(leg)] for leg in legs)
        if rule.trades is not None:
            return bool(reached[self.own[rule.trades]].any())
        as_fx = rule.by_name and reached[self.fx].any()
        return bool(as_fx or reached[self.own].any())

    def _warn_of_currency_label(self, place: str, columns: dict[str, object], moves: Collection[str]) -> None:
        """Warn where the book's own currency column moves a rate or a spot, which is no move of that currency."""
        for name, value in columns.items():
            if _SPECIAL_KEYS.get(normalise(name)) != _CURRENCY:
                continue
            by_column = f"{place}: {brief(name)} selects by the book's column"
            foreign = self._fx_market.rate_currencies["dividend"].reindex(self.names)
            missed = foreign.isin([*map(standard_code, _as_texts(value))]).to_numpy()
            if "rate" in moves and missed[self.own].any():
                self._warn(
                    f"{by_column}, so no pair's foreign rate moves; {_RATES_OF} moves a currency's rates in both legs"
                )
            if "spot" in moves and len(columns) == 1 and self._currencies.can_move(self._book):
                self._warn(
                    f"{by_column}, so those trades' own spots move; {_SPOT_OF} moves a currency against all others"
                )


def _check_for_currencies(place: str, keys: _OverrideKeys, allowed: set[str]) -> None:
    """Refuse an override of currencies that gives other moves than the `allowed`, or that narrows a spot."""
    override = f"{place}: the override for the currency {some(keys.currencies)}"
    if not allowed:
        raise InputError(f"{override} has both {_RATES_OF} and {_SPOT_OF}; give each an override of its own")
    if not keys.moves or keys.moves.keys() - allowed:
        wanted = " or ".join(f"a {name}" for name in sorted(allowed))
        raise InputError(
            f"{override} must give {wanted}, and no other shock; a vol or a dividend is selected by underlying"
        )
    if keys.columns and "spot" in keys.moves:
        raise InputError(
            f"{override} moves it in the whole market, so it cannot also select by {some(keys.columns)}; to move "
            "one pair, give only its underlying"
        )


def _as_texts(wanted: object) -> list[str]:
    return [str(value) for value in (wanted if isinstance(wanted, list) else [wanted])]


def _read_short_spelling(place: str, name: str, value: object, moves: dict[str, Any]) -> Move:
    if name in moves:
        raise InputError(f"{place}: an override has both {name} and {name}_shock, which mean the same")
    try:
        return read_move(name, value)
    except ValueError as error:
        raise InputError(f"{place}: an override's {name} {error}") from None


def _on_the_inverse(moves: dict[str, Any]) -> dict[str, Any]:
    """Restate moves for the inverse pair, whose two rates change places and whose vol is the same."""
    swapped = {"rate": "dividend", "dividend": "rate"}
    turned = {swapped.get(name, name): move for name, move in moves.items()}
    if "spot" in moves:
        turned["spot"] = 1 / (1 + moves["spot"]) - 1
    if (skew := moves.get("skew")) is not None:  # its low strikes are the other's high ones
        turned["skew"] = {tenor: -move for tenor, move in skew.items()} if isinstance(skew, dict) else -skew
    return turned


def _other_meanings(columns: Collection[str]) -> str:
    """Word the end of a message about keys that select by a column, but may have been meant as moves."""
    spellings = {
        "dividend": "dividend_shock moves the yield",
        "skew": "skew_shock tilts the skew",
        _CURRENCY: f"{_RATES_OF} moves a currency's rates, and {_SPOT_OF} the currency itself",
    }
    return "".join(
        f"; {brief(name)} is a column of the book, and {spellings[_SPECIAL_KEYS[normalise(name)]]}"
        for name in columns
        if _SPECIAL_KEYS.get(normalise(name)) in spellings
    )
