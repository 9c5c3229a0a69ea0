"""Named stresses, with overrides for the trades that they select."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.market.shocks.shaped import ShapedShock
from pricing.market.shocks.shock import Shock
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.errors import InputError
from scenarios.job.settings import Stress
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import Currencies
from scenarios.shocks.names import AXES, STRESS
from scenarios.shocks.overrides import Selector, Warn, given_moves
from scenarios.shocks.sets import ShockSet
from scenarios.shocks.shapes import MAY_HAVE_A_SHAPE, Profiles, shape_key
from scenarios.shocks.ties import warn_of_broken_ties
from scenarios.text import brief, some

[_AXIS] = AXES[STRESS]


def stress_set(stresses: Sequence[Stress], book: Book, currencies: Currencies, warn: Warn) -> ShockSet:
    """Trades that the same overrides select share a row of the table."""
    if repeated := [name for name, count in Counter(stress.name for stress in stresses).items() if count > 1]:
        raise InputError(f"more than one stress is named {some(repeated)}")
    selector = Selector(book, currencies, warn)
    moves = _Moves(stresses, selector, book, currencies)

    # Each trade is listed twice: as itself, and as the underlying that converts its currency. That one moves
    # as it does in the market, unless it is the trade's own.
    fx_groups = np.where(selector.fx == selector.own, moves.group_of_trade, moves.group_of_market)
    groups = np.concatenate([moves.group_of_trade, fx_groups])
    names = np.concatenate([selector.own, selector.fx])
    group_and_kind = groups * len(selector.names) + moves.kind_of_name[names]
    rows, _ = pd.factorize(group_and_kind, sort=True)
    examples = np.zeros(rows.max() + 1, np.int64)  # for each row of the table, one entry that has it
    examples[rows] = np.arange(len(rows))

    table = moves.shock(groups[examples], names[examples])
    titles = np.array([stress.name for stress in stresses], object)
    own_rows, fx_rows = np.split(rows, 2)
    shapes, shape_of = moves.shapes(groups[examples], names[examples])
    shocks = ShockSet(
        STRESS,
        {_AXIS: titles},
        table,
        own_rows,
        fx_rows,
        shapes=shapes,
        shape_of=shape_of,
        fixed_fx=moves.fixed_fx(names[examples]),
    )
    _warn_of_split_rates(shocks, book, warn)
    warn_of_broken_ties(_spot_factors_of_pairs(moves, selector, book), titles, book, warn)
    return shocks


class _Partition:
    """Sorts items into classes, so that each selection so far has the whole of a class or none of it."""

    def __init__(self, classes: Integers) -> None:
        self.of_item = classes
        self.selects = np.zeros((classes.max() + 1, 0), bool)  # over (class, selection)

    def split(self, selected: Flags | None) -> None:
        """Split the classes by one more selection of items. None selects all."""
        if selected is None:
            self.selects = np.column_stack([self.selects, np.ones(len(self.selects), bool)])
            return
        self.of_item, halves = pd.factorize(2 * self.of_item + selected, sort=True)
        earlier, is_selected = np.divmod(halves, 2)
        self.selects = np.column_stack([self.selects[earlier], is_selected.astype(bool)])


class _StressRule(NamedTuple):
    stress: int  # its position among the stresses
    moves: dict[str, Any]


class _CurrencyMoves(NamedTuple):
    """What the stresses' moves of currencies do to each underlying. All are over (underlying, stress)."""

    sets_spot: Flags  # such a stress sets the spot of every pair, and holds those between other currencies
    spot: Floats
    fx: Floats


def _currency_moves(
    stresses: Sequence[Stress], selector: Selector, currencies: Currencies
) -> _CurrencyMoves | None:
    """None if no stress moves a currency."""
    by_stress = [selector.currency_moves(stress) for stress in stresses]
    if not any(by_stress):
        return None

    def by_name(columns: Iterable[pd.Series], otherwise: Any) -> np.ndarray:
        return np.column_stack([column.reindex(selector.names, fill_value=otherwise) for column in columns])

    return _CurrencyMoves(
        sets_spot=by_name((currencies.is_pair & bool(moves) for moves in by_stress), False),
        spot=by_name(map(currencies.spot_moves, by_stress), 0.0),
        fx=by_name(map(currencies.fx_moves, by_stress), 0.0),
    )


