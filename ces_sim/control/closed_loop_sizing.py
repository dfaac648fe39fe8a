"""The size to buy: hindsight's, rehearsed on the planning days for the controller and for the real bills."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ces_sim.allocation.cost_games import tolerance_for
from ces_sim.allocation.planning import Planner, Sized
from ces_sim.control.batteries import Batteries
from ces_sim.control.real_bills import ROUNDING, RealBills
from ces_sim.control.simulate_day import Operator
from ces_sim.control.timeline import Rehearsal
from ces_sim.errors import UnboundedSizeError
from ces_sim.game.coalitions import everyone
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.decomposition.sizing import best_sizes
from ces_sim.optimisation.formulation.block import (
    Position,
    has_monthly_peak,
    hindsight_block,
    linked_days,
    make_block,
)
from ces_sim.optimisation.formulation.capital import CapitalCost
from ces_sim.optimisation.solvers.compiled import to_digits
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.optimisation.solvers.warm_start import in_batches
from ces_sim.scenario.plugins import Plugins
from ces_sim.timeseries.day import Day
from ces_sim.timeseries.series import Floats

# Up to this many planning days are all rehearsed. Of more, some spells are, spread evenly.
_ALL_DAYS_UP_TO = 45
_SPELLS, _SPELL_DAYS, _MONTHS = 8, 5, 3
# What kWh and kW are multiplied by, in the order tried. A move is repeated while it pays.
_MOVES = np.array([(0.75, 0.75), (0.87, 0.87), (1.0, 0.8), (1 / 0.87, 1.0), (0.9, 1.0)])
_MOST_REPEATS = 6
# What a saving on bills can lose: a month of it by starting empty, and this part by a sample's error.
_MONTH, _SAMPLING_ERROR = 31, 0.1


def shared_size(planner: Planner, plugins: Plugins) -> Floats:
    """The kWh and kW that the planner's group buys."""
    return _sizes_to_buy(planner, planner.shared, plugins, private=False).ravel()


def own_sizes(planner: Planner, plugins: Plugins) -> Floats:
    """The kWh and kW that each building would buy by itself."""
    return _sizes_to_buy(planner, planner.own, plugins, private=True)


def is_refuted(planner: Planner) -> bool:
    """Whether the planning game is approximate, and its best battery really saves under half of its claim."""
    game, size = planner.game, planner.best_size[None, :]
    if not (game.is_approximate and size.any()) or planner.is_nearly_exact(size):
        return False
    claimed = game.sharing_only_cost(everyone(game.size)) - game.cost(everyone(game.size))
    real = RealBills.of_plan(planner)
    return bool(real.savings(range(game.size), size, private=False)[0] < claimed / 2)


def _sizes_to_buy(planner: Planner, sized: Sized, plugins: Plugins, *, private: bool) -> Floats:
    """With foresight, no battery loses money on the planning days' real bills."""
    # A best size lies on a kink of the cost, where the solver's last digits would choose among the duals.
    best = to_digits(sized.sizes, 8)
    sizes = size_for_controller(planner.days, best, planner.price, plugins, private=private).copy()
    if sizes.any() and (doubted := sizes.any(axis=1) & ~_surely_pay(planner, sized, private=private)).any():
        members = np.flatnonzero(doubted).tolist() if private else range(len(planner.names))
        sizes[doubted] = RealBills.of_plan(planner, plugins).cheapest(
            members, sizes[doubted], private=private, if_losing=planner.is_nearly_exact(sized.sizes)
        )
    return sizes


def _surely_pay(planner: Planner, sized: Sized, *, private: bool) -> NDArray[np.bool_]:
    """By battery: whether hindsight's saving leaves no need for a rehearsal."""
    days, terms, never = planner.days, planner.scenario, np.zeros(len(sized.sizes), bool)
    if not planner.is_nearly_exact(sized.sizes):
        return never
    if not terms.operation.has_foresight:
        return ~never
    # A fixed key, or prices that differ, make the real matching worse than hindsight's.
    mismatched = terms.sharing.key != "pro-rata" or any(np.ptp([d.buy, d.sell], axis=1).any() for d in days)
    by_day = terms.storage.look_ahead_hours is not None or terms.operation.monthly_peak is not None
    is_linked = terms.day_boundary == "carry" or has_monthly_peak(days)
    is_sampled = sized.days < len(days)
    if (
        not terms.operation.is_ideal
        or (is_linked and by_day)
        or (is_sampled and not terms.planning.refine)
        or (days[0].sharing and mismatched and not private)
    ):
        return never
    on_bills = sized.savings + list(map(planner.price.of, sized.sizes))
    doubt = on_bills * (is_linked * _MONTH / len(days) + is_sampled * _SAMPLING_ERROR)
    doubt += planner.price_error.of(sized.sizes) if planner.is_approximate else 0.0
    return np.asarray(sized.savings >= doubt)


