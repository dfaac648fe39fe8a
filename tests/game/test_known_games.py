import json

import numpy as np
import pytest

from ces_sim.errors import InputError
from ces_sim.game import Game


def bankruptcy(estate, claims):
    return Game.from_function(
        len(claims), lambda group: max(0, estate - sum(claims) + sum(claims[i] for i in group)), "profit"
    )


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_nucleolus_is_the_talmuds_division(estate, awards):
    # Aumann and Maschler (1985).
    assert bankruptcy(estate, [100, 200, 300]).nucleolus() == pytest.approx(awards, abs=1e-9)


def test_the_shapley_value_of_an_airport_splits_each_stretch_among_its_users():
    runways = [3, 9, 10]
    game = Game.from_function(3, lambda group: max(runways[i] for i in group))
    assert game.shapley() == pytest.approx([1, 1 + 3, 1 + 3 + 1])


def test_the_majority_game_has_an_empty_core():
    game = Game([0, 0, 1, 0, 1, 1, 1], "profit")
    assert game.least_core().dsat == pytest.approx(1 / 3)
    assert game.dsat([0.5, 0.3, 0.2]) == (pytest.approx(0.5), (1, 2))


def test_a_game_with_no_imputation_has_only_a_prenucleolus():
    game = Game([1, 2, 5])
    assert game.nucleolus() is None
    assert game.prenucleolus() == pytest.approx([2, 3])


def test_one_player_pays_everything():
    assert Game([7]).nucleolus() == pytest.approx([7])
    assert Game([7]).dsat([7]).witness == ()


@pytest.mark.parametrize(
    ("values", "cause"),
    [([1, 2], "2 entries"), ([], "0 entries"), ([1, np.nan, 2], "entry 2"), ([1, "x", 2], "numbers")],
)
def test_a_bad_table_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Game(values)


def test_the_67_reference_games(shared):
    games = json.loads((shared / "games" / "games.json").read_text())
    assert len(games) == 67
    for known in games:
        game = Game(known["values"], known["kind"])
        for rule in {"nucleolus", "prenucleolus", "shapley"} & known.keys():
            expected = known[rule] and pytest.approx(known[rule], abs=known["precision"], rel=0)
            assert getattr(game, rule)() == expected, (known["name"], rule)
