"""One trade under the PDE: the vanilla behind it, and what its barriers do to that.

The PDE solves only for what survives the barriers. A knock-in is the vanilla less that, so the two always add up.
The vanilla comes from the surface by formula, wherever the model reprices it.

A shock can put arbitrage into a surface, and no model then reprices all its vanillas. In such a cell the PDE gives
the share of its own vanilla that survives, and the knock-out is that share of the formula's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.contracts import parts
from pricing.contracts.lifecycle import KNOCKED, LIVE, Cells
from pricing.contracts.terms import (
    barrier_cash,
    has_barrier,
    is_path_dependent,
    is_vanilla_less_knock_out,
    option_size,
)
from pricing.engines.adjustments.skew import is_fixed_by_vanillas
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.model_free import european
from pricing.engines.numerical.problem import Problem, problems_among, vol_after_hit
from pricing.engines.numerical.sensitivities import product, reciprocal
from pricing.engines.pde import pricer
from pricing.engines.pde.certain_cells import fate
from pricing.engines.pde.mesh.reference_market import is_unshocked
from pricing.engines.pde.mesh.regime import is_precise
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.measures import DELTA, GAMMA, MEASURES, PRICE, VANNA
from pricing.models.local_vol import LocalVol, StickyLocalVol
from pricing.models.model import Model
from pricing.numerics.grouping import first_alike
from pricing.numerics.jit import Flags, Floats, Integers, Record

# Of an option's usual size. Below it the PDE's vanilla is mostly error, and so is any share of it.
_WORTHLESS = 1e-4
_BY_SPOT = [DELTA, GAMMA, VANNA]


def value(trades: Trades, market: Market, cells: Cells) -> Floats:
    """Over (measure, trade, scenario). A figure that does not converge is NaN."""
    found = np.empty((len(MEASURES), *cells.spot.shape))
    for row, model in enumerate(trades.models(market)):
        found[:, row] = _Trade(trades.take([row]), market, model, cells.select(row)).measures()
    np.maximum(found[PRICE], 0.0, out=found[PRICE])  # a worthless option's error may have either sign
    return found


def parts_of(one: Trades, market: Market, cell: Cells) -> tuple[list[Problem], Record | None]:
    """One unshocked cell as a sum: the problems that the PDE must solve, and any vanilla that the surface gives.

    Cash that is sure to be paid is left out.
    """
    [model] = one.models(market)
    trade = _Trade(one, market, model, cell)
    terms = trade.terms
    if not has_barrier(terms):
        return [problem for _, problem in problems_among(terms, cell, trade.running, model)], None
    [touched], [never_touched], uncertain = trade.sort_cells()
    problems = [problem for _, problem in uncertain]
    if trade.has_no_parity:
        holds_option = touched and terms["direction"]
    else:
        holds_option = not never_touched if terms["knock_in"] else never_touched
        problems = [
            problem.of(parts.knocked_out_instead(terms, _options_left(terms))) for problem in problems
        ]
    if not holds_option:
        return problems, None
    option = parts.option_alone(terms)
    if european.has_formula(option, LocalVol if isinstance(model, StickyLocalVol) else type(model)):
        return problems, option
    return problems + [problem for _, problem in problems_among(option, cell, trade.running, model)], None


def _options_left(terms: Record) -> float:
    """How many options the PDE solves for: a knock-out holds one, and a knock-in is its vanilla less one."""
    return -1.0 if terms["knock_in"] else 1.0


@dataclass(frozen=True)
class _Trade:
    """One trade in all of its cells. Values are over (measure, cell)."""

    one: Trades
    market: Market
    model: Model
    cells: Cells

    @cached_property
    def terms(self) -> Record:
        return self.one.terms[0]

    @cached_property
    def running(self) -> Flags:
        return self.cells.years > 0

    def measures(self) -> Floats:
        terms = self.terms
        on_surface = self.model.calibrated and european.has_formula(terms, type(self.model))
        if on_surface and is_path_dependent(terms) and is_fixed_by_vanillas(terms):
            return self.by_formula(terms, self.cells)
        if has_barrier(terms):
            found = self._with_barriers()
        elif is_path_dependent(terms) or european.has_formula(terms, type(self.model)):
            found = _by_pde(terms, self.cells, self.running, self.model)  # a vanilla is here only by request
        else:
            found = self.option(self.cells, self.running)
        if not self.running.all():
            found[:, ~self.running] = _by_closed_form(terms, self.cells.select(~self.running))
        return found

    def _with_barriers(self) -> Floats:
        terms, cells = self.terms, self.cells
        touched, never_touched, problems = self.sort_cells()
        found = np.zeros((len(MEASURES), len(touched)))
        if barrier_cash(terms):
            cash = parts.cash_alone(terms)
            as_touched = cells._replace(state=np.where(cells.state == LIVE, np.uint8(KNOCKED), cells.state))
            for chosen, own_terms, own_cells in (
                (touched, cash, as_touched),
                (never_touched, parts.never_touched(cash), cells),
            ):
                if chosen.any():
                    found[:, chosen] = _by_closed_form(own_terms, own_cells)[:, chosen]

        if self.has_no_parity:
            if terms["direction"] and touched.any():
                found += self.option(cells._replace(vol=vol_after_hit(terms, cells)), touched) * touched
            for places, problem in problems:
                found[:, places] = pricer.measures(problem).values
            return found

        holds_option = touched if terms["knock_in"] else never_touched
        vanilla = _Vanilla(self, holds_option)
        if holds_option.any():
            found[:, holds_option] += vanilla.where_needed[:, holds_option]
        for places, problem in problems:
            found[:, places] = _by_parity(problem, vanilla, places)
        return found

    def sort_cells(self) -> tuple[Flags, Flags, list[tuple[Integers, Problem]]]:
        """The running cells, as those that are or will be touched, those that never will, and problems for the rest."""
        terms, live = self.terms, self.cells.state == LIVE
        time_of_touch_matters = terms["hit_cash"] or (terms["direction"] and self.has_no_parity)
        touched, never_touched = ~live & self.running, np.zeros(len(live), bool)
        problems = []
        for places, problem in problems_among(terms, self.cells, live & self.running, self.model):
            never, surely = fate(problem)
            never_touched[places] = never
            touched[places] = surely & (not time_of_touch_matters)
            if (uncertain := ~(never | touched[places])).any():
                problems.append(
                    (places[uncertain], problem if uncertain.all() else problem.select(uncertain))
                )
        return touched, never_touched, problems

    @property
    def has_no_parity(self) -> bool:
        """A touch has no option, and some knock-ins are more than a vanilla less a knock-out."""
        terms = self.terms
        return not terms["direction"] or bool(terms["knock_in"] and not is_vanilla_less_knock_out(terms))

    def option(self, cells: Cells, chosen: Flags) -> Floats:
        """The trade's option with no barrier. Only the chosen cells are sure to be filled."""
        option = parts.option_alone(self.terms)
        cells = cells._replace(state=np.full_like(cells.state, LIVE))
        if european.has_formula(option, type(self.model)):
            return self.by_formula(option, cells)
        if isinstance(self.model, StickyLocalVol) and not option["american"]:
            found = self._under_sticky_local_vol(option, cells, chosen)
        else:
            found = _by_pde(option, cells, chosen, self.model)
        found[PRICE] = np.maximum(found[PRICE], 0.0)
        return found

    def _under_sticky_local_vol(self, option: Record, cells: Cells, chosen: Flags) -> Floats:
        """The surface holds only at the unshocked spot. What the PDE misses of it there fades as the spot moves."""
        moves = cells.shock.spot
        unmoved = cells._replace(spot=cells.spot / (1 + moves), shock=cells.shock._replace(spot=0.0 * moves))
        # Which cells are solved must not depend on which have Greeks, or a knock-out's vanilla would be another.
        alike = first_alike(chosen, unmoved.spot, unmoved.vol, unmoved.rate, unmoved.dividend, *unmoved.shock)
        distinct, first_copy = np.unique(alike, return_inverse=True)
        unmoved = unmoved.select(distinct)._replace(
            with_greeks=np.bincount(first_copy, cells.with_greeks) > 0
        )
        both = _by_pde(option, cells.map(np.append, unmoved), np.append(chosen, chosen[distinct]), self.model)
        solved, there = np.split(both, [len(chosen)], axis=1)
        miss = (self.by_formula(option, unmoved) - there)[:, first_copy]
        miss[_BY_SPOT] = 0.0

        per_variance = 1 / (cells.unshocked_vol**2 * option["years"])
        distance = np.log1p(moves)
        fading = np.zeros(miss.shape)
        fading[PRICE] = np.exp(-0.5 * distance**2 * per_variance)
        fading[DELTA] = -fading[PRICE] * distance * per_variance / cells.spot
        fading[GAMMA] = (
            fading[PRICE] * per_variance * (distance**2 * per_variance + distance - 1) / cells.spot**2
        )
        return solved + product(miss, fading)

    def by_formula(self, terms: Record, cells: Cells) -> Floats:
        if not self.model.calibrated:  # what a smile does to one vol is added later, for every engine alike
            return _by_closed_form(terms, cells)
        one = replace(self.one, terms=np.array([terms]))
        return european.value(one, self.market, cells.select(np.newaxis))[:, 0]