def size_for_controller(
    days: Sequence[Day], hindsight_sizes: Floats, price: CapitalCost, plugins: Plugins, *, private: bool
) -> Floats:
    """The kWh and kW by battery: the one that all share, or with `private` each building's own.

    On a sample of the days, hindsight's best size differs too. So what carries over from the sample to
    `hindsight_sizes` is the ratio of the controller's best size to hindsight's.
    """
    terms = days[0].scenario
    if terms.operation.is_ideal or not terms.planning.for_controller or not hindsight_sizes.any():
        return hindsight_sizes
    spells, members = _spells(days), range(len(days[0].names))
    count = sum(map(len, spells))
    reference = hindsight_sizes
    if count < len(days):
        reference = _best_in_hindsight(days, spells, hindsight_sizes, price, private=private)

    def costs(factors: Floats) -> Floats:
        """Per day, by battery."""
        sizes = reference * factors
        owned = sizes if private else np.tile(sizes / len(members), (len(members), 1))
        batteries = Batteries(owned, private)

        def bills(spell: range) -> Floats:
            timeline, numbers = Rehearsal(days, spell, plugins), range(len(spell))
            operator = Operator(timeline, members, batteries, numbers, Position.fresh(len(members)))
            return batteries.pooled(np.sum([operator.live(n).bills.total for n in numbers], axis=0))

        return np.asarray(np.sum(parallel_map(bills, spells), axis=0) / count + list(map(price.of, sizes)))

    return hindsight_sizes * _cheapest_factors(costs, len(reference))


def _cheapest_factors(costs: Callable[[Floats], Floats], batteries: int) -> Floats:
    """A pattern search for all the batteries at once, between nothing and hindsight's size."""
    best = np.ones((batteries, 2))
    least = costs(best)
    rounding = ROUNDING * np.abs(least)
    for move in _MOVES:
        for _ in range(_MOST_REPEATS):
            tried = np.minimum(best * move, 1.0)
            if (tried == best).all() or not (better := (cost := costs(tried)) < least - rounding).any():
                break
            best[better], least[better] = tried[better], cost[better]
            # A rehearsal of all the batteries is not worth it for a few.
            if better.mean() < 1 / 3:
                break
    return np.asarray(best * (least < costs(0 * best) - rounding)[:, None])


def _spells(days: Sequence[Day]) -> list[range]:
    """Where bills depend on the month, they are whole months."""
    if len(days) <= _ALL_DAYS_UP_TO:
        return [range(len(days))]
    if has_monthly_peak(days) or days[0].has_marginal_prices:
        months = [list(group) for _, group in groupby(range(len(days)), key=lambda n: days[n].month)]
        chosen = sorted({(2 * k + 1) * len(months) // (2 * _MONTHS) for k in range(_MONTHS)})
        return [range(months[k][0], months[k][-1] + 1) for k in chosen]
    ends = [(2 * k + 1) * len(days) // (2 * _SPELLS) + _SPELL_DAYS // 2 + 1 for k in range(_SPELLS)]
    return [range(end - _SPELL_DAYS, end) for end in ends]


def _best_in_hindsight(
    days: Sequence[Day], spells: list[range], sizes: Floats, price: CapitalCost, *, private: bool
) -> Floats:
    """On the spells alone, each starting empty as a rehearsal does. Where that is nothing, `sizes`."""
    weight, lived = 1 / sum(map(len, spells)), [days[spell.start : spell.stop] for spell in spells]
    if days[0].scenario.day_boundary == "carry":
        blocks = [
            make_block(each, boundary="opening", weights=[weight] * len(each)).convex() for each in lived
        ]
    else:
        blocks = [hindsight_block(group, weight=weight) for each in lived for group in linked_days(each)]
    banks, members, best = list(map(CutBank, blocks)), np.arange(len(days[0].names)), sizes.copy()
    for batch in in_batches(np.flatnonzero(sizes.any(axis=1))):
        groups = batch[:, None] if private else members[None, :]
        try:
            found = best_sizes(
                banks, groups, price.per_unit, tolerance_for(banks), sizes[batch], close_within=1e-3
            )
        except UnboundedSizeError:
            continue
        best[batch] = [
            each.size if each.size.all() else size for each, size in zip(found, sizes[batch], strict=True)
        ]
    return best
