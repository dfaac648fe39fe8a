"""Solve a cooperative game whose coalition values are all listed in a file."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ces_sim.commands.public_result import PublicResult
from ces_sim.errors import InputError
from ces_sim.game import Game
from ces_sim.results.game import GameSummary
from ces_sim.scenario.loading import read_text

_RULES = ("nucleolus", "prenucleolus", "shapley")
_FORM = '{"kind": "cost" or "profit", "values": [...]}'


class GameSolution(PublicResult[GameSummary]):
    """The result of `solve_game`."""

    @property
    def shares(self) -> pd.DataFrame:
        """By player and rule. The nucleolus is NaN where there is no imputation."""
        players = pd.Index(self.result.players, name="player")
        return pd.DataFrame(self.result.shares, index=players, dtype=float)

    @property
    def dsat(self) -> pd.Series:
        """The largest gain that a subgroup has from leaving, by rule."""
        return pd.Series(self.result.dsat, dtype=float, name="dsat")

    def __repr__(self) -> str:
        return f"<GameSolution>\n{self.shares}"


def solve_game(source: str | os.PathLike[str] | Mapping[str, Any]) -> GameSolution:
    """The nucleolus, prenucleolus and Shapley value of a JSON file's game, or of the same as a mapping."""
    origin = "game" if isinstance(source, Mapping) else str(source)
    content = source if isinstance(source, Mapping) else _read(Path(source))
    try:
        game, players = _game(content)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    splits = dict(zip(_RULES, (game.nucleolus(), game.prenucleolus(), game.shapley()), strict=True))
    worst = {
        rule: game.dsat(shares) for rule, shares in splits.items() if shares is not None and game.size > 1
    }
    fields = {
        "kind": content["kind"],
        "players": players,
        **{rule: None if shares is None else shares.tolist() for rule, shares in splits.items()},
        "dsat": {rule: worst[rule].value if rule in worst else None for rule in _RULES},
        "witness": {
            rule: [players[i] for i in worst[rule].witness] if rule in worst else None for rule in _RULES
        },
        "core_is_empty": "prenucleolus" in worst and worst["prenucleolus"].value > 0,
    }
    return GameSolution(GameSummary.model_validate(fields))


def _read(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Write {_FORM}."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: this is not a game. Write {_FORM}.") from None


def _game(content: Any) -> tuple[Game, list[str]]:
    if not isinstance(content, Mapping):
        raise InputError(f"this is not one game. Write {_FORM}.")
    if missing := [key for key in ("kind", "values") if key not in content]:
        raise InputError(f'"{missing[0]}" is missing. Write {_FORM}.')
    values = content["values"]
    for position, value in enumerate(values if isinstance(values, list) else (), 1):
        if isinstance(value, bool | str) or value is None:
            raise InputError(f"values, entry {position}: {json.dumps(value)} is not a number. Give one.")
    game = Game(values, content["kind"])
    players = content.get("players", list(range(1, game.size + 1)))
    if not isinstance(players, list) or len(players) != game.size or len(set(map(str, players))) != game.size:
        raise InputError(f"players should list {game.size} different names, to match the values.")
    return game, [str(player) for player in players]