@dataclass(frozen=True)
class _Vanilla:
    """A barrier option's vanilla. It is priced as it would be by itself, so that in and out add up to just that."""

    trade: _Trade
    holds_option: Flags  # by cell

    @cached_property
    def everywhere(self) -> Floats:
        return self.trade.option(self.trade.cells, self.trade.running)

    @cached_property
    def where_needed(self) -> Floats:
        """To bound a knock-out takes only its price. Where the PDE must find it, other cells have no Greeks."""
        terms, cells = self.trade.terms, self.trade.cells
        if terms["knock_in"] or european.has_formula(terms, type(self.trade.model)):
            return self.everywhere
        needs_greeks = self.holds_option | (
            is_unshocked(cells) & (not isinstance(self.trade.model, StickyLocalVol))
        )
        return self.trade.option(
            cells._replace(with_greeks=cells.with_greeks & needs_greeks), self.trade.running
        )

    @property
    def roughly(self) -> Floats:
        """Good enough to set a tolerance by, in the unshocked cells."""
        if not isinstance(self.trade.model, StickyLocalVol):
            return self.where_needed
        return self.trade.by_formula(parts.option_alone(self.trade.terms), self.trade.cells)


def _by_parity(problem: Problem, vanilla: _Vanilla, places: Integers) -> Floats:
    """A live knock-out or knock-in, in the cells at these places."""
    terms = problem.trade
    options = _options_left(terms)
    bare = problem.of(parts.without_cash(parts.knocked_out_instead(terms, 1.0)))
    if not barrier_cash(terms):
        # A knock-out is refined as far as its knock-in, so that they add up. A precise one is close enough anyway.
        serves_knock_in = terms["knock_in"] or not is_precise(problem)
        solved, has_arbitrage = pricer.measures(bare, vanilla.roughly[:, places] if serves_knock_in else None)
        bound = vanilla.everywhere if has_arbitrage.any() else vanilla.where_needed
        found = options * _knock_out(bare, solved, has_arbitrage, bound[:, places])
    else:
        with_cash = problem.of(parts.knocked_out_instead(terms, options))
        found, has_arbitrage = pricer.measures(
            with_cash, options * vanilla.roughly[:, places] if terms["knock_in"] else None
        )
        if has_arbitrage.any():  # only the option needs a correction, so it is solved again without the cash
            some = bare.select(has_arbitrage)
            solved = pricer.measures(some).values
            corrected = _knock_out(
                some, solved, has_arbitrage[has_arbitrage], vanilla.everywhere[:, places[has_arbitrage]]
            )
            found[:, has_arbitrage] += options * (corrected - solved)
    return found + vanilla.everywhere[:, places] if terms["knock_in"] else found


