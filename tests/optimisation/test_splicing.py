"""Cuts spliced from several solves of many linked days, against the simplex method."""

from unittest import mock

import numpy as np
import pytest

from ces_sim.allocation.allocator import Allocator
from ces_sim.allocation.cost_games import TakeShareGame
from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import all_rows, as_masks
from ces_sim.optimisation.decomposition import cuts, splicing
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import hindsight_block
from ces_sim.scenario.coalitions import Settlement
from ces_sim.simulation.preparation import prepare
from tests.communities import community
from tests.optimisation.test_long_blocks import path
from tests.sharing import draws

CARRIED = {"storage.day_boundary": "carry", "planning.days": "all"}
EXTRAS = [
    {"tariff.demand_charge": 0},
    {"tariff.demand_on_export": True},
    {"storage.self_discharge": 0.1, "storage.depth_of_discharge": 0.8, "storage.wear_cost": 0.01},
    {"storage.charge_efficiency": 1, "storage.discharge_efficiency": 1},
    {"limits.charge_kw": {"B1": 1}, "limits.discharge_kw": 2},
    {"limits.export_kw": 3},
    {"policy.network_fee": 0.01, "tariff.fixed_per_day": 2},
    {"storage.grid_charging": False},
    draws.OWN_METER,
]


def game_of(options, seed=0, buildings=4, days=4):
    block = hindsight_block(prepare(community(buildings, days, seed, CARRIED | options)).planning_days())
    holdings = np.random.default_rng(seed).uniform(0, [30, 8], (1, buildings, 2))
    return TakeShareGame([Subproblem(block)], holdings, np.zeros(buildings))


@pytest.mark.parametrize("seed", draws.seeds(8, 80))
def test_every_spliced_cut_is_below_every_cost_and_meets_its_own(seed):
    generator = np.random.default_rng(seed)
    options = dict(draws.REGIMES[generator.integers(len(draws.REGIMES))]) if seed % 2 else {}
    for extra in EXTRAS:
        options |= extra if generator.random() < 0.3 else {}
    if options.get("sharing.regime") == "one-meter":
        options["tariff.demand_charge"] = 0
    rows = all_rows(4)
    rows = rows[rows.sum(axis=1) > 1]
    with path("simplex"):
        judge = game_of(options, seed)
        true = np.array([judge.cost(coalition, with_cut=False) for coalition in as_masks(rows)])
    # So few are kept that some are dropped again.
    with path("interior"), mock.patch.object(splicing, "_MOST_SOLVES_KEPT", 4):
        game = game_of(options, seed)
        within = game.tolerance
        game.cost(15)
        for number in generator.permutation(len(rows) - 1):
            game.cost(as_masks(rows)[number])
            floors = game.subproblems[0].splicer.best(rows, game.holdings[0]) @ rows.T
            assert (floors <= true + within).all()
            assert game.best_cuts(rows[[number]])[0] @ rows[number] == pytest.approx(true[number], abs=within)


def test_splicing_finds_the_same_nucleolus_with_fewer_solves():
    def nucleolus():
        game = game_of({"tariff.demand_charge": 0}, buildings=8, days=10)
        return Allocator(game, Settlement()).split("nucleolus", None, Budget()).shares, len(game.solved)

    with path("interior"):
        spliced, few = nucleolus()
        with mock.patch.object(cuts, "segmentation_of", return_value=None):
            whole, many = nucleolus()
    assert spliced == pytest.approx(whole, abs=1e-5)
    assert few < many


@pytest.mark.parametrize(
    ("options", "segments"),
    [
        ({}, 4),
        ({"tariff.demand_charge": 0}, 4 * 6),
        ({"tariff.demand_period": "month"}, None),
        ({"storage.energy_sharing": True}, None),
        ({"sharing.regime": "one-meter"}, None),
    ],
)
def test_junctions_lie_only_where_stored_energy_alone_crosses(options, segments):
    with path("interior"):
        segmentation = splicing.segmentation_of(game_of(options).subproblems[0].compiled)
    assert (segmentation and len(segmentation.crossing)) == segments
