"""The planning game under each rule, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ces_sim.allocation.allocator import RULES, Allocator, Rule, Split, require_tractable
from ces_sim.allocation.planning import Planner
from ces_sim.errors import InputError
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import players_in
from ces_sim.game.excess import Excess

# Up to this many buildings, the cost of every coalition is given too, so that the core can be drawn.
_COALITIONS_LISTED_UP_TO = 5


def split_plan(planner: Planner, allocator: Allocator, rule: Rule, budget: Budget) -> Split:
    """The rule's shares of the planning cost, with their DSAT."""
    reads_ownership = rule in ("ownership", "contract") or callable(rule)
    split = allocator.split(
        rule,
        lambda: planner.problem(Budget(report=budget.report), with_ownership=reads_ownership),
        budget,
        seed=(planner.scenario.simulation.seed, 3),
    )
    split = replace(split, dsat=allocator.dsat_of(split, budget))
    if planner.game.is_approximate:
        return replace(split, exact=False, notes=(*split.notes, *planner.game.caveats))
    return split


def dsat_fields(dsat: Excess, names: Sequence[str]) -> dict[str, Any]:
    """DSAT as JSON fields. A single building has no subgroup, so its DSAT is written as 0."""
    low, high = (dsat.low, dsat.high) if dsat.witness else (0.0, 0.0)
    return {"dsat": high, "dsat_bounds": [low, high], "witness": [names[i] for i in players_in(dsat.witness)]}


def split_fields(split: Split, names: Sequence[str]) -> dict[str, Any]:
    """A split and its DSAT as JSON."""
    assert split.dsat is not None
    errors = split.standard_errors
    return {
        "rule": split.rule,
        "shares": dict(zip(names, split.shares.tolist(), strict=True)),
        "standard_errors": None if errors is None else dict(zip(names, errors.tolist(), strict=True)),
        **dsat_fields(split.dsat, names),
        "exact": split.exact and split.dsat.exact,
        "note": split.note,
    }


@dataclass(frozen=True)
class Comparison:
    """Each rule's split of the planning cost. A small group also has every coalition's cost, by bitmask."""

    names: tuple[str, ...]
    splits: dict[str, Split]
    coalition_costs: list[float] | None

    def to_dict(self) -> dict[str, Any]:
        rules = {rule: split_fields(split, self.names) for rule, split in self.splits.items()}
        return {"buildings": list(self.names), "rules": rules, "coalition_costs": self.coalition_costs}


def compare_rules(planner: Planner, budget: Callable[[], Budget]) -> Comparison:
    """Split the planning cost by each rule that can finish, including `contract` if it has prices."""
    game, settlement = planner.game, planner.scenario.settlement
    allocator = Allocator(game, settlement)
    splits = {}
    has_prices = planner.scenario.contract.model_dump(exclude_defaults=True, exclude={"design_until"})
    for rule in (rule for rule in RULES if rule != "contract" or has_prices):
        try:
            require_tractable(game.size, settlement, rule)
        except InputError:
            continue
        splits[rule] = split_plan(planner, allocator, rule, budget())
    if game.size > _COALITIONS_LISTED_UP_TO:
        return Comparison(planner.names, splits, None)
    return Comparison(planner.names, splits, [game.cost(c, with_cut=False) for c in range(1, 1 << game.size)])