class _Moves:
    """What the stresses do to any underlying, as any group of trades sees it.

    A group is the trades that no override tells apart but by their underlying. A kind is the underlyings
    that move alike.
    """

    def __init__(
        self, stresses: Sequence[Stress], selector: Selector, book: Book, currencies: Currencies
    ) -> None:
        self._profiles = Profiles(book.holdings.market.day)
        self._defaults = [self._profiles.split(given_moves(stress), stress.name) for stress in stresses]
        number = selector.names.get_loc
        self._legs = {
            number(name): {number(leg): power for leg, power in legs.items()}
            for name, legs in book.fx_market.legs.items()
        }
        kinds = np.zeros(len(selector.names), np.int64)
        kinds[list(self._legs)] = 1 + np.arange(len(self._legs))  # each derived pair is of its own kind
        self._by_currency = _currency_moves(stresses, selector, currencies)
        if self._by_currency:
            traits = np.column_stack([kinds, *self._by_currency])
            _, kinds = np.unique(traits, axis=0, return_inverse=True)
        self._kinds = _Partition(kinds)
        self._groups = _Partition(np.zeros(len(book) + 1, np.int64))  # the last item is the market itself

        self._rules: list[_StressRule] = []
        for place, stress in enumerate(stresses):
            for override in stress.override:
                for rule in selector.rules(stress, override):
                    self._kinds.split(rule.underlyings)
                    self._groups.split(None if rule.trades is None else np.append(rule.trades, False))
                    by_name = {"spot_by_name": rule.by_name} if "spot" in rule.moves else {}
                    moves = self._profiles.split(rule.moves, stress.name) | by_name
                    self._rules.append(_StressRule(place, moves))
        self.kind_of_name = self._kinds.of_item
        self.group_of_trade = self._groups.of_item[:-1]
        self.group_of_market = self._groups.of_item[-1]

    def shock(self, groups: Integers, names: Integers) -> Shock:
        """Return the parallel moves over (row, stress), given a group and an underlying for each row."""
        selects = self._selects(groups, names)
        vol = self._setting("vol", selects, 0.0)
        is_relative = self._setting("vol_shift", selects, "absolute") == "relative"
        return Shock(
            spot=self.spot(groups, names),
            vol=np.where(is_relative, 0.0, vol),
            vol_scale=np.where(is_relative, vol, 0.0),
            rate=self._setting("rate", selects, 0.0),
            dividend=self._setting("dividend", selects, 0.0),
            days=self._setting("days", selects, 0.0),
        )

    def shapes(self, groups: Integers, names: Integers) -> tuple[tuple[ShapedShock, ...], Integers | None]:
        """Return the moves that differ by tenor or by strike, which `shock` leaves out."""
        selects = self._selects(groups, names)
        numbers = {name: self._setting(shape_key(name), selects, 0) for name in MAY_HAVE_A_SHAPE}
        return self._profiles.shapes(numbers, self._setting("vol_shift", selects, "absolute") == "relative")

    def spot(self, groups: Integers, names: Integers) -> Floats:
        """Return the spot shocks. A derived pair follows its legs, unless the last override of its spot names it.

        For a pair, a move of currencies takes the place of the stress's own spot shock.
        """
        selects = self._selects(groups, names)
        spot = self._of_stresses("spot", len(names), 0.0)
        if self._by_currency:
            spot = np.where(self._by_currency.sets_spot[names], self._by_currency.spot[names], spot)
        spot = self._overridden("spot", selects, spot)
        for name in np.intersect1d(names, list(self._legs)):
            rows = np.flatnonzero(names == name)
            factors = [
                (1 + self.spot(groups[rows], np.full(len(rows), leg))) ** power
                for leg, power in self._legs[name].items()
            ]
            is_named = self._setting("spot_by_name", selects[rows], False)
            spot[rows] = np.where(is_named, spot[rows], np.prod(factors, axis=0) - 1)
        return spot

    def fixed_fx(self, names: Integers) -> Floats | None:
        """Return the moves of an fx that is a number, over (row, stress), if any stress moves a currency."""
        return self._by_currency.fx[names] if self._by_currency else None

    def _selects(self, groups: Integers, names: Integers) -> Flags:
        """Flag the rules that select each row, over (row, rule)."""
        return self._groups.selects[groups] & self._kinds.selects[self.kind_of_name[names]]

    def _setting(self, name: str, selects: Flags, otherwise: Any) -> np.ndarray:
        """Return one move over (row, stress): that of the last rule that selects the row, or else the stress's own."""
        return self._overridden(name, selects, self._of_stresses(name, len(selects), otherwise))

    def _of_stresses(self, name: str, rows: int, otherwise: Any) -> np.ndarray:
        """Return each stress's own move, over (row, stress)."""
        defaults = np.array([moves.get(name, otherwise) for moves in self._defaults], type(otherwise))
        return np.tile(defaults, (rows, 1))

    def _overridden(self, name: str, selects: Flags, values: np.ndarray) -> np.ndarray:
        for (stress, moves), rows in zip(self._rules, selects.T, strict=True):
            if name in moves:
                values[rows, stress] = moves[name]
        return values


def _spot_factors_of_pairs(moves: _Moves, selector: Selector, book: Book) -> Mapping[str, Floats]:
    """Return what each pair's spot is multiplied by in each stress: for a trade on it, or else in the market."""
    groups = np.full(len(selector.names), moves.group_of_market)
    priceable = book.priceable
    groups[selector.own[priceable]] = moves.group_of_trade[priceable]
    pairs = list(book.fx_market.pairs)
    names = selector.names.get_indexer(pairs)
    return dict(zip(pairs, 1 + moves.spot(groups[names], names), strict=True))


def _warn_of_split_rates(stresses: ShockSet, book: Book, warn: Warn) -> None:
    """An override by label can move the trades on an exchange rate one way, and conversion at it another."""
    traded = pd.DataFrame({"name": book.columns["underlying"], "own_row": stresses.rows})
    converting = pd.DataFrame({"name": book.columns["fx_underlying"], "fx_row": stresses.fx_rows})
    both = converting.drop_duplicates().merge(traded.drop_duplicates(), on="name")
    spot = stresses.table.spot
    for (name, fx_row), pairs in both.groupby(["name", "fx_row"]):
        split = (spot[pairs["own_row"]] != spot[fx_row]).all(axis=0)
        if name and split.any():
            warn(
                f"stress {some(stresses.axes[_AXIS][split])}: {brief(name)} moves by one amount for its own "
                "trades and by another as fx; an override by underlying alone moves both"
            )