def _knock_out(problem: Problem, solved: Floats, has_arbitrage: Flags, vanilla: Floats) -> Floats:
    """The PDE's values for a knock-out with no cash, made to agree with its vanilla."""
    found = solved.copy()
    if has_arbitrage.any():
        option, cells = parts.option_alone(problem.trade), problem.cells.select(has_arbitrage)
        by_pde = _by_pde(option, cells, np.ones(len(cells.spot), bool), problem.model)
        wanted = vanilla[:, has_arbitrage]
        least = _WORTHLESS * option_size(option, cells.spot * cells.vol * problem.years**0.5)
        for values in (by_pde, wanted):
            values[PRICE] = np.maximum(values[PRICE], 0.0) + least
        found[:, has_arbitrage] = product(solved[:, has_arbitrage], product(wanted, reciprocal(by_pde)))
    found[PRICE] = np.clip(found[PRICE], 0.0, vanilla[PRICE])
    return found


def _by_pde(terms: Record, cells: Cells, chosen: Flags, model: Model) -> Floats:
    """Cells that are not chosen are 0."""
    found = np.zeros((len(MEASURES), len(chosen)))
    for places, problem in problems_among(terms, cells, chosen, model):
        found[:, places] = pricer.measures(problem).values
    return found


def _by_closed_form(terms: Record, cells: Cells) -> Floats:
    return closed_form.value(np.array([terms]), cells.select(np.newaxis))[:, 0]
