"""How far results move when a metered member is hidden, wholly or for seven months, and then estimated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import ces_sim
from ces_sim.meters.read import read_meters
from experiments.method.command import Bench, at_least, conduct, parser_for

_MEMBERS = 4
_HIDDEN_PART = 7 / 12


def estimates(bench: Bench, draws: int = 3) -> None:
    """Each member of each group is hidden in turn. No building is in two groups."""
    meters = read_meters(bench.pool.terms.data)
    whole = [day.steps for day in meters.days if day.whole]
    load, generation = (
        pd.DataFrame(kw.T, meters.stamps, meters.names).iloc[whole[0].start : whole[-1].stop]
        for kw in (meters.load, meters.generation)
    )
    drawn = bench.pool.draw(_MEMBERS * (1 if bench.quick else draws), 0)
    rows: list[dict[str, Any]] = []
    for number, group in enumerate(
        np.random.default_rng(0).permutation(drawn).reshape(-1, _MEMBERS).tolist()
    ):
        metered = {"load": load[group], "generation": generation[group]}
        truth = _allocation(bench, metered)
        for turn, hidden in enumerate(group[: 1 if bench.quick else None]):
            true = _figures(truth, hidden)
            for case, data in _cases(metered, hidden, group[turn - 1], _MEMBERS * number + turn):
                errors = {
                    f"{key}_error": 100 * (figure - true[key]) / abs(true[key] or np.nan)
                    for key, figure in _figures(_allocation(bench, data), hidden).items()
                }
                rows.append({"case": case, "hidden": hidden, "group": " ".join(group)} | true | errors)
    table = pd.DataFrame(rows)
    bench.write("estimates", table)
    by_case = table.set_index("case").filter(like="_error")
    sizes = by_case.abs().groupby("case").agg(["median", "max"])
    print("Absolute error, %", sizes.round(1).to_string(), sep="\n")
    print("Mean error, %", by_case.groupby("case").mean().round(1).to_string(), sep="\n")


def _cases(
    metered: dict[str, pd.DataFrame], hidden: str, like: str, turn: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """With no file, its generation and true yearly kWh are known. The seven months hide generation too."""
    load = metered["load"]
    estimate = {hidden: {"kwh": 8760 * load[hidden].mean(), "like": like}}
    yield "no file", metered | {"load": load.drop(columns=hidden), "estimates": estimate}
    # In twelve turns the gap opens once in each month. It goes round the end of the data.
    gap = (np.arange(len(load)) / len(load) - 5 * turn / 12) % 1 < _HIDDEN_PART
    holed = {role: kw.assign(**{hidden: kw[hidden].mask(gap)}) for role, kw in metered.items()}
    yield "seven months", holed | {"gaps": "estimate"}


def _allocation(bench: Bench, data: dict[str, Any]) -> dict[str, Any]:
    """On all the days, since typical days have errors of their own."""
    return ces_sim.allocate(bench.pool.terms, {"data": data, "planning.days": "all"}).to_dict()


def _figures(allocation: dict[str, Any], hidden: str) -> dict[str, float]:
    alone, share = allocation["no_storage_cost"], allocation["shares"][hidden]
    return {
        "saving": sum(alone.values()) - allocation["total_cost"],
        "energy_kwh": allocation["energy_kwh"],
        "power_kw": allocation["power_kw"],
        "share": share,
        "own_saving": alone[hidden] - share,
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--draws", type=at_least(1), default=3, metavar="N", help="groups of four (3)")
    arguments = parser.parse_args()
    conduct(arguments, lambda bench: estimates(bench, arguments.draws))


if __name__ == "__main__":
    main()
